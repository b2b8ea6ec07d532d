"""Returns that no parameter values could explain, and the programme without them."""

from dataclasses import replace

import numpy as np

from jaxtag.errors import Message, cure
from jaxtag.models.returns.expected import Seen
from jaxtag.models.returns.pooling import within_reach
from jaxtag.models.returns.routes import reachable
from jaxtag.models.returns.structure import ReturnsProblem
from jaxtag.problem.parameters import Parameters
from jaxtag.tables import Faults, Programme, provenance
from jaxtag.tables.source.faults import raise_faults
from jaxtag.terms.rules import Rule


def ceiling(rule: Rule, table: Parameters) -> np.ndarray:
    """The largest value that a keyword can take in each cell of its grid."""
    return np.asarray(np.minimum(rule.span(table.lower, table.upper)[1], rule.term.range.upper))


def possible_part(problem: ReturnsProblem, on_bad: str) -> Programme | None:
    """None if all is possible. Otherwise raise, or with "drop" give the programme that can be fitted."""
    programme, cohort = problem.layout.detail.programme, problem.layout.cells.programme.cohort_of_return
    most = {keyword: ceiling(rule, problem.parameters) for keyword, rule in problem.layout.rules.items()}
    seen = problem.layout.seen(most)
    of_returns = _impossible_returns(problem, most, seen)
    exhausted = _exhausted(problem, seen, of_returns.bad)
    of_releases = _cohort_faults(problem, exhausted)
    raise_faults([of_releases, of_returns], on_bad)
    if not (of_returns.bad.any() or exhausted.any()):
        return None
    for faults in (of_releases, of_returns):
        faults.settle(on_bad)
    # An absent row would mean that none came back, so an impossible cell is left blank.
    counts = programme.returns["returns"].mask(of_returns.bad).mask(exhausted[cohort], 0.0)
    releases = programme.releases.assign(released=programme.releases["released"].mask(of_releases.bad, 0.0))
    tables = ((releases, of_releases), (programme.returns.assign(returns=counts), of_returns))
    releases, returns = (
        provenance(table).extended(set_aside=faults.sentences()).attach(table) for table, faults in tables
    )
    return replace(programme, releases=releases, returns=returns)


def _impossible_returns(problem: ReturnsProblem, most: dict[str, np.ndarray], seen: Seen) -> Faults:
    """A row that is a sum is impossible only if all its parts are."""
    structure, layout, options = problem.layout, problem.layout.detail, problem.spec.options
    table, steps = layout.programme.returns, structure.steps
    rows = np.flatnonzero(structure.cells.used_returns & (table["returns"].to_numpy() > 0))
    cell, spell, fishery = structure.pooling.members(*(part[rows] for part in structure.cells.cell_of_return))
    cohort, period, early = layout.cohort[spell], layout.period[spell], layout.mixing[spell]
    faults, possible = Faults(table), np.ones(len(cell), bool)

    def add(mask: np.ndarray, fault: str, advice: str) -> None:
        possible[mask] = False
        none = np.zeros(len(table), bool)
        none[rows] = np.bincount(cell, possible, len(rows)) == 0
        faults.add(none & ~faults.bad, "returns", fault, advice, values=table["returns"].to_numpy())

    add(~layout.active[spell], "no fish of this cohort was at liberty", "Correct the row, or the releases.")
    by_effort = ~early | structure.pooling.shared[fishery]
    advice = "Add that fishery's effort, or leave the count blank to treat the cell as not observed."
    add(by_effort & (layout.effort[fishery, period] == 0), "the fishery has no effort in that period", advice)
    fault = "the fishery's season ended before these fish were released"
    add(
        ~layout.calendar.in_season(cohort, period, fishery),
        fault,
        "Check the season and the time of release.",
    )
    if layout.programme.effort is not None and "reporting" in layout.programme.effort:
        fault = "the effort table has no row, and so no reporting rate, for that fishery and period"
        add(layout.effort_row[fishery, period] < 0, fault, "Add the row.")

    ends = (layout.release_area[cohort], layout.fishery_area[fishery])
    advice = "Add one to " + cure("routes") + "."
    add(~reachable(layout.linked)[ends], "no route leads there from the release area", advice)
    if "movement" in most:
        moving = (structure.grids["movement"].live & (most["movement"] > 0)).any(-1)
        add(~reachable(moving)[ends], "movement is fixed at 0 on every way there", "Estimate it on one.")
    placed = ~early | (options["mixing_rule"] != "proportional")
    add(
        placed & ~within_reach(layout, options["moves"], spell, fishery),
        "fish take one route in each step, and cannot have got there by that period",
        "Add a route, or use " + cure("moves", "start" if options["moves"] == "end" else "continuous") + ".",
    )

    unfished = np.broadcast_to(most["catchability"] == 0, structure.grids["catchability"].live.shape)
    unfished = unfished[fishery, steps.matrix[steps.step[spell]]]
    add(by_effort & unfished, "catchability is fixed at 0 there", "Estimate it, or give a value above 0.")
    advice = "Give reporting, tagging survival and tag retention above 0."
    unseen = np.where(
        early, seen.while_mixing(options["mixing_rule"]).at(spell, fishery), seen.at(spell, fishery)
    )
    add(unseen == 0, "no fish caught there could be returned", advice)
    return faults


def _exhausted(problem: ReturnsProblem, seen: Seen, dropped: np.ndarray) -> np.ndarray:
    """The cohorts whose early returns stand for all their fish, although more came back later."""
    cells = problem.layout.cells
    if not cells.early.any():
        return np.zeros(cells.shape[0], bool)
    seen = seen.while_mixing(problem.spec.options["mixing_rule"])
    chance = problem.layout.pooling.highest(seen.at, cells.spell, cells.fishery)
    spell, fishery = (part[dropped] for part in cells.cell_of_return)
    chance[np.isin(cells.filled, spell * len(cells.fisheries) + fishery)] = 0
    return (cells.taken_early(chance) >= 1) & cells.returned_later


def _cohort_faults(problem: ReturnsProblem, exhausted: np.ndarray) -> Faults:
    structure, rule = problem.layout, problem.spec.options["mixing_rule"]
    releases = structure.detail.programme.releases
    faults, cohort = Faults(releases), structure.pooling.cohort[: len(releases)]
    others = [cure("mixing_rule", "fished") + ", in which effort acts as usual"]
    if rule != "unadjusted":
        others.insert(0, cure("mixing_rule", "unadjusted") + ", which does not divide by reporting")
    faults.add(
        exhausted[cohort],
        None,
        f"after correction for {'reporting and ' * (rule != 'unadjusted')}lost tags, the returns while "
        "mixing stand for the whole cohort, yet more came back later",
        "Check the reporting rate, set the cohort aside with "
        + cure("on_bad", "drop")
        + ", or use "
        + Message(", or ").join(others)
        + ".",
        values=structure.cells.names[cohort],
    )
    return faults
