"""The pure JAX side of a returns model: from parameters and data to chances and a likelihood."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtag.core import hessian
from jaxtag.core.cells import Cells
from jaxtag.core.exponential import exponential, quick_exponential
from jaxtag.core.families import FAMILIES
from jaxtag.core.following import Links, Schedule, moved
from jaxtag.core.lanes import TINY, laid_out, stored
from jaxtag.core.observation import (
    Exposure,
    Observation,
    chances,
    exposure,
    left_after_mixing,
    return_rates,
    returnable,
)
from jaxtag.core.safe import xlogy
from jaxtag.core.solvers import SOLVERS, feeding_from_home
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.problem.likelihood import Data
from jaxtag.terms.rules import Term

_FEWEST_PARAMETERS = 12  # With fewer, a reverse pass for each is as fast as the structured Hessian.
_IN_CACHE = 500_000  # numbers in the largest array of one pass over some columns of the Hessian
_MOST_KEPT = 40_000_000  # numbers in the largest array that all the passes share


class JointKernel(NamedTuple):
    """A shedding model's place in the vector. Its own data are `data["joint"][name]`.

    `data["joint_slots"][name]` is what it needs to give each slot's chance of carrying a tag.
    """

    name: str
    kernel: SheddingKernel
    first: int
    size: int

    def own(self, point: Any) -> Any:
        return point[self.first : self.first + self.size]


class Factors(NamedTuple):
    """A cell's chance is the `visible` numbers in its area times its fishery's `rate`."""

    visible: Any  # (slot, area, step)
    rate: Any  # (fishery, step)
    dispersion: Any


@dataclass(frozen=True)
class ReturnsKernel:
    """Data are `Steps.arrays`, `CellLayout.counts`, each cohort's `weight`, and each term's array."""

    solver: str
    family: str
    terms: tuple[Term, ...]
    joint: tuple[JointKernel, ...]
    quick: bool = True
    closed: bool = False

    @property
    def fast_path(self) -> "ReturnsKernel | None":
        """A closed form with nothing in reserve for where it fails. Without it, refits take 17% longer."""
        return None if self.solver == "expm" or self.closed else replace(self, closed=True)

    @property
    def general(self) -> "ReturnsKernel":
        return replace(self, quick=False)

    @property
    def linear_in(self) -> tuple[str, ...]:
        return () if FAMILIES[self.family].dispersed else ("returns",)

    def __call__(self, point: Array, data: Data) -> Array:
        parts = _Parts(self, data, point.dtype)
        return parts.loglik(point, parts.read(parts.present(point), parts.return_rates(point)))

    def second_order(self, point: Array, data: Data) -> tuple[Array, Array, Array] | None:
        """The value, gradient and Hessian from the model's structure, or None where that does not pay."""
        parts = _Parts(self, data, point.dtype)
        slots, areas, steps = data["releases"].shape
        entries, matrices = len(data["entries"][0]), data["known_effort"].shape[-1]
        listed, by_cell = "cells" in data, FAMILIES[self.family].by_cell
        each = (areas if by_cell else 1) if listed else len(data["known_effort"])
        read = slots * steps * each + listed * len(data["returns"])
        kept = max(read * len(point), matrices * entries * max(entries, 20 * areas, 2 * areas**2))
        if self.solver != "expm" or len(point) < _FEWEST_PARAMETERS or kept > _MOST_KEPT:
            return None
        column = max(slots * areas * steps, 2 * areas**2 * matrices)
        passes = -(-len(point) // max(_IN_CACHE // column // 8 * 8, 8, areas // 8 * 8))
        structure = hessian.Structure(
            parts.rates, parts.read, parts.loglik, tuple(data["entries"]), parts.schedule
        )
        return hessian.second_order(structure, point, -(-len(point) // (4 * passes)) * 4)

    def factors(self, point: Array, data: Data) -> Factors:
        parts = _Parts(self, data, point.dtype)
        present, observation = parts.present(point), parts.observation(point)
        visible = present * observation.visible
        if (left := parts.left(parts.read(present, None), observation)) is not None:
            visible = visible * parts.cells.every.of_cohorts(left)
        return Factors(visible, observation.reporting * observation.fishing, parts.value("dispersion", point))


class Values:
    """What a kernel reads of a point and its data, however it follows the fish."""

    def __init__(self, kernel: ReturnsKernel, point: Array, data: Data) -> None:
        self._kernel, self._point, self._data = kernel, point, data
        self._terms = {term.keyword: term for term in kernel.terms}

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._terms

    def __call__(self, keyword: str) -> Array:
        """A keyword's value in each cell of its grid, or 0 if the model lacks it."""
        term = self._terms.get(keyword)
        return jnp.zeros((), self._point.dtype) if term is None else term(self._point, self._data)

    def floats(self, name: str) -> Array:
        return jnp.asarray(self._data[name], self._point.dtype)

    def carrying(self) -> Array:
        """The chance of still carrying a tag, known or estimated."""
        carrying = self.floats("carrying")
        for part in self._kernel.joint:
            in_slots = self._data["joint_slots"][part.name]
            estimated = part.kernel.carrying(part.own(self._point), in_slots).reshape(carrying.shape)
            carrying = jnp.where(in_slots["cohorts"].reshape(carrying.shape), estimated, carrying)
        return carrying

    def other_logliks(self) -> Array | float:
        """Those of the joint shedding models, and of the seeded tags."""
        point, data = self._point, self._data
        total = sum(part.kernel(part.own(point), data["joint"][part.name]) for part in self._kernel.joint)
        if "seeding" not in data:
            return total
        seeded, returned = (
            jnp.asarray(data["seeding"][name], point.dtype) for name in ("seeded", "returned")
        )
        chance = self._terms["reporting"](point, data["seeding"])
        return total + (xlogy(returned, chance) + xlogy(seeded - returned, 1 - chance)).sum()


class _Parts:
    """The steps from a point to the log-likelihood, for one set of data."""

    def __init__(self, kernel: ReturnsKernel, data: Data, dtype: jnp.dtype) -> None:
        self._kernel, self._data, self._dtype = kernel, data, dtype
        cohorts, cohort = len(data["released"]), data.get("cohort")
        links = None if cohort is None else Links(*data["links"])
        self.schedule = Schedule(self._floats("releases"), data.get("matrix"), links, cohort, cohorts)
        self.cells = Cells(cohorts, cohort, data.get("fishery_area"))
        slots, self._areas, steps = data["releases"].shape
        counts, fisheries = self._floats("returns"), len(data["known_effort"])
        if "cells" in data:
            place = data["place"][data["cells"] // fisheries]
            listed = stored((place // steps, data["cells"] % fisheries, place % steps))
            self.cells = self.cells._replace(listed=listed)
        elif "spell" in data:
            counts = counts.at[data["spell"]].get(mode="fill", fill_value=0).swapaxes(1, 2)
        else:
            counts = counts.reshape(slots, steps, fisheries).swapaxes(1, 2)
        counts = laid_out(counts) if self._areas > TINY else stored(counts)
        self._mixing = data["mixing"][None, None] if "mixing" in data else None
        early = False if self._mixing is None else self.cells.pick(self._mixing)
        self._early, self._counts = jnp.where(early, counts, 0.0), jnp.where(early, 0.0, counts)

    def value(self, keyword: str, point: Array) -> Array:
        """A keyword's value in each cell of its grid."""
        return Values(self._kernel, point, self._data)(keyword)

    def present(self, point: Array) -> Array:
        """The mean share of each cohort that is in each area in each period."""
        kernel = self._kernel
        method = None if kernel.closed else quick_exponential if kernel.quick else exponential
        survival, mean = SOLVERS[kernel.solver](*self._losses(point), method)
        present, numbers = self.schedule.follow(survival, mean)
        if kernel.solver != "hampton1991":
            return present
        home = self.cells.every.of_cohorts(self._data["release_area"]) == jnp.arange(3)[:, None]
        return moved(numbers, feeding_from_home(self.schedule.of_steps(mean), home))

    def rates(self, point: Array) -> tuple[Array, Array | None]:
        """The diagonal and the routes of each matrix X, and the `return_rates`."""
        totals, movement = self._losses(point)
        start, end = self._data["entries"][:, self._areas :]
        routes = jnp.broadcast_to(movement[start, end], (len(start), totals.shape[-1]))
        return jnp.concatenate([-totals, routes]), self.return_rates(point)

    def return_rates(self, point: Array) -> Array | None:
        if self.cells.listed is None or FAMILIES[self._kernel.family].by_cell:
            return None
        return return_rates(self.observation(point), self.cells, self._areas)

    def observation(self, point: Array) -> Observation:
        carrying = Values(self._kernel, point, self._data).carrying()
        survival = self.cells.every.of_cohorts(self.value("tagging_survival", point).ravel())
        return Observation(
            visible=survival * carrying[:, None],
            reporting=self.value("reporting", point) * self._floats("known_reporting"),
            fishing=self.schedule.of_steps(self._fishing(point)),
        )

    def read(self, present: Array, rates: Array | None) -> Exposure:
        return exposure(present, rates, self.cells, self._mixing is not None)

    def left(self, exposed: Exposure, observation: Observation) -> Array | None:
        if self._mixing is None:
            return None
        shares = returnable(exposed, observation, self.cells)
        return left_after_mixing(shares, self.cells, self._floats("released"), self._early)

    def loglik(self, point: Array, exposed: Exposure) -> Array:
        observation, at_risk = self.observation(point), self._floats("released")
        if self._mixing is not None:
            at_risk = at_risk - self.cells.by_cohort(self._early)
        found = chances(exposed, observation, self.cells, self.left(exposed, observation))
        dispersion = self.value("dispersion", point)
        logliks = FAMILIES[self._kernel.family].loglik(self._counts, found, at_risk, dispersion, self.cells)
        return self._floats("weight") @ logliks + Values(self._kernel, point, self._data).other_logliks()

    def _fishing(self, point: Array) -> Array:
        effort = self._floats("known_effort")
        if "unknown_effort" in self._data:
            effort = effort + self.value("effort", point) * self._floats("unknown_effort")
        return self.value("catchability", point) * effort

    def _losses(self, point: Array) -> tuple[Array, Array]:
        """Each area's total rate of loss, and the rates of movement, both per period."""
        length = self._floats("period_length")
        routes = self._data["routes"][..., None]
        movement = stored(jnp.where(routes, self.value("movement", point) * length, 0.0))
        caught = self.cells.by_area(self._fishing(point), self._areas)
        return self.value("mortality", point) * length + movement.sum(1) + caught, movement

    def _floats(self, name: str) -> Array:
        return jnp.asarray(self._data[name], self._dtype)
