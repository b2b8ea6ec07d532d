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
    """The methods that a `SheddingFit` and a `CurveAverage` share."""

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
        """Predict shedding by time at liberty.

        Args:
            years: The times at liberty, in years. By default, each whole year from 0 until the last
                recapture.
            kind: "shedding" is the probability that the tag is lost by then, and "retention" that it is not.
                "hazard" is the shedding rate at that time, per year.
            tags: What the fish was released with: 1, 2, "A" or "B", or a list of those. By default one tag,
                of each kind if A and B differ. With 2, shedding is the loss of both.
            at: The covariates, as a table or as a dict of values to cross. One that is left out takes each of
                its levels in the data, or its mean if it is a number in a formula.
            level: The confidence level, between 0 and 1.
            method: "profile" for profile likelihood intervals, which allow for parameters on a bound, or
                "wald", which is quicker. Standard errors are by the delta method in both cases.
            bootstrap: A bootstrap of this fit. Standard errors and intervals then come from its replicates.

        Returns:
            A row for each time, tag and set of covariates, with `estimate`, `se`, `lower` and `upper`.
            `extrapolated` marks times after the last recapture of such fish.

        Example:
            >>> fit.predict([1, 4], method="wald")["estimate"].round(2).tolist()
            [0.12, 0.25]
        """
        return predictions.predict(
            self._members(), years, kind, tags, at, Wanted(level, method, record_of(bootstrap))
        )

    def carrying(self, years: ArrayLike, tags: int | str = 2, *, at: Covariates = None) -> np.ndarray:
        """Compute the probability that a fish still carries at least one tag.

        Args:
            years: The times at liberty, in years.
            tags: What the fish was released with: 2, 1, "A" or "B".
            at: One value of each covariate, if the model has any.

        Returns:
            An array shaped like `years`.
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
        """Tabulate tag loss by whole years at liberty, as stock assessments use it.

        Args:
            horizon: The last year, by default that of the last recapture.
            tags: What the fish was released with: 1, 2, "A" or "B", or a list of those. By default, both
                single and double tags.
            at: The covariates, as in `predict`.
            level: The confidence level, between 0 and 1.
            method: "profile" or "wald", as in `predict`.
            bootstrap: A bootstrap of this fit, to give the standard errors and intervals.

        Returns:
            A row for each year from 0, tag and set of covariates. `carrying` is the probability of still
            having a tag. `loss_rate` is the rate, per year, at which fish lose their last tag over the year
            that follows, so the next `carrying` is this one × exp(−loss_rate). Each has columns that end in
            `_se`, `_lower` and `_upper`. `extrapolated` marks years after the last recapture.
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
        """Find the constant shedding rate, with no immediate loss, that best replaces the fitted curve.

        exp(−rate × t) is fitted by least squares to the probability of carrying a tag at each whole year.

        Args:
            horizon: The last of those years. The first is 1.
            tags: What the fish was released with: 2, 1, "A" or "B", or a list of those.
            at: The covariates, as in `predict`.
            level: The confidence level, between 0 and 1.
            method: "profile" or "wald", as in `predict`.
            bootstrap: A bootstrap of this fit, to give the standard errors and intervals.

        Returns:
            The rate per year, as `estimate`, `se`, `lower` and `upper`. `largest_error` is the probability by
            that rate minus the fitted one, in the year where they differ most. `extrapolated` marks a horizon
            after the last recapture.
        """
        return predictions.equivalent_rate(
            self._members(), horizon, tags, at, Wanted(level, method, record_of(bootstrap))
        )
