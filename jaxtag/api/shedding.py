"""The fit of a shedding model, which can predict, simulate and test itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.errors import DataError
from jaxtag.models.shedding.predictions import Predictions
from jaxtag.models.shedding.simulation import simulate
from jaxtag.models.shedding.uncertainty import Members
from jaxtag.util.arguments import is_number
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from jaxtag.models.shedding.analyses.planning import Plan, Precision
    from jaxtag.models.shedding.build import SheddingModel
    from jaxtag.models.shedding.observed import GoodnessOfFit
    from jaxtag.report.plots.display import Display


class SheddingFit(Predictions, Fit):
    """A `Fit` of a `SheddingModel`. See `predict`, `by_year`, `equivalent_rate` and `observed`."""

    _model: "SheddingModel"

    def observed(self, period: Sequence[float] | None = None, level: float = 0.95) -> pd.DataFrame:
        """The proportion of tags `shed` in each class of time, with its exact binomial interval.

        `period` gives the breaks, in years; by default single years up to 5, then 10, 20. The proportion
        assumes independent tags and equal reporting. `fitted` is the same statistic of the expected counts,
        so the two can be compared under any model. Unlike tags have their own rows, if every record says
        which tag was left.
        """
        from jaxtag.models.shedding.observed import observed_shedding

        return observed_shedding(self, period, level)

    def goodness_of_fit(self, *, min_expected: float = 5.0) -> "GoodnessOfFit":
        """Pearson's test, on classes of time pooled until each expects `min_expected` of every outcome."""
        from jaxtag.models.shedding.observed import goodness_of_fit

        if not (is_number(min_expected) and min_expected > 0):
            raise DataError(f"min_expected must be a number above 0, not {min_expected!r}.")
        return goodness_of_fit(self, min_expected)

    def simulate(self, n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """Recapture records drawn at the estimates. See `SheddingModel.simulate`."""
        self._require_estimates()
        return simulate(self._model, self._point, n, seed)

    @working("Planning")
    def plan(
        self, *, cv: "Precision" = None, se: "Precision" = None, replicates: int = 1000, seed: int = 0
    ) -> "Plan":
        """How many recaptures like these give a wanted precision. See `SheddingModel.plan`."""
        from jaxtag.models.shedding.analyses.planning import plan

        self._require_estimates()
        return plan(self._model, self._point, cv, se, replicates, seed)

    def _require_estimates(self) -> None:
        if not self.converged:
            raise DataError(
                "This fit did not converge, so there is no estimate to draw from. See its warnings."
            )

    def _members(self) -> Members:
        return [(1.0, self)]

    def _display(self) -> "Display":
        from jaxtag.report.plots.shedding import SheddingDisplay

        return SheddingDisplay(self)
