"""Matches column names the way people type them."""

import re
import unicodedata
from collections.abc import Collection

import pandas as pd

from jaxtag.errors import DataError, Message, cure, suggest
from jaxtag.tables.source.provenance import provenance

_SPACING = re.compile(r"[\s_.\-]+")


def fold(name: object) -> str:
    """A column name without its case, spaces, underscores, dots and hyphens."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", str(name))).casefold()


def spellings(name: str, known: Collection[str]) -> list[str]:
    """The name if it is known exactly, and else those that differ from it only as `fold` allows."""
    return [name] if name in known else [each for each in known if fold(each) == fold(name)]


def naming(role: str, name: str | None = None) -> Message:
    """The cure that names the user's column for a role. Without a `name`, it is for the user to fill in."""
    if name is None:
        return cure("columns", {role: ...}, f"columns={{{role!r}: ...}}")
    return cure("columns", {role: name})


def find_column(table: pd.DataFrame, name: str) -> str:
    """The table's own spelling of a column, ignoring case, spaces and underscores."""
    matches = spellings(name, table.columns)
    if len(matches) == 1:
        return matches[0]
    source = provenance(table).source
    if matches:
        raise DataError(f"{source}: {name!r} could be any of the columns {matches}. Type one exactly.")
    raise DataError(f"{source} has no column {name!r}. {suggest(name, table.columns)}")
