"""Selectivity curves, each set by the sizes at which it rises through 0.5 and 0.95. Size is length or age."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxtag.core.safe import polynomial

# How many standard deviations below its peak a normal curve is at 0.5 and at 0.95.
_AT_50, _AT_95 = (math.sqrt(-2 * math.log(height)) for height in (0.5, 0.95))
KNIFE_EDGE = 0.01  # A curve whose two sizes differ by less than this share of the first is a knife edge.


def _width(at_50: Array, at_95: Array) -> Array:
    """Their difference, rounded off in a knife edge, so that a maximum there is an ordinary one."""
    width, edge = at_95 - at_50, KNIFE_EDGE * at_50
    inside = jnp.abs(width) < edge
    lack = 1 - (width / jnp.where(inside, edge, 1.0)) ** 2
    return jnp.where(inside, edge * polynomial((1, -1 / 2, -1 / 8, -1 / 16, -5 / 128), lack), width)


def _logistic(size: Array, at_50: Array, at_95: Array) -> Array:
    return jax.nn.sigmoid((size - at_50) * (math.log(19) / _width(at_50, at_95)))


def _dome(size: Array, at_50: Array, at_95: Array) -> Array:
    """A normal curve whose peak is 1."""
    return jnp.exp(-(((size - at_50) * ((_AT_50 - _AT_95) / _width(at_50, at_95)) - _AT_50) ** 2) / 2)


SELECTIVITIES: dict[str, Callable[[Array, Array, Array], Array]] = {"logistic": _logistic, "dome": _dome}
