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
        """Return the tables, the verdict and any warnings, as text."""
        return outputs.summary(self._record)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return outputs.html(self._record)


class CurveAverage(Predictions, Findings):
    """Shedding curves averaged by AIC weight, from `average_curves` or `CurveSelection.average`.

    It predicts as a `SheddingFit` does. An estimate is the weighted mean over the curves. Its variance is the
    mean of their variances plus the variance among them, and its interval comes from the mixture of their
    distributions.

    Attributes:
        fits: The fit of each curve, by name.
        models: A row for each curve, with its AIC and weight.
        verdict: The conclusion, in words.
        warnings: Each reason to doubt it, with what to do.
    """

    fits: dict[str, Fit]
    models: pd.DataFrame
    _TABLES = ("models",)

    def _members(self) -> Members:
        return self._record.members


class CurveSelection(Findings):
    """The choice among four shedding models, from `SheddingModel.select_curve`.

    Attributes:
        selected: A tuple with the number of the chosen model, or (2, 3) where those cannot be told apart.
        fit: The fit of that model, or of those two the one with the lower AIC.
        fits: All four fits, by number.
        models: A row for each model, with its AIC and estimates.
        tests: The three tests against model 4. `p_value` is by the plain chi-square, and decides.
            `boundary_p_value` allows for a hypothesis that lies on a bound.
        verdict: The conclusion, in words.
        warnings: Each reason to doubt it, with what to do.
    """

    selected: tuple[int, ...]
    fit: Fit
    fits: dict[int, Fit]
    models: pd.DataFrame
    tests: pd.DataFrame
    _TABLES = ("models", "tests")

    def average(self) -> CurveAverage:
        """Return the four models averaged by AIC weight, as a `CurveAverage`."""
        fits = {f"model {number}": fit for number, fit in self._record.fits.items()}
        return CurveAverage(averaged(fits), self._model)


class GroupComparison(Findings):
    """Whether groups of fish shed their tags alike, from `SheddingModel.compare_groups`.

    Attributes:
        may_pool: True unless the first of `tests` rejects pooling.
        pooled: The fit of all the groups together.
        fits: Each group's own fit, by level.
        partial: The fits in which one parameter differs between the groups and the rest are shared.
        estimates: The table of the separate and the pooled estimates.
        tests: Likelihood-ratio tests against the pooled fit: first of the separate fits, and then of each fit
            in `partial`.
        recaptures: Table 5 of Hearn, Leigh & Beverton (1991). By period and group, it has the fish returned
            with a tag, their number `corrected` by the group's own curve for those that lost both tags, the
            same by the `pooled` curve, and the `bias`, pooled / corrected − 1.
        verdict: The conclusion, in words.
        warnings: Each reason to doubt it, with what to do.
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
    """The choice among linear models of the shedding rate, from `SheddingModel.search_hazard`.

    Attributes:
        selected: The name of the adequate model with the fewest terms, or of several the one that fits best.
        fit: The fit of that model.
        fits: Every fit, by its terms, such as "constant + length".
        models: A row for each model. It is `adequate` if no model that contains it fits significantly better,
            and its `p_value` is the smallest of those tests'. `beta1` is per year and unit of the covariate.
        verdict: The conclusion, in words.
        warnings: Each reason to doubt it, with what to do.
    """

    selected: str
    fit: Fit
    fits: dict[str, Fit]
    models: pd.DataFrame
    _TABLES = ("models",)


class Plan(Findings):
    """The size of a double-tagging experiment, from `SheddingModel.plan` or `SheddingFit.plan`.

    Attributes:
        recaptures: The number of recaptured fish that is needed.
        confirmed: Whether simulated experiments of that size had the wanted precision.
        first_guess: The number that the expected information asks for.
        precision: Each parameter's `truth` and `wanted_se` and, with that many recaptures, its `expected_se`,
            `simulated_se` and simulated `bias`.
        study: The `Fits` of the simulated experiments.
        verdict: The conclusion, in words.
        warnings: Each reason to doubt it, with what to do.
    """

    recaptures: int
    confirmed: bool
    first_guess: int
    precision: pd.DataFrame
    study: Fits
    _TABLES = ("precision",)
