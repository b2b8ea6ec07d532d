"""Time at liberty, in years, from whichever columns give it."""

import numpy as np

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, read_spans
from jaxtag.tables.fields.durations import PER_YEAR, check_unit, read_durations
from jaxtag.tables.fields.headings import names_a_fish
from jaxtag.tables.fields.hints import lacks
from jaxtag.tables.fields.numerals import placeholder, read_numbers
from jaxtag.tables.source.cells import Floats, Integers
from jaxtag.tables.source.faults import Mask, first_few
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

# The most exact first. `years` is often a rounded copy of one of the others.
_WAYS = {
    "days": ("days",),
    "dates": ("release_date", "recapture_date"),
    "weeks": ("weeks",),
    "months": ("months",),
    "years": ("years",),
    "range": ("years_from", "years_to"),
}
_NEGATIVE = ("the time at liberty is negative", "Correct it: a fish is recaptured after its release.")
_FAR_YEARS = 2  # the least gap between the times of most fish and one that is far beyond them


def read_years(sheet: Sheet, needed: Mask, releases: Sheet | None, fish: np.ndarray) -> tuple[Floats, str]:
    """Each row's time, and the role to blame for it. Row i was released in row `fish[i]` of `releases`."""
    dated = releases if releases is not None and "release_date" in releases else None

    def has(role: str) -> bool:
        return role in sheet or (role == "release_date" and dated is not None)

    def read(way: str, needed: Mask | bool) -> Floats:
        if way == "range":
            return _midpoints(sheet, needed)
        return (
            _between_dates(sheet, needed, dated, fish)
            if way == "dates"
            else read_durations(sheet, way, needed)
        )

    ways = [way for way, roles in _WAYS.items() if all(map(has, roles))]
    ways = [way for way in ways if any(map(sheet.chosen, _WAYS[way]))] or ways
    if not ways:
        raise _no_time(sheet, [role for roles in _WAYS.values() for role in roles if not has(role)], releases)
    years, blamed = read(ways[0], needed), _WAYS[ways[0]][-1]
    if ways[0] == "dates":
        problem = "the recapture is before the release, so the time is negative"
        sheet.flag(years < 0, blamed, problem, "Correct a date.")
    else:
        sheet.flag(years < 0, blamed, *_NEGATIVE)
    if ways[0] in PER_YEAR:
        _flag_placeholder(sheet, blamed, years)
        check_unit(sheet, blamed, np.where(years < 0, np.nan, years))
    problem = f"the time is past the limit of {limits.MAX_YEARS:.0f} years"
    sheet.flag(years > limits.MAX_YEARS, blamed, problem, "Check the value, and the column's unit.")
    how = {"dates": "the dates, in whole days", "range": "the midpoint of the range"}
    sheet.note(f"Time at liberty is from {how.get(ways[0], repr(sheet.name(blamed)))}.")
    for way in (way for way in ways[1:] if way != "range"):
        try:
            other = read(way, False)
        except DataError:  # a doubt about a column that is not used
            sheet.note(f"Column {sheet.name(_WAYS[way][-1])!r} is not used.")
            continue
        slack = 0.051 + 0.001 * years if way == "years" else 1.01 / PER_YEAR.get(way, DAYS_PER_YEAR)
        advice = "Correct the row, or say which to use, as in " + naming(blamed, sheet.name(blamed)) + "."
        problem = f"the time disagrees with column {sheet.name(_WAYS[way][-1])!r}"
        sheet.flag(np.abs(other - years) > slack, blamed, problem, advice)
    return years, blamed


def query_far_times(sheet: Sheet, years: Floats, fish: Integers, used: Mask) -> None:
    """Warn of a few times far beyond all the others. One such fish can outweigh hundreds."""
    times = years[used & (fish > 0)]
    if len(times) < 6 or times.max() < _FAR_YEARS:
        return
    few = max(1, len(times) // 10)
    longest = np.sort(np.partition(times, -few - 1)[-few - 1 :])
    # Of times that fall off exponentially, the longest passes these ratios in under 1 table in 100.
    ratio = 6 if len(times) < 25 else 3 if len(times) < 300 else 2
    gaps = np.flatnonzero((longest[1:] > ratio * longest[:-1]) & (np.diff(longest) > _FAR_YEARS))
    if not gaps.size:
        return
    far = used & (fish > 0) & (years > longest[gaps[0]])
    if fish[far].sum() <= max(1, fish[used].sum() / 10) and len(np.unique(times)) > 4:
        sheet.warn(
            f"The time at liberty is {longest[gaps[0] + 1]:.3g} years or more in "
            f"{sheet.rows(first_few(far))}, and at most {longest[gaps[0]]:.3g} in all "
            "the others. Such a time has a large effect on the rate: check that it is not mistyped."
        )


def _no_time(sheet: Sheet, absent: list[str], releases: Sheet | None) -> DataError:
    what = (
        "for the time at liberty: 'years', 'months', 'weeks' or 'days'; or 'release_date' and "
        "'recapture_date'; or 'years_from' and 'years_to'"
    )
    advice: str = "Name yours by its unit, as in " + naming("days") + " or " + naming("months") + "."
    if "recapture_date" in sheet:
        advice = "If all the fish were released on one day, give " + cure(
            "release_date", python="release_date="
        )
        advice += (
            ". If not, give "
            + (
                naming("release_date")
                if releases
                else "a release sheet with " + cure("releases", python="releases=")
            )
            + "."
        )
        repeats = [
            name for name in sheet.spare() if names_a_fish(name) and len(sheet[name].values) < len(sheet)
        ]
        if repeats and releases is None:
            advice = (
                f"Column {repeats[0]!r} repeats, so the rows may be successive sightings. If so, make a "
                "release sheet of each animal's first, keep one later sighting of each here, and give "
                + cure("releases", python="releases=")
                + " and "
                + cure("on", repeats[0])
                + "."
            )
    elif "years_from" in sheet or "years_to" in sheet:
        absent, advice = ["years_from", "years_to"], ""
    return lacks(sheet, what, absent, advice)


def _between_dates(sheet: Sheet, needed: Mask | bool, releases: Sheet | None, fish: np.ndarray) -> Floats:
    if releases is None:
        start = read_spans(sheet, "release_date", needed)
    else:
        start = read_spans(releases, "release_date", needed is not False).of_rows(fish)
    end = read_spans(sheet, "recapture_date", needed)
    days = end.day - start.day
    if start.vague or end.vague:
        # Within one month, the order of the two days is known. This is the mean time that it allows.
        overlap = (end.first <= start.last) & (end.last >= start.first)
        both_vague = (start.first < start.last) & (end.first < end.last)
        days = np.where(overlap, (end.last - start.first) / np.where(both_vague, 3, 2), days)
    return days / DAYS_PER_YEAR


def _flag_placeholder(sheet: Sheet, unit: str, years: Floats) -> None:
    code = None if sheet.tidy else placeholder(years * PER_YEAR[unit])
    if code is not None and 10 < code / PER_YEAR[unit] <= limits.MAX_YEARS:
        problem = "this is far beyond the other times, and is probably a code for a missing one"
        sheet.flag(years == code / PER_YEAR[unit], unit, problem, "Give the true time.")


def _midpoints(sheet: Sheet, needed: Mask | bool) -> Floats:
    start, end = (read_numbers(sheet, role, needed=needed) for role in _WAYS["range"])
    sheet.flag(start < 0, "years_from", *_NEGATIVE)
    sheet.flag(end < start, "years_to", "the range ends before it starts", "Correct it.")
    return np.where((start < 0) | (end < start), np.nan, (start + end) / 2)
