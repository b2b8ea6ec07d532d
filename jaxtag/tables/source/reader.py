"""The one reader of every table: a frame, or a file of any format, to a `Sheet`."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.source import choosing, foreign, leftovers, r_frames, r_text, text, worksheet
from jaxtag.tables.source.cells import Column
from jaxtag.tables.source.formats.book import Book, SavedFrame
from jaxtag.tables.source.formats.frames import ArrowFrame, to_pandas
from jaxtag.tables.source.grid import Grid, gather, trim
from jaxtag.tables.source.header import joined_names, texts_of
from jaxtag.tables.source.layout import Layout, Options, Row
from jaxtag.tables.source.opening import Archive, Opened, open_file
from jaxtag.tables.source.provenance import Provenance, has_provenance, provenance
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

Source: TypeAlias = pd.DataFrame | ArrowFrame | str | os.PathLike


def read_sheet(source: Source, layout: Layout, options: Options) -> Sheet:
    """The table's cells as typed, with its columns matched to the layout's roles."""
    if not isinstance(source, str | os.PathLike):
        return _from_frame(source, layout, options)
    file = open_file(os.fsdecode(source), options.encoding)
    if isinstance(file.content, Archive):
        raise choosing.several(file.content.members, "file", layout.name, file.name)
    if isinstance(file.content, Book):
        return _from_book(file.content, file, layout, options)
    return _from_text(file.content, file, layout, options)


def sheets_of(source: Source, encoding: str | None = None) -> list[Source]:
    """Each table that holds anything, if this is a whole workbook or the like, or else the source itself."""
    if isinstance(source, str | os.PathLike):
        file = open_file(os.fsdecode(source), encoding)
        if isinstance(file.content, Archive):
            members = [f"{file.name}#{member}" for member in file.content.members]
            return [table for member in members for table in sheets_of(member, encoding)]
        if isinstance(file.content, Book) and file.wanted is None:
            return [_titled(file.name, title) for title in choosing.filled_titles(file.content, file.name)]
    return [source]


def _titled(name: str, title: str) -> str:
    return f"{name}#{title}" if title else name


def _from_book(book: Book, file: Opened, layout: Layout, options: Options) -> Sheet:
    book, doubts = replace(book, open=lru_cache(maxsize=3)(book.open)), list[str]()
    if file.wanted is None:
        title, doubts = choosing.choose(book, layout, file.name)
    else:
        title = choosing.named(book.titles, file.wanted, book.noun, file.name)
    table, name = book.open(title), _titled(file.name, title)
    kind = "a workbook" if book.noun == "sheet" else book.kind
    note = f"Read the {book.noun} {title!r} of {kind}." if title else f"Read as {kind}."
    origin = Provenance(name, (*file.notes, note), from_file=True)
    if isinstance(table, SavedFrame):
        grid, from_1904 = _trimmed(_numbered(table.frame, layout, name), layout, name), False
        doubts += table.doubts
    else:
        grid, from_1904 = worksheet.grid_of(table, layout, name), table.from_1904
    grid.doubts += doubts
    return Sheet(grid, origin, layout, options, from_1904=from_1904)


def _from_text(data: bytes, file: Opened, layout: Layout, options: Options) -> Sheet:
    name = file.name
    data, encoding = text.to_utf8(data, options.encoding, name)
    limits.check_table(max(data.count(b"\n"), data.count(b"\r")) - 1, 1, name)
    foreign.refuse_foreign(data, name)
    separator = text.find_separator(data, layout, name)
    data = r_text.as_standard(data, separator)
    rows = text.split(data, separator, name)
    if b'"' in data:
        rows = _with_closed_quotes(rows, separator, name)
    note = "Read as text in " + encoding + f", separated by {text.SEPARATORS[separator]}."
    grid = _trimmed(gather(rows, layout, name, separator, data), layout, name)
    origin = Provenance(name, (*file.notes, note), from_file=True)
    return Sheet(grid, origin, layout, options, separator=separator)


def _trimmed(grid: Grid, layout: Layout, name: str) -> Grid:
    leftovers.doubt_columns_beside(grid, layout)
    grid = trim(leftovers.without_tables_below(grid, layout, name), name)
    leftovers.doubt_rows_above(grid, layout)
    return grid


def _with_closed_quotes(rows: Iterator[Row], separator: str, name: str) -> Iterator[Row]:
    """Refuse a cell that has swallowed the rows below it, as one does after a stray quotation mark."""
    width = 2
    for number, row in enumerate(rows, start=1):
        width = max(width, len(row))
        whole = "".join(row)
        if "\n" in whole or "\r" in whole:
            later_lines = [line for cell in row for line in cell.splitlines()[1:]]
            if separator != " " and any(line.count(separator) >= width - 1 for line in later_lines):
                raise _open_quote(name, number)
            if separator == " " and later_lines:
                raise _open_quote(name, number)
        yield row


def _open_quote(name: str, number: int) -> DataError:
    return DataError(
        f"{name}, row {number}: a quotation mark opens a cell that runs on into the next rows. "
        "Close the quotation, or remove the mark."
    )


def _from_frame(table: object, layout: Layout, options: Options) -> Sheet:
    name = f"the {layout.name} table"
    if (frame := to_pandas(table, name)) is None:
        raise DataError(f"The {layout.name} must be a DataFrame or a path, not {type(table).__name__}.")
    origin = provenance(frame, name)
    grid = _grid_of(frame, layout, origin.source)
    if has_provenance(frame):
        return Sheet(grid, origin, layout, options, tidy=True)
    sheet = Sheet(_trimmed(grid, layout, origin.source), origin, layout, options)
    for doubt in r_frames.doubts(frame, sheet.roles.values()):
        sheet.warn(doubt)
    return sheet


def _grid_of(frame: pd.DataFrame, layout: Layout, source: str) -> Grid:
    limits.check_table(len(frame), frame.shape[1], source)
    if frame.empty:
        raise DataError(f"{source} has no rows. Check the filter that made it.")
    names = _names_of(frame.columns, layout)
    columns = [Column.of_series(r_frames.with_missing(series)) for _, series in frame.items()]
    for level, name in enumerate(frame.index.names):  # as groupby and pivot leave them
        if name is not None and str(name) not in names:
            names.append(str(name))
            columns.append(Column.of_series(frame.index.get_level_values(level)))
    index = frame.index.to_flat_index().rename(None)
    return Grid(names, columns, index, np.zeros(len(frame), dtype=bool))


def _names_of(columns: pd.Index, layout: Layout) -> list[str]:
    """The levels of a MultiIndex are the rows of a header."""
    if columns.nlevels == 1:
        return texts_of(columns)
    rows = [texts_of(columns.get_level_values(level)) for level in range(columns.nlevels)]
    *above, names = ([("" if name.startswith("Unnamed: ") else name) for name in row] for row in rows)
    for row in reversed(above):
        names = joined_names(row, names, layout)
    return names


def _numbered(frame: pd.DataFrame, layout: Layout, source: str) -> Grid:
    """A saved frame, with its rows numbered from 1. Labels that they had become a column with no name."""
    grid = _grid_of(frame, layout, source)
    if frame.index.names == [None] and not frame.index.equals(pd.RangeIndex(len(frame))):
        grid.names.insert(0, "")
        grid.columns.insert(0, Column.of_series(frame.index))
    return replace(grid, index=pd.RangeIndex(1, len(frame) + 1))
