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

    One tag is still on after t years with probability initial_retention × exp(−H), where H depends on the
    curve. The likelihood is conditional on each fish's time at liberty. A year is 365.25 days.

    - "constant": H = rate × t.
    - "gamma": H = log(1 + rate × heterogeneity × t) / heterogeneity. Loose tags go first, so the rate falls.
    - "linear": H is the integral of rate + slope × t, which is not allowed below zero.
    - "weibull": H = (rate × t)^shape.
    - "piecewise": the rate is constant between the `knots`, and has an estimate for each piece, such as
      `rate[1-3]`.
    - "spline": the rate changes smoothly, and levels off at the last of the `knots`.

    **The recaptures** have a row for each fish, or for several like fish.

    - The time at liberty is `years`, `months`, `weeks` or `days`; or `release_date` and `recapture_date`; or
      `years_from` and `years_to`. A vague time, such as a class or a month, is put at its midpoint unless you
      give `total_mortality`. Counts with no time at all give only the share of tags retained, as
      `initial_retention`.
    - The outcome is `tags`, what the fish still carries (2, 1, 0, "both", "one", "A", "B" or "none"); or
      `tags_lost`, its opposite; or `tag_a` and `tag_b`, each yes or no; or counts of fish in `both` with
      `one`, or with `a_only` and `b_only`, and optionally `none`.
    - `count`, if present, is the number of equal rows. Every other column is a covariate.

    **The parameters** are `double_loss` and the keywords from `rate` to `reporting_b`. Each takes one of:

    - "estimate": one estimated value.
    - A number: a known value.
    - A column, or a list of columns: one estimate for each level, named like `KEYWORD[LEVEL]`.
    - A formula, such as "~ length + sex": a regression on the log scale, or on the logit scale for a
      probability. Its coefficients are named like `KEYWORD:length`.
      It may add random effects, `(1 | tagger)`, and random walks, `rw(year)`.

    The built-in column `tag` gives tags A and B their own values of a curve's parameter, as in `rate="tag"`.

    Args:
        recaptures: A DataFrame, or the path of a text file or workbook. "book.xlsx#Sheet" names a sheet. To
            join a release sheet or to settle the format of dates, use `read_recaptures` first.
        curve: "constant", "gamma", "linear", "weibull", "piecewise" or "spline".
        rate: The shedding rate, per year.
        initial_retention: The probability that a tag is not lost immediately after tagging.
        heterogeneity: For "gamma", the squared coefficient of variation of the rate among tags: 1/b in
            Hampton & Kirkwood (1990). It is estimated by default.
        shape: For "weibull", above 1 if the rate rises with time and below 1 if it falls. It is estimated by
            default.
        slope: For "linear", the change in the rate, per year per year. It is estimated by default.
        dependence: The factor on a tag's shedding rate once the other tag is lost. 1 is independence.
        reporting_a: The reporting rate of fish with only tag A, relative to fish with both.
        reporting_b: The same for fish with only tag B.
        permanent_mark: Whether fish that lost both tags are recognised too, as by a tattoo or a genotype.
            If only some fish have such a mark, give the column that says yes for them and no for the others.
        mortality: A table of known death rates that depend on the tags carried: `tags`, and `fishing` and
            `natural` per year. It may have the `years` at liberty from which a row holds, and columns of the
            recaptures. Death rates that do not depend on the tags are not needed.
        fixed: Values at which to hold single parameters, such as `{"rate[A]": 0}`.
        priors: Priors by parameter name: "beta(a, b)", "normal(mean, sd)", "lognormal(meanlog, sdlog)" or
            "gamma(shape, rate)". The estimate is then a posterior mode.
        link: Another scale for a keyword's formula, such as `{"rate": "identity"}`.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.
        on_bad: "raise" reports all bad rows in one error. "drop" goes on without them.
        na: What NA means in `tag_a` or `tag_b`. "unknown" makes it a bad row, and "lost" a tag that was lost.
        release_date: The day on which all the fish were released, for a table with only recapture dates.
        knots: For "piecewise" and "spline", rising times in years. By default they are at quantiles of the
            times at liberty. The built-in column `piece` tells the rates of such a curve apart.
        double_loss: The rate per year of events that take every tag a fish has, such as the loss of a fin.
            Only fish with a permanent mark can determine it.
        total_mortality: Z, per year. The likelihood is then integrated over each vague time, with weight
            exp(−Z × t). An open class, such as "5+", needs it.
        fish: The column that names each animal, where animals are seen more than once. Each sighting is then
            fitted given the one before. See `read_recaptures` for the table, and for replaced tags.

    Raises:
        DataError: If the table or an option cannot be used.

    Example:
        >>> import jaxtag
        >>> sbt = jaxtag.datasets.load("sbt_double_tag_returns")
        >>> model = jaxtag.SheddingModel(sbt[sbt.experiment == 7])
        >>> fit = model.fit()
        >>> fit.params.round(2).to_dict()
        {'rate': 0.05, 'initial_retention': 0.92}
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
        permanent_mark: bool | str = False,
        mortality: Source | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        link: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        on_bad: str = "raise",
        na: str = "unknown",
        release_date: str | datetime.date | None = None,
        knots: Sequence[float] | None = None,
        double_loss: Value = 0,
        total_mortality: float | None = None,
        fish: str | None = None,
    ) -> None:
        self._record = build(**arguments_of(locals()))

    @property
    def arrays(self) -> SheddingArrays:
        """The checked data as `SheddingArrays`, a pytree for `jaxtag.core.shedding_loglik`."""
        return shedding_arrays(self._record)

    if TYPE_CHECKING:

        def fit(self, *, start: Mapping[str, float] | None = None, starts: int = 1) -> SheddingFit: ...

    @working("Selecting a curve")
    def select_curve(self, alpha: float = 0.05) -> CurveSelection:
        """Choose among the four models of Hampton & Kirkwood (1990), by their three likelihood-ratio tests.

        Models 1 and 2 are the constant curve without and with immediate loss, and 3 and 4 are the gamma curve
        likewise. This model's own curve plays no part, and its other options are kept.

        Args:
            alpha: The significance level of the tests.

        Returns:
            A `CurveSelection`, whose `fit` is that of the chosen model.
        """
        return CurveSelection(selection.select_curve(self._record, alpha), self)

    @working("Fitting each curve")
    def average_curves(self, curves: Sequence[str] = ("constant", "gamma", "weibull")) -> CurveAverage:
        """Fit several curves with this model's other options, and average them by AIC weight.

        Args:
            curves: The names of the curves.

        Returns:
            A `CurveAverage`, which predicts as a fit does.
        """
        return CurveAverage(average.average_curves(self._record, curves), self)

    @working("Comparing groups")
    def compare_groups(self, by: str, *, period: Periods = None, alpha: float = 0.05) -> GroupComparison:
        """Test whether groups of fish may be pooled, after Hearn, Leigh & Beverton (1991).

        Args:
            by: The column of the groups, such as the tagger.
            period: The classes of time for the table of corrected recaptures: a column, or breaks in years.
                By default the breaks are 0, 1, 3 and infinity.
            alpha: The significance level of the tests.

        Returns:
            A `GroupComparison`, with the joint test, a test of each parameter, and the bias from pooling.
        """
        return GroupComparison(groups.compare_groups(self._record, by, period, alpha), self)

    @working("Selecting a hazard")
    def search_hazard(self, covariate: str, *, tag: str | None = None, alpha: float = 0.05) -> HazardSearch:
        """Choose among the seven shedding rates within β0 + β1 × covariate + β2 × time (Xiao et al. 1999).

        Args:
            covariate: A numeric column of the recaptures, such as the length at release.
            tag: "A" or "B", to search only that tag's rate. The other then has a constant rate of its own.
            alpha: The significance level of the tests.

        Returns:
            A `HazardSearch`, whose `fit` is that of the chosen model.
        """
        return HazardSearch(search.search_hazard(self._record, covariate, tag, alpha), self)

    def simulate(self, truth: Mapping[str, float], n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """Draw recaptures at known parameter values, for fish like those of this model's table.

        Args:
            truth: The true value of every estimated parameter, by name.
            n: The number of fish, drawn from the table with replacement. By default, the table's own fish.
            seed: The seed of the random numbers.

        Returns:
            A recapture table with the same times and covariates, and new counts of each outcome.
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
        """Find how many recaptures, with times and covariates like this table's, give a wanted precision.

        The expected information gives a first answer, which is raised until simulation confirms it.

        Args:
            truth: The true value of every estimated parameter, by name.
            cv: The wanted coefficients of variation: a dict by parameter name, or one number for every rate.
            se: The wanted standard errors, in the same form. Give `cv`, `se` or both.
            replicates: The number of simulated experiments that check the answer, at least 50.
            seed: The seed of the random numbers.

        Returns:
            A `Plan`, whose `recaptures` is the number needed.
        """
        point = self._record.parameters.vector(truth, "truth")
        return Plan(planning.plan(self._record, point, cv, se, replicates, seed), self)
