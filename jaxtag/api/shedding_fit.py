"""The fit of a shedding model, which can predict, simulate and test itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.api.analyses import Plan
from jaxtag.api.fit import Fit
from jaxtag.api.predictions import Predictions
from jaxtag.errors import DataError
from jaxtag.models.shedding import observed, simulation
from jaxtag.models.shedding.analyses import planning
from jaxtag.models.shedding.analyses.planning import Precision
from jaxtag.models.shedding.observed import GoodnessOfFit
from jaxtag.models.shedding.uncertainty import Members
from jaxtag.util.progress import working


class SheddingFit(Predictions, Fit):
    """A `Fit` of a `SheddingModel`. See `predict`, `by_year`, `equivalent_rate` and `observed`."""

    def observed(self, period: Sequence[float] | None = None, level: float = 0.95) -> pd.DataFrame:
        """The proportion of tags `shed` in each class of time, with its exact binomial interval.

        `period` gives the breaks, in years; by default single years up to 5, then 10, 20. The proportion
        assumes independent tags and equal reporting. `fitted` is the same statistic of the expected counts,
        so the two can be compared under any model. Unlike tags have their own rows, if every record says
        which tag was left.
        """
        return observed.observed_shedding(self._record, period, level)

    def goodness_of_fit(self, *, min_expected: float = 5.0) -> GoodnessOfFit:
        """Pearson's test, on classes of time pooled until each expects `min_expected` of every outcome."""
        return observed.goodness_of_fit(self._record, min_expected)

    def simulate(self, n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """Recapture records drawn at the estimates. See `SheddingModel.simulate`."""
        return simulation.simulate(self._record.problem, self._truth(), n, seed)

    @working("Planning")
    def plan(
        self, *, cv: Precision = None, se: Precision = None, replicates: int = 1000, seed: int = 0
    ) -> Plan:
        """How many recaptures like these give a wanted precision. See `SheddingModel.plan`."""
        return Plan(planning.plan(self._record.problem, self._truth(), cv, se, replicates, seed), self._model)

    def _truth(self) -> np.ndarray:
        if not self.converged:
            raise DataError(
                "This fit did not converge, so there is no estimate to draw from. See its warnings."
            )
        return self._record.point

    def _members(self) -> Members:
        return [(1.0, self._record)]
