"""Rows of cells to named columns, without the titles, blank rows, notes and totals around the data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.source import bulk
from jaxtag.tables.source.cells import Column, ColumnBuilder, as_text, clean
from jaxtag.tables.source.faults import Mask, name_rows, plural
from jaxtag.tables.source.layout import HEAD_ROWS, Layout, Row
from jaxtag.util import limits

_CHUNK_CELLS = 20_000
_TOTAL = re.compile(
    r"(?i)(?:(?:.+ |sub-?)?totals?|sum|totals? (?!length).+|totaux|gesamt|summe|合計|合计)[:.]?"
)
_REMARK = re.compile(r"```.*|[#*] .*|\w+: .+|\S+ \S+ \S+ .+")
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[-%#]|[cm]?m|k?g|t|tonnes|d|days?|yrs?|years?|units?|text|date|n|no\.|number|fish|count"
    r"|[dmy]+([-/.][dmy]+){2}"
)


@dataclass
class Grid:
    """A table's columns, as typed. `uneven` marks rows of text with too many or too few cells."""

    names: list[str]
    columns: list[Column]
    index: pd.Index
    uneven: Mask
    notes: list[str] = field(default_factory=list)
    set_aside: list[str] = field(default_factory=list)


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse a table that is past the limits."""
    limits.within(rows, limits.MAX_ROWS, "rows", source, "Collapse equal rows into one with a count.")
    limits.within(columns, limits.MAX_COLUMNS, "columns", source, "Keep only the columns you need.")
    limits.within(rows * columns, limits.MAX_TABLE_CELLS, "cells", source, "Keep only the columns you need.")


def gather(
    rows: Iterator[Row], layout: Layout, source: str, separator: str | None, data: bytes = b""
) -> Grid:
    """Find the header, and collect the rows below it. A worksheet has no `separator` or `data`."""
    head = list(islice(rows, HEAD_ROWS))
    check_size(0, max(map(len, head), default=0), source)
    at = layout.find_header(head)
    if at is None:
        raise DataError(
            f"{source} is empty: its first {HEAD_ROWS} rows hold nothing. Check that it was saved."
        )
    names = [as_text(clean(cell)) for cell in head[at]]
    if separator in (" ", "\t") and _has_row_names(names, head[at + 1 :]):
        names.insert(0, "")
    width = len(names)
    notes = [f"The header is row {at + 1}{'; the rows above it are skipped' if at else ''}."]
    if separator and len(data) > bulk.MIN_BYTES:
        check_size(data.count(b"\n") - at - 1, width, source)
        if columns := bulk.read_even_rows(data, separator, at + 1, width):
            size = len(columns[0].codes)
            return Grid(names, columns, pd.RangeIndex(at + 2, at + 2 + size), np.zeros(size, bool), notes)
    named = max(position for position, name in enumerate(names) if name) + 1
    builders = [ColumnBuilder() for _ in names]
    uneven: list[bool] = []
    rows = chain(head[at + 1 :], rows)
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
        check_size(len(uneven) + len(chunk), width, source)
        uneven += [len(row) != width and (len(row) < named or any(map(clean, row[width:]))) for row in chunk]
        cells = zip_longest(*(row if len(row) <= width else row[:width] for row in chunk), fillvalue="")
        for builder, column in zip_longest(builders, cells, fillvalue=None):
            builder.extend(column or [""] * len(chunk))  # type: ignore[union-attr]
    index = pd.RangeIndex(at + 2, at + 2 + len(uneven))
    # A worksheet's cells cannot slip into the wrong column.
    slipped = np.array(uneven, dtype=bool) & (separator is not None)
    return Grid(names, [builder.finish() for builder in builders], index, slipped, notes)


def _has_row_names(names: list[str], rows: list[Row]) -> bool:
    """R's write.table leaves its column of row numbers out of the header."""
    rows = [row for row in rows if row]
    numbered = all(len(row) == len(names) + 1 and row[0].isdecimal() and row[-1] for row in rows)
    return bool(rows) and numbered and [row[0] for row in rows] == [str(i + 1) for i in range(len(rows))]


