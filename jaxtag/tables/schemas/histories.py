"""Follows the tags of all animals at once, from each one's first sighting to its last.

Pairs of arrays, for tags A and B, are stacked along a first axis.
"""

from typing import NamedTuple

import numpy as np

from jaxtag.tables.source.cells import Floats, Integers
from jaxtag.tables.source.faults import Mask

_GONE, _UNREAD = -1, -2  # in place of a tag's code. One that is unread was put on before the first row.


class Histories(NamedTuple):
    """For each row that `followed` an earlier time of its animal: how the animal was let go then.

    It had the tags `before`, of these `ages`, and the `new` ones were just put on. It still has those `kept`.
    `paired` says that it had had two tags at once. A row that contradicts an earlier one is passed over.
    """

    followed: Mask
    paired: Mask
    years_before: Floats
    before: Mask
    new: Mask
    ages: Floats
    kept: Mask
    reappeared: Mask
    lost_at_once: Mask
    replacements: int


def followed(
    rows: Integers,
    animal: Integers,
    years: Floats,
    tagging: Mask,
    present: Mask,
    codes: Integers | None,
    replaced: Mask,
) -> Histories:
    """Follow these `rows`. An animal with no row of its `tagging` was given two tags at time 0.

    Tags are known by their `codes`, of which a new one is a replacement, and none may be `overlooked`.
    Without codes they are known by their columns: those `present` were found, and the `replaced` then put on.
    """
    size, count = len(years), animal.max() + 1
    follows, once_paired, reappeared, lost_at_once = np.zeros((4, size), bool)
    before, were_new, still_on = np.zeros((3, 2, size), bool)
    times, ages = np.zeros(size), np.zeros((2, size))
    result = Histories(
        follows, once_paired, times, before, were_new, ages, still_on, reappeared, lost_at_once, 0
    )
    on, since, new = np.full((2, count), _UNREAD), np.zeros((2, count)), np.ones((2, count), bool)
    on[:, animal[tagging]] = _GONE
    last, paired, met = np.zeros(count), (on != _GONE).all(axis=0), np.zeros(count, bool)
    replacements = 0
    for at in _in_turn(rows, animal, years):
        who, had = animal[at], on[:, animal[at]] != _GONE
        if codes is None:
            kept, fresh = present[:, at] & had, replaced[:, at] | (present[:, at] & tagging[at])
            back, now = (present[:, at] & ~had).any(axis=0) & ~tagging[at], np.where(kept | fresh, 0, _GONE)
        else:
            now = _in_own_columns(codes[:, at], on[:, who])
            kept = (now >= 0) & ((now == on[:, who]) | (on[:, who] == _UNREAD))
            fresh, back = (now >= 0) & ~kept, np.zeros(len(at), bool)
        # At one time, a tag that gives way to a new one was taken off, and not shed.
        later = ~tagging[at] & ~(met[who] & (years[at] == last[who]))
        sudden = ~later & ~back & (had & ~kept & ~fresh).any(axis=0)
        result.reappeared[at], result.lost_at_once[at] = back, sudden
        good = ~back & ~sudden
        at, who, later = at[good], who[good], later[good]
        had, kept, fresh, now = (each[:, good] for each in (had, kept, fresh, now))

        result.followed[at], result.paired[at], result.years_before[at] = later, paired[who], last[who]
        result.before[:, at], result.new[:, at], result.kept[:, at] = had, new[:, who], kept
        result.ages[:, at] = last[who] - since[:, who]
        on[:, who], new[:, who] = now, fresh | (new[:, who] & ~later)
        since[:, who] = np.where(fresh, years[at], since[:, who])
        last[who], met[who] = years[at], True
        paired[who] |= (now != _GONE).all(axis=0)
        replacements += int(fresh[:, ~tagging[at]].sum())
    return result._replace(replacements=replacements)


def overlooked(rows: Integers, animal: Integers, years: Floats, codes: Integers) -> Integers:
    """For each of these `rows` that lacks a tag seen both before and after it, the row where it next is.

    It is −1 for the others.
    """
    rows = rows[np.lexsort((years[rows], animal[rows]))]
    place, column = np.nonzero(codes[:, rows].T >= 0)
    tag = codes[column, rows[place]]
    order = np.argsort(tag, kind="stable")
    tag, place = tag[order], place[order]
    gaps = np.flatnonzero((tag[1:] == tag[:-1]) & (place[1:] > place[:-1] + 1))
    returns = np.full(len(rows), -1)  # A gap's end is carried on from its start, until it is passed.
    np.maximum.at(returns, place[gaps] + 1, place[gaps + 1])
    returns = np.maximum.accumulate(returns)
    again = np.full(len(years), -1)
    again[rows] = np.where(returns > np.arange(len(rows)), rows[returns], -1)
    return again


def _in_turn(rows: Integers, animal: Integers, years: Floats) -> list[Integers]:
    """Every animal's first row, then every second one, and so on. Rows of one time keep their order."""
    rows = rows[np.lexsort((years[rows], animal[rows]))]
    turn = np.arange(len(rows)) - np.searchsorted(animal[rows], animal[rows])
    return np.split(rows[np.argsort(turn, kind="stable")], np.cumsum(np.bincount(turn))[:-1])


def _in_own_columns(found: Integers, on: Integers) -> Integers:
    """A tag is A or B by the column in which it was first written."""
    crossed = ((found == on[::-1]) & (found >= 0)).any(axis=0)
    return np.where(crossed, found[::-1], found)
