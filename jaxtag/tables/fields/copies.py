"""Rows that may not be fish of their own: copies of other rows, and sums of them."""

import numpy as np

from jaxtag.errors import cure
from jaxtag.tables.fields.headings import names_a_fish, says_only, topics
from jaxtag.tables.fields.labels import first_of_group
from jaxtag.tables.source.cells import MISSING_WORDS, Column, Floats, Integers
from jaxtag.tables.source.faults import VALUES_LISTED, Mask, plural
from jaxtag.tables.source.sheet import Sheet

_FEWEST_IDS = 4


def query_copies(sheet: Sheet, names: list[str], used: Mask) -> None:
    """Warn where one of these columns has an id for each fish, yet some of the `used` rows share theirs."""
    for name in names:
        column = sheet[name]
        if not max(_FEWEST_IDS, len(sheet) / 4) <= len(column.values) < len(sheet) or not _holds_ids(
            name, column
        ):
            continue
        shared = np.bincount(column.codes[used], minlength=len(column.values)) > 1
        shared[shared] = [str(cell).casefold() not in MISSING_WORDS for cell in column.values[shared]]
        rows = np.flatnonzero(used & shared[column.codes])
        if not rows.size:
            continue
        again = first_of_group([column.codes[rows]]) != np.arange(len(rows))
        copy = first_of_group([each.codes[rows] for each in sheet.columns.values()]) != np.arange(len(rows))
        if (copy == again).all() or (names_a_fish(name) and again.sum() <= used.sum() / 5):
            what = "an exact copy of an earlier row" if copy[again].all() else "the id of an earlier row"
            first = np.isin(np.arange(len(sheet)), rows[again][:VALUES_LISTED])
            sheet.warn(
                f"Column {name!r} seems to name each fish, but in {plural(again.sum(), 'row')} there is "
                f"{what}: {sheet.rows(first, name)}. Each counts as another fish. Keep one row for each."
            )
            return


def query_repeats(sheet: Sheet, names: list[str], years: Floats, used: Mask) -> bool:
    """Warn, and say so, where an id is in several of the `used` rows, at different times."""
    for name in filter(names_a_fish, names):
        column = sheet[name]
        numbered = len(column.values) >= _FEWEST_IDS and any(
            str(cell)[-1:].isdecimal() for cell in column.values[:200]
        )
        if len(column.values) == len(sheet) or not (numbered or "id" in topics(name)):
            continue
        rows = np.flatnonzero(used & ~column.among(MISSING_WORDS))
        again = rows[np.abs(years[rows] - years[rows][first_of_group([column.codes[rows]])]) > 0]
        if again.size:
            first = np.isin(np.arange(len(sheet)), again[:VALUES_LISTED])
            sheet.warn(
                f"Column {name!r} seems to name each fish, but in {plural(again.size, 'row')} there is the "
                f"id of an earlier row: {sheet.rows(first, name)}. Each counts as another fish, which makes "
                "the SEs too small. If they are successive sightings of one animal, give "
                + cure("fish", name)
                + "."
            )
            return True
    return False


def _holds_ids(name: str, column: Column) -> bool:
    """Measurements repeat by chance, and ids do not."""
    if names_a_fish(name) or says_only(name, "number"):
        return True
    cells = [str(cell) for cell in column.values[:200]]
    numbered = all(len(cell) > 2 and cell[-1].isdecimal() and "." not in cell for cell in cells if cell)
    return numbered and topics(name) <= {"tag", "fish", "id", "number", "recapture"}


def query_sums(sheet: Sheet, counts: Integers) -> None:
    """Warn of a first or last row whose counts are the sums of the others, in two columns or more."""
    if len(counts) < 3:
        return
    for at in (0, len(counts) - 1):
        if counts[at].sum() >= 10 and (counts[at] > 0).sum() > 1 and (2 * counts[at] == counts.sum(0)).all():
            row = sheet.rows(np.arange(len(counts)) == at)
            sheet.warn(
                f"Each count in {row} is the sum of all the other rows. If it is their total, remove it."
            )
