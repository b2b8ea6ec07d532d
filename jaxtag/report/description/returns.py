"""A returns model and its data, in sentences."""

import numpy as np

from jaxtag.errors import cure
from jaxtag.models.returns.options import CHANCES, SELECTIVITY, from_column
from jaxtag.models.returns.structure import ReturnsProblem, joint_problems
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result
from jaxtag.report.description import shedding
from jaxtag.tables.source.faults import plural

_FAMILIES = {
    "multinomial": "multinomial: every fish is independent",
    "poisson": "Poisson: variance = mean",
    "negative_binomial": "negative binomial: variance = mean + dispersion × mean²",
    "dirichlet_multinomial": "Dirichlet-multinomial: weights = chances / dispersion",
    "negative_binomial_linear": "negative binomial: variance = mean × (1 + dispersion)",
    "conditional": "conditional: shared among the fisheries, given each cohort's total in each period",
}
_SOLVED = (
    "effort does not act on it. The fit is conditional on the {} of that time: fishing mortality is solved "
    "from them, {}, and the fish that are caught leave their areas."
)
_MIXING = {
    "proportional": "effort does not act on it. The fit is conditional on the {} of that time: each takes "
    "from its cohort 1/(reporting × tagging survival × chance of carrying a tag × mean survival) fish.",
    "exact": _SOLVED.format("{}", "allowing for reporting"),
    "unadjusted": _SOLVED.format("{}", "as if every tag were reported"),
    "fished": "effort acts on it as usual, and the {} of that time are not fitted.",
}
_APPROXIMATION = (
    "The hampton1991 solver is an approximation: the paper's equations as printed, which feed the third area "
    "as if no fish moved between the first two within a period. For new work use "
    + cure("solver", "expm")
    + "."
)


def description(problem: ReturnsProblem) -> list[str]:
    layout, options, data = problem.layout.cells, problem.spec.options, problem.data
    weight = data["weight"]
    fish, cohorts = weight @ data["released"], weight @ (layout.released > 0)
    spell, _, counts = layout.listed(data)
    returns = weight @ layout.by_cohort(counts * layout.counted[spell], spell)
    fisheries, areas = len(problem.layout.detail.fisheries), len(problem.layout.detail.areas)
    words = [
        f"Tag returns, {options['solver']} solver. Counts are {_FAMILIES[options['family']]}.",
        f"{fish:,.0f} fish in {plural(cohorts, 'cohort')}; {plural(returns, 'return')} fitted, from "
        f"{fisheries} {'fishery' if fisheries == 1 else 'fisheries'} in {plural(areas, 'area')}.",
        *_sums(problem),
        *_follow_up(problem),
        *_mixing(problem),
        *_fishing(problem),
        f"Rates are per year: {'; '.join(_rules(problem))}.",
        *_biology(problem),
        *_shedding(problem),
        *_seeding(problem),
    ]
    return words + ([_APPROXIMATION] if options["solver"] == "hampton1991" else [])


def units(problem: ReturnsProblem) -> dict[str, str]:
    programme, options = problem.layout.detail.programme, problem.spec.options
    measure = "per unit of catch" if programme.uses_catch else "per unit of effort"
    found = dict.fromkeys(["mortality", "movement"], "per year")
    found["catchability"] = "per year" if programme.effort is None else measure
    if options["moves"] != "continuous":
        found["movement"] = "share per period"
    if options["selectivity"] is not None and options["growth"] is None:
        found |= dict.fromkeys(SELECTIVITY, "years")
    for part in problem.layout.shedding.joint:
        found |= {f"{part.name}.{keyword}": unit for keyword, unit in shedding.units(part.problem).items()}
    return found


def _rules(problem: ReturnsProblem) -> list[str]:
    words = {keyword: rule.in_words() for keyword, rule in problem.layout.rules.items()}
    effort, releases = problem.layout.detail.programme.effort, problem.layout.detail.programme.releases
    for keyword in CHANCES:
        if from_column(problem.spec.options, releases, keyword):
            words[keyword] = f"{keyword} taken from the releases"
    if "effort" in words:
        words["effort"] = "effort estimated where it is blank"
    if effort is not None and "reporting" in effort:
        words["reporting"] = "reporting taken from the effort table"
    if (oldest := problem.spec.options["max_age"]) is not None:
        words["max_age"] = f"fish older than {oldest} counted as of that age"
    return list(words.values())


