"""The model of tag returns, and its fit: natural mortality, catchability and movement."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.model import Model
from jaxtag.api.records import arguments_of
from jaxtag.api.shedding import SheddingModel
from jaxtag.api.shedding_fit import SheddingFit
from jaxtag.models.growth import Growth
from jaxtag.models.returns import goodness, predictions
from jaxtag.models.returns.arrays import ReturnsArrays, returns_arrays
from jaxtag.models.returns.build import build
from jaxtag.models.returns.goodness import GoodnessOfFit
from jaxtag.tables import Source
from jaxtag.terms.rules import Value
from jaxtag.util.arguments import DefaultInt, as_int, unless_default
from jaxtag.util.progress import working

_ONE, _ZERO = DefaultInt(1), DefaultInt(0)
_WHOLE = ("tags", "mixing", "max_periods", "last_period", "max_age")


class ReturnsFit(Fit):
    """The fit of a `ReturnsModel`. It has everything that a `Fit` has."""

    @working("Predicting")
    def predict(
        self, kind: str = "returns", *, by: str | Sequence[str] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Tabulate expected returns, fishing mortality, population size or the values of a parameter.

        Args:
            kind: "returns" gives the returns by cohort, period and fishery. "fishing" gives fishing mortality
                per year, by period and fishery, wherever there was effort. "population" gives the mean
                population open to each fishery, 1/catchability, in the units of the effort table's `catch`.
                "survival", "exploitation" and "recovery" give, by period and area, the probability that a
                fish which starts the period there survives it, is caught, or is caught and reported.
                "recovery" includes `tagging_survival`, but not shedding. "selectivity" gives its curves. A
                parameter's keyword, such as "mortality", gives its value at each level of its columns.
            by: For "returns" only, columns of the result or of the releases, within which to sum the fitted
                cells.
            level: The confidence level, between 0 and 1.

        Returns:
            For "returns", the columns `observed` and `expected`; without `by`, `fitted` marks the cells that
            are in the likelihood. For the others, `estimate`, `se`, `lower` and `upper`, by the delta method.
        """
        return predictions.predict(self._record, kind, by, level)

    @working("Testing the fit")
    def goodness_of_fit(
        self, *, min_expected: float = 5.0, replicates: int | None = None, seed: int = 0
    ) -> GoodnessOfFit:
        """Test the fit by Pearson's chi-square, and estimate the overdispersion c-hat.

        Args:
            min_expected: Cells are pooled until each expects this many returns.
            replicates: The number of parametric bootstrap refits that replace the chi-square distribution.
                The overdispersed families have a p-value only with these.
            seed: The seed of that bootstrap.

        Returns:
            A `GoodnessOfFit`, with `statistic`, `df`, `p_value` and `c_hat`.
        """
        return goodness.goodness_of_fit(self._record, min_expected, replicates, seed)


