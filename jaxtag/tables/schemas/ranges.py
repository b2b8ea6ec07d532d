"""Times at liberty that are known only to lie in a range: from two columns of years, or from vague dates."""

from typing import NamedTuple, Self

import numpy as np

from jaxtag.errors import cure
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, Spans, read_spans
from jaxtag.tables.fields.kinds import RANGE
from jaxtag.tables.fields.numerals import read_numbers
from jaxtag.tables.source.cells import EMPTY_WORDS, Floats
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.sheet import Sheet

NEGATIVE = ("the time at liberty is negative", "Correct it: a fish is recaptured after its release.")
_ENDLESS = frozenset({"inf", "+inf", "infinity", "∞", "+", "open"})


class Liberty(NamedTuple):
    """Each row's time in `years`. It lies from `first` to `last`, which equal it where it is exact.

    Where both dates are vague, the times within `taper` of either end are less likely, and `first` is
    negative if the dates could be in either order.
    """

    years: Floats
    first: Floats
    last: Floats
    taper: Floats

    @classmethod
    def of(cls, years: Floats, first: Floats | None = None, last: Floats | None = None) -> Self:
        ends = (years if end is None else end for end in (first, last))
        return cls(years, *ends, np.zeros(len(years)))  # type: ignore[call-arg]

    @property
    def vague(self) -> Mask:
        return self.first < self.last

    def replacing(self, rows: Mask, other: "Liberty") -> "Liberty":
        """With the times of `other` in these rows."""
        return Liberty(*(np.where(rows, theirs, ours) for ours, theirs in zip(self, other, strict=True)))

    def columns(self, rows: Mask) -> dict[str, Floats]:
        """Those of `RANGE` that a tidy table of these rows needs."""
        count = 3 if self.taper[rows].any() else 2 if self.vague[rows].any() else 0
        return dict(zip(RANGE[:count], self[1:], strict=False))


def read_range(sheet: Sheet, needed: Mask | bool) -> Liberty:
    """From `years_from` and `years_to`. The last class may be open, and its time is then its start."""
    start = read_numbers(sheet, "years_from", needed=needed)
    blank = sheet["years_to"].among(EMPTY_WORDS) & (start > 0) & (start == np.fmax.reduce(start)) & needed
    end = read_numbers(sheet, "years_to", needed=needed & ~blank, endless=_ENDLESS)
    if blank.any():
        sheet.note(f"The last class has a blank {sheet.name('years_to')!r}, so it has no end.")
    end = np.where(blank, np.inf, end)
    taper = read_numbers(sheet, "years_taper") if "years_taper" in sheet else np.zeros(len(sheet))
    negative, backwards = (start < 0) & ~((taper > 0) & (end > 0)), end < start
    sheet.flag(negative, "years_from", *NEGATIVE)
    sheet.flag(backwards, "years_to", "the range ends before it starts", "Correct it.")
    years = np.where(np.isinf(end), start, (np.maximum(start, 0) + end) / 2)
    return Liberty(np.where(negative | backwards, np.nan, years), start, end, taper)


def read_pair_of_dates(sheet: Sheet, needed: Mask | bool) -> Spans:
    """The first and the last day on which each fish may have been recaptured."""
    first = read_spans(sheet, "recapture_from", needed, ranged=True).first
    last = read_spans(sheet, "recapture_to", needed, ranged=True).last
    sheet.flag(last < first, "recapture_to", "the range of dates ends before it starts", "Correct it.")
    first = np.where(last < first, np.nan, first)
    return Spans(first, last, (first + last) / 2)


def between(start: Spans, end: Spans) -> Liberty:
    """The time from each release to its recapture. It is negative if they must be in the wrong order."""
    days = end.day - start.day
    if not (start.vague or end.vague):
        return Liberty.of(days / DAYS_PER_YEAR)
    taper = np.minimum(start.last - start.first, end.last - end.first)
    first, last = end.first - start.last, end.last - start.first
    # Where the dates overlap, their order is known all the same. This is the mean time that it allows.
    level = np.maximum(last - taper, 0)
    with np.errstate(invalid="ignore"):
        tapered = (level**2 + level * taper + taper**2 / 3) / (2 * level + taper)
    days = np.where((first <= 0) & (last >= 0), np.where(level > 0, tapered, last / 3), days)
    taper = np.where(last > 0, taper, 0.0)
    first = np.where(taper > 0, first, np.minimum(np.maximum(first, 0), last))
    return Liberty(*(each / DAYS_PER_YEAR for each in (days, first, last, taper)))


def closed(sheet: Sheet, times: Liberty, role: str, total_mortality: float | None) -> Liberty:
    """With the time of each open class at its mean, which only a death rate can give."""
    is_open = np.isinf(times.last)
    if total_mortality:
        return times._replace(years=np.where(is_open, times.first + 1 / total_mortality, times.years))
    advice = "Give it an end, or give the total mortality per year, above 0, with "
    option = cure("total_mortality", python="total_mortality=")
    sheet.flag(is_open, role, "a class with no end has no midpoint", advice + option + ".")
    return times
