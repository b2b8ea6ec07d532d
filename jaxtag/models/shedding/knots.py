"""A curve with knots: where they go by default, and the built-in column that tells its rates apart."""

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, cure
from jaxtag.tables.source.names import fold
from jaxtag.terms.formulas import is_formula
from jaxtag.terms.rules import Value, columns_of
from jaxtag.util.arguments import is_number

PIECE = "piece"


def default_knots(curve: str, years: np.ndarray, fish: np.ndarray) -> list[float]:
    """At the curve's quantiles of the fish's times, moved on where a span would have no time of its own.

    The first span has two times, or its rate could not be told from the immediate loss.
    """
    rule, used = CURVES[curve].knots, (fish > 0) & (years > 0)
    assert rule is not None
    times, codes = np.unique(years[used], return_inverse=True)
    reached = np.cumsum(np.bincount(codes, fish[used])) / fish[used].sum()
    knots: list[float] = []
    for quantile in rule.quantiles:
        least = np.searchsorted(times, knots[-1], "right") if knots else 1
        at = max(int(np.searchsorted(reached, quantile)), int(least))
        if at < len(times) - 1 and (knot := _rounded_up(times[at])) < times[-1]:
            knots.append(knot)
    if not knots:
        raise DataError(
            f"These fish have too few different times at liberty to place the knots of a {curve} curve. Use "
            + cure("curve", "constant")
            + ", or give "
            + cure("knots", python="knots=")
            + "."
        )
    return knots


def piece_names(curve: str, knots: list[float] | None) -> list[str]:
    """The levels of the column `piece`. A curve without knots has none."""
    rule = CURVES[curve].knots
    return rule.names(knots) if rule and knots else []


def by_piece(rate: Value) -> Value:
    """The rate as it was given, made to differ between the pieces unless it says how it does."""
    if is_number(rate):
        raise DataError(
            "A curve with knots has several rates, so one number cannot give them. Hold single entries with "
            + cure("fixed", python="fixed=")
            + ", or use "
            + cure("curve", "constant")
            + "."
        )
    columns = columns_of("rate", rate)
    if PIECE in map(fold, columns):
        return rate
    if isinstance(rate, pd.DataFrame):
        raise DataError(
            f"A curve with knots has several rates, so a table of them needs the column {PIECE!r}. Add it, "
            "or use " + cure("curve", "constant") + "."
        )
    return f"{rate} + {PIECE}" if is_formula(rate) else [*columns, PIECE]


def _rounded_up(years: float) -> float:
    """To two figures, which make a readable name."""
    unit = 10.0 ** (np.floor(np.log10(years)) - 1)
    return float(f"{np.ceil(years / unit - 1e-9) * unit:.2g}")
