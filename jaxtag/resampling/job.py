"""Data sets drawn from a model, and their fits.

Draws come in groups whose size depends on the model alone. Each group has a random stream of its own, so
replicate i depends only on the seed and i, however the work is split.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxtag.optimize.boundary import other_side
from jaxtag.optimize.objective import Block, Data, Sketch
from jaxtag.optimize.solve import Refits, keep, refit
from jaxtag.optimize.warm_start import MOST_COUNTS, HeadStart, head_start
from jaxtag.problem.priors import in_basis

if TYPE_CHECKING:
    from jaxtag.api.model import Model

# Draws n data sets: the entries of a model's data that vary, each with a leading axis of length n.
# Counts may come in a narrower type than the model's own.
Sampler = Callable[[np.random.Generator, int], Data]

_BLOCK_NUMBERS = 2**21


def capacity(model: "Model") -> int:
    """How many data sets are fitted together: a power of 2, and fewer for a larger model.

    Threads pass the interpreter's lock at each NumPy call, so short calls would waste much of a second core.
    """
    each = max(model._size, len(model._parameters.names) ** 2)
    return 2 ** int(np.clip(np.log2(_BLOCK_NUMBERS / each), 0, 12))


@functools.cache
def _reuse_memory() -> None:
    """Free one large array, untouched, so that a block's arrays are not paged in afresh at every step.

    glibc returns freed memory to the system unless it has seen a larger piece freed, of under 32 MiB.
    The page faults cost a tenth of a small model's refits, and more when threads share them.
    """
    np.empty(31 * 2**20, np.uint8)


@dataclass(frozen=True, eq=False)
class Draws:
    """An endless series of data sets for `model`."""

    model: "Model"
    sampler: Sampler
    seed: int

    @property
    def group(self) -> int:
        """How many data sets share a random stream."""
        return min(max(capacity(self.model) // 8, 1), 256)

    def data(self, first: int, stop: int) -> Data:
        """Data sets `first` to `stop` − 1."""
        size = self.group
        streams = (np.random.default_rng([self.seed, g]) for g in range(first // size, -(-stop // size)))
        groups = [self.sampler(stream, size) for stream in streams]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[first % size :][: stop - first], *groups)

    def block(self, varying: Data) -> Block:
        return Block(self.model._likelihood, self.model._data, varying, capacity(self.model))

    def member(self, index: int) -> "Model":
        """The model with data set `index` in place of its own."""
        return self.model._with_data(jax.tree.map(lambda rows: rows[0], self.data(index, index + 1)))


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
    def _sketch(self) -> Sketch | None:
        model = self.draws.model
        return model._kernel.sketch(model._data) if hasattr(model._kernel, "sketch") else None

    @functools.cached_property
    def _head_start(self) -> HeadStart | None:
        model, table = self.draws.model, self.draws.model._parameters
        drawn = self.draws.data(0, self.draws.group)
        if not set(drawn) <= set(getattr(model._kernel, "linear_in", ())):
            return None
        leader = self._leader(self.draws.block(drawn))
        if leader.counts.shape[1] > MOST_COUNTS:
            return None
        return head_start(leader, self.start, self.inverse, table.lower, table.upper)

    def _leader(self, block: Block) -> Block:
        """What the search for each maximum begins on."""
        return block if self._sketch is None else block.sketched(self._sketch)

    def __call__(self, first: int, stop: int) -> Refits:
        _reuse_memory()
        model, varying = self.draws.model, self.draws.data(first, stop)
        table, block = model._parameters, self.draws.block(varying)
        leader = self._leader(block)
        start, inverse = np.broadcast_to(self.start, (stop - first, len(self.start))), self.inverse
        if self._head_start is not None:
            start, inverse = self._head_start(leader.counts)
        rough = None if leader is block else leader
        fits = refit(block, start, inverse, table.lower, table.upper, table.basis, self.se, rough)
        if (edge := model._two_sided()).any():
            bounds = (table.lower, table.upper)
            rows, other = other_side(block, edge, fits.point, fits.value, table.start, *bounds)
            if (higher := other.value > fits.value[rows]).any():
                keep(fits, rows[higher], other.take(higher), *bounds, table.basis, self.se)
        if self.clustered and table.has_prior:
            # Where the prior alone has a slope, the value is the prior's mode, and no estimate.
            gradient = block(1, fits.point, np.arange(stop - first)).gradient
            idle = table.estimated & (gradient == in_basis(table.prior, table.basis, fits.point)[1])
            fits = fits._replace(se=np.where(idle, np.nan, fits.se), unidentified=fits.unidentified | idle)
        return fits._replace(value=model._reported(fits.value, fits.point, varying))
