"""Random effects, as a function from a problem to the problem that integrates them out."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxtag.core import laplace
from jaxtag.errors import DataError
from jaxtag.optimize.compiling import run
from jaxtag.problem.likelihood import Data, Kernel, concatenated
from jaxtag.problem.parameters import Label, Parameters, RandomEffects
from jaxtag.problem.problem import Capabilities, Marginal, Problem
from jaxtag.util import limits

# The likelihood is even in a standard deviation. This gives it a slope at 0, which tells a search whether
# to stay on that bound.
_NUDGE = 1e-8
_STEP = 1e-5
_FLAT = 3.0  # times the variance that an effect has with no data


@dataclass(frozen=True)
class Laplace:
    """The marginal likelihood. Its derivatives are exact up to `order`.

    `data["effects"]` has the `source` of each entry of the full vector in (point, effects, 0), the `nudge`
    and `scale` of each parameter, and for each effect, its
    `previous` one in (effects, 0) and its `variance`.
    """

    kernel: Kernel
    shape: laplace.Shape
    order: int = 2

    @property
    def general(self) -> "Laplace":
        return replace(self, order=3)

    def __call__(self, point: Array, data: Data) -> Array:
        return self._about(self.mode(*jax.lax.stop_gradient((point, data))), data, point)

    def second_order(self, point: Array, data: Data) -> tuple[Array, Array, Array]:
        """The Hessian is by differences of exact gradients, good to nine digits.

        Fourth derivatives of the kernel would run no faster, and take four times as long to compile.
        """
        step = _STEP * jnp.maximum(jnp.abs(point), data["effects"]["scale"])
        step = jnp.where(point > 2 * step, -step, step)  # never across 0 or 1
        points = jnp.concatenate([point[None], point + jnp.diag(step), point + 2 * jnp.diag(step)])
        about = functools.partial(self._about, self.mode(point, data), data)
        values, gradients = jax.lax.map(jax.value_and_grad(about), points)
        near, far = jnp.split(gradients[1:] - gradients[0], 2)
        hessian = (4 * near - far) / (2 * step[:, None])
        return values[0], gradients[0], (hessian + hessian.T) / 2

    def _about(self, found: laplace.Mode, data: Data, point: Array) -> Array:
        value = laplace.marginal(functools.partial(self._joint, point, data), self.shape, found, self.order)
        return value - jnp.log(jnp.asarray(data["effects"]["variance"], point.dtype)).sum() / 2

    def mode(self, point: Array, data: Data) -> laplace.Mode:
        start = jnp.zeros(len(data["effects"]["variance"]), point.dtype)
        return laplace.mode(functools.partial(self._joint, point, data), self.shape, start)

    def _joint(self, point: Array, data: Data, effects: Array) -> Array:
        layout, padded = data["effects"], jnp.append(effects, jnp.zeros(1, point.dtype))
        full = jnp.concatenate([point + jnp.asarray(layout["nudge"], point.dtype), padded])[layout["source"]]
        steps = effects - padded[layout["previous"]]
        return self.kernel(full, data) - (steps**2 / jnp.asarray(layout["variance"], point.dtype)).sum() / 2


def integrated(problem: Problem, separable: Callable[[Label, RandomEffects], bool]) -> Problem:
    """The problem with its random effects integrated out, if it has any.

    A term is `separable` if no observation depends on two of its groups. The largest such term, with any
    others of the same groups, makes the blocks. It costs one pass over the data, however many they are.
    """
    table = problem.parameters
    if not table.random:
        return problem
    blocks, border = _partition(table, separable)
    shape = laplace.Shape(
        len(blocks[0].levels) if blocks else 0, len(blocks), sum(len(each.levels) for each in border)
    )
    size = problem.size * (shape.width + shape.border)
    advice = "Use fewer levels or longer periods, or fewer data."
    limits.within(shape.border, limits.MAX_CROSSED_EFFECTS, "crossed random effects", "This model", advice)
    if shape.border:
        limits.within(size, limits.MAX_EFFECT_CELLS, "cells × crossed random effects", "This model", advice)

    in_blocks = np.array([each.entries for each in blocks], int).T.ravel()
    entries = np.concatenate([in_blocks, *(each.entries for each in border)])
    free, count = np.flatnonzero(~table.latent), len(entries)
    source = np.full(len(table.labels), len(free) + count)
    source[np.r_[free, entries]] = np.arange(len(free) + count)
    previous, variance, nudge = np.full(count, count), np.ones(count), np.zeros(len(free))
    for each in table.random:
        own = source[each.entries] - len(free)
        previous[own], variance[own] = np.where(each.previous < 0, count, own[each.previous]), each.variance
        nudge[source[each.sd]] = _NUDGE
    layout = {"source": source, "previous": previous, "variance": variance, "nudge": nudge}
    typical = np.where(np.isinf(table.lower) | (table.start == 0), 1.0, 0.1 * np.abs(table.start))
    layout["scale"] = typical[free]
    kernel = Laplace(getattr(problem.kernel, "general", problem.kernel), shape)
    return replace(
        problem,
        parameters=table.without_effects(),
        size=4 * size,
        data={**problem.data, "effects": layout},
        capabilities=_capabilities(problem.capabilities),
        marginal=Marginal(kernel, problem),
    )


def mode_of(problem: Problem, point: np.ndarray) -> laplace.Mode:
    assert problem.marginal is not None
    return run(Laplace.mode, (problem.marginal.kernel,), point, problem.data)


def variances(inverse: laplace.Inverse) -> np.ndarray:
    """Of the effects, given the data and the parameters."""
    in_blocks = np.diagonal(inverse.blocks, 0, 1, 2).ravel() + np.vecdot(
        inverse.shares @ inverse.corner, inverse.shares
    )
    return np.r_[in_blocks, np.diagonal(inverse.corner)]


def variance_left(problem: Problem, inverse: laplace.Inverse) -> np.ndarray:
    """The share of its variance that each effect, or each step of a walk, still has given the data."""
    diagonal, previous = variances(inverse), problem.data["effects"]["previous"]
    of_steps, walking = diagonal.copy(), np.flatnonzero(previous < len(previous))
    corner = np.array([walking, previous[walking]]) - len(inverse.shares)
    of_steps[walking] += diagonal[previous[walking]] - 2 * inverse.corner[*corner]
    return of_steps / problem.data["effects"]["variance"]


def breaks_down(problem: Problem, point: np.ndarray) -> bool:
    """Whether an effect's mode is nearly flat. The approximation then has a spike, which draws a search."""
    return problem.marginal is not None and bool(
        (variance_left(problem, mode_of(problem, point).inverse) > _FLAT).any()
    )


