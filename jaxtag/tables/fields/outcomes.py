"""Which tags a fish came back with, and which it was released with."""

import re
from dataclasses import dataclass

import numpy as np

from jaxtag.errors import DataError
from jaxtag.tables.fields.kinds import COUNTS
from jaxtag.tables.fields.labels import identity
from jaxtag.tables.fields.numerals import read_amounts
from jaxtag.tables.source.cells import DASHES, EMPTY_WORDS, MISSING_WORDS, Integers, Texts
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

BOTH, A_ONLY, B_ONLY, ONE, NONE = range(5)
UNKNOWN = -1
_ENOUGH_TO_DOUBT = 5  # rows, of which none has the tag
TAGS_CARRIED = np.array([2, 1, 1, 1, 0])

_SPELLINGS = {
    BOTH: "2 both two double ab a+b a&b aandb 2tags bothtags twotags",
    A_ONLY: "a aonly onlya taga",
    B_ONLY: "b bonly onlyb tagb",
    ONE: "1 one single 1tag onetag",
    NONE: "0 none zero neither notag notags 0tags",
}
_OUTCOME = {word: outcome for outcome, words in _SPELLINGS.items() for word in words.split()}
_YES = "1 yes y true t present retained kept on attached intact x + ✓ ✔ oui ja si sí sim vrai wahr"
_NO = "no n false f absent lost shed off gone missing none notag non nein não faux falsch"
YES_WORDS, NO_WORDS = frozenset(_YES.split()), frozenset(_NO.split())
_TAG_NUMBER = re.compile(r"(?!-)(?!\d+[.,][1-9]$).*\d.*")


@dataclass(frozen=True)
class Outcomes:
    """Fish by row and outcome, in the order of COUNTS; and their tag numbers, where those were given."""

    counts: Integers
    numbers: tuple[Texts, Texts] | None = None


def _word(text: str) -> str:
    word = text.casefold().replace(" ", "").replace("_", "").rstrip(".")
    return re.sub(r"(?<=^\d)[.,]0+(e\+?0+)?$|(?<=^\d)e\+?0+$", "", word) if word[1:2] in ".,e" else word


def outcome_of(has_a: Mask, has_b: Mask) -> Integers:
    return np.select([has_a & has_b, has_a, has_b], [BOTH, A_ONLY, B_ONLY], NONE)


def one_fish_each(outcome: Integers) -> Integers:
    """Outcomes as rows of counts. An unknown outcome has no fish."""
    return (outcome[:, None] == np.arange(len(COUNTS))).astype(np.int64)


def read_tags(sheet: Sheet, needed: Mask | bool = True) -> Integers:
    """The outcome that each cell of the `tags` column names."""
    outcome = sheet["tags"].map(lambda text: _OUTCOME.get(_word(text), UNKNOWN), np.int64)
    missing = sheet["tags"].among(MISSING_WORDS)
    cure = "Use 2, 1, 0, both, one, A, B or none."
    sheet.flag(missing & needed, "tags", "the tags are missing", cure)
    sheet.flag((outcome == UNKNOWN) & ~missing, "tags", "this does not say which tags the fish has", cure)
    return outcome


def _kind(text: str) -> str:
    if text.casefold() in MISSING_WORDS:
        return "missing" if text else "blank"
    word = _word(text)
    if word in YES_WORDS:
        return "yes"
    if word in NO_WORDS or word == "0":
        return "no"
    return "number" if _TAG_NUMBER.fullmatch(word) else "other"


