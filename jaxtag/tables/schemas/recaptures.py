"""Recaptures of double-tagged fish, to a tidy table of times and counts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.kinds import COUNTS
from jaxtag.tables.fields.labels import group_codes
from jaxtag.tables.fields.outcomes import BOTH, UNKNOWN, Outcomes, read_outcomes, read_tags_put_on
from jaxtag.tables.schemas.join import find_fish, shown_numbers
from jaxtag.tables.schemas.liberty import read_years
from jaxtag.tables.source.cells import Floats, Integers, Texts
from jaxtag.tables.source.faults import Mask, plural, raise_faults
from jaxtag.tables.source.layout import Options, checked_mapping
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.reader import Source, read_sheet
from jaxtag.tables.source.sheet import Sheet, check_mapping_used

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
) -> pd.DataFrame:
    """Read and check a table of recaptures.

    Args:
        source: a DataFrame, or the path of a text file or workbook; "book.xlsx#Sheet" names a sheet.
        columns: jaxtag's names to yours, such as {"days": "DAL"}.
        releases: a release sheet to join, for release dates, the tags put on, and covariates.
        on: the column that names the fish in both sheets. Without it, either tag number does.
        dayfirst: whether 03/04/2009 is 3 April, where the column does not show.
        on_bad: "raise" reports all bad rows in one DataError; "drop" goes on without them.
        decimal: "." or ",", where the table does not show which 1,234 has.
        encoding: the code page of a text file that is neither Unicode nor Western European.

    Returns:
        `years` at liberty, the counts `both`, `a_only`, `b_only`, `one` and `none`, and the covariates.
        The index is the row number in the file, or the frame's own index.
    """
    mapping = checked_mapping(columns, kinds.RECAPTURE_NAMES)
    sheets = open_recaptures(source, releases, on, mapping, Options(dayfirst, decimal, encoding))
    return tidy_recaptures(*sheets, on_bad)


def tidy_recaptures(sheet: Sheet, release_sheet: Sheet | None, keys: list[str], on_bad: str) -> pd.DataFrame:
    """The tidy table of what `open_recaptures` gives."""
    outcomes = read_outcomes(sheet)
    covariates = read_covariates(sheet)
    fish, counts, named_by = np.arange(len(sheet)), outcomes.counts, None
    if release_sheet is not None:
        fish, counts, named_by = find_fish(sheet, release_sheet, keys, outcomes)
        covariates = _merge_covariates(sheet, covariates, release_sheet, fish, named_by)
    years, time_column = read_years(sheet, counts.sum(axis=1) > 0, release_sheet, fish)
    single = _check_against_release(sheet, release_sheet, fish, counts, named_by)
    _flag_repeats(sheet, fish, years, single, named_by, outcomes)
    if release_sheet is None:
        raise_faults([sheet.faults], on_bad)
    else:
        _settle_releases(sheet, release_sheet, fish, single, on_bad)
    keep = ~sheet.faults.bad & ~single
    data = {"years": years, **dict(zip(COUNTS, counts.T, strict=True)), **covariates}
    outcome_column = next((role for role in ("tag_a", "tags") if role in sheet), "")
    names = {role: outcome_column for role in COUNTS if outcome_column}
    return sheet.finish(data, keep, names | {"years": time_column})


def open_recaptures(
    source: Source,
    releases: Source | None,
    on: str | Sequence[str] | None,
    mapping: dict[str, str],
    options: Options,
) -> tuple[Sheet, Sheet | None, list[str]]:
    """The recaptures, the release sheet, and the names of the columns that join them."""
    keys = [] if on is None else list(map(str, on)) if isinstance(on, list | tuple) else [str(on)]
    if keys and releases is None:
        raise DataError(
            cure("on", python="on=")
            + " names the column that joins a release sheet. Give "
            + cure("releases", python="releases=")
            + " too."
        )
    if len(keys) == 2:
        mapping = {"tag_a": keys[0], "tag_b": keys[1], **mapping}
    sheet, release_sheet = read_sheet(source, kinds.layout("recaptures", mapping, tuple(keys)), options), None
    if releases is not None:
        release_sheet = read_sheet(releases, kinds.layout("release sheet", mapping, tuple(keys)), options)
        release_sheet.check_roles_differ()
    check_mapping_used(mapping, [sheet] if release_sheet is None else [sheet, release_sheet])
    for role in ("release_date", "released_a", "released_b"):  # both sheets may have a "Date", or a "Tag 1"
        if release_sheet is not None and role in release_sheet:
            sheet.roles.pop(role, None)
    sheet.check_roles_differ()
    return sheet, release_sheet, keys


def _shown(sheet: Sheet, named_by: str | None) -> Texts | None:
    if named_by is None:
        return None
    return shown_numbers(sheet) if named_by == sheet.roles.get("tag_a") else sheet[named_by].cells()


def _check_against_release(
    sheet: Sheet, releases: Sheet | None, fish: Integers, counts: Integers, named_by: str | None
) -> Mask:
    """Flag fish with tags they were not given. Returns the single-tagged, which show no shedding."""
    if releases is None or "released_a" in sheet or "released_b" in sheet:
        put_on = read_tags_put_on(sheet, joined=False)
    else:
        put_on = np.where(fish >= 0, read_tags_put_on(releases, joined=True)[fish], UNKNOWN)
    known = put_on != UNKNOWN
    impossible = known & (_IMPOSSIBLE[put_on] & (counts > 0)).any(axis=1)
    if impossible.any():
        more = impossible & ((counts[:, BOTH] > 0) | (put_on == COUNTS.index("none")))
        advice, values = "Correct the release record or the recapture.", _shown(sheet, named_by)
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


def _flag_repeats(
    sheet: Sheet, fish: Integers, years: Floats, single: Mask, named_by: str | None, outcomes: Outcomes
) -> None:
    """A fish's later recaptures are not independent of its first."""
    identities = [np.where(single, -1, fish)]
    if named_by is None:
        if outcomes.numbers is None:
            return
        identities = [np.where(numbers == "", -1, group_codes([numbers])) for numbers in outcomes.numbers]
        # Values that mostly repeat, such as rewards, do not name a fish.
        identities = [ids for ids in identities if len(np.unique(ids[ids >= 0])) > (ids >= 0).sum() / 2]
        named_by = sheet.name("tag_a")
    order = np.argsort(years, kind="stable")
    again = np.zeros(len(sheet), dtype=bool)
    for ids in identities:
        again[order] |= pd.Index(ids[order]).duplicated() & (ids[order] >= 0)
    if again.any():
        problem = "this is a repeat recapture of a fish that has an earlier one"
        sheet.faults.add(
            again, named_by, problem, "Keep one recapture of each fish.", values=_shown(sheet, named_by)
        )


