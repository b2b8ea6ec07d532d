"""New returns for the same releases, from each family, and the log-gamma that their likelihoods need."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxtag.core.families import FAMILIES
from jaxtag.errors import DataError, warn
from jaxtag.inference.robust import too_few_clusters
from jaxtag.models.returns.expected import Expected
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.seeding import SeedingSampler
from jaxtag.models.returns.structure import ReturnsProblem, expected_at, joint_problems, seeding_chances
from jaxtag.models.shedding import simulation
from jaxtag.models.splitting import levels_of
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Sampler
from jaxtag.terms.grid import padded_size

_TABULATED = 4096
_FEW_FISH = 3.0


def sampler(problem: ReturnsProblem, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
    """Draws the returns, and the recaptures of any shedding model that is estimated with them."""
    data = problem.data
    if (data["weight"] != 1).any():
        raise DataError(
            "This fit is of resampled cohorts, which cannot be drawn again. Build a model on "
            "fits.table(i, 'releases') and fits.table(i)."
        )
    own: Sampler
    if cluster is not None:
        own = _cohort_resampler(problem, cluster)
    elif method == "resample":
        own = _resampler(problem.layout.cells, data, problem.layout.cells.at_risk(data))
    else:
        own = _parametric(problem.layout.cells, data, problem.kernel.family, expected_at(problem, point))
    parts = {
        place.name: simulation.sampler(part, place.own(point), method, None)
        for place, part in joint_problems(problem)
    }
    own = JointSampler(own, parts) if parts else own
    if "seeding" not in data:
        return own
    seeded, chance = data["seeding"]["seeded"], data["seeding"]["returned"]
    if method == "resample" or cluster is not None:
        return SeedingSampler(own, seeded, chance / np.maximum(seeded, 1))
    return SeedingSampler(own, seeded, seeding_chances(problem, point))


def _parametric(layout: CellLayout, data: Data, family: str, expected: Expected) -> Sampler:
    if not all((part >= -1e-12).all() for part in (expected.visible, expected.rate)):
        raise DataError("These parameter values put a rate or a chance out of its range. Check them.")
    if FAMILIES[family].conditional:
        return _given_totals(layout, data, expected)
    by_spell = layout.sparse and not FAMILIES[family].by_cell
    chances = expected.totals()[:, None] if by_spell else expected.chances()
    spell, fishery = np.nonzero(chances > 0)
    dispersion = expected.dispersions()[spell, fishery]
    bins = _bins(layout, spell, fishery, chances[spell, fishery], dispersion)
    room = _room(layout, data, expected) if layout.sparse else 0
    return _sampler(layout, data, family, bins, room, expected if by_spell else None)


def _given_totals(layout: CellLayout, data: Data, expected: Expected) -> "ConditionalSampler":
    """Fractional totals are rounded at random."""
    totals = layout.later_totals(data)
    spells = np.flatnonzero(totals)
    if not len(spells):
        raise DataError(
            "The conditional family draws where the returns were caught, but this table has none."
        )
    chances = expected.chances(spells).clip(0)
    if not chances.any(1).all():
        raise DataError("At these parameter values, some of the returns could not have been caught anywhere.")
    cells = (spells[:, None] * len(layout.fisheries) + np.arange(len(layout.fisheries))).ravel()
    most = int(np.minimum(np.ceil(totals), len(layout.fisheries)).sum() + np.count_nonzero(layout.early))
    bins = Bins(cells, (chances / chances.sum(1, keepdims=True)).ravel(), 0.0 * cells, spells[:0])
    plain = _sampler(
        layout, data, "conditional", bins, padded_size(most, (64,)) if layout.sparse else 0, None
    )
    return ConditionalSampler(plain, totals[spells])


def _resampler(layout: CellLayout, data: Data, at_risk: np.ndarray) -> "ReturnsSampler":
    listed = layout.listed(data)
    spell, fishery, counts = (part[layout.counted[listed[0]]] for part in listed)
    shares = counts / np.where(at_risk > 0, at_risk, 1)[layout.cohort[spell]]
    if (layout.by_cohort(shares, spell) > 1 + 1e-9).any():
        raise DataError(
            "A cohort has more returns than fish, so it cannot be resampled. Use a parametric bootstrap."
        )
    room = len(data["returns"]) if layout.sparse else 0
    return _sampler(
        layout, data, "multinomial", _bins(layout, spell, fishery, shares, 0 * shares), room, None
    )


def _bins(
    layout: CellLayout, spell: np.ndarray, fishery: np.ndarray, chances: np.ndarray, dispersion: np.ndarray
) -> "Bins":
    order = np.lexsort((spell, fishery, layout.cohort[spell]))
    ends = np.searchsorted(layout.cohort[spell][order], np.arange(len(layout.released) + 1))
    return Bins((spell * len(layout.fisheries) + fishery)[order], chances[order], dispersion[order], ends)


def _sampler(
    layout: CellLayout, data: Data, family: str, bins: "Bins", room: int, shares: Expected | None
) -> "ReturnsSampler":
    early = layout.early > 0
    kept = (layout.filled[early], layout.early[early], layout.by_cohort(layout.early, layout.spell))
    shape = (len(layout.cohort), len(layout.fisheries))
    return ReturnsSampler(family, bins, data["released"], *kept, shape, room, shares)


def _room(layout: CellLayout, data: Data, expected: Expected) -> int:
    """How many cells with returns a draw must have room for. Fewer than one draw in 10¹⁵ has more.

    In no family is a cell likelier to have a return than in the binomial. Cells are independent or compete,
    so Bernstein's inequality bounds their number.
    """
    fish, mean = np.ceil(data["released"])[layout.cohort, None], 0.0
    for spells in np.array_split(np.arange(len(fish)), 1 + len(fish) * len(layout.fisheries) // 10**6):
        mean += (1 - (1 - expected.chances(spells).clip(0, 1)) ** fish[spells]).sum()
    return padded_size(int(mean + 9 * math.sqrt(mean) + 30 + np.count_nonzero(layout.early)), ())


def _cohort_resampler(problem: ReturnsProblem, cluster: str) -> "CohortResampler":
    layout = problem.layout.cells
    releases = layout.programme.releases
    rows = np.flatnonzero(layout.by_cohort(layout.counted & layout.active))
    named = releases if "cohort" in releases else releases.assign(cohort=layout.names)
    _, groups = levels_of(named.iloc[rows], [cluster])
    for text in too_few_clusters(cluster, len(groups)):
        warn(text)
    codes = np.full(layout.shape[0], -1)
    for code, members in enumerate(groups):
        codes[rows[members]] = code
    data = problem.data
    owner = layout.cohort[data["cells"] // len(layout.fisheries)] if layout.sparse else layout.cohort[:, None]
    return CohortResampler(codes, data["returns"], owner)


class Bins(NamedTuple):
    """What each cohort's fish are shared among. Cohort i has those from `ends[i]` to `ends[i + 1]`."""

    cell: np.ndarray
    chance: np.ndarray
    dispersion: np.ndarray
    ends: np.ndarray