def _read_pair(sheet: Sheet, needed: Mask | bool) -> tuple[Integers, tuple[Texts, Texts] | None]:
    """`tag_a` and `tag_b`, as yes and no, or as tag numbers with blanks."""
    roles = ("tag_a", "tag_b")
    kinds = [sheet[role].map(_kind) for role in roles]
    any_no = any((kind == "no").any() for kind in kinds)
    present, numbered, unknown = [], [], np.zeros(len(sheet), dtype=bool)
    for role, kind in zip(roles, kinds, strict=True):
        yes, number, blank = kind == "yes", kind == "number", kind == "blank"
        # Among yes and no, or 1 and 0, a 2 or a 9 is a code for something else.
        several = len(np.unique(sheet[role].codes[number])) > 1
        numbered.append(bool(number.sum() > yes.sum() and (several or not (yes | (kind == "no")).any())))
        missing = kind == "missing"
        if numbered[-1]:
            missing &= ~sheet[role].among(DASHES)
        elif any_no and not (blank.all() and any(k is not kind and (k == "number").any() for k in kinds)):
            missing |= blank
        if (blank & ~missing).all() and len(sheet) >= _ENOUGH_TO_DOUBT:
            sheet.warn(
                f"Column {sheet.name(role)!r} is blank throughout, so every fish counts as having lost that "
                "tag. If only one tag of each fish was noted, the table cannot show shedding."
            )
        elif (blank & ~missing).any():
            sheet.note(f"In column {sheet.name(role)!r} a blank is a tag that was lost.")
        unreadable = (kind == "other") | (number & (not numbered[-1]))
        cure = (
            "Give the tag's number, or leave it blank if the tag was lost."
            if numbered[-1]
            else "Write yes or no."
        )
        sheet.flag(missing & needed, role, "it is not known whether the tag was there", cure)
        sheet.flag(unreadable, role, "this does not say whether the tag was there", cure)
        unknown |= missing | unreadable
        present.append(yes | number)
    outcome = np.where(unknown, UNKNOWN, outcome_of(*present))
    if not any(numbered):
        return outcome, None
    a, b = (np.where(has, sheet[role].map(identity), "") for role, has in zip(roles, present, strict=True))
    return outcome, (a, b)


def _read_count_columns(sheet: Sheet) -> Integers:
    sheet.require("both")
    if "a_only" in sheet or "b_only" in sheet:
        sheet.require("a_only", "b_only")
    elif "one" not in sheet:
        raise sheet.lacks("for the fish with one tag", ["one", "a_only", "b_only"])
    counts = np.zeros((len(sheet), len(COUNTS)), np.int64)
    for outcome, role in enumerate(COUNTS):
        if role in sheet:
            counts[:, outcome] = np.nan_to_num(read_amounts(sheet, role, whole=True))
        else:
            sheet.warn_near_miss(role)
    singles = counts[:, A_ONLY] + counts[:, B_ONLY]
    if not sheet.tidy and (singles > 0).sum() > 2 and (singles == counts[:, ONE]).all():
        problem = (
            "in every row this is a_only + b_only, so the same fish would count twice. Remove the column."
        )
        raise sheet.refuse(singles > 0, "one", problem)
    return counts


def _apply_count(sheet: Sheet, counts: Integers, count: np.ndarray) -> Integers:
    """Beside count columns, `count` may be their total and not a number of equal rows."""
    total = counts.sum(axis=1)
    telling = total > 1
    if telling.any() and np.mean(total[telling] == count[telling]) >= 0.5:
        sheet.note(f"Column {sheet.name('count')!r} is the total of the count columns.")
        sheet.flag(np.abs(total - count) > 0, "count", "this is not the total of the row", "Correct the row.")
        return counts
    sheet.note(f"Each row stands for {sheet.name('count')!r} equal rows.")
    huge = total * count > limits.MAX_COUNT
    sheet.flag(huge, "count", f"the row's fish are past the limit of {limits.MAX_COUNT:.0e}", "Correct it.")
    return counts * np.nan_to_num(np.where(huge, 0, count)).astype(np.int64)[:, None]


