"""Successive sightings of the same animals, to rows that each say how the animal was last let go.

Pairs of arrays, for tags A and B, are stacked along a first axis.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.tables.fields.headings import topics
from jaxtag.tables.fields.kinds import COUNTS, SINCE, UNITS
from jaxtag.tables.fields.labels import group_codes
from jaxtag.tables.fields.numerals import read_numbers
from jaxtag.tables.fields.outcomes import (
    A_ONLY,
    B_ONLY,
    BOTH,
    NO_WORDS,
    NONE,
    ONE,
    UNKNOWN,
    one_fish_each,
    outcome_named,
    outcome_of,
    read_tags,
)
from jaxtag.tables.schemas.histories import Histories, followed, overlooked
from jaxtag.tables.source.cells import EMPTY_WORDS, Floats, Integers, Texts
from jaxtag.tables.source.faults import Mask, first_few, plural
from jaxtag.tables.source.sheet import Sheet


class Sightings(NamedTuple):
    """`counts` have only the tags that were on before, and `since` the columns of `SINCE`.

    The `used` rows follow an earlier record of an animal that has had two tags.
    """

    counts: Integers
    since: dict[str, Any]
    used: Mask


def name_sighting_columns(sheet: Sheet) -> None:
    """Give their roles to the columns that have one only in a table of sightings."""
    if "replaced" not in sheet and (name := sheet.find("replaced")):
        sheet.roles["replaced"] = name
    dates = [
        name for name in sheet.spare() if "date" in topics(name) and not topics(name) - {"date", "recapture"}
    ]
    if len(dates) == 1 and not sheet.roles.keys() & {*UNITS, "recapture_date", "recapture_to", "years_to"}:
        sheet.roles["recapture_date"] = dates[0]


def id_column(sheet: Sheet, fish: object) -> str:
    """The sheet's own name for the column that names the animals."""
    if not isinstance(fish, str):
        raise DataError(f"fish must be the name of the column that names each animal, not {fish!r}.")
    if (name := sheet.find(fish)) is None:
        raise DataError(
            f"{sheet.source} has no column {fish!r} to name the animals. {suggest(fish, sheet.columns)}"
        )
    if name not in sheet.spare():
        raise DataError(
            f"{sheet.source}: column {name!r} has another use, so it cannot name the animals too. Add a "
            "column with an id that an animal keeps whichever tags it loses."
        )
    return name


def animals_of(sheet: Sheet, name: str, ids: Any) -> Integers:
    """A number for each row's animal, from the values of the column of ids."""
    animal = pd.factorize(ids)[0]
    sheet.flag(animal < 0, name, "the animal has no id", "Fill it in.")
    return np.where(animal < 0, animal.max() + 1, animal)


def read_sightings(
    sheet: Sheet,
    name: str,
    animal: Integers,
    years: Floats,
    counts: Integers,
    numbers: tuple[Texts, Texts] | None,
    wanted: Mask,
) -> Sightings:
    """Follow each animal through the `wanted` rows. `name` is the column of ids."""
    if all(column in sheet.columns for column in SINCE):
        return _as_written(sheet, years, counts)
    advice = "Give each sighting of each animal a row of its own."
    sheet.flag(counts.sum(axis=1) > 1, name, "the row has several fish, and one id", advice)
    _flag_release_dates(sheet, animal)
    outcome, sound = counts.argmax(axis=1), wanted & ~sheet.faults.bad & counts.any(axis=1)
    replaced = _read_replaced(sheet, numbers is not None, sound & (outcome == ONE))
    outcome = _with_named_tags(animal, outcome)
    tags = None if numbers is None else _tag_codes(animal, numbers)
    if tags is not None:
        _flag_numbers(sheet, name, animal, years, tags, sound)
    tagging = _first_taggings(sheet, name, animal, years, wanted & (counts.any(axis=1) | sheet.faults.bad))
    sound &= ~sheet.faults.bad
    present = np.array([np.isin(outcome, [BOTH, A_ONLY, ONE]), np.isin(outcome, [BOTH, B_ONLY])])
    found = followed(np.flatnonzero(sound), animal, years, tagging, present, tags, replaced)
    _report(sheet, name, found, sound, tagging)

    unnamed = np.bincount(animal, sound & (outcome == ONE))[animal] > 0
    before, after = (outcome_of(*each) for each in (found.before, found.kept))
    before, after = (np.where(unnamed & (each == A_ONLY), ONE, each) for each in (before, after))
    since = (found.years_before, _named(before), _named(outcome_of(*found.new)), *found.ages)
    return Sightings(
        one_fish_each(after), dict(zip(SINCE, since, strict=True)), found.followed & found.paired
    )


