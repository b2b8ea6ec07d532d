"""The matrix exponential and its integral, by a Taylor series and doubling. Inside, matrices are in lanes."""

import math
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.implicit import lenient
from jaxtag.core.lanes import laid_out, largest, product, stored
from jaxtag.core.safe import decay_mean, floating

Step = tuple[Array, Array]

# (exp(X) − I)/X to degree 23, exact to rounding for a norm up to 2, in blocks of I, X, X² and X³.
_SERIES = np.array([1 / math.factorial(k + 1) for k in range(24)]).reshape(6, 4)
_MAX_DOUBLINGS = 40


@lenient()
def propagate(
    generator: Annotated[ArrayLike, "... area area"], dt: Annotated[ArrayLike, "..."]
) -> tuple[Annotated[Array, "... area area"], Annotated[Array, "... area area"]]:
    """Compute the matrix exponential exp(G × dt), and its integral from 0 to dt.

    Args:
        generator: The matrix G of rates, of shape (..., from, to). Off the diagonal it holds movement, and on
            it, minus the total rate of loss.
        dt: The length of time, in years if the rates are per year. It broadcasts against the leading axes.

    Returns:
        Two arrays of shape (..., from, to). The first is the probability of being alive in each area at the
        end, and the second the expected time spent there. They are NaN if the norm of G × dt is above 1e12.
    """
    dt = jnp.asarray(dt)[..., None, None]
    scaled = floating(generator) * dt
    lanes = jnp.moveaxis(scaled.reshape(-1, *scaled.shape[-2:]), 0, -1)
    step, mean = (jnp.moveaxis(part, -1, 0).reshape(scaled.shape) for part in exponential(lanes))
    return step, mean * dt


def exponential(x: Array) -> Step:
    """exp(X) and the mean of exp(X u) over u in 0..1. Differentiable in every mode, to any order."""
    if x.shape[-2] == 1:
        x = jnp.where(jnp.abs(x) < 2.0**_MAX_DOUBLINGS, x, jnp.nan)
        return jnp.exp(x), decay_mean(-x)
    return _exponential(x, reversible=True)


def forward_exponential(x: Array) -> Step:
    """`exponential` with no idle doublings. It has only forward derivatives."""
    return _exponential(x, reversible=False)


@jax.custom_vjp
def quick_exponential(x: Array) -> Step:
    """`exponential` with no idle doublings and nothing stored. Its first derivative must be a reverse one."""
    return _exponential(x, reversible=False)


def _quick_backward(x: Array, cotangents: Step) -> tuple[Array]:
    # exp(X) = I + X mean(X). The adjoint of a matrix function's derivative is its derivative at Xᵀ.
    of_step, of_mean = cotangents
    flipped, of_step = laid_out((jnp.swapaxes(x, -2, -3), of_step))
    direction = stored(of_mean + product(flipped, of_step))
    (_, mean), (_, change) = jax.jvp(lambda at: _exponential(at, reversible=False), (flipped,), (direction,))
    return (stored(change + product(of_step, mean)),)


quick_exponential.defvjp(lambda x: (_exponential(x, reversible=False), x), _quick_backward)


def _exponential(x: Array, reversible: bool) -> Step:
    lanes = x.shape[-1]
    if lanes > 16 and lanes % 8:  # Whole vectors of lanes run three times as fast.
        step, mean = _exponential(jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, -lanes % 8)]), reversible)
        return step[..., :lanes], mean[..., :lanes]
    x, doublings, _ = halved(x)
    start = series(x)

    def double(index: Array, parts: Step) -> Step:
        step, mean = parts
        due = index < doublings
        return jnp.where(due, product(step, step), step), jnp.where(
            due, (mean + product(mean, step)) / 2, mean
        )

    most = largest(doublings)
    if not reversible:
        return jax.lax.fori_loop(0, most, double, start)

    def double_if_due(index: Array, parts: Step) -> Step:
        return jax.lax.cond(index < most, double, lambda _, same: same, index, parts)

    return jax.lax.fori_loop(0, _MAX_DOUBLINGS, jax.checkpoint(double_if_due, prevent_cse=False), start)


def halved(x: Array) -> tuple[Array, Array, Array]:
    """Each matrix, halved until the series holds; how many times that was; and the factor."""
    norm = jnp.abs(jax.lax.stop_gradient(x)).sum(-2, keepdims=True).max(-3, keepdims=True)
    within = norm < 2.0**_MAX_DOUBLINGS
    doublings = jnp.maximum(jnp.frexp(jnp.where(within, norm, 0.0))[1] - 1, 0)
    shrink = (1 << doublings // 2).astype(x.dtype) * (1 << (doublings + 1) // 2).astype(x.dtype)
    scale = jnp.where(within, 1 / shrink, jnp.nan)
    return stored(x * scale), doublings, scale


def series(x: Array) -> Step:
    """`exponential` for a norm up to 2."""
    identity = jnp.eye(x.shape[-2], dtype=x.dtype)[..., None]
    square = stored(product(x, x))
    cube, fourth = stored((product(square, x), product(square, square)))
    blocks = jnp.asarray(_SERIES, x.dtype)

    def block(terms: Array) -> Array:
        return terms[0] * identity + terms[1] * x + terms[2] * square + terms[3] * cube

    def horner(total: Array, terms: Array) -> tuple[Array, None]:
        return block(terms) + product(total, fourth), None

    mean, _ = jax.lax.scan(horner, block(blocks[-1]), blocks[-2::-1])
    return identity + product(x, mean), mean
