"""Arithmetic on many small matrices at once, shaped (..., from, to, lane).

A product is then a few multiply-adds along the lanes, which a CPU vectorises and a `matmul` of that size
does not.
"""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

_Arrays = TypeVar("_Arrays")
TINY = 3  # areas, up to which a batch runs with its members last, and `laid_out` would cost it a fifth
FEW_AREAS = 12  # With more, `matmul` is faster.


def stored(values: _Arrays) -> _Arrays:
    """The same values, worked out once. XLA would otherwise repeat their arithmetic in each of their uses.

    Keep it out of a loop whose arrays can be tiny: XLA makes one kernel of such a loop, and then fails on it.
    """
    return jax.lax.optimization_barrier(values)


def laid_out(values: _Arrays) -> _Arrays:
    """`stored`, in the order of their axes. XLA would otherwise transpose them in each of their uses."""
    return jax.tree.map(lambda each: stored(each.ravel()).reshape(each.shape), values)


def product(left: Array, right: Array) -> Array:
    """The matrix product in each lane: (..., i, j, lane) by (..., j, k, lane)."""
    if right.shape[-3] > FEW_AREAS:
        return jnp.einsum("...ijl,...jkl->...ikl", left, right)
    return (left[..., None, :] * right[..., None, :, :, :]).sum(-3)


@custom_vmap
def largest(counts: Array) -> Array:
    """The maximum, taken over a `vmap`'s members too, so that a loop or a branch on it stays one."""
    return jnp.max(counts, initial=0)


largest.def_vmap(lambda _size, _batched, counts: (largest(counts), False))
