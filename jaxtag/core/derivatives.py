"""A function's value, gradient and Hessian from one pass."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def second_order(
    function: Callable[[Array], Array], point: Array, at_once: int | None = None
) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian at a vector. Taking `at_once` columns at a time bounds the memory."""

    size = len(point)
    if at_once is None or at_once >= size:

        def column(direction: Array) -> tuple:
            both, (_, change) = jax.jvp(jax.value_and_grad(function), (point,), (direction,))
            return both, change

        (value, gradient), hessian = jax.vmap(column, out_axes=(None, 0))(jnp.eye(size, dtype=point.dtype))
    else:  # What the columns have in common is worked out once, outside the loop.
        (value, gradient), linear = jax.linearize(jax.value_and_grad(function), point)
        passes = -(-size // at_once)
        directions = jnp.eye(passes * at_once, size, dtype=point.dtype).reshape(passes, at_once, size)
        hessian = jax.lax.map(lambda some: jax.vmap(linear)(some)[1], directions).reshape(-1, size)[:size]
    return value, gradient, (hessian + hessian.T) / 2
