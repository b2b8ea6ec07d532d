"""Finds options that give a model far more parameters than its author is likely to have meant."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from jaxtag.errors import cure
from jaxtag.terms.rules import Rule

_MANY_MEASUREMENTS = 30
_MANY_WHOLE_NUMBERS = 50  # Fewer may well be codes.
_MANY_ROUTES = 100
_MANY_LEVELS = 200  # of any kind. A level for each quarter of 50 years is no mistake.
_FEW_FISH = 3  # for each parameter
# A column whose name ends in one of these words may hold numbers, but they are labels.
_LABELS = {
    *("period", "year", "quarter", "month", "week", "age", "cohort", "fishery", "area", "region", "route"),
    *("tagger", "vessel", "trip", "cruise", "experiment", "group", "site", "station", "code", "id"),
}


def too_many_parameters(
    rules: Iterable[Rule], estimated: Sequence[str], fish: float, *, every_route: bool = False
) -> list[str]:
    """Each likely mistake, with its cure.

    `estimated` names all that the model estimates. `every_route` means that the user has not chosen routes.
    """
    found = []
    for rule in rules:
        count = len(set(estimated).intersection(rule.names))
        if count > _MANY_MEASUREMENTS and (why := _cause(rule, count, fish, every_route)):
            cause, advice = why
            found.append(
                f"{cause}, so this model has {len(estimated):,} parameters and may be slow. " + advice
            )
    return found


def _cause(rule: Rule, count: int, fish: float, every_route: bool) -> tuple[str, str] | None:
    """The cause and the cure, for one keyword that has `count` parameters to estimate."""
    keyword, by = rule.keyword, " and ".join(rule.columns)
    if keyword == "movement" and rule.columns == ["route"]:
        cause = f"Fish may move from every release area to every other area, which is {count:,} routes"
        advice = (
            "Name the routes that fish can take with "
            + cure("routes", python="routes=")
            + ", or share one rate with "
            + cure("movement", "estimate")
            + "."
        )
        return (cause, advice) if every_route and count > _MANY_ROUTES else None
    levels = rule.levels if rule.term.kind == "columns" else pd.DataFrame()
    measured = [name for name in levels if is_measurement(name, levels[name])]
    # Whole numbers with hardly more fish than levels may only number the fish, which suits no regression.
    few_fish = count * _FEW_FISH > fish
    if measured and (not few_fish or (levels[measured[0]] % 1).any()):
        terms = {name: name if name.isidentifier() else f"`{name}`" for name in rule.columns}
        formula = " + ".join(
            f"C({term})" if name not in measured and _is_numeric(levels.get(name)) else term
            for name, term in terms.items()
        )
        values = levels[measured[0]].nunique()
        cause = f"{keyword} is estimated separately for each of the {values:,} values of {measured[0]}"
        return cause, "For a regression on it, use " + cure(keyword, f"~ {formula}") + "."
    if few_fish or count > _MANY_LEVELS:
        cause = f"{keyword} has {count:,} values by {by}" + f", for {fish:,.0f} fish" * few_fish
        advice = "Choose a column with fewer levels, or use " + cure(keyword, "estimate") + "."
        return cause, advice + " For a regression on a measurement, give a formula." * bool(measured)
    return None


def _is_numeric(values: pd.Series | None) -> bool:
    return pd.api.types.is_numeric_dtype(values)


def is_measurement(name: str, values: pd.Series, many: int | None = None) -> bool:
    """Whether a column holds numbers that are no labels, by its name and by having `many` values."""
    if not _is_numeric(values) or re.split(r"[\W_]", name.casefold())[-1] in _LABELS:
        return False
    return values.nunique() > (many or (_MANY_MEASUREMENTS if (values % 1).any() else _MANY_WHOLE_NUMBERS))
