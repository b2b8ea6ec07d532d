"""The fit of a shedding model, which can predict, simulate and test itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.api.analyses import Plan
from jaxtag.api.fit import Fit
from jaxtag.api.predictions import Predictions
from jaxtag.errors import DataError, warn
from jaxtag.io.packages import export
from jaxtag.models.shedding import observed, simulation
from jaxtag.models.shedding.analyses import planning
from jaxtag.models.shedding.analyses.planning import Precision
from jaxtag.models.shedding.cases import Covariates, tag_labels
from jaxtag.models.shedding.observed import GoodnessOfFit
from jaxtag.models.shedding.uncertainty import Members
from jaxtag.util.arguments import as_int
from jaxtag.util.progress import working


class SheddingFit(Predictions, Fit):
    """The fit of a `SheddingModel`. It has everything that a `Fit` has."""

    def observed(self, period: Sequence[float] | None = None, level: float = 0.95) -> pd.DataFrame:
        """Compare the observed and the fitted proportion of tags shed, in classes of time at liberty.

        The proportion assumes independent tags and equal reporting. The fitted one is the same statistic of
        the expected counts, so the two can be compared under any model.

        Args:
            period: The breaks between classes, in years. By default, single years up to 5, then 10, 20.
            level: The confidence level, between 0 and 1.

        Returns:
            A row for each class, with the proportion `shed`, its exact binomial interval, and the `fitted`
            proportion. Unlike tags have their own rows, if every record says which tag was left.
        """
        return observed.observed_shedding(self._record, period, level)

    def goodness_of_fit(self, *, min_expected: float = 5.0) -> GoodnessOfFit:
        """Test the fit by Pearson's chi-square, and estimate the overdispersion c-hat.

        Args:
            min_expected: Classes of time are pooled until each expects this many fish of every outcome.

        Returns:
            A `GoodnessOfFit`, with `statistic`, `df`, `p_value` and `c_hat`.
        """
        return observed.goodness_of_fit(self._record, min_expected)

    def simulate(self, n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """Draw recaptures at the estimates, for fish like those of the fitted table.

        Args:
            n: The number of fish, drawn from the table with replacement. By default, the table's own fish.
            seed: The seed of the random numbers.

        Returns:
            A recapture table with the same times and covariates, and new counts of each outcome.
        """
        return simulation.simulate(self._record.problem, self._truth(), n, seed)

    @working("Planning")
    def plan(
        self, *, cv: Precision = None, se: Precision = None, replicates: int = 1000, seed: int = 0
    ) -> Plan:
        """Find how many recaptures like these give a wanted precision, if the estimates are the truth.

        Args:
            cv: The wanted coefficients of variation: a dict by parameter name, or one number for every rate.
            se: The wanted standard errors, in the same form. Give `cv`, `se` or both.
            replicates: The number of simulated experiments that check the answer, at least 50.
            seed: The seed of the random numbers.

        Returns:
            A `Plan`, whose `recaptures` is the number needed.
        """
        return Plan(planning.plan(self._record.problem, self._truth(), cv, se, replicates, seed), self._model)

    def export(
        self,
        format: str,
        *,
        tags: int | str = 1,
        horizon: float | None = None,
        period_length: float | None = None,
        groups: int = 1,
        at: Covariates = None,
    ) -> str:
        """Write the text that gives this shedding to an assessment package, on that package's scale.

        Each package has an initial loss and one constant rate. Those two are fitted to this curve by least
        squares, and a comment gives the largest error in the probability of carrying a tag.

        Args:
            format: "ss3", "mfcl" or "casal2".
            tags: What the assessment's fish were released with: 1, 2, "A" or "B".
            horizon: The years at liberty over which the curves are matched. By default, until the last
                recapture.
            period_length: For "mfcl" only, the length of the assessment's period in years. By default 0.25.
            groups: The number of release groups, for each of which "ss3" and "mfcl" need a value.
            at: One value of each covariate, if the model has any.

        Returns:
            Lines to paste into the package's files.

        Example:
            >>> fit.export("casal2", tags=2).splitlines()[-1]
            'tag_loss_type double'
        """
        tags, groups = as_int(tags), as_int(groups)
        export.check_export(format, horizon, period_length, groups)
        if not self.converged:
            raise DataError("This fit did not converge, so there is no curve to export. See its warnings.")
        if self.unidentified:
            warn(
                f"The data do not determine {', '.join(self.unidentified)}, so the exported values may be "
                "arbitrary."
            )
        (tags,) = tag_labels(self._record.problem, [tags])
        longest = float(self._record.problem.layout.ages.max())
        return export.shedding_text(
            lambda years: self.carrying(years, tags, at=at),
            format,
            tags,
            longest,
            horizon,
            period_length,
            groups,
        )

    def _truth(self) -> np.ndarray:
        if not self.converged:
            raise DataError(
                "This fit did not converge, so there is no estimate to draw from. See its warnings."
            )
        return self._record.point

    def _members(self) -> Members:
        return [(1.0, self._record)]
