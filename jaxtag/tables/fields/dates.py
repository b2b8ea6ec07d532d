"""Dates in any common spelling, to whole calendar days. The order of day and month is never guessed."""

import datetime
import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.tables.source.cells import MISSING_WORDS, Column, Floats, as_text, clean
from jaxtag.tables.source.faults import Mask, first_few, plural
from jaxtag.tables.source.sheet import Sheet

DAYS_PER_YEAR = 365.25
ANY_DAY = "so the date may be any in the"  # month or year. It marks the note of a vague date.

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {name[:n]: i for i, name in enumerate(_MONTHS.split(), start=1) for n in range(3, 10)}
_TIME_OF_DAY = re.compile(
    r"(?i)(?:T|,? (?:at )?|(?<=[a-z]\d{4}):|(?<=[a-z]\d\d):)"  # the last two as SAS writes it
    r"\d{1,2}:\d\d[\d:.,]*(?: ?[ap]\.?m\.?)?(?: ?(?:[A-Z]{1,4})?[-+\d:]*)$"
)
_WEEKDAY = re.compile(r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)(?:\.0+)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4}|\d\d)")
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")  # five digits, from 1927: a bare year is not a date
_YEAR = re.compile(r"(?:18|19|20)\d\d")
_NO_DAY = r"(?:00|\?\??|xx|un|unk)"
_MONTH_ONLY = re.compile(
    rf"(?:(?P<y>\d{{4}})(?:[-/ ]|m)(?P<m>\d\d?|[a-z]+)(?:[-/]{_NO_DAY})?"
    rf"|(?:{_NO_DAY}[-/.])?(?P<month>\d\d?(?=[-/.]\d{{4}})|[a-z]+)[-/., ']*(?P<year>\d{{4}}|\d\d))"
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIAL_OF_EPOCH = {False: 25569, True: 24107}  # in workbooks that count from 1900, and from 1904
_ASK = (
    "Give "
    + cure("dayfirst", True)
    + " for day/month/year, or "
    + cure("dayfirst", False)
    + " for month/day/year"
)


# What databases and spreadsheets write for a missing date. The later ones are also real days.
_PLACEHOLDERS = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], "datetime64[D]").astype(int)
_EPOCHS = np.array(["1901-01-01", "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01"], "datetime64[D]")


class Spans(NamedTuple):
    """Dates as days since 1970, NaN where there is none.

    A vague date runs from `first` to `last`, and its `day` is in the middle: of a month, the 15th.
    """

    first: Floats
    last: Floats
    day: Floats

    @property
    def vague(self) -> bool:
        return bool((self.first < self.last).any())

    def of_rows(self, rows: np.ndarray) -> "Spans":
        """The dates of these rows, with none for a negative row."""
        return Spans(*(np.where(rows >= 0, days[rows], np.nan) for days in self))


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


def month_of(text: str) -> float:
    """The first day of a month that has no day, such as 2015-06 or Jun-15. NaN for other text."""
    if not (found := _MONTH_ONLY.fullmatch(text[:40].casefold())):
        return math.nan
    month = found["m"] or found["month"]
    return _day(found["y"] or found["year"], month if month.isdecimal() else month_number(month), "1")


def month_number(name: str) -> int:
    """From 1 for January or Jan, and 0 for any other word."""
    return _MONTH_NUMBER.get(name.casefold().rstrip("."), 0)


def _without_time(text: str) -> str:
    return _TIME_OF_DAY.sub("", text[:80]) if ":" in text else text[:80]


def holds_dates(column: Column) -> bool:
    """Whether most of a column's values could be dates."""
    texts = [_without_time(as_text(cell)) for cell in column.values[:200].tolist()]
    return bool(np.mean([np.isfinite([*_readings(t, False)[:2], month_of(t)]).any() for t in texts]) >= 0.5)


def one_date(option: str, value: object, dayfirst: bool | None) -> str:
    """An option's date, as year-month-day."""
    day_first, month_first, *_ = _readings(_without_time(as_text(clean(value))), False)
    days = {day for day, order in ((day_first, True), (month_first, False)) if dayfirst in (None, order)}
    if len(days := {day for day in days if not math.isnan(day)}) != 1:
        raise DataError(
            f"{option} cannot be {value!r}. Give one day as year-month-day, such as '2009-04-25'."
        )
    return str(np.datetime64(int(days.pop()), "D"))


def read_dates(sheet: Sheet, role: str, needed: Mask | bool = True, *, by_month: bool = False) -> Floats:
    """A column's dates as days since 1970, NaN where there is none. The time of day is ignored."""
    return read_spans(sheet, role, needed, by_month=by_month).day


