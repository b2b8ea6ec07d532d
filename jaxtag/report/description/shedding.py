"""A shedding model and its data, in sentences."""

import math

from jaxtag.core.curves import CURVES
from jaxtag.models.shedding.checks import CARRIED
from jaxtag.models.shedding.layout import SheddingProblem, counts_of, fish_of, is_timed, totals_of
from jaxtag.models.shedding.vague import is_vague
from jaxtag.tables import COUNTS
from jaxtag.util.wording import listed


def description(problem: SheddingProblem) -> list[str]:
    kernel, layout, options = problem.kernel, problem.layout, problem.spec.options
    totals, fish = {name: count.sum() for name, count in counts_of(problem).items()}, totals_of(problem)
    carried = ", ".join(f"{n:,.0f} with {CARRIED[name]}" for name, n in totals.items())
    seen = "every fish is recognised" if kernel.permanent_mark else "fish with no tag are not seen"
    if "marked" in problem.data:
        marked = fish @ problem.data["marked"]
        seen = f"{marked:,.0f} records, by {options['permanent_mark']}, are of fish recognised with no tag"
    count = f"{math.fsum(totals.values()):,.0f} recaptures"
    if not is_timed(layout.table):
        return [
            f"Tag shedding, with no times at liberty; {seen}.",
            f"{count}: {carried}.",
            "initial_retention is the plain share of tags retained, whenever the others were lost.",
        ]
    if "fish" in options:
        count = f"{fish.sum():,.0f} sightings of {layout.design[options['fish']].nunique():,} animals"
    knots = f" with knots at {listed(f'{knot:g}' for knot in kernel.knots)} years" if kernel.knots else ""
    return [
        f"Tag shedding, {kernel.curve} curve{knots}; {seen}.",
        f"{count}, up to {problem.data['years'][fish > 0].max(initial=0):.3g} years at liberty: {carried}.",
        f"Rates are per year: {'; '.join(rule.in_words() for rule in layout.rules.values())}.",
        *["Death rates that depend on the tags carried are taken as known."] * kernel.mortality,
        *["Each sighting is fitted given the one before."] * ("fish" in options),
        *_vague_times(problem),
    ]


def _vague_times(problem: SheddingProblem) -> list[str]:
    records, mortality = fish_of(problem), problem.spec.options.get("total_mortality")
    if not (count := records[list(COUNTS)].to_numpy()[is_vague(records)].sum()):
        return ["No time is vague, so total_mortality has no effect."] * (mortality is not None)
    if mortality is None:
        return [f"The vague times of {count:,} fish are put at their midpoints."]
    return [f"The vague times of {count:,} fish are integrated over, at a total mortality of {mortality:g}."]


def units(problem: SheddingProblem) -> dict[str, str]:
    curve = CURVES[problem.kernel.curve]
    return {"rate": "per year", "double_loss": "per year"} | (
        {curve.extra: curve.units} if curve.extra else {}
    )
