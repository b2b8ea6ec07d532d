"""Impossible fish, and doubts about a shedding fit. These run on every fit, so compile nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.core.states import STATES
from jaxtag.errors import PROFILE, cure
from jaxtag.models.shedding.layout import (
    SheddingProblem,
    fish_count,
    is_timed,
    like_fish,
    recaptures_of,
    rows_of_fish,
    totals_of,
)
from jaxtag.models.shedding.likelihood import CORNER, PAIR_KEYWORDS
from jaxtag.models.shedding.marks import flag_marks, marked
from jaxtag.models.shedding.midpoints import midpoint_cautions
from jaxtag.models.shedding.starts import can_be_floored
from jaxtag.models.size_checks import too_many_parameters
from jaxtag.models.variants import table_warnings
from jaxtag.problem.likelihood import Data
from jaxtag.tables import COUNTS, Faults
from jaxtag.tables.schemas.dropping import bias_of_dropping_recaptures

_NEUTRAL = {"slope": 0.0, **PAIR_KEYWORDS}
CARRIED = {"both": "both tags", "a_only": "only A", "b_only": "only B", "one": "one tag", "none": "no tag"}
# A rise in retention is looked for among these shares of the fish, the last to be recaptured. Where retention
# is level, the four tests together pass _RISING_Z in under 1 data set in 100.
_TAILS = (1.0, 0.5, 0.2, 0.05)
_RISING_Z = 3.0


def table_faults(
    table: pd.DataFrame, covariates: list[str], options: Mapping[str, Any], unlike: bool
) -> Faults:
    """The rows that cannot be laid out."""
    faults, permanent_mark = Faults(table), options["permanent_mark"]
    has_fish = table[list(COUNTS)].to_numpy().any(1)
    for name in covariates:
        advice = "Fill it in, or use a model without this column."
        faults.add(table[name].isna() & has_fish, name, "the covariate is missing", advice)
    counts = table[list(COUNTS)].to_numpy()
    faults.harm = bias_of_dropping_recaptures(counts, np.zeros(len(table)), faults.bad, ~faults.bad)
    if not permanent_mark:
        advice = "If such fish can be recognised, use " + cure("permanent_mark", True) + "."
        faults.add(table["none"] > 0, "none", "the fish came back with no tag", advice)
    elif isinstance(permanent_mark, str):
        flag_marks(faults, has_fish, permanent_mark, options.get("fish"))
    if unlike and "fish" in options:
        unnamed = (table["tags_before"] == "one") & (marked(table, permanent_mark) > 0)
        problem = "the animal last had one tag, and no sighting says which"
        faults.add(unnamed, "one", problem, "Record it as A or B, or give both tags the same parameters.")
    return faults


def impossible_fish(problem: SheddingProblem) -> Faults:
    """The rows whose fish have no chance, whatever values the estimated parameters take."""
    least, most = _spans(problem, problem.parameters.lower, problem.parameters.upper)
    data = problem.data
    years = data.get("gap", data["years"])
    with np.errstate(invalid="ignore"):
        later = (years > 0) & ((most["rate"] > 0) | (most["rate"] + most["slope"] * data["years"] > 0))
    at_once, keeps = least["initial_retention"] < 1, most["initial_retention"] > 0
    if "gap" in data:
        had, new = (np.array([data[f"{what}_a"], data[f"{what}_b"]]) > 0 for what in ("had", "new"))
        at_once, keeps = ~had | (new & at_once), had & (keeps | ~new)
    loses, alone = at_once | later, most["dependence"][0] > 0
    # With no companion from the start, or once it is shed, a tag is lost only if `dependence` allows.
    second = at_once | (later & alone)
    carried: dict[str, Any] = {
        "both": keeps.all(0),
        "a_only": keeps[0] & loses[1],
        "b_only": keeps[1] & loses[0],
        "none": at_once.all(0) | (loses & second[::-1] & alone).any(0),
    }
    carried["none"] |= (years > 0) & (most["double_loss"][0] > 0)
    reported = {"a_only": most["reporting_a"][0] > 0, "b_only": most["reporting_b"][0] > 0}
    reported = {state: carried[state] & reported.get(state, True) for state in STATES}
    caught = reported
    if problem.kernel.mortality:
        piece = np.searchsorted(problem.data["starts"], years, "right") - 1
        fishing = problem.data["fishing"][np.arange(len(years)), piece]
        caught = {state: reported[state] & (fishing[:, at] > 0) for at, state in enumerate(STATES)}

    table = recaptures_of(problem)
    tallies = dict(zip(COUNTS, table[list(COUNTS)].to_numpy().T > 0, strict=True))
    row = np.zeros(len(table), int)
    row[np.any(list(tallies.values()), 0)] = rows_of_fish(problem)
    faults = Faults(table)
    for outcome in problem.kernel.outcomes:
        states = ["a_only", "b_only"] if outcome == "one" else [outcome]
        can_carry, can_report, can_catch = (
            stage[states[0]][row] | stage[states[-1]][row] for stage in (carried, reported, caught)
        )
        if not (found := tallies[outcome] & ~can_catch).any():
            continue
        instant = found & ~can_carry & (years[row] == 0) & carried["both"][row]
        fault = "a tag was lost in no time at liberty, but initial_retention is 1"
        advice = "Estimate initial_retention, or give the part of a day for which the fish was free."
        faults.add(instant, "years", fault, advice)
        came = f"the fish came back with {CARRIED[outcome]}"
        fault = f"{came}, which the known and fixed parameters do not allow"
        advice = "Correct the record, or estimate the rate and initial_retention of each tag."
        faults.add(found & ~can_carry & ~instant, outcome, fault, advice)
        fault = f"{came}, but the reporting of such fish is 0"
        faults.add(found & can_carry & ~can_report, outcome, fault, "Give a reporting above 0.")
        fault = f"{came}, but the mortality table has no fishing of such fish then"
        faults.add(found & can_report, outcome, fault, "Correct the record or the table.")
    return faults


def before_fitting(problem: SheddingProblem) -> list[str]:
    return too_many_parameters(
        problem.layout.rules.values(), problem.parameters.estimated_names, fish_count(problem)
    )


def cautions(problem: SheddingProblem, point: np.ndarray) -> list[str]:
    values, _ = _spans(problem, point, point)
    fish, found = totals_of(problem), table_warnings(problem)
    if count := fish[floored(problem, point, problem.data).any(0)].sum():
        found.append(
            f"The hazard of shedding would be negative for {count:,.0f} of the {fish.sum():,.0f} fish at "
            "some time, and is floored at zero there. Do not read the coefficients as a straight line, or "
            "extrapolate them. The gamma and Weibull curves, and the log link, need no floor."
        )
    cornered = (np.abs(values["rate"]) < CORNER) & (values["rate"] != 0) & (values["slope"] == 0)
    if problem.layout.rules["rate"].term.link == "identity" and fish[cornered.any(0)].any():
        found.append(
            "The estimates put the hazard of some fish just on its floor of zero. The likelihood has a "
            "corner there, so the SEs are too small. Use "
            + PROFILE
            + " or a bootstrap, or else the log link."
        )
    shaping = CURVES[problem.kernel.curve].extra  # A slope adds to the rate, and the others multiply it.
    if shaping and shaping != "slope" and _estimates(problem, shaping) and not (values["rate"] > 0).any():
        found.append(
            f"The rate is 0, so {shaping} has no effect on these data. Use " + cure("curve", "constant") + "."
        )
    timed = is_timed(problem.layout.table)
    if timed and not problem.data["both"].any() and _estimates(problem, "initial_retention"):
        found.append(
            "Every fish has lost a tag, so the data cannot tell immediate loss from fast shedding. With "
            + cure("initial_retention", 1)
            + ", the fit gives at least a one-sided limit for the rate."
        )
    if _interchangeable(problem):
        found.append(
            "No record says which tag was lost, so the estimates for A and B could be swapped. Record which "
            "tag is left, or give both tags the same parameters."
        )
    if (since := rising_since(problem)) is not None:
        found.append(
            f"Retention appears to rise with time{f' from {since:.3g} years on' if since else ''}: later "
            "recaptures carry both tags more often, which no curve allows. Pooling groups that shed "
            "differently does this (Hearn et al. 1991): try compare_groups on taggers or releases."
        )
    return found + midpoint_cautions(problem, point)


def floored(problem: SheddingProblem, point: np.ndarray, data: Data) -> np.ndarray:
    """By (tag, row) of any data, whether the floor holds up the hazard at some time until `years`."""
    if not can_be_floored(problem.layout.rules):
        return np.zeros((2, len(data["years"])), bool)
    values, _ = _spans(problem, point, point, data)
    return np.minimum(values["rate"], values["rate"] + values["slope"] * data["years"]) < 0


def meets_floor(problem: SheddingProblem, point: np.ndarray) -> bool:
    """Each fish whose hazard meets the floor may put a corner, and another maximum, in the likelihood."""
    return bool(totals_of(problem)[floored(problem, point, problem.data).any(0)].any())


def rising_since(problem: SheddingProblem) -> float | None:
    """The time from which the share of fish with both tags rises, by a stratified test of trend, or None."""
    # The first two can thin out fish with one tag, and the sightings of one animal are not independent.
    if problem.kernel.mortality or "dependence" in problem.layout.rules or "gap" in problem.data:
        return None
    if problem.parameters.random:  # They allow for the pooling that this looks for.
        return None
    rows, size = problem.layout.rows, len(problem.layout.rows)
    fish, both, stratum = totals_of(problem)[:size], problem.data["both"][:size], like_fish(problem)
    times, time_of = np.unique(rows["years"], return_inverse=True)
    at_time = np.bincount(time_of, fish)
    from_then = np.cumsum(at_time[::-1])[::-1]
    rank = (at_time / 2 - from_then)[time_of] / fish.sum()
    for share in _TAILS:
        first = np.flatnonzero(from_then >= share * from_then[0])[-1]
        used = np.where(time_of >= first, fish, 0.0)
        total = np.maximum(np.bincount(stratum, used), 1.0)[stratum]
        centred = rank - np.bincount(stratum, used * rank)[stratum] / total
        kept = np.bincount(stratum, both * (used > 0))[stratum] / total
        variance = (used * centred**2 * kept * (1 - kept)).sum()
        if variance > 1e-12 and (both * (used > 0)) @ centred > _RISING_Z * np.sqrt(variance):
            return float(times[first]) if share < 1 else 0.0
    return None


def _spans(
    problem: SheddingProblem, lower: np.ndarray, upper: np.ndarray, data: Data | None = None
) -> list[dict[str, np.ndarray]]:
    """The least and the greatest value of each keyword, by (tag, row)."""
    data = problem.data if data is None else data
    spans: dict[str, tuple] = {key: (value, value) for key, value in _NEUTRAL.items()}
    spans |= {key: rule.span(lower, upper, data[key]) for key, rule in problem.layout.rules.items()}
    if count := len(problem.layout.pieces):  # A rate is judged by the least and the greatest of its pieces.
        least, most = (end.reshape(-1, count, end.shape[-1]) for end in spans["rate"])
        spans["rate"] = least.min(1), most.max(1)
    shape = (2, len(data["years"]))
    return [{key: np.broadcast_to(span[end], shape) for key, span in spans.items()} for end in (0, 1)]


def _estimates(problem: SheddingProblem, keyword: str) -> bool:
    return bool(problem.parameters.estimated[problem.layout.rules[keyword].own].any())


def _interchangeable(problem: SheddingProblem) -> bool:
    """Whether the tags are given their own parameters with nothing to tell one from the other."""
    named = any(problem.data[name].any() for name in ("a_only", "b_only") if name in problem.data)
    unnamed = "one" in problem.data and problem.data["one"].any()
    if (
        not problem.kernel.unlike
        or named
        or not unnamed
        or problem.kernel.mortality
        or problem.parameters.has_prior
    ):
        return False
    spans = _spans(problem, problem.parameters.lower, problem.parameters.upper)
    alike = all((values[0] == values[1]).all() for span in spans for values in span.values())
    return alike and all((span["reporting_a"] == span["reporting_b"]).all() for span in spans)
