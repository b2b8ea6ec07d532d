"""Standard errors and intervals for the predictions of one shedding fit, or of a weighted set."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.errors import DataError, warn
from jaxtag.inference.compiling import run
from jaxtag.inference.derived import standard_errors
from jaxtag.inference.fits import Fits
from jaxtag.inference.levels import normal_limit
from jaxtag.inference.objectives import Data
from jaxtag.models.shedding_cases import Cases
from jaxtag.models.shedding_kernel import SheddingKernel

if TYPE_CHECKING:
    from jaxtag.models.shedding_fit import SheddingFit

Members = list[tuple[float, "SheddingFit"]]
# From `SheddingKernel.losses` (..., 3, case) and their slopes (3, case, parameter), to a positive quantity
# and its slopes. A batch of losses comes with empty slopes.
Quantity = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# How a cumulative hazard or a rate is shown, and the size of the slope of that.
_FORMS: dict[str, tuple[Callable, Callable]] = {
    "lost": (lambda x: -np.expm1(-x), lambda x: np.exp(-x)),
    "kept": (lambda x: np.exp(-x), lambda x: np.exp(-x)),
    "rate": (np.positive, np.ones_like),
}
_CHUNK = 128
_NEGLIGIBLE = 1e-4  # a curve with less weight than this cannot take away the SE of an average


def summarised(
    members: Members,
    cases: Cases,
    quantities: Sequence[tuple[Quantity, str]],
    level: float,
    bootstrap: Fits | None,
) -> list[pd.DataFrame]:
    """For each quantity in its form, a table of `estimate`, `se`, `lower` and `upper`."""
    normal_limit(level)
    size, weights = len(cases.table), np.array([weight for weight, _ in members])
    found = []
    for _, fit in members:
        if not fit.converged:
            warn("This fit did not converge, so its predictions are not estimates. See its warnings.")
        data = cases.data(fit)
        found.append([_delta(fit, data, size, quantity) for quantity, _ in quantities])
    tables = [
        _mixture(weights, *np.stack([each[at] for each in found], 1), form, level)
        for at, (_, form) in enumerate(quantities)
    ]
    if bootstrap is None:
        return tables
    replicates = _replicates(members, data, bootstrap)[..., :size]
    for table, (quantity, form) in zip(tables, quantities, strict=True):
        values = _FORMS[form][0](quantity(replicates, np.zeros((3, 0, 0)))[0])
        table["se"] = values.std(0, ddof=1)
        table["lower"], table["upper"] = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], 0)
    return tables


def _delta(fit: "SheddingFit", data: Data, size: int, quantity: Quantity) -> tuple[np.ndarray, np.ndarray]:
    """The values and their SEs. A 0 that is owed to a parameter on a bound has none, even with no slope."""

    def at(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes, losses = run(_with_slopes, (fit._model._kernel,), point, data)
        return quantity(losses[:, :size], slopes[:, :size])

    values, slopes = at(fit._point)
    errors = standard_errors(fit, slopes)
    if fit.at_bound and (errors == 0).any():
        inward = np.where(fit._point <= fit._model._parameters.lower, 1e-4, -1e-4) * fit._curvature.at_bound
        errors = np.where((errors == 0) & (at(fit._point + inward)[0] != values), np.nan, errors)
    return values + 0.0, errors


def _mixture(
    weights: np.ndarray, values: np.ndarray, errors: np.ndarray, form: str, level: float
) -> pd.DataFrame:
    """The variance includes the spread among the members, which are the first axis."""
    shown, slope = _FORMS[form]
    estimate = weights @ shown(values)
    # A member that is held at 0 by a bound counts as certain, if others show the doubt.
    excused = (weights < _NEGLIGIBLE)[:, None] | ((values == 0) & (errors > 0).any(0))
    errors = np.where(np.isnan(errors) & excused, 0.0, errors)
    variance = weights @ ((slope(values) * errors) ** 2 + (shown(values) - estimate) ** 2)
    with np.errstate(all="ignore"):
        spread = np.where(errors == 0, 0.0, errors / values)
        ends = [values * np.exp(sign * normal_limit(level) * spread) for sign in (-1, 1)]
        if len(weights) > 1:
            tails = zip(ends, ((1 - level) / 2, (1 + level) / 2), strict=True)
            ends = [_quantile(weights, values, spread, end, chance)[None] for end, chance in tails]
        limits = shown(np.concatenate(ends))
    lower, upper = np.where(np.isnan(variance), np.nan, [limits.min(0), limits.max(0)])
    return pd.DataFrame({"estimate": estimate, "se": np.sqrt(variance), "lower": lower, "upper": upper})


def _quantile(
    weights: np.ndarray, medians: np.ndarray, spread: np.ndarray, own: np.ndarray, chance: float
) -> np.ndarray:
    """That of a mixture of lognormals, which lies between the members' `own`."""
    from scipy.special import ndtr

    low, high = np.log(np.clip([own.min(0), own.max(0)], 1e-300, 1e300))
    for _ in range(60):
        middle = (low + high) / 2
        gap = middle - np.log(medians)
        below = weights @ np.where(spread > 0, ndtr(gap / spread), gap >= 0) < chance
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(high < -690, 0.0, np.exp(high))


def _replicates(members: Members, data: Data, bootstrap: Fits) -> np.ndarray:
    """The losses at each replicate that converged."""
    fit = members[0][1]
    if len(members) > 1:
        raise DataError("An average of curves has no bootstrap of its own. Leave bootstrap out.")
    parent = bootstrap._parent if isinstance(bootstrap, Fits) else None
    if parent is None or parent._model._kernel != fit._model._kernel or not parent.params.equals(fit.params):
        raise DataError("bootstrap must be the result of this fit's own bootstrap(n).")
    points = bootstrap._refits.point[bootstrap.converged.to_numpy()]
    if len(points) < 2:
        raise DataError("Fewer than two replicates of this bootstrap converged.")
    if failed := len(bootstrap) - len(points):
        warn(f"These intervals leave out {failed:,} of {len(bootstrap):,} replicates that did not converge.")
    chunks = np.resize(points, (-(-len(points) // _CHUNK), _CHUNK, points.shape[1]))
    return np.concatenate([run(_at_each, (fit._model._kernel,), chunk, data) for chunk in chunks])[
        : len(points)
    ]


def _with_slopes(kernel: SheddingKernel, point: Array, data: Data) -> tuple[Array, Array]:
    return jax.jacfwd(lambda at: (kernel.losses(at, data),) * 2, has_aux=True)(point)


def _at_each(kernel: SheddingKernel, points: Array, data: Data) -> Array:
    return jax.vmap(functools.partial(kernel.losses, data=data))(points)
