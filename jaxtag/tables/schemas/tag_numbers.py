"""What the ids and tag numbers of recaptures show: fish caught twice, and numbers in the wrong column."""

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.tables.fields.labels import group_codes
from jaxtag.tables.source.cells import Floats, Integers, Texts
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.sheet import Sheet

ORDER_OF_WRITING = (
    "That may be the order of writing, and not which tag it was. If so, one rate for both tags is right, but "
    "rates by tag are not: those need a release sheet with both numbers."
)
_MANY_LONE = 5  # fish with one tag. If the tags are alike, all so many keep tag A in 1 table in 32.


def shown_numbers(sheet: Sheet) -> Texts:
    """Both tag numbers of each row, for messages."""
    a, b = (sheet[role].map(str) for role in ("tag_a", "tag_b"))
    return np.where((a != "") & (b != ""), a + " and " + b, a + b)


def shown_ids(sheet: Sheet, named_by: str | None) -> Texts | None:
    """What names each row's fish, for messages."""
    if named_by is None:
        return None
    return shown_numbers(sheet) if named_by == sheet.roles.get("tag_a") else sheet[named_by].cells()


def check_columns(sheet: Sheet, numbers: tuple[Texts, Texts]) -> None:
    """With no release sheet of numbers, the two columns are all that says which tags a fish had."""
    a, b = numbers
    has_a, has_b = a != "", b != ""
    twice = has_a & (a == b)
    # Some programmes print one number on both tags, and rewards are not numbers of tags.
    if (
        0 < twice.sum() <= (has_a & has_b).sum() / 2
        and len(set(a[twice])) > twice.sum() / 2
        and _names_fish(group_codes([a[has_a]]))
    ):
        advice = "Correct one of them, or leave it blank if the fish had one tag."
        sheet.flag(twice, "tag_b", f"this is the same number as in column {sheet.name('tag_a')!r}", advice)
    lone = int((has_a & ~has_b & ~sheet.faults.bad).sum())
    if lone >= _MANY_LONE and has_b.any() and not (has_b & ~has_a).any():
        # Columns that the user called A and B are doubted only by a model that tells the tags apart.
        unasked = not sheet.chosen("tag_a") and fold(sheet.name("tag_a")) != "taga"
        (sheet.warn if unasked else sheet.note)(
            f"All {lone:,} fish with one tag have its number in the first column, {sheet.name('tag_a')!r}. "
            + ORDER_OF_WRITING
        )


def _names_fish(ids: Integers) -> bool:
    """Values that mostly repeat, such as rewards, do not name a fish."""
    known = ids[ids >= 0]
    return bool(np.count_nonzero(np.bincount(known)) > len(known) / 2)


def flag_repeats(
    sheet: Sheet, fish: Integers, years: Floats, named_by: str | None, numbers: tuple[Texts, Texts] | None
) -> None:
    """A fish's later recaptures are not independent of its first. Without `named_by`, its numbers name it."""
    identities = [fish]
    if named_by is None:
        if numbers is None:
            return
        both = np.concatenate(numbers)
        a, b = np.where(both == "", -1, group_codes([both])).reshape(2, -1)
        low, high = np.minimum(a, b), np.maximum(a, b)
        pair = np.where(low < 0, -1, group_codes([low * len(both) + high]))  # in either order
        identities = [ids for ids in (a, b, pair) if _names_fish(ids)]
        named_by = sheet.name("tag_a")
    repeating = [ids for ids in identities if np.bincount(ids[ids >= 0]).max(initial=0) > 1]
    if not repeating:
        return
    order = np.argsort(years, kind="stable")
    again = np.zeros(len(sheet), dtype=bool)
    for ids in repeating:
        again[order] |= pd.Index(ids[order]).duplicated() & (ids[order] >= 0)
    problem = "this is a repeat recapture of a fish that has an earlier one"
    advice = (
        "Keep one recapture of each fish, or name the column of their ids with "
        + cure("fish", python="fish=")
        + "."
    )
    if again.mean() > 0.25 and named_by != sheet.roles.get("tag_a"):
        advice += " If the column names a batch of fish, call it 'batch' in both sheets."
    sheet.faults.add(again, named_by, problem, advice, values=shown_ids(sheet, named_by))
