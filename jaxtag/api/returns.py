"""The model of tag returns, and its fit: natural mortality, catchability and movement."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.model import Model
from jaxtag.api.records import arguments_of
from jaxtag.api.shedding import SheddingModel
from jaxtag.api.shedding_fit import SheddingFit
from jaxtag.models.returns import goodness, predictions
from jaxtag.models.returns.arrays import ReturnsArrays, returns_arrays
from jaxtag.models.returns.build import build
from jaxtag.models.returns.goodness import GoodnessOfFit
from jaxtag.tables import Source
from jaxtag.terms.rules import Value
from jaxtag.util.progress import working


class ReturnsFit(Fit):
    """A `Fit` of a `ReturnsModel`."""

    @working("Predicting")
    def predict(
        self, kind: str = "returns", *, by: str | Sequence[str] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """A table of what the fit implies.

        - "returns": `observed` and `expected` by cohort, period and fishery. `fitted` marks the cells of the
          likelihood. `by` names columns, of this table or of the releases, within which to sum those cells.
        - "fishing": fishing mortality per year, by period and fishery, wherever there was effort.
        - "population": the mean population open to each fishery, 1/catchability, in the units of the catch.
        - a parameter's keyword, such as "mortality": its value at each level of its columns.

        All but the first have `estimate`, `se`, `lower` and `upper`, by the delta method.
        """
        return predictions.predict(self._record, kind, by, level)

    @working("Testing the fit")
    def goodness_of_fit(
        self, *, min_expected: float = 5.0, replicates: int | None = None, seed: int = 0
    ) -> GoodnessOfFit:
        """Pearson's test and c-hat, on cells pooled until each expects `min_expected` returns.

        With `replicates`, the reference is that many parametric bootstrap refits, in place of chi-square.
        The overdispersed families have a p-value only then.
        """
        return goodness.goodness_of_fit(self._record, min_expected, replicates, seed)


class ReturnsModel(Model):
    """Natural mortality, catchability and movement, from the returns of tagged cohorts.

    Each parameter is "estimate", a known number, a column or a list of columns, or a formula. `shedding` is a
    `Retention`, a shedding `Fit` (taken as known), a `SheddingModel` (estimated jointly), or a dict of those
    by release area or cohort. `routes` is a list of (from, to); by default, from every release area to every
    other area. `mixing`, `max_periods` and `last_period` count periods, each `period_length` years long.
    `max_age` is the plus group: older fish count as of that `age`.
    """

    _fit_type = ReturnsFit

    def __init__(
        self,
        releases: Source,
        returns: Source,
        effort: Source | None = None,
        *,
        mortality: Value = "estimate",
        catchability: Value = "fishery",
        movement: Value = "route",
        reporting: Value = 1,
        tagging_survival: Value = 1,
        dispersion: Value | None = None,
        shedding: Any = None,
        tags: int | str = 2,
        routes: Sequence[tuple[str, str]] | None = None,
        solver: str = "expm",
        family: str = "multinomial",
        mixing: int = 0,
        max_periods: int | None = None,
        last_period: int | None = None,
        period_length: float = 1.0,
        max_age: int | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        link: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        on_bad: str = "raise",
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        self._record = build(**arguments_of(locals()) | {"shedding": _records(shedding)})

    @property
    def arrays(self) -> ReturnsArrays:
        """The checked data, as a pytree for `jaxtag.core.returns_loglik`."""
        return returns_arrays(self._record)


def _records(shedding: Any) -> Any:
    if isinstance(shedding, Mapping):
        return {key: _records(source) for key, source in shedding.items()}
    return shedding._record if isinstance(shedding, SheddingModel | SheddingFit) else shedding
