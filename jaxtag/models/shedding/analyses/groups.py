"""Whether groups of fish shed alike, and the bias from pooling them (Hearn, Leigh & Beverton 1991)."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from jaxtag.api.shedding import SheddingFit
from jaxtag.errors import DataError
from jaxtag.inference.fitting import fit_quietly
from jaxtag.models.periods import Periods, fish_periods
from jaxtag.models.shedding.analyses.corrections import corrected_table
from jaxtag.models.shedding.analyses.variants import (
    Findings,
    check_testable,
    doubts,
    estimates,
    fitted,
    keyword_of,
    loglik_of,
    ratio_test,
    variant,
)
from jaxtag.models.shedding.cases import Cases
from jaxtag.report.render.document import Section
from jaxtag.tables import find_column
from jaxtag.tables.source.names import fold
from jaxtag.terms.rules import label
from jaxtag.util.wording import listed

if TYPE_CHECKING:
    from jaxtag.models.shedding.build import SheddingModel

_BROAD_PERIODS = (0.0, 1.0, 3.0, np.inf)
_JOINT = "all parameters"


class GroupComparison(Findings):
    """`fits` has each group's own fit, `pooled` that of all together, and `estimates` their table.

    The first of `tests` is of the separate fits against the pooled one: `may_pool` unless it rejects. Each
    other lets one parameter differ between the groups, with the rest shared, and its fit is in `partial`.

    `recaptures` is the paper's Table 5: by period and group, the fish returned with a tag, their number
    `corrected` for those that lost both by the group's own curve, the same by the `pooled` curve, and the
    `bias` of that, pooled / corrected − 1.
    """

    def __init__(self, model: "SheddingModel", by: str, period: Periods, alpha: float) -> None:
        fish = model._fish
        periods = fish_periods(fish, _BROAD_PERIODS if period is None else period)
        index, parts = model._split([by])
        if len(parts) < 2:
            raise DataError(f"{by!r} has one level, so there are no groups to compare.")
        self._by, self.pooled = by, fitted(model)
        self.fits = dict(zip(index, cast(list[SheddingFit], fit_quietly(parts)), strict=True))
        self.partial: dict[str, SheddingFit] = {}
        groups = {f"{by} {label(level)}": fit for level, fit in self.fits.items()}

        pooled, shared = loglik_of(self.pooled), len(self.pooled._names)
        separate = sum(map(loglik_of, self.fits.values()))
        tests = {
            _JOINT: ratio_test(pooled, separate, sum(len(fit._names) for fit in self.fits.values()) - shared)
        }
        keywords = list(dict.fromkeys(map(keyword_of, self.pooled._names)))
        cautions = []
        for keyword in keywords if len(keywords) > 1 else []:
            if (freed := _by_group(model, keyword, by)) is None:
                cautions.append(f"{keyword} is not tested alone: its formula cannot be crossed with {by}.")
                continue
            self.partial[keyword] = fit = fitted(freed, [self.pooled])
            tests[keyword] = ratio_test(pooled, loglik_of(fit), len(fit._names) - shared)
        self.tests = pd.DataFrame(tests.values(), pd.Index(list(tests), name="differing"))
        self.tests["rejected"] = self.tests["p_value"] < alpha
        self.may_pool = bool(tests[_JOINT]["p_value"] >= alpha)
        self.verdict = self._verdict()

        every = [*self.fits.values(), self.pooled]
        rows = [
            {"recaptures": int(f._model._sample_size()), **estimates(f), "loglik": f.loglik} for f in every
        ]
        self.estimates = pd.DataFrame(rows, pd.Index([*index, "(pooled)"], name=by))
        self.recaptures = self._corrected(fish, periods)
        failed = {f"{name} by {by}": fit for name, fit in self.partial.items() if np.isnan(loglik_of(fit))}
        self._warn([*doubts({"pooled": self.pooled, **groups, **failed}), *cautions])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"estimates": self.estimates, "tests": self.tests, "recaptures": self.recaptures}

    def _verdict(self) -> str:
        p_value = self.tests["p_value"].iloc[0]
        if np.isnan(p_value):
            return "A fit missed its maximum, so there is no test. See the warnings."
        if self.may_pool:
            return (
                f"These data show no difference in shedding by {self._by} (p = {p_value:.2g}). With few "
                "recaptures that is weak evidence, so look at the bias before pooling."
            )
        alone = self.tests.index[1:][self.tests["rejected"].iloc[1:]]
        which = f" Taken one at a time, a difference shows in {listed(alone)}." if len(alone) else ""
        return (
            f"Shedding differs by {self._by} (p = {p_value:.2g}), so the groups should not be pooled.{which}"
        )

    def _corrected(self, fish: pd.DataFrame, periods: pd.Series) -> pd.DataFrame:
        returned = fish[["both", "one", "a_only", "b_only"]].sum(axis=1).to_numpy()
        groups, own = fish[self._by], np.ones(len(fish))
        for level, fit in self.fits.items():
            own[(groups == level).to_numpy()] = _carrying(fit)
        return corrected_table(groups, periods, returned, own, _carrying(self.pooled))

    def _body(self) -> list[Section]:
        words = (
            "Each row tests the pooled fit against one in which the named parameters differ between groups."
        )
        bias = (
            "Fish that lost both tags are added by each group's own curve (corrected), and by the pooled one."
        )
        table = self.recaptures.astype({"period": str})
        return [
            Section(f"Shedding by {self._by}", [*self.pooled._model._description(), self.estimates]),
            Section("Likelihood-ratio tests", [words, self.tests, self.verdict]),
            Section(
                "The bias from pooling", [bias, table if table["flag"].any() else table.drop(columns="flag")]
            ),
        ]


def compare_groups(model: "SheddingModel", by: str, period: Periods, alpha: float) -> GroupComparison:
    check_testable(model, alpha, "compare_groups")
    if not isinstance(by, str):
        raise DataError(f"by must name one column, not {by!r}. To cross several, join them into one first.")
    if fold(by) == "tag":
        raise DataError(
            "'tag' means tag A or B of one fish. To compare those, fit rate='tag' and use jaxtag.lr_test. To "
            "compare the groups in a column of your own, rename it."
        )
    column = find_column(model._recaptures, by)
    if column in model._covariates():
        raise DataError(f"This model already varies by {column!r}. Start from the one that pools the groups.")
    if not model._parameters.estimated.any():
        raise DataError("This model estimates nothing, so the groups cannot differ in it.")
    return GroupComparison(model, column, period, alpha)


def _carrying(fit: SheddingFit) -> np.ndarray:
    """The chance that each of the fit's own fish had a tag left. It is NaN without an estimate."""
    model = fit._model
    chances = Cases(model._rows.assign(tags=2), np.zeros(0, bool)).carrying(fit, quiet=True)
    return chances[model._row_of_fish] * (1.0 if fit.converged else np.nan)


def _by_group(model: "SheddingModel", keyword: str, by: str) -> "SheddingModel | None":
    """The model with this keyword crossed with the groups, or None if it cannot be written."""
    rule = model._rules[keyword]
    fixed = {
        key: value for key, value in (model._options["fixed"] or {}).items() if keyword_of(key) == keyword
    }
    changed: dict[str, Any]
    if rule.term.kind == "formula":
        terms = str(rule.value).partition("~")[2].strip()
        has_intercept = f"{keyword}:Intercept" in rule.names
        changed = {keyword: f"~ ({terms}) * C(`{by}`)" if has_intercept else f"~ 0 + ({terms}):C(`{by}`)"}
        try:
            return None if fixed else variant(model, adding={"link": {keyword: rule.term.link}}, **changed)
        except DataError:
            return None
    changed = {keyword: [*rule.columns, by]}
    if not fixed:
        return variant(model, **changed)
    names = variant(model, **changed)._rules[keyword].names
    entries = {
        name: value for key, value in fixed.items() for name in names if name.startswith(f"{key[:-1]},")
    }
    return variant(model, adding={"fixed": entries}, **changed)
