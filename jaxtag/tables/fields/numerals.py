"""Numbers as people write them: with a decimal point or comma, and with or without thousands marks."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from jaxtag.errors import cure
from jaxtag.tables.fields.headings import topics
from jaxtag.tables.source.cells import MISSING_WORDS, Cell, Column, Floats
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

_WITH_POINT = re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?")
_WITH_COMMA = re.compile(r"[+-]?(?:[1-9]\d{0,2}(?:[. '’]\d{3})+|\d+|(?=,\d))(?:,\d+)?(?:[eE][+-]?\d+)?")
_NEVER_THOUSANDS = ("years", "months", "years_from", "years_to", "release_age", "reporting")
_NINES = re.compile(r"-?99+(?:\.9+)?")
_POINT_DIGITS = str.maketrans("", "", ", '’")
_COMMA_DIGITS = str.maketrans(",", ".", ". '’")


def _both_ways(cell: Cell) -> tuple[float, float]:
    """A cell's value if the decimal mark is a point, and if it is a comma. NaN where it has none."""
    if not isinstance(cell, str):
        return cell, cell
    text = cell.replace("−", "-")
    try:
        point = math.nan if "_" in text else float(text)
    except ValueError:
        point = float(text.translate(_POINT_DIGITS)) if _WITH_POINT.fullmatch(text) else math.nan
    else:
        if "." not in text:
            return point, point
    return point, float(text.translate(_COMMA_DIGITS)) if _WITH_COMMA.fullmatch(text) else math.nan


def readings(values: np.ndarray) -> tuple[Floats, Floats]:
    """Each value with a decimal point, and with a decimal comma."""
    if values.dtype != object:
        return values.astype(float), values.astype(float)
    point, comma = np.full((2, len(values)), np.nan)
    rest = np.ones(len(values), dtype=bool)
    with suppress(TypeError, ValueError):  # plain numbers, in one go
        if "_" not in (whole := "".join(values)):
            point = np.array([float(text or "nan") for text in values])
            if "." not in whole:
                return point, point.copy()
            comma = np.where(["." in text for text in values], np.nan, point)
            rest = np.array([text[-4:-3] == "." for text in values], dtype=bool)
    point[rest], comma[rest] = np.array([_both_ways(cell) for cell in values[rest]]).reshape(-1, 2).T
    return point, comma


def lone_number(text: str) -> float:
    """A number that is part of a cell, such as 12,5 in "12,5%". NaN for other text."""
    point, comma = _both_ways(text)
    return comma if math.isnan(point) else point


def sample_numbers(column: Column) -> Floats:
    """The first distinct values of a column as numbers, with any decimal mark or % sign, to judge it by."""
    sample = column.values[:200]
    if not column.is_numeric:
        sample = np.array([str(cell).rstrip("% ") for cell in sample], dtype=object)
    point, comma = readings(sample)
    return np.where(np.isnan(point), comma, point)


def placeholder(values: Floats) -> float | None:
    """A value such as 999 or -99 that lies far from all the others, and so may stand for a missing one."""
    for code in (np.fmin.reduce(values), np.fmax.reduce(values)):
        if _NINES.fullmatch(f"{code:.10g}"):
            others = values[np.isfinite(values) & (values != code)]
            if others.size > 3 and 0 < np.abs(others).max() < abs(code) / 3:
                return float(f"{code:.10g}")
            if others.size > 3 and code < 0 <= others.min():
                return float(f"{code:.10g}")
    return None


def _votes(column: Column, point: Floats, comma: Floats) -> tuple[int, int]:
    """How many rows are numbers only with a decimal point, and only with a decimal comma."""
    only_point, only_comma = ~np.isnan(point) & np.isnan(comma), np.isnan(point) & ~np.isnan(comma)
    return int(only_point[column.codes].sum()), int(only_comma[column.codes].sum())


def _mark_of_other_columns(sheet: Sheet) -> str | None:
    marks = set()
    for column in sheet.columns.values():
        sample = [cell for cell in column.values[:2000].tolist() if str(cell).casefold() not in MISSING_WORDS]
        point, comma = readings(np.array(sample, dtype=object))
        if sample and np.mean(np.isnan(point) & np.isnan(comma)) < 0.5:
            marks |= {"."} if (np.isnan(comma) > np.isnan(point)).any() else set()
            marks |= {","} if (np.isnan(point) > np.isnan(comma)).any() else set()
    return marks.pop() if len(marks) == 1 else None


def _settle_mark(sheet: Sheet, role: str, point: Floats, comma: Floats, whole: bool) -> str:
    """The decimal mark of a column whose only marks are as in 1,234 or 1.234."""
    doubtful = np.isfinite(point) & (point != comma)
    has_point = bool((np.abs(point) < np.abs(comma)).any())
    has_comma = bool((np.abs(point) > np.abs(comma)).any())
    if role in _NEVER_THOUSANDS and has_point != has_comma:
        return "." if has_point else ","
    # A workbook holds its decimals as numbers, so text such as 1.234 there is as doubtful as any.
    if not has_comma and (sheet.separator == "," or not sheet.origin.from_file):
        return "."
    if mark := _mark_of_other_columns(sheet):
        return mark
    if sheet.separator == ",":
        return "."
    # 950 beside 1.234 is how thousands look.
    hundreds = bool(((point == comma) & (np.abs(point) >= 100)).any())
    if not has_comma and sheet.separator != ";" and not hundreds:
        return "."
    if role in ("effort", "catch") and not has_comma and not (point[point == comma] != 0).any():
        sheet.note(
            f"In column {sheet.name(role)!r} the point is read as decimal. If not, only the unit is off."
        )
        return "."
    if has_point != has_comma:
        as_decimals = point if has_point else comma
        # Whole numbers have no decimals, unless every one of them is padded, as in 2.000.
        if whole and ((as_decimals[doubtful] % 1 != 0).any() or (point == comma).any()):
            return "," if has_point else "."
        if (
            has_comma and sheet.separator == ";" and not whole and not hundreds
        ):  # which is why it has semicolons
            return ","
    raise sheet.refuse(
        doubtful[sheet[role].codes],
        role,
        "the mark could be for decimals or for thousands, and nothing else in the table says which. "
        "Give the decimal mark: " + cure("decimal", ".") + " or " + cure("decimal", ",") + ".",
    )


