"""Standard errors and intervals for the predictions of one shedding fit, or of a weighted set."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.errors import DataError, one_of, warn
from jaxtag.inference.derived_profile import Evaluator, loosened, profile_limits
from jaxtag.inference.effects import errors_of, reduced
from jaxtag.inference.marginal import with_effects
from jaxtag.models.shedding.cases import Cases
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.optimize.compiling import run
from jaxtag.problem.likelihood import Data
from jaxtag.problem.result import Result
from jaxtag.resampling.replicates import require_bootstrap_of
from jaxtag.util.arguments import normal_limit, t_limit

Members = list[tuple[float, Result]]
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


class Wanted(NamedTuple):
    """How a table's intervals are to be made. `bootstrap` is None, or what the user gave as one."""

    level: float = 0.95
    method: str = "profile"
    bootstrap: object = None


def summarised(
    members: Members, cases: Cases, quantities: Sequence[tuple[Quantity, str]], wanted: Wanted
) -> list[pd.DataFrame]:
    """For each quantity in its form, a table of `estimate`, `se`, `lower` and `upper`."""
    level, method, bootstrap = wanted
    one_of("method", method, ["profile", "wald"])
    normal_limit(level)
    profile = method == "profile" and bootstrap is None
    size, weights = len(cases.table), np.array([weight for weight, _ in members])
    found = []
    for weight, fit in members:
        if not fit.converged:
            warn("This fit did not converge, so its predictions are not estimates. See its warnings.")
        data = cases.data(fit)
        evaluators = (_evaluator(fit, data, size, quantity) for quantity, _ in quantities)
        found.append([_of_one(fit, each, level, profile and weight >= _NEGLIGIBLE) for each in evaluators])
    tables = [
        _mixture(weights, np.stack([each[at] for each in found], 1), form, level)
        for at, (_, form) in enumerate(quantities)
    ]
    if bootstrap is None:
        return tables
    replicates = _replicates(members, cases, data, bootstrap)[..., :size]
    for table, (quantity, form) in zip(tables, quantities, strict=True):
        values = _FORMS[form][0](quantity(replicates, np.zeros((3, 0, 0)))[0])
        table["se"] = values.std(0, ddof=1)
        table["lower"], table["upper"] = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], 0)
    return tables


def _evaluator(fit: Result, data: Data, size: int, quantity: Quantity) -> Evaluator:
    """Takes one point for all the cases, or one for each value of the quantity, which may span several."""
    padded = len(data["years"])

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        owner = np.minimum(np.arange(padded), size - 1) // (size // len(points))
        slopes, losses = run(_case_by_case, (fit.problem.kernel,), points[owner], data)
        return quantity(losses[:, :size], slopes[:, :size])

    return evaluate


def _of_one(fit: Result, of_full: Evaluator, level: float, profile: bool) -> np.ndarray:
    """Four rows: the values, their SEs, and their lower and upper limits."""
    free = ~fit.problem.conditional.parameters.latent

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        full = np.tile(fit.full, (len(points), 1))
        full[:, free] = points
        values, slopes = of_full(full)
        return values, slopes[:, free]

    values, slopes = of_full(fit.full[None])
    values, (errors, wider) = values + 0.0, errors_of(fit, slopes)
    if fit.at_bound and (errors == 0).any():  # A value that a bound holds has no SE, even if it has no slope.
        errors = np.where((errors == 0) & (evaluate(loosened(fit)[None])[0] != values), np.nan, errors)
    # The effect of one group is no parameter, and has no profile.
    if profile and fit.converged and not reduced(fit, slopes)[1].any():
        return np.vstack(
            [values, errors, profile_limits(fit, evaluate, values, errors / wider.factor, wider.reach(level))]
        )
    with np.errstate(all="ignore"):
        factor = np.exp(t_limit(level, wider.df) * np.where(errors == 0, 0.0, errors / values))
        return np.array([values, errors, values / factor, values * factor])