def trim(grid: Grid, source: str) -> Grid:
    """The grid without its rows that are not data. All but the blank ones are reported."""
    filled = np.zeros(len(grid.index), np.int32)
    for column in grid.columns:
        filled += ~column.blank
    keep = filled > 0
    if not keep.any():
        raise DataError(f"{source} has a header but no rows. Check that it was saved whole.")
    for what, find in [
        ("remarks", _remarks),
        ("the header again", _headers),
        ("units", _units),
        ("totals", _totals),
        ("totals", _sums),
    ]:
        found = find(grid, keep, filled) & keep
        if found.any() and (keep & ~found).any():
            rows = name_rows(grid.index, found)
            grid.set_aside.append(f"{plural(found.sum(), 'row')} of {source} set aside as {what}: {rows}.")
            keep = keep & ~found
    if keep.all():
        return grid
    columns = [column.take(keep) for column in grid.columns]
    return Grid(grid.names, columns, grid.index[keep], grid.uneven[keep], grid.notes, grid.set_aside)


def _matching(column: Column, pattern: re.Pattern[str], rows: Mask) -> Mask:
    matches = np.zeros(len(column.values), dtype=bool)
    if not column.is_numeric and rows.any():
        codes = np.flatnonzero(np.bincount(column.codes[rows]))
        matches[codes] = [
            isinstance(cell, str) and len(cell) < 500 and bool(pattern.fullmatch(cell))
            for cell in column.values[codes]
        ]
    return matches[column.codes] & rows


def _remarks(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """A sentence alone in the first cell of its row."""
    return _matching(grid.columns[0], _REMARK, (filled == 1) & (len(grid.columns) > 1))


def _headers(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """Files pasted end to end repeat the header."""
    same = keep.copy()
    for name, column in zip(grid.names, grid.columns, strict=True):
        if same.any():
            same &= (column.values == name)[column.codes] if not column.is_numeric else False
    return same


def _units(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """A first row with nothing but units, such as (cm)."""
    first = np.arange(len(keep)) == keep.argmax()
    units = sum(_matching(column, _UNIT, first).any() for column in grid.columns)
    return first & (filled == units)


def _totals(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """Rows that begin with "Total" or the like, and a last row that alone has such a word further in."""
    last = np.arange(len(keep)) == np.flatnonzero(keep)[-1]
    totals, leading = np.zeros_like(keep), keep.copy()
    for column in grid.columns:
        text = "" if column.is_numeric else " ".join(column.texts).lower()
        if not any(word in text for word in ("tota", "sum", "gesamt", "合")):  # far quicker than the pattern
            leading &= column.blank
            continue
        found = _matching(column, _TOTAL, leading)
        if found.sum() <= keep.sum() / 2:  # any more, and it is a label
            totals |= found
        if _matching(column, _TOTAL, last).any() and _matching(column, _TOTAL, keep).sum() == 1:
            # A fish whose comment ends in "total" has its other cells filled.
            word = column.texts[column.codes[last][0]]
            totals |= last & (" " not in word or filled < len(grid.columns) / 2)
        leading &= column.blank
    return totals


def _sums(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """A last row with no label, each of whose cells is the sum of those above it."""
    last = np.flatnonzero(keep)[-1]
    found = np.zeros_like(keep)
    columns = [column for column in grid.columns if not column.blank[last]]
    if keep.sum() < 3 or (len(columns) == len(grid.columns) and (len(columns) < 3 or keep.sum() < 4)):
        return found
    largest = 0.0
    for column in sorted(columns, key=lambda column: len(column.values)):  # the quickest first
        numbers = np.nan_to_num(pd.to_numeric(column.values, errors="coerce"), posinf=0, neginf=0)
        cells = numbers[column.codes[keep]]
        is_number = cells[-1] != 0 or column.texts[column.codes[last]] == "0"
        if not is_number or not np.isclose(cells[:-1].sum(), cells[-1], rtol=1e-6):
            return found
        largest = max(largest, cells[-1] if np.count_nonzero(cells) > 2 else 0)
    found[last] = largest >= 10
    return found
