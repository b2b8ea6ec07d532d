"""The model of a double-tagging experiment, and the analyses that start from it."""

import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jaxtag.api.analyses import CurveAverage, CurveSelection, GroupComparison, HazardSearch, Plan
from jaxtag.api.model import Model
from jaxtag.api.records import arguments_of
from jaxtag.api.shedding_fit import SheddingFit
from jaxtag.models.periods import Periods
from jaxtag.models.shedding import simulation
from jaxtag.models.shedding.analyses import average, groups, planning, search, selection
from jaxtag.models.shedding.analyses.planning import Precision
from jaxtag.models.shedding.arrays import SheddingArrays, shedding_arrays
from jaxtag.models.shedding.build import build
from jaxtag.tables import Source
from jaxtag.terms.rules import Value
from jaxtag.util.progress import working


class SheddingModel(Model):
    """Tag shedding, from the tags that double-tagged fish still carried when they were recaptured.

    `curve` is "constant", "gamma", "linear" or "weibull": see `Retention`. Each parameter is "estimate", a
    known number, a column or a list of columns, or a formula. The built-in column `tag` gives tags A and B
    their own values. `dependence` multiplies the hazard of a tag whose companion is gone. `reporting_a` and
    `reporting_b` are the reporting of fish with only that tag, relative to fish with both. With
    `permanent_mark`, fish that lost both tags are seen too.

    `mortality` is a table of known death rates that depend on the tags carried: `tags`, `fishing` and
    `natural`, and optionally the `years` at liberty from which a row holds, and columns of the recaptures.

    `columns`, `on_bad`, `na` and `release_date` are options of `read_recaptures`, which has further ones.
    """

    _fit_type = SheddingFit

    def __init__(
        self,
        recaptures: Source,
        curve: str = "constant",
        *,
        rate: Value = "estimate",
        initial_retention: Value = "estimate",
        heterogeneity: Value | None = None,
        shape: Value | None = None,
        slope: Value | None = None,
        dependence: Value = 1,
        reporting_a: Value = 1,
        reporting_b: Value = 1,
        permanent_mark: bool = False,
        mortality: Source | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        link: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        on_bad: str = "raise",
        na: str = "unknown",
        release_date: str | datetime.date | None = None,
    ) -> None:
        self._record = build(**arguments_of(locals()))

    @property
    def arrays(self) -> SheddingArrays:
        """The `years`, `counts` and `covariates` of the distinct rows, for `jaxtag.core.shedding_loglik`."""
        return shedding_arrays(self._record)

    if TYPE_CHECKING:

        def fit(self, *, start: Mapping[str, float] | None = None, starts: int = 1) -> SheddingFit: ...

    @working("Selecting a curve")
    def select_curve(self, alpha: float = 0.05) -> CurveSelection:
        """Choose among the four models of Hampton & Kirkwood (1990), by their three tests at level `alpha`.

        They are the constant and the gamma curve, each without and with immediate loss. This model's own
        curve plays no part, and its other options are kept.
        """
        return CurveSelection(selection.select_curve(self._record, alpha), self)

    @working("Fitting each curve")
    def average_curves(self, curves: Sequence[str] = ("constant", "gamma", "weibull")) -> CurveAverage:
        """Fit each of `curves` with this model's other options, and average them by AIC weight."""
        return CurveAverage(average.average_curves(self._record, curves), self)

    @working("Comparing groups")
    def compare_groups(self, by: str, *, period: Periods = None, alpha: float = 0.05) -> GroupComparison:
        """Test whether the levels of a column may be pooled, after Hearn, Leigh & Beverton (1991).

        The result has the joint test, a test of each parameter with the others shared, and the bias that
        pooling gives the corrected recaptures in each `period`: a column, or breaks in years.
        """
        return GroupComparison(groups.compare_groups(self._record, by, period, alpha), self)

    @working("Selecting a hazard")
    def search_hazard(self, covariate: str, *, tag: str | None = None, alpha: float = 0.05) -> HazardSearch:
        """Choose among the seven models within β0 + β1 × `covariate` + β2 × time, after Xiao et al. (1999).

        With `tag`, "A" or "B", that tag's hazard is searched, and the other has a constant rate of its own.
        """
        return HazardSearch(search.search_hazard(self._record, covariate, tag, alpha), self)

    def simulate(self, truth: Mapping[str, float], n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """Recapture records drawn at `truth`, for fish with the times and covariates of this model's table.

        With `n`, that many fish are first drawn from the table, with replacement.
        """
        return simulation.simulate(self._record, self._record.parameters.vector(truth, "truth"), n, seed)

    @working("Planning")
    def plan(
        self,
        truth: Mapping[str, float],
        *,
        cv: Precision = None,
        se: Precision = None,
        replicates: int = 1000,
        seed: int = 0,
    ) -> Plan:
        """How many recaptures, with times and covariates like this table's, give a precision at `truth`.

        `cv` and `se` are dicts by parameter, or one number for every rate. The expected information gives a
        first answer, which is raised until `replicates` simulated experiments confirm it.
        """
        point = self._record.parameters.vector(truth, "truth")
        return Plan(planning.plan(self._record, point, cv, se, replicates, seed), self)
