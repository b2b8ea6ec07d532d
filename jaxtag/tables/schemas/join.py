"""Finds each recaptured fish in the release sheet, by its id or by either tag number."""

from collections.abc import Sequence

import numpy as np

from jaxtag.errors import DataError, cure, suggest
from jaxtag.tables.fields.headings import names_a_fish, says_only, topics, words
from jaxtag.tables.fields.labels import identity, positions
from jaxtag.tables.fields.numerals import sample_numbers
from jaxtag.tables.fields.outcomes import A_ONLY, B_ONLY, NO_WORDS, Outcomes, tag_columns
from jaxtag.tables.schemas.tag_numbers import shown_numbers
from jaxtag.tables.source.cells import Integers, Texts
from jaxtag.tables.source.faults import Mask, plural
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.sheet import Sheet

_NOWHERE, _SEVERAL = -1, -2


def find_fish(
    sheet: Sheet, releases: Sheet, on: Sequence[str], outcomes: Outcomes
) -> tuple[Integers, Integers, str]:
    """Each row's position in `releases` (negative if it has none), its counts, and the column that names it.

    A tag is A or B by the column it had at release, whichever column it came back in.
    """
    roles = tag_columns(releases, joined=True)
    put_on = None if roles is None else (_numbers(releases, roles[0]), _numbers(releases, roles[1]))
    tag_names = {fold(s.name(role)) for s in (sheet, releases) for role in ("tag_a", "tag_b", *(roles or ()))}
    by_tag = all(fold(name) in tag_names or (fold(name) == "tag" and not sheet.find(name)) for name in on)
    if by_tag and put_on is not None and outcomes.numbers is not None:
        sheet.note(f"Joined to {releases.source} on either tag number.")
        named_by = sheet.name("tag_a")
        fish, crossed = _by_tags(sheet, releases, put_on, outcomes.numbers)
    else:
        named_by = _id_column(sheet, releases, on)
        sheet.note(f"Joined to {releases.source} on {named_by!r}.")
        fish = _by_id(sheet, releases, named_by, put_on)
        crossed = np.zeros(len(sheet), dtype=bool)
        if put_on is not None and outcomes.numbers is not None:
            crossed = _check_numbers(sheet, releases, fish, put_on, outcomes.numbers)
    counts = outcomes.counts.copy()
    counts[crossed, A_ONLY], counts[crossed, B_ONLY] = counts[crossed, B_ONLY], counts[crossed, A_ONLY]
    if crossed.any():
        sheet.note(
            f"In {plural(crossed.sum(), 'row')} a tag came back in the other column: its number counts."
        )
    return fish, counts, named_by


def joins_batches(sheet: Sheet, releases: Sheet, name: str, fish: Integers, counts: Integers) -> bool:
    """Whether each row of `releases` is a batch, so that several recaptures may name it."""
    found = fish[fish >= 0]
    rows = np.count_nonzero(np.bincount(found))
    if rows == len(found) or name in sheet.roles.values() or topics(name) & {"fish", "tag"}:
        return False
    sized = any(_counts_fish(releases, each) for each in releases.spare() if fold(each) != fold(name))
    headed = topics(name) & {"batch", "area", "year"} or says_only(name, "release")
    if not (sized or headed or counts.sum(axis=1).max() > 1):
        if names_a_fish(name) or len(found) < 2 * rows or tag_columns(releases, joined=True) is not None:
            return False
        sheet.warn(
            f"Several recaptures share each value of {name!r}, so it is taken to name a batch of fish. If it "
            "does, call it 'batch'. If it names one fish, keep one recapture of each."
        )
    sheet.note(f"Each row of {releases.source} is a batch of fish.")
    return True


def _counts_fish(releases: Sheet, heading: str) -> bool:
    counting = "count" in topics(heading) or not {"released", "tagged"}.isdisjoint(words(heading))
    many = bool((sample_numbers(releases[heading]) > 2).any())  # and so not tags, or yes and no
    return counting and many and says_only(heading, "count", "number", "fish", "release")


def has_numbers(releases: Sheet, back: tuple[Texts, Texts]) -> bool:
    """Whether the release sheet has the tag numbers that came back, and so says which tag each is."""
    seen = np.concatenate([numbers[numbers != ""][:100] for numbers in back])
    roles = tag_columns(releases, joined=True) or ()
    return any(not set(seen).isdisjoint(_numbers(releases, role)) for role in roles)


def _numbers(sheet: Sheet, role: str) -> Texts:
    return sheet[role].map(lambda text: "" if text.casefold() in NO_WORDS else identity(text))


def _id_column(sheet: Sheet, releases: Sheet, on: Sequence[str]) -> str:
    if len(on) != 1:
        shared = [name for name in sheet.columns if releases.find(name)]
        example = cure("on", shared[0]) if len(shared) == 1 else cure("on", python="on=...")
        raise DataError(
            f"Say which column names the fish in both {sheet.source} and {releases.source}, as in "
            + example
            + f". They share {', '.join(map(repr, shared)) or 'none'}. To join on tag numbers, the "
            "recaptures need them in tag_a and tag_b, and the releases in released_a and released_b."
        )
    name = sheet.find(on[0])
    if name is None:
        raise DataError(f"{sheet.source} has no column {on[0]!r} to join on. {suggest(on[0], sheet.columns)}")
    return name


