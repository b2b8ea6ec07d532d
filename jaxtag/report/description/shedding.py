"""A shedding model and its data, in sentences."""

import math

from jaxtag.core.curves import CURVES
from jaxtag.models.shedding.checks import CARRIED
from jaxtag.models.shedding.layout import SheddingProblem, counts_of, totals_of


def description(problem: SheddingProblem) -> list[str]:
    kernel, totals = problem.kernel, {name: count.sum() for name, count in counts_of(problem).items()}
    carried = ", ".join(f"{n:,.0f} with {CARRIED[name]}" for name, n in totals.items())
    seen = "every fish is recognised" if kernel.permanent_mark else "fish with no tag are not seen"
    longest = problem.data["years"][totals_of(problem) > 0].max(initial=0)
    return [
        f"Tag shedding, {kernel.curve} curve; {seen}.",
        f"{math.fsum(totals.values()):,.0f} recaptures, up to {longest:.3g} years at liberty: {carried}.",
        f"Rates are per year: {'; '.join(rule.in_words() for rule in problem.layout.rules.values())}.",
        *["Death rates that depend on the tags carried are taken as known."] * kernel.mortality,
    ]


def units(problem: SheddingProblem) -> dict[str, str]:
    curve = CURVES[problem.kernel.curve]
    return {"rate": "per year"} | ({curve.extra: curve.units} if curve.extra else {})
