"""Tells from its columns what kind of table a sheet is."""

import numpy as np

from jaxtag.errors import DataError
from jaxtag.tables.fields.headings import says_only, topics
from jaxtag.tables.fields.kinds import UNITS
from jaxtag.tables.fields.numerals import sample_numbers
from jaxtag.tables.schemas.matrix import period_columns
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.sheet import Sheet


def kind_of(sheet: Sheet) -> str:
    """The kind of a sheet that was read with the columns of every kind."""

    def has(*roles: str) -> bool:
        return any(role in sheet for role in roles)

    timed = has(*UNITS, "years_from", "years_to", "recapture_date", "recapture_to")
    if (
        timed
        and has("tags", "tags_lost", "tag_a", "both")
        and not (has("returns", "period") and has("fishery"))
    ):
        return "recaptures"
    if _is_wide_effort(sheet):
        return "effort"
    if has("returns") or period_columns(sheet):
        return "returns"
    if has("effort", "catch") and not timed:
        return "effort"
    if has("recapture_area", "fishery"):
        return "returns"
    if timed or has("both"):
        return "recaptures"
    if has("released") and not has("released_a", "tag_a"):
        return "releases"
    if has("release_date", "released_a", "tag_a"):
        return "release sheet"
    names = ", ".join(repr(name[:40]) for name in list(sheet.columns)[:30])
    raise DataError(
        f"{sheet.source} has none of the columns that mark a table of recaptures, releases, returns or "
        f"effort. Its columns are {names}. Name them, as in " + naming("days") + "."
    )


def _is_wide_effort(sheet: Sheet) -> bool:
    """Areas down and periods across, or periods down and then only numbers that no year heads."""
    periods, (first, *others) = period_columns(sheet), sheet.columns
    if sheet.roles.keys() & {"area", "fishery"}:
        return sheet.roles.keys() <= {"area", "fishery"} and len(periods) == len(sheet.spare()) > 0
    if not says_only(first, "year", "period") or len(others) < 2 or sheet.roles.keys() - {"period"}:
        return False
    if any(len(name) > 3 for name in periods) or any(topics(name) & {"release", "count"} for name in others):
        return False
    return all(np.isfinite(sample_numbers(sheet[name])).any() for name in others)
