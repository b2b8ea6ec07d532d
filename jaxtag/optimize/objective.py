"""What the solver climbs: a batch of log-likelihoods, with any prior, and their derivatives."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.core.derivatives import second_order
from jaxtag.core.lanes import stored
from jaxtag.optimize.compiling import compiled, float64
from jaxtag.optimize.threads import reuse_memory, threads
from jaxtag.optimize.vmap_last import vmap_last
from jaxtag.problem.likelihood import (
    LANES,
    SHORT,
    TILE,
    Data,
    Interpolation,
    Kernel,
    Likelihood,
    merged,
    without,
)
from jaxtag.problem.priors import in_basis
from jaxtag.problem.problem import Problem

_SMALL = 30_000  # numbers in a Hessian's pass, below which a fit ends before optimising its code would pay


class Evaluation(NamedTuple):
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray  # empty at order 1


class Objective:
    """`objective(order, points, members)` evaluates some members of a batch, each at its own point."""

    batched = False  # whether the members are replicates, evaluated many in a pass
    patience: int | None = None  # for a search on a flat ridge: see `ridges`. With None it goes on.

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def __call__(self, order: int, points: np.ndarray, members: np.ndarray) -> Evaluation:
        count, size = points.shape
        with float64():
            packed = self._packed(order, points, members)
        value, gradient = packed[:, 0], packed[:, 1 : size + 1]
        hessian = packed[:, size + 1 :].reshape(count, size, size if order == 2 else 0)
        if self.likelihood.prior.any():
            density, slope, prior_hessian = in_basis(self.likelihood.prior, self.likelihood.basis, points)
            with np.errstate(invalid="ignore"):
                value, gradient = value + density, gradient + slope
                hessian = hessian + prior_hessian if order == 2 else hessian
        return Evaluation(value, gradient, hessian)

    def _packed(self, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class OneByOne(Objective):
    """Members with data of one shape, all evaluated by the program of a single fit.

    Short batches are done sooner so than by compiling another. One data set serves any number of members.
    Where the kernel cuts one data set into parts, the cores share those.
    """

    def __init__(self, likelihood: Likelihood, data: Sequence[Data]) -> None:
        super().__init__(likelihood)
        cut = getattr(likelihood.kernel, "parts", None)
        exact, *rough = (cut(data[0]) if cut and len(data) == 1 else None) or [[]]
        self._in_parts = bool(exact)
        with float64(), jax.ensure_compile_time_eval():
            self._data, self._rough = jax.device_put(([dict(each) for each in exact or data], rough))
        self._programs: dict[int, Callable] = {}

    @classmethod
    def of(cls, problem: Problem) -> "OneByOne":
        return cls(problem.likelihood, [problem.data])

    def rough(self) -> "OneByOne | None":
        """A far cheaper objective that is nearly equal, and runs the same programs."""
        if not self._rough:
            return None
        other = copy.copy(self)
        vars(other).update(_data=self._rough[0], _rough=[])
        return other

    def _packed(self, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        if order not in self._programs:
            static = (self.likelihood.kernel, order, self.likelihood.columns)
            work = "small" if self.likelihood.size * points.shape[1] < _SMALL else "large"
            work = "batch" if self._in_parts else work
            self._programs[order] = compiled(_derivatives, static, points[0], self._data[0], work=work)

        def one(point: np.ndarray, data: Data) -> np.ndarray:
            return np.asarray(self._programs[order](point, data))

        if self._in_parts:
            reuse_memory()
            pool, task = threads("parts"), float64()(one)
            with np.errstate(invalid="ignore"):
                return np.array([sum(pool.map(task, itertools.repeat(at), self._data)) for at in points])
        return np.array([*map(one, points, (self._data[at if len(self._data) > 1 else 0] for at in members))])


class Block(Objective):
    """Members that differ in the `varying` entries of their data, evaluated many in a pass.

    `varying` has a leading axis of members. It is padded to `capacity`, so one program serves every block.
    """

    batched = True

    def __init__(self, likelihood: Likelihood, data: Data, varying: Data, capacity: int) -> None:
        super().__init__(likelihood)
        self._capacity, self._members = capacity, len(jax.tree.leaves(varying)[0])
        shared = without(data, varying)
        with float64(), jax.ensure_compile_time_eval():
            self._data = jax.device_put((shared, jax.tree.map(self._padded, dict(varying))))

    @property
    def counts(self) -> np.ndarray:
        """A row for each member, of all its varying entries."""
        entries = [np.asarray(rows)[: self._members] for rows in self._data[1].values()]
        return np.concatenate([rows.reshape(self._members, -1) for rows in entries], 1)

    def recounted(self, counts: np.ndarray) -> "Block":
        """Other members, with these `counts`."""
        shared, varying = self._data
        ends = np.cumsum([math.prod(rows.shape[1:]) for rows in varying.values()])
        parts = zip(varying.items(), np.split(counts, ends[:-1], 1), strict=True)
        others = {name: part.reshape(-1, *rows.shape[1:]) for (name, rows), part in parts}
        return Block(self.likelihood, shared, others, self._capacity)

    def interpolated(self, interpolation: Interpolation) -> "Block":
        """The same members, on the rows of an interpolation."""
        shared, varying = self._data
        tiled = self._members + -self._members % TILE[0]
        counts = {
            name: interpolation.counts(np.asarray(rows)[:tiled])[: self._members]
            for name, rows in varying.items()
        }
        likelihood = self.likelihood._replace(size=interpolation.shares.shape[1])
        return Block(likelihood, {**shared, **interpolation.data}, counts, self._capacity)

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        spare = -len(rows) % self._capacity
        return np.concatenate([rows, np.broadcast_to(rows[0], (spare, *rows.shape[1:]))]) if spare else rows

    def _packed(self, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        kernel = self.likelihood.kernel
        fast_path = getattr(kernel, "fast_path", None)
        packed = self._by(fast_path or kernel, order, points, members)
        if fast_path and (failed := np.isnan(packed).any(-1)).any():
            packed = packed.copy()
            packed[failed] = self._by(kernel, order, points[failed], members[failed])
        return packed

    def _by(self, kernel: Kernel, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        width = min(self.likelihood.width(order), self._capacity)
        static = (kernel, order, self.likelihood.columns, width, self.likelihood.size <= SHORT)
        parts = []
        for first in range(0, len(points), self._capacity):
            some, which = points[first : first + self._capacity], members[first : first + self._capacity]
            passes = np.int32(-(-len(some) // width))
            arguments = (self._padded(some), self._padded(which.astype(np.int32)), passes, *self._data)
            program = compiled(_in_passes, static, *arguments, work="batch")
            parts.append(np.asarray(program(*arguments))[: len(some)])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def evaluate(problem: Problem, point: np.ndarray) -> Evaluation:
    """One problem's value, gradient and Hessian at one point, with any prior."""
    return Evaluation(*(part[0] for part in OneByOne.of(problem)(2, point[None], np.zeros(1, int))))


