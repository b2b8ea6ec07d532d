"""New returns for the same releases, from each family, and the log-gamma that their likelihoods need."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxtag.errors import DataError, warn
from jaxtag.inference.objectives import Data
from jaxtag.inference.replicates import Sampler
from jaxtag.models.splitting import levels_of

if TYPE_CHECKING:
    from jaxtag.models.returns.model import ReturnsModel

_TABULATED = 4096
_FEW_FISH = 3.0
_FEW_CLUSTERS = 5


def sampler(model: "ReturnsModel", point: np.ndarray, method: str, cluster: str | None) -> Sampler:
    """Draws the returns, and the recaptures of any shedding model that is estimated with them."""
    data = model._data
    if (data["weight"] != 1).any():
        raise DataError(
            "This fit is of resampled cohorts, which cannot be drawn again. Build a model on "
            "fits.table(i, 'releases') and fits.table(i)."
        )
    kept = (model._fitted, data["released"], data["returns"] * model._cells.mixing[:, None])
    own: Sampler
    if cluster is not None:
        own = _cohort_resampler(model, cluster)
    elif method == "resample":
        at_risk = model._at_risk(data)
        shares = data["returns"] / np.where(at_risk > 0, at_risk, 1)[:, None, None]
        own = ReturnsSampler("multinomial", shares, np.zeros(()), *kept)
    else:
        chances, dispersion = model._expectations(point)
        if not (chances >= -1e-12).all():
            raise DataError("These parameter values put a rate or a chance out of its range. Check them.")
        own = ReturnsSampler(model._kernel.family, chances, dispersion, *kept)
    parts = {
        f"{part.name}.": model._joint_model(part.name)._sampler(part.own(point), method, None)
        for part in model._kernel.joint
    }
    return JointSampler({"": own, **parts})


def _cohort_resampler(model: "ReturnsModel", cluster: str) -> "CohortResampler":
    layout = model._cells
    releases = layout.programme.releases
    rows = np.flatnonzero((model._fitted & layout.active[:, None]).any((1, 2)))
    named = releases if "cohort" in releases else releases.assign(cohort=layout.names)
    _, groups = levels_of(named.iloc[rows], [cluster])
    if len(groups) < 2:
        raise DataError(f"{cluster!r} has one level, so there are no clusters to resample.")
    if len(groups) < _FEW_CLUSTERS:
        warn(f"{cluster!r} has only {len(groups)} levels, so the intervals will be too narrow.")
    codes = np.full(layout.shape[0], -1)
    for code, members in enumerate(groups):
        codes[rows[members]] = code
    return CohortResampler(codes, model._data["returns"])


@dataclass(frozen=True, eq=False)
class ReturnsSampler:
    """Draws the `fitted` cells at their `chances`. The `early` returns, of mixing, stay as they are."""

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
            return stream.multinomial(fish, stream.dirichlet(shares / d[0], len(fish)))[:, :-1]
        return _multinomial(stream, fish, shares)[:, :-1]


def _multinomial(stream: np.random.Generator, fish: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`stream.multinomial`, but cells that expect few fish are drawn as one, and then fish by fish."""
    rare = shares * fish.max() < _FEW_FISH
    if not shares[rare].any():
        return stream.multinomial(fish, shares)
    limits = np.cumsum(shares[rare])
    drawn = stream.multinomial(fish, np.append(min(limits[-1], 1.0), shares[~rare]))
    owners = np.repeat(np.arange(len(fish)), drawn[:, 0])
    cells = np.flatnonzero(rare)[
        np.searchsorted(limits[:-1], limits[-1] * stream.random(len(owners)), "right")
    ]
    counts = np.bincount(owners * len(shares) + cells, minlength=len(fish) * len(shares)).reshape(
        len(fish), -1
    )
    counts[:, ~rare] = drawn[:, 1:]
    return counts


@dataclass(frozen=True, eq=False)
class CohortResampler:
    """Draws whole clusters of cohorts with replacement, as the number of times that each cohort counts."""

    cluster: np.ndarray  # of each cohort; −1 for one with no fish
    returns: np.ndarray

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        count = self.cluster.max() + 1
        times = stream.multinomial(count, np.full(count, 1 / count), n)
        weight = np.where(self.cluster < 0, 1.0, times[:, self.cluster])
        # The returns of a cohort left out would give 0 × −inf on a bound that only they rule out.
        return {"weight": weight, "returns": self.returns * (weight > 0)[..., None, None]}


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
    result, others = _log_gammas()[index], (index != values) & (values > 0)
    result[others] = [math.lgamma(value) for value in values[others].tolist()]
    return result


@functools.cache
def _log_gammas() -> np.ndarray:
    return np.array([math.inf, *map(math.lgamma, range(1, _TABULATED))])
