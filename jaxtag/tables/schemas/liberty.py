"""Time at liberty, in years, from whichever columns give it."""

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, read_spans
from jaxtag.tables.fields.durations import LONG_YEARS, PER_YEAR, check_unit, read_classes
from jaxtag.tables.fields.headings import names_a_fish, topics, words
from jaxtag.tables.fields.hints import lacks
from jaxtag.tables.fields.kinds import UNITS
from jaxtag.tables.fields.numerals import placeholder
from jaxtag.tables.schemas.ranges import NEGATIVE, Liberty, between, closed, read_pair_of_dates, read_range
from jaxtag.tables.source.cells import MISSING_WORDS, Floats, Integers
from jaxtag.tables.source.faults import Mask, first_few, plural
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
    "pair": ("release_date", "recapture_from", "recapture_to"),
    "range": ("years_from", "years_to"),
}
_RANGES = ("pair", "range")
_FAR_YEARS = 2  # the least gap between the times of most fish and one that is far beyond them


def read_years(
    sheet: Sheet,
    needed: Mask,
    releases: Sheet | None,
    fish: np.ndarray,
    total_mortality: float | None = None,
    animal: Integers | None = None,
) -> tuple[Liberty, str]:
    """Each row's time, and the role to blame for it. Row i was released in row `fish[i]` of `releases`.

    Where nothing else says when each `animal` was released, that was on the first of its dates.
    """
    dated = releases if releases is not None and "release_date" in releases else None
    from_first = animal is not None and not sheet.roles.keys() & {*UNITS, "years_to", "recapture_to"}

    def has(role: str) -> bool:
        return role in sheet or (role == "release_date" and (dated is not None or from_first))

    def read(way: str, needed: Mask | bool) -> Liberty:
        if way == "range":
            return read_range(sheet, needed)
        if way in PER_YEAR:
            return Liberty.of(*read_classes(sheet, way, needed, allow_open=True))
        return _between_dates(sheet, way, needed, dated, fish, animal)

    present = [way for way, roles in _WAYS.items() if all(map(has, roles))]
    ways = [way for way in present if any(map(sheet.chosen, _WAYS[way]))] or present
    if animal is None and _has_no_times(sheet, ways, releases):
        sheet.note("There are no times at liberty.")
        return Liberty.of(np.full(len(sheet), np.nan)), "years"
    if not ways:
        raise _no_time(sheet, [role for roles in _WAYS.values() for role in roles if not has(role)], releases)
    # Exact times and ranges may share a table, each in its own columns.
    others = [way for way in present if way != ways[0] and (way in _RANGES or ways[0] in _RANGES)]
    times, blamed = Liberty.of(np.full(len(sheet), np.nan)), _WAYS[ways[0]][-1]
    for way, rows in _rows_of_each(sheet, ways[0], others).items():
        own = read(way, needed & rows)
        if way == "range" and way != ways[0]:
            times = _with_own_ranges(sheet, times, own, total_mortality)
        if rows.any():
            times = times.replacing(rows, _checked(sheet, way, own, rows, total_mortality))
    exact = [way for way in ways[1:] if way not in _RANGES] if ways[0] not in _RANGES else []
    for way in exact:
        try:
            other = read(way, False)
        except DataError:  # a doubt about a column that is not used
            sheet.note(f"Column {sheet.name(_WAYS[way][-1])!r} is not used.")
            continue
        slack = 0.051 + 0.001 * times.years if way == "years" else 1.01 / PER_YEAR.get(way, DAYS_PER_YEAR)
        advice = "Correct the row, or say which to use, as in " + naming(blamed, sheet.name(blamed)) + "."
        problem = f"the time disagrees with column {sheet.name(_WAYS[way][-1])!r}"
        apart = np.maximum(other.first - times.last, times.first - other.last)
        sheet.flag(apart > slack, blamed, problem, advice)
    return times, blamed


def _rows_of_each(sheet: Sheet, first: str, others: list[str]) -> dict[str, Mask]:
    """The rows whose time each way gives. The `others` serve where the `first` is blank."""
    if not others:
        return {first: np.ones(len(sheet), bool)}

    def filled(way: str) -> Mask:
        return ~sheet[_WAYS[way][-2 if way in _RANGES else -1]].among(MISSING_WORDS)

    left, found = ~filled(first), {}
    for way in others:
        found[way] = left & filled(way)
        left &= ~found[way]
    return {first: filled(first) | left, **found}


def _checked(sheet: Sheet, way: str, times: Liberty, rows: Mask, total_mortality: float | None) -> Liberty:
    """The times of one way, with the faults in its `rows` flagged."""
    role, years = _WAYS[way][-1], np.where(rows, times.years, np.nan)
    if "release_date" in _WAYS[way]:
        problem = "the recapture is before the release, so the time is negative"
        sheet.flag(years < 0, role, problem, "Correct a date.")
    else:
        sheet.flag(years < 0, role, *NEGATIVE)
    if way in PER_YEAR:
        _flag_placeholder(sheet, role, years)
        check_unit(sheet, role, np.where(years < 0, np.nan, years))
    problem = f"the time is past the limit of {limits.MAX_YEARS:.0f} years"
    sheet.flag(years > limits.MAX_YEARS, role, problem, "Check the value, and the column's unit.")
    how = {"dates": "the dates, in whole days", "range": "the range", "pair": "the range of dates"}
    where = "" if rows.all() else f" in {plural(rows.sum(), 'row')}"
    sheet.note(f"Time at liberty is from {how.get(way, repr(sheet.name(role)))}{where}.")
    return closed(sheet, times._replace(last=np.where(rows, times.last, np.nan)), role, total_mortality)


