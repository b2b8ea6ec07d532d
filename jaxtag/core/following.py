"""Follows cohorts through time. Numbers are (slot, area, step); matrices (#slot, from, to, step).

A step is one period of some cohorts, each in a slot. Without `Links`, a cohort keeps its slot and the steps
are the periods. With them, a step holds only cohorts that are at liberty, and a period may take several.
"""

import functools
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jaxtag.core.lanes import TINY, laid_out, product, stored


class Links(NamedTuple):
    """Where the cohort of each slot is a period earlier and a period later, as step × slots + slot.

    The earlier place is in an earlier step. Where there is none, the entry is steps × slots.
    """

    earlier: Annotated[Array, "step slot"]
    later: Annotated[Array, "step slot"]


class Schedule(NamedTuple):
    """Which fish enter where, and which `matrix` each step takes. Without that, each has its own.

    With `links`, `cohort` is the one in each slot, and `cohorts`, their number, marks an idle slot.
    """

    releases: Annotated[Array, "slot area step"]
    matrix: Annotated[Array, "step"] | None = None
    links: Links | None = None
    cohort: Annotated[Array, "slot step"] | None = None
    cohorts: int = 0

    def of_steps(self, values: Annotated[Array, "... #matrix"]) -> Annotated[Array, "... #step"]:
        if self.matrix is None or values.shape[-1] == 1:
            return values
        # Gathered as whole rows, so that the transpose adds whole rows too.
        rows = laid_out(jnp.moveaxis(laid_out(values), -1, 0)).at[self.matrix].get(mode="promise_in_bounds")
        return laid_out(jnp.moveaxis(laid_out(rows), 0, -1))

    def follow(self, survival: Array, mean: Array) -> tuple[Array, Array]:
        """The mean numbers in each period, and the numbers at its start."""
        survival, mean = (self.of_steps(each)[None] for each in (survival, mean))
        numbers = start_numbers(self.releases, survival, self.links)
        return moved(numbers, mean), numbers


def start_numbers(releases: Array, survival: Array, links: Links | None = None) -> Array:
    """The numbers at the start of each period: N[k] = N[k − 1] survival[k − 1] + releases[k].

    As a linear solve, its derivatives are more such solves, and nothing is differentiated inside the loop.
    """
    survival = stored(survival)
    return jax.lax.custom_linear_solve(
        lambda numbers: numbers - passed_on(moved(numbers, survival), links),
        releases,
        lambda _, added: _FORWARD(added, survival, links),
        lambda _, added: _BACKWARD(added, survival, links),
    )


def moved(numbers: Array, matrices: Array) -> Array:
    """Each slot's numbers times its matrix."""
    return stored(product(stored(numbers)[:, None], stored(matrices))[:, 0])


def passed_on(numbers: Array, links: Links | None) -> Array:
    """The numbers that each cohort had a period earlier."""
    if links is None:
        return stored(jnp.pad(numbers[..., :-1], ((0, 0), (0, 0), (1, 0))))
    # Posed as a solve, the gather is transposed by another gather. JAX's own transpose is a slow scatter.
    back, forth = (functools.partial(_fetched, places) for places in (links.later, links.earlier))
    return jax.lax.custom_linear_solve(back, numbers, lambda _, x: forth(x), lambda _, x: back(x))


def _fetched(places: Array, numbers: Array) -> Array:
    slots, areas, steps = numbers.shape
    rows = laid_out(numbers.transpose(2, 0, 1).reshape(steps * slots, areas))
    return laid_out(stored(rows.at[places].get(mode="fill", fill_value=0)).transpose(1, 2, 0))


def _sweep(backward: bool, added: Array, survival: Array, links: Links | None) -> Array:
    """The solve, or its transpose. Leading axes are those of `vmap`s, and the longest becomes the lanes."""
    *others, area, step = range(added.ndim)
    ends = (area + 1, area) if backward else (area, area + 1)
    if links is None:
        others.sort(key=lambda axis: added.shape[axis])
        order, by_step = (step, area, *others), (step + 1, *ends, *others)
    else:
        slot = others.pop()
        order, by_step = (step, slot, area, *others), (step + 1, slot, *ends, *others)
    small = added.shape[area] <= TINY
    arrays = (stored if small else laid_out)((added.transpose(order), survival.transpose(by_step)))
    numbers = _in_place(backward, *arrays) if links is None else _linked(backward, *arrays, links)
    numbers = numbers.transpose(np.argsort(order))
    return numbers if small else laid_out(numbers)


def _in_place(backward: bool, added: Array, matrices: Array) -> Array:
    def one_period(carried: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        new, matrix = now
        if backward:
            numbers = new + (carried[:, None] * matrix).sum(0)
            return numbers, numbers
        return ((carried + new)[:, None] * matrix).sum(0), carried + new

    return jax.lax.scan(one_period, jnp.zeros_like(added[0]), (added, matrices), reverse=backward)[1]


def _linked(backward: bool, added: Array, matrices: Array, links: Links) -> Array:
    steps, slots, *rest = added.shape

    def one_step(done: Array, now: tuple[Array, ...]) -> tuple[Array, Array | None]:
        first, places, new, matrix = now
        numbers = done.at[places].get(mode="promise_in_bounds")
        numbers = numbers if backward else numbers + new
        result = (numbers[:, :, None] * matrix).sum(1)
        done = jax.lax.dynamic_update_slice_in_dim(done, result + new if backward else result, first, 0)
        return done, None if backward else numbers

    each = (jnp.arange(steps) * slots, links.later if backward else links.earlier, added, matrices)
    empty = jnp.zeros((steps * slots + 1, *rest), added.dtype)
    done, numbers = jax.lax.scan(one_step, empty, each, reverse=backward)
    return done[:-1].reshape(added.shape) if numbers is None else numbers


def _batched(backward: bool) -> custom_vmap:
    sweep = custom_vmap(functools.partial(_sweep, backward))

    @sweep.def_vmap
    def _(size: int, batched: list, added: Array, survival: Array, links: Links | None) -> tuple[Array, bool]:
        assert not any(jax.tree.leaves(batched[2])), "the members of a batch share their links"
        added = added if batched[0] else jnp.broadcast_to(added, (size, *added.shape))
        return sweep(added, survival if batched[1] else survival[None], links), True

    return sweep


_FORWARD, _BACKWARD = _batched(False), _batched(True)
