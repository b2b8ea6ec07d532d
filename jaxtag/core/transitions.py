"""How a fish moves from two tags to one and to none, over a span in which its death rates are constant."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.curves import CURVES, Params, arguments, check_curve, cumulative_hazard, hazard, kinks
from jaxtag.core.lanes import stored
from jaxtag.core.safe import decay_between, decay_mean_slope
from jaxtag.core.scaled import Scaled, add

# The tanh-sinh rule on 0..1. Its nodes crowd at the ends, where a Weibull hazard is singular (hence the
# longer reach towards 0) and where a large rate puts all of the integral.
_STEP = 1 / 10
_GRID = np.arange(-45, 32) * _STEP
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_GRID)))
_WEIGHTS = _STEP * np.pi / 4 * np.cosh(_GRID) / np.cosh(np.pi / 2 * np.sinh(_GRID)) ** 2
QUADRATURE_NODES = len(_NODES)


class Tags(NamedTuple):
    """The two tags of a fish. `b` is None for like tags, and `dependence` is None for independent ones.

    With `same_hazard`, `a` and `b` differ only in their initial retention.
    """

    curve: str
    a: Params
    b: Params | None = None
    dependence: ArrayLike | None = None
    same_hazard: bool = False

    @property
    def other(self) -> Params:
        return self.a if self.b is None else self.b

    @property
    def alone(self) -> ArrayLike:
        """What multiplies the hazard of a tag whose companion is gone."""
        return 1.0 if self.dependence is None else self.dependence

    @property
    def proportional(self) -> bool:
        """Whether the two hazards keep one ratio, whatever the values of the parameters."""
        return self.b is None or self.same_hazard or CURVES[self.curve].memoryless

    def swapped(self) -> "Tags":
        return self if self.b is None else self._replace(a=self.b, b=self.a)

    def exposures(self, start: Array | None, stop: Array) -> tuple[Array, Array]:
        """The hazards of A and B, summed from `start` (None: release) to `stop`."""

        def exposure(params: Params) -> Array:
            total = cumulative_hazard(self.curve, stop, params)
            return total if start is None else total - cumulative_hazard(self.curve, start, params)

        of_a = exposure(self.a)
        return of_a, of_a if self.b is None or self.same_hazard else exposure(self.b)


def quadrature(tags: Tags, start: Array | None, stop: Array) -> tuple[Array, Array]:
    """Times and weights for an integral over start..stop, along a new first axis.

    `stop` has the shape and dtype of the result. The span is split wherever a hazard has a corner.
    """
    start = jnp.zeros_like(stop) if start is None else start
    corners = kinks(tags.curve, stop, tags.a)
    if tags.b is not None and (CURVES[tags.curve].kink or "age" in tags.b):  # or else they are the same
        corners += kinks(tags.curve, stop, tags.b)
    corners = [jnp.where(corner < start, start, corner) for corner in corners]
    edges = jnp.stack([start, *(jnp.sort(jnp.stack(corners), axis=0) if corners else []), stop])
    usable = np.sqrt(jnp.finfo(stop.dtype).tiny) < _NODES
    nodes, weights = (
        jnp.asarray(rule[usable], stop.dtype).reshape(-1, *[1] * edges.ndim) for rule in (_NODES, _WEIGHTS)
    )
    widths = edges[1:] - edges[:-1]
    shape = (len(nodes) * len(widths), *stop.shape)
    return (edges[:-1] + nodes * widths).reshape(shape), (weights * widths).reshape(shape)


def broadcast_years(tags: Tags, years: ArrayLike, *others: Array) -> Array:
    """`years` with the shape and the dtype that it and all the parameters have together."""
    values: list[Any] = [years, tags.dependence, *others]
    for params in (tags.a, tags.other):
        check_curve(tags.curve, params)
        values += [arguments(tags.curve, params), params["initial_retention"], params.get("age")]
    values = jax.tree.leaves(values)
    shape = functools.reduce(jnp.broadcast_shapes, map(jnp.shape, values))
    return jnp.broadcast_to(jnp.asarray(years, jnp.result_type(*values, float)), shape)


def at_release(tags: Tags, like: Array) -> dict[str, Scaled]:
    """The four states after the immediate losses, which are independent."""
    zero = jnp.zeros_like(like)
    a, b = zero + tags.a["initial_retention"], zero + tags.other["initial_retention"]
    chances = {"both": a * b, "a_only": a * (1 - b), "b_only": (1 - a) * b, "none": (1 - a) * (1 - b)}
    return {state: Scaled(zero, chance) for state, chance in chances.items()}


def advance(
    tags: Tags,
    before: Mapping[str, Scaled],
    start: Array | None,
    stop: Array,
    deaths: Mapping[str, Array] | None = None,
) -> dict[str, Scaled]:
    """The chances of being alive with "both", "a_only" and "b_only" at `stop`, from those at `start`.

    `deaths` is each state's total mortality, per year.
    """
    span = stop if start is None else stop - start

    def dying(state: str, time: Array) -> ArrayLike:
        return 0.0 if deaths is None else deaths[state] * time

    of_a, of_b = tags.exposures(start, stop)
    with_both = of_a + of_b + dying("both", span)
    closed_form = CURVES[tags.curve].memoryless or (tags.proportional and deaths is None)
    if not closed_form:
        times, weights = quadrature(tags, start, stop)
        a_until, b_until = stored(tags.exposures(start, times))
        both_until = a_until + b_until + dying("both", span - (stop - times))
        a_shed = stored(weights * hazard(tags.curve, times, tags.a))
        b_shed = a_shed if tags.b is None else stored(weights * hazard(tags.curve, times, tags.b))

    def only(state: str) -> Scaled:
        kept, lost = (of_a, of_b) if state == "a_only" else (of_b, of_a)
        leaving = kept * tags.alone + dying(state, span)
        if closed_form:
            arrived = Scaled(*decay_between(with_both, leaving)).times(lost)
        else:
            kept_until, shed = (a_until, b_shed) if state == "a_only" else (b_until, a_shed)
            log = (kept_until - kept) * tags.alone - both_until - dying(state, stop - times)
            peak = jax.lax.stop_gradient(log.max(axis=0))
            arrived = Scaled(peak, jnp.sum(shed * jnp.exp(log - peak), axis=0))
        return add(before[state].times(log=-leaving), before["both"].times(arrived.factor, arrived.log))

    a_only = only("a_only")
    return {
        "both": before["both"].times(log=-with_both),
        "a_only": a_only,
        "b_only": a_only if tags.b is None and deaths is None else only("b_only"),
    }


def lost_both(tags: Tags, years: Array) -> Array:
    """The chance of carrying no tag, without deaths. It is a sum of positive terms, so accurate when tiny."""
    released = {state: chance.factor for state, chance in at_release(tags, years).items()}

    def a_last(tags: Tags, state: str) -> Array:
        last, first = tags.exposures(None, years)
        last_alone = last * tags.alone
        if tags.proportional:
            in_turn = first * last_alone * decay_mean_slope(first + last, last_alone)
        else:
            times, weights = quadrature(tags, None, years)
            last_until, first_until = tags.exposures(None, times)
            shed = weights * hazard(tags.curve, times, tags.other) * jnp.exp(-last_until - first_until)
            in_turn = jnp.sum(shed * -jnp.expm1((last_until - last) * tags.alone), axis=0)
        return released[state] * -jnp.expm1(-last_alone) + released["both"] * in_turn

    by_a = a_last(tags, "a_only")
    return released["none"] + by_a + (by_a if tags.b is None else a_last(tags.swapped(), "b_only"))