def read_spans(
    sheet: Sheet, role: str, needed: Mask | bool = True, *, by_month: bool = False, ranged: bool = False
) -> Spans:
    """A column's dates. `by_month` says that they will be binned by month or more, and need no day.

    `ranged` says that their ranges will be kept. A date may then be a year alone.
    """
    column, name = sheet[role], sheet.name(role)
    codes, texts = pd.factorize(np.array([_without_time(text) for text in column.texts], dtype=object))
    codes = codes[column.codes]
    day_first, month_first, year_first, numeric = np.array([_readings(t, sheet.from_1904) for t in texts]).T
    months = np.full(len(texts), np.nan)
    unread = np.isnan(day_first) & np.isnan(month_first)
    months[unread] = [month_of(text) for text in texts[unread]]
    vague, days = np.isfinite(months), day_first
    if (numeric := (numeric > 0) & ~vague).any():
        _check_not_year_first(sheet, role, codes, np.fmin(day_first, month_first), year_first, numeric)
        _check_not_half_converted(sheet, role, codes, day_first, month_first, numeric)
        is_day_first = _is_day_first(sheet, role, day_first[codes], month_first[codes])
        days = day_first if is_day_first else month_first
        sheet.note(f"Dates in column {name!r} are {'day' if is_day_first else 'month'} first.")
    if any(_SERIAL.fullmatch(text) for text in texts):
        sheet.note(f"Numbers in column {name!r} are a spreadsheet's serial dates.")
    _check_not_seasons(sheet, role, codes, months)
    days = np.where(vague, months, days)
    yearly = np.zeros(len(texts), bool)
    yearly[unread] = [ranged and bool(_YEAR.fullmatch(text)) for text in texts[unread]]
    days[yearly] = [_day(text, 1, "1") for text in texts[yearly]]
    _flag_unread(sheet, role, texts, codes, np.isnan(days), needed)
    days = np.where(_flag_impossible(sheet, role, days, codes), np.nan, days)
    if np.isfinite(days).any():
        first, last = np.array([np.nanmin(days), np.nanmax(days)]).astype("int64").astype("datetime64[D]")
        sheet.note(f"Column {name!r} runs from {first} to {last}.")
    if not (vague | yearly).any():
        return Spans(exact := days[codes], exact, exact)
    for rows, absent, unit in ((vague[codes], "day", "month"), (yearly[codes], "month", "year")):
        if not rows.any():
            continue
        where = f"{plural(rows.sum(), 'row')}, such as {sheet.rows(first_few(rows, 1), role)}"
        said = f"In column {name!r} the {absent} is absent in {where}"
        if ranged:
            sheet.note(f"{said}, {ANY_DAY} {unit}.")
        elif by_month:
            sheet.note(f"{said}, so the middle of the month is used.")
        else:
            advice = "Give the days if you have them: they matter most for short times at liberty."
            sheet.warn(f"{said}, so the middle of the month is used. {advice}")
    month = np.nan_to_num(days).astype("int64").astype("datetime64[D]").astype("datetime64[M]")
    end = (month + np.where(yearly, 12, 1)).astype("datetime64[D]")
    further = (vague | yearly) * ((end - month.astype("datetime64[D]")).astype(int) - 1)
    return Spans(days[codes], (days + further)[codes], (days + np.where(vague, 14, further / 2))[codes])


def _flag_unread(
    sheet: Sheet, role: str, texts: np.ndarray, codes: np.ndarray, unread: Mask, needed: Mask | bool
) -> None:
    if not unread.any():
        return
    missing = np.array([text.casefold() in MISSING_WORDS for text in texts])
    year = np.array([bool(_YEAR.fullmatch(text)) for text in texts]) & unread
    sheet.flag(missing[codes] & needed, role, "the date is missing", "Fill it in.")
    advice = "Write it as year-month-day, such as 2009-04-25."
    sheet.flag(year[codes], role, "this is a year with no month or day, and not a date", advice)
    sheet.flag((unread & ~missing & ~year)[codes], role, "this is not a date, in the column's order", advice)


def _flag_impossible(sheet: Sheet, role: str, days: Floats, codes: np.ndarray) -> Mask:
    """Flag placeholders, and dates that are decades from the others. Gives them among the distinct `days`."""
    rows = np.bincount(codes, minlength=len(days)) * np.isfinite(days)
    coded = np.isin(days, _PLACEHOLDERS)
    epoch = np.isin(days, _EPOCHS.astype(int))
    ordinary = (rows > 0) & ~coded & ~epoch
    far = np.zeros_like(coded)
    if ordinary.any():
        coded |= epoch & (days < days[ordinary].min() - 10 * DAYS_PER_YEAR)
        order = np.argsort(days)
        middle = days[order][np.searchsorted(np.cumsum((rows * ordinary)[order]), rows[ordinary].sum() / 2)]
        far = ~coded & (np.abs(days - middle) > 60 * DAYS_PER_YEAR) & (rows.sum() > 2)
    sheet.flag(coded[codes], role, "this is a placeholder for a missing date", "Give the true date.")
    sheet.flag(far[codes], role, "this is over 60 years from most of the dates", "Correct the year.")
    ahead = np.where(far, 0, days - (datetime.date.today().toordinal() - _EPOCH))
    # A table that lies mostly in the future is a plan or a simulation.
    if role == "recapture_date" and 0 < rows[ahead > 1].sum() <= rows.sum() / 4:
        distant = ahead > 10 * DAYS_PER_YEAR
        sheet.flag(distant[codes], role, "this date is in the future", "Correct the year.")
        if (soon := ((ahead > 1) & ~distant)[codes]).any():
            where = sheet.rows(first_few(soon), role)
            sheet.warn(f"Column {sheet.name(role)!r} has a date in the future, in {where}. Check the year.")
        far |= distant
    return coded | far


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


def _check_not_seasons(sheet: Sheet, role: str, codes: np.ndarray, months: Floats) -> None:
    """2005/06 is June 2005, unless every other month is the next year's number too."""
    since_1970 = months[np.isfinite(months)].astype("int64").astype("datetime64[D]").astype("datetime64[M]")
    year, month = np.divmod(since_1970.astype(int), 12)
    if len(year) > 2 and ((year + 1970) % 100 == month).all():
        problem = (
            "these look like seasons, and not dates. Give dates as year-month-day, or the time at liberty."
        )
        raise sheet.refuse(np.isfinite(months)[codes], role, problem)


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
