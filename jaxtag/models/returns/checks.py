"""Doubts about a returns model's fit that only the model can see."""

import numpy as np

from jaxtag.core.selectivity import KNIFE_EDGE
from jaxtag.errors import Message, cure
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.models.returns.expected import Seen
from jaxtag.models.returns.impossible import ceiling
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.options import BY_COHORT, CHANCES, SELECTIVITY, from_column
from jaxtag.models.returns.stepwise import SOLVED
from jaxtag.models.returns.structure import (
    ReturnsProblem,
    expected_at,
    joint_problems,
    open_cells,
    released_count,
)
from jaxtag.models.shedding import checks as shedding_checks
from jaxtag.models.size_checks import too_many_parameters
from jaxtag.models.variants import table_warnings
from jaxtag.problem.result import Result
from jaxtag.tables import provenance
from jaxtag.tables.source.faults import plural
from jaxtag.util.arguments import is_number
from jaxtag.util.wording import listed

_HEAVY = 1 / 3  # of the fish caught while mixing, where the bias in movement nears a tenth
_FLEETING = 100  # a rate of movement per period, far past what returns by period can measure
_BEYOND_CHANCE = 4  # standard deviations
_ABRUPT = 10  # so many returns in one period are not followed by none at all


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
        found.append(_outlasting(problem.layout.detail))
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
    found += [_too_fast(problem, point), _unsolved(problem, point), _unreported(problem), _ratio(problem)]
    found += [*_overridden(problem), *_odd_selectivity(problem, point)]
    for place, part in joint_problems(problem):
        found += [f"{place.name}: " + text for text in shedding_checks.cautions(part, place.own(point))]
    return [text for text in found if text]


def meets_floor(problem: ReturnsProblem, point: np.ndarray) -> bool:
    return any(shedding_checks.meets_floor(part, place.own(point)) for place, part in joint_problems(problem))


def _shared(problem: ReturnsProblem, keyword: str, unit: str) -> str:
    """Columns replace the default, so `catchability="period"` quietly gives all fisheries one value."""
    rule = problem.layout.rules.get(keyword)
    if rule is None or not rule.columns or rule.table is not None:
        return ""
    grid = problem.layout.grids[keyword]
    names = [grid.find(name, keyword) for name in rule.columns]
    if unit in names or (unit == "fishery" and problem.layout.pooling.pools_fisheries):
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
    chance = problem.layout.pooling.highest(seen.at, spell, fishery)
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
    if not (problem.spec.options["mixing_rule"] == "proportional" and layout.early.any() and released.any()):
        return ""
    chance = problem.layout.pooling.highest(seen.at, layout.spell, layout.fishery)
    share = layout.taken_early(chance) @ released / released.sum()
    if not share > _HEAVY:
        return ""
    return (
        f"The returns while mixing stand for {share:.0%} of the fish released. The rule that removes them "
        "suits a small share, and at this one the rates may be out by a tenth or more. Use "
        + cure("mixing_rule", "exact")
        + ", or shorten mixing if you can."
    )


def _emptied(problem: ReturnsProblem, point: np.ndarray) -> str:
    """A cohort that its early returns use up can have had no later ones, so only those are looked at."""
    layout = problem.layout.cells
    spell, _, counts = layout.listed(problem.data)
    early, later = (layout.by_cohort(counts * mask[spell], spell) for mask in (layout.mixing, layout.counted))
    suspect = (early > 0) & (later == 0)
    if not suspect.any():
        return ""
    emptied = (
        suspect
        & (open_cells(problem) > 0)
        & (
            layout.by_cohort(expected_at(problem, point).totals())
            * problem.layout.cells.at_risk(problem.data)
            == 0
        )
    )
    if not emptied.any():
        return ""
    return (
        f"The returns while mixing stand for all the fish of {_cohorts(layout, emptied)}, which add nothing "
        "to the fit. Check the reporting rate, pool small cohorts, or shorten mixing."
    )


def _too_fast(problem: ReturnsProblem, point: np.ndarray) -> str:
    rule, layout = problem.layout.rules.get("movement"), problem.layout.detail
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