def _by_id(sheet: Sheet, releases: Sheet, name: str, put_on: tuple[Texts, Texts] | None) -> Integers:
    ids, own = sheet[name].map(identity), releases.find(name)
    fish = np.full(len(sheet), _NOWHERE)
    if own is not None and own not in releases.roles.values():
        fish = positions([releases[own].map(identity)], [ids])
    elif put_on is not None:  # one column for whichever tag was read
        as_a, as_b = (positions([numbers], [ids]) for numbers in put_on)
        clash = (as_a != _NOWHERE) & (as_b != _NOWHERE) & (as_a != as_b)
        fish = np.where(clash, _SEVERAL, np.where(as_a != _NOWHERE, as_a, as_b))
    if own is None and not (fish >= 0).any():
        raise DataError(
            f"{releases.source} has no column {name!r} to join on. {suggest(name, releases.columns)}"
        )
    named = ids != ""
    sheet.flag(~named, name, "the fish has no id", "Fill it in.")
    sheet.flag(
        named & (fish == _NOWHERE), name, f"unknown fish: it is not in {releases.source}", "Correct the id."
    )
    problem = f"this fish is in more than one row of {releases.source}"
    sheet.flag(named & (fish == _SEVERAL), name, problem, "Keep one release for each fish.")
    return np.where(named, fish, _NOWHERE)


def _by_tags(
    sheet: Sheet, releases: Sheet, put_on: tuple[Texts, Texts], back: tuple[Texts, Texts]
) -> tuple[Integers, Mask]:
    has_a, has_b = back[0] != "", back[1] != ""
    (a_as_a, a_as_b), (b_as_a, b_as_b) = ([positions([known], [seen]) for known in put_on] for seen in back)

    def agreed(of_a: Integers, of_b: Integers) -> Integers:
        both = np.where(of_a == of_b, of_a, _NOWHERE)
        return np.select([has_a & has_b, has_a, has_b], [both, of_a, of_b], _NOWHERE)

    straight, crossed = agreed(a_as_a, b_as_b), agreed(a_as_b, b_as_a)
    fish = np.where(straight != _NOWHERE, straight, crossed)
    fish[(straight != _NOWHERE) & (crossed != _NOWHERE) & (straight != crossed)] = _SEVERAL
    unknown_a = has_a & (a_as_a == _NOWHERE) & (a_as_b == _NOWHERE)
    unknown_b = has_b & (b_as_a == _NOWHERE) & (b_as_b == _NOWHERE)
    for role, unknown in (("tag_a", unknown_a), ("tag_b", unknown_b)):
        sheet.flag(unknown, role, f"unknown tag: it is not in {releases.source}", "Correct the number.")
    reused = (has_a & (np.minimum(a_as_a, a_as_b) == _SEVERAL)) | (
        has_b & (np.minimum(b_as_a, b_as_b) == _SEVERAL)
    )
    unexplained = (fish < 0) & ~unknown_a & ~unknown_b
    reused = unexplained & (reused | (fish == _SEVERAL))
    for mask, problem, advice in [
        (
            reused,
            f"the number is on more than one fish in {releases.source}",
            "Correct it, or join on a fish id.",
        ),
        (
            unexplained & ~reused & has_a & has_b,
            "these are not the two tags of one fish",
            "Correct the numbers.",
        ),
        (
            ~has_a & ~has_b & ~sheet.faults.bad,
            "there is no tag number to find the fish by",
            "Join on a fish id.",
        ),
    ]:
        if mask.any():
            sheet.faults.add(mask, sheet.name("tag_a"), problem, advice, values=shown_numbers(sheet))
    return fish, (fish >= 0) & (straight == _NOWHERE)


def _check_numbers(
    sheet: Sheet, releases: Sheet, fish: Integers, put_on: tuple[Texts, Texts], back: tuple[Texts, Texts]
) -> Mask:
    """Where a fish was found by its id: the rows whose tags changed columns. Others' tags are faults."""
    (a, b), (own_a, own_b) = back, (numbers[fish] for numbers in put_on)
    straight = ((a == "") | (a == own_a)) & ((b == "") | (b == own_b))
    crossed = ((a == "") | (a == own_b)) & ((b == "") | (b == own_a))
    numbered = (fish >= 0) & ((a != "") | (b != ""))
    if (
        numbered & (straight | crossed)
    ).any():  # or else the release columns hold something else, such as rewards
        wrong = numbered & ~straight & ~crossed
        problem = f"unknown tag: {releases.source} has other numbers for this fish"
        sheet.faults.add(
            wrong, sheet.name("tag_a"), problem, "Correct the number.", values=shown_numbers(sheet)
        )
    return numbered & crossed & ~straight
