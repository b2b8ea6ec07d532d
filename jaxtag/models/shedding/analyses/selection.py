"""The choice among the four shedding models of Hampton & Kirkwood (1990)."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtag.api.shedding import SheddingFit
from jaxtag.comparison.likelihood_ratio import lr_test
from jaxtag.errors import DataError
from jaxtag.models.shedding.analyses.average import CurveAverage
from jaxtag.models.shedding.analyses.variants import (
    Findings,
    check_testable,
    doubts,
    estimates,
    fitted,
    is_maximum,
    keyword_of,
    loglik_of,
    ratio_test,
    variant,
)
from jaxtag.report.render.document import Section

if TYPE_CHECKING:
    from jaxtag.models.shedding.build import SheddingModel

_MODELS = {1: ("constant", False), 2: ("constant", True), 3: ("gamma", False), 4: ("gamma", True)}
_WORDS = {
    1: "a constant rate, with no immediate loss",
    2: "a constant rate, with immediate loss",
    3: "a falling rate (the gamma curve), with no immediate loss",
    4: "a falling rate (the gamma curve), with immediate loss",
}
# Each hypothesis, and the model that it leaves of model 4.
_HYPOTHESES = {"no immediate loss": 3, "constant rate": 2, "both": 1}


class CurveSelection(Findings):
    """`selected` holds the number of the chosen model, or is (2, 3) where those cannot be told apart.

    `fit` is that model's fit, or of those two the one with the lower AIC, and `fits` has all by number.
    `models` has their AICs and estimates. In `tests`, `p_value` is the plain chi-square that decides, and
    `boundary_p_value` allows for a hypothesis that lies on a bound.
    """

    def __init__(self, fits: dict[int, SheddingFit], alpha: float) -> None:
        self.fits, self._alpha = fits, alpha
        self.tests = pd.DataFrame([self._test(null) for null in _HYPOTHESES.values()], list(_HYPOTHESES))
        self.tests = self.tests.assign(rejected=self.tests["p_value"] < alpha).rename_axis("hypothesis")
        if self.tests["p_value"].isna().any():
            failed = {f"model {number}": fit for number, fit in fits.items() if not is_maximum(fit)}
            raise DataError(
                f"No curve can be chosen, since a fit missed its maximum. {' '.join(doubts(failed))}"
            )
        immediate, falling, either = self.tests["rejected"]
        self.selected = (1 + immediate + 2 * falling,) if immediate or falling or not either else (2, 3)
        self.fit = min((fits[number] for number in self.selected), key=lambda fit: fit.aic)
        self.models = self._models()
        if len(self.selected) == 1:
            self.verdict = f"Model {self.selected[0]} is chosen: {_WORDS[self.selected[0]]}."
        else:
            self.verdict = (
                "Models 2 and 3 cannot be told apart: either immediate loss or a falling rate fits these "
                "data. They differ in the long term, so carry both forward, or average them."
            )
        cautions = doubts({f"model {number}": fits[number] for number in self.selected})
        if self.selected != (4,) and "rate" in map(keyword_of, fits[4].unidentified):
            cautions.append(
                "These data do not determine the rate in model 4, so the tests had little chance to reject a "
                "simpler one. That takes recaptures at three or more times at liberty."
            )
        self._warn(cautions)

    def average(self) -> CurveAverage:
        """The four models, averaged by AIC weight."""
        return CurveAverage({f"model {number}": fit for number, fit in self.fits.items()})

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"models": self.models, "tests": self.tests}

    def _test(self, number: int) -> dict[str, float]:
        full = self.fits[4]
        if number not in self.fits:
            # A model with no immediate loss cannot explain a tag that was lost at once.
            extra = {"initial_retention", *["heterogeneity"] * (number == 1)}
            df = sum(keyword_of(name) in extra for name in full._names)
            return {"statistic": math.inf, "df": df, "p_value": 0.0, "boundary_p_value": 0.0}
        null = self.fits[number]
        test = ratio_test(loglik_of(null), loglik_of(full), len(full._names) - len(null._names))
        known = not math.isnan(test["p_value"])
        return test | {"boundary_p_value": lr_test(null, full).p_value if known else math.nan}

    def _models(self) -> pd.DataFrame:
        index = pd.Index(list(_MODELS), name="model")
        table = pd.DataFrame(_MODELS.values(), index, ["curve", "immediate_loss"])
        table["loglik"] = [self.fits[at].loglik if at in self.fits else -math.inf for at in index]
        table["aic"] = [self.fits[at].aic if at in self.fits else math.inf for at in index]
        support = np.exp((table["aic"].min() - table["aic"]) / 2)
        table = table.assign(weight=support / support.sum(), selected=index.isin(self.selected))
        return table.join(pd.DataFrame({number: estimates(fit) for number, fit in self.fits.items()}).T)[
            [*table.columns, *estimates(self.fits[4])]
        ]

    def _body(self) -> list[Section]:
        impossible = "Models 1 and 3 are impossible: a tag was lost at once." * (1 not in self.fits)
        rule = (
            f"Each is tested against model 4, and rejected where the plain p_value is under {self._alpha:g}."
        )
        return [
            Section("The four models", [self.fit._model._description()[1], self.models, impossible]),
            Section("Likelihood-ratio tests", [rule, self.tests]),
            Section("Choice", [self.verdict]),
        ]


def select_curve(model: "SheddingModel", alpha: float) -> CurveSelection:
    check_testable(model, alpha, "select_curve")
    full = variant(model, "gamma")
    for keyword in ("initial_retention", "heterogeneity"):
        if not full._parameters.estimated[full._rules[keyword].own].any():
            raise DataError(f"select_curve tests {keyword}, so it cannot be known. Leave it to be estimated.")
    fits: dict[int, SheddingFit] = {}
    for number, (curve, immediate_loss) in _MODELS.items():
        try:
            member = variant(full, curve) if immediate_loss else _without_immediate_loss(full, curve)
        except DataError:  # The options held for model 4, so only a fish can be at fault.
            if immediate_loss:
                raise
            continue
        fits[number] = fitted(member, [fit for smaller, fit in fits.items() if (smaller, number) != (2, 3)])
    return CurveSelection(fits, alpha)


def _without_immediate_loss(model: "SheddingModel", curve: str) -> "SheddingModel":
    if model._rules["initial_retention"].term.kind == "formula":
        return variant(model, curve, initial_retention=1)
    # Fixed, rather than known, so that the models with and without it share a program.
    return variant(model, curve, {"fixed": {"initial_retention": 1}})
