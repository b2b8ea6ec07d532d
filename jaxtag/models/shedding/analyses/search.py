"""The search over the seven models within a linear hazard (Xiao, Brown, Walker & Punt 1999)."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.api.shedding import SheddingFit
from jaxtag.errors import DataError, one_of
from jaxtag.models.shedding.analyses.variants import (
    Findings,
    check_testable,
    doubts,
    fitted,
    is_maximum,
    loglik_of,
    ratio_test,
    variant,
)
from jaxtag.report.render.document import Section
from jaxtag.tables import find_column
from jaxtag.tables.source.names import fold

if TYPE_CHECKING:
    from jaxtag.models.shedding.build import SheddingModel

Terms = tuple[int, ...]
_COEFFICIENTS = ("beta0", "beta1", "beta2")
_FULL = (0, 1, 2)


class HazardSearch(Findings):
    """`fits` has the models by their terms, such as "constant + length", and `models` their table.

    A model is `adequate` if no model that contains it fits significantly better, and its `p_value` is the
    least of those tests'. `selected` names the adequate model with the fewest terms, or of several the one
    that fits best, and `fit` is its fit. `beta1` is per year and unit of the covariate.
    """

    def __init__(
        self, fits: dict[Terms, SheddingFit], entries: list[str], covariate: str, alpha: float
    ) -> None:
        words = ("constant", covariate, "time")
        names = {terms: " + ".join(words[at] for at in terms) for terms in fits}
        self.fits, self._words = {names[terms]: fit for terms, fit in fits.items()}, (covariate, alpha)
        rows = []
        for terms, fit in fits.items():
            larger = [other for other in fits if set(terms) < set(other) and is_maximum(fits[other])]
            tests = [
                ratio_test(loglik_of(fit), fits[other].loglik, len(other) - len(terms)) for other in larger
            ]
            p_value = np.fmin.reduce([np.nan, *(test["p_value"] for test in tests)])
            row = {"terms": len(terms), "loglik": fit.loglik, "aic": fit.aic, "p_value": p_value}
            row["adequate"] = is_maximum(fit) and not p_value < alpha
            for name, entry in zip(_COEFFICIENTS, entries, strict=True):
                row |= {name: fit.params.get(entry, np.nan), f"se({name})": fit.se.get(entry, np.nan)}
            rows.append(row)
        self.models = pd.DataFrame(rows, pd.Index(list(self.fits), name="hazard"))
        adequate = self.models[self.models["adequate"]].sort_values(["terms", "aic"], kind="stable")
        if adequate.empty:
            raise DataError(f"No hazard can be chosen. {' '.join(doubts(self.fits))}")
        self.selected = str(adequate.index[0])
        self.fit = self.fits[self.selected]
        self.verdict = f"The simplest hazard that no larger one improves on is: {self.selected}."
        if rivals := list(adequate.index[adequate["terms"] == adequate["terms"].iloc[0]][1:]):
            self.verdict += f" These data do not rule out {' or '.join(rivals)}."
        failed = {name: fit for name, fit in self.fits.items() if not is_maximum(fit)}
        self._warn(doubts({self.selected: self.fit, **failed}))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"models": self.models}

    def _body(self) -> list[Section]:
        covariate, alpha = self._words
        words = (
            f"The hazard is beta0 + beta1 × {covariate} + beta2 × time, floored at zero. A model is adequate "
            f"unless one that contains it fits better, at p under {alpha:g}."
        )
        impossible = "Models that make a fish impossible are left out." * (len(self.fits) < 7)
        return [
            Section("The seven hazards", [self.fit._model._description()[1], words, self.models, impossible]),
            Section("Choice", [self.verdict]),
        ]


def search_hazard(model: "SheddingModel", covariate: str, tag: str | None, alpha: float) -> HazardSearch:
    check_testable(model, alpha, "search_hazard")
    column = find_column(model._recaptures, covariate)
    values = model._fish[column]
    if values.dtype.kind not in "iuf" or values.nunique() < 2:
        raise DataError(f"{column!r} must hold numbers that vary. To compare levels, use compare_groups.")
    keywords, entries, fixed = _full_hazard(model, column, tag)
    fits: dict[Terms, SheddingFit] = {}
    # All seven are the full model with some coefficients fixed at 0, so they share one program.
    for terms in (each for size in (1, 2, 3) for each in itertools.combinations(_FULL, size)):
        zeros = {entry: 0.0 for at, entry in enumerate(entries) if at not in terms}
        adding = {"fixed": fixed | zeros, "link": {"rate": "identity"}}
        try:
            member = variant(model, "linear", adding, **keywords)
        except DataError:
            if terms != (1,):  # Only the covariate alone can leave a fish with no hazard: where it is 0.
                raise
            continue
        fits[terms] = fitted(member, [fit for smaller, fit in fits.items() if set(smaller) < set(terms)])
    return HazardSearch(fits, entries, column, alpha)


def _full_hazard(
    model: "SheddingModel", column: str, tag: str | None
) -> tuple[dict[str, Any], list[str], dict[str, float]]:
    """The keywords of the model with all three terms, the entries of those, and what else is fixed."""
    rule, table = model._rules["rate"], model._parameters
    if rule.term.kind not in ("estimate", "columns") or list(map(fold, rule.columns)) not in ([], ["tag"]):
        raise DataError(
            "search_hazard writes the rate itself. Start from a model with rate='estimate' or 'tag'."
        )
    known = {name: table.start[at] for at, name in enumerate(rule.names) if not table.estimated[at]}
    if tag is None:
        if len(rule.names) == 2:
            raise DataError("This model tells tag A from B. Say whose hazard to search: tag='A' or tag='B'.")
        keywords = {"rate": f"~ `{column}`", "slope": "estimate"}
    else:
        one_of("tag", tag, ["A", "B"])
        keywords = {"rate": f"~ 0 + tag + tag:`{column}`", "slope": "tag"}
    if known.keys() & {"rate", f"rate[{tag}]"}:
        raise DataError("The rate to be searched is fixed. Leave it to be estimated.")
    full = variant(model, "linear", {"link": {"rate": "identity"}}, **keywords)
    names = [*full._rules["rate"].names, *full._rules["slope"].names]
    if tag is None:
        return keywords, names, {}
    own, (constant, *others) = (names[0::2], names[1::2])[:: 1 if tag == "A" else -1]
    return (
        keywords,
        own,
        dict.fromkeys(others, 0.0) | dict.fromkeys([constant] * len(known), sum(known.values())),
    )
