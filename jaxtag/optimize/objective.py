"""What the solver climbs: a batch of log-likelihoods, with any prior, and their derivatives."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.core.derivatives import second_order
from jaxtag.core.lanes import stored
from jaxtag.optimize.compiling import compiled, float64
from jaxtag.optimize.vmap_last import vmap_last
from jaxtag.problem.basis import Basis
from jaxtag.problem.priors import in_basis

Data = Mapping[str, Any]
# A hashable, pure log-likelihood of the parameter vector and the data. Equal kernels share their programs.
Kernel = Callable[[Array, Data], Array]

_IN_CACHE = 40_000  # numbers in one of the arrays of a pass, for all to stay in a core's cache
_COSTLY = 2_000_000  # numbers in all the columns of a Hessian, from which L-BFGS repays its compilation
_SHORT, _LANES = 512, 24  # Up to that size, a model is best vectorised across at least so many members.
_TILE = (64, 128)  # members and rows
_CONVERTED = 2**18
_SMALL = 30_000  # numbers in a Hessian's pass, below which a fit ends before optimising its code would pay


class Likelihood(NamedTuple):
    """A kernel, the weights of its prior, and `size`: about how many numbers its largest array holds.

    A kernel may offer short cuts for large batches. `kernel.hopeful` is a faster kernel, equal to it
    wherever it is not NaN. `kernel.sketch(data)` is a `Sketch`, or None. `kernel.linear_in` names the
    entries of the data that the kernel is linear in.
    """

    kernel: Kernel
    prior: np.ndarray
    size: int
    basis: Basis = Basis()  # gives the values that the prior acts on

    @property
    def columns(self) -> int:
        """How many columns of the Hessian to take in one pass."""
        parameters = max(1, len(self.prior))
        passes = -(-parameters // max(1, _IN_CACHE // (2 * self.size)))
        return -(-parameters // passes)

    @property
    def costly(self) -> bool:
        """Whether a hundred gradients are cheaper than the ten Hessians that they replace."""
        return len(self.prior) >= 20 and self.size * len(self.prior) >= _COSTLY

    def width(self, order: int) -> int:
        """How many members to take in one pass: a power of 2."""
        each = self.size * (max(1, len(self.prior)) if order == 2 else 1)
        width = 2 ** int(np.clip(np.log2(_IN_CACHE / each), 0, 6))
        return max(width, _LANES) if self.size <= _SHORT and 4 * width >= _LANES else width


class Sketch(NamedTuple):
    """Far fewer rows with nearly the same likelihood, for a kernel that is linear in the counts.

    `data` replaces entries of the model's. Counts times `shares`, (row, sketch row), are the sketch's counts.
    """

    data: Data
    shares: np.ndarray

    def counts(self, members: np.ndarray) -> np.ndarray:
        """`members @ shares`, in tiles too small for BLAS to start threads that would compete with ours."""
        count, rows = members.shape
        high, wide = math.gcd(count, _TILE[0]), math.gcd(rows, _TILE[1])
        tiles = members.reshape(-1, high, rows // wide, wide).swapaxes(1, 2)
        shares = self.shares.reshape(rows // wide, wide, -1)
        # Only so many counts at once are converted to floats, since all together would overflow the cache.
        parts = np.array_split(tiles, min(len(tiles), -(-members.size // _CONVERTED)))
        return np.concatenate([(part.astype(float) @ shares).sum(1) for part in parts]).reshape(count, -1)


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
            density, slope, bend = in_basis(self.likelihood.prior, self.likelihood.basis, points)
            with np.errstate(invalid="ignore"):
                value, gradient = value + density, gradient + slope
                hessian = hessian + bend if order == 2 else hessian
        return Evaluation(value, gradient, hessian)

    def _packed(self, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class OneByOne(Objective):
    """Members with data of one shape, all evaluated by the program of a single fit.

    Short batches are done sooner so than by compiling another. One data set serves any number of members.
    """

    def __init__(self, likelihood: Likelihood, data: Sequence[Data]) -> None:
        super().__init__(likelihood)
        with float64(), jax.ensure_compile_time_eval():
            self._data = jax.device_put([dict(each) for each in data])
        self._programs: dict[int, Callable] = {}

    def _packed(self, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        if order not in self._programs:
            static = (self.likelihood.kernel, order, self.likelihood.columns)
            work = "small" if self.likelihood.size * points.shape[1] < _SMALL else "large"
            self._programs[order] = compiled(_derivatives, static, points[0], self._data[0], work=work)
        data = [self._data[member if len(self._data) > 1 else 0] for member in members]
        return np.array([np.asarray(self._programs[order](*pair)) for pair in zip(points, data, strict=True)])


class Block(Objective):
    """Members that differ in the `varying` entries of their data, evaluated many in a pass.

    `varying` has a leading axis of members. It is padded to `capacity`, so one program serves every block.
    """

    batched = True

    def __init__(self, likelihood: Likelihood, data: Data, varying: Data, capacity: int) -> None:
        super().__init__(likelihood)
        self._capacity, self._members = capacity, len(jax.tree.leaves(varying)[0])
        shared = {name: value for name, value in data.items() if name not in varying}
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

    def sketched(self, sketch: Sketch) -> "Block":
        """The same members, on the rows of a sketch."""
        shared, varying = self._data
        tiled = self._members + -self._members % _TILE[0]
        counts = {
            name: sketch.counts(np.asarray(rows)[:tiled])[: self._members] for name, rows in varying.items()
        }
        likelihood = self.likelihood._replace(size=sketch.shares.shape[1])
        return Block(likelihood, {**shared, **sketch.data}, counts, self._capacity)

    def _padded(self, rows: np.ndarray) -> np.ndarray:
        spare = -len(rows) % self._capacity
        return np.concatenate([rows, np.broadcast_to(rows[0], (spare, *rows.shape[1:]))]) if spare else rows

    def _packed(self, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        kernel = self.likelihood.kernel
        hopeful = getattr(kernel, "hopeful", None)
        packed = self._by(hopeful or kernel, order, points, members)
        if hopeful and (failed := np.isnan(packed).any(-1)).any():
            packed = packed.copy()
            packed[failed] = self._by(kernel, order, points[failed], members[failed])
        return packed

    def _by(self, kernel: Kernel, order: int, points: np.ndarray, members: np.ndarray) -> np.ndarray:
        width = min(self.likelihood.width(order), self._capacity)
        static = (kernel, order, self.likelihood.columns, width, self.likelihood.size <= _SHORT)
        parts = []
        for first in range(0, len(points), self._capacity):
            some, which = points[first : first + self._capacity], members[first : first + self._capacity]
            passes = np.int32(-(-len(some) // width))
            arguments = (self._padded(some), self._padded(which.astype(np.int32)), passes, *self._data)
            program = compiled(_in_passes, static, *arguments, work="batch")
            parts.append(np.asarray(program(*arguments))[: len(some)])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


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
        return _derivatives(kernel, order, columns, point, {**shared, **own})

    def one_pass(index: Array, results: Array) -> Array:
        at, which = (jax.lax.dynamic_slice_in_dim(rows, index * width, width) for rows in (points, members))
        some = (at, jax.tree.map(lambda rows: rows.at[which].get(mode="promise_in_bounds"), varying))
        if width == 1:
            done = one(*jax.tree.map(lambda rows: rows[0], some))[None]
        elif short and width >= _LANES:
            done = vmap_last(
                one, *jax.tree.map(lambda rows: stored(jnp.moveaxis(stored(rows), 0, -1)), some)
            ).T
        else:
            done = jax.vmap(one)(*some)
        return jax.lax.dynamic_update_slice_in_dim(results, done, index * width, 0)

    count, size = points.shape
    return jax.lax.fori_loop(0, passes, one_pass, jnp.zeros((count, 1 + size + (order - 1) * size**2)))