def _settle_releases(sheet: Sheet, releases: Sheet, fish: Integers, single: Mask, on_bad: str) -> None:
    """A release row's faults matter only if its fish is used."""
    rows = np.arange(len(releases))
    releases.faults.excuse(~np.isin(rows, fish[~single]))
    raise_faults([sheet.faults, releases.faults], on_bad)
    orphaned = (fish >= 0) & releases.faults.bad[fish] & ~single
    sheet.faults.add(orphaned, None, f"the fish's row in {releases.source} was dropped", "")
    never = int((~np.isin(rows, fish)).sum())
    if never:
        sheet.set_aside.append(
            f"{plural(never, 'row')} of {releases.source} set aside, as fish never recaptured."
        )
    sheet.set_aside += [*releases.origin.set_aside, *releases.set_aside, *releases.faults.sentences()]
    sheet.notes += ["Release sheet: " + note for note in releases.story()]


def _merge_covariates(
    sheet: Sheet, own: dict[str, np.ndarray], releases: Sheet, fish: Integers, named_by: str
) -> dict[str, np.ndarray]:
    """The covariates of both sheets. Where they differ under one name, neither keeps it."""
    merged, by_folded = dict(own), {fold(name): name for name in own}
    reserved = {fold(role) for role in kinds.RECAPTURE_NAMES}
    for name, values in read_covariates(releases).items():
        values, twin = values[np.maximum(fish, 0)], by_folded.get(fold(name))
        if twin is None:
            merged[f"{name}_release" if fold(name) in reserved else name] = values
        elif twin != named_by and not pd.Series(values[fish >= 0]).equals(pd.Series(own[twin][fish >= 0])):
            merged[f"{twin}_recapture"], merged[f"{name}_release"] = merged.pop(twin), values
            sheet.note(f"Both sheets have {name!r}: they are called '{name}_release' and '{twin}_recapture'.")
    return merged