def _with_own_ranges(sheet: Sheet, times: Liberty, ranges: Liberty, total_mortality: float | None) -> Liberty:
    """Beside a time, a range counts if the times are only midpoints, as in a tidy table."""
    both = ranges.vague & np.isfinite(times.years) & ~times.vague
    plain = both & np.isfinite(ranges.last) & (ranges.taper == 0)
    if not both.any():
        return times
    if (np.abs(times.years - ranges.years)[plain] > 1.01 / DAYS_PER_YEAR).any():
        sheet.note("Where a row has both a time and a range, the time is used.")
        return times
    return closed(
        sheet, times.replacing(both, ranges._replace(years=times.years)), "years_to", total_mortality
    )


def _has_no_times(sheet: Sheet, ways: list[str], releases: Sheet | None) -> bool:
    """Whether this is a table of counts, none of whose columns could be a time under another name."""
    if sheet.tidy:
        return bool(sheet["years"].blank.all())
    timing = {role for roles in _WAYS.values() for role in roles}
    if (
        ways
        or releases is not None
        or timing & sheet.roles.keys()
        or not ("both" in sheet or "count" in sheet)
    ):
        return False
    return not any(_could_be_time(sheet, name) for name in sheet.spare())


def _could_be_time(sheet: Sheet, name: str) -> bool:
    said = topics(name)
    if said & {*UNITS, "day", "month", "quarter", "year", "period", "date"} or "time" in words(name):
        return True
    numeric = any(text.lstrip("<>=([.")[:1].isdecimal() for text in sheet[name].texts[:200])
    return numeric and not said & {"batch", "area", "other", "id"}


def query_far_times(sheet: Sheet, years: Floats, fish: Integers, used: Mask) -> None:
    """Warn of a few times far beyond all the others. One such fish can outweigh hundreds."""
    times = years[used & (fish > 0)]
    if len(times) < 2 or times.max() < _FAR_YEARS:
        return
    few = max(1, len(times) // 10)
    longest = np.sort(np.partition(times, -few - 1)[-few - 1 :])
    # Of times that fall off exponentially, the longest passes these ratios in under 1 table in 100.
    ratio = 6 if len(times) < 25 else 3 if len(times) < 300 else 2
    gaps = np.flatnonzero((longest[1:] > ratio * longest[:-1]) & (np.diff(longest) > _FAR_YEARS))
    if not gaps.size:
        return
    far = used & (fish > 0) & (years > longest[gaps[0]])
    rare = fish[far].sum() <= max(1, fish[used].sum() / 10) and len(np.unique(times)) > 5
    if rare or longest[gaps[0] + 1] > 2 * LONG_YEARS:
        sheet.warn(
            f"The time at liberty is {longest[gaps[0] + 1]:.3g} years or more in "
            f"{sheet.rows(first_few(far))}, and at most {longest[gaps[0]]:.3g} in all "
            "the others. Such a time has a large effect on the estimate: check that it is not mistyped."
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
            advice = f"Column {repeats[0]!r} repeats. If the rows are successive sightings, give "
            advice += cure("fish", repeats[0]) + "."
    elif "years_from" in sheet or "years_to" in sheet:
        absent, advice = ["years_from", "years_to"], ""
    return lacks(sheet, what, absent, advice)


def _between_dates(
    sheet: Sheet,
    way: str,
    needed: Mask | bool,
    releases: Sheet | None,
    fish: np.ndarray,
    animal: Integers | None,
) -> Liberty:
    start = None
    if releases is not None:
        start = read_spans(releases, "release_date", needed is not False, ranged=True).of_rows(fish)
    elif "release_date" in sheet:
        start = read_spans(sheet, "release_date", needed, ranged=True)
    pair = way == "pair"
    end = (
        read_pair_of_dates(sheet, needed)
        if pair
        else read_spans(sheet, "recapture_date", needed, ranged=True)
    )
    if start is not None:
        return between(start, end)
    first = pd.Series(end.day).groupby(animal).transform("min").to_numpy()
    return Liberty.of(*((days - first) / DAYS_PER_YEAR for days in (end.day, end.first, end.last)))


def _flag_placeholder(sheet: Sheet, unit: str, years: Floats) -> None:
    code = None if sheet.tidy else placeholder(years * PER_YEAR[unit])
    if code is not None and 10 < code / PER_YEAR[unit] <= limits.MAX_YEARS:
        problem = "this is far beyond the other times, and is probably a code for a missing one"
        sheet.flag(years == code / PER_YEAR[unit], unit, problem, "Give the true time.")