def _derivatives(kernel: Kernel, order: int, columns: int, point: Array, data: Data) -> Array:
    def loglik(at: Array) -> Array:
        return kernel(at, data)

    parts: tuple[Array, ...]
    if order == 1:
        parts = jax.value_and_grad(loglik)(point)
    else:
        own = getattr(kernel, "second_order", None)
        parts = (own and own(point, data)) or second_order(loglik, point, columns)
    return jnp.concatenate([part.ravel() for part in parts])


def _in_passes(
    kernel: Kernel,
    order: int,
    columns: int,
    width: int,
    short: bool,
    points: Array,
    members: Array,
    passes: Array,
    shared: Data,
    varying: Data,
) -> Array:
    def one(point: Array, own: Data) -> Array:
        return _derivatives(kernel, order, columns, point, merged(shared, own))

    def one_pass(index: Array, results: Array) -> Array:
        at, which = (jax.lax.dynamic_slice_in_dim(rows, index * width, width) for rows in (points, members))
        some = (at, jax.tree.map(lambda rows: rows.at[which].get(mode="promise_in_bounds"), varying))
        if width == 1:
            done = one(*jax.tree.map(lambda rows: rows[0], some))[None]
        elif short and width >= LANES:
            done = vmap_last(
                one, *jax.tree.map(lambda rows: stored(jnp.moveaxis(stored(rows), 0, -1)), some)
            ).T
        else:
            done = jax.vmap(one)(*some)
        return jax.lax.dynamic_update_slice_in_dim(results, done, index * width, 0)

    count, size = points.shape
    return jax.lax.fori_loop(0, passes, one_pass, jnp.zeros((count, 1 + size + (order - 1) * size**2)))
