"""Advice on a missing column. Another column is offered only if its heading and its values suit the role."""

import difflib
from collections.abc import Iterable

import numpy as np

from jaxtag.errors import DataError, Message
from jaxtag.tables.fields.dates import holds_dates
from jaxtag.tables.fields.headings import topics
from jaxtag.tables.fields.kinds import COUNTS, UNITS
from jaxtag.tables.fields.numerals import sample_numbers
from jaxtag.tables.source.names import fold, naming
from jaxtag.tables.source.sheet import Sheet

# For each role: the topics of a heading that announce it, and those that the heading may have besides.
_HEADINGS = {
    **{unit: (unit, "release recapture number") for unit in UNITS},
    "release_date": ("release date", ""),
    "recapture_date": ("recapture date", ""),
    "tags": ("tag", "recapture number count"),
    "tags_lost": ("lost", "tag recapture number count"),
    "tag_a": ("tag first", "recapture number id"),
    "tag_b": ("tag second", "recapture number id"),
    "released": ("release", "number count fish tag"),
    "returns": ("count", "recapture number fish tag"),
    "period": ("year", "recapture period"),
    "release_period": ("release year", "period"),
    "recapture_area": ("area", "recapture"),
    "release_area": ("release area", ""),
    "area": ("area", ""),
}
_LABELS = ("release_area", "recapture_area", "area", "fishery", "cohort")
_ALIKE = 0.75


def lacks(sheet: Sheet, what: str, roles: Iterable[str], otherwise: str = "") -> DataError:
    """The error for a missing column. `otherwise` is the advice where no column suits any of the `roles`."""
    roles = [role for role in roles if role not in sheet]
    scores = {(role, name): _likeness(name, role) for role in roles for name in sheet.spare()}
    suitable = [pair for pair, score in scores.items() if score >= _ALIKE and _suits(sheet, *pair)]
    if suitable:
        role, name = max(suitable, key=scores.__getitem__)
        hint: str = f"Did you mean {name!r}? Rename it, or give " + naming(role, name) + "."
    else:
        hint = otherwise or "Name yours with " + naming(roles[0]) + "."
    names = ", ".join(repr(name[:40]) for name in list(sheet.columns)[:30])
    return DataError(Message(f"{sheet.source} has no column {what}. ", hint, f" Its columns are {names}."))


def require(sheet: Sheet, *roles: str) -> None:
    for role in roles:
        if role not in sheet:
            raise lacks(sheet, repr(role), [role])


def near_miss(sheet: Sheet, role: str, synonyms: Iterable[str] = ()) -> str | None:
    """A spare column of numbers that looks meant for an absent role."""
    for name in [] if role in sheet or sheet.tidy else sheet.spare():
        alike = _spelling(name, role) >= 0.88 or sorted(fold(name)) == sorted(fold(role))
        alike = (alike or fold(name).startswith(fold(role))) and _suits(sheet, role, name)
        if (alike or fold(name) in synonyms) and np.isfinite(sample_numbers(sheet[name])).mean() > 0.5:
            return name
    return None


def warn_near_miss(sheet: Sheet, role: str, synonyms: Iterable[str] = ()) -> None:
    """An optional column that is misspelt would otherwise pass for a covariate."""
    if name := near_miss(sheet, role, synonyms):
        cure = "rename it or give " + naming(role, name)
        sheet.warn(f"Column {name!r} is read as a covariate. If it is {role!r}, " + cure + ".")


def _spelling(name: str, role: str) -> float:
    return difflib.SequenceMatcher(None, fold(name)[:60], fold(role)).ratio()


def _likeness(name: str, role: str) -> float:
    announced = role in _HEADINGS and set(_HEADINGS[role][0].split()) <= topics(name)
    within = len(fold(name)) > 3 and (fold(role) in fold(name) or fold(name) in fold(role))
    return max(_spelling(name, role), 0.9 * announced, _ALIKE * within)


def _suits(sheet: Sheet, role: str, name: str) -> bool:
    """Whether nothing in the column's heading or values says that it is something else."""
    allowed = set(" ".join(_HEADINGS[role]).split()) if role in _HEADINGS else topics(role) | {"percent"}
    if role in COUNTS:
        allowed |= {"count", "number", "tag", "fish"}
    if not topics(name) <= allowed:
        return False
    if role.endswith("_date"):  # a bare "Date" is the table's own event, unless there are two
        dates = [each for each in sheet.spare() if "date" in topics(each)]
        own = role.startswith("release") == (sheet.layout.name == "releases") and len(dates) < 2
        return holds_dates(sheet[name]) and (own or bool(topics(name) - {"date"}))
    numbers = sample_numbers(sheet[name])
    if role in ("tags", "tags_lost"):
        return len(numbers) <= 12 and not (numbers > 2).any()
    if role in ("tag_a", "tag_b"):
        return bool(topics(name) & {"first", "second"})
    if role in _LABELS or role.endswith("period"):
        return True
    if role in UNITS:
        return sum(text[:1].isdecimal() for text in sheet[name].texts[:200]) > len(numbers) / 2 and not (
            holds_dates(sheet[name]) and np.isnan(numbers).all()
        )
    return bool(np.isfinite(numbers).mean() >= 0.5)
