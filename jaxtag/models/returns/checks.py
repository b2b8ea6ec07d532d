"""Returns that a model calls impossible, and doubts about its fit that only the model can see."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxtag.core.families import FAMILIES
from jaxtag.errors import DataError, Message, cure
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.models.returns.expected import Seen
from jaxtag.models.returns.layout import CellLayout, reachable
from jaxtag.models.returns.structure import ReturnsProblem, expected_at, joint_problems, released_count
from jaxtag.models.shedding import checks as shedding_checks
from jaxtag.models.size_checks import too_many_parameters
from jaxtag.models.variants import table_warnings
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.result import Result
from jaxtag.tables import Faults, Programme, provenance
from jaxtag.tables.source.faults import plural
from jaxtag.terms.rules import Rule
from jaxtag.util.arguments import is_number, require_whole

CHANCES = ("reporting", "tagging_survival")
_HEAVY = 1 / 3  # of the fish caught while mixing, where the bias in movement nears a tenth
_FLEETING = 100  # a rate of movement per period, far past what returns by period can measure
_BEYOND_CHANCE = 4  # standard deviations
_ABRUPT = 10  # so many returns in one period are not followed by none at all


def require_consistent(options: Mapping[str, Any], programme: Programme) -> None:
    """Refuse options that contradict each other or the tables, where one would have to be ignored."""
    family, reporting, tags = options["family"], options["reporting"], str(options["tags"]).upper()
    if options["dispersion"] is not None and not FAMILIES[family].dispersed:
        raise DataError(
            f"The {family} family has no dispersion. Leave it out, or use "
            + cure("family", "negative_binomial")
            + "."
        )
    effort, releases = programme.effort, programme.releases
    if effort is not None and "reporting" in effort and not (is_number(reporting) and reporting == 1):
        raise DataError(
            f"{provenance(effort).source} has a column of reporting rates, so the model cannot set reporting "
            "too. Remove the column, or leave the option out."
        )
    if "tags" in releases and tags != "2" and (releases["tags"] != tags).any():
        raise DataError(
            cure("tags", options["tags"])
            + f" disagrees with the column of tags in {provenance(releases).source}. "
            "Remove the column, or leave the option out."
        )
    if options["max_age"] is not None:
        require_whole("max_age", options["max_age"], 0)
    for keyword in CHANCES:
        priors = options["priors"] if hasattr(options["priors"], "keys") else ()
        if keyword in priors and is_number(options[keyword]):
            raise DataError(
                cure("priors")
                + f" names {keyword!r}, which is taken as {options[keyword]:g}. To estimate it under "
                f"that prior, add " + cure(keyword, "estimate") + "."
            )


def ceiling(rule: Rule, table: Parameters) -> np.ndarray:
    """The largest value that a keyword can take in each cell of its grid."""
    return np.asarray(np.minimum(rule.span(table.lower, table.upper)[1], rule.term.range.upper))


def impossible_returns(problem: ReturnsProblem) -> Faults:
    """The rows of the returns that no parameter values could explain."""
    layout, steps = problem.layout.cells, problem.layout.steps
    most = {keyword: ceiling(rule, problem.parameters) for keyword, rule in problem.layout.rules.items()}
    table, (spell, fishery) = layout.programme.returns, layout.cell_of_return
    cohort, period = layout.cohort[spell], layout.period[spell]
    faults = Faults(table)
    some, early = layout.used_returns & (table["returns"].to_numpy() > 0), layout.mixing[spell]

    def add(mask: np.ndarray, fault: str, advice: str) -> None:
        faults.add(some & mask & ~faults.bad, "returns", fault, advice, values=table["returns"].to_numpy())

    advice = "Add that fishery's effort, or leave the count blank to treat the cell as not observed."
    add(~early & (layout.effort[fishery, period] == 0), "the fishery has no effort in that period", advice)
    if layout.programme.effort is not None and "reporting" in layout.programme.effort:
        fault = "the effort table has no row, and so no reporting rate, for that fishery and period"
        add(layout.effort_row[fishery, period] < 0, fault, "Add the row.")

    ends = (layout.release_area[cohort], layout.fishery_area[fishery])
    add(
        ~reachable(layout.linked)[ends],
        "no route leads there from the release area",
        "Add one to " + cure("routes") + ".",
    )
    if "movement" in most:
        moving = (problem.layout.grids["movement"].live & (most["movement"] > 0)).any(-1)
        add(~reachable(moving)[ends], "movement is fixed at 0 on every way there", "Estimate it on one.")

    unfished = np.broadcast_to(most["catchability"] == 0, problem.layout.grids["catchability"].live.shape)
    unfished = unfished[fishery, steps.matrix[steps.step[spell]]]
    add(~early & unfished, "catchability is fixed at 0 there", "Estimate it, or give a value above 0.")

    seen = problem.layout.seen(most)
    advice = "Give reporting, tagging survival and tag retention above 0."
    add(seen.at(spell, fishery) == 0, "no fish caught there could be returned", advice)
    overdrawn = (layout.taken_early(seen.at(layout.spell, layout.fishery)) >= 1) & layout.returned_later
    add(
        early & overdrawn[cohort],
        "after correction for reporting and lost tags, the returns while mixing stand for the whole cohort, "
        "yet more came back later",
        "Check the reporting rate, pool small cohorts, or shorten mixing.",
    )
    return faults


def before_fitting(problem: ReturnsProblem) -> list[str]:
    names, every_route = problem.parameters.estimated_names, problem.spec.options["routes"] is None
    found = too_many_parameters(
        problem.layout.rules.values(), names, released_count(problem), every_route=every_route
    )
    for place, part in joint_problems(problem):
        found += [f"{place.name}: " + text for text in shedding_checks.before_fitting(part)]
    return found


def cautions(problem: ReturnsProblem, point: np.ndarray) -> list[str]:
    layout = problem.layout.cells
    found = table_warnings(problem)
    found += [_shared(problem, "catchability", "fishery"), _shared(problem, "movement", "route")]
    for label, source in problem.layout.shedding.sources.items():
        if isinstance(source, Result) and (not source.converged or source.unidentified):
            which = f" for {label}" if label else ""
            found.append(
                f"The shedding fit{which} is taken as known, but is in doubt: "
                + Message(" ").join(warnings_of(source))
            )
    if not layout.counted[layout.listed(problem.data)[0]].any():
        found.append(
            "No return lies in a fitted cell. Check the periods, mixing, "
            + cure("max_periods")
            + " and "
            + cure("last_period")
            + "."
        )
    if problem.spec.options["last_period"] is None:
        found.append(_outlasting(layout))
    unseen = (layout.active & layout.mixing)[layout.blank // len(layout.fisheries)]
    if unseen.any():
        found.append(
            f"{plural(unseen.sum(), 'cell')} of the mixing period had no count, so the fish caught there "
            "stay in their cohorts, and catchability comes out too low. Give the counts, or use "
            + cure("mixing", 0)
            + " to "
            "let effort account for those fish."
        )
    seen = problem.layout.seen({key: problem.layout.rules[key].span(point, point)[0] for key in CHANCES})
    found += [_too_many(problem, seen), _heavy_mixing(problem, seen), _emptied(problem, point)]
    found.append(_too_fast(problem, point))
    for place, part in joint_problems(problem):
        found += [f"{place.name}: " + text for text in shedding_checks.cautions(part, place.own(point))]
    return [text for text in found if text]


def meets_floor(problem: ReturnsProblem, point: np.ndarray) -> bool:
    return any(shedding_checks.meets_floor(part, place.own(point)) for place, part in joint_problems(problem))


def _shared(problem: ReturnsProblem, keyword: str, unit: str) -> str:
    """Columns replace the default, so `catchability="period"` quietly gives all fisheries one value."""
    rule = problem.layout.rules.get(keyword)
    if rule is None or not rule.columns:
        return ""
    grid = problem.layout.grids[keyword]
    names = [grid.find(name, keyword) for name in rule.columns]
    if unit in names:
        return ""
    rows = grid.frame([*dict.fromkeys(names), unit], keyword)[0].drop_duplicates()
    sharing = rows[unit][rows.duplicated(names, keep=False)].unique()
    units = "fisheries" if unit == "fishery" else "routes"
    if rule.term.kind == "formula":
        # A formula may pool on purpose, as "~ gear" does. It is in doubt only if it tells none apart.
        if len(sharing) < 2 or len(rows) < len(rows[names].drop_duplicates()) * rows[unit].nunique() / 2 + 1:
            return ""
        advice = f"If they differ, add the term {unit} to the formula."
    else:
        advice = "If they differ, use " + cure(keyword, [unit, *names]) + "."
    listed = ", ".join(sharing[:8]) + (", ..." if len(sharing) > 8 else "")
    return f"Several {units} share one {keyword}: {listed}. " + advice if len(sharing) else ""


def _outlasting(layout: CellLayout) -> str:
    """Periods past the end of the returns table count as having no returns, which raises mortality."""
    returns = layout.programme.returns
    end = int(returns["period"].max())
    fitted = np.unique(layout.period[layout.active & ~layout.mixing])
    silent = int(((fitted > end - layout.first) & (layout.effort[:, fitted] > 0).any(0)).sum())
    abrupt = returns["returns"][returns["period"] == end].sum() >= _ABRUPT
    if silent < (1 if abrupt else max(3, layout.periods / 5)):
        return ""
    return (
        f"{provenance(returns).source} ends in period {end}, but effort goes on to {layout.last}, and the "
        f"later periods count as having had no returns. If returns were compiled only to period {end}, "
        f"mortality is too high: give "
        + cure("last_period", end)
        + ". If none came back, give "
        + cure("last_period", layout.last)
        + "."
    )


def _too_many(problem: ReturnsProblem, seen: Seen) -> str:
    """The likelihood has a maximum even where the returns stand for far more fish than were released."""
    layout, data = problem.layout.cells, problem.data
    spell, fishery, counts = layout.listed(data)
    chance = seen.at(spell, fishery)
    each = np.divide(1, chance, out=np.zeros(len(chance)), where=chance > 0)
    fish, variance = (layout.by_cohort(counts * each**power, spell) for power in (1, 2))
    excess = fish - data["released"]
    over = excess > _BEYOND_CHANCE * np.sqrt(variance)
    if excess.sum() > _BEYOND_CHANCE * np.sqrt(variance.sum()):
        over = excess > 0
    if not over.any():
        return ""
    return (
        "After correction for reporting, tagging survival and lost tags, more fish were caught than released "
        f"in {_cohorts(layout, over)}. No fishing could do that, so do not use these estimates. Raise "
        "the reporting rate, or check the releases and the shedding."
    )


def _cohorts(layout: CellLayout, mask: np.ndarray) -> str:
    names = layout.names[np.flatnonzero(mask)]
    return f"{plural(len(names), 'cohort')} ({', '.join(names[:8])}{', ...' * (len(names) > 8)})"


def _heavy_mixing(problem: ReturnsProblem, seen: Seen) -> str:
    """Early catches leave every area in proportion, which is true only while they are few."""
    layout = problem.layout.cells
    released = layout.released * layout.in_play
    if not (problem.spec.options["mixing"] and released.any()):
        return ""
    share = layout.taken_early(seen.at(layout.spell, layout.fishery)) @ released / released.sum()
    if not share > _HEAVY:
        return ""
    return (
        f"The returns while mixing stand for {share:.0%} of the fish released. The rule that removes them "
        "suits a small share, and at this one the rates may be out by a tenth or more. Shorten "
        "mixing if you can, and check the bias with simulate_fish."
    )


def _emptied(problem: ReturnsProblem, point: np.ndarray) -> str:
    """A cohort that its early returns use up can have had no later ones, so only those are looked at."""
    layout = problem.layout.cells
    spell, _, counts = layout.listed(problem.data)
    early, later = (layout.by_cohort(counts * mask[spell], spell) for mask in (layout.mixing, layout.counted))
    suspect = (early > 0) & (later == 0) & (problem.layout.steps.open_cells() > 0)
    if not suspect.any():
        return ""
    emptied = suspect & (
        layout.by_cohort(expected_at(problem, point).totals()) * problem.layout.cells.at_risk(problem.data)
        == 0
    )
    if not emptied.any():
        return ""
    return (
        f"The returns while mixing stand for all the fish of {_cohorts(layout, emptied)}, which add nothing "
        "to the fit. Check the reporting rate, pool small cohorts, or shorten mixing."
    )


def _too_fast(problem: ReturnsProblem, point: np.ndarray) -> str:
    rule, layout = problem.layout.rules.get("movement"), problem.layout.cells
    if rule is None or not set(rule.names) & set(problem.parameters.estimated_names):
        return ""
    fast = (rule.span(point, point)[0] * layout.period_length > _FLEETING) & problem.layout.grids[
        "movement"
    ].live
    routes = [f"{layout.areas[start]}>{layout.areas[end]}" for start, end in np.argwhere(fast.any(-1))]
    if not routes:
        return ""
    return (
        f"Fish take {', '.join(routes)} within a hundredth of a period, which these returns cannot measure. "
        "Pool those areas, or give their movement a known value or a prior."
    )
