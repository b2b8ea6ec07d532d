"""The one clock of a programme: periods typed as numbers, as 1990-Q1 or 1990-01, or as dates."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jaxtag.errors import cure
from jaxtag.tables.fields.dates import DAYS_PER_YEAR, month_number, read_dates
from jaxtag.tables.fields.headings import says_only, topics, words
from jaxtag.tables.fields.numerals import lone_number, read_numbers
from jaxtag.tables.fields.period_names import (
    CALENDAR_UNITS,
    class_number,
    first_days,
    length_of,
    months_in,
    named_period,
    spelled_periods,
    wrong_length,
)
from jaxtag.tables.source.cells import Floats
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d+.*|.*\d.*[A-Za-z]{3}.*\d.*|(?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d|[A-Za-z]{3,9}\W+\d\d?\D+\d{4}.*"
)


@dataclass(frozen=True)
class Times:
    """The user's own period numbers or, if `dated`, days since 1970. NaN where there is none.

    `seasons` are numbered by their first year, but nothing says on which day they start.
    """

    values: Floats
    dated: bool = False
    seasons: bool = False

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
        return self.dated or (period_length == 1 and not self.seasons and 1800 <= self.middle < 2200)


def read_times(sheet: Sheet, role: str, period_length: float | None) -> Times:
    """A column of periods or dates. With no `period_length`, named periods may have any length."""
    column, by_month = sheet[role], bool(period_length and months_in(period_length))
    if role.endswith("_date"):
        return Times(read_dates(sheet, role, by_month=by_month), dated=True)
    if (
        column.map(lambda text: bool(_DATE.fullmatch(text[:80])) and not named_period(text)[1], bool).mean()
        > 0.5
    ):
        return Times(read_dates(sheet, role, by_month=by_month), dated=True)
    rows = np.bincount(column.codes, minlength=len(column.values))
    settled = sheet.tidy and column.is_numeric
    if spelled := None if settled else spelled_periods(column.texts, rows, period_length):
        values = spelled.values[column.codes]
        if period_length is not None and spelled.months != months_in(period_length):
            raise sheet.refuse(np.isfinite(values), role, wrong_length(spelled))
        sheet.flag(np.isnan(values), role, f"this is not a {spelled.unit}", "Correct it.")
        numbered = "" if spelled.dated else ", numbered by its first year"
        sheet.note(f"Each value of column {sheet.name(role)!r} is a {spelled.unit}{numbered}.")
        return Times(values, spelled.dated, seasons=not spelled.dated)
    numbers = read_numbers(sheet, role, whole=True, otherwise=lambda text: class_number(text, period_length))
    unfit = (numbers % 1 > 0) | (np.abs(numbers) > 1e9)
    advice = (
        "Number the periods 0, 1, 2, ..., and give their length in years as " + cure("period_length") + "."
    )
    problem = "a period must be a whole number of ordinary size"
    if unfit.sum() > max(2, len(unfit) / 4):
        raise sheet.refuse(unfit, role, f"{problem}. " + advice)
    sheet.flag(unfit, role, problem, advice)
    return _within_year(sheet, role, Times(np.where(unfit, np.nan, numbers)), period_length)


def part_column(sheet: Sheet, role: str) -> str | None:
    """The column of months, quarters or the like that goes with a column of years."""
    event = "release" if role == "release_period" else "recapture"
    named_alone = role == "period" or sheet.layout.name == "releases"
    for part in ("month", "quarter", "half", "year"):  # a spare "season" is a part of the year
        for name in [] if sheet.tidy else sheet.spare():
            of_role = says_only(name, part, event) and part in topics(name)
            if (
                of_role
                and (named_alone or event in topics(name))
                and (part != "year" or "season" in words(name))
            ):
                return name
    return None


def finer_periods(sheet: Sheet, role: str, times: Times) -> str:
    """Advice for rows of one year that a column of months or quarters tells apart."""
    name = part_column(sheet, role)
    months = name and _months_of(name)
    if not months or not times.on_calendar(1) or times.dated:
        return ""
    return f" If column {name!r} divides the years into periods, give " + length_of(months) + "."


def _months_of(heading: str) -> int:
    return next((n for part, n in (("month", 1), ("quarter", 3), ("half", 6)) if part in topics(heading)), 0)


def _within_year(sheet: Sheet, role: str, times: Times, period_length: float | None) -> Times:
    """Years with their months or quarters, if periods are shorter than a year and a column has those."""
    given, name = months_in(period_length or 1), part_column(sheet, role)
    if name is None or not 0 < given < 12 or not times.on_calendar(1):
        return times
    months = _months_of(name) or given
    if given % months:
        problem = f"each period here is a {CALENDAR_UNITS[months]}. Give " + length_of(months) + "."
        raise sheet.refuse(np.ones(len(sheet), dtype=bool), name, problem)
    parts = sheet[name].map(
        lambda text: month_number(text) or lone_number(text.casefold().strip("qhs ")), float
    )
    # Some assessments number their quarters as if they were years. Then the column adds nothing.
    if len(np.unique(times.values)) > 3 and len(np.unique((times.values - parts) % (12 // months))) == 1:
        return times
    days = first_days(times.values, parts, months)
    advice = f"Number them from 1 to {12 // months}."
    sheet.flag(
        np.isnan(days) & np.isfinite(times.values), name, f"this is not a {CALENDAR_UNITS[months]}", advice
    )
    sheet.note(f"The {role.replace('_', ' ')} is from {sheet.name(role)!r} and {name!r}.")
    return Times(days, dated=True)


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
                "these are dates or parts of years, but other periods are numbers or seasons, and nothing "
                "says which dates those cover. Write the periods of every table in the same way."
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
            f"Each period is a calendar {CALENDAR_UNITS[months]}; period 0 starts {year + 1970}-01-01."
        )
        return (month - 12 * year) // months

    def share(self, days: Floats) -> Floats:
        """How much of its period had passed when each of these days began."""
        assert self.first_day is not None
        if not (months := months_in(self.period_length)):
            years = (days - self.first_day) / DAYS_PER_YEAR
            return np.maximum(years / self.period_length - self.elapsed(years), 0).round(9)
        start, end = _ends(np.nan_to_num(month_and_day(days)[0]) // months * months, months)
        return (days - start) / (end - start)

    def dates(self, periods: np.ndarray, shares: Floats) -> np.ndarray:
        """The days on which these shares of these periods have passed."""
        assert self.first_day is not None
        if months := months_in(self.period_length):
            year = -1970 if months == 12 else month_and_day(np.array([self.first_day]))[0][0] // 12
            start, end = _ends(12 * year + periods * months, months)
        else:
            start, end = (
                np.ceil(self.first_day + each * self.period_length * DAYS_PER_YEAR - 1e-6)
                for each in (periods, periods + 1)
            )
        return np.floor(start + shares * (end - start) + 1e-6).astype("int64").astype("datetime64[D]")

    def elapsed(self, years: Floats) -> Floats:
        """Whole periods in these times. One that ends on a boundary is not rounded down below it."""
        return np.floor(years / self.period_length + 1e-9)


def _ends(first: Floats, months: int) -> tuple[Floats, Floats]:
    """The first day of each period that starts in the month `first`, and that of the next period."""
    start, end = (
        month.astype("int64").astype("datetime64[M]").astype("datetime64[D]").astype(float)
        for month in (first, first + months)
    )
    return start, end


def within_reach(sheet: Sheet, role: str, periods: Floats, start: float) -> Floats:
    """Flag periods too far from `start`, so that a slip such as 19999 allocates nothing."""
    far = np.abs(periods - start) >= limits.MAX_PERIODS
    problem = f"this is past the limit of {limits.MAX_PERIODS:,} periods from period {start:.0f}"
    sheet.flag(far, role, problem, "Correct it: release_period (0 by default) and period are on one clock.")
    return np.where(far, np.nan, periods)
