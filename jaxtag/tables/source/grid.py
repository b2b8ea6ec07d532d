"""Rows of cells to named columns, without the titles, blank rows, notes and totals around the data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.source import bulk
from jaxtag.tables.source.cells import Column, ColumnBuilder, as_text, clean
from jaxtag.tables.source.faults import Mask, name_rows, plural
from jaxtag.tables.source.formats.book import Span
from jaxtag.tables.source.header import UNIT, read_header, texts_of
from jaxtag.tables.source.layout import HEAD_ROWS, Layout, Row
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.r_text import has_row_names
from jaxtag.util import limits

_CHUNK_CELLS = 20_000
TOTAL = re.compile(
    r"(?i)(?:(?:.+ |sub-?)?totals?|sum|totals? (?!length).+|totaux|gesamt|summe|合計|合计)[:.]?"
)
_REMARK = re.compile(r"```.*|[#*] .*|\w+: .+|\S+ \S+ \S+ .+")


@dataclass
class Grid:
    """A table's columns, as typed. `uneven` marks rows of text with too many or too few cells.

    `doubts` could change a result, and become warnings. `above` is the rows above the header.
    `merged_down` and `merged_across` give, by a column's position, the rows that share a figure;
    and `uncalculated`, those whose formula has no result.
    """

    names: list[str]
    columns: list[Column]
    index: pd.Index
    uneven: Mask
    notes: list[str] = field(default_factory=list)
    set_aside: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    above: list[list[str]] = field(default_factory=list)
    merged_down: dict[int, list[int]] = field(default_factory=dict)
    merged_across: dict[int, list[int]] = field(default_factory=dict)
    uncalculated: dict[int, list[int]] = field(default_factory=dict)

    def row(self, position: int) -> list[str]:
        return [column.text(position) for column in self.columns]

    def filled(self) -> np.ndarray:
        """How many cells of each row are not blank."""
        filled = np.zeros(len(self.index), np.int32)
        for column in self.columns:
            filled += ~column.blank
        return filled

    def take(self, keep: Mask) -> "Grid":
        if keep.all():
            return self
        columns = [column.take(keep) for column in self.columns]
        return replace(self, columns=columns, index=self.index[keep], uneven=self.uneven[keep])

    def report(self, rows: Mask, what: str, source: str) -> None:
        """Say that these rows are set aside."""
        if rows.any():
            where = name_rows(self.index, rows)
            self.set_aside.append(f"{plural(rows.sum(), 'row')} of {source} set aside as {what}: {where}.")


def gather(
    rows: Iterator[Row],
    layout: Layout,
    source: str,
    separator: str | None,
    data: bytes = b"",
    *,
    merged: Sequence[Span] = (),
    width: int = 0,
) -> Grid:
    """Find the header, and collect the rows below it.

    Text has a `separator` and `data`. A worksheet has `merged` cells, and a `width` that may pass its header.
    """
    head = list(islice(rows, HEAD_ROWS))
    limits.check_table(0, max(map(len, head), default=0), source)
    header = read_header(head, layout, merged)
    if header is None:
        raise DataError(
            f"{source} is empty: its first {HEAD_ROWS} rows hold nothing. Check that it was saved."
        )
    top, at, names = header
    if separator and has_row_names(names, head[at + 1 :], data, source):
        names.insert(0, "")
    width = max(width, len(names))
    names += [""] * (width - len(names))
    where = f"row {at + 1}" if top == at else f"rows {top + 1} and {at + 1}, read together"
    notes = [f"The header is {where}{'; the rows above it are skipped' if top else ''}."]
    above = [texts_of(row) for row in head[:top]]
    if separator and len(data) > bulk.MIN_BYTES:
        limits.check_table(data.count(b"\n") - at - 1, width, source)
        if columns := bulk.read_even_rows(data, separator, at + 1, width):
            size = len(columns[0].codes)
            index = pd.RangeIndex(at + 2, at + 2 + size)
            return Grid(names, columns, index, np.zeros(size, bool), notes, above=above)
    named = max(position for position, name in enumerate(names) if name) + 1
    builders = [ColumnBuilder() for _ in names]
    uneven: list[bool] = []
    rows = chain(head[at + 1 :], rows)
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
        limits.check_table(len(uneven) + len(chunk), width, source)
        uneven += [len(row) != width and (len(row) < named or any(map(clean, row[width:]))) for row in chunk]
        cells = zip_longest(*(row if len(row) <= width else row[:width] for row in chunk), fillvalue="")
        for builder, column in zip_longest(builders, cells, fillvalue=None):
            builder.extend(column or [""] * len(chunk))  # type: ignore[union-attr]
    index = pd.RangeIndex(at + 2, at + 2 + len(uneven))
    # A worksheet's cells cannot slip into the wrong column.
    slipped = np.array(uneven, dtype=bool) & (separator is not None)
    return Grid(names, [builder.finish() for builder in builders], index, slipped, notes, above=above)


def trim(grid: Grid, source: str) -> Grid:
    """The grid without its rows that are not data. All but the blank ones are reported."""
    filled = grid.filled()
    keep = filled > 0
    if not keep.any():
        raise DataError(f"{source} has a header but no rows. Check that it was saved whole.")
    for what, find in [
        ("remarks", _remarks),
        ("the header again", repeated_headers),
        ("units", _units),
        ("totals", _totals),
        ("totals", _sums),
    ]:
        found = find(grid, keep, filled) & keep
        if found.any() and (keep & ~found).any():
            grid.report(found, what, source)
            keep = keep & ~found
    return grid.take(keep)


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


def repeated_headers(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """Files pasted end to end repeat the header, perhaps in another case or spacing."""
    same = keep & (filled == sum(map(bool, grid.names))) & (not any(c.is_numeric for c in grid.columns))
    for name, column in sorted(
        zip(grid.names, grid.columns, strict=True), key=lambda each: len(each[1].values)
    ):
        codes = np.flatnonzero(np.bincount(column.codes[same]))
        equal = [fold(as_text(cell)) == fold(name) for cell in column.values[codes].tolist()]
        if not any(equal):
            return np.zeros_like(same)
        same &= np.isin(column.codes, codes[equal])
    return same


def _units(grid: Grid, keep: Mask, filled: np.ndarray) -> Mask:
    """A first row with nothing but units, such as (cm)."""
    first = np.arange(len(keep)) == keep.argmax()
    units = sum(_matching(column, UNIT, first).any() for column in grid.columns)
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
        found = _matching(column, TOTAL, leading)
        if found.sum() <= keep.sum() / 2:  # any more, and it is a label
            totals |= found
        if _matching(column, TOTAL, last).any() and _matching(column, TOTAL, keep).sum() == 1:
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
