"""Probabilities kept as exp(log) × factor.

A plain probability underflows when rate × time is large. A plain logarithm has no derivative where the
probability is exactly 0, as that of having lost a tag is at rate 0. This form has neither fault.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.safe import xlogy


class Scaled(NamedTuple):
    """exp(log) × factor, with a finite `log` and a `factor` of 0 or more."""

    log: Array
    factor: Array

    def value(self) -> Array:
        return jnp.exp(self.log) * self.factor

    def times(self, factor: ArrayLike = 1.0, log: ArrayLike = 0.0) -> "Scaled":
        return Scaled(self.log + log, self.factor * factor)

    def loglik(self, count: ArrayLike) -> Array:
        """count × the logarithm of the value."""
        return count * self.log + xlogy(count, self.factor)


def on_one_scale(*terms: Scaled) -> tuple[Array, list[Array]]:
    """A shared `log`, and each term's factor on that scale. The largest factor is 1, unless all are 0."""
    fixed = jax.lax.stop_gradient(terms)
    sizes = [term.log + jnp.log(term.factor) for term in fixed]
    largest = functools.reduce(jnp.maximum, sizes)
    log = jnp.where(largest > -jnp.inf, largest, functools.reduce(jnp.maximum, [term.log for term in fixed]))
    # The scale moves with the largest term, or the squares of its steep slopes would cancel in a Hessian.
    moving = terms[0].log
    for term, size in zip(terms[1:], sizes[1:], strict=True):
        moving = jnp.where(size == largest, term.log, moving)
    log += moving - jax.lax.stop_gradient(moving)
    # A term that is 0 may lie on a far larger scale: keep inf × 0 out of it and its second derivatives.
    cap = 0.45 * math.log(jnp.finfo(log.dtype).max)
    gaps = [jnp.where((term.factor == 0) & (term.log - log > cap), cap, term.log - log) for term in terms]
    return log, [jnp.exp(gap) * term.factor for gap, term in zip(gaps, terms, strict=True)]


def add(*terms: Scaled) -> Scaled:
    log, factors = on_one_scale(*terms)
    return Scaled(log, functools.reduce(jnp.add, factors))
