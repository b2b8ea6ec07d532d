"""From the mean numbers in each area to the chance of a return.

A cell's chance is `visible` × `reporting` × `fishing` × the mean numbers in its area. So a cohort's total
needs only a rate for each area, and a fishery's own chance is needed only in the cells that are listed.
"""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtag.core.cells import Cells
from jaxtag.core.families import Chances
from jaxtag.core.lanes import stored


class Observation(NamedTuple):
    """`visible` is the chance of having survived tagging and still carrying a tag.

    `fishing` is per period, and 0 in the steps of mixing.
    """

    visible: Annotated[Array, "#slot 1 #step"]
    reporting: Annotated[Array, "#slot #fishery #step"]
    fishing: Annotated[Array, "#slot fishery step"]


class Exposure(NamedTuple):
    """All that a likelihood reads of the mean numbers. Each field is linear in them.

    At the cells, `here` are those in the cell's area and `alive` those in all areas. For listed cells,
    `returned` is the sum of reporting × fishing × numbers over the fisheries, or `every` has the numbers.
    """

    here: Array
    alive: Array | None
    returned: Annotated[Array, "slot 1 step"] | None
    every: Annotated[Array, "slot area step"] | None


def return_rates(observation: Observation, cells: Cells, areas: int) -> Annotated[Array, "#slot area step"]:
    """The rate at which visible fish are caught and reported in each area."""
    return cells.by_area(observation.reporting * observation.fishing, areas)


def exposure(present: Array, rates: Array | None, cells: Cells, mixing: bool) -> Exposure:
    """Without the `return_rates`, the result keeps enough to give the chance of every cell."""
    listed = cells.listed is not None
    return Exposure(
        here=cells.of_areas(present),
        alive=cells.pick(present.sum(1, keepdims=True)) if mixing else None,
        returned=(rates * present).sum(1, keepdims=True) if listed and rates is not None else None,
        every=present if listed and rates is None else None,
    )


def returnable(exposed: Exposure, observation: Observation, cells: Cells) -> Array:
    """At the cells, the share of a cohort that is alive, and that would be returned if it were caught."""
    assert exposed.alive is not None
    return cells.pick(observation.visible) * cells.pick(observation.reporting) * exposed.alive


def left_after_mixing(
    shares: Array | None, cells: Cells, released: Array, early: Array
) -> Annotated[Array, "cohort"]:
    """The factor on each cohort's later chances, given the `early` returns at the cells.

    `shares` are from `returnable`. Without them, the fish caught early have already left the numbers.
    """
    released = jnp.where(released > 0, released, 1).astype(early.dtype)
    taken = 0.0 if shares is None else cells.by_cohort(early / jnp.where(early > 0, shares, 1.0)) / released
    unreturned = 1 - cells.by_cohort(early) / released
    return jnp.where(taken < 1, 1 - taken, 0.0) / jnp.where(unreturned > 0, unreturned, 1.0)


def chances(exposed: Exposure, observation: Observation, cells: Cells, left: Array | None) -> Chances:
    """The chances of a return, given that the fish was not returned while mixing."""
    visible, rates = observation.visible, observation.reporting * observation.fishing
    listed = cells.pick(visible) * cells.pick(rates) * exposed.here
    if exposed.returned is not None:
        every, total = None, cells.every.by_cohort(visible * exposed.returned)
    else:
        every = (
            listed if exposed.every is None else stored(rates) * cells.every.of_areas(visible * exposed.every)
        )
        total = cells.every.by_cohort(every)
    if left is None:
        return Chances(listed, total, every)
    every = None if every is None else every * cells.every.of_cohorts(left)
    return Chances(listed * cells.of_cohorts(left), total * left, every)
