"""A column of times at liberty in one unit, as numbers or as classes such as 0-1."""

import math
import re

import numpy as np

from jaxtag.tables.fields.dates import DAYS_PER_YEAR
from jaxtag.tables.fields.headings import topics
from jaxtag.tables.fields.kinds import UNITS
from jaxtag.tables.fields.numerals import lone_number, read_numbers
from jaxtag.tables.source.cells import Floats
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

PER_YEAR = {"days": DAYS_PER_YEAR, "weeks": DAYS_PER_YEAR / 7, "months": 12.0, "years": 1.0}
_SHORT = {"days": "d", "weeks": "wks?", "months": "mos?", "years": "yrs?"}
_NUMBER = r"(\d[\d.,]*?|\.\d+)"
_CLASS = re.compile(rf"[(\[]?{_NUMBER} ?(?:[-–—−]|to) ?<? ?{_NUMBER}[)\]]?|[(\[]{_NUMBER}, ?{_NUMBER}[)\]]")
_BELOW = re.compile(rf"(?:<=?|≤|under|less than|up to) ?{_NUMBER}")
_OPEN = re.compile(rf"(?:>=?|≥|over|more than) ?{_NUMBER}(?![\d.,]).*|{_NUMBER} ?(?:\+|or more).*")
_AS_DATE = re.compile(r"\d\d?-[a-z]{3}|[a-z]{3}-\d\d?|\d{4}-\d\d-\d\d")
LONG_YEARS = 25  # Few tags last so long, so most fish cannot have been at liberty for longer.


def read_durations(sheet: Sheet, unit: str, needed: Mask | bool = True) -> Floats:
    """The column of this unit, in years. A class gives its midpoint."""
    return read_classes(sheet, unit, needed, allow_open=False)[0]


def read_classes(
    sheet: Sheet, unit: str, needed: Mask | bool, allow_open: bool
) -> tuple[Floats, Floats, Floats]:
    """As `read_durations`, and the start and the end of each class. An open class gives its start."""
    classes: dict[str, tuple[float, float]] = {}
    suffix = re.compile(rf" ?(?:{unit}?|{unit[0]}|{_SHORT[unit]})\.?$")

    def spelled_out(cell: str) -> float:
        text = suffix.sub("", cell[:80].casefold())
        if allow_open and (found := _OPEN.fullmatch(text)):
            classes[cell] = (lone_number(found[1] or found[2]), math.inf)
            return classes[cell][0]
        ends = (
            [lone_number(end) for end in found.groups() if end] if (found := _CLASS.fullmatch(text)) else []
        )
        ends = [0.0, lone_number(found[1])] if (found := _BELOW.fullmatch(text)) else ends
        if not ends:
            return lone_number(text)
        if not ends[0] < ends[1] or ends[0] > 1800 > 200 * PER_YEAR[unit]:
            return math.nan
        classes[cell] = (ends[0], ends[1])
        return (ends[0] + ends[1]) / 2

    def advice(text: str) -> str:
        if _OPEN.fullmatch(text.casefold()):
            return "A class with no end has no midpoint: give it an end, as in 5-8, or its fish's mean time."
        if _AS_DATE.fullmatch(text.casefold()):
            return "A spreadsheet turns a class such as 1-2 into a date: type it again, as '1 to 2'."
        return ""

    values = read_numbers(sheet, unit, needed=needed, otherwise=spelled_out, advice=advice)
    if classes:
        used = "" if allow_open else ", whose midpoints are used"
        sheet.note(f"Column {sheet.name(unit)!r} has classes of time{used}.")
        starts, ends = np.array(sorted(set(classes.values()))).T
        if unit != "days" and (starts[1:] - ends[:-1] == 1).any():
            at = int((starts[1:] - ends[:-1] == 1).argmax())
            sheet.warn(
                f"In column {sheet.name(unit)!r} one class ends at {ends[at]:g} and the next starts at "
                f"{starts[at + 1]:g}, so each midpoint may be out by half of a {unit[:-1]}. Write the "
                "classes so that each starts where the last ends, as in 0-2 and 2-4."
            )
    values = values / PER_YEAR[unit]
    if not classes:
        return values, values, values
    spans = np.array([classes.get(text, (np.nan, np.nan)) for text in sheet[unit].texts]) / PER_YEAR[unit]
    first, last = np.where(np.isnan(spans.T[:, sheet[unit].codes]), values, spans.T[:, sheet[unit].codes])
    return values, first, last


def check_unit(sheet: Sheet, unit: str, years: Floats) -> None:
    """Refuse or doubt a column whose heading or values are not those of its unit."""
    name, known = sheet.name(unit), years[np.isfinite(years)]
    if sheet.tidy or not known.size:
        return
    said = topics(name).intersection(UNITS) - {unit}
    if len(said) == 1 and unit not in topics(name):
        as_headed = known * PER_YEAR[unit] / PER_YEAR[other := said.pop()]
        if not _are_long(as_headed) and not (other == "days" and _are_brief(as_headed)):
            advice: str = f"If it holds {other}, give " + naming(other, name) + "."
            sheet.warn(f"Column {name!r} is read as {unit}. " + advice)
    elif "bound" in topics(name):
        advice = "If it is one end of a class, give the midpoint, or the class itself, as in 0-100."
        sheet.warn(f"Column {name!r} is read as the time at liberty. " + advice)
    elif (known > limits.MAX_YEARS).sum() > max(1, len(known) / 5):
        problem = f"many times are past the limit of {limits.MAX_YEARS:.0f} years. "
        if known.min() > 1800 and known.max() < 2200 and unit == "years":
            problem += "They look like calendar years: give the time between release and recapture."
        elif unit != "days":
            problem += "If they are days, give " + naming("days", name) + "."
        raise sheet.refuse(years > limits.MAX_YEARS, unit, problem)
    elif _are_long(known):
        other = {"years": "months", "days": "recapture_date"}.get(unit, "days")
        advice = "If it holds something else, name that, as in " + naming(other, name) + "."
        sheet.warn(f"By column {name!r}, many fish were at liberty for over {LONG_YEARS} years. " + advice)
    elif unit == "days" and _are_brief(known):
        advice = "If it holds years, give " + naming("years", name) + "."
        sheet.warn(f"By column {name!r}, no fish was at liberty for as much as 15 days. " + advice)


def _are_long(years: Floats) -> bool:
    return bool(len(years) > 2 and (years > LONG_YEARS).mean() >= 0.1 and np.median(years) > LONG_YEARS / 3)


def _are_brief(years: Floats) -> bool:
    """Whether these are a few days, with fractions, as years are."""
    if len(years) < 3 or years.max() * DAYS_PER_YEAR >= 15:
        return False
    return bool((np.round(years * DAYS_PER_YEAR, 6) % 1 > 0).mean() > 0.5)
