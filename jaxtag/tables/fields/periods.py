"""The one clock of a programme: periods typed as numbers, as 1990-Q1 or 1990-01, or as dates."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jaxtag.errors import cure
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, read_dates
from jaxtag.tables.fields.numerals import read_numbers
from jaxtag.tables.source.cells import Floats
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

_NAMED = re.compile(r"(?i)(\d{4})(?:[-/ ]?q([1-4])|[-/](0?[1-9]|1[0-2]))")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d+.*|.*\d.*[A-Za-z]{3}.*\d.*|[A-Za-z]{3,9}\W+\d\d?\D+\d{4}.*")
_CALENDAR_UNITS = {1: "month", 2: "two months", 3: "quarter", 4: "four months", 6: "half year", 12: "year"}


@dataclass(frozen=True)
class Times:
    """The user's own period numbers or, if `dated`, days since 1970. NaN where there is none."""

    values: Floats
    dated: bool = False

    @property
    def earliest(self) -> float:
        return float(np.nan_to_num(np.fmin.reduce(self.values)))

    @property
    def middle(self) -> float:
        """A typical value, which a few mistyped ones do not move."""
        known = self.values[np.isfinite(self.values)]
        return float(np.quantile(known, 0.5, method="lower")) if known.size else math.nan

    def on_calendar(self, period_length: float) -> bool:
        """Whether these are dates or calendar years."""
        return self.dated or (period_length == 1 and 1800 <= self.middle < 2200)


def named_period(text: str) -> tuple[float, int]:
    """The first day of 1990-Q1 or 1990-01, and its length in months. NaN and 0 for other text."""
    if not (found := _NAMED.fullmatch(text)):
        return math.nan, 0
    month = int(found[3]) if found[3] else 3 * int(found[2]) - 2
    return float(np.datetime64(f"{found[1]}-{month:02}-01").astype(int)), 1 if found[3] else 3


def months_in(period_length: float) -> int:
    """The months in a period that divides the calendar year, and otherwise 0. 0.083 is a month."""
    return next((n for n in _CALENDAR_UNITS if math.isclose(12 * period_length, n, rel_tol=0.005)), 0)


def wrong_length(months: int) -> str:
    """What to say of named periods that are not as long as `period_length`."""
    length = cure("period_length", months / 12, "period_length=1/12" if months == 1 else None)
    return f"each period here is a {_CALENDAR_UNITS[months]}. Give " + length + "."


def read_times(sheet: Sheet, role: str, period_length: float | None) -> Times:
    """A column of periods or dates. With no `period_length`, named periods may have any length."""
    column = sheet[role]
    if role.endswith("_date"):
        return Times(read_dates(sheet, role), dated=True)
    if not column.is_numeric:
        days, months = np.array([named_period(text) for text in column.texts])[column.codes].T
        if np.mean(months > 0) > 0.5:
            usual = int(np.bincount(months.astype(int)).argmax())
            if period_length is not None and usual != months_in(period_length):
                raise sheet.refuse(months == usual, role, wrong_length(usual))
            sheet.flag(months != usual, role, f"this is not a {_CALENDAR_UNITS[usual]}", "Correct it.")
            return Times(np.where(months == usual, days, np.nan), dated=True)
        if column.map(lambda text: bool(_DATE.fullmatch(text[:80])), bool).mean() > 0.5:
            return Times(read_dates(sheet, role), dated=True)
    numbers = read_numbers(sheet, role, whole=True)
    unfit = (numbers % 1 > 0) | (np.abs(numbers) > 1e9)
    advice = (
        "Number the periods 0, 1, 2, ..., and give their length in years as " + cure("period_length") + "."
    )
    sheet.flag(unfit, role, "a period must be a whole number of ordinary size", advice)
    return Times(np.where(unfit, np.nan, numbers))


def month_and_day(days: Floats) -> tuple[Floats, Floats]:
    """Months since January 1970, and days since the first of the month."""
    dates = np.nan_to_num(days).astype("int64").astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    absent = np.where(np.isnan(days), np.nan, 0)
    return months.astype(int) + absent, (dates - months).astype(int) + absent


@dataclass(frozen=True)
class Clock:
    """Turns dates into periods. Without `first_day`, the periods are numbers tied to no date."""

    period_length: float
    first_day: float | None = None

    def periods(self, times: Times, sheet: Sheet, role: str) -> Floats:
        """The period of each row."""
        if not times.dated:
            return times.values
        if self.first_day is None:
            problem = (
                "these are dates, but other periods are plain numbers, and nothing says which dates those "
                "cover. Give every table's periods as dates, or every table's as numbers."
            )
            raise sheet.refuse(np.ones(len(sheet), dtype=bool), role, problem)
        months = months_in(self.period_length)
        if not months:
            start = np.datetime64(int(self.first_day), "D")
            sheet.note(
                f"Periods are {self.period_length * DAYS_PER_YEAR:.4g} days; period 0 starts on {start}."
            )
            return self.elapsed((times.values - self.first_day) / DAYS_PER_YEAR)
        month = month_and_day(times.values)[0]
        if months == 12:
            sheet.note("A date's period is its calendar year.")
            return month // 12 + 1970
        year = int(month_and_day(np.array([self.first_day]))[0][0] // 12)
        sheet.note(
            f"Each period is a calendar {_CALENDAR_UNITS[months]}; period 0 starts {year + 1970}-01-01."
        )
        return (month - 12 * year) // months

    def elapsed(self, years: Floats) -> Floats:
        """Whole periods in these times. One that ends on a boundary is not rounded down below it."""
        return np.floor(years / self.period_length + 1e-9)


def within_reach(sheet: Sheet, role: str, periods: Floats, start: float) -> Floats:
    """Flag periods too far from `start`, so that a slip such as 19999 allocates nothing."""
    far = np.abs(periods - start) >= limits.MAX_PERIODS
    problem = f"this is past the limit of {limits.MAX_PERIODS:,} periods from period {start:.0f}"
    sheet.flag(far, role, problem, "Correct it: release_period (0 by default) and period are on one clock.")
    return np.where(far, np.nan, periods)
