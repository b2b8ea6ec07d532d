"""Periods as people write them: 2019-Q3, Jul 2019, 2005/06, 20193 or 2019.5."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtag.errors import Message, cure
from jaxtag.tables.fields.dates import month_of
from jaxtag.tables.source.cells import Floats

CALENDAR_UNITS = {1: "month", 2: "two months", 3: "quarter", 4: "four months", 6: "half year", 12: "year"}

_PART = r"(?:(?P<unit>q|qtr|quarter|h|s) ?(?P<part>[1-4])|(?P<nth>[1-4])q)"
_YEAR = r"(?P<year>\d{4})"
_NAMED = [re.compile(rf"{first}[-/ _.:]?{second}") for first, second in ((_YEAR, _PART), (_PART, _YEAR))]
_SEASON = re.compile(r"(\d{4})(?:[-/–_]?(\d\d|\d{4})|[-/–](\d))|(\d\d)/(\d\d)")
_CODE = re.compile(r"(19\d\d|20\d\d)(\d\d?)")
_DECIMAL = re.compile(r"(?:18|19|20|21)\d\d(?:[.,]\d+)?")
_CLASS = re.compile(r"(\d{1,3}(?:\.\d+)?) ?(?:[-–]|to) ?(\d{1,3}(?:\.\d+)?)")


class Spelled(NamedTuple):
    """Periods of `months` each: their first days if `dated`, or else their numbers. NaN for other text."""

    values: Floats
    months: int
    dated: bool = True

    @property
    def unit(self) -> str:
        return CALENDAR_UNITS[self.months] if self.dated else "season of one year"


def months_in(period_length: float) -> int:
    """The months in a period that divides the calendar year, and otherwise 0. 0.083 is a month."""
    return next((n for n in CALENDAR_UNITS if math.isclose(12 * period_length, n, rel_tol=0.005)), 0)


def length_of(months: int) -> Message:
    """The cure that makes the periods so many months long."""
    return cure(
        "period_length", 1 if months == 12 else months / 12, "period_length=1/12" if months == 1 else None
    )


def wrong_length(spelled: Spelled) -> str:
    """What to say of periods that are not as long as `period_length`."""
    advice = f"each period here is a {spelled.unit}. Give " + length_of(spelled.months) + "."
    starts = spelled.values[np.isfinite(spelled.values)].astype("int64").astype("datetime64[D]")
    if spelled.months == 3 and (starts.astype("datetime64[M]").astype(int) % 12 < 6).all():
        return advice + " If the 1 and 2 are halves of the year, give " + length_of(6) + "."
    return advice


def first_days(years: Floats, parts: Floats, months: int) -> Floats:
    """Days since 1970 to the start of each year's first, second, ... part. NaN where it has no such part."""
    sound = (parts >= 1) & (parts <= 12 // months) & (parts % 1 == 0) & (np.abs(years - 2000) < 200)
    month = np.where(sound, 12 * (years - 1970) + (parts - 1) * months, 0).astype("int64")
    return np.where(sound, month.astype("datetime64[M]").astype("datetime64[D]").astype(float), np.nan)


def named_period(text: str) -> tuple[float, int]:
    """The first day of 1990-Q1, 1990-H1 or 1990-01, and its length in months. NaN and 0 for other text."""
    for pattern in _NAMED:
        if found := pattern.fullmatch(text.casefold()):
            months = 6 if found["unit"] in ("h", "s") else 3
            year, part = np.array([[found["year"]], [found["part"] or found["nth"]]], dtype=float)
            return float(first_days(year, part, months)[0]), months
    day = month_of(text)
    return day, 0 if math.isnan(day) else 1


def season_of(text: str) -> float:
    """The first year of a season such as 2005/06. NaN for other text."""
    if not (found := _SEASON.fullmatch(text)):
        return math.nan
    first, second = (part for part in found.groups() if part)
    if (int(first) + 1) % 10 ** len(second) != int(second):
        return math.nan
    return int(first) + (0 if len(first) == 4 else 1900 if int(first) > 50 else 2000)


def spelled_periods(texts: Sequence[str], rows: np.ndarray, period_length: float | None) -> Spelled | None:
    """The periods, if most `rows` of these distinct texts have one spelling that is not a plain number."""
    given = 12 if period_length is None else months_in(period_length)

    def most(values: Floats) -> bool:
        return bool(rows[np.isfinite(values)].sum() > rows.sum() / 2)

    days, months = np.array([named_period(text) for text in texts]).T
    codes = [found.groups() if (found := _CODE.fullmatch(text)) else (np.nan, np.nan) for text in texts]
    years, parts = np.array(codes, dtype=float).T
    seasons = np.array([season_of(text) for text in texts])
    # 2005/06 is also June 2005, but few months follow that pattern.
    as_season, as_month = np.isfinite(seasons), (months == 1) | (parts <= 12)
    telling = as_season.sum() > 2 or given == 12 or (as_season & ~as_month).any()
    if most(seasons) and telling and as_season.sum() > 2 * (as_month & ~as_season).sum():
        return Spelled(seasons, 12, dated=False)
    if most(days):
        usual = int(np.bincount(months.astype(int), rows * (months > 0)).argmax())
        return Spelled(np.where(months == usual, days, np.nan), usual)
    two_digits = any(len(text) == 6 for text in texts)
    lengths = [n for n in (given, *((1,) if two_digits else (3, 1))) if 0 < n < 12]
    fitting = [
        Spelled(first_days(years, parts, n), n) for n in lengths if n > 1 or two_digits or (parts > 4).any()
    ]
    if fitting := [each for each in fitting if most(each.values)]:
        counts = [np.isfinite(each.values).sum() for each in fitting]
        return next(each for each, count in zip(fitting, counts, strict=True) if count >= 0.8 * max(counts))
    return _decimal_years(texts, rows, given)


def _decimal_years(texts: Sequence[str], rows: np.ndarray, given: int) -> Spelled | None:
    """The third quarter may be 2019.5 by its start, 2019.625 by its middle, or 2019.3 by its number."""
    numbers = np.array([float(t.replace(",", ".")) if _DECIMAL.fullmatch(t) else np.nan for t in texts])
    shares = numbers[np.isfinite(numbers)] % 1
    if rows[numbers % 1 > 0].sum() < 0.3 * rows.sum():
        return None
    for months in filter(None, (given, *((3, 1) if len(np.unique(shares.round(3))) > 2 else ()))):
        n, share = 12 // months, numbers % 1
        for parts in (share * n + 1, share * n + 0.5, share * (10 if n < 10 else 100)):
            days = first_days(numbers // 1, np.round(parts), months)
            whole = (np.abs(parts - np.round(parts)) < 0.06) & np.isfinite(days)
            if whole.sum() == len(shares):
                return Spelled(days, months)
    return None


def class_number(text: str, period_length: float | None) -> float:
    """The period that a class of years such as 2-3 is, counted from 0. NaN unless it is exactly one."""
    if not (found := _CLASS.fullmatch(text)):
        return math.nan
    start, end = (float(part) / (period_length or 1) for part in found.groups())
    return round(start) if math.isclose(end - start, 1, rel_tol=0.01) else math.nan
