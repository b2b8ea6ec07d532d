"""The likelihood of like, independent tags, which most fits and nearly all refits use.

A row adds both × log(Q/(2 − Q)) + one × log(2(1 − Q)/(2 − Q)). For the gamma curve with one value of each
parameter, the gradient and the Hessian are written out, so that each takes one pass over the rows.
"""

import functools
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxtag.core.curves import CURVES, GAMMA, Params, cumulative_hazard
from jaxtag.core.safe import floor_at_zero, log1p_mean, xlogy
from jaxtag.core.shapes import RowsLike, Scalar

_GAMMA_PARAMETERS = ("rate", "initial_retention", "heterogeneity")
# `_gamma_sums` gives the value, the gradient and the Hessian's upper triangle, in one list. Row i of this
# table says where in that list the three derivatives of entry i are.
_DERIVATIVES = ((1, 2, 3), (4, 5, 6), (5, 7, 8), (6, 8, 9))


def like_tags_loglik(curve: str, years: RowsLike, both: RowsLike, one: RowsLike, params: Params) -> Scalar:
    """The log-likelihood of `both` fish with two tags and `one` with one, after `years` at liberty."""
    dtype = jnp.result_type(years, *jax.tree.leaves(dict(params)), float)
    years, both, one = jnp.broadcast_arrays(*(jnp.asarray(rows, dtype) for rows in (years, both, one)))
    if CURVES[curve] is GAMMA and all(jnp.ndim(params[name]) == 0 for name in _GAMMA_PARAMETERS):
        rate, initial, heterogeneity = (jnp.asarray(params[name], dtype) for name in _GAMMA_PARAMETERS)
        point = (floor_at_zero(rate), initial, heterogeneity)
        return _differentiable_sums(0, point, (years.ravel(), both.ravel(), one.ravel()))[0]
    initial = jnp.asarray(params["initial_retention"], dtype)
    return _loglik(both, one, initial, cumulative_hazard(curve, years, params))[0]


def marked_fish_loglik(curve: str, years: RowsLike, counts: Mapping[str, RowsLike], params: Params) -> Scalar:
    """With a permanent mark, each like tag is a trial of its own."""
    both, one, none = (counts.get(name, 0.0) for name in ("both", "one", "none"))
    initial, exposure = params["initial_retention"], cumulative_hazard(curve, years, params)
    kept, lost = 2 * both + one, (1 - initial) - initial * jnp.expm1(-exposure)
    exposure = jnp.where(jnp.equal(kept, 0), 0.0, exposure)
    return jnp.sum(xlogy(kept, initial) - kept * exposure + xlogy(one + 2 * none, lost) + one * math.log(2))


def _loglik(both: Array, one: Array, initial: Array, exposure: Array) -> tuple[Array, Array]:
    """The log-likelihood, and each row's 1 − Q, from the cumulative hazard."""
    lost = (1 - initial) - initial * jnp.expm1(-exposure)
    # Not `xlogy`: with the choices made before the logarithms, XLA takes those within its vectorised sum.
    log_initial = jnp.where(initial <= 0, -jnp.inf, jnp.log(jnp.where(initial <= 0, 1.0, initial)))
    log_kept = jnp.where(both == 0, 0.0, log_initial - exposure)
    either_lost = jnp.where(one == 0, 1.0, 2 * floor_at_zero(lost))
    return jnp.sum(both * log_kept + one * jnp.log(either_lost) - (both + one) * jnp.log1p(lost)), lost


def _gamma_sums(order: int, point: tuple[Array, ...], rows: tuple[Array, ...]) -> list[Array]:
    """The log-likelihood and its derivatives up to `order`, by the chain rule through H, the exposure."""
    (rate, initial, heterogeneity), (years, both, one) = point, rows
    plain = rate * years
    mean, mean_slope, mean_curvature = log1p_mean(plain * heterogeneity)
    exposure = plain * mean
    value, lost = _loglik(both, one, initial, exposure)
    if order == 0:
        return [value]

    # H's derivatives in the rate and in the heterogeneity.
    damping = 1 / (1 + plain * heterogeneity)
    by_rate, by_spread = years * damping, plain**2 * mean_slope
    # The derivatives in Q of one × log(1 − Q) − (both + one) × log(2 − Q).
    over_lost, over_seen = 1 / jnp.where(lost > 0, lost, 1.0), 1 / (1 + lost)
    slope = (both + one) * over_seen - one * over_lost
    # A row's derivatives in H and in the initial retention.
    survives, over_initial = jnp.exp(-exposure), 1 / jnp.where(initial > 0, initial, 1.0)
    first = -both - initial * survives * slope
    terms = [first * by_rate, both * over_initial + survives * slope, first * by_spread]
    if order == 2:
        curvature = (both + one) * over_seen * over_seen - one * over_lost * over_lost
        mixed = -survives * (slope + initial * survives * curvature)
        second = -initial * mixed
        terms += [
            (second - first * heterogeneity) * by_rate**2,
            mixed * by_rate,
            (second * by_spread - first * plain * damping) * by_rate,
            survives**2 * curvature - both * over_initial * over_initial,
            mixed * by_spread,
            second * by_spread**2 + first * plain**3 * mean_curvature,
        ]
    # One `lax.reduce` over all the terms compiles sooner, but is not vectorised and runs slower.
    return [value, *(jnp.sum(term) for term in terms)]


_differentiable_sums = jax.custom_jvp(_gamma_sums, nondiff_argnums=(0,))


@functools.partial(_differentiable_sums.defjvp, symbolic_zeros=True)
def _sums_jvp(order: int, primals: tuple, tangents: tuple) -> tuple[list[Array], list[Array]]:
    steps, row_steps = tangents
    if order == 2 or not all(isinstance(step, SymbolicZero) for step in row_steps):
        # Third derivatives, and those in the times or the counts, are left to JAX.
        filled = jax.tree.map(
            lambda at, step: jnp.zeros_like(at) if isinstance(step, SymbolicZero) else step, primals, tangents
        )
        return jax.jvp(functools.partial(_gamma_sums, order), primals, filled)
    sums = _differentiable_sums(order + 1, *primals)
    moved = [(column, step) for column, step in enumerate(steps) if not isinstance(step, SymbolicZero)]
    entries = _DERIVATIVES if order else _DERIVATIVES[:1]
    changes = [sum((sums[row[at]] * step for at, step in moved), jnp.zeros_like(sums[0])) for row in entries]
    return sums[: len(entries)], changes
