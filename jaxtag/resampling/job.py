"""Data sets drawn from a model, and their fits.

Draws come in groups whose size depends on the model alone. Each group has a random stream of its own, so
replicate i depends only on the seed and i, however the work is split.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np

from jaxtag.optimize.boundary import across_boundary
from jaxtag.optimize.objective import Block
from jaxtag.optimize.solve import Refits, keep, refit
from jaxtag.optimize.threads import reuse_memory
from jaxtag.optimize.warm_start import MOST_COUNTS, WarmStart, warm_start
from jaxtag.problem.likelihood import Data, Interpolation, concatenated
from jaxtag.problem.priors import in_basis
from jaxtag.problem.problem import Problem, Sampler

LARGEST_GROUP = 256
_BLOCK_NUMBERS = 2**21


def capacity(problem: Problem) -> int:
    """How many data sets are fitted together: a power of 2, and fewer for a larger model.

    Threads pass the interpreter's lock at each NumPy call, so short calls would waste much of a second core.
    """
    each = max(problem.size, len(problem.parameters.names) ** 2)
    return 2 ** int(np.clip(np.log2(_BLOCK_NUMBERS / each), 0, 12))


def one_of_batch(drawn: Data, row: int) -> Data:
    return jax.tree.map(lambda rows: rows[row], drawn)


@dataclass(frozen=True, eq=False)
class Draws:
    """An endless series of data sets for `problem`, of which each `group` share a random stream."""

    problem: Problem
    sampler: Sampler
    seed: int
    group: int

    @classmethod
    def of(cls, problem: Problem, sampler: Sampler, seed: int) -> Self:
        return cls(problem, sampler, seed, min(max(capacity(problem) // 8, 1), LARGEST_GROUP))

    def data(self, first: int, stop: int) -> Data:
        """Data sets `first` to `stop` − 1."""
        size = self.group
        streams = (np.random.default_rng([self.seed, g]) for g in range(first // size, -(-stop // size)))
        groups = [self.sampler(stream, size) for stream in streams]
        return jax.tree.map(lambda rows: rows[first % size :][: stop - first], concatenated(groups))

    def block(self, varying: Data) -> Block:
        return Block(self.problem.likelihood, self.problem.data, varying, capacity(self.problem))

    def batches(self, n: int) -> Iterator[tuple[np.ndarray, Data]]:
        """The first `n` data sets, as many at a time as are fitted together, with their numbers."""
        size = capacity(self.problem)
        for first in range(0, n, size):
            stop = min(first + size, n)
            yield np.arange(first, stop), self.data(first, stop)

    def member(self, index: int) -> Problem:
        """The model with data set `index` in place of its own."""
        return self.problem.with_data(one_of_batch(self.data(index, index + 1), 0))


@dataclass(frozen=True, eq=False)
class Job:
    """Fits a range of draws from `start`, guided by `inverse`. Values are log-likelihoods, with no prior.

    `clustered` draws may lack all the data of some parameter.
    """

    draws: Draws
    start: np.ndarray
    inverse: np.ndarray
    se: bool
    clustered: bool = False

    @functools.cached_property
    def _interpolation(self) -> Interpolation | None:
        problem = self.draws.problem
        return (
            problem.kernel.interpolation(problem.data) if hasattr(problem.kernel, "interpolation") else None
        )

    @functools.cached_property
    def _warm_start(self) -> WarmStart | None:
        problem, table = self.draws.problem, self.draws.problem.parameters
        drawn = self.draws.data(0, self.draws.group)
        if not set(drawn) <= set(getattr(problem.kernel, "linear_in", ())):
            return None
        leader = self._leader(self.draws.block(drawn))
        if leader.counts.shape[1] > MOST_COUNTS:
            return None
        return warm_start(leader, self.start, self.inverse, table.lower, table.upper)

    def _leader(self, block: Block) -> Block:
        """What the search for each maximum begins on."""
        return block if self._interpolation is None else block.interpolated(self._interpolation)

    def __call__(self, first: int, stop: int) -> Refits:
        reuse_memory()
        problem, varying = self.draws.problem, self.draws.data(first, stop)
        table, block = problem.parameters, self.draws.block(varying)
        leader = self._leader(block)
        start, inverse = np.broadcast_to(self.start, (stop - first, len(self.start))), self.inverse
        if self._warm_start is not None:
            start, inverse = self._warm_start(leader.counts)
        rough = None if leader is block else leader
        fits = refit(block, start, inverse, table.lower, table.upper, table.basis, self.se, rough)
        if (two_sided := table.of_keywords(problem.capabilities.modes.two_sided)).any():
            bounds = (table.lower, table.upper)
            rows, other = across_boundary(block, two_sided, fits.point, fits.value, table.start, *bounds)
            if (higher := other.value > fits.value[rows]).any():
                keep(fits, rows[higher], other.take(higher), *bounds, table.basis, self.se)
        if self.clustered and table.has_prior:
            # Where the prior alone has a slope, the value is the prior's mode, and no estimate.
            gradient = block(1, fits.point, np.arange(stop - first)).gradient
            idle = table.estimated & (gradient == in_basis(table.prior, table.basis, fits.point)[1])
            fits = fits._replace(se=np.where(idle, np.nan, fits.se), unidentified=fits.unidentified | idle)
        return fits._replace(value=problem.reported(fits.value, fits.point, varying))
