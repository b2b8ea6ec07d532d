"""Information criteria."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.comparison.nesting import require_comparable
from jaxtag.errors import DataError, one_of
from jaxtag.inference import residuals
from jaxtag.problem.result import Result
from jaxtag.util.arguments import is_number


def aic_table(named: Mapping[Any, Result], criterion: str, c_hat: float | None) -> pd.DataFrame:
    one_of("criterion", criterion, ["aic", "aicc", "qaic"])
    require_comparable({f"model {name!r}": fit for name, fit in named.items()})
    if c_hat is not None and not (is_number(c_hat) and 1 <= c_hat < math.inf):
        raise DataError(f"c_hat must be a number from 1 up, not {c_hat!r}.")
    largest = max(named.values(), key=lambda fit: (fit.rank, fit.loglik))
    c_hat = _overdispersion(largest) if c_hat is None else float(c_hat)

    rows = [(fit.loglik, fit.rank, fit.aic) for fit in named.values()]
    table = pd.DataFrame(rows, pd.Index(list(named), name="model"), ["loglik", "parameters", "aic"])
    k = table["parameters"]
    counting = largest.problem.capabilities.counting
    spare = (math.nan if counting is None else counting.sample_size(largest.problem)) - k - 1
    table["aicc"] = table["aic"] + 2 * k * (k + 1) / spare.where(spare > 0)
    table["qaic"] = -2 * table["loglik"] / c_hat + 2 * (k + (c_hat > 1))
    if table[criterion].isna().any():
        needs = "more observations than parameters" if criterion == "aicc" else "c_hat"
        raise DataError(f"{criterion} needs {needs}, and has none here. Use criterion='aic'.")
    table["delta"] = table[criterion] - table[criterion].min()
    return table.assign(weight=akaike_weights(table["delta"]), c_hat=c_hat).sort_values(
        "delta", kind="stable"
    )


def akaike_weights(criterion: pd.Series) -> pd.Series:
    support = np.exp((criterion.min() - criterion) / 2)
    return support / support.sum()


def _overdispersion(fit: Result) -> float:
    if fit.robust is not None and fit.robust.c_hat:
        return max(fit.robust.c_hat.values())
    if (counting := fit.problem.capabilities.counting) is None:
        return math.nan
    statistic, cells = residuals.chi_square(counting.observations(fit.problem, fit.point))
    return max(statistic / (cells - fit.rank), 1.0) if cells > fit.rank else math.nan
