"""Selectivity curves, each set by the sizes at which it rises through 0.5 and 0.95. Size is length or age."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

# How many standard deviations below its peak a normal curve is at 0.5 and at 0.95.
_AT_50, _AT_95 = (math.sqrt(-2 * math.log(height)) for height in (0.5, 0.95))


def _logistic(size: Array, at_50: Array, at_95: Array) -> Array:
    return jax.nn.sigmoid((size - at_50) * (math.log(19) / (at_95 - at_50)))


def _dome(size: Array, at_50: Array, at_95: Array) -> Array:
    """A normal curve whose peak is 1."""
    return jnp.exp(-(((size - at_50) * ((_AT_50 - _AT_95) / (at_95 - at_50)) - _AT_50) ** 2) / 2)


SELECTIVITIES: dict[str, Callable[[Array, Array, Array], Array]] = {"logistic": _logistic, "dome": _dome}
