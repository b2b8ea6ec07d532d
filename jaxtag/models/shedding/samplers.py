"""New counts on the same rows of a shedding experiment."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxtag.problem.likelihood import Data

_TABULATED = 60  # fish in a row
_MANY_ROWS = 256  # from which counts as floats would take longer to move than to draw


@dataclass(frozen=True, eq=False)
class OutcomeSampler:
    """Draws the outcome of each recaptured fish, keeping its time and covariates."""

    fish: np.ndarray
    chances: dict[str, np.ndarray]

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        first, *middle, last = self.chances
        drawn = {first: self._first.draw(stream, n)}
        left = self.fish.astype(self._first.dtype) - drawn[first]
        for outcome in middle:
            drawn[outcome] = stream.binomial(left.astype(np.int64), self._shares[outcome]).astype(left.dtype)
            left = left - drawn[outcome]
        return drawn | {last: left}

    @functools.cached_property
    def _shares(self) -> dict[str, np.ndarray]:
        """Each outcome's chance, given that it is none of the earlier ones."""
        chances = np.array(np.broadcast_arrays(*self.chances.values()))
        rest = np.cumsum(chances[::-1], 0)[::-1]
        return dict(zip(self.chances, np.clip(chances / np.where(rest > 0, rest, 1.0), 0, 1), strict=True))

    @functools.cached_property
    def _first(self) -> "_Binomials":
        return _Binomials(self.fish.astype(np.int64), next(iter(self._shares.values())))


class _Binomials:
    """A binomial count for each row. For rows of few fish it uses a table, which halves a refit's time."""

    def __init__(self, fish: np.ndarray, chance: np.ndarray) -> None:
        self.dtype: type = np.int16 if len(fish) >= _MANY_ROWS and fish.max() < 2**15 else float
        order = np.argsort(-fish, kind="stable")
        self._back = np.argsort(order)
        many = np.count_nonzero(fish > _TABULATED)
        self._many = fish[order[:many]], chance[order[:many]]
        fish, chance = fish[order[many:]], chance[order[many:]]
        # Entry k has the chance of at most k, for the rows with more fish than k, which come first.
        self._at_most: list[np.ndarray] = []
        total, ways = np.zeros(len(fish)), np.ones(len(fish))
        for k in range(fish.max(initial=0)):
            some = np.count_nonzero(fish > k)
            fish, chance, total, ways = (each[:some] for each in (fish, chance, total, ways))
            total = total + ways * chance**k * (1 - chance) ** (fish - k)
            ways = ways * (fish - k) / (k + 1)
            self._at_most.append(total[:, None])

    def draw(self, stream: np.random.Generator, n: int) -> np.ndarray:
        fish, chance = self._many
        counts: np.ndarray = np.zeros((len(self._back), n), self.dtype if len(fish) else np.uint8)
        counts[: len(fish)] = stream.binomial(fish[:, None], chance[:, None], (len(fish), n))
        uniform = stream.random((len(self._back) - len(fish), n))
        for at_most in self._at_most:
            counts[len(fish) :][: len(at_most)] += uniform[: len(at_most)] >= at_most
        return counts[self._back].T.astype(self.dtype, order="C")


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws, with replacement, as many units as the data have. A unit is a fish, or a cluster of them.

    Entry j of the flat (outcome, row) table gets `counts[j]` fish at `places[j]` from each draw of kind
    `kinds[j]`, and the data have `units[k]` units of kind k.
    """

    outcomes: tuple[str, ...]
    rows: int
    units: np.ndarray
    kinds: np.ndarray
    places: np.ndarray
    counts: np.ndarray

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        drawn = stream.multinomial(int(self.units.sum()), self.units / self.units.sum(), n)
        size = len(self.outcomes) * self.rows
        tables = np.array(
            [np.bincount(self.places, times[self.kinds] * self.counts, size) for times in drawn]
        )
        return dict(zip(self.outcomes, np.split(tables, len(self.outcomes), axis=1), strict=True))
