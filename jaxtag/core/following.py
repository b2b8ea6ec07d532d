"""Follows cohorts through time. Numbers are (cohort, area, period); matrices (cohort, from, to, period)."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jaxtag.core.lanes import product, stored


def mean_numbers(releases: Array, step: Array, mean: Array) -> Array:
    """The mean numbers in each period, from those at its start: N[k] = N[k − 1] step[k − 1] + releases[k].

    As a linear solve, its derivatives are more such solves, and nothing is differentiated inside the loop.
    """
    step, mean = stored(step), stored(mean)

    def unexplained(numbers: Array) -> Array:
        return numbers - stored(jnp.pad(_moved(numbers, step)[..., :-1], ((0, 0), (0, 0), (1, 0))))

    numbers = jax.lax.custom_linear_solve(
        unexplained, releases, lambda _, added: _FORWARD(added, step), lambda _, added: _BACKWARD(added, step)
    )
    return _moved(numbers, mean)


def _moved(numbers: Array, matrices: Array) -> Array:
    return stored(product(stored(numbers)[:, None], matrices)[:, 0])


def _sweep(backward: bool, added: Array, step: Array) -> Array:
    """The solve, or its transpose. Leading axes are those of `vmap`s, and the longest becomes the lanes."""
    *others, area, period = range(added.ndim)
    others.sort(key=lambda axis: added.shape[axis])
    order = (period, area, *others)
    by_period = stored(added.transpose(order))
    matrices = stored(
        step.transpose(period + 1, *((area + 1, area) if backward else (area, area + 1)), *others)
    )

    def one_period(carried: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        new, matrix = now
        if backward:
            numbers = new + (carried[:, None] * matrix).sum(0)
            return numbers, numbers
        return ((carried + new)[:, None] * matrix).sum(0), carried + new

    _, numbers = jax.lax.scan(
        one_period, jnp.zeros_like(by_period[0]), (by_period, matrices), reverse=backward
    )
    return numbers.transpose(np.argsort(order))


def _batched(backward: bool) -> custom_vmap:
    sweep = custom_vmap(functools.partial(_sweep, backward))

    @sweep.def_vmap
    def _(size: int, batched: list[bool], added: Array, step: Array) -> tuple[Array, bool]:
        added = added if batched[0] else jnp.broadcast_to(added, (size, *added.shape))
        return sweep(added, step if batched[1] else step[None]), True

    return sweep


_FORWARD, _BACKWARD = _batched(False), _batched(True)
