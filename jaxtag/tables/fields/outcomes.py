"""Which tags a fish came back with, and which it was released with."""

import re
from dataclasses import dataclass

import numpy as np

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields.headings import topics
from jaxtag.tables.fields.hints import lacks, require, warn_near_miss
from jaxtag.tables.fields.kinds import COUNTS, PUT_ON
from jaxtag.tables.fields.labels import identity
from jaxtag.tables.fields.numerals import read_amounts, read_shares, sample_numbers
from jaxtag.tables.source.cells import DASHES, EMPTY_WORDS, MISSING_WORDS, Column, Floats, Integers, Texts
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
_LEFT_BY_LOSS = np.array([NONE, B_ONLY, A_ONLY, ONE, BOTH, UNKNOWN])
_NONE_HEADINGS = ("neither", "zero", "notag", "notags", "bothlost", "lostboth", "bothshed")
_LAYOUTS: tuple[tuple[str, ...], ...] = (("tag_a", "tag_b"), ("tags",), ("tags_lost",), COUNTS)
_YES = "1 yes y true t present retained kept on attached intact x + ✓ ✔ oui ja si sí sim vrai wahr"
_NO = "no n false f absent lost shed off gone missing none notag non nein não faux falsch"
YES_WORDS, NO_WORDS = frozenset(_YES.split()), frozenset(_NO.split())
_TAG_NUMBER = re.compile(r"(?!-)(?!\d+[.,][1-9]$).*(?:\d|##).*")  # A figure that cannot be read is #.


@dataclass(frozen=True)
class Outcomes:
    """Fish by row and outcome, in the order of COUNTS; and their tag numbers, where those were given.

    `roles` are the columns that gave them. `unread` is each row's fish whose outcome is at fault.
    """

    counts: Integers
    roles: tuple[str, ...]
    unread: Floats
    numbers: tuple[Texts, Texts] | None = None


def _word(text: str) -> str:
    word = text.casefold().replace(" ", "").replace("_", "").rstrip(".")
    return re.sub(r"(?<=^\d)[.,]0+(e\+?0+)?$|(?<=^\d)e\+?0+$", "", word) if word[1:2] in ".,e" else word


def outcome_of(has_a: Mask, has_b: Mask) -> Integers:
    return np.select([has_a & has_b, has_a, has_b], [BOTH, A_ONLY, B_ONLY], NONE)


def one_fish_each(outcome: Integers) -> Integers:
    """Outcomes as rows of counts. An unknown outcome has no fish."""
    return (outcome == np.arange(len(COUNTS))[:, None]).astype(np.int64).T  # columns are contiguous


def outcome_named(text: str) -> int:
    """The outcome that a cell such as "2" or "A only" names, or UNKNOWN."""
    return _OUTCOME.get(_word(text), UNKNOWN)


def _left_after(text: str) -> int:
    """The outcome of a fish that lost these tags. A fish that lost "a tag" came back with the other."""
    if (lost := outcome_named(text)) != UNKNOWN:
        return int(_LEFT_BY_LOSS[lost])
    return {"yes": ONE, "y": ONE, "true": ONE, "no": BOTH, "n": BOTH, "false": BOTH}.get(_word(text), UNKNOWN)


def read_tags(sheet: Sheet, needed: Mask | bool = True, role: str = "tags") -> Integers:
    """The outcome that each cell of a column of tags carried, or of `tags_lost`, names."""
    outcome = sheet[role].map(_left_after if role == "tags_lost" else outcome_named, np.int64)
    missing = sheet[role].among(MISSING_WORDS)
    advice = "Use 2, 1, 0, both, one, A, B or none."
    verb = "lost" if role == "tags_lost" else "has"
    sheet.flag(missing & needed, role, "the tags are missing", advice)
    sheet.flag((outcome == UNKNOWN) & ~missing, role, f"this does not say which tags the fish {verb}", advice)
    return outcome


def _kind(text: str) -> str:
    if len(text) > 1 and text.isdecimal():
        return "number"
    if text.casefold() in MISSING_WORDS:
        return "missing" if text else "blank"
    word = _word(text)
    if word in YES_WORDS:
        return "yes"
    if word in NO_WORDS or word == "0":
        return "no"
    return "number" if _TAG_NUMBER.fullmatch(word) else "other"


def _coded(column: Column) -> Mask:
    """Among tag numbers, the codes for none. A single 9999 could be a tag's number."""
    repeats = np.flatnonzero(np.bincount(column.codes) > 1)
    codes = [at for at in repeats[:1000] if re.fullmatch(r"-?999*|000+", column.texts[at])]
    return np.isin(column.codes, codes)


