"""New returns for the same releases, from each family, and the log-gamma that their likelihoods need."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from jaxtag.inference.objectives import Data
from jaxtag.inference.replicates import Sampler

_TABULATED = 4096


@dataclass(frozen=True, eq=False)
class ReturnsSampler:
    """Draws the `fitted` cells at their `chances`. The `early` returns of a mixing period stay as they are."""

    family: str
    chances: np.ndarray
    dispersion: np.ndarray
    fitted: np.ndarray
    released: np.ndarray
    early: np.ndarray

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        whole, part = np.divmod(self.released, 1)
        released = whole + (stream.random((n, len(whole))) < part if part.any() else np.zeros((n, 1)))
        at_risk = (released - self.early.sum((1, 2))).astype(np.int64)
        returns = np.repeat(self.early[None], n, 0)
        spread = np.broadcast_to(self.dispersion, self.chances.shape)
        for cohort in np.flatnonzero(self.released):
            cells = self.fitted[cohort] & (self.chances[cohort] > 0)
            if cells.any():
                drawn = self._cohort(
                    stream, at_risk[:, cohort], self.chances[cohort, cells], spread[cohort, cells]
                )
                returns[:, cohort, cells] = drawn
        return {"returns": returns} | ({"released": released} if part.any() else {})

    def _cohort(
        self, stream: np.random.Generator, fish: np.ndarray, chances: np.ndarray, d: np.ndarray
    ) -> np.ndarray:
        if self.family in ("poisson", "negative_binomial"):
            means, varies = fish[:, None] * chances, d > 0
            if self.family == "negative_binomial":
                means[:, varies] *= stream.gamma(1 / d[varies], d[varies], (len(fish), varies.sum()))
            return stream.poisson(means)
        shares = np.append(chances, max(1 - chances.sum(), 0.0))
        shares /= shares.sum()
        if self.family == "dirichlet_multinomial" and d[0] > 0:
            shares = stream.dirichlet(shares / d[0], len(fish))
        return stream.multinomial(fish, shares)[:, :-1]


@dataclass(frozen=True, eq=False)
class CohortResampler:
    """Draws whole clusters of cohorts with replacement, as the number of times that each cohort counts."""

    cluster: np.ndarray  # of each cohort; −1 for one with no fish

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        count = self.cluster.max() + 1
        times = stream.multinomial(count, np.full(count, 1 / count), n)
        return {"weight": np.where(self.cluster < 0, 1.0, times[:, self.cluster])}


@dataclass(frozen=True, eq=False)
class JointSampler:
    """Draws each part of a joint model, under its prefix."""

    parts: dict[str, Sampler]

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        return {
            prefix + key: rows for prefix, part in self.parts.items() for key, rows in part(stream, n).items()
        }


def log_gamma(values: np.ndarray) -> np.ndarray:
    """Without SciPy, whose import would take longer than most fits."""
    index = np.clip(values, 0, _TABULATED - 1).astype(np.intp)
    result, others = _log_gammas()[index], index != values
    result[others] = [math.lgamma(value) for value in values[others].tolist()]
    return result


@functools.cache
def _log_gammas() -> np.ndarray:
    return np.array([math.inf, *map(math.lgamma, range(1, _TABULATED))])