def carried_forward(
    sheet: Sheet, covariates: dict[str, Any], animal: Integers, years: Floats
) -> dict[str, Any]:
    """The covariates, with each blank filled from the animal's last earlier row that has a value."""
    order, filled = np.lexsort((years, animal)), dict(covariates)
    starts = np.diff(animal[order], prepend=-1) != 0
    for name, values in covariates.items():
        if not (blank := pd.isna(values)).any():
            continue
        source = np.empty(len(order), int)
        source[order] = order[
            np.maximum.accumulate(np.where(starts | ~blank[order], np.arange(len(order)), 0))
        ]
        if count := (blank & ~blank[source]).sum():
            filled[name] = values[source]
            sheet.note(f"In {plural(count, 'row')}, a blank {name!r} takes the animal's earlier value.")
    return filled


def _named(outcome: Integers) -> pd.Categorical:
    return pd.Categorical.from_codes(outcome, COUNTS)


def _as_written(sheet: Sheet, years: Floats, counts: Integers) -> Sightings:
    """A table that was tidy once. Each row is complete in itself, so that any may have been left out."""
    since: dict[str, Any] = {}
    for name in SINCE:
        if name.startswith("tags"):
            since[name] = _named(read_tags(sheet, role=name))
        else:
            since[name] = read_numbers(sheet, name)
            sheet.flag(since[name] < 0, name, "the time is negative", "Correct it.")
    problem = "the previous sighting is later than this one"
    sheet.flag(since["years_before"] > years, "years_before", problem, "Correct a time.")
    return Sightings(counts, since, np.ones(len(sheet), bool))


def _flag_release_dates(sheet: Sheet, animal: Integers) -> None:
    if "release_date" in sheet:
        dates = sheet["release_date"].codes
        first = np.unique(animal, return_index=True)[1]
        problem = "the animal has another release date in an earlier row"
        advice = "Give the date of its first tagging in all its rows."
        sheet.flag(dates != dates[first][animal], "release_date", problem, advice)


def _with_named_tags(animal: Integers, outcome: Integers) -> Integers:
    """An unnamed single tag is the one that another sighting of the animal names."""
    named = np.flatnonzero(np.isin(outcome, [A_ONLY, B_ONLY]))[::-1]
    single = np.full(animal.max() + 1, ONE)
    single[animal[named]] = outcome[named]
    return np.where(outcome == ONE, single[animal], outcome)


def _read_replaced(sheet: Sheet, numbered: bool, unnamed: Mask) -> Mask:
    """The tags that the column `replaced` says were put on at each sighting."""
    if "replaced" not in sheet:
        return np.zeros((2, len(sheet)), bool)
    blank = sheet["replaced"].among(EMPTY_WORDS | NO_WORDS)
    put_on = np.where(blank, NONE, sheet["replaced"].map(outcome_named, np.int64))
    if numbered and not blank.all():
        problem = "a new tag is known by its new number, so this column would say it twice. Remove it."
        raise sheet.refuse(~blank, "replaced", problem)
    advice = "Write A, B or both, or leave it blank."
    sheet.flag(np.isin(put_on, [UNKNOWN, ONE]), "replaced", "this does not say which tag was put on", advice)
    if not (put_on == NONE).all() and unnamed.any():
        problem = "tags are replaced, and so differ in age, but these rows do not say which tag was left."
        raise sheet.refuse(unnamed, "replaced", problem + " Record each single tag as A or B.")
    return np.array([np.isin(put_on, [BOTH, A_ONLY]), np.isin(put_on, [BOTH, B_ONLY])])


