"""Functions whose textbook forms lose their value or their derivatives at a point that fits do reach."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# Below this, the second derivative of a closed form would lose more than about two digits to cancellation.
_SERIES_BELOW = 0.25
_DECAY_SERIES = tuple((-1) ** k / math.factorial(k + 1) for k in range(14))


def floating(value: ArrayLike) -> Array:
    """`value` as an array of floats: of its own precision, if it has one."""
    return jnp.asarray(value) * 1.0


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """c[0] + c[1] x + c[2] x² + ..., for two or more coefficients."""
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def floor_at_zero(x: ArrayLike) -> Array:
    """max(x, 0), with derivative 1 at exactly 0, so that a fit can leave that bound."""
    return jnp.where(jnp.less(x, 0), 0.0, x)


def xlogy(count: ArrayLike, p: ArrayLike) -> Array:
    """count × log(p): 0 with zero derivatives where count is 0, and −inf where count > 0 and p ≤ 0."""
    empty, impossible = jnp.equal(count, 0), jnp.less_equal(p, 0)
    value = count * jnp.log(jnp.where(empty | impossible, 1.0, p))
    return jnp.where(impossible & ~empty, -jnp.inf, value)


def decay_mean(z: ArrayLike) -> Array:
    """(1 − exp(−z))/z, the mean of exp(−z u) over u in 0..1. Smooth through z = 0; z may be negative."""
    z = floating(z)
    small = jnp.abs(z) < _SERIES_BELOW
    far = jnp.where(small, 1.0, z)
    return jnp.where(small, polynomial(_DECAY_SERIES, jnp.where(small, z, 0.0)), (1 - jnp.exp(-far)) / far)


def decay_between(x: Array, y: Array) -> tuple[Array, Array]:
    """(exp(−x) − exp(−y))/(y − x) as (log, factor), worth exp(log) × factor, so that neither overflows."""
    low, high = _in_order(x, y)
    return -low, decay_mean(high - low)


def decay_mean_slope(x: Array, y: Array) -> Array:
    """(decay_mean(x) − decay_mean(y))/(y − x) for x, y ≥ 0. Smooth through x = y, and 1/2 at the origin."""
    low, high = _in_order(x, y)
    small = high < _SERIES_BELOW
    near_low, near_high = jnp.where(small, low, 0.0), jnp.where(small, high, 0.0)
    value = slope = jnp.zeros_like(low)
    for coefficient in reversed(_DECAY_SERIES):  # Horner's rule for a divided difference
        value, slope = value * near_low + coefficient, slope * near_high + value
    far = (decay_mean(low) - jnp.exp(-low) * decay_mean(high - low)) / jnp.where(small, 1.0, high)
    return jnp.where(small, -slope, far)


def log1p_mean(x: ArrayLike) -> tuple[Array, Array, Array]:
    """log(1 + x)/x and its first two derivatives. Smooth through x = 0."""
    x = floating(x)
    small = jnp.abs(x) < float(jnp.finfo(x.dtype).eps) ** (1 / 10)
    near, far, inverse = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x), 1 / (1 + x)

    def derivative(order: int, times_x: Array) -> Array:
        series = [(-1) ** k * math.perm(k, order) / (k + 1) for k in range(order, order + 10)]
        # The division comes last because XLA stores its result, where it would repeat cheaper work.
        return jnp.where(small, polynomial(series, near), times_x) / far

    value = derivative(0, jnp.log(1 + x))
    first = derivative(1, inverse - value)
    return value, first, derivative(2, -(inverse**2) - 2 * first)


def _in_order(x: Array, y: Array) -> tuple[Array, Array]:
    # At a tie, `minimum` and `maximum` share out the derivative, which spoils the second one.
    return jnp.where(x < y, x, y), jnp.where(x < y, y, x)
