"""A returns model and its data, in sentences."""

import numpy as np

from jaxtag.errors import cure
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
    fisheries = len(layout.fisheries)
    words = [
        f"Tag returns, {options['solver']} solver. Counts are {_FAMILIES[options['family']]}.",
        f"{fish:,.0f} fish in {plural(cohorts, 'cohort')}; {plural(returns, 'return')} fitted, from "
        f"{fisheries} {'fishery' if fisheries == 1 else 'fisheries'} in {plural(len(layout.areas), 'area')}.",
        *_follow_up(problem),
        *_fishing(problem),
        f"Rates are per year: {'; '.join(_rules(problem))}.",
        *_shedding(problem),
    ]
    return words + ([_APPROXIMATION] if options["solver"] == "hampton1991" else [])


def units(problem: ReturnsProblem) -> dict[str, str]:
    programme = problem.layout.cells.programme
    measure = "per unit of catch" if programme.uses_catch else "per unit of effort"
    found = dict.fromkeys(["mortality", "movement"], "per year")
    found["catchability"] = "per year" if programme.effort is None else measure
    for part in problem.layout.shedding.joint:
        found |= {f"{part.name}.{keyword}": unit for keyword, unit in shedding.units(part.problem).items()}
    return found


def _rules(problem: ReturnsProblem) -> list[str]:
    words = {keyword: rule.in_words() for keyword, rule in problem.layout.rules.items()}
    effort = problem.layout.cells.programme.effort
    if effort is not None and "reporting" in effort:
        words["reporting"] = "reporting taken from the effort table"
    if (oldest := problem.spec.options["max_age"]) is not None:
        words["max_age"] = f"fish older than {oldest} counted as of that age"
    return list(words.values())


def _follow_up(problem: ReturnsProblem) -> list[str]:
    layout, options = problem.layout.cells, problem.spec.options
    length = "1 year" if layout.period_length == 1 else f"{layout.period_length:.4g} years"
    limit = options["max_periods"]
    words = [
        f"Fish are followed from period {layout.first} to last_period = {layout.last}"
        + (f", each cohort for at most {plural(limit, 'period')}" if limit else "")
        + f". A period is {length}."
    ]
    if late := int(((layout.released > 0) & (layout.duration == 0)).sum()):
        words.append(f"Left out, as released after last_period: {plural(late, 'cohort')}.")
    later = layout.later_returns and not problem.redrawn  # None is drawn.
    unused = [plural(layout.later_returns, "later return")] if later else []
    if blank := int(layout.active[layout.blank // len(layout.fisheries)].sum()):
        unused.append(f"any returns in {plural(blank, 'blank cell')}")
    if unused:
        words.append(f"Counted as never returned: {' and '.join(unused)}.")
    if options["mixing"]:
        early = problem.data["weight"] @ layout.by_cohort(layout.early, layout.spell)
        words.append(
            f"Each cohort mixes for {plural(options['mixing'], 'period')}, in which effort does not act on "
            f"it. The fit is conditional on the {plural(early, 'return')} of that time: each takes from its "
            "cohort 1/(reporting × tagging survival × chance of carrying a tag × mean survival) fish."
        )
    return words


def _fishing(problem: ReturnsProblem) -> list[str]:
    layout = problem.layout.cells
    if layout.programme.effort is None:
        return ["There is no effort table, so catchability is the fishing mortality."]
    measure = "catch" if layout.programme.uses_catch else "effort"
    words = [f"Fishing mortality is catchability × {measure} per year."]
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