def _unsolved(problem: ReturnsProblem, point: np.ndarray) -> str:
    layout, rule = problem.layout.cells, problem.spec.options["mixing_rule"]
    over = expected_at(problem, point).strained if rule in SOLVED and layout.early.any() else None
    if over is None or not over.any():
        return ""
    other = "unadjusted" if rule == "exact" else "proportional"
    return (
        f"No fishing could give the returns while mixing of {_cohorts(layout, over)}: at the estimates, they "
        "stand for more fish than were there to be caught. All the fish there are taken as caught, and the "
        "rest stay in their cohorts. Check the reporting rate, pool small cohorts, or use "
        + cure("mixing_rule", other)
        + "."
    )


def _odd_selectivity(problem: ReturnsProblem, point: np.ndarray) -> list[str]:
    """Curves that do not rise through the sizes of the fish that they act on."""
    structure, name = problem.layout, problem.spec.options["selectivity"]
    if name is None:
        return []
    low, high = (structure.rules[key].span(point, point)[0] for key in SELECTIVITY)
    live, size = structure.grids[SELECTIVITY[0]].live, problem.data["size"].ravel()
    estimated = problem.parameters.of_keywords(SELECTIVITY) & problem.parameters.estimated
    edge = KNIFE_EDGE * low
    flat = ((size > high + 3 * np.abs(high - low)) | ~live) & (high > low - edge)
    flat = flat.all(1, keepdims=True) & (name == "logistic")
    hold = "Give it known sizes, or let it share those of another fishery."
    kinds = {
        "falls with size, since selectivity_95 is under selectivity_50. If it should rise, exchange them, or "
        + cure("start", python="start={...}")
        + " a fit from other sizes.": high < low - edge,
        "is a knife edge, so the SEs of its sizes are too small and there may be other optima. " + hold: (
            np.abs(high - low) < edge
        )
        & ~flat
        & estimated.any(),
        "is 1 for all the tagged fish, so its sizes are not determined. " + hold: flat & estimated.any(),
    }
    fisheries = np.array(structure.detail.fisheries)
    return [
        f"The selectivity of {listed(fisheries[(odd & live).any(1)], 8)} " + text
        for text, odd in kinds.items()
        if (odd & live).any()
    ]


def reporting_fisheries(problem: ReturnsProblem) -> np.ndarray:
    """Those whose reporting is not known to be 0 throughout."""
    structure = problem.layout
    stated = structure.detail.stated_reporting()[:, structure.steps.period] * structure.steps.exposed
    return np.asarray((stated * ceiling(structure.rules["reporting"], problem.parameters)).any(1))


def _unreported(problem: ReturnsProblem) -> str:
    """A fishery that returns no tags only adds to the deaths."""
    structure, table = problem.layout, problem.parameters
    estimated = set(table.named(table.estimated & ~table.prior.any(1)))
    exposed = structure.steps.exposed.any(1)
    silent = [
        name
        for name, reports in zip(
            structure.detail.fisheries, reporting_fisheries(problem) | ~exposed, strict=True
        )
        if not reports and f"catchability[{name}]" in estimated
    ]
    if not silent:
        return ""
    return (
        f"No tags can be returned from {', '.join(silent[:8])}{', ...' * (len(silent) > 8)}, so the returns "
        "can hardly tell fishing there from natural mortality. Give the catchability a known value, as in "
        + cure(
            "fixed", {f"catchability[{silent[0]}]": "VALUE"}, f"fixed={{'catchability[{silent[0]}]': VALUE}}"
        )
        + "."
    )


def _ratio(problem: ReturnsProblem) -> str:
    """The assessments state overdispersion as variance/mean, which is just over 1 for the Poisson."""
    given = problem.spec.options["dispersion"]
    if not (problem.kernel.family == "negative_binomial" and is_number(given) and given > 1):
        return ""
    return (
        f"The variance is taken as mean + {given:g} × mean². If {given:g} is a ratio of variance to mean, as "
        "in Stock Synthesis and MULTIFAN-CL, use "
        + cure("family", "negative_binomial_linear")
        + " with "
        + cure("dispersion", round(given - 1, 10))
        + "."
    )


def _overridden(problem: ReturnsProblem) -> list[str]:
    """The releases' columns of known values that a keyword takes the place of."""
    releases, options = problem.layout.detail.programme.releases, problem.spec.options
    used = {name for rule in problem.layout.rules.values() for name in rule.columns}
    return [
        f"The column {keyword!r} of {provenance(releases).source} is not used, because "
        + cure(keyword)
        + " is given. To take the column's values as known, leave that option out."
        for keyword in BY_COHORT
        if keyword in releases and keyword not in used and not from_column(options, releases, keyword)
    ]
