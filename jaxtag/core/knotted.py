"""Hazards that are a sum of fixed shapes, each times a rate of its own, and so are never negative.

`knots` are rising times above 0, and there is one rate more than there are knots. The shapes sum to 1, so
equal rates give the constant curve. After the last knot the hazard is the last rate.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.safe import floor_at_zero


def piecewise(years: Array, rates: Sequence[Array], knots: Sequence[Array]) -> Array:
    """H = the sum of each rate times the years spent in its piece."""
    edges: list[ArrayLike] = [0.0, *knots, jnp.inf]
    return _weighted(rates, [_within(years, *ends) for ends in itertools.pairwise(edges)])


def piecewise_names(knots: Sequence[float]) -> list[str]:
    """The years that each piece covers."""
    return [*(f"{start:g}-{end:g}" for start, end in itertools.pairwise([0, *knots])), f"{knots[-1]:g}+"]


def spline(years: Array, rates: Sequence[Array], knots: Sequence[Array]) -> Array:
    """H = the integral of a quadratic B-spline that levels off at the last knot.

    Each shape is the difference of two smooth steps from 0 to 1, and each step rises over two spans.
    """
    edges: list[Any] = [0.0, 0.0, *knots]

    def step(number: int, until: Array) -> Array:
        if number == 0:
            return until
        start, peak, end = edges[number - 1 : number + 2]
        rising, falling = _within(until, start, peak), _within(until, peak, end)
        area = falling * (peak - start) + falling**2 - falling**3 / (3 * (end - peak))
        if number > 1:
            area += rising**3 / (3 * (peak - start))
        return area / (end - start) + _within(until, end, jnp.inf)

    # Past its end a shape's integral must not change at all, or a rate of 0 would not be quite that.
    ends = [_within(years, 0.0, knot) for knot in knots]
    shapes = [step(number, until) - step(number + 1, until) for number, until in enumerate(ends)]
    return _weighted(rates, [*shapes, step(len(knots), years)])


def spline_names(knots: Sequence[float]) -> list[str]:
    """The time near which each rate has most effect."""
    middles = (f"{(start + end) / 2:g}" for start, end in itertools.pairwise([0, *knots[:-1]]))
    return ["0", *middles, f"{knots[-1]:g}+"]


def _within(years: Array, start: ArrayLike, end: ArrayLike) -> Array:
    """The part of 0..years that lies in start..end. At a knot, its slope is that just after."""
    return jnp.where(years < start, 0.0, jnp.where(years < end, years, end) - start)


def _weighted(rates: Sequence[Array], shapes: Sequence[Array]) -> Array:
    first, *others = (floor_at_zero(rate) * shape for rate, shape in zip(rates, shapes, strict=True))
    return sum(others, first)
