"""Recaptures of double-tagged fish, to a tidy table of times and counts."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure, one_of
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.copies import query_copies, query_repeats, query_sums
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.dates import one_date
from jaxtag.tables.fields.kinds import COUNTS, PUT_ON, UNITS
from jaxtag.tables.fields.outcomes import (
    BOTH,
    UNKNOWN,
    Outcomes,
    read_outcomes,
    read_tags_put_on,
    states_tags_put_on,
)
from jaxtag.tables.fields.unused import query_counts, query_tags_put_on
from jaxtag.tables.schemas.dropping import bias_of_dropping_recaptures
from jaxtag.tables.schemas.join import find_fish, has_numbers, joins_batches
from jaxtag.tables.schemas.liberty import query_far_times, read_years
from jaxtag.tables.schemas.sightings import (
    animals_of,
    carried_forward,
    id_column,
    name_sighting_columns,
    read_sightings,
)
from jaxtag.tables.schemas.tag_numbers import check_columns, flag_repeats, shown_ids
from jaxtag.tables.source.cells import Column, Floats, Integers
from jaxtag.tables.source.faults import Mask, plural, raise_faults
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.reader import Source, read_sheet
from jaxtag.tables.source.sheet import Sheet, check_mapping_used
from jaxtag.util.arguments import is_number

_MOST_MORTALITY = 100
# Rows are the tags put on, and columns the tags that came back, both in the order of COUNTS.
_IMPOSSIBLE = np.array(
    [[0, 0, 0, 0, 0], [1, 0, 1, 0, 0], [1, 1, 0, 0, 0], [1, 0, 0, 0, 0], [1, 1, 1, 1, 0]], bool
)


def read_recaptures(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    releases: Source | None = None,
    on: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    on_bad: str = "raise",
    decimal: str | None = None,
    encoding: str | None = None,
    na: str = "unknown",
    release_date: str | datetime.date | None = None,
    total_mortality: float | None = None,
    fish: str | None = None,
) -> pd.DataFrame:
    """Read and check a table of recaptures of double-tagged fish.

    The table needs a time at liberty: `years`, `months`, `weeks` or `days`; or `release_date` and
    `recapture_date`; or `years_from` and `years_to`. It also needs an outcome: `tags` still carried, or
    `tags_lost`; or `tag_a` and `tag_b`; or the counts `both` and `one`. A column `count` is the number of
    fish in each row. Every other column is a covariate. What is possible, but more likely a slip that would
    move the estimate, gives a `FitWarning`.

    A time may be vague: a class such as "1-2" or "5+", a date with only its month or its year, or a pair of
    dates in `recapture_from` and `recapture_to`. Vague and exact times may share a table.

    With `fish`, the rows of an animal are its successive sightings. If there is no release date, its first
    row is its tagging. A new tag number is a tag that replaced a lost one. Without numbers, a column
    `replaced` names the tags that were put on after the outcome was recorded: "A", "B" or "both".

    Args:
        source: A data frame, or the path of a file. "book.xlsx#Sheet" names a sheet of a workbook.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`. A key that starts with
            "releases." is for the release sheet: "releases.tags" is the number of tags put on, 1 or 2.
        releases: A release sheet with a row for each tagged fish, or for each batch. It may give the
            release date, the tags put on, and covariates. Fish that were given one tag are set aside.
        on: The column that names the fish or the batch in both sheets. Without it, the sheets are joined
            on either tag number.
        dayfirst: Whether 03/04/2009 is 3 April (True) or 4 March (False). It is needed only if no date in
            the column shows the order.
        on_bad: "raise" reports all the bad rows in one error. "drop" goes on without them, and warns if
            that could bias the estimate.
        decimal: The decimal mark, "." or ",". It is needed only if the table does not show whether 1,234 is
            near one or over a thousand.
        encoding: The code page of a text file that is neither Unicode nor Western European, such as "cp1251".
        na: What NA means in `tag_a` or `tag_b`. "unknown" makes it a bad row, and "lost" a tag that was lost.
        release_date: The day on which all the fish were released, such as "2019-01-15", for a table that has
            only recapture dates.
        total_mortality: Z, per year. It is needed only for an open class, such as "5+", whose time is then
            its start plus 1/Z.
        fish: The column that names each animal, where animals are seen more than once.

    Returns:
        A data frame with a row for each row that is used. `years` is the time at liberty, in years of 365.25
        days. `both`, `a_only`, `b_only`, `one` and `none` are the numbers of fish that came back with both
        tags, only tag A, only tag B, one tag that is not named, and no tag. The covariates follow. The index
        is the row number in the file, or the data frame's own index. Filter it or add columns, and give it
        to `SheddingModel`, whose summary says how it was read.

        Where any time is vague, `years` is its midpoint, and `years_from` and `years_to` come last, with
        `years_taper` if both of a fish's dates are vague. With `fish`, the outcome counts only tags that were
        on before, and the last columns say how the animal was last let go: at `years_before`, with
        `tags_before`, of which `tags_new` were just put on, and whose ages were `tag_a_age` and `tag_b_age`.

    Raises:
        DataError: The table cannot be used as it is. The message names the file, rows, column and cure.

    Example:
        >>> import pandas as pd
        >>> import jaxtag
        >>> fish = pd.DataFrame({"months": [6, 18, 30], "Tags shed": [0, 1, 0], "sex": ["F", "M", "F"]})
        >>> jaxtag.read_recaptures(fish)
           years  both  a_only  b_only  one  none sex
        0    0.5     1       0       0    0     0   F
        1    1.5     0       0       0    1     0   M
        2    2.5     1       0       0    0     0   F
    """
    mapping = checked_mapping(columns, kinds.RECAPTURE_NAMES)
    options = Options(dayfirst, decimal, encoding)
    sheets = open_recaptures(source, releases, on, mapping, options, release_date, fish)
    return tidy_recaptures(*sheets, on_bad, na, total_mortality, fish)


def tidy_recaptures(
    sheet: Sheet,
    releases: Sheet | None,
    keys: list[str],
    on_bad: str,
    na: str = "unknown",
    total_mortality: float | None = None,
    ids: str | None = None,
) -> pd.DataFrame:
    """The tidy table of what `open_recaptures` gives. `ids` names the animals, if they are seen again."""
    one_of("na", na, ["unknown", "lost"])
    if total_mortality is not None and not (
        is_number(total_mortality) and 0 <= total_mortality <= _MOST_MORTALITY
    ):
        raise DataError(
            f"total_mortality must be a number from 0 to {_MOST_MORTALITY} per year, not {total_mortality!r}."
        )
    ids = None if ids is None else id_column(sheet, ids)
    outcomes = read_outcomes(sheet, na)
    covariates = read_covariates(sheet)
    animal = None if ids is None else animals_of(sheet, ids, covariates[ids])
    fish, counts, joined_on, batches = np.arange(len(sheet)), outcomes.counts, None, False
    if releases is not None:
        fish, counts, joined_on = find_fish(sheet, releases, keys, outcomes)
        batches = ids is None and joins_batches(sheet, releases, joined_on, fish, counts)
        covariates = _merge_covariates(sheet, covariates, releases, fish, joined_on)
    sizes, numbers = counts.sum(axis=1), outcomes.numbers
    times, time_column = read_years(sheet, sizes > 0, releases, fish, total_mortality, animal)
    years = times.years
    if numbers is not None and releases is not None and has_numbers(releases, numbers):
        numbers = None  # The join has told which tag each is.
    if numbers is not None:
        check_columns(sheet, numbers)
    # The faults that follow are of fish that do not belong in the analysis, so dropping those does no harm.
    unusable = (
        sheet.faults.bad if releases is None else sheet.faults.bad | ((fish >= 0) & releases.faults.bad[fish])
    )
    single = _check_against_release(sheet, releases, fish, counts, joined_on, outcomes)
    if ids is None:
        flag_repeats(
            sheet, np.where(single, -1, fish), years, None if batches else joined_on, outcomes.numbers
        )
    sheet.faults.harm = bias_of_dropping_recaptures(
        outcomes.counts, outcomes.unread, unusable & ~single, ~unusable & ~sheet.faults.bad & ~single
    )
    used = ~single
    since: dict[str, object] = {}
    if ids is not None and animal is not None:
        counts, since, followed = read_sightings(sheet, ids, animal, years, counts, numbers, ~single)
        used, covariates = used & followed, carried_forward(sheet, covariates, animal, years)
        if times.vague.any():
            sheet.warn(
                "Some sightings have vague times, and are put at their midpoints. Give the days if you can."
            )
    if releases is None:
        raise_faults([sheet.faults], on_bad)
    else:
        _settle_releases(sheet, releases, fish, single, on_bad, "batches" if batches else "fish")
    keep = ~sheet.faults.bad & used
    if not sheet.tidy:
        _query(sheet, releases, fish, joined_on, replace(outcomes, counts=counts), years, keep, ids)
        query_far_times(sheet, years, sizes, keep)
    data = {"years": years, **dict(zip(COUNTS, counts.T, strict=True)), **covariates}
    data |= times.columns(keep) if ids is None else since
    names = {} if outcomes.roles == COUNTS else dict.fromkeys(COUNTS, outcomes.roles[0])
    return sheet.finish(data, keep, names | {"years": time_column})


def open_recaptures(
    source: Source,
    releases: Source | None,
    on: str | Sequence[str] | None,
    mapping: dict[str, str],
    options: Options,
    release_date: object = None,
    ids: str | None = None,
) -> tuple[Sheet, Sheet | None, list[str]]:
    """The recaptures, the release sheet, and the names of the columns that join them."""
    keys = [] if on is None else list(map(str, on)) if isinstance(on, list | tuple) else [str(on)]
    if keys and releases is None:
        problem = cure("on", python="on=") + " names the column that joins a release sheet. "
        raise DataError(problem + "Give " + cure("releases", python="releases=") + " too.")
    if len(keys) == 2:
        mapping = {"tag_a": keys[0], "tag_b": keys[1], **mapping}
    sheet, release_sheet = read_sheet(source, kinds.layout("recaptures", mapping, tuple(keys)), options), None
    sheet.tidy = sheet.tidy and all(role in sheet for role in ("years", *COUNTS))  # not just any reader's
    if releases is not None:
        release_sheet = read_sheet(releases, kinds.layout("release sheet", mapping, tuple(keys)), options)
        release_sheet.check_roles_differ()
    if ids is not None:
        name_sighting_columns(sheet)
        keys = keys or [str(ids)] * bool(release_sheet is not None and release_sheet.find(str(ids)))
    elif "replaced" in sheet:
        advice = "Name the column of their ids with " + cure("fish", python="fish=") + "."
        raise DataError("Replaced tags belong to animals that are seen again. " + advice)
    in_releases = release_sheet is not None and release_sheet.chosen("tags")
    if PUT_ON in mapping and not in_releases and (name := sheet.find(mapping[PUT_ON])):
        sheet.roles[PUT_ON], mapping = name, {key: name for key, name in mapping.items() if key != PUT_ON}
    check_mapping_used(mapping, [sheet] if release_sheet is None else [sheet, release_sheet])
    for role in ("release_date", "released_a", "released_b"):  # both sheets may have a "Date", or a "Tag 1"
        if release_sheet is not None and role in release_sheet:
            sheet.roles.pop(role, None)
    sheet.check_roles_differ()
    dated = "release_date" in sheet or (release_sheet is not None and "release_date" in release_sheet)
    if release_date is not None and not sheet.tidy:
        _give_release_date(sheet, one_date("release_date", release_date, options.dayfirst), dated)
    if dated and "recapture_date" in sheet:  # beside two dates, a column such as "months" is a covariate
        for unit in (unit for unit in UNITS if unit in sheet and not sheet.chosen(unit)):
            if unit not in sheet.layout.roles or fold(sheet.name(unit)) != unit:
                del sheet.roles[unit]
    return sheet, release_sheet, keys


def _give_release_date(sheet: Sheet, day: str, dated: bool) -> None:
    option = cure("release_date", python="release_date=")
    if dated:
        raise DataError(f"The fish of {sheet.source} have release dates already. Leave out " + option + ".")
    if "recapture_date" not in sheet and any(role in sheet for role in (*UNITS, "years_to")):
        raise DataError(
            f"{sheet.source} has times at liberty, and no recapture dates. Leave out " + option + "."
        )
    sheet.columns["release_date"] = Column.of_cells([day], np.zeros(len(sheet), np.int32))
    sheet.roles["release_date"] = "release_date"
    sheet.note(f"Every fish was released on {day}.")


def _query(
    sheet: Sheet,
    releases: Sheet | None,
    fish: Integers,
    joined_on: str | None,
    outcomes: Outcomes,
    years: Floats,
    keep: Mask,
    ids: str | None,
) -> None:
    """Warn of what could be right as it stands, but more likely is not."""
    spare, counts = [name for name in sheet.spare() if name != joined_on], outcomes.counts
    if sheet.faults.harm:
        sheet.warn(sheet.faults.harm)
    by_fish = outcomes.roles != COUNTS and "count" not in sheet and ids is None
    if outcomes.roles == COUNTS:
        query_sums(sheet, counts)
    if by_fish:
        query_counts(sheet, spare, years, counts)
    repeats = ids is None and query_repeats(sheet, spare, years, keep & (counts.sum(axis=1) == 1))
    if by_fish and not repeats:
        query_copies(sheet, spare, keep)
    if not states_tags_put_on(sheet, joined=False) and not (releases and states_tags_put_on(releases, True)):
        query_tags_put_on(sheet, np.where(keep, np.arange(len(sheet)), -1), counts, joined_on)
        if releases is not None:
            query_tags_put_on(releases, np.where(keep, fish, -1), counts, joined_on)
    sheet.warnings += releases.warnings if releases else []


def _check_against_release(
    sheet: Sheet,
    releases: Sheet | None,
    fish: Integers,
    counts: Integers,
    named_by: str | None,
    outcomes: Outcomes,
) -> Mask:
    """Flag fish with tags they were not given. Returns the single-tagged, which show no shedding."""
    if states_tags_put_on(sheet, joined=False):
        put_on = read_tags_put_on(sheet, joined=False)
    elif releases is None:
        return np.zeros(len(sheet), dtype=bool)
    else:
        put_on = np.where(fish >= 0, read_tags_put_on(releases, joined=True)[fish], UNKNOWN)
    known = put_on != UNKNOWN
    impossible = known & (_IMPOSSIBLE[put_on] & (counts > 0)).any(axis=1)
    if outcomes.roles == ("tags_lost",):  # a fish that lost none of its one tag has not come back with two
        impossible &= counts[:, BOTH] == 0
    if impossible.any():
        more = impossible & ((counts[:, BOTH] > 0) | (put_on == COUNTS.index("none")))
        advice, values = "Correct the release record or the recapture.", shown_ids(sheet, named_by)
        sheet.faults.add(
            more, named_by, "the fish came back with more tags than were put on", advice, values=values
        )
        sheet.faults.add(
            impossible & ~more, named_by, "the fish's tag is not the one put on", advice, values=values
        )
    single = known & (put_on != BOTH) & ~impossible
    sheet.faults.excuse(single)
    sheet.leave_out(single, "as single-tagged fish")
    return single


def _settle_releases(
    sheet: Sheet, releases: Sheet, fish: Integers, single: Mask, on_bad: str, what: str
) -> None:
    """A release row's faults matter only if its fish is used."""
    rows = np.arange(len(releases))
    releases.faults.excuse(~np.isin(rows, fish[~single]))
    raise_faults([sheet.faults, releases.faults], on_bad)
    orphaned = (fish >= 0) & releases.faults.bad[fish] & ~single
    sheet.faults.add(orphaned, None, f"the fish's row in {releases.source} was dropped", "")
    never = int((~np.isin(rows, fish)).sum())
    if never:
        sheet.set_aside.append(
            f"{plural(never, 'row')} of {releases.source} set aside, as {what} never recaptured."
        )
    sheet.set_aside += [*releases.origin.set_aside, *releases.set_aside, *releases.faults.sentences()]
    sheet.notes += ["Release sheet: " + note for note in releases.story()]


def _merge_covariates(
    sheet: Sheet, own: dict[str, np.ndarray], releases: Sheet, fish: Integers, named_by: str
) -> dict[str, np.ndarray]:
    """The covariates of both sheets. Where they differ under one name, neither keeps it."""
    merged, by_folded = dict(own), {fold(name): name for name in own}
    reserved = {fold(role) for role in kinds.layout("recaptures", {}).roles}
    for name, values in read_covariates(releases).items():
        values, twin = values[np.maximum(fish, 0)], by_folded.get(fold(name))
        if twin is None:
            merged[f"{name}_release" if fold(name) in reserved else name] = values
        elif twin != named_by and not pd.Series(values[fish >= 0]).equals(pd.Series(own[twin][fish >= 0])):
            merged[f"{twin}_recapture"], merged[f"{name}_release"] = merged.pop(twin), values
            sheet.note(f"Both sheets have {name!r}: they are called '{name}_release' and '{twin}_recapture'.")
    return merged
