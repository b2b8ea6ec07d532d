"""What the analyses that fit several shedding models share: their variants and their tests."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxtag.comparison import nesting
from jaxtag.comparison.likelihood_ratio import NO_GAIN, plain_test
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, warn
from jaxtag.inference.diagnostics import at_maximum, warn_before_fitting, warnings_of
from jaxtag.inference.fitting import fit_quietly
from jaxtag.models.shedding.layout import SheddingProblem
from jaxtag.problem.result import Result
from jaxtag.util.arguments import is_number
from jaxtag.util.wording import listed

_WARNED = 20


@dataclass(frozen=True, eq=False)
class Analysis:
    """What an analysis found, in words, and any reasons to doubt it."""

    verdict: str
    warnings: list[str]


def warned(cautions: Iterable[str]) -> list[str]:
    """Each of the cautions once. The first few are also given as warnings."""
    distinct = list(dict.fromkeys(cautions))
    for caution in distinct[:_WARNED]:
        warn(caution)
    return distinct


def variant(
    problem: SheddingProblem, curve: str | None = None, adding: Mapping[str, Any] | None = None, **values: Any
) -> SheddingProblem:
    """The model with another curve, or other values of its keywords, and `adding` to fixed, priors or link.

    The entries of those three that belong to a keyword that changes, or that the curve lacks, are left out.
    """
    arguments, curve = problem.arguments(), curve or problem.kernel.curve
    gone = {CURVES[problem.kernel.curve].extra or ""} if curve != problem.kernel.curve else set()
    gone |= set() if CURVES[curve].knots else {"knots"}
    for option in ("fixed", "priors", "link"):
        kept = problem.parameters.excluding(arguments[option], gone | set(values))
        arguments[option] = kept | dict((adding or {}).get(option, {})) or None
    values["curve"] = curve
    return problem.spec.build(
        **({name: value for name, value in arguments.items() if name not in gone} | values)
    )


def fitted(problem: SheddingProblem, within: Iterable[Result] = ()) -> Result:
    """A quiet fit that is no worse than the fits of any special cases `within` the model."""
    (fit,) = fit_quietly([problem])
    for smaller in within:
        behind = not at_maximum(fit) or fit.loglik < smaller.loglik - NO_GAIN
        if behind and smaller.converged and (start := nesting.embedded(smaller, fit)) is not None:
            (again,) = fit_quietly([problem], [start])
            if at_maximum(again) and not (at_maximum(fit) and fit.search.value > again.search.value):
                fit = again
    return fit


def loglik_of(fit: Result) -> float:
    return fit.loglik if at_maximum(fit) else math.nan


def test_row(smaller: float, larger: float, df: int) -> dict[str, float]:
    """The plain likelihood-ratio test of two log-likelihoods, as the cells of one row."""
    test = plain_test(smaller, larger, df)
    return {"statistic": test.statistic, "df": df, "p_value": test.p_value}


def check_testable(problem: SheddingProblem, alpha: float, analysis: str) -> None:
    warn_before_fitting(problem)
    if not (is_number(alpha) and 0 < alpha < 1):
        raise DataError(f"alpha is the level of the tests, between 0 and 1 as 0.05 is, not {alpha!r}.")
    if problem.parameters.has_prior:
        raise DataError(
            f"{analysis} compares maxima of the likelihood, which a fit with priors does not reach. Leave "
            "the priors out, and add them to the model that is chosen."
        )


def named_warnings(fits: Mapping[str, Result]) -> list[str]:
    """The warnings of these fits, each once, after the names of the fits that have it."""
    named: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for caution in warnings_of(fit):
            named.setdefault(caution, []).append(name)
    return [f"{listed(names)}: " + caution for caution, names in named.items()]


def estimates(fit: Result) -> dict[str, float]:
    """Each estimate and its SE, as the cells of one row."""
    cells: dict[str, float] = {}
    for (name, value), se in zip(fit.params.items(), fit.se, strict=True):
        cells |= {str(name): value, f"se({name})": se}
    return cells


def keywords_of(fit: Result) -> dict[str, str]:
    """The keyword of each estimate, by its name."""
    return {label.name: label.keyword for label in fit.problem.parameters.estimated_labels}
