"""The root that defines the natural mortality estimator of Hearn, Sandland & Hampton (1987).

In a completed experiment every released fish is either caught or dies, so mortality M solves

    released = Σ weight · exp(M · years)

over the returns, where a return's weight is the number of caught fish it stands for:
count / (reporting × chance of still carrying a tag). Hampton (1991), eqs. 1-3.
"""

import enum
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.shapes import Scalar, ScalarLike

# The slowest case, where returns at time zero all but use up the releases, takes about 40 steps.
_MAX_STEPS = 100


class HSHStatus(enum.IntEnum):
    """Why `hsh_root` has, or has no, answer."""

    FOUND = 0
    NO_POSITIVE_ROOT = 1  # The weights alone add up to the releases, or more.
    NO_LATER_RETURNS = 2  # Nothing was returned after time zero.
    INVALID_INPUT = 3  # A time or a weight is negative or not finite, or `released` is not positive.


class HSHRoot(NamedTuple):
    """The result of `hsh_root`.

    Attributes:
        mortality: Natural mortality, per year. It is NaN unless `status` is 0.
        status: 0 if the root was found; 1 if the weights add up to the releases or more; 2 if nothing was
            returned after time zero; 3 if the input is invalid.
    """

    mortality: Scalar  # Per year; NaN unless the status is FOUND.
    status: Scalar  # An `HSHStatus`, as an integer.


def hsh_root(
    years: Annotated[ArrayLike, "returns"], weights: Annotated[ArrayLike, "returns"], released: ScalarLike
) -> HSHRoot:
    """Find the positive natural mortality M with Σ weights × exp(M × years) = released.

    To batch experiments of different sizes under `vmap`, pad them with time zero and weight zero. Derivatives
    of any order come from the implicit function theorem. They are zero where there is no root, so that one
    failure does not spoil the gradient of a batch.

    Args:
        years: The time at liberty of each return, in years.
        weights: The number of caught fish that each return stands for: its count / (reporting × the
            probability of still carrying a tag).
        released: The number of fish released.

    Returns:
        An `HSHRoot`, with `mortality` per year and a `status`.
    """
    dtype = jnp.result_type(years, weights, released, float)
    times, sizes, total = (jnp.asarray(value, dtype) for value in (years, weights, released))
    valid = jnp.all(jnp.isfinite(times) & jnp.isfinite(sizes) & (times >= 0) & (sizes >= 0))
    status = jnp.select(
        [
            ~(valid & jnp.isfinite(total) & (total > 0)),
            ~jnp.any((times > 0) & (sizes > 0)),
            jnp.sum(sizes) >= total,
        ],
        [int(HSHStatus.INVALID_INPUT), int(HSHStatus.NO_LATER_RETURNS), int(HSHStatus.NO_POSITIVE_ROOT)],
        int(HSHStatus.FOUND),
    )
    found = status == int(HSHStatus.FOUND)
    root = signed_root(jnp.where(found, times, 1), jnp.where(found, sizes, 1), jnp.where(found, total, 1))
    return HSHRoot(jnp.where(found, root, jnp.nan), status)


@jax.custom_jvp
def signed_root(years: Array, weights: Array, released: Array) -> Array:
    """The root of either sign, which a jackknife needs; NaN where there is none.

    The logarithm of the sum is convex and rising in M, so Newton's method falls to the root from any
    point above it, and is finished when it stops falling.
    """
    log_shares = jnp.log(weights / released)
    later = (years > 0) & (weights > 0)
    exists = jnp.any(later) & (jnp.sum(jnp.where(later, 0, weights)) < released)
    # No one return can stand for more than all the releases.
    above = jnp.min(jnp.where(later, -log_shares / jnp.where(later, years, 1), jnp.inf), initial=jnp.inf)

    def falling(state: tuple[Array, Array, Array]) -> Array:
        mortality, previous, steps = state
        return (mortality < previous) & (steps < _MAX_STEPS)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mortality, _, steps = state
        shares = jnp.exp(log_shares + mortality * years)
        total = jnp.sum(shares)
        return mortality - jnp.log(total) * total / jnp.sum(shares * years), mortality, steps + 1

    start = (jnp.where(exists, above, jnp.nan), jnp.full_like(above, jnp.inf), jnp.asarray(0))
    root, _, _ = jax.lax.while_loop(falling, step, start)
    return root


@signed_root.defjvp
def _signed_root_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    years, weights, released = primals
    d_years, d_weights, d_released = tangents
    root = signed_root(years, weights, released)
    # An entry of weight zero may lie so late that its exponential would overflow and give 0 × inf.
    ceiling = jnp.log(jnp.finfo(root.dtype).max) / 2
    growth = jnp.exp(jnp.where((weights == 0) & (root * years > ceiling), 0, root * years))
    d_sum = jnp.sum(growth * (d_weights + weights * root * d_years))
    return root, (d_released - d_sum) / jnp.sum(weights * growth * years)
