"""Labels of areas, fisheries, cohorts and fish, which match whatever their case and spacing."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.tables.fields.likeness import abbreviates, near_pairs
from jaxtag.tables.source.cells import MISSING_WORDS, TOTAL_WORDS, Column, Integers, Texts
from jaxtag.tables.source.faults import Mask, first_few
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util.wording import listed

_LABEL_ROLES = ("release_area", "recapture_area", "area", "fishery", "cohort")
_PADDED = re.compile(r"(\d+)\.0+")
POOLED_WORDS = frozenset({"all", "all areas", "sum", "combined", "pooled", "overall"})
_NO_LABEL = MISSING_WORDS - {"na"}  # NA is also North Atlantic


def _unpadded(text: str) -> str:
    return found[1] if "." in text and (found := _PADDED.fullmatch(text)) else text


def label_key(text: str) -> str:
    """What two spellings of one label share."""
    return _unpadded(text).casefold().replace(" ", "").rstrip(".")


def place_key(text: str) -> str:
    """What two spellings of one area share. 01 is 1, and North_Bank is North Bank."""
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=\D)[_-]|[_-](?=\D)", "", label_key(text)) or text


def identity(text: str) -> str:
    """An id or tag number for matching, "" if missing. Spreadsheets drop leading zeros, as this does."""
    if text.isdecimal():  # the usual case, of which there may be millions
        return text.lstrip("0") or "0"
    if text.casefold() in MISSING_WORDS:
        return ""
    key = label_key(text)
    return key.lstrip("0") or "0" if key.isdecimal() else key


def commonest_spellings(column: Column, key: Callable[[str], str]) -> list[str]:
    """For each distinct value, the most frequent of the spellings that share its key."""
    keys = [key(text) for text in column.texts]
    if len(set(keys)) == len(keys):
        return column.texts
    rows: Counter[str] = Counter()
    for text, count in zip(column.texts, np.bincount(column.codes).tolist(), strict=True):
        rows[text] += count
    best: dict[str, str] = {}
    for text, _ in rows.most_common():
        best.setdefault(key(text), text)
    return [best[each] for each in keys]


class Vocabulary:
    """One spelling for each area, fishery and cohort, across the columns of several tables."""

    def __init__(self, sheets: Iterable[Sheet]) -> None:
        sheets = list(sheets)
        # Tidy tables have had their labels matched, and must keep them.
        self._key = label_key if all(sheet.tidy for sheet in sheets) else place_key
        placing = [sheet for sheet in sheets if "area" in sheet] or sheets
        named_apart = any(
            "fishery" in sheet and ("area" in sheet or "recapture_area" in sheet) for sheet in placing
        )
        self._kinds = dict.fromkeys(_LABEL_ROLES, "area") | {"cohort": "cohort"}
        self._kinds["fishery"] = "fishery" if named_apart else "area"  # or else each is its own area
        votes: Counter[tuple[str, str]] = (
            Counter()
        )  # one for each table; a tie goes to capitals, then the first
        for sheet in sheets:
            spellings = (
                (kind, _unpadded(text))
                for role, kind in self._kinds.items()
                if role in sheet
                for text in commonest_spellings(sheet[role], self._key)
            )
            votes.update(list(dict.fromkeys(spellings)))
        self._spelling: dict[tuple[str, str], str] = {}
        for kind, text in sorted(votes, key=lambda label: (-votes[label], label[1].islower())):
            self._spelling.setdefault((kind, self._key(text)), text)

    def read(self, sheet: Sheet, role: str, needed: Mask | bool = True) -> Texts:
        """A column's labels, "" where there is none."""
        column = sheet[role]
        spelled = {
            text: "" if text.casefold() in _NO_LABEL else self._spelling[self._kinds[role], self._key(text)]
            for text in column.texts
        }
        labels = column.map(spelled.__getitem__)
        if changed := [f"{a!r} as {b!r}" for a, b in spelled.items() if b and label_key(a) != label_key(b)]:
            sheet.note(f"In column {sheet.name(role)!r}, labels are matched: {', '.join(changed[:5])}.")
        if len(set(spelled.values())) > 2 and (pooled := column.among(POOLED_WORDS)).any():
            sheet.warn(
                f"If {sheet.rows(first_few(pooled), role)} of column {sheet.name(role)!r} "
                "adds up other rows, remove it: it counts as a label of its own."
            )
        cure = "Fill it in."
        if not sheet.origin.from_file:
            cure += (
                " If it is the label NA, pandas made it blank: give the file's path in place of the frame."
            )
        sheet.flag((labels == "") & needed, role, "the label is missing", cure)
        if (totals := sheet[role].among(TOTAL_WORDS)).any() and not totals.all():
            sheet.flag(totals, role, "this is a total, so other rows would count twice", "Remove the row.")
            labels[totals] = ""
        if "NA" in sheet[role].texts:
            sheet.note(f"In column {sheet.name(role)!r}, NA is a label and not a missing value.")
        return labels


