"""The pure JAX side of a returns model: from parameters and data to chances and a likelihood."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxtag.core.exponential import exponential, quick_exponential
from jaxtag.core.families import FAMILIES
from jaxtag.core.returns import Cohorts, Rates, chances, cohort_logliks
from jaxtag.inference.objectives import Data
from jaxtag.models.rules import Term
from jaxtag.models.shedding.kernel import SheddingKernel


class JointKernel(NamedTuple):
    """A shedding model's place in the vector. Its data are under "NAME." and, at the cohorts, "NAME@"."""

    name: str
    kernel: SheddingKernel
    first: int
    size: int

    def own(self, point: Any) -> Any:
        return point[self.first : self.first + self.size]

    def data(self, data: Data, mark: str = ".") -> dict[str, Any]:
        prefix = self.name + mark
        return {key.removeprefix(prefix): value for key, value in data.items() if key.startswith(prefix)}


@dataclass(frozen=True)
class ReturnsKernel:
    """Data are the fields of `Cohorts`, `effort`, `routes`, each cohort's `weight`, and each term's array."""

    solver: str
    family: str
    terms: tuple[Term, ...]
    joint: tuple[JointKernel, ...]
    quick: bool = True
    closed: bool = False

    @property
    def hopeful(self) -> "ReturnsKernel | None":
        """A closed form with nothing in reserve for where it fails: see `Likelihood`."""
        return None if self.solver == "expm" or self.closed else replace(self, closed=True)

    @property
    def linear_in(self) -> tuple[str, ...]:
        return () if FAMILIES[self.family].dispersed else ("returns",)

    def __call__(self, point: Array, data: Data) -> Array:
        dispersion = self.values(point, data).get("dispersion", 0.0)
        logliks = cohort_logliks(self.chances(point, data), cohorts_of(data), self.family, dispersion)
        total = jnp.asarray(data["weight"], point.dtype) @ logliks
        return total + sum(part.kernel(part.own(point), part.data(data)) for part in self.joint)

    def values(self, point: Array, data: Data) -> dict[str, Array]:
        """Each keyword's value in each cell of its grid."""
        return {term.keyword: term(point, data) for term in self.terms}

    def rates(self, point: Array, data: Data) -> Rates:
        values = self.values(point, data)
        return Rates(
            mortality=values["mortality"] * jnp.ones((len(data["routes"]), 1), point.dtype),
            fishing=values["catchability"] * jnp.asarray(data["effort"], point.dtype),
            movement=jnp.where(data["routes"][..., None], values.get("movement", 0.0), 0.0).astype(
                point.dtype
            ),
            reporting=values["reporting"] * jnp.asarray(data["known_reporting"], point.dtype),
            tagging_survival=values["tagging_survival"].ravel(),
        )

    def carrying(self, point: Array, data: Data) -> Array:
        carrying = jnp.asarray(data["carrying"], point.dtype)
        for part in self.joint:
            at_cohorts = part.data(data, "@")
            estimated = part.kernel.carrying(part.own(point), at_cohorts).T
            carrying = jnp.where(at_cohorts["cohorts"][:, None], estimated, carrying)
        return carrying

    def chances(self, point: Array, data: Data) -> Array:
        """The chance of a return in each (cohort, fishery, period)."""
        cohorts = cohorts_of(data)._replace(carrying=self.carrying(point, data))
        method = None if self.closed else quick_exponential if self.quick else exponential
        return chances(self.rates(point, data), cohorts, self.solver, method)


def cohorts_of(data: Data) -> Cohorts:
    return Cohorts(**{field: data[field] for field in Cohorts._fields if field in data})
