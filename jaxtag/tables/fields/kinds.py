"""The kinds of input table: the columns each may have, and the other names they commonly go by."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from jaxtag.errors import DataError
from jaxtag.tables.source.layout import Guess, Layout

COUNTS = ("both", "a_only", "b_only", "one", "none")
# A tidy table has these where some times are vague, and the next where animals were seen several times.
RANGE = ("years_from", "years_to", "years_taper")
SINCE = ("years_before", "tags_before", "tags_new", "tag_a_age", "tag_b_age")
PUT_ON = "releases.tags"  # the number of tags put on, which the recaptures themselves may hold
UNITS = ("days", "weeks", "months", "years")
_TIMES = (*UNITS, "years_from", "years_to")
# Beside another time or outcome these are covariates, unless `columns` names them.
_ON_REQUEST = ("weeks", "months", "tags_lost", "replaced")
_OUTCOMES = ("tags", "tags_lost", "tag_a", "tag_b", *COUNTS)
_RELEASED_WITH = ("released_a", "released_b")
SEASON = ("season_start", "season_end")
# Columns of the releases that are read as covariates, and that a model checks if it gives them their meaning.
OF_MODEL = ("release_length", "tagging_survival", "reporting", "mixing")
_COHORT = ("release_area", "release_period", "release_date", "cohort")


def _date_of(events: str) -> str:
    return rf"date(?:time)?(?:of)?(?:{events})|(?:{events})date(?:time)?"


def _time_in(unit: str) -> str:
    free = "(?:at(?:liberty|large)|free|out|elapsed|sincerelease|sincetagging)"
    return rf"(?:(?:time|tal|liberty|time{free})(?:in)?)?[(\[]?{unit}[)\]]?{free}?"


def _pair(roles: tuple[str, ...], stem: str) -> dict[str, str]:
    return {roles[0]: f"{stem}[1a]", roles[1]: f"{stem}[2b]"}


# Patterns are of folded names. A guess is made only where the table would otherwise lack the information.
_RELEASED = "released?|tagged|tagging"
_RECAPTURED = _date_of("recaptured?|recap|recovery|recovered|return|returned")
_BETWEEN = {
    role: rf"(?:{_RECAPTURED}|date)(?:{end})|(?:{end})(?:{_RECAPTURED}|date)"
    for role, end in (("recapture_from", "from|min|earliest"), ("recapture_to", "to|max|latest"))
}
_DATES = ("release_date", "recapture_date", *_BETWEEN)
_TAG_PAIR = _pair(("tag_a", "tag_b"), "(?:tbar|dart|floy|anchor|spaghetti)?tag(?:no|number|id)?")
_TAGS_LOST = "(?:n|no|num|number)?(?:of)?(?:tags?(?:lost|shed|missing)|(?:lost|shed|missing)tags?)"
_RETURN_TITLES = ("recapture", "recap", "return", "recovery", "recoverie")

_LAYOUTS = {
    "recaptures": Layout(
        "recaptures",
        (*_TIMES, "years_taper", *_DATES, *_OUTCOMES, "count", *_RELEASED_WITH, "replaced"),
        needs=((*UNITS, "recapture_date", "recapture_to", "years_to"), _OUTCOMES),
        sheet_names=_RETURN_TITLES,
        guesses=(
            Guess({"recapture_date": _RECAPTURED}, unless=_TIMES),
            Guess({"release_date": _date_of(_RELEASED)}, unless=_TIMES),
            Guess(_BETWEEN, unless=_TIMES),
            *(Guess({unit: _time_in(unit)}, unless=_TIMES) for unit in UNITS),
            Guess(_TAG_PAIR, unless=_OUTCOMES),
            Guess({"tags_lost": _TAGS_LOST}, unless=_OUTCOMES),
        ),
    ),
    "release sheet": Layout(
        "releases",
        ("release_date", *_RELEASED_WITH, "tag_a", "tag_b", "tags"),
        needs=(("release_date", *_RELEASED_WITH),),
        sheet_names=("release", "capture", "tagging", "tagged"),
        guesses=(
            Guess({"release_date": _date_of(f"{_RELEASED}|captured?")}),
            Guess(_TAG_PAIR, unless=(*_RELEASED_WITH, "tags")),
            Guess(_pair(_RELEASED_WITH, "reward"), unless=("tag_a", "tag_b", "tags")),
        ),
    ),
    "releases": Layout(
        "releases",
        (*_COHORT, "released", "release_age", "tags", "release_time", *OF_MODEL),
        needs=(("released",),),
        sheet_names=("release",),
    ),
    "returns": Layout(
        "returns",
        (
            *_COHORT,
            "period",
            "recapture_date",
            "days",
            "years",
            "recapture_area",
            "fishery",
            "returns",
            "count",
        ),
        needs=(("returns", "recapture_area", "recapture_date"),),
        sheet_names=_RETURN_TITLES,
    ),
    "effort": Layout(
        "effort",
        ("period", "area", "fishery", "effort", "catch", "reporting", *SEASON),
        needs=(("effort", "catch"),),
        sheet_names=("effort", "catch", "catche"),
        others=("year",),  # which may be all that a wide table shows of its kind
        guesses=(Guess({"reporting": r"(?:reporting(?:rate)?[(\[]?(?:%|pct|percent)[)\]]?|%reporting)"}),),
    ),
}

RECAPTURE_NAMES = (
    *_LAYOUTS["recaptures"].roles,
    *(
        f"{_LAYOUTS[kind].name}.{role}"
        for kind in ("recaptures", "release sheet")
        for role in _LAYOUTS[kind].roles
    ),
)
PROGRAMME_NAMES = tuple(
    name
    for kind in ("releases", "returns", "effort")
    for role in _LAYOUTS[kind].roles
    for name in (role, f"{kind}.{role}")
)
_LAYOUTS |= {
    kind: replace(each, relatives=tuple(other for other in _LAYOUTS.values() if other is not each))
    for kind, each in _LAYOUTS.items()
}


def layout(kind: str, mapping: Mapping[str, str], others: tuple[str, ...] = ()) -> Layout:
    """A kind of table, with the user's names. A key such as "effort.period" holds for that table alone."""
    base = _LAYOUTS[kind]
    own = {key.partition(".")[2]: name for key, name in mapping.items() if key.startswith(f"{base.name}.")}
    mapping = {**mapping, **own}
    unasked = tuple(role for role in base.roles if role in _ON_REQUEST and role not in mapping)
    roles = tuple(role for role in base.roles if role not in unasked)
    return replace(base, roles=roles, mapping=mapping, others=base.others + others + unasked)


def any_layout(mapping: Mapping[str, str]) -> Layout:
    """The columns of every kind, for a table whose kind is not yet known."""
    roles = tuple(dict.fromkeys(role for each in _LAYOUTS.values() for role in each.roles))
    guesses = tuple(guess for each in _LAYOUTS.values() for guess in each.guesses)
    return Layout(
        "data", roles, (), (), {k.rpartition(".")[2]: v for k, v in mapping.items()}, ("year",), guesses
    )


def check_period_length(period_length: object) -> None:
    if not (isinstance(period_length, Real) and 0 < float(period_length) < math.inf):
        raise DataError(f"period_length must be a positive number of years, not {period_length!r}.")


def usual_length(period_length: Any) -> float:
    """The years in a period or, from a dict of them by period, their mean."""
    lengths = list(dict(period_length).values()) if hasattr(period_length, "keys") else []
    if isinstance(period_length, list | tuple):
        raise DataError(
            "period_length cannot be a list. For unequal periods, give a dict of years by period."
        )
    for length in lengths or [period_length]:
        check_period_length(length)
    return math.fsum(lengths) / len(lengths) if lengths else period_length