def positions(known: list[np.ndarray], wanted: list[np.ndarray]) -> Integers:
    """Where each row of the `wanted` columns is among the `known`: -1 if nowhere, -2 if more than once."""
    size = len(known[0])
    codes = group_codes([np.concatenate(pair) for pair in zip(known, wanted, strict=True)])
    place = np.full(codes.max(initial=0) + 1, -1)
    place[codes[:size]] = np.arange(size)
    place[np.bincount(codes[:size], minlength=len(place)) > 1] = -2
    return place[codes[size:]]


def group_codes(columns: list[np.ndarray]) -> Integers:
    """A number for each distinct row of these columns, in order of appearance."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def repeated(columns: list[np.ndarray], among: Mask) -> Mask:
    """The rows of `among` whose values another of them shares."""
    codes = group_codes(columns)
    return among & (np.bincount(codes, weights=among)[codes] > 1)


def first_of_group(columns: list[np.ndarray]) -> Integers:
    """For each row, the first row with the same values."""
    codes = group_codes(columns)
    return np.unique(codes, return_index=True)[1][codes]


def flag_copies(
    sheet: Sheet, key: list[np.ndarray], rest: list[Any], what: str, cure: str, among: Mask | bool = True
) -> None:
    """Flag rows that share a key. Where they agree in the `rest` too, the first is spared."""
    sound = ~sheet.faults.bad & among
    if not repeated(key, sound).any():
        return
    first = first_of_group([sound, *key, *map(np.asarray, rest)])
    copy = sound & (first != np.arange(len(first)))
    clash = repeated(key, sound & ~copy)[first]
    sheet.faults.add(clash, None, f"these are duplicates, with the same {what}", cure)
    originals = np.isin(np.arange(len(first)), first[copy & ~clash])
    if originals.any():
        problem = f"this is a duplicate of {sheet.rows(originals)}, with the same {what}"
        sheet.faults.add(copy & ~clash, None, problem, "Remove it if it is a copy. If not: " + cure)


def fishery_homes(sheet: Sheet, fisheries: Texts, areas: Texts, role: str) -> dict[str, str]:
    """Each fishery's area. A fishery in two is refused, since no row is more to blame than another."""
    if fisheries is areas and not sheet.uneven.any():
        return {area: area for area in pd.unique(areas) if area}
    named = (fisheries != "") & (areas != "") & ~sheet.uneven
    distinct = named & (first_of_group([named, fisheries, areas]) == np.arange(len(named)))
    if (torn := repeated([fisheries], distinct)).any():
        name = fisheries[torn][0]
        problem = f"fishery {name!r} is in two areas or more. Give it a different name in each."
        raise sheet.refuse(torn & (fisheries == name), role, problem)
    return dict(zip(fisheries[distinct], areas[distinct], strict=True))


def _nearest(label: str, known: Iterable[str]) -> str:
    """North is much like South, and Area 3 like Area 2, so only a slip or a short form is offered."""
    known = list(known)
    alike = [
        other for pair in near_pairs([label, *known]) if label in pair for other in pair if other != label
    ]
    alike = alike or [other for other in known if abbreviates(label, other)]
    return (
        f"Did you mean {alike[0]!r}?"
        if len(alike) == 1
        else f"The known ones are {listed(map(repr, known))}."
    )


def flag_unknown(sheet: Sheet, role: str, labels: Texts, known: Iterable[str], problem: str) -> Mask:
    """Flag the labels that are not `known`, suggesting the nearest for each of the first few."""
    known = dict.fromkeys(label for label in known if label)
    strangers = [label for label in pd.unique(labels) if label and label not in known]
    for label in strangers[:5]:
        sheet.flag(labels == label, role, problem, _nearest(label, known))
    if not strangers:
        return np.zeros(len(labels), dtype=bool)
    sheet.flag(pd.Index(labels).isin(strangers[5:]), role, problem, "Correct the label.")
    return pd.Index(labels).isin(strangers)