def read_outcomes(sheet: Sheet) -> Outcomes:
    """The outcome of each row, from whichever of the three layouts the table has."""
    layouts = {"pair": ("tag_a", "tag_b"), "tags": ("tags",), "counts": COUNTS}
    found = [name for name, roles in layouts.items() if sum(r in sheet for r in roles) >= min(2, len(roles))]
    found = [name for name in found if any(map(sheet.chosen, layouts[name]))] or found
    if not found:
        begun = [roles for roles in layouts.values() if any(role in sheet for role in roles)]
        begun = [("both", "one") if roles == COUNTS and "both" in sheet else roles for roles in begun]
        what = "for the outcome: 'tags'; or 'tag_a' and 'tag_b'; or the counts 'both' and 'one'"
        raise sheet.lacks(what, begun[0] if begun else ("tags", "tag_a", "tag_b", *COUNTS))
    if "counts" in found and len(found) > 1:
        raise DataError(
            f"{sheet.source} has count columns and also {sheet.name(layouts[found[0]][0])!r}. Remove one, "
            "or say which holds the outcome, as in " + naming("both", sheet.name("both")) + "."
        )
    count = read_amounts(sheet, "count", whole=True) if "count" in sheet else None
    needed: Mask | bool = True if count is None else count > 0
    numbers = None
    if found[0] == "counts":
        counts = _read_count_columns(sheet)
    elif found[0] == "tags":
        counts = one_fish_each(read_tags(sheet, needed))
    else:
        outcome, numbers = _read_pair(sheet, needed)
        if "tags" in found:
            stated = read_tags(sheet, False)
            differ = (np.minimum(outcome, stated) >= 0) & (TAGS_CARRIED[outcome] != TAGS_CARRIED[stated])
            cure = (
                "Correct the row, or choose with "
                + naming("tags", sheet.name("tags"))
                + " or "
                + naming("tag_a", sheet.name("tag_a"))
                + "."
            )
            sheet.flag(differ, "tags", "this disagrees with the columns for each tag", cure)
        counts = one_fish_each(outcome)
    if found[0] != "counts":
        sheet.warn_near_miss("count", ("n", "nfish", "freq", "frequency", "numberoffish"))
    used = [sheet.name(role) for role in layouts[found[0]] if role in sheet]
    sheet.note(f"The outcome is from {', '.join(map(repr, used))}.")
    return Outcomes(counts if count is None else _apply_count(sheet, counts, count), numbers)


def tag_columns(sheet: Sheet, joined: bool) -> tuple[str, str] | None:
    """The roles that say which tags were put on. A release sheet may call them as the recaptures do."""
    if "released_a" in sheet or "released_b" in sheet:
        sheet.require("released_a", "released_b")
        return "released_a", "released_b"
    return ("tag_a", "tag_b") if joined and "tag_a" in sheet and "tag_b" in sheet else None


def read_tags_put_on(sheet: Sheet, joined: bool) -> Integers:
    """The tags at release, as an outcome. Where the sheet does not say, both were put on."""
    roles = tag_columns(sheet, joined)
    if roles is None:
        if joined and "tags" in sheet:
            return read_tags(sheet)
        if joined:
            sheet.note("Every fish is taken to have had two tags. If not, give released_a and released_b.")
        return np.full(len(sheet), BOTH)
    words = [
        {_word(text) for text in sheet[role].texts if text.casefold() not in MISSING_WORDS} for role in roles
    ]
    put_on, unknown = [], np.zeros(len(sheet), dtype=bool)
    for role, own in zip(roles, words, strict=True):
        # 0 is a tag with no reward, unless the column is plainly ones and zeros.
        ones_and_zeros = {"0", "1"} in (own, words[0] | words[1])
        no = NO_WORDS | {"0"} if ones_and_zeros else NO_WORDS
        if "0" in own:
            sheet.note(f"In column {sheet.name(role)!r}, 0 is {'no tag' if ones_and_zeros else 'a tag'}.")
        absent = sheet[role].among(EMPTY_WORDS) | sheet[role].map(lambda text, no=no: _word(text) in no, bool)  # type: ignore[misc]
        doubtful = sheet[role].among(MISSING_WORDS) & ~absent
        sheet.flag(
            doubtful, role, "it is not known whether the tag was put on", "Leave it blank if it was not."
        )
        put_on.append(~absent)
        unknown |= doubtful
    return np.where(unknown, UNKNOWN, outcome_of(*put_on))