@dataclass(frozen=True, eq=False)
class ReturnsSampler:
    """Draws the returns of the `bins`. Those of mixing, `early` in the `early_cells`, stay as they are.

    A draw has the `shape` (spell, fishery) or, given `room`, lists so many cells. With `shares`, a bin is a
    whole spell, whose returns are then shared among its fisheries.
    """

    family: str
    bins: Bins
    released: np.ndarray
    early_cells: np.ndarray
    early: np.ndarray
    returned_early: np.ndarray
    shape: tuple[int, int]
    room: int
    shares: Expected | None

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        whole, part = np.divmod(self.released, 1)
        released = whole + (stream.random((n, len(whole))) < part if part.any() else np.zeros((n, 1)))
        at_risk, bins = np.maximum(released - self.returned_early, 0), self.bins
        counts = np.zeros((n, len(bins.cell)), np.int64)
        for cohort in np.flatnonzero(np.diff(bins.ends)).tolist():
            own = slice(*bins.ends[cohort : cohort + 2])
            counts[:, own] = self._cohort(stream, at_risk[:, cohort], bins.chance[own], bins.dispersion[own])
        return self.as_data(stream, counts) | ({"released": released} if part.any() else {})

    def as_data(self, stream: np.random.Generator, counts: np.ndarray) -> dict[str, np.ndarray]:
        """Draws of the bins, with the early returns."""
        return self._listed(stream, counts) if self.room else self._whole(counts)

    def _whole(self, counts: np.ndarray) -> dict[str, np.ndarray]:
        returns = np.zeros((len(counts), math.prod(self.shape)))
        returns[:, self.bins.cell], returns[:, self.early_cells] = counts, self.early
        return {"returns": returns.reshape(-1, *self.shape)}

    def _listed(self, stream: np.random.Generator, counts: np.ndarray) -> dict[str, np.ndarray]:
        cells, returns = np.zeros((len(counts), self.room), np.int32), np.zeros((len(counts), self.room))
        for member, row in enumerate(counts):
            some = np.flatnonzero(row)
            cell, count = self.bins.cell[some], row[some]
            if self.shares is not None:
                shares = self.shares.chances(cell // self.shape[1]).clip(0)
                if self.family == "dirichlet_multinomial":
                    shares = _dirichlet(stream, shares, self.bins.dispersion[some, None])
                count = stream.multinomial(count, shares / shares.sum(1, keepdims=True))
                cell, count = (cell[:, None] + np.arange(self.shape[1]))[count > 0], count[count > 0]
            size = len(cell) + len(self.early)
            cells[member, :size], returns[member, :size] = (
                np.r_[cell, self.early_cells],
                np.r_[count, self.early],
            )
        return {"cells": cells, "returns": returns}

    def _cohort(
        self, stream: np.random.Generator, fish: np.ndarray, chances: np.ndarray, d: np.ndarray
    ) -> np.ndarray:
        if not FAMILIES[self.family].closed:
            means, varies = fish[:, None] * chances, d > 0
            if self.family == "negative_binomial":
                means[:, varies] *= stream.gamma(1 / d[varies], d[varies], (len(fish), varies.sum()))
            elif self.family == "negative_binomial_linear":
                means[:, varies] = stream.gamma(means[:, varies] / d[varies], d[varies])
            return stream.poisson(means)
        fish = fish.astype(np.int64)
        shares = np.append(chances, max(1 - chances.sum(), 0.0))
        shares /= shares.sum()
        if self.family == "dirichlet_multinomial" and d[0] > 0:
            return stream.multinomial(fish, stream.dirichlet(shares / d[0], len(fish)))[:, :-1]
        return _multinomial(stream, fish, shares)[:, :-1]


@dataclass(frozen=True, eq=False)
class ConditionalSampler:
    """Shares the `totals` of some spells among the fisheries. The bins of `cells` are those spells' cells."""

    cells: ReturnsSampler
    totals: np.ndarray

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        totals = np.floor(self.totals + stream.random((n, len(self.totals)))).astype(np.int64)
        counts = stream.multinomial(totals, self.cells.bins.chance.reshape(-1, self.cells.shape[1]))
        return self.cells.as_data(stream, counts.reshape(n, -1))


def _dirichlet(stream: np.random.Generator, chances: np.ndarray, d: np.ndarray) -> np.ndarray:
    """Each row's shares, to a factor, at the weights chances/d. In logs, since tiny weights underflow."""
    weights = chances / np.where(d > 0, d, 1.0)
    with np.errstate(divide="ignore", over="ignore"):
        logs = np.log(stream.gamma(weights + 1)) - stream.exponential(size=weights.shape) / weights
    return np.where(d > 0, np.exp(logs - logs.max(1, keepdims=True)), chances)


def _multinomial(stream: np.random.Generator, fish: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`stream.multinomial`, but cells that expect few fish are drawn as one, and then fish by fish.

    Checkpoints hold the fits of these very draws, so another way of drawing would end their runs.
    """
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
    owner: np.ndarray  # the cohort of each entry of the returns

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        count = self.cluster.max() + 1
        times = stream.multinomial(count, np.full(count, 1 / count), n)
        weight = np.where(self.cluster < 0, 1.0, times[:, self.cluster])
        # The returns of a cohort left out would give 0 × −inf on a bound that only they rule out.
        return {"weight": weight, "returns": self.returns * (weight > 0)[:, self.owner]}


@dataclass(frozen=True, eq=False)
class JointSampler:
    """Draws the returns, and then the recaptures of each joint shedding model."""

    returns: Sampler
    parts: dict[str, Sampler]

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        return {
            **self.returns(stream, n),
            "joint": {name: part(stream, n) for name, part in self.parts.items()},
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