def distinct_numbers(sheet: Sheet, role: str, point: Floats, comma: Floats, whole: bool = False) -> Floats:
    """One of the two `readings` of a column, chosen for the column as a whole."""
    if np.array_equal(point, comma, equal_nan=True):
        return point
    mark = sheet.options.decimal
    if mark is None:
        for_point, for_comma = _votes(sheet[role], point, comma)
        if for_point or for_comma:
            mark = "." if for_point >= for_comma else ","
        else:
            mark = _settle_mark(sheet, role, point, comma, whole)
    if mark == ",":
        sheet.note(
            f"In column {sheet.name(role)!r} a comma is the decimal mark, and a point marks thousands."
        )
    elif (np.abs(point) > np.abs(comma)).any():
        sheet.note(f"In column {sheet.name(role)!r} a comma marks thousands.")
    return point if mark == "." else comma


def read_numbers(
    sheet: Sheet,
    role: str,
    *,
    needed: Mask | bool = True,
    whole: bool = False,
    otherwise: Callable[[str], float] | None = None,
    advice: Callable[[str], str] = lambda text: "",
    endless: frozenset[str] = frozenset(),
) -> Floats:
    """A column's numbers, NaN where there is none. Text is a fault, and so is a blank where `needed`.

    `otherwise` reads the cells that are not plain numbers, and `advice` may explain one that it cannot.
    The words in `endless` are infinity.
    """
    column = sheet[role]
    values = column.values
    if role == "days" and not column.is_numeric:  # as a difference of dates is printed
        values = np.array(
            [v.removesuffix(" days") if isinstance(v, str) else v for v in values], dtype=object
        )
    point, comma = readings(values)
    distinct = distinct_numbers(sheet, role, point, comma, whole)
    missing = np.isnan(distinct)
    if not column.is_numeric:
        missing[missing] = [str(cell).casefold() in MISSING_WORDS for cell in values[missing]]
    if otherwise is not None and (worded := np.isnan(point) & np.isnan(comma) & ~missing).any():
        distinct[worded] = [otherwise(str(cell)) for cell in values[worded]]
    unreadable = ~np.isfinite(distinct) & ~missing
    if endless:
        infinite = np.array([text.casefold() in endless for text in column.texts])
        distinct, unreadable, missing = (
            np.where(infinite, np.inf, distinct),
            unreadable & ~infinite,
            missing & ~infinite,
        )
    blank_cure = "Fill it in, with 0 if there were none." if whole and "period" not in role else "Fill it in."
    sheet.flag(missing[column.codes] & needed, role, "the value is missing", blank_cure)
    cures = dict.fromkeys(filter(None, (advice(str(cell)[:80]) for cell in values[unreadable][:200])))
    plain = "Type a plain number, with the same decimal mark as the rest of the column."
    sheet.flag(unreadable[column.codes], role, "this is not a number", " ".join(cures) or plain)
    return np.where(unreadable, np.nan, distinct)[column.codes]


def read_shares(sheet: Sheet, role: str, *, needed: Mask | bool = True) -> Floats:
    """Numbers that may be typed as 80%, or as 80 under a heading that says per cent. Those give 0.8."""

    def signed(text: str) -> float:
        return lone_number(text[:-1].strip()) / 100 if text.endswith("%") else math.nan

    values = read_numbers(sheet, role, needed=needed, otherwise=signed)
    name = sheet.name(role)
    if "percent" in topics(name):
        bare = sheet[role].map(lambda text: not text.endswith("%"), bool)
        if (values[bare] > 1).any():
            sheet.note(f"Column {name!r} is in per cent.")
            values = np.where(bare, values / 100, values)
        elif bare.any() and sheet.separator is not None:  # A workbook holds 80% as 0.8.
            sheet.warn(
                f"Column {name!r} has nothing above 1, so 0.8 is read as 80%. If it is 0.8%, write so."
            )
    return checked_amounts(sheet, role, values, False)


def read_amounts(sheet: Sheet, role: str, *, needed: Mask | bool = True, whole: bool = False) -> Floats:
    """Numbers that cannot be negative. A value at fault is NaN."""
    return checked_amounts(sheet, role, read_numbers(sheet, role, needed=needed, whole=whole), whole)


def checked_amounts(sheet: Sheet, role: str, values: Floats, whole: bool) -> Floats:
    """Flag what is negative and, for counts of fish (`whole`), fractional or absurd."""
    bad = values < 0
    sheet.flag(bad, role, "the value is negative", "Correct it: it must be zero or more.")
    if whole:
        fractional = ~bad & (np.abs(values - np.round(values)) > 1e-9)
        sheet.flag(
            fractional, role, "the count is fractional", "Give a whole number of fish, with no correction."
        )
        huge = values > limits.MAX_COUNT
        sheet.flag(huge, role, f"the count is past the limit of {limits.MAX_COUNT:.0e}", "Correct it.")
        bad, values = bad | fractional | huge, np.round(values)
    return np.where(bad, np.nan, values)
