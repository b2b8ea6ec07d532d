"""What the analyses that fit several shedding models say."""

import functools

from jaxtag.models.shedding.analyses.average import Average
from jaxtag.models.shedding.analyses.groups import Comparison
from jaxtag.models.shedding.analyses.planning import SampleSize
from jaxtag.models.shedding.analyses.search import HazardChoice
from jaxtag.models.shedding.analyses.selection import Selection
from jaxtag.models.shedding.analyses.variants import Analysis
from jaxtag.models.shedding.predictions import widest
from jaxtag.problem.problem import Problem
from jaxtag.report.description.kinds import described
from jaxtag.report.render.document import Section


@functools.singledispatch
def findings_of(analysis: Analysis) -> list[Section]:
    """The sections of an analysis, apart from its warnings."""
    raise NotImplementedError(type(analysis))


@findings_of.register
def _average(average: Average) -> list[Section]:
    return [Section("Curves averaged by AIC weight", [_fish(widest(average.members)), average.models])]


@findings_of.register
def _selection(selection: Selection) -> list[Section]:
    impossible = "Models 1 and 3 are impossible: a tag was lost at once." * (1 not in selection.fits)
    rule = (
        f"Each is tested against model 4, and rejected where the plain p_value is under {selection.alpha:g}."
    )
    return [
        Section("The four models", [_fish(selection.fit.problem), selection.models, impossible]),
        Section("Likelihood-ratio tests", [rule, selection.tests]),
        Section("Choice", [selection.verdict]),
    ]


@findings_of.register
def _hazards(choice: HazardChoice) -> list[Section]:
    words = (
        f"The hazard is beta0 + beta1 × {choice.covariate} + beta2 × time, floored at zero. A model is "
        f"adequate unless one that contains it fits better, at p under {choice.alpha:g}."
    )
    impossible = "Models that make a fish impossible are left out." * (len(choice.fits) < 7)
    return [
        Section("The seven hazards", [_fish(choice.fit.problem), words, choice.models, impossible]),
        Section("Choice", [choice.verdict]),
    ]


@findings_of.register
def _comparison(comparison: Comparison) -> list[Section]:
    words = "Each row tests the pooled fit against one in which the named parameters differ between groups."
    bias = "Fish that lost both tags are added by each group's own curve (corrected), and by the pooled one."
    sections = [
        Section(
            f"Shedding by {comparison.by}", [*described(comparison.pooled.problem), comparison.estimates]
        ),
        Section("Likelihood-ratio tests", [words, comparison.tests, comparison.verdict]),
    ]
    if comparison.recaptures.empty:
        return sections
    table = comparison.recaptures.astype({"period": str})
    table = table if table["flag"].any() else table.drop(columns="flag")
    return [*sections, Section("The bias from pooling", [bias, table])]


@findings_of.register
def _plan(plan: SampleSize) -> list[Section]:
    failed = int((~plan.study.converged).sum())
    note = f"{failed:,} of the simulated experiments gave no estimate, and are left out." * bool(failed)
    return [Section("Plan", [plan.verdict, plan.precision, note])]


def _fish(problem: Problem) -> str:
    """The sentence of a shedding model's description that counts its recaptures."""
    return described(problem)[1]