def _read_pair(sheet: Sheet, needed: Mask | bool, na: str) -> tuple[Integers, tuple[Texts, Texts] | None]:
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
        missing, coded = kind == "missing", np.zeros(len(sheet), dtype=bool)
        if numbered[-1]:
            missing &= ~sheet[role].among(DASHES)
            coded = _coded(sheet[role])
            missing, number = missing | coded, number & ~coded
        elif any_no and not (blank.all() and any(k is not kind and (k == "number").any() for k in kinds)):
            missing |= blank
        empty = missing & (sheet[role].among(EMPTY_WORDS) | coded) if missing.any() else missing
        if na == "lost" and empty.any():
            sheet.note(f"In column {sheet.name(role)!r}, NA is a tag that was lost.")
            missing &= ~empty
        if (blank & ~missing).all() and len(sheet) >= _ENOUGH_TO_DOUBT:
            sheet.warn(
                f"Column {sheet.name(role)!r} is blank throughout, so every fish counts as having lost that "
                "tag. If only one tag of each fish was noted, the table cannot show shedding."
            )
        elif (blank & ~missing).any():
            sheet.note(f"In column {sheet.name(role)!r} a blank is a tag that was lost.")
        unreadable = ((kind == "other") & ~coded) | (number & (not numbered[-1]))
        advice = (
            "Give the tag's number, or leave it blank if the tag was lost."
            if numbered[-1]
            else "Write yes or no."
        )
        problem = "it is not known whether the tag was there"
        if not (kind == "no").any():  # or else the column has its own word for a lost tag
            lost = "If this marks a tag that was lost, give " + cure("na", "lost") + "."
            sheet.flag(missing & empty & needed, role, problem, lost)
            unknown |= missing
            missing &= ~empty
        sheet.flag(missing & needed, role, problem, advice)
        sheet.flag(unreadable, role, "this does not say whether the tag was there", advice)
        unknown |= missing | unreadable
        present.append(yes | number)
    outcome = np.where(unknown, UNKNOWN, outcome_of(*present))
    if not any(numbered):
        return outcome, None
    a, b = (np.where(has, sheet[role].map(identity), "") for role, has in zip(roles, present, strict=True))
    return outcome, (a, b)


def _read_count_columns(sheet: Sheet, count: Floats | None) -> Integers:
    require(sheet, "both")
    if "a_only" in sheet or "b_only" in sheet:
        require(sheet, "a_only", "b_only")
    elif "one" not in sheet:
        raise lacks(sheet, "for the fish with one tag", ["one", "a_only", "b_only"])
    counts = np.zeros((len(sheet), len(COUNTS)), np.int64)
    roles = [role for role in COUNTS if role in sheet]
    if _are_shares(sheet, roles):
        counts[:, [COUNTS.index(role) for role in roles]] = _from_shares(sheet, roles, count)
        return counts
    for outcome, role in enumerate(COUNTS):
        if role in sheet:
            counts[:, outcome] = np.nan_to_num(read_amounts(sheet, role, whole=True))
        else:
            warn_near_miss(sheet, role, _NONE_HEADINGS if role == "none" else ())
    singles = counts[:, A_ONLY] + counts[:, B_ONLY]
    if not sheet.tidy and (singles > 0).sum() > 2 and (singles == counts[:, ONE]).all():
        problem = (
            "in every row this is a_only + b_only, so the same fish would count twice. Remove the column."
        )
        raise sheet.refuse(singles > 0, "one", problem)
    return counts


def _apply_count(sheet: Sheet, counts: Integers, count: Floats) -> Integers:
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


def _totals_beside(sheet: Sheet) -> list[str]:
    """The columns that could hold each row's number of fish."""
    spare = [name for name in sheet.spare() if {"count"} <= topics(name) <= {"count", "fish", "recapture"}]
    return [sheet.name("count")] if "count" in sheet else spare


def _are_shares(sheet: Sheet, roles: list[str]) -> bool:
    """Whether the count columns hold each outcome's share of its row, and not numbers of fish."""
    if sheet.tidy:
        return False
    if any(
        "percent" in topics(sheet.name(role)) or str(sheet[role].values[0]).endswith("%") for role in roles
    ):
        return True
    if not 1 < len(sheet) <= 200:
        return False
    cells = np.array([sample_numbers(sheet[role])[sheet[role].codes] for role in roles])
    totals = cells.sum(axis=0)
    if (cells % 1 > 0).any():
        return bool(np.allclose(totals, 100, atol=1) or np.allclose(totals, 1, atol=0.011))
    stated = [sample_numbers(sheet[name]) for name in _totals_beside(sheet)]
    return bool((totals == 100).all()) and any(len(each) > 1 and each.max() > 5 for each in stated)


def _from_shares(sheet: Sheet, roles: list[str], count: Floats | None) -> Floats:
    if count is None:
        name = next(iter(_totals_beside(sheet)), None)
        problem = "these are percentages or shares, and the fit needs numbers of fish. Give those, or name "
        problem += "the column of each row's total with " + naming("count", name) + "."
        raise sheet.refuse(np.ones(len(sheet), dtype=bool), "both", problem)
    shares = np.nan_to_num(np.column_stack([read_shares(sheet, role, needed=count > 0) for role in roles]))
    shares /= 100 if np.median(shares.sum(axis=1)[count > 0]) > 50 else 1
    fish = np.round(shares * np.nan_to_num(count)[:, None])
    off = np.abs(fish.sum(axis=1) - count) > 0
    sheet.flag(
        off, "count", "the row's shares do not divide this into whole fish", "Give the numbers of fish."
    )
    sheet.note(f"The outcomes are shares of column {sheet.name('count')!r}, rounded to whole fish.")
    return fish