def with_effects(problem: Problem, point: np.ndarray, effects: ArrayLike) -> np.ndarray:
    """The full vector, of the parameters and these effects."""
    return np.r_[point, effects, 0.0][problem.data["effects"]["source"]]


def with_modes(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The full vector, with any random effects at their modes."""
    return (
        point if problem.marginal is None else with_effects(problem, point, mode_of(problem, point).effects)
    )


def with_drawn_effects(problem: Problem, point: np.ndarray, stream: np.random.Generator) -> np.ndarray:
    """The full vector, with any random effects drawn afresh."""
    if problem.marginal is None:
        return point
    layout = problem.data["effects"]
    effects = np.append(stream.normal(0, np.sqrt(layout["variance"])), 0.0)
    for at in np.flatnonzero(layout["previous"] < len(effects) - 1).tolist():
        effects[at] += effects[layout["previous"][at]]
    return with_effects(problem, point, effects[:-1])


def _partition(
    table: Parameters, separable: Callable[[Label, RandomEffects], bool]
) -> tuple[list[RandomEffects], list[RandomEffects]]:
    def groups(each: RandomEffects) -> tuple | None:
        label = table.labels[each.sd]
        return (
            (label.component, each.columns, each.levels)
            if not each.origins and separable(label, each)
            else None
        )

    largest = max(filter(None, map(groups, table.random)), key=lambda key: len(key[2]), default=())
    blocks = [each for each in table.random if groups(each) == largest]
    return blocks, [each for each in table.random if groups(each) != largest]


def _capabilities(own: Capabilities) -> Capabilities:
    """Those that take a point are given the conditional problem, and the full vector."""
    assert own.counting is not None and own.checks is not None

    def at_modes(function: Callable) -> Callable:
        return functools.partial(_at_modes, function)

    return own._replace(
        simulation=own.simulation._replace(sampler=_Redrawing.of),
        counting=own.counting._replace(observations=at_modes(own.counting.observations)),
        checks=own.checks._replace(after=at_modes(own.checks.after)),
        modes=own.modes._replace(rugged=own.modes.rugged and at_modes(own.modes.rugged)),
    )


def _at_modes(function: Callable, problem: Problem, point: np.ndarray) -> Any:
    return function(problem.conditional, np.nan_to_num(with_modes(problem, point)))


@dataclass(frozen=True, eq=False)
class _Redrawing:
    """Draws new effects for each data set."""

    problem: Problem
    point: np.ndarray

    @classmethod
    def of(cls, problem: Problem, point: np.ndarray, method: str, cluster: str | None) -> Self:
        if method != "parametric":
            raise DataError(
                "Resampled data would keep the random effects that they have, and the intervals would be too "
                "narrow. Use the parametric bootstrap, which draws new effects."
            )
        return cls(problem, point)

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        given = self.problem.conditional
        points = (with_drawn_effects(self.problem, self.point, stream) for _ in range(n))
        drawn = [
            given.capabilities.simulation.sampler(given, point, "parametric", None)(stream, 1)
            for point in points
        ]
        return concatenated(drawn)
