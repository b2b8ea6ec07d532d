"""The cells of a returns likelihood: all those of a (slot, fishery, step) array, or a list of some."""

from typing import Annotated, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.lanes import TINY, laid_out, product, stored

_FEW_ENTRIES = 64  # in the table of areas by fisheries, up to which a product is faster than a gather


class Cells(NamedTuple):
    """Values "at the cells" are (slot, fishery, step) or, if the cells are `listed`, one for each of those.

    Without `cohort`, slot i holds cohort i; with it, an idle slot has the number `cohorts`. Without
    `fishery_area`, fishery i is the only one in area i. `listed` is each cell's slot, fishery and step.
    """

    cohorts: int
    cohort: Annotated[Array, "slot step"] | None = None
    fishery_area: Annotated[Array, "fishery"] | None = None
    listed: tuple[Array, Array, Array] | None = None

    @property
    def every(self) -> "Cells":
        return self._replace(listed=None)

    def pick(self, values: Annotated[ArrayLike, "#slot #fishery #step"]) -> Array:
        """The values at the cells."""
        values = jnp.asarray(values)
        if self.listed is None:
            return values
        flat, stride = jnp.zeros_like(self.listed[0]), 1
        for length, index in zip(reversed(values.shape), reversed(self.listed), strict=False):
            flat, stride = flat + stride * index if length > 1 else flat, stride * length
        return stored(stored(values.ravel()).at[flat].get(mode="promise_in_bounds"))

    def of_areas(self, values: Annotated[Array, "slot area step"]) -> Array:
        """At the cells, the value of each one's area."""
        if self.fishery_area is None:
            return self.pick(values)
        if self.listed is not None:
            slot, fishery, step = self.listed
            return self._replace(listed=(slot, self.fishery_area[fishery], step)).pick(values)
        areas = values.shape[1]
        if areas * len(self.fishery_area) > _FEW_ENTRIES:
            return laid_out(values.at[:, self.fishery_area].get(mode="promise_in_bounds"))
        return stored(product(self._within(areas, values.dtype).T[..., None], values[:, :, None])[:, :, 0])

    def of_cohorts(self, values: Annotated[Array, "#cohort"]) -> Array:
        """At the cells, the value of each one's cohort."""
        if self.cohort is None or len(values) == 1:
            return self.pick(values[:, None, None])
        return values.at[self.pick(self.cohort[:, None])].get(mode="clip")

    def by_area(self, values: Annotated[Array, "... fishery step"], areas: int) -> Array:
        """The sum over each area's fisheries."""
        if self.fishery_area is None:
            return values
        return jnp.einsum("af,...fk->...ak", self._within(areas, values.dtype), values)

    def by_cohort(self, values: Array) -> Annotated[Array, "cohort"]:
        """The sum of values at the cells."""
        if self.listed is None and self.cohort is None:
            return values.sum((1, 2)) if values.shape[1] <= TINY else stored(stored(values).sum(1)).sum(1)
        if self.listed is None:
            cohort, values = self.cohort, values.sum(1)
        else:
            cohort = self.listed[0] if self.cohort is None else self.pick(self.cohort[:, None])
        sums = jnp.zeros(self.cohorts + 1, values.dtype)
        return sums.at[cohort].add(stored(values), mode="promise_in_bounds")[:-1]

    def _within(self, areas: int, dtype: jnp.dtype) -> Array:
        return jnp.asarray(jnp.arange(areas)[:, None] == self.fishery_area, dtype)