def _outcome_roles(sheet: Sheet) -> list[tuple[str, ...]]:
    """The layouts that the table has, of which the first is used."""
    found = [roles for roles in _LAYOUTS if sum(role in sheet for role in roles) >= min(2, len(roles))]
    found = [roles for roles in found if any(map(sheet.chosen, roles))] or found
    if not found:
        begun = [roles for roles in _LAYOUTS if any(role in sheet for role in roles)]
        begun = [("both", "one") if roles == COUNTS and "both" in sheet else roles for roles in begun]
        what = (
            "for the outcome: 'tags' or 'tags_lost'; or 'tag_a' and 'tag_b'; or the counts 'both' and 'one'"
        )
        advice = (
            "Name the tags still carried with "
            + naming("tags")
            + ", or a column for each tag with "
            + naming("tag_a")
            + " and "
            + naming("tag_b")
            + "."
        )
        every = ("tags", "tags_lost", "tag_a", "tag_b", *COUNTS)
        raise lacks(sheet, what, begun[0] if begun else every, "" if begun else advice)
    if COUNTS in found and len(found) > 1:
        raise DataError(
            f"{sheet.source} has count columns and also {sheet.name(found[0][0])!r}. Remove one, "
            "or say which holds the outcome, as in " + naming("both", sheet.name("both")) + "."
        )
    return found


def _query_losses(sheet: Sheet, roles: tuple[str, ...]) -> None:
    """A column of tags lost that is read as tags kept turns the result upside down."""
    for role in roles if roles[0] in ("tags", "tag_a") else ():
        name = sheet.name(role)
        if "lost" in topics(name) and not sheet[role].among(frozenset({"lost", "shed", "missing"})).any():
            advice = "give " + naming("tags_lost", name) if role == "tags" else "swap its yes and no"
            sheet.warn(
                f"Column {name!r} is read as what the fish still had. If it is what was lost, " + advice + "."
            )


def read_outcomes(sheet: Sheet, na: str = "unknown") -> Outcomes:
    """The outcome of each row, from whichever layout the table has. `na` is what NA means for one tag."""
    roles, *others = _outcome_roles(sheet)
    count = read_amounts(sheet, "count", whole=True) if "count" in sheet else None
    needed: Mask | bool = True if count is None else count > 0
    numbers = None
    if roles == COUNTS:
        counts = _read_count_columns(sheet, count)
        # A blank count is often a zero, so that the rows which have one are not like the others.
        unread = np.zeros(len(sheet))
        if sheet.faults.bad.any():
            blank = np.any([sheet[role].among(MISSING_WORDS) for role in roles if role in sheet], axis=0)
            unread += blank * counts.sum(axis=1)
    else:
        outcome, numbers = (
            _read_pair(sheet, needed, na) if len(roles) == 2 else (read_tags(sheet, needed, *roles), None)
        )
        for (role,) in others:
            stated = read_tags(sheet, False, role)
            differ = (np.minimum(outcome, stated) >= 0) & (TAGS_CARRIED[outcome] != TAGS_CARRIED[stated])
            advice = "Correct the row, or choose with " + naming(role, sheet.name(role))
            advice += " or " + naming(roles[0], sheet.name(roles[0])) + "."
            other = "the columns for each tag" if len(roles) == 2 else f"column {sheet.name(roles[0])!r}"
            sheet.flag(differ, role, f"this disagrees with {other}", advice)
        counts = one_fish_each(outcome)
        unread = (outcome == UNKNOWN) * (1.0 if count is None else np.nan_to_num(count))
    _query_losses(sheet, roles)
    used = [sheet.name(role) for role in roles if role in sheet]
    sheet.note(f"The outcome is from {', '.join(map(repr, used))}.")
    return Outcomes(counts if count is None else _apply_count(sheet, counts, count), roles, unread, numbers)


def tag_columns(sheet: Sheet, joined: bool) -> tuple[str, str] | None:
    """The roles that say which tags were put on. A release sheet may call them as the recaptures do."""
    if "released_a" in sheet or "released_b" in sheet:
        require(sheet, "released_a", "released_b")
        return "released_a", "released_b"
    return ("tag_a", "tag_b") if joined and "tag_a" in sheet and "tag_b" in sheet else None


def states_tags_put_on(sheet: Sheet, joined: bool) -> bool:
    return tag_columns(sheet, joined) is not None or ("tags" if joined else PUT_ON) in sheet


def read_tags_put_on(sheet: Sheet, joined: bool) -> Integers:
    """The tags at release, as an outcome. Where the sheet does not say, both were put on."""
    roles = tag_columns(sheet, joined)
    if roles is None:
        if (role := "tags" if joined else PUT_ON) in sheet:
            return read_tags(sheet, role=role)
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
