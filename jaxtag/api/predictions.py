"""The predictions that a shedding fit and an average of curves share."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtag.api.fit import Fits
from jaxtag.api.records import record_of
from jaxtag.models.shedding import predictions
from jaxtag.models.shedding.cases import Covariates, Tags
from jaxtag.models.shedding.uncertainty import Members, Wanted
from jaxtag.util.progress import working


class Predictions:
    """The methods that a `SheddingFit` and a `CurveAverage` share.

    `tags` is what a fish was released with: 2, 1, "A" or "B", or a list of those. `at` gives covariates, as
    a table or as a dict of values to cross. One that it leaves out takes each of its levels in the data, or
    its mean if it is a number in a formula. The columns of the result show which.

    SEs are by the delta method, and hold a parameter that is on a bound fixed. Intervals are by "profile"
    likelihood, which does not, or by `method="wald"`, which is quicker: symmetric in the logarithm of the
    cumulative hazard or the rate. With `bootstrap`, this fit's own, both come from its replicates.
    """

    def _members(self) -> Members:
        raise NotImplementedError

    @working("Predicting")
    def predict(
        self,
        years: ArrayLike | None = None,
        kind: str = "shedding",
        *,
        tags: Tags = None,
        at: Covariates = None,
        level: float = 0.95,
        method: str = "profile",
        bootstrap: Fits | None = None,
    ) -> pd.DataFrame:
        """The chance of "shedding" by each time, that of "retention", or the "hazard" per year then.

        These are of one tag, unless `tags` is 2: then shedding is the loss of both. The columns are
        `estimate`, `se`, `lower`, `upper`, and `extrapolated`, for times past the last recapture of such
        fish. `years` is by default each whole year until then.
        """
        return predictions.predict(
            self._members(), years, kind, tags, at, Wanted(level, method, record_of(bootstrap))
        )

    def carrying(self, years: ArrayLike, tags: int | str = 2, *, at: Covariates = None) -> np.ndarray:
        """The chance that a fish released with `tags` still carries one, as an array shaped like `years`.

        Where the model has covariates, `at` must give one value of each.
        """
        return predictions.carrying(self._members(), years, tags, at)

    @working("Predicting")
    def by_year(
        self,
        horizon: int | None = None,
        *,
        tags: Tags = None,
        at: Covariates = None,
        level: float = 0.95,
        method: str = "profile",
        bootstrap: Fits | None = None,
    ) -> pd.DataFrame:
        """For single and double tags, and each whole year at liberty up to `horizon`: what assessments use.

        `carrying` is the chance of still having a tag. `loss_rate` is the rate at which fish lose their last
        tag over the year that follows, so the next `carrying` is this one × exp(−loss_rate). Each has its
        `_se`, `_lower` and `_upper`.
        """
        return predictions.by_year(
            self._members(), horizon, tags, at, Wanted(level, method, record_of(bootstrap))
        )

    @working("Predicting")
    def equivalent_rate(
        self,
        horizon: int,
        *,
        tags: Tags = 2,
        at: Covariates = None,
        level: float = 0.95,
        method: str = "profile",
        bootstrap: Fits | None = None,
    ) -> pd.DataFrame:
        """The one constant rate, with no immediate loss, that best stands in for `tags` over `horizon` years.

        exp(−rate × t) is fitted by least squares to the chance of carrying a tag at years 1 to `horizon`.
        Beside `estimate`, `se`, `lower` and `upper`, `largest_error` is the stand-in's chance minus the true
        one, in the year where they differ most.
        """
        return predictions.equivalent_rate(
            self._members(), horizon, tags, at, Wanted(level, method, record_of(bootstrap))
        )
