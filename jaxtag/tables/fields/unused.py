"""Columns that would pass for covariates, though they count fish, or the tags that were put on."""

import re

import numpy as np

from jaxtag.tables.fields.headings import names_a_fish, says_only, topics, words
from jaxtag.tables.fields.hints import near_miss
from jaxtag.tables.fields.labels import group_codes
from jaxtag.tables.fields.numerals import sample_numbers
from jaxtag.tables.fields.outcomes import BOTH, NO_WORDS, ONE, UNKNOWN, YES_WORDS, outcome_named
from jaxtag.tables.source.cells import MISSING_WORDS, Column, Integers, as_text
from jaxtag.tables.source.names import fold, naming
from jaxtag.tables.source.sheet import Sheet

_MOST_CELLS = 5000  # of a table of frequencies that is recognised by its shape
_WEIGHTS = ("weight", "weights")  # as statistical programs call the counts of a tally
_FEW_ROWS = 12  # in more, counts would repeat, and numbers that do not are ids


def headed_as_counts(sheet: Sheet, names: list[str]) -> str | None:
    """The first of these columns whose heading and values are those of numbers of fish."""
    for name in names:
        headed = says_only(name, "count", "number", "fish", "recapture") or fold(name) == "samplesize"
        if not headed or not _could_count(sheet[name]):
            continue
        if len(words(name)) == 1 and topics(name) <= {"number", "fish"}:  # "Number" or "fish" may be an id
            if not _could_be_ids(sheet[name]):
                return name
        elif "count" in topics(name) or words(name)[-1] not in ("no", "num", "number", "nr"):
            return name
    return near_miss(sheet, "count")


def query_counts(sheet: Sheet, names: list[str], times: np.ndarray, counts: Integers) -> None:
    """Doubt that each row is one fish, if a column is headed as a count or the rows are like a tally."""
    name = headed_as_counts(sheet, names)
    whole = [each for each in names if _could_count(sheet[each])] if len(sheet) <= _MOST_CELLS else []
    labels = [sheet[each].codes for each in names if each not in whole and len(sheet) <= _MOST_CELLS]
    tally = bool(whole) and _is_tally([times, *labels], counts.argmax(axis=1))
    if name is None and tally:
        nameless = (each for each in whole if not topics(each) - {"fish", "number"} or fold(each) in _WEIGHTS)
        name = next((each for each in nameless if not _could_be_ids(sheet[each])), None)
        tally = name is not None and says_only(name, "fish", "number")
    if name is None:
        return
    advice = "If it is the number of fish in each row, give " + naming("count", name) + ". If not, rename it."
    if tally:
        problem = "each time and outcome has one row, as in a table of counts, but there is no 'count'. "
        raise sheet.refuse(np.ones(len(sheet), dtype=bool), name, problem + advice)
    sheet.warn(f"Column {name!r} is read as a covariate, and each row as one fish. " + advice)


def _is_tally(groups: list[np.ndarray], outcome: Integers) -> bool:
    """Whether some times have a row for each of several outcomes, and never two for one."""
    rows = len(outcome)
    group = group_codes(groups)
    return rows >= 4 and group.max() < 5 * rows // 6 and group_codes([group, outcome]).max() + 1 == rows


def _could_count(column: Column) -> bool:
    numbers = sample_numbers(column)
    known = numbers[np.isfinite(numbers)]
    return len(known) > len(numbers) / 2 and bool((known % 1 == 0).all() and known.max() > 1)


def _could_be_ids(column: Column) -> bool:
    rows = len(column.codes)
    if rows > _FEW_ROWS or len(column.values) < rows:
        return rows > _FEW_ROWS and len(column.values) > 0.9 * rows
    numbers = sample_numbers(column)[column.codes]
    return bool(np.ptp(numbers) < 2 * rows or (np.diff(numbers) > 0).all() or numbers.min() >= 1000)


def query_tags_put_on(holder: Sheet, row: Integers, counts: Integers, skip: str | None) -> None:
    """Look for a column that marks fish as single-tagged. `counts[i]` are the fish of its `row[i]`."""
    for name in holder.spare():
        if name == skip or topics(name) & {"other", "lost", "area", "batch"}:
            continue
        column = holder[name]
        about_tags = re.search("tag|double|single", fold(name)) is not None
        at_release = about_tags and ("release" in topics(name) or holder.layout.name == "releases")
        stated = [outcome_named(as_text(cell)) for cell in column.values[:5].tolist()]
        if len(stated) < 5 and {ONE, BOTH} <= set(stated) and stated.count(UNKNOWN) < 2:
            single = np.array(stated) == ONE
            advice: str = "If it is the number of tags put on, give " + naming("releases.tags", name) + "."
        elif at_release and not (names_a_fish(name) and not column.blank.any()):
            marks = YES_WORDS if "single" in fold(name) else MISSING_WORDS | NO_WORDS | {"0"}
            single = np.array([text.casefold() in marks for text in column.texts])
            advice = "If those fish had one tag, add a column of 1 or 2 tags put on, and name it with "
            advice += naming("releases.tags") + "."
        else:
            continue
        codes, known = column.codes[row[row >= 0]], counts[row >= 0]
        both, fish = (np.bincount(codes, each, len(single)) for each in (known[:, BOTH], known.sum(axis=1)))
        # Under another heading, a few fish prove nothing, and nor does a copy of the outcome.
        telling = at_release or (fish[single].sum() >= 4 and (fish != both)[~single].any())
        if telling and fish[single].any() and not both[single].any() and both.any():
            holder.warn(
                f"Every fish is taken to have had two tags, but none of the {fish[single].sum():,.0f} with "
                f"{column.texts[single.argmax()]!r} in column {name!r} came back with two. A fish that was "
                "given one tag counts as having lost one, which makes the rate too high. " + advice
            )
