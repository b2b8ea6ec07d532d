"""Dates in any common spelling, to whole calendar days. The order of day and month is never guessed."""

import datetime
import math
import re

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.tables.source.cells import MISSING_WORDS, Floats
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.sheet import Sheet

DAYS_PER_YEAR = 365.25

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {name[:n]: i for i, name in enumerate(_MONTHS.split(), start=1) for n in range(3, 10)}
_TIME_OF_DAY = re.compile(
    r"(?i)(?:T|,? (?:at )?)\d{1,2}:\d\d[\d:.,]*(?: ?[ap]\.?m\.?)?(?: ?(?:[A-Z]{1,4})?[-+\d:]*)$"
)
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)(?:\.0+)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")  # five digits, from 1927: a bare year is not a date
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIAL_OF_EPOCH = {False: 25569, True: 24107}  # in workbooks that count from 1900, and from 1904
_ASK = (
    "Give "
    + cure("dayfirst", True)
    + " for day/month/year, or "
    + cure("dayfirst", False)
    + " for month/day/year"
)


def _day(year: str, month: str | int, day: str) -> float:
    """Days since 1970, or NaN. A two-digit year is the latest that is not in the future."""
    number = int(year)
    if len(year) <= 2:
        this_year = datetime.date.today().year
        number = this_year - (this_year - number) % 100
    try:
        return (
            datetime.date(number, int(month), int(day)).toordinal() - _EPOCH
            if 1800 <= number < 2200
            else math.nan
        )
    except (ValueError, OverflowError):
        return math.nan


def _with_month_name(text: str) -> float:
    parts = re.findall(r"\d{1,8}|[^\W\d_]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b", "", text.casefold()))
    months = [_MONTH_NUMBER[part] for part in parts if part in _MONTH_NUMBER]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(months) != 1 or len(numbers) != 2:
        return math.nan
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _day(year, months[0], day) if len(year) in (2, 4) else math.nan


def _readings(text: str, from_1904: bool) -> tuple[float, float, float, bool]:
    """A date read day first, month first and as yy-mm-dd; and whether its spelling allows those."""
    text = _WEEKDAY.sub("", text)
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = found.groups()
        year_first = _day(first, second, year) if len(first) == len(year) == 2 else math.nan
        return _day(year, second, first), _day(year, first, second), year_first, True
    if found := _YEAR_FIRST.fullmatch(text):
        day = _day(*(part for part in found.groups() if part))
    elif found := _SERIAL.fullmatch(text):
        day = int(found[1]) - _SERIAL_OF_EPOCH[from_1904] if int(found[1]) < 80_000 else math.nan
    else:
        day = _with_month_name(text)
    return day, day, math.nan, False


def read_dates(sheet: Sheet, role: str, needed: Mask | bool = True) -> Floats:
    """A column's dates as days since 1970, NaN where there is none. The time of day is ignored."""
    column = sheet[role]
    bare = [_TIME_OF_DAY.sub("", text[:80]) if ":" in text else text[:80] for text in column.texts]
    codes, texts = pd.factorize(np.array(bare, dtype=object))
    codes = codes[column.codes]
    day_first, month_first, year_first, numeric = np.array([_readings(t, sheet.from_1904) for t in texts]).T
    days = day_first
    if numeric.any():
        _check_not_year_first(sheet, role, codes, np.fmin(day_first, month_first), year_first, numeric > 0)
        _check_not_half_converted(sheet, role, codes, day_first, month_first, numeric > 0)
        is_day_first = _is_day_first(sheet, role, day_first[codes], month_first[codes])
        days = day_first if is_day_first else month_first
        sheet.note(f"Dates in column {sheet.name(role)!r} are {'day' if is_day_first else 'month'} first.")
    if any(_SERIAL.fullmatch(text) for text in texts):
        sheet.note(f"Numbers in column {sheet.name(role)!r} are a spreadsheet's serial dates.")
    missing = np.array([text.casefold() in MISSING_WORDS for text in texts])
    sheet.flag(missing[codes] & needed, role, "the date is missing", "Fill it in.")
    advice = "Write it as year-month-day, such as 2009-04-25."
    sheet.flag((np.isnan(days) & ~missing)[codes], role, "this is not a date, in the column's order", advice)
    if np.isfinite(days).any():
        first, last = np.array([np.nanmin(days), np.nanmax(days)]).astype("int64").astype("datetime64[D]")
        sheet.note(f"Column {sheet.name(role)!r} runs from {first} to {last}.")
    return days[codes]


def _is_day_first(sheet: Sheet, role: str, day_first: Floats, month_first: Floats) -> bool:
    only = {
        True: np.isnan(month_first) > np.isnan(day_first),
        False: np.isnan(day_first) > np.isnan(month_first),
    }
    doubtful = np.abs(day_first - month_first) > 0
    given = sheet.options.dayfirst
    if given is not None:
        if only[not given].any() and not only[given].any():
            problem = "these dates contradict " + cure("dayfirst", given) + ". Change or omit the option."
            raise sheet.refuse(only[not given], role, problem)
        return bool(given)
    if only[True].any() and only[False].any():
        examples = np.isin(np.arange(len(doubtful)), [only[True].argmax(), only[False].argmax()])
        raise sheet.refuse(
            examples, role, "some dates are day first and some month first. " + _ASK + " to list the others."
        )
    if not only[True].any() and not only[False].any() and doubtful.any():
        raise sheet.refuse(doubtful, role, "every date could be day first or month first. " + _ASK + ".")
    return not only[False].any()


def _check_not_year_first(
    sheet: Sheet, role: str, codes: np.ndarray, year_last: Floats, year_first: Floats, numeric: Mask
) -> None:
    """09-04-25 may be yy-mm-dd. Read the other way, its days would scatter the years widely."""
    year_last, year_first = year_last[numeric], year_first[numeric]
    possible = (
        sheet.options.dayfirst is None and np.isfinite(year_first).all() and np.isfinite(year_last).all()
    )
    if possible and np.ptp(year_first) < np.ptp(year_last) - 3650:
        problem = "the two-digit year may come first. If so, write it with four digits. If not: " + _ASK + "."
        raise sheet.refuse(numeric[codes], role, problem)


def _check_not_half_converted(
    sheet: Sheet, role: str, codes: np.ndarray, day_first: Floats, month_first: Floats, numeric: Mask
) -> None:
    """A spreadsheet in the wrong locale swaps day and month where it can, and leaves the rest as text."""
    converted = day_first[~numeric & np.isfinite(day_first)].astype("int64").astype("datetime64[D]")
    day_of_month = (converted - converted.astype("datetime64[M]")).astype(int) + 1
    none_could_swap = (np.isnan(day_first) | np.isnan(month_first))[numeric].all()
    if len(converted) >= 4 and (day_of_month <= 12).all() and none_could_swap and numeric.sum() >= 2:
        problem = (
            "only the dates after the 12th of a month are still text, so a spreadsheet has probably swapped "
            "day and month in the others. Import the original again, or write them all as year-month-day."
        )
        raise sheet.refuse(numeric[codes], role, problem)
