"""A log-likelihood as the optimiser sees it: a kernel, its data, and what it costs."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtag.problem.basis import Basis

Data = Mapping[str, Any]
# A hashable, pure log-likelihood of the parameter vector and the data. Equal kernels share their programs.
Kernel = Callable[[Array, Data], Array]

_IN_CACHE = 40_000  # numbers in one of the arrays of a pass, for all to stay in a core's cache
_COSTLY = 2_000_000  # numbers in all the columns of a Hessian, from which L-BFGS repays its compilation
SHORT, LANES = 512, 24  # Up to that size, a model is best vectorised across at least so many members.
TILE = (64, 128)  # members and rows
_CONVERTED = 2**18


class Likelihood(NamedTuple):
    """A kernel, the weights of its prior, and `size`: about how many numbers its largest array holds.

    A kernel may also have any of these:

    - `second_order(point, data)`: its own value, gradient and Hessian, or None where those do not pay;
    - `fast_path`: a faster kernel for large batches, equal to it wherever it is not NaN;
    - `interpolation(data)`: an `Interpolation`, or None;
    - `parts(data)`: a list of data sets of one shape whose log-likelihoods add up to that of `data`, and
      perhaps a shorter list whose sum is nearly the same; or neither;
    - `ordered`: pairs of positions in the vector, of which the first should stay above the second;
    - `linear_in`: the entries of the data that it is linear in;
    - `general`: an equal kernel that every JAX transformation accepts, if it only has a Hessian itself.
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
        return max(width, LANES) if self.size <= SHORT and 4 * width >= LANES else width


class Interpolation(NamedTuple):
    """Far fewer rows with nearly the same likelihood, for a kernel that is linear in the counts.

    `data` replaces entries of the model's. Counts times `shares`, (row, node), are the counts at the nodes.
    """

    data: Data
    shares: np.ndarray

    def counts(self, members: np.ndarray) -> np.ndarray:
        """`members @ shares`, in tiles too small for BLAS to start threads that would compete with ours."""
        count, rows = members.shape
        high, wide = math.gcd(count, TILE[0]), math.gcd(rows, TILE[1])
        tiles = members.reshape(-1, high, rows // wide, wide).swapaxes(1, 2)
        shares = self.shares.reshape(rows // wide, wide, -1)
        # Only so many counts at once are converted to floats, since all together would overflow the cache.
        parts = np.array_split(tiles, min(len(tiles), -(-members.size // _CONVERTED)))
        return np.concatenate([(part.astype(float) @ shares).sum(1) for part in parts]).reshape(count, -1)


def merged(data: Data, varying: Data) -> dict[str, Any]:
    """`data`, with the entries of `varying` in place of its own. A joint model's parts are nested dicts."""
    return {**data} | {
        name: merged(data.get(name, {}), new) if isinstance(new, Mapping) else new
        for name, new in varying.items()
    }


def without(data: Data, varying: Data) -> dict[str, Any]:
    """The entries of `data` that `varying` does not replace."""
    return {
        name: without(old, varying[name]) if name in varying else old
        for name, old in data.items()
        if name not in varying or isinstance(old, Mapping)
    }


def concatenated(batches: Sequence[Data]) -> Data:
    """Batches of drawn data as one. Lists of the cells with returns may differ in length, and are padded."""

    def joined(*parts: np.ndarray) -> np.ndarray:
        if len({part.shape[1:] for part in parts}) > 1:
            longest = max(part.shape[1] for part in parts)
            parts = tuple(np.pad(part, [(0, 0), (0, longest - part.shape[1])]) for part in parts)
        return np.concatenate(parts)

    return jax.tree.map(joined, *batches)
