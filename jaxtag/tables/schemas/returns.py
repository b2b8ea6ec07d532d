"""The returns table of a programme, typed as counts, as a row for each fish, or as a matrix."""

from typing import NamedTuple

import numpy as np

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields.copies import query_copies
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, read_dates
from jaxtag.tables.fields.durations import check_unit, read_durations
from jaxtag.tables.fields.headings import names_a_fish, topics
from jaxtag.tables.fields.hints import lacks, near_miss
from jaxtag.tables.fields.labels import (
    POOLED_WORDS,
    Vocabulary,
    first_of_group,
    flag_copies,
    group_codes,
    repeated,
)
from jaxtag.tables.fields.numerals import checked_amounts, read_numbers, sample_numbers
from jaxtag.tables.fields.periods import Clock, Times, part_column, read_times, within_reach
from jaxtag.tables.fields.unused import headed_as_counts
from jaxtag.tables.schemas.matrix import header_times, period_columns
from jaxtag.tables.source.cells import DASHES, TOTAL_WORDS, Floats, Integers
from jaxtag.tables.source.faults import Mask, first_few, plural
from jaxtag.tables.source.names import fold, naming
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

_TIMES = ("period", "recapture_date", "days", "years")


class Release(NamedTuple):
    """For each row of the returns, its cohort's first release, and whether that has `several` times."""

    period: Floats
    time: Floats
    day: Floats | None
    several: Mask


