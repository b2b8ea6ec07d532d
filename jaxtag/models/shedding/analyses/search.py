"""The search over the seven models within a linear hazard (Xiao, Brown, Walker & Punt 1999)."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.comparison.likelihood_ratio import plain_test
from jaxtag.errors import DataError, Message, one_of
from jaxtag.inference.diagnostics import at_maximum
from jaxtag.models.shedding.analyses.variants import (
    Analysis,
    check_testable,
    fitted,
    loglik_of,
    named_warnings,
    variant,
    warned,
)
from jaxtag.models.shedding.layout import SheddingProblem, fish_of, recaptures_of
from jaxtag.problem.result import Result
from jaxtag.tables import find_column
from jaxtag.tables.source.names import fold

Terms = tuple[int, ...]
_COEFFICIENTS = ("beta0", "beta1", "beta2")
_FULL = (0, 1, 2)


@dataclass(frozen=True, eq=False)
class HazardChoice(Analysis):
    """The record of `HazardSearch`."""

    selected: str
    fit: Result
    fits: dict[str, Result]
    models: pd.DataFrame
    covariate: str
    alpha: float


def search_hazard(problem: SheddingProblem, covariate: str, tag: str | None, alpha: float) -> HazardChoice:
    check_testable(problem, alpha, "search_hazard")
    column = find_column(recaptures_of(problem), covariate)
    values = fish_of(problem)[column]
    if values.dtype.kind not in "iuf" or values.nunique() < 2:
        raise DataError(f"{column!r} must hold numbers that vary. To compare levels, use compare_groups.")
    keywords, entries, fixed = _full_hazard(problem, column, tag)
    fits: dict[Terms, Result] = {}
    # All seven are the full model with some coefficients fixed at 0, so they share one program.
    for terms in (each for size in (1, 2, 3) for each in itertools.combinations(_FULL, size)):
        zeros = {entry: 0.0 for at, entry in enumerate(entries) if at not in terms}
        adding = {"fixed": fixed | zeros, "link": {"rate": "identity"}}
        try:
            member = variant(problem, "linear", adding, **keywords)
        except DataError:
            if terms != (1,):  # Only the covariate alone can leave a fish with no hazard: where it is 0.
                raise
            continue
        fits[terms] = fitted(member, [fit for smaller, fit in fits.items() if set(smaller) < set(terms)])
    return _chosen(fits, entries, column, alpha)


def _chosen(fits: dict[Terms, Result], entries: list[str], covariate: str, alpha: float) -> HazardChoice:
    words = ("constant", covariate, "time")
    named = {" + ".join(words[at] for at in terms): fit for terms, fit in fits.items()}
    rows = []
    for terms, fit in fits.items():
        larger = [other for other in fits if set(terms) < set(other) and at_maximum(fits[other])]
        tests = [plain_test(loglik_of(fit), fits[other].loglik, len(other) - len(terms)) for other in larger]
        p_value = np.fmin.reduce([np.nan, *(test.p_value for test in tests)])
        row = {"terms": len(terms), "loglik": fit.loglik, "aic": fit.aic, "p_value": p_value}
        row["adequate"] = at_maximum(fit) and not p_value < alpha
        for name, entry in zip(_COEFFICIENTS, entries, strict=True):
            row |= {name: fit.params.get(entry, np.nan), f"se({name})": fit.se.get(entry, np.nan)}
        rows.append(row)
    models = pd.DataFrame(rows, pd.Index(list(named), name="hazard"))
    adequate = models[models["adequate"]].sort_values(["terms", "aic"], kind="stable")
    if adequate.empty:
        raise DataError("No hazard can be chosen. " + Message(" ").join(named_warnings(named)))
    selected = str(adequate.index[0])
    verdict = f"The simplest hazard that no larger one improves on is: {selected}."
    if others := list(adequate.index[adequate["terms"] == adequate["terms"].iloc[0]][1:]):
        verdict += f" These data do not rule out {' or '.join(others)}."
    failed = {name: fit for name, fit in named.items() if not at_maximum(fit)}
    cautions = warned(named_warnings({selected: named[selected], **failed}))
    return HazardChoice(verdict, cautions, selected, named[selected], named, models, covariate, alpha)


def _full_hazard(
    problem: SheddingProblem, column: str, tag: str | None
) -> tuple[dict[str, Any], list[str], dict[str, float]]:
    """The keywords of the model with all three terms, the entries of those, and what else is fixed."""
    rule, table = problem.layout.rules["rate"], problem.parameters
    plain = rule.term.kind in ("estimate", "columns") and rule.table is None
    if not plain or list(map(fold, rule.columns)) not in ([], ["tag"]):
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
    full = variant(problem, "linear", {"link": {"rate": "identity"}}, **keywords)
    names = [*full.layout.rules["rate"].names, *full.layout.rules["slope"].names]
    if tag is None:
        return keywords, names, {}
    own, (constant, *others) = (names[0::2], names[1::2])[:: 1 if tag == "A" else -1]
    return (
        keywords,
        own,
        dict.fromkeys(others, 0.0) | dict.fromkeys([constant] * len(known), sum(known.values())),
    )
