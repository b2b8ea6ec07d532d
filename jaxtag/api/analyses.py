"""The results of the analyses that fit several shedding models."""

import functools
import inspect
from typing import Any, ClassVar

import pandas as pd

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.model import Model
from jaxtag.api.predictions import Predictions
from jaxtag.models.shedding.analyses.average import averaged
from jaxtag.models.shedding.analyses.variants import Analysis
from jaxtag.models.shedding.uncertainty import Members
from jaxtag.problem.result import Result, Results
from jaxtag.report import outputs


class Findings:
    """A result with a `verdict` in words, `tables` by name, and any `warnings`."""

    verdict: str
    warnings: list[str]
    _TABLES: ClassVar[tuple[str, ...]]

    def __init__(self, record: Analysis, model: Model) -> None:
        """Each annotated attribute is the record's field of that name, with `Fit` and `Fits` for records."""
        self._record: Any = record
        self._model, fit_of = model, functools.cache(model._fit_of)

        def public(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: public(each) for key, each in value.items()}
            if isinstance(value, Results):
                return Fits(value, model)
            return fit_of(value) if isinstance(value, Result) else value

        for name in ["verdict", "warnings", *inspect.get_annotations(type(self))]:
            setattr(self, name, public(getattr(record, name)))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The result's tables, by the names of their attributes."""
        return {name: getattr(self, name) for name in self._TABLES}

    def summary(self) -> str:
        """The tables, the verdict and any doubts, as text."""
        return outputs.summary(self._record)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return outputs.html(self._record)


class CurveAverage(Predictions, Findings):
    """Has the `predict`, `by_year`, `equivalent_rate` and `carrying` of a fit, for a weighted set of `fits`.

    `models` has the weights. An estimate is the weighted mean of the curves'. Its variance is the mean of
    theirs plus the variance among them, and its interval is cut from the mixture of their distributions.
    """

    fits: dict[str, Fit]
    models: pd.DataFrame
    _TABLES = ("models",)

    def _members(self) -> Members:
        return self._record.members


class CurveSelection(Findings):
    """`selected` holds the number of the chosen model, or is (2, 3) where those cannot be told apart.

    `fit` is that model's fit, or of those two the one with the lower AIC, and `fits` has all by number.
    `models` has their AICs and estimates. In `tests`, `p_value` is the plain chi-square that decides, and
    `boundary_p_value` allows for a hypothesis that lies on a bound.
    """

    selected: tuple[int, ...]
    fit: Fit
    fits: dict[int, Fit]
    models: pd.DataFrame
    tests: pd.DataFrame
    _TABLES = ("models", "tests")

    def average(self) -> CurveAverage:
        """The four models, averaged by AIC weight."""
        fits = {f"model {number}": fit for number, fit in self._record.fits.items()}
        return CurveAverage(averaged(fits), self._model)


class GroupComparison(Findings):
    """`fits` has each group's own fit, `pooled` that of all together, and `estimates` their table.

    The first of `tests` is of the separate fits against the pooled one: `may_pool` unless it rejects. Each
    other lets one parameter differ between the groups, with the rest shared, and its fit is in `partial`.

    `recaptures` is the paper's Table 5: by period and group, the fish returned with a tag, their number
    `corrected` for those that lost both by the group's own curve, the same by the `pooled` curve, and the
    `bias` of that, pooled / corrected − 1.
    """

    may_pool: bool
    pooled: Fit
    fits: dict[Any, Fit]
    partial: dict[str, Fit]
    estimates: pd.DataFrame
    tests: pd.DataFrame
    recaptures: pd.DataFrame
    _TABLES = ("estimates", "tests", "recaptures")


class HazardSearch(Findings):
    """`fits` has the models by their terms, such as "constant + length", and `models` their table.

    A model is `adequate` if no model that contains it fits significantly better, and its `p_value` is the
    least of those tests'. `selected` names the adequate model with the fewest terms, or of several the one
    that fits best, and `fit` is its fit. `beta1` is per year and unit of the covariate.
    """

    selected: str
    fit: Fit
    fits: dict[str, Fit]
    models: pd.DataFrame
    _TABLES = ("models",)


class Plan(Findings):
    """`recaptures` is the number needed, and `confirmed` says whether simulation bore it out.

    `first_guess` is the number that the expected information asks for. `precision` has each parameter's
    `truth` and `wanted_se`, and at `recaptures`, its `expected_se`, `simulated_se` and simulated `bias`.
    `study` has the simulated fits.
    """

    recaptures: int
    confirmed: bool
    first_guess: int
    precision: pd.DataFrame
    study: Fits
    _TABLES = ("precision",)
