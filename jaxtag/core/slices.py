"""One period, cut into slices in which the rates are constant. Each lane, the last axis, is one release.

A pulse of fishing is a slice that takes no time, and a slice before release has neither time nor fishing.
"""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtag.core.exponential import exponential, forward_exponential, quick_exponential
from jaxtag.core.lanes import product
from jaxtag.core.moves import step_matrix
from jaxtag.core.safe import decay_mean
from jaxtag.core.solvers import SOLVERS, Exponential
from jaxtag.core.uniformization import advanced

_MANY_ENTRIES = 2000  # in the matrices of all the lanes, from which it is faster to do without them
_EXPONENTIALS: dict[str, Exponential] = {
    "forward": forward_exponential,
    "reverse": quick_exponential,
    "any": exponential,
}


class Period(NamedTuple):
    """Rates are per year. `movement` in steps is a share, and only the `moving` lanes take the step."""

    years: Annotated[Array, "slice lane"]
    mortality: Annotated[Array, "#area #lane"]
    movement: Annotated[Array, "from to #lane"] | None
    moving: Annotated[Array, "lane"] | None = None


class Method(NamedTuple):
    """How fish move, and how a slice is solved if they do so all the time.

    It is faster if the first of its `derivatives` is known to be "forward" or "reverse", and not "any".
    """

    moves: str
    solver: str
    derivatives: str


def through_period(
    numbers: Annotated[Array, "area lane"],
    period: Period,
    fishing: Annotated[Array, "slice area lane"],
    method: Method,
) -> tuple[Annotated[Array, "area lane"], Annotated[Array, "slice area lane"]]:
    """The numbers at the period's end, and their means in each slice. `fishing` is each slice's whole F."""
    movement = period.movement

    def stepped(numbers: Array, end: str) -> Array:
        if movement is None or method.moves != end:
            return numbers
        after = _moved(numbers, step_matrix(movement))
        return after if period.moving is None else jnp.where(period.moving, after, numbers)

    def one_slice(numbers: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        years, caught = now
        deaths = period.mortality * years + caught
        if movement is None or method.moves != "continuous":
            return numbers * jnp.exp(-deaths), numbers * decay_mean(deaths)
        if method.derivatives != "any" and numbers.size * len(numbers) >= _MANY_ENTRIES:
            return advanced(numbers, deaths, movement, years, reverse=method.derivatives == "reverse")
        totals = deaths + movement.sum(1) * years
        survival, mean = SOLVERS[method.solver](totals, movement * years, _EXPONENTIALS[method.derivatives])
        return _moved(numbers, survival), _moved(numbers, mean)

    numbers = stepped(numbers, "start")
    if len(fishing) == 1:
        numbers, mean = one_slice(numbers, (period.years[0], fishing[0]))
        return stepped(numbers, "end"), mean[None]
    numbers, means = jax.lax.scan(one_slice, numbers, (period.years, fishing))
    return stepped(numbers, "end"), means


def _moved(numbers: Array, matrices: Array) -> Array:
    return product(numbers[None], matrices)[0]
