"""Time at liberty, in years, from whichever columns give it."""

import numpy as np

from jaxtag.errors import DataError
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, read_dates
from jaxtag.tables.fields.numerals import read_numbers
from jaxtag.tables.source.cells import Floats
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

# The most exact first. `years` is often a rounded copy of one of the others.
_WAYS = {
    "days": ("days",),
    "dates": ("release_date", "recapture_date"),
    "years": ("years",),
    "range": ("years_from", "years_to"),
}
_NEGATIVE = ("the time at liberty is negative", "Correct it: a fish is recaptured after its release.")


def read_years(sheet: Sheet, needed: Mask, releases: Sheet | None, fish: np.ndarray) -> tuple[Floats, str]:
    """Each row's time, and the role to blame for it. Row i was released in row `fish[i]` of `releases`."""
    dated_elsewhere = releases is not None and "release_date" in releases

    def has(role: str) -> bool:
        return role in sheet or (role == "release_date" and dated_elsewhere)

    def read(way: str, needed: Mask | bool) -> Floats:
        if way == "range":
            return _midpoints(sheet, needed)
        if way != "dates":
            return read_numbers(sheet, way, needed=needed) / (DAYS_PER_YEAR if way == "days" else 1)
        if releases is not None and dated_elsewhere:
            start = np.where(
                fish >= 0, read_dates(releases, "release_date", needed is not False)[fish], np.nan
            )
        else:
            start = read_dates(sheet, "release_date", needed)
        return (read_dates(sheet, "recapture_date", needed) - start) / DAYS_PER_YEAR

    ways = [way for way, roles in _WAYS.items() if all(map(has, roles))]
    ways = [way for way in ways if any(map(sheet.chosen, _WAYS[way]))] or ways
    if not ways:
        begun = [[r for r in roles if not has(r)] for roles in _WAYS.values() if any(map(has, roles))]
        what = (
            "for the time at liberty: 'years'; or 'days'; or 'release_date' and 'recapture_date'; "
            "or 'years_from' and 'years_to'"
        )
        raise sheet.lacks(what, begun[0] if begun else [role for roles in _WAYS.values() for role in roles])
    years, blamed = read(ways[0], needed), _WAYS[ways[0]][-1]
    if ways[0] == "dates":
        sheet.flag(
            years < 0,
            blamed,
            "the recapture is before the release, so the time is negative",
            "Correct a date.",
        )
    else:
        sheet.flag(years < 0, blamed, *_NEGATIVE)
    cure = "Check the value, and the column's unit."
    sheet.flag(
        years > limits.MAX_YEARS, blamed, f"the time is past the limit of {limits.MAX_YEARS:.0f} years", cure
    )
    how = {"dates": "the dates, in whole days", "range": "the midpoint of the range"}
    sheet.note(f"Time at liberty is from {how.get(ways[0], repr(sheet.name(blamed)))}.")
    for way in (way for way in ways[1:] if way != "range"):
        try:
            other = read(way, False)
        except DataError:  # a doubt about a column that is not used
            sheet.note(f"Column {sheet.name(_WAYS[way][-1])!r} is not used.")
            continue
        slack = 0.051 + 0.001 * years if way == "years" else 1.01 / DAYS_PER_YEAR
        cure = "Correct the row, or say which to use, as in " + naming(blamed, sheet.name(blamed)) + "."
        problem = f"the time disagrees with column {sheet.name(_WAYS[way][-1])!r}"
        sheet.flag(np.abs(other - years) > slack, blamed, problem, cure)
    return years, blamed


def _midpoints(sheet: Sheet, needed: Mask | bool) -> Floats:
    start, end = (read_numbers(sheet, role, needed=needed) for role in _WAYS["range"])
    sheet.flag(start < 0, "years_from", *_NEGATIVE)
    sheet.flag(end < start, "years_to", "the range ends before it starts", "Correct it.")
    return np.where((start < 0) | (end < start), np.nan, (start + end) / 2)