def _first_taggings(sheet: Sheet, name: str, animal: Integers, years: Floats, wanted: Mask) -> Mask:
    """The rows that record a tagging: each animal's first at time 0, if most animals have one."""
    at_zero = np.flatnonzero(wanted & (years == 0))
    first = at_zero[np.unique(animal[at_zero], return_index=True)[1]]
    tagging, animals = np.isin(np.arange(len(sheet)), first), len(np.unique(animal[wanted]))
    if len(first) <= animals / 2:
        if len(first) > max(2, animals / 10):
            sheet.warn(
                f"{len(first):,} of the {animals:,} animals have a row at no time at liberty, which is read "
                "as a sighting. If those rows record the tagging itself, remove them, or initial_retention "
                "will be too high."
            )
        return np.zeros(len(sheet), bool)
    sheet.note(f"The first rows of {plural(len(first), 'animal')} give the tags that were put on.")
    orphaned = np.isin(animal, animal[tagging & sheet.faults.bad]) & ~sheet.faults.bad
    sheet.flag(orphaned, name, "the row of this animal's first tagging cannot be used", "Correct that row.")
    return tagging


def _tag_codes(animal: Integers, numbers: tuple[Texts, Texts]) -> Integers:
    """A code for each tag of each animal, and −1 for none."""
    a, b = numbers
    # Where one number is printed on both tags, only the column tells them apart.
    twins = np.bincount(animal, (a == b) & (a != ""))[animal] > 0
    both = np.concatenate(numbers)
    codes = group_codes([both, np.concatenate([2 * animal, 2 * animal + twins])])
    return np.where(both == "", -1, codes).reshape(2, -1)


def _flag_numbers(
    sheet: Sheet, name: str, animal: Integers, years: Floats, tags: Integers, sound: Mask
) -> None:
    """A number that is read again proves that its tag was there, so the row without it is at fault."""
    owners = np.unique(tags[tags >= 0], return_index=True)[1]
    several = np.bincount(np.tile(animal, (2, 1))[tags >= 0][owners], minlength=animal.max() + 1)[animal] > 2
    for role in ("tag_a", "tag_b") if several.any() else ():
        unread = sheet[role].map(lambda text: "##" in text or "?" in text[1:], bool) & several & sound
        problem = "this number is partly unread, so it is not known whether the tag was replaced"
        sheet.flag(unread, role, problem, "Give the whole number.")
    again = overlooked(np.flatnonzero(sound & ~sheet.faults.bad), animal, years, tags)
    if not (missed := again >= 0).any():
        return
    where = np.full(len(sheet), "", object)
    where[first_few(missed)] = [f"seen again in row {row}" for row in sheet.index[again[first_few(missed)]]]
    problem = "a tag is recorded as lost, but reappears at a later sighting of the animal"
    sheet.faults.add(missed, name, problem, "Add its number to this row.", values=where)
    sheet.warn(
        f"A tag was overlooked in {plural(missed.sum(), 'row')}, as later sightings show. One that was "
        "overlooked at an animal's last sighting counts as lost, so the rate of shedding may be too high."
    )


def _report(sheet: Sheet, name: str, found: Histories, sound: Mask, tagging: Mask) -> None:
    problem = "a tag reappears, which an earlier sighting of the animal did not have"
    advice = "Correct this row or the earlier one. If the tag is a new one, "
    sheet.flag(found.reappeared, name, problem, advice + "give its number, or a column 'replaced'.")
    problem = "a tag is missing that the animal had in another row of the same time"
    sheet.flag(found.lost_at_once, name, problem, "Correct one of the rows.")
    if found.reappeared.any():
        sheet.warn(
            f"A tag reappears in {plural(found.reappeared.sum(), 'row')}. If it was only overlooked before, "
            "leaving them out keeps a false loss, which makes the rate too high. Correct the earlier rows."
        )
    sound = sound & ~sheet.faults.bad & ~tagging
    sheet.leave_out(sound & ~found.followed, "as further records of an animal at one time")
    sheet.leave_out(found.followed & ~found.paired, "as sightings of animals that had not had two tags")
    if found.replacements:
        sheet.note(f"{plural(found.replacements, 'tag')} put on at later sightings, each with its own age.")
