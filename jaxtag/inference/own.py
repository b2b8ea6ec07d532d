"""Turns a user's own likelihood, with parameters in a pytree, into a kernel of one named vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtag.errors import DataError, suggest
from jaxtag.inference.compiling import run
from jaxtag.inference.objectives import Data
from jaxtag.inference.parameters import Parameters


@dataclass(frozen=True)
class OwnKernel:
    loglik: Callable[[Any, Any], Array]
    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    def params(self, point: Array) -> Any:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        pieces = zip([0, *ends], ends, self.shapes, strict=False)
        return jax.tree.unflatten(self.structure, [point[a:b].reshape(shape) for a, b, shape in pieces])

    def __call__(self, point: Array, data: Data) -> Array:
        return self.loglik(self.params(point), data["data"])


@dataclass(frozen=True, eq=False)
class OwnSampler:
    kernel: OwnKernel
    simulate: Callable[[Array, Any, Any], Any]
    point: np.ndarray
    data: Data

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        seeds = stream.integers(2**63, size=n)
        return {"data": run(_simulate, (self.kernel, self.simulate), seeds, self.point, self.data["data"])}


def _simulate(kernel: OwnKernel, simulate: Callable, seeds: Array, point: Array, data: Any) -> Any:
    return jax.vmap(lambda seed: simulate(jax.random.key(seed), kernel.params(point), data))(seeds)


def own_parts(loglik: Callable, start: Any, data: Any, lower: Any, upper: Any) -> tuple:
    """The kernel, the parameters, the data and their size."""
    if not isinstance(start, Mapping):
        raise DataError("start must be a dict of starting values, by parameter name.")
    start = {name: np.asarray(value, float) for name, value in start.items()}
    leaves, structure = jax.tree.flatten(start)
    keys = sorted(start)
    names = [
        f"{k}{list(at) if at else ''}".replace(" ", "") for k in keys for at in np.ndindex(start[k].shape)
    ]

    def flat(bounds: Any, default: float) -> np.ndarray:
        for name in set(bounds or {}) - set(start):
            raise DataError(f"There is a bound for {name!r}, but no start. {suggest(name, start)}")
        return np.concatenate([np.full(start[k].shape, (bounds or {}).get(k, default)).ravel() for k in keys])

    first = np.concatenate([leaf.ravel() for leaf in leaves])
    parameters = Parameters.of(names, first, flat(lower, -np.inf), flat(upper, np.inf))
    arrays = jax.tree.map(np.asarray, data)
    size = max(1, sum(leaf.size for leaf in jax.tree.leaves(arrays)))
    kernel = OwnKernel(loglik, structure, tuple(leaf.shape for leaf in leaves))
    return kernel, parameters, {"data": arrays}, size