class ReturnsModel(Model):
    """Natural mortality, catchability and movement, from the returns of tagged cohorts (Hampton 1991).

    Rates are constant within a period, and fishing within its season. All rates are per year.
    Fishing mortality is F = catchability × effort / period_length.

    **Each table** is a DataFrame, or the path of a text file or workbook. "book.xlsx#Sheet" names a sheet.

    **The parameters** are the keywords from `mortality` to `dispersion`, and the two of selectivity. Each
    takes one of these:

    - "estimate": one estimated value.
    - A number: a known value.
    - A column, or a list of columns: one estimate for each level, named like `KEYWORD[LEVEL]`.
    - A formula, such as "~ length + sex": a regression on the log scale, or on the logit scale for a
      probability. Its coefficients are named like `KEYWORD:length`.
      It may add random effects, `(1 | fishery:period)`, and random walks, `rw(period, by=fishery)`.
    - A DataFrame of key columns, with `value` for known values, or `group` for rows that share an estimate.

    Besides the tables' own columns there are `area`, `fishery`, `route`, `period` and `age`, which is
    `release_age` plus the time at liberty, in whole years. With `growth` there is `length`. Columns replace
    the default, so write `catchability=["fishery", "period"]` to keep the fisheries apart.

    Args:
        releases: A row for each cohort, with `release_area` and the number `released`. It may have
            `release_period` (by default 0) and `release_time`, the share of it that had passed; or
            `release_date`. It may also have `release_age` in years, `release_length`, `tags`, a `cohort`
            label, covariates, and known `tagging_survival`, `reporting` and `mixing`. A cohort may have a row
            for each date or length class.
        returns: A row for each cohort, period and fishery, with `period`, `recapture_area` or `fishery`, the
            number of `returns`, and as many of `release_area`, `release_period` and `cohort` as tell the
            cohorts apart. `period` is counted like `release_period`, not from release. An absent row is zero,
            and a blank is not observed. A matrix of release by recapture period is also read, and so is a row
            for each fish with `recapture_date`, `days` or `years`. Returns that are sums may be keyed by any
            column that groups the releases or the fisheries.
        effort: A row for each period and fishery, with `period`, `area`, and the period's total `effort` or
            `catch`. It may have `fishery` (by default the area), known `reporting` rates, covariates, and
            `season_start` and `season_end`, as shares of the period. A blank effort is estimated.
            Without this table, F is the catchability.
        mortality: Natural mortality M, per year. It may vary by `area`, `period`, `age`, and columns of the
            releases and the effort.
        catchability: Catchability q, per unit of effort or catch. It may vary as `mortality` does, and by
            `fishery`.
        movement: The rate of movement along a route, per year. It may vary by `route`, `period`, `age`, and
            columns of the releases and of the effort in the area that is left.
        reporting: The probability that a caught, tagged fish is reported. It may vary as `catchability` does.
            By default it is the column of that name in the effort or the releases, or else 1.
        tagging_survival: The probability of surviving tagging. It may vary by columns of the releases.
            Returns determine only its product with `reporting`. By default it is the releases' column of that
            name, or else 1.
        dispersion: The parameter d of an overdispersed `family`, estimated by default. The negative binomial
            has the variance μ + dμ², and the Dirichlet-multinomial has the weights p/d. The linear negative
            binomial has the variance μ(1 + d). It may vary as `catchability` does, or in the
            Dirichlet-multinomial by columns of the releases.
        shedding: A `Retention` or a shedding fit, both taken as known; a `SheddingModel`, which is estimated
            jointly; or a dict of those by release area or cohort. By default no tag is shed.
        tags: What was put on each fish, unless the releases say: 2, 1, "A" or "B".
        routes: The (from, to) pairs of areas between which fish move. By default, from every release area to
            every other area. `[]` is no movement.
        solver: "expm" is the matrix exponential, for any areas. "decoupled" gives the same result sooner, for
            two linked areas that drain into a third. "hampton1991" is that paper's approximation.
        family: The distribution of the returns: "multinomial", "poisson", or the overdispersed
            "negative_binomial", "negative_binomial_linear" or "dirichlet_multinomial". "conditional" fits
            only where fish were caught, given each cohort's returns in each period. Counts may be fractional,
            except in the two multinomials.
        mixing: The number of periods, from release, before tagged fish have mixed. Their returns are not
            fitted, but the fish that they stand for leave the cohort. By default it is the releases' column
            of that name, or else 0.
        max_periods: The most periods for which a cohort is followed, with that of its release. Later returns
            count as never returned, unless `pool_late` is set.
        last_period: The last period that is fitted. By default it is the last of the effort, or else of the
            returns. Set it if the returns were compiled only up to some period.
        period_length: The length of a period in years, such as 0.25 for quarters, or a dict by period.
        max_age: The plus group, in years. Older fish count as of this `age`.
        fixed: Values at which to hold single parameters, such as `{"movement[SA>NSW]": 0}`.
        priors: Priors by parameter name: "beta(a, b)", "normal(mean, sd)", "lognormal(meanlog, sdlog)" or
            "gamma(shape, rate)". The estimate is then a posterior mode.
        link: Another scale for a keyword's formula, such as `{"mortality": "identity"}`.
        columns: Your names for jaxtag's columns, such as `{"period": "Year"}`. The key "effort.period" holds
            for that table alone.
        on_bad: "raise" reports all bad rows in one error. "drop" goes on without them.
        dayfirst: Whether 03/04/2009 is 3 April, where the column does not show it.
        decimal: The decimal mark, "." or ",", where the table does not show it.
        encoding: The code page of a text file that is neither Unicode nor Western European.
        mixing_rule: How the fish that are caught while mixing leave. "proportional" takes them from every
            area alike. "exact" solves for the F that gives the early returns. "unadjusted" does so as if
            every tag were reported. "fished" lets effort act as usual.
        pool_late: Whether to fit the returns after `max_periods`, as one last cell for each fishery.
        moves: "continuous", or "start" or "end" for one step at that end of each period. `movement` is then
            the share of an area's fish that takes the route.
        growth: A `Growth`. It gives the column `length`: the mean at mid-period, from `release_length`.
        selectivity: "logistic" or "dome", which multiplies catchability. It is by `length` with `growth`, and
            otherwise by the age at mid-period, in fractions of a year.
        selectivity_50: The length or age at which selectivity rises through 0.5, estimated by default. It may
            vary as `catchability` does.
        selectivity_95: The same for 0.95. A dome is the normal curve through both, with its peak at 1.
        seeding: A table of tags `seeded` in the catch and `returned`, by the columns that `reporting` varies
            by. It is fitted with the returns, and a bootstrap draws it again.

    Raises:
        DataError: If a table or an option cannot be used.

    Example:
        >>> import pandas as pd
        >>> releases = pd.DataFrame({"release_area": ["bay"], "released": [1000]})
        >>> returns = pd.DataFrame(
        ...     {"period": [0, 1, 2, 3], "recapture_area": "bay", "returns": [126, 76, 46, 28]}
        ... )
        >>> programme = jaxtag.ReturnsModel(releases, returns, reporting=0.8)
        >>> programme.fit().params.round(2).to_dict()
        {'mortality': 0.3, 'catchability[bay]': 0.2}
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
        reporting: Value | None = _ONE,
        tagging_survival: Value | None = _ONE,
        dispersion: Value | None = None,
        shedding: Any = None,
        tags: int | str = 2,
        routes: Sequence[tuple[str, str]] | None = None,
        solver: str = "expm",
        family: str = "multinomial",
        mixing: int | None = _ZERO,
        max_periods: int | None = None,
        last_period: int | None = None,
        period_length: float | Mapping[int, float] = 1.0,
        max_age: int | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        link: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        on_bad: str = "raise",
        dayfirst: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        mixing_rule: str = "proportional",
        pool_late: bool = False,
        moves: str = "continuous",
        growth: Growth | None = None,
        selectivity: str | None = None,
        selectivity_50: Value | None = None,
        selectivity_95: Value | None = None,
        seeding: Source | None = None,
    ) -> None:
        arguments = {name: unless_default(value) for name, value in arguments_of(locals()).items()}
        arguments |= {name: as_int(arguments[name]) for name in _WHOLE}
        self._record = build(**arguments | {"shedding": _records(shedding)})

    @property
    def arrays(self) -> ReturnsArrays:
        """The checked data as `ReturnsArrays`, a pytree for `jaxtag.core.returns_loglik`."""
        return returns_arrays(self._record)


def _records(shedding: Any) -> Any:
    if isinstance(shedding, Mapping):
        return {key: _records(source) for key, source in shedding.items()}
    return shedding._record if isinstance(shedding, SheddingModel | SheddingFit) else shedding
