"""The years in each period of a programme."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.util.arguments import is_number


def period_lengths(period_length: Any, first: int, last: int) -> np.ndarray:
    """The years in each period from `first` to `last`, from one length or a dict by period."""
    if not isinstance(period_length, Mapping | pd.Series):
        return np.full(last - first + 1, float(period_length))
    given = {_period(key): years for key, years in period_length.items()}
    for period, years in given.items():
        if not (is_number(period) and period % 1 == 0 and is_number(years) and 0 < years < math.inf):
            raise DataError(
                cure("period_length")
                + f" gives {years!r} for {period!r}. Give whole periods, each with its years above 0."
            )
    if lacking := [str(period) for period in range(first, last + 1) if period not in given]:
        raise DataError(
            cure("period_length")
            + f" lacks period {', '.join(lacking[:10])}{', ...' * (len(lacking) > 10)}. Give the years in "
            f"every period from {first} to {last}."
        )
    return np.array([given[period] for period in range(first, last + 1)], float)


def _period(key: Any) -> Any:
    """The names of an R list are text."""
    return int(key) if isinstance(key, str) and key.removeprefix("-").isdecimal() else key