def _mixture(weights: np.ndarray, found: np.ndarray, form: str, level: float) -> pd.DataFrame:
    """`found` is (4, member, case). The variance includes the spread among the members."""
    (values, errors, *own), (shown, slope) = found, _FORMS[form]
    estimate = weights @ shown(values)
    # A member that is held at 0 by a bound counts as certain, if others show the doubt.
    excused = (weights < _NEGLIGIBLE)[:, None] | ((values == 0) & (errors > 0).any(0))
    errors = np.where(np.isnan(errors) & excused, 0.0, errors)
    variance = weights @ ((slope(values) * errors) ** 2 + (shown(values) - estimate) ** 2)
    ends = np.where(np.isnan(own) & excused, values, own)
    limits = shown(ends[:, 0] if len(weights) == 1 else _mixed_limits(weights, values, ends, level))
    return pd.DataFrame(
        {"estimate": estimate, "se": np.sqrt(variance), "lower": limits.min(0), "upper": limits.max(0)}
    )


def _mixed_limits(weights: np.ndarray, values: np.ndarray, ends: np.ndarray, level: float) -> np.ndarray:
    """The quantiles of a mixture. Each member is lognormal on either side, to match its own limits."""
    from scipy.special import ndtr

    centre, ends = (np.log(np.clip(part, 1e-300, 1e300)) for part in (values, ends))
    below, above = np.abs(ends - centre) / normal_limit(level)
    chances = np.array([[(1 - level) / 2], [(1 + level) / 2]])
    low, high = np.tile(ends.min((0, 1)), (2, 1)), np.tile(ends.max((0, 1)), (2, 1))
    for _ in range(60):
        middle = (low + high) / 2
        gap = middle[:, None] - centre
        short = weights @ ndtr(gap / (np.where(gap < 0, below, above) + 1e-100)) < chances
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.select([high < -690, high > 690], [0.0, np.inf], np.exp(high))


def _replicates(members: Members, cases: Cases, data: Data, given: object) -> np.ndarray:
    """The losses at each replicate that converged."""
    fit = members[0][1]
    if len(members) > 1:
        raise DataError("An average of curves has no bootstrap of its own. Leave bootstrap out.")
    bootstrap = require_bootstrap_of(given, fit)
    points = bootstrap.refits.point[bootstrap.converged.to_numpy()]
    if fit.problem.marginal is not None:
        if any(name in cases.table for name in fit.problem.layout.groups()) or any(
            each.origins for each in fit.problem.conditional.parameters.random
        ):
            raise DataError(
                "Each replicate has random effects of its own, so it predicts only their average. "
                "Leave bootstrap out."
            )
        unused = np.zeros(len(fit.problem.data["effects"]["variance"]))
        points = np.array([with_effects(fit.problem, point, unused) for point in points])
    if len(points) < 2:
        raise DataError("Fewer than two replicates of this bootstrap converged.")
    if failed := len(bootstrap) - len(points):
        warn(f"These intervals leave out {failed:,} of {len(bootstrap):,} replicates that did not converge.")
    chunks = np.resize(points, (-(-len(points) // _CHUNK), _CHUNK, points.shape[1]))
    return np.concatenate([run(_at_each, (fit.problem.kernel,), chunk, data) for chunk in chunks])[
        : len(points)
    ]


def _case_by_case(kernel: SheddingKernel, points: Array, data: Data) -> tuple[Array, Array]:
    """The slopes and the losses of each case, at a point of its own."""
    # The cases lie along the only axis of the times, and along the second of a term's array.
    axes = {key: min(array.ndim, 2) - 1 for key, array in data.items() if len(points) in array.shape[:2]}

    jacobian = jax.jacrev if any(term.random for term in kernel.terms) else jax.jacfwd

    def one(point: Array, own: Data) -> tuple[Array, Array]:
        own = {**data, **{key: jnp.expand_dims(own[key], axis) for key, axis in axes.items()}}
        return jacobian(lambda at: (kernel.losses(at, own)[:, 0],) * 2, has_aux=True)(point)

    return jax.vmap(one, (0, axes), 1)(points, {key: data[key] for key in axes})


def _at_each(kernel: SheddingKernel, points: Array, data: Data) -> Array:
    return jax.vmap(functools.partial(kernel.losses, data=data))(points)
