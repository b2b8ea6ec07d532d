"""Whether returns scatter as a model assumes: from cell to cell, just after release, and between fleets."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import QUASI, cure
from jaxtag.inference.assumptions import concerns_of, is_scattered
from jaxtag.models.returns.checks import reporting_fisheries
from jaxtag.models.returns.goodness import pooled_statistic
from jaxtag.models.returns.options import SELECTIVITY
from jaxtag.models.returns.seeding import COUNTS
from jaxtag.models.returns.structure import (
    ReturnsProblem,
    expected_at,
    expected_returns,
    family_of,
    joint_problems,
    seeding_scatter,
)
from jaxtag.models.shedding import assumptions as shedding
from jaxtag.models.shedding.layout import SheddingProblem, counts_of, fish_of
from jaxtag.models.splitting import levels_of
from jaxtag.optimize.objective import evaluate
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Clusters, Concern, Scatter
from jaxtag.problem.result import Result
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import label
from jaxtag.util.limits import MAX_CELLS
from jaxtag.util.wording import listed

_EARLY_LEVEL = 0.05
_LEAST_EXCESS = 0.05  # in the early returns
_LEAST_SHIFT = 0.5  # SEs
_LEAST_EXPECTED = 10.0  # returns
_TRACE = 1e-9
_MOST_SLOPES = 3_000_000  # cells × parameters


def concerns(fit: Result) -> list[Concern]:
    problem = fit.problem.conditional
    cells = problem.layout.cells
    found = _silent_fleets(problem, fit.full)
    if int(cells.followed.sum()) * len(cells.fisheries) > MAX_CELLS:
        found.append(
            Concern(
                "This programme has too many cells to be checked for overdispersion. Use the sandwich by "
                "cohort."
            )
        )
    elif _has_returns(problem):
        found = _scatter_and_mixing(fit) + found
    for place, part in joint_problems(problem):
        own = shedding.concerns_at(part, place.own(fit.full), _estimated(part), " This biases mortality too.")
        found += [each._replace(text=f"{place.name}: " + each.text) for each in own]
    for name, source in problem.layout.shedding.sources.items():
        for each in concerns_of(source) if isinstance(source, Result) else []:
            found.append(
                Concern(f"The shedding fit{f' for {name}' if name else ''}, taken as known: " + each.text)
            )
    return found


def scatter(fit: Result) -> list[Scatter]:
    problem, c_hat, df = fit.problem.conditional, math.nan, 0.0
    if _has_returns(problem) and not family_of(problem).dispersed:
        statistic, df = pooled_statistic(fit)
        c_hat = statistic / df if df >= 1 else math.nan
    several = problem.kernel.joint or "seeding" in problem.data
    found = [Scatter("returns", c_hat, df, _alone(problem, "returns") if several else None)]
    for place, part in joint_problems(problem):
        own = shedding.scatter_at(part, place.own(fit.full), _estimated(part))
        found.append(own._replace(name=place.name, alone=_alone(problem, place.name)))
    if "seeding" in problem.data:
        found.append(Scatter("seeding", *seeding_scatter(problem, fit.full), _alone(problem, "seeding")))
    return found


def clusters(fit: Result, cluster: str) -> list[Clusters]:
    problem, found = fit.problem, []
    for place, part in joint_problems(problem):
        scores = None
        if fold(cluster) in map(fold, fish_of(part)) and fold(cluster) != "cohort":
            scores = shedding.scores_at(part, place.own(fit.point), cluster).rename(
                columns=lambda at, place=place: at + place.first
            )
            scores = scores.reindex(columns=range(len(fit.point)), fill_value=0.0)
        found.append(Clusters(scores, _alone(problem, place.name)))
    if "seeding" in problem.data:
        found.append(Clusters(None, _alone(problem, "seeding")))
    cells, alone = problem.layout.cells, _alone(problem, "returns")
    releases = cells.programme.releases
    releases = releases if "cohort" in releases else releases.assign(cohort=cells.names)
    if fold(cluster) not in map(fold, releases) and any(each.scores is not None for each in found):
        return [Clusters(None, alone), *found]
    rows = np.flatnonzero(cells.by_cohort(cells.counted & cells.active) * problem.data["weight"])
    levels, groups = levels_of(releases.iloc[rows], [cluster])

    def score(cohorts: np.ndarray) -> np.ndarray:
        weight = problem.data["weight"] * np.isin(np.arange(len(cells.released)), cohorts)
        return evaluate(problem.with_data({**alone, "weight": weight}), fit.point).gradient

    gradients = np.array([score(rows[members]) for members in groups]) - score(rows[:0])
    return [Clusters(pd.DataFrame(np.nan_to_num(gradients), list(map(label, levels)))), *found]


def _alone(problem: ReturnsProblem, source: str) -> Data:
    """Entries of the data that leave only this source in the likelihood."""
    others = {
        place.name: {name: 0 * counts for name, counts in counts_of(part).items()}
        for place, part in joint_problems(problem)
        if place.name != source
    }
    alone: dict[str, Any] = {"weight": problem.data["weight"] * (source == "returns")}
    if "seeding" in problem.data and source != "seeding":
        alone["seeding"] = {name: 0 * problem.data["seeding"][name] for name in COUNTS}
    return alone | ({"joint": others} if others else {})


def _estimated(part: SheddingProblem) -> int:
    return int((part.parameters.estimated & ~part.parameters.latent).sum())


def _has_returns(problem: ReturnsProblem) -> bool:
    cells = problem.layout.cells
    return bool(cells.counted[cells.listed(problem.data)[0]].any())


class _Early(NamedTuple):
    """The score test of a cohort's first `periods`: their returns over the model's, and its effect in SEs."""

    periods: int
    z: float
    ratio: float
    shifts: np.ndarray | None


def _scatter_and_mixing(fit: Result) -> list[Concern]:
    """Each is judged with the other allowed for, so that the warning names the cure that is needed."""
    problem, found = fit.problem, []
    statistic, df = (0.0, 0.0) if family_of(problem).dispersed else pooled_statistic(fit)
    in_a_year = max(round(1 / problem.layout.cells.period_length), 1)
    tests = [_early_test(fit, periods) for periods in sorted({1, in_a_year})]
    early = max(tests, key=lambda test: abs(test.z))
    rest = max(statistic - early.z**2, 0) / (df - 1) if df >= 2 else 1.0
    spread = math.sqrt(max(rest, 1.0))
    matters = early.shifts is None or np.abs(early.shifts).max(initial=0) > _LEAST_SHIFT * spread
    clear = 2 * NormalDist().cdf(-abs(early.z) / spread) < _EARLY_LEVEL / len(tests)
    stands_out = clear and matters and abs(early.ratio - 1) > _LEAST_EXCESS
    if (
        df >= 1
        and is_scattered(statistic / df, df)
        and (not stands_out or (df >= 2 and is_scattered(rest, df - 1)))
    ):
        text = (
            f"The returns scatter more than the model allows (c-hat {statistic / df:.1f} on {df:,.0f} df), "
            f"so the SEs are about {math.sqrt(statistic / df):.1f} times too small. Fish that keep in "
            f"schools cause such overdispersion. Use "
            + cure("family", "negative_binomial")
            + ". To keep these estimates, use "
            + QUASI
            + ", whose intervals may still be too short for catchability."
        )
        found.append(Concern(text, ("quasi", None)))
    if stands_out:
        found.append(Concern(_about_mixing(fit, early, spread)))
    return found


def _early_test(fit: Result, periods: int) -> _Early:
    problem, cells = fit.problem, fit.problem.layout.cells
    since_mixing = cells.elapsed - cells.mixing_periods[cells.cohort]
    first = cells.fitted & (since_mixing < periods)[:, None]
    means, dispersion = expected_returns(problem, fit.full)
    fish = np.maximum(cells.at_risk(problem.data), 1e-9)[cells.cohort, None]
    closed = family_of(problem).closed
    inflation = (1 + fish * dispersion) / (1 + dispersion) if closed else 1 + dispersion * means
    weights = first * problem.data["weight"][cells.cohort, None] / inflation
    score, total = (weights * (cells.spread(problem.data) - means)).sum(), (weights * means).sum()
    if total <= _LEAST_EXPECTED * weights.max(initial=0) or not (means * (cells.fitted & ~first)).any():
        return _Early(periods, 0.0, 1.0, None)
    returned = cells.by_cohort((first * means / fish).sum(1))[cells.cohort, None]
    plain = variance = (weights * means * (1 - returned * closed)).sum()
    free, shifts = np.flatnonzero(np.diagonal(fit.curvature.inverse) > 0), None
    # Without the parameters' share of the variance, the test is only weaker.
    if problem.marginal is None and len(free) * means.size <= _MOST_SLOPES:
        slopes = np.zeros(len(fit.point))
        for at in free:
            step = 1e-5 / fit.curvature.scale[at] * (np.arange(len(slopes)) == at)
            slopes[at] = ((weights * expected_returns(problem, fit.point + step)[0]).sum() - total) / step[at]
        direction = fit.curvature.inverse @ np.nan_to_num(slopes)
        variance = max(plain - direction @ np.nan_to_num(slopes), 0.05 * plain)
        basis = problem.parameters.basis
        errors = np.sqrt(np.maximum(np.diagonal(basis.covariance(fit.curvature.inverse)), 1e-300))
        shifts = -basis.values(direction) * score / variance / errors
    return _Early(
        periods,
        float(score / math.sqrt(max(variance, 1e-300))),
        float(math.exp(np.clip(score / variance, -5, 5))),
        shifts,
    )


def _about_mixing(fit: Result, early: _Early, spread: float) -> str:
    table, mixing = (
        fit.problem.parameters,
        int(fit.problem.layout.cells.mixing_periods.max()),
    )
    when = "first period" if early.periods == 1 else f"first {early.periods} periods"
    effect = ""
    if early.shifts is not None:
        own = np.abs(early.shifts) * table.of_keywords(["mortality"])
        at = int(own.argmax() if own.max() > spread else np.abs(early.shifts).argmax())
        effect = (
            f" That puts {table.names[at]} about {abs(early.shifts[at]) / spread:.1f} SEs too "
            f"{'low' if early.shifts[at] > 0 else 'high'}."
        )
    return (
        f"Returns in each cohort's {when}{' after mixing' * (mixing > 0)} are about {early.ratio:.2f} times "
        f"what the later ones imply (z = {early.z / spread:.1f}), as when tagged fish have not yet "
        f"mixed.{effect} Use " + cure("mixing", mixing + early.periods) + "."
    )


def _silent_fleets(problem: ReturnsProblem, point: np.ndarray) -> list[Concern]:
    """A fleet whose catch brings no tags has only its effort to tell its fishing from natural mortality."""
    cells, rules, table = problem.layout.cells, problem.layout.rules, problem.parameters
    _, fishery, counts = cells.listed(problem.data)
    returns = np.bincount(fishery, counts, len(cells.fisheries))
    by = set(map(fold, rules["catchability"].columns))
    separate = "fishery" in by or (cells.one_each and by & {"area", fold("recapture_area")})
    estimated = all(table.estimated[rules[key].own].any() for key in ("mortality", "catchability"))
    if (
        returns.all()
        or not returns.any()
        or not (separate and estimated)
        or problem.layout.pooling.pools_fisheries
    ):
        return []
    expected = _as_a_typical_fleet(problem, point, returns == 0)
    silent = (returns == 0) & (expected >= _LEAST_EXPECTED) & reporting_fisheries(problem)
    if not silent.any():
        return []
    text = (
        f"No tag came back from {listed(np.array(cells.fisheries)[silent])}, where the other fleets' rate "
        f"for each unit of effort would give about {expected[silent].sum():,.0f}. If such a fleet catches "
        f"tagged fish and reports none, its fishing cannot be told from natural mortality. Give its "
        f"reporting as 0, and its catchability a known value, a prior or that of a similar fleet."
    )
    known = ~table.estimated | table.prior.any(1)
    names = {
        each.levels
        for each, held in zip(table.labels, known, strict=True)
        if held and each.group == "catchability"
    }
    return [] if {(name,) for name in np.array(cells.fisheries)[silent]} <= names else [Concern(text)]


def _as_a_typical_fleet(problem: ReturnsProblem, point: np.ndarray, silent: np.ndarray) -> np.ndarray:
    """The returns of the `silent` fleets, if each unit of their effort gave as many as the median fleet's."""
    structure, data, rates = problem.layout, dict(problem.data), np.ones(len(silent))
    keywords = ("catchability", "reporting")
    for key in keywords:
        live = structure.grids[key].live
        rates *= (structure.rules[key].span(point, point)[0] * live).sum(1) / np.maximum(live.sum(1), 1)
    others = np.flatnonzero(~silent)
    typical = others[np.argsort(rates[others])[len(others) // 2]]
    for key in (*keywords, *SELECTIVITY, "known_reporting"):
        if np.ndim(data.get(key, 0)) and data[key].shape[axis := -2 if key == "known_reporting" else 0] > 1:
            data[key] = data[key].take(np.where(silent, typical, np.arange(len(silent))), axis)
    # So little of their effort acts that it takes no fish from the others.
    for key in data.keys() & {"known_effort", "unknown_effort"}:
        data[key] = data[key] * np.where(silent, _TRACE, 1)[:, None]
    found, cells = expected_at(replace(problem, data=data), point), structure.cells
    fish, returns = cells.at_risk(data)[cells.cohort] / _TRACE, np.zeros(len(silent))
    for at in np.flatnonzero(silent):
        returns[at] = fish @ (found.visible[:, found.fishery_area[at]] * found.rate[found.step, at])
    return returns
