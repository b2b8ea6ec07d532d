"""New counts on the same rows of a shedding experiment."""

from dataclasses import dataclass

import numpy as np

from jaxtag.inference.objectives import Data


@dataclass(frozen=True, eq=False)
class OutcomeSampler:
    """Draws the outcome of each recaptured fish, keeping its time and covariates."""

    fish: np.ndarray
    chances: dict[str, np.ndarray]

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        # With the replicates last, NumPy sets up each row's distribution once.
        left, rest = np.repeat(self.fish.astype(np.int64)[:, None], n, 1), sum(self.chances.values())
        *first, last = self.chances
        drawn = {}
        for outcome in first:
            share = np.clip(self.chances[outcome] / np.where(rest > 0, rest, 1.0), 0, 1)
            drawn[outcome] = stream.binomial(left, share[:, None])
            left, rest = left - drawn[outcome], rest - self.chances[outcome]
        return {
            outcome: counts.T.astype(float, order="C") for outcome, counts in (drawn | {last: left}).items()
        }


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
