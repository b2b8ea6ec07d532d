"""The model of a double-tagging experiment: its options, and the analyses that start from it."""

import copy
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxtag.api.shedding import SheddingFit
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, one_of, warn
from jaxtag.models.periods import Periods
from jaxtag.models.shedding.checks import impossible_fish, table_faults
from jaxtag.models.shedding.layout import LaidOut
from jaxtag.models.shedding.likelihood import PAIR_KEYWORDS
from jaxtag.models.shedding.mortality import key_columns, match_keys, read_mortality
from jaxtag.models.shedding.simulation import simulate
from jaxtag.models.size_checks import slips
from jaxtag.tables import COUNTS, Source, find_column, read_recaptures
from jaxtag.tables.source.names import fold
from jaxtag.terms.rules import CHANCE, RATE, Range, Value, columns_of
from jaxtag.util.arguments import is_number
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from jaxtag.models.shedding.analyses.average import CurveAverage
    from jaxtag.models.shedding.analyses.groups import GroupComparison
    from jaxtag.models.shedding.analyses.planning import Plan, Precision
    from jaxtag.models.shedding.analyses.search import HazardSearch
    from jaxtag.models.shedding.analyses.selection import CurveSelection


class SheddingModel(LaidOut):
    """Tag shedding, from the tags that double-tagged fish still carried when they were recaptured.

    `curve` is "constant", "gamma", "linear" or "weibull": see `Retention`. Each parameter is "estimate", a
    known number, a column or a list of columns, or a formula. The built-in column `tag` gives tags A and B
    their own values. `dependence` multiplies the hazard of a tag whose companion is gone. `reporting_a` and
    `reporting_b` are the reporting of fish with only that tag, relative to fish with both. With
    `permanent_mark`, fish that lost both tags are seen too.

    `mortality` is a table of known death rates that depend on the tags carried: `tags`, `fishing` and
    `natural`, and optionally the `years` at liberty from which a row holds, and columns of the recaptures.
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
    ) -> None:
        one_of("curve", curve, CURVES)
        one_of("permanent_mark", permanent_mark, [False, True])  # type: ignore[list-item]
        values: dict[str, Any] = {"rate": rate, "initial_retention": initial_retention}
        self._ranges = {"rate": Range(floored=True), "initial_retention": CHANCE}
        for name, extra in (("gamma", heterogeneity), ("weibull", shape), ("linear", slope)):
            keyword = str(CURVES[name].extra)
            if name == curve:
                values[keyword] = "estimate" if extra is None else extra
                self._ranges[keyword] = Range(CURVES[name].lower, CURVES[name].upper)
            elif extra is not None:
                raise DataError(f"The {curve} curve has no {keyword}. Leave it out, or use curve={name!r}.")
        if is_number(shape) and shape == 0:
            raise DataError("shape must be above 0. The constant curve has shape 1.")
        for keyword, value in zip(PAIR_KEYWORDS, (dependence, reporting_a, reporting_b), strict=True):
            if not (is_number(value) and value == 1):
                values[keyword], self._ranges[keyword] = value, RATE
        options = {"curve": curve, **values, "permanent_mark": bool(permanent_mark)}
        options |= {"fixed": fixed, "priors": priors, "link": link}
        self._options = {name: copy.copy(value) for name, value in options.items()}

        used = {keyword: columns_of(keyword, value) for keyword, value in values.items()}
        by_tag = [keyword for keyword, names in used.items() if "tag" in map(fold, names)]
        for keyword in set(by_tag) & set(PAIR_KEYWORDS):
            raise DataError(f"{keyword} belongs to the pair of tags, so it cannot vary by 'tag'.")
        self._unlike = bool(by_tag)
        table = read_recaptures(recaptures, columns=columns, on_bad=on_bad)
        covariates = [find_column(table, n) for names in used.values() for n in names if fold(n) != "tag"]
        for name in table if self._unlike else ():
            if fold(name) == "tag" and 1 < table[name].nunique() <= len(table) / 2:  # Not tag numbers.
                warn(f"'tag' is taken to mean tag A or B. To vary by your own column {name!r}, rename it.")
        if mortality is not None:
            self._options["mortality"] = match_keys(read_mortality(mortality), table)
            covariates += key_columns(self._options["mortality"])
        reading = {"recaptures": recaptures, "mortality": mortality}
        self._reading = {name: given for name, given in reading.items() if isinstance(given, str | PathLike)}
        self._reading |= {"columns": copy.copy(columns), "on_bad": on_bad}
        self._accept(table, list(dict.fromkeys(covariates)), on_bad)

    def _accept(self, table: pd.DataFrame, covariates: list[str], on_bad: str) -> None:
        """Lay out the table, once it is known to hold no fish that this model calls impossible."""
        for name in {"years", *COUNTS}.intersection(covariates):
            if name == "years":
                raise DataError(
                    "No parameter can depend on 'years': the curve says how shedding changes with time. "
                    "Use curve='linear', 'gamma' or 'weibull'."
                )
            raise DataError(f"{name!r} is the outcome, so no parameter can depend on it.")
        table = table_faults(table, covariates, self._options["permanent_mark"]).settle(on_bad)
        self._lay_out(table, covariates)
        if len(possible := impossible_fish(self).settle(on_bad)) < len(table):
            self._lay_out(possible, covariates)

    def _slips(self) -> list[str]:
        return slips(self._rules.values(), self._parameters.estimated_names, self._sample_size())

    if TYPE_CHECKING:

        def fit(self, *, start: Mapping[str, float] | None = None, starts: int = 1) -> SheddingFit: ...

    @working("Selecting a curve")
    def select_curve(self, alpha: float = 0.05) -> "CurveSelection":
        """Choose among the four models of Hampton & Kirkwood (1990), by their three tests at level `alpha`.

        They are the constant and the gamma curve, each without and with immediate loss. This model's own
        curve plays no part, and its other options are kept.
        """
        from jaxtag.models.shedding.analyses.selection import select_curve

        self._warn_of_slips()
        return select_curve(self, alpha)

    @working("Fitting each curve")
    def average_curves(self, curves: Sequence[str] = ("constant", "gamma", "weibull")) -> "CurveAverage":
        """Fit each of `curves` with this model's other options, and average them by AIC weight."""
        from jaxtag.models.shedding.analyses.average import average_curves

        self._warn_of_slips()
        return average_curves(self, curves)

    @working("Comparing groups")
    def compare_groups(self, by: str, *, period: Periods = None, alpha: float = 0.05) -> "GroupComparison":
        """Test whether the levels of a column may be pooled, after Hearn, Leigh & Beverton (1991).

        The result has the joint test, a test of each parameter with the others shared, and the bias that
        pooling gives the corrected recaptures in each `period`: a column, or breaks in years.
        """
        from jaxtag.models.shedding.analyses.groups import compare_groups

        self._warn_of_slips()
        return compare_groups(self, by, period, alpha)

    @working("Selecting a hazard")
    def search_hazard(self, covariate: str, *, tag: str | None = None, alpha: float = 0.05) -> "HazardSearch":
        """Choose among the seven models within β0 + β1 × `covariate` + β2 × time, after Xiao et al. (1999).

        With `tag`, "A" or "B", that tag's hazard is searched, and the other has a constant rate of its own.
        """
        from jaxtag.models.shedding.analyses.search import search_hazard

        self._warn_of_slips()
        return search_hazard(self, covariate, tag, alpha)

    def simulate(self, truth: Mapping[str, float], n: int | None = None, seed: int = 0) -> pd.DataFrame:
        """Recapture records drawn at `truth`, for fish with the times and covariates of this model's table.

        With `n`, that many fish are first drawn from the table, with replacement.
        """
        return simulate(self, self._parameters.vector(truth, "truth"), n, seed)

    @working("Planning")
    def plan(
        self,
        truth: Mapping[str, float],
        *,
        cv: "Precision" = None,
        se: "Precision" = None,
        replicates: int = 1000,
        seed: int = 0,
    ) -> "Plan":
        """How many recaptures, with times and covariates like this table's, give a precision at `truth`.

        `cv` and `se` are dicts by parameter, or one number for every rate. The expected information gives a
        first answer, which is raised until `replicates` simulated experiments confirm it.
        """
        from jaxtag.models.shedding.analyses.planning import plan

        self._warn_of_slips()
        return plan(self, self._parameters.vector(truth, "truth"), cv, se, replicates, seed)
