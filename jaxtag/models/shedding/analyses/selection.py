"""The choice among the four shedding models of Hampton & Kirkwood (1990)."""

import math
from dataclasses import dataclass

import pandas as pd

from jaxtag.comparison.criteria import akaike_weights
from jaxtag.comparison.likelihood_ratio import lr_test
from jaxtag.errors import DataError, Message
from jaxtag.inference.diagnostics import at_maximum
from jaxtag.models.shedding.analyses.variants import (
    Analysis,
    check_testable,
    estimates,
    fitted,
    keywords_of,
    loglik_of,
    named_warnings,
    test_row,
    variant,
    warned,
)
from jaxtag.models.shedding.layout import SheddingProblem
from jaxtag.problem.result import Result

_MODELS = {1: ("constant", False), 2: ("constant", True), 3: ("gamma", False), 4: ("gamma", True)}
_WORDS = {
    1: "a constant rate, with no immediate loss",
    2: "a constant rate, with immediate loss",
    3: "a falling rate (the gamma curve), with no immediate loss",
    4: "a falling rate (the gamma curve), with immediate loss",
}
# Each hypothesis, and the model that it leaves of model 4.
_HYPOTHESES = {"no immediate loss": 3, "constant rate": 2, "both": 1}


@dataclass(frozen=True, eq=False)
class Selection(Analysis):
    """The record of `CurveSelection`."""

    selected: tuple[int, ...]
    fit: Result
    fits: dict[int, Result]
    models: pd.DataFrame
    tests: pd.DataFrame
    alpha: float


def select_curve(problem: SheddingProblem, alpha: float) -> Selection:
    check_testable(problem, alpha, "select_curve")
    full = variant(problem, "gamma")
    for keyword in ("initial_retention", "heterogeneity"):
        if not full.parameters.estimated[full.parameters.of_keywords([keyword])].any():
            raise DataError(f"select_curve tests {keyword}, so it cannot be known. Leave it to be estimated.")
    fits: dict[int, Result] = {}
    for number, (curve, immediate_loss) in _MODELS.items():
        try:
            member = variant(full, curve) if immediate_loss else _without_immediate_loss(full, curve)
        except DataError:  # The options held for model 4, so only a fish can be at fault.
            if immediate_loss:
                raise
            continue
        fits[number] = fitted(member, [fit for smaller, fit in fits.items() if (smaller, number) != (2, 3)])
    return _chosen(fits, alpha)


def _chosen(fits: dict[int, Result], alpha: float) -> Selection:
    tests = pd.DataFrame([_test(fits, null) for null in _HYPOTHESES.values()], list(_HYPOTHESES))
    tests = tests.assign(rejected=tests["p_value"] < alpha).rename_axis("hypothesis")
    if tests["p_value"].isna().any():
        failed = named_warnings(
            {f"model {number}": fit for number, fit in fits.items() if not at_maximum(fit)}
        )
        raise DataError(
            "No curve can be chosen, since a fit missed its maximum. " + Message(" ").join(failed)
        )
    immediate, falling, either = tests["rejected"]
    selected = (1 + immediate + 2 * falling,) if immediate or falling or not either else (2, 3)
    if len(selected) == 1:
        verdict = f"Model {selected[0]} is chosen: {_WORDS[selected[0]]}."
    else:
        verdict = (
            "Models 2 and 3 cannot be told apart: either immediate loss or a falling rate fits these "
            "data. They differ in the long term, so carry both forward, or average them."
        )
    cautions = named_warnings({f"model {number}": fits[number] for number in selected})
    if selected != (4,) and "rate" in map(keywords_of(fits[4]).get, fits[4].unidentified):
        cautions.append(
            "These data do not determine the rate in model 4, so the tests had little chance to reject a "
            "simpler one. That takes recaptures at three or more times at liberty."
        )
    best = min((fits[number] for number in selected), key=lambda fit: fit.aic)
    return Selection(verdict, warned(cautions), selected, best, fits, _models(fits, selected), tests, alpha)


def _test(fits: dict[int, Result], number: int) -> dict[str, float]:
    full = fits[4]
    if number not in fits:
        # A model with no immediate loss cannot explain a tag that was lost at once.
        extra = {"initial_retention", *["heterogeneity"] * (number == 1)}
        df = sum(keyword in extra for keyword in keywords_of(full).values())
        return {"statistic": math.inf, "df": df, "p_value": 0.0, "boundary_p_value": 0.0}
    null = fits[number]
    test = test_row(loglik_of(null), loglik_of(full), len(full.names) - len(null.names))
    known = not math.isnan(test["p_value"])
    return test | {"boundary_p_value": lr_test(null, full).p_value if known else math.nan}


def _models(fits: dict[int, Result], selected: tuple[int, ...]) -> pd.DataFrame:
    index = pd.Index(list(_MODELS), name="model")
    table = pd.DataFrame(_MODELS.values(), index, ["curve", "immediate_loss"])
    table["loglik"] = [fits[at].loglik if at in fits else -math.inf for at in index]
    table["aic"] = [fits[at].aic if at in fits else math.inf for at in index]
    table = table.assign(weight=akaike_weights(table["aic"]), selected=index.isin(selected))
    values = pd.DataFrame({number: estimates(fit) for number, fit in fits.items()}).T
    return table.join(values)[[*table.columns, *estimates(fits[4])]]


def _without_immediate_loss(problem: SheddingProblem, curve: str) -> SheddingProblem:
    if problem.layout.rules["initial_retention"].term.kind == "formula":
        return variant(problem, curve, initial_retention=1)
    # Fixed, rather than known, so that the models with and without it share a program.
    return variant(problem, curve, {"fixed": {"initial_retention": 1}})
