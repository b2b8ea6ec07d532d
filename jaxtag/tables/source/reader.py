"""The one reader of every table: a frame, a text file or a sheet of a workbook, to a `Sheet`."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.tables.source import text, workbook
from jaxtag.tables.source.cells import Column, as_text, clean
from jaxtag.tables.source.grid import Grid, check_size, gather, trim
from jaxtag.tables.source.layout import Layout, Options, Row
from jaxtag.tables.source.provenance import Provenance, has_provenance, provenance
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

Source: TypeAlias = pd.DataFrame | str | os.PathLike

_ZIP = b"PK\x03\x04"


def read_sheet(source: Source, layout: Layout, options: Options) -> Sheet:
    """The table's cells as typed, with its columns matched to the layout's roles."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, layout, options)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"The {layout.name} must be a DataFrame or a path, not {type(source).__name__}.")
    name, sheet_name = _split_name(os.fsdecode(source))
    data = _read_bytes(name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.")
    if not data.startswith(_ZIP):
        if sheet_name is not None:
            raise DataError(f"{name} is not an .xlsx workbook, so it has no sheet {sheet_name!r}.")
        return _from_text(data, name, layout, options)
    rows, title, from_1904 = workbook.open_sheet(data, sheet_name, layout, name)
    name = f"{name}#{title}"
    origin = Provenance(name, (f"Read the sheet {title!r} of a workbook.",), from_file=True)
    return Sheet(trim(gather(rows, layout, name, None), name), origin, layout, options, from_1904=from_1904)


def sheets_of(source: Source) -> list[Source]:
    """Each sheet that holds anything, if this is a whole workbook, and otherwise the source itself."""
    if isinstance(source, str | os.PathLike):
        name, sheet_name = _split_name(os.fsdecode(source))
        data = _read_bytes(name)
        if sheet_name is None and data.startswith(_ZIP):
            return [f"{name}#{title}" for title in workbook.heads(data, name)]
    return [source]


def _split_name(name: str) -> tuple[str, str | None]:
    """The two parts of book.xlsx#Sheet, unless a file has that very name."""
    if not os.path.exists(os.path.expanduser(name)):
        if parts := re.fullmatch(r"(?is)(.*?\.xls[xm]?)#(.*)", name):
            return parts[1], parts[2]
        path, _, sheet = name.rpartition("#")
        if os.path.isfile(os.path.expanduser(path)):
            return path, sheet
    return name, None


def _read_bytes(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    cure = "Keep only the columns you need, or collapse equal rows into one with a count."
    try:
        size = path.stat().st_size
        limits.within(size, limits.MAX_FILE_BYTES, "bytes", name, cure)
        with path.open("rb") as file:
            data = file.read((size or limits.MAX_FILE_BYTES) + 1)  # a pipe has no size
    except FileNotFoundError:
        hint = suggest(path.name, os.listdir(path.parent)) if os.access(path.parent, os.R_OK) else ""
        raise DataError(
            f"{name}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}"
        ) from None
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise DataError(
            f"{name[:200]} cannot be read ({reason}). Give the path of a CSV or .xlsx file."
        ) from None
    limits.within(len(data), limits.MAX_FILE_BYTES, "bytes", name, cure)
    return data


def _from_text(data: bytes, name: str, layout: Layout, options: Options) -> Sheet:
    data, encoding = text.to_utf8(data, options.encoding, name)
    check_size(max(data.count(b"\n"), data.count(b"\r")) - 1, 1, name)
    separator = text.find_separator(data, layout, name)
    rows = text.split(data, separator, name)
    if b'"' in data:
        rows = _with_closed_quotes(rows, separator, name)
    note = f"Read as text in {encoding}, separated by {text.SEPARATORS[separator]}."
    grid = trim(gather(rows, layout, name, separator, data), name)
    return Sheet(grid, Provenance(name, (note,), from_file=True), layout, options, separator=separator)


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


def _from_frame(frame: pd.DataFrame, layout: Layout, options: Options) -> Sheet:
    origin = provenance(frame, f"the {layout.name} table")
    check_size(len(frame), frame.shape[1], origin.source)
    if frame.empty:
        raise DataError(f"{origin.source} has no rows. Check the filter that made it.")
    names = [as_text(clean(name)) for name in frame.columns]
    columns = [Column.of_series(series) for _, series in frame.items()]
    for level, name in enumerate(frame.index.names):  # as groupby and pivot leave them
        if name is not None and str(name) not in names:
            names.append(str(name))
            columns.append(Column.of_series(frame.index.get_level_values(level)))
    index = frame.index.to_flat_index().rename(None)
    grid = Grid(names, columns, index, np.zeros(len(frame), dtype=bool))
    if has_provenance(frame):
        return Sheet(grid, origin, layout, options, tidy=True)
    return Sheet(trim(grid, origin.source), origin, layout, options)
