"""The fit of a returns model, which can predict and test itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.errors import DataError, one_of
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from jaxtag.models.returns.build import ReturnsModel
    from jaxtag.models.returns.goodness import GoodnessOfFit
    from jaxtag.report.plots.display import Display


class ReturnsFit(Fit):
    """A `Fit` of a `ReturnsModel`."""

    _model: "ReturnsModel"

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
        from jaxtag.models.returns import predictions

        one_of("kind", kind, ["returns", "fishing", "population", *self._model._rules])
        if kind == "returns":
            return predictions.returns(self, by)
        if by is not None:
            raise DataError(f"by= sums returns, and {kind} cannot be summed. Leave it out.")
        if kind == "fishing":
            return predictions.fishing(self, level)
        if kind == "population":
            return predictions.population(self, level)
        if kind == "reporting":
            return predictions.reporting(self, level)
        return predictions.parameter(self, kind, level)

    @working("Testing the fit")
    def goodness_of_fit(
        self, *, min_expected: float = 5.0, replicates: int | None = None, seed: int = 0
    ) -> "GoodnessOfFit":
        """Pearson's test and c-hat, on cells pooled until each expects `min_expected` returns.

        With `replicates`, the reference is that many parametric bootstrap refits, in place of chi-square.
        The overdispersed families have a p-value only then.
        """
        from jaxtag.models.returns.goodness import goodness_of_fit

        return goodness_of_fit(self, min_expected, replicates, seed)

    def _display(self) -> "Display":
        from jaxtag.report.plots.returns import ReturnsDisplay

        return ReturnsDisplay(self)