def _follow_up(problem: ReturnsProblem) -> list[str]:
    layout, options = problem.layout.cells, problem.spec.options
    least, most = layout.lengths.min(), layout.lengths.max()
    length = f"{least:.4g} to " * bool(least < most) + ("1 year" if most == 1 else f"{most:.4g} years")
    limit = None if options["pool_late"] else options["max_periods"]
    words = [
        f"Fish are followed from period {layout.first} to last_period = {layout.last}"
        + (f", each cohort for at most {plural(limit, 'period')}" if limit else "")
        + f". A period is {length}."
    ]
    if options["pool_late"]:
        words.append(
            f"The returns after each cohort's first {plural(options['max_periods'], 'period')} are fitted "
            "as one sum for each fishery."
        )
    detail = problem.layout.detail
    if dated := int((detail.calendar.release_time[detail.in_play] > 0).sum()):
        words.append(f"Followed from their own time within a period: {plural(dated, 'release')}.")
    if late := int(((layout.released > 0) & (layout.duration == 0)).sum()):
        words.append(f"Left out, as released after last_period: {plural(late, 'cohort')}.")
    later = layout.later_returns and not problem.redrawn  # None is drawn.
    unused = [plural(layout.later_returns, "later return")] if later else []
    if blank := int((layout.active & ~layout.unfitted)[layout.blank // len(layout.fisheries)].sum()):
        unused.append(f"any returns in {plural(blank, 'blank cell')}")
    if unused:
        words.append(f"Counted as never returned: {' and '.join(unused)}.")
    return words


def _mixing(problem: ReturnsProblem) -> list[str]:
    layout, rule = problem.layout.cells, problem.spec.options["mixing_rule"]
    periods = layout.mixing_periods[: layout.cohorts]
    if not periods.any():
        return (
            []
            if rule == "proportional"
            else [f"No cohort has a mixing period for the {rule} rule to act on."]
        )
    early = problem.data["weight"] @ layout.by_cohort(layout.early, layout.spell) + layout.unfitted_returns
    span = f"{periods.min()} to " * bool(np.ptp(periods)) + plural(periods.max(), "period")
    return [f"Each cohort mixes for {span}, in which " + _MIXING[rule].format(plural(early, "return"))]


def _sums(problem: ReturnsProblem) -> list[str]:
    pooling, words = problem.layout.pooling, []
    programme = pooling.detail.programme
    if pooling.pools_cohorts:
        words.append(
            f"The cohorts are sums of {pooling.detail.cohorts:,} releases, by {', '.join(programme.key)}. "
            "Each release is followed with its own rates."
        )
    if programme.fishery_key is not None:
        names = ", ".join(programme.fishery_key.columns)
        words.append(
            f"The returns are summed by {names}, in {plural(len(pooling.cells.fisheries), 'group')}."
        )
    return words


def _biology(problem: ReturnsProblem) -> list[str]:
    options, words = problem.spec.options, []
    if options["moves"] != "continuous":
        words.append(f"Fish move in one step at the {options['moves']} of each period: movement is a share.")
    if (growth := options["growth"]) is not None:
        words.append(
            f"Fish grow from release_length by von Bertalanffy's curve, with linf {growth.linf:g} and "
            f"k {growth.k:g}. The column length is the mean at mid-period."
        )
    if options["selectivity"] is not None:
        size = "age" if growth is None else "length"
        shape = "logistic" if options["selectivity"] == "logistic" else "a dome"
        words.append(
            f"Selectivity is {shape} in {size} at mid-period. Catchability is that of fully selected fish."
        )
    return words


def _seeding(problem: ReturnsProblem) -> list[str]:
    if "seeding" not in problem.data:
        return []
    seeded, returned = (problem.data["seeding"][name].sum() for name in ("seeded", "returned"))
    return [
        f"Reporting is fitted jointly to {plural(seeded, 'seeded tag')}, of which {returned:,.0f} came back."
    ]


def _fishing(problem: ReturnsProblem) -> list[str]:
    layout = problem.layout.detail
    if layout.programme.effort is None:
        return ["There is no effort table, so catchability is the fishing mortality."]
    measure = "catch" if layout.programme.uses_catch else "effort"
    words = [f"Fishing mortality is catchability × {measure} per year."]
    if layout.calendar.seasonal:
        words.append("Each period's fishing acts within its season, from season_start to season_end.")
    gaps = (layout.effort_row[:, np.unique(layout.period[layout.active])] < 0).sum(1)
    if gaps.any():
        counts = [f"{name} {count}" for name, count in zip(layout.fisheries, gaps, strict=True) if count]
        words.append(
            f"The effort table has {plural(gaps.sum(), 'gap')}, taken as periods without fishing: "
            f"{', '.join(counts[:10])}{', ...' if len(counts) > 10 else ''}."
        )
    if unfished := [area for at, area in enumerate(layout.areas) if at not in layout.fishery_area]:
        words.append(f"Nobody fishes in {', '.join(unfished)}.")
    return words


def _shedding(problem: ReturnsProblem) -> list[str]:
    sources = problem.layout.shedding.sources
    words, joint = [f"Fish were released with tags = {', '.join(problem.layout.shedding.tags)}."], []
    parts = (part for _, part in joint_problems(problem))
    for label, source in sources.items():
        which = f" for {label}" if label else ""
        if isinstance(source, Problem):
            joint.append(
                " ".join([f"Shedding{which} is estimated jointly.", *shedding.description(next(parts))])
            )
        elif isinstance(source, Result):
            words.append(
                f"Shedding{which} is taken as known, from a fit of the {source.problem.kernel.curve} curve."
            )
        elif source is None:
            words.append(f"No tag is shed{which}.")
        else:
            values = source.params | ({} if source.dependence == 1 else {"dependence": source.dependence})
            values |= {"double_loss": source.double_loss} if source.double_loss else {}
            stated = ", ".join(
                f"{name} {' / '.join(f'{each:.4g}' for each in np.ravel(value))}"
                for name, value in values.items()
            )
            words.append(f"Shedding{which} is taken as known: {source.curve} curve, {stated}.")
    return words + joint
