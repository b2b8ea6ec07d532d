"""What the readers of workbooks and of R's files give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from jaxtag.util import limits

NO_VALUE = "#N/A"  # stands for a spreadsheet's error, or a formula with no result. A blank is a lost tag.


class Span(NamedTuple):
    """A range of merged cells. Rows and columns count from 0, and the last of each is included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Markup:
    """What a worksheet says beside its values. A cell is its row and column, counted from 0."""

    merged: list[Span] = field(default_factory=list)
    hidden: list[int] = field(default_factory=list)  # rows
    hidden_columns: list[range] = field(default_factory=list)
    struck: list[tuple[int, int]] = field(default_factory=list)
    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    totals: list[tuple[int, int]] = field(default_factory=list)  # formulas that sum up their own column


@dataclass(frozen=True)
class Worksheet:
    """`rows` gives the cells from A1 on, with "" for a blank. No row is longer than `width`."""

    rows: Callable[[], Iterator[Sequence[Any]]]
    width: int
    markup: Markup
    from_1904: bool = False


@dataclass(frozen=True)
class SavedFrame:
    """A table whose file gives its columns names and types."""

    frame: pd.DataFrame
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Book:
    """A file of named tables. `noun` is its word for one of them, and `kind` says what the file is."""

    kind: str
    noun: str
    titles: list[str]
    open: Callable[[str], Worksheet | SavedFrame]


def check_extent(rows: int, columns: int, source: str) -> None:
    """Refuse a worksheet whose cells reach too far, before its empty ones are filled in."""
    where = f"{source}, whose cells reach row {rows:,} and column {columns:,}"
    cure = "Delete any stray cells, or save the table as CSV."
    limits.within(rows - 1, limits.MAX_ROWS, "rows", where, cure)
    limits.within(columns, limits.MAX_COLUMNS, "columns", where, cure)
    limits.within((rows - 1) * columns, limits.MAX_TABLE_CELLS, "cells", where, cure)
