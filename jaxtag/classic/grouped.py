"""Kirkwood's least-squares estimator of shedding, for recaptures grouped by time at liberty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.api.model import Model
from jaxtag.api.records import record_of
from jaxtag.classic.inputs import Columns, positive, read_double_tags
from jaxtag.core.curves import CURVES, retention
from jaxtag.errors import DataError, one_of, warn
from jaxtag.inference.fitting import fit_quietly
from jaxtag.optimize.compiling import run
from jaxtag.tables import Source

_BREAKS = (0, 1, 2, 3, 4, 5, 10, 20, 40, 80, 160)
_STARTS = 10


@dataclass(frozen=True, eq=False)
class GroupedEstimate:
    """Kirkwood's estimate of a retention curve, from `classic.kirkwood`.

    Attributes:
        params: The estimates, by name. The rate is per year.
        se: Their standard errors, from the scatter of the classes about the curve. NaN on a bound.
        rss: The weighted sum of squares at the estimates. It cannot be compared with a likelihood.
        table: Each class's `period`, midpoint `years`, `both` and `one`, with the proportion `shed` and the
            `fitted` one.
        flag: Empty, or the reasons to doubt the result.
    """

    params: pd.Series
    se: pd.Series
    rss: float
    table: pd.DataFrame
    flag: str

    def __repr__(self) -> str:
        heading = f"Kirkwood's grouped estimate, from {len(self.table)} classes of time at liberty"
        estimates = pd.concat([self.params, self.se], axis=1).to_string(float_format="{:.4g}".format)
        return "\n".join(filter(None, [heading, estimates, self.flag]))


def kirkwood(
    recaptures: Source,
    curve: str = "constant",
    *,
    initial_retention: float | str = "estimate",
    period: Sequence[float] | None = None,
    columns: Columns = None,
) -> GroupedEstimate:
    """Fit a retention curve to the proportion of tags shed in each class of time, after Kirkwood (1981).

    It minimises RSS = Σ (both + one) × (shed − (1 − Q))², where shed = one / (one + 2 × both) and Q is the
    curve at the class's midpoint. The standard errors are from the Hessian of (n/2) × log(RSS), for n classes
    with a recapture. They are unstable with few classes, and the midpoints bias the rate downwards.

    Kirkwood's paper was not available. Of the forms that were tried, this one reproduces all 14 estimates of
    Hampton & Kirkwood's (1990) Table 4, and 11 of its 14 standard errors.

    Args:
        recaptures: A table of recaptures, as for `SheddingModel`.
        curve: "constant", "gamma", "linear" or "weibull". Hampton & Kirkwood's b is 1/heterogeneity.
        initial_retention: "estimate", or a known value. 1 means no immediate loss.
        period: Rising, finite breaks in years. By default, single years up to 5, then 10, 20 and so on.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        The estimate, with `params` and `se`.

    Raises:
        DataError: If the table or an option cannot be used, or there are no more classes than parameters.

    Example:
        >>> import jaxtag
        >>> sbt = jaxtag.datasets.load("sbt_double_tag_returns")
        >>> jaxtag.classic.kirkwood(sbt[sbt.experiment == 1]).params.round(2).to_dict()
        {'rate': 0.26, 'initial_retention': 0.98}
    """
    one_of("curve", curve, CURVES)
    shape = CURVES[curve]
    if shape.knots:
        raise DataError(f"The classes are too few for a {curve} curve. Fit that with SheddingModel.")
    table = _classes(recaptures, _BREAKS if period is None else period, columns)
    fish = table["both"] + table["one"]
    mean_years = float(np.average(table["years"], weights=fish))
    rate = -np.log(1 - np.clip(np.average(table["shed"], weights=fish), 0.01, 0.99)) / mean_years
    start, lower, upper = {"rate": rate, "initial_retention": 0.98}, {"rate": 0.0}, {"initial_retention": 1.0}
    lower["initial_retention"] = 0.0
    if shape.extra:
        start[shape.extra], lower[shape.extra] = shape.start(rate, mean_years), shape.lower
    known = {}
    if not (isinstance(initial_retention, str) and initial_retention == "estimate"):
        known["initial_retention"] = positive("initial_retention, if not 'estimate',", initial_retention, 1)
    names = [name for name in start if name not in known]
    if len(table) <= len(names):
        raise DataError(
            f"Least squares needs more classes than its {len(names)} parameters, and only {len(table)} have "
            "a recapture. Give narrower classes with period=, or use a simpler curve."
        )
    data = {"curve": curve, "years": table["years"].to_numpy(), "shed": table["shed"].to_numpy()}
    model = Model(_objective, start, data | {"fish": fish.to_numpy(float)}, lower, upper, fixed=known)
    (fit,) = fit_quietly([record_of(model)], None, _STARTS)
    params, se = fit.params[names], fit.se[names]
    table["fitted"] = 1 - run(retention, (curve,), table["years"].to_numpy(), params.to_dict() | known)
    rss = float(fish @ (table["shed"] - table["fitted"]) ** 2)
    doubts = {
        "the search found no minimum, so do not use these values": not fit.converged,
        f"the classes do not determine {' or '.join(fit.unidentified)}": bool(fit.unidentified),
        "the curve passes through every class, so there is no scatter to give SEs": rss < 1e-10,
    }
    if flag := "; ".join(doubt for doubt, founded in doubts.items() if founded):
        warn(f"Doubtful grouped estimate: {flag}. Try a simpler curve, or SheddingModel.")
    return GroupedEstimate(params, se, rss, table, flag)


def _classes(recaptures: Source, breaks: Sequence[float], columns: Columns) -> pd.DataFrame:
    if isinstance(breaks, str) or np.isinf(pd.to_numeric(np.ravel(breaks), errors="coerce")).any():
        raise DataError(
            f"period must be finite breaks in years, which give each class a midpoint: {breaks!r}."
        )
    records, _ = read_double_tags(recaptures, None, breaks, columns, whole_ranges=True)
    sums = records.groupby("period", observed=True)[["both", "one"]].sum()
    sums = sums[sums.any(axis=1)]
    sums.insert(0, "years", [each.mid for each in sums.index])
    return sums.assign(shed=sums["one"] / (sums["one"] + 2 * sums["both"])).reset_index()


def _objective(params: Mapping[str, Array], data: Mapping[str, Any]) -> Array:
    errors = data["shed"] - (1 - retention(data["curve"], data["years"], params))
    return -len(errors) / 2 * jnp.log(data["fish"] @ errors**2 + 1e-14)