class Returns:
    """The columns of a returns table.

    `counts` has a row for each row of the table, and a column for each of `count_columns`: one, unless
    the table is a matrix. `periods` broadcasts against it, once `place` has set it.
    """

    def __init__(
        self,
        sheet: Sheet,
        labels: Vocabulary,
        period_length: float | None,
        *,
        whole: bool = True,
        needs_place: bool = True,
    ) -> None:
        """Unless `whole`, counts may be fractional."""
        self.sheet, self.matrix, self.whole = sheet, period_columns(sheet), whole
        found = [role for role in _TIMES if role in sheet]
        if not found and not self.matrix:
            advice = (
                "Name yours with "
                + naming("period")
                + ", and give each period's length in years as "
                + cure("period_length")
                + "."
            )
            raise lacks(sheet, "'period' (or 'recapture_date', for a row for each fish)", _TIMES[:2], advice)
        if needs_place and not self.matrix and "fishery" not in sheet and "recapture_area" not in sheet:
            raise self.placeless()
        roles = ("release_area", "cohort", "recapture_area", "fishery")
        self.labels = {role: labels.read(sheet, role) for role in roles if role in sheet}
        self.role = next(iter([role for role in found if sheet.chosen(role)] or found), "period")
        self.release_role = next((r for r in ("release_period", "release_date") if r in sheet), None)
        self.release_times = (
            read_times(sheet, self.release_role, period_length) if self.release_role else None
        )
        if self.matrix:
            self.times = header_times(sheet, self.matrix, period_length)
        elif self.role in ("days", "years"):
            self.times = Times(checked_amounts(sheet, self.role, read_durations(sheet, self.role), False))
            check_unit(sheet, self.role, self.times.values)
        else:
            self.times = read_times(sheet, self.role, period_length)
        self.count_columns = self.matrix or [role for role in ("returns", "count") if role in sheet][:1]
        self.adds_up = self.role != "period" or self.count_columns in ([], ["count"])
        limits.within(len(sheet) * len(self.matrix), limits.MAX_CELLS, "cells", sheet.source, "Pool cohorts.")
        dated = (("period", self.times), ("release_period", self.release_times))
        parts = [part_column(sheet, role) for role, times in dated if times is not None and times.dated]
        self.unused = [name for name in sheet.spare() if name not in (*self.matrix, *parts)]
        self.counts = self._read_counts()
        self.periods = self.times.values[None] if self.matrix else self.times.values[:, None]
        self.use([])
        self.part = np.zeros(len(sheet), np.int64)  # tells apart the rows that add up to one cell

    def placeless(self) -> DataError:
        return lacks(self.sheet, "'recapture_area' or 'fishery'", ["recapture_area", "fishery"])

    def use(self, names: list[str]) -> None:
        """Take these columns as keys, and note those that are still not used."""
        self.unused = [name for name in self.unused if fold(name) not in map(fold, names)]
        self.sheet.notes = [note for note in self.sheet.notes if not note.startswith("Not used: ")]
        if self.unused:
            self.sheet.note(f"Not used: {', '.join(map(repr, self.unused))}.")

    def _numbers(self, name: str, needed: bool) -> Floats:
        """Where counts may be fractional, the point in 1.250 does not mark thousands."""
        pointed = not self.whole and any("." in text for text in self.sheet[name].texts)
        return read_numbers(self.sheet, name, needed=needed, whole=not pointed)

    def _checked(self, name: str, counts: Floats) -> Floats:
        sheet = self.sheet
        fractional = (np.abs(counts - np.round(counts)) > 1e-9) & (counts > 0)
        if self.whole:
            advice = (
                "Give a whole number of fish, with no correction. Or use " + cure("family", "poisson") + "."
            )
            sheet.flag(fractional, name, "the count is fractional", advice)
        elif fractional.any():
            sheet.note("Some counts are fractional. They are fitted as they are.")
        rounded = checked_amounts(sheet, name, np.where(fractional, np.nan, counts), True)
        return rounded if self.whole else np.where(fractional, counts, rounded)

    def _read_counts(self) -> Floats:
        sheet = self.sheet
        if (
            "returns" in sheet
            and "count" in sheet
            and sheet["count"].texts not in (["1"], sheet["returns"].texts)
        ):
            advice = "If those are the fish, give " + naming("returns", sheet.name("count")) + "."
            sheet.warn(f"Column {sheet.name('count')!r} differs from the returns, and is not used. " + advice)
        if self.adds_up and self.count_columns:
            return self._checked(self.count_columns[0], self._numbers(self.count_columns[0], True))[:, None]
        if self.count_columns:  # checked in `check_counts`, as a matrix has -1 before release
            return np.column_stack([self._numbers(name, False) for name in self.count_columns])
        # A misspelt column of counts must not turn each row into one fish.
        name = headed_as_counts(sheet, sheet.spare()) or near_miss(sheet, "returns")
        if name is not None:
            raise DataError(
                f"{sheet.source} has no column 'returns'. Did you mean {name!r}? Rename it, or give "
                + naming("returns", name)
                + ". If each row is one fish, remove that column."
            )
        if self.role == "period" and not any(role in sheet for role in _TIMES[1:]):
            cells = [*self.labels.values(), *(t.values for t in (self.times, self.release_times) if t)]
            listed = any(map(names_a_fish, self.unused))
            if not listed and (self.unused or not repeated(cells, ~sheet.faults.bad).any()):
                raise lacks(
                    sheet, "'returns' (or, if each row is one fish, a column 'count' of ones)", ["returns"]
                )
        sheet.note("Each row is one fish.")
        query_copies(sheet, self.unused, ~sheet.faults.bad)
        return np.ones((len(sheet), 1))

    def check_cells(self, cell: list[np.ndarray], among: Mask | bool = True) -> None:
        """Flag the rows that repeat a `cell`. Those that another column tells apart are parts of it."""
        sheet = self.sheet
        shared = repeated(cell, ~sheet.uneven & among)
        if self.adds_up or not shared.any():
            return
        first = first_of_group(cell)
        names = [name for name in sheet.spare() if name not in self.matrix and _divides(sheet, name, first)]
        for name in names:
            totals = shared & sheet[name].among(TOTAL_WORDS | POOLED_WORDS)
            sheet.flag(totals, name, "this is a total, so other rows would count twice", "Remove the row.")
        if names:
            self.part = group_codes([sheet[name].map(str.casefold) for name in names])
            sheet.note(f"Rows that differ only in {' or '.join(map(repr, names))} are added up.")
            for name, counts in zip(self.count_columns, self.counts.T, strict=True):
                blank = np.isnan(counts) & ~sheet.faults.bad
                mixed = blank & np.isin(first, first[np.isfinite(counts)])
                sheet.flag(mixed, name, "the count is blank, but other rows of its cell have one", "Write 0.")
        what = "cohort and fishery" if self.matrix else "cohort, period and fishery"
        flag_copies(sheet, [*cell, self.part], list(self.counts.T), what, "Add them up into one row.", among)

    def check_span(self, release_period: Floats, period_length: float) -> None:
        """Flag times at liberty past the limit. Where they are many, the periods are in another unit."""
        sheet = self.sheet
        far = np.asarray(
            ((self.periods - release_period[:, None]) * period_length > limits.MAX_YEARS).any(axis=1)
        )
        if sheet.tidy or not far.any():
            return
        role = self.matrix[-1] if self.matrix else self.role
        problem = f"the time at liberty is past the limit of {limits.MAX_YEARS:.0f} years"
        if far.sum() > max(1, len(far) / 5) or period_length > 1:
            advice = "Check " + cure("period_length") + ", which is in years: a month is 1/12."
            if period_length == 1 and role == "period":
                advice += (
                    " If the column holds days at liberty, give " + naming("days", sheet.name(role)) + "."
                )
                advice += " If it holds calendar years, give the releases a column release_period."
            raise sheet.refuse(far, role, f"with periods of {period_length:g} years, {problem}. " + advice)
        sheet.flag(far, role, problem, "Correct it.")

    def place(self, clock: Clock, release: Release, first: float) -> None:
        """Give each row its period."""
        sheet, times = self.sheet, self.times
        if self.matrix:
            self.periods = clock.periods(times, sheet, self.matrix[0])[None]
            cure = "Correct the header: release_period (0 by default) and period are on one clock."
            reach = np.abs(self.periods - first).max() + 1
            limits.within(reach, limits.MAX_PERIODS, "periods from the first release", sheet.source, cure)
            return
        if self.role != "period":
            times = self._fish_times(clock, release)
        self.periods = within_reach(sheet, self.role, clock.periods(times, sheet, self.role), first)[:, None]

    def _fish_times(self, clock: Clock, release: Release) -> Times:
        """On a calendar a fish is binned by its date, and otherwise by its time at liberty."""
        sheet, values, release_day = self.sheet, self.times.values, release.day
        if self.release_times is not None and self.release_role == "release_date":
            release_day = self.release_times.values
        elif "release_date" in sheet:
            release_day = read_dates(sheet, "release_date")
        by_date = clock.first_day is not None and (
            self.role == "recapture_date" or release_day is not release.day
        )
        if not by_date and release.several.any():
            problem = (
                "this fish's cohort was released at several times, so its time at liberty does not give its "
                "period. Add a column release_date, recapture_date or period."
            )
            raise sheet.refuse(release.several, self.role, problem)
        if self.role == "recapture_date":
            if release_day is None:
                return self.times
            years = (values - release_day) / DAYS_PER_YEAR
            sheet.flag(years < 0, self.role, "the fish is returned before its release", "Correct a date.")
            values = np.where(years < 0, np.nan, values if clock.first_day is not None else years)
            if clock.first_day is not None:
                return Times(values, dated=True)
        elif clock.first_day is not None and release_day is not None:
            return Times(release_day + np.floor(np.minimum(values, 1e4) * DAYS_PER_YEAR + 1e-6), dated=True)
        sheet.note("A fish's period is its cohort's, plus the whole periods that it was at liberty.")
        return Times(release.period + clock.elapsed(values + release.time * clock.period_length))

    def check_counts(self, release_period: Floats) -> Mask:
        """Flag impossible counts, and return the cells that lie before their release."""
        sheet = self.sheet
        early = np.broadcast_to(self.periods < release_period[:, None], self.counts.shape)
        cure = "Correct it: period is on the same clock as release_period, and is not the time at liberty."
        for i, name in enumerate(self.matrix or [self.role]):
            sheet.flag(
                early[:, i] & (self.counts[:, i] > 0), name, "fish are returned before their release", cure
            )
        for i, name in enumerate([] if self.adds_up else self.count_columns):
            filler = (early[:, i] | np.isnan(release_period)) & (self.counts[:, i] == -1) & bool(self.matrix)
            self.counts[:, i] = self._checked(name, np.where(filler, np.nan, self.counts[:, i]))
            dash = sheet[name].among(DASHES) & ~early[:, i]
            sheet.flag(dash, name, "a dash could be zero or not observed", "Write 0, or leave it blank.")
        blank = np.isnan(self.counts) & ~early & ~sheet.faults.bad[:, None]
        if blank.any():
            cells = plural(blank.sum(), "cell")
            sheet.note(f"Blank, and so not observed, which is not the same as zero: {cells}.")
            self._query_blanks(blank & (self.periods != release_period[:, None]), early)
        return early

    def _query_blanks(self, blank: Mask, early: Mask) -> None:
        """A pivot table leaves a blank for no returns, and so has small counts but never a zero."""
        counts, periods = np.where(early, np.nan, self.counts), np.broadcast_to(self.periods, blank.shape)
        scattered = blank & np.isin(periods, periods[np.isfinite(counts)])
        if scattered.sum() > 2 and 0 < np.fmin.reduce(counts, axis=None) <= 5:
            rows = np.asarray(scattered.any(axis=1))
            self.sheet.warn(
                f"The table has blanks but no zeros: {self.sheet.rows(first_few(rows))}. A blank "
                "is left out of the fit as not observed. If no fish came back, write 0."
            )


def _divides(sheet: Sheet, name: str, first: Integers) -> bool:
    """Whether a column tells apart the rows of a cell, as a length does and an id does not."""
    column = sheet[name]
    numbering = len(column.values) == len(sheet) and (np.abs(np.diff(sample_numbers(column))) == 1).all()
    if topics(name) & {"id", "remark"} or (numbering and not topics(name) - {"number"}):
        return False
    return bool((column.codes != column.codes[first]).any())
