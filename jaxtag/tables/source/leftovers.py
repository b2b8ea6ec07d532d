"""Data that share a sheet with the table and are not part of it: above it, below it and beside it."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtag.errors import DataError
from jaxtag.tables.source.cells import MISSING_WORDS, Column
from jaxtag.tables.source.faults import Mask, name_rows
from jaxtag.tables.source.grid import TOTAL, Grid, repeated_headers
from jaxtag.tables.source.header import is_figure
from jaxtag.tables.source.layout import Layout
from jaxtag.tables.source.names import fold

_MOST_TRIED = 1000  # rows that are examined as headers, and words of one column
_ALSO_VALUES = ("both", "one", "none", "aonly", "bonly", "taga", "tagb")
_NUMBERED_COPY = re.compile(r"(.+?)(?:[._ ]+\d+| ?\(\d+\))")


def shape_of(row: Sequence[str]) -> tuple[bool | None, ...]:
    """Which cells are figures, which are words, and which (None) are blank or missing."""
    return tuple(None if text.casefold() in MISSING_WORDS else is_figure(text) for text in row)


def is_like(row: Sequence[str], data: Sequence[str]) -> bool:
    """Whether a row has figures and words in the same columns as a row of data."""
    pairs = [pair for pair in zip(shape_of(row), shape_of(data), strict=False) if None not in pair]
    figures = sum(own is True for own, _ in pairs)
    enough = len(pairs) >= max(2, sum(map(bool, data)) - 1) and (figures > 1 or pairs[0][0] or len(pairs) > 2)
    numbering = [text for text in row if text] == [str(i + 1) for i in range(sum(map(bool, row)))]
    return bool(figures and enough and not numbering) and all(own == other for own, other in pairs)


def doubt_rows_above(grid: Grid, layout: Layout) -> None:
    """What is above the header is skipped as titles, which another table or stray rows of data are not."""
    first = grid.row(0)
    like = np.array([is_like(row, first) and not any(map(TOTAL.fullmatch, row)) for row in grid.above], bool)
    headers = [layout.recognised(row) > 1 and layout.fits(row) for row in grid.above]
    foreign = False
    for number, row in enumerate(grid.above[:-1]):
        if headers[number] and any(map(is_figure, grid.above[number + 1])):
            grid.doubts.append(
                f"Row {number + 1} begins another table of {layout.name}, which is not read. Put all the "
                "rows under one header, or give each table a sheet or a file of its own."
            )
            return
        foreign = foreign or layout.is_another_kind(row)
    if like.any() and not foreign:
        rows = name_rows(np.arange(len(like)) + 1, like)
        grid.doubts.append(
            f"What is above the header is not read, yet looks like data: {rows}. Move the header above "
            "such rows, or remove them."
        )


def doubt_columns_beside(grid: Grid, layout: Layout) -> None:
    """Columns with no name are not read, and neither are numbered copies of those that have a role."""
    copies = {
        name: found[1]
        for name in grid.names
        if (found := _NUMBERED_COPY.fullmatch(name)) and found[1] in grid.names and not layout.knows(name)
    }
    if layout.recognised(list(copies.values())) > 1 and layout.fits(list(copies.values())):
        grid.doubts.append(
            f"The columns {', '.join(map(repr, copies))} look like a second table beside the first, and are "
            "not read as one. Move its rows below the others, or remove it."
        )
    periods = [re.sub(r"(?<=\d{4})\.\d$", "", name) for name in grid.names if is_figure(name)]
    if len(set(periods)) < len(periods):
        grid.doubts.append(
            "A period heads more than one column, and only the first is read. Put the rows of each matrix "
            "under one header, with a column that tells them apart."
        )
    first_named = next((position for position, name in enumerate(grid.names) if name), 0)
    unnamed = {p: grid.columns[p] for p, name in enumerate(grid.names) if not name and p != first_named - 1}
    words = [text for column in unnamed.values() for text in column.texts[:_MOST_TRIED]]
    if layout.needs and layout.recognised(words) > 1 and layout.fits(words):
        grid.doubts.append(
            f"The columns with no name hold another table of {layout.name}, which is not read. Move its rows "
            "below the others, or give each table a sheet of its own."
        )
        return
    for position, column in unnamed.items():
        if position > first_named and _holds_figures(column, grid.filled() > 0):
            grid.doubts.append(
                f"Column {position + 1} holds numbers, but has no name and is not read. Give it a heading, "
                "or remove it."
            )
            return


def _holds_figures(column: Column, rows: Mask) -> bool:
    return column.map(is_figure, bool).sum() > rows.sum() / 2


def without_tables_below(grid: Grid, layout: Layout, source: str) -> Grid:
    """The grid up to any header that is not its own. Below a repeat of its own, the table goes on."""
    filled = grid.filled()
    rows = np.flatnonzero(filled)
    again = repeated_headers(grid, filled > 0, filled)
    after_gap = np.zeros(len(filled), dtype=bool)
    after_gap[rows[1:]] = (np.diff(rows) > 1) | (filled[rows[:-1]] == 1)
    tried = (_named_rows(grid, layout) | after_gap) & (filled > 1) & ~again
    tried[rows[:1]] = tried[rows[-1:]] = False  # units, and a footnote
    end = next((at for at in np.flatnonzero(tried)[:_MOST_TRIED] if _is_header(grid, at, layout)), None)
    below = np.arange(len(filled)) >= (len(filled) if end is None else end)
    if end is not None:
        if layout.needs and layout.fits(grid.row(end)) and not layout.is_another_kind(grid.row(end)):
            raise DataError(
                f"{source}, row {grid.index[end]}: a second table of {layout.name} begins here, with other "
                "columns than the first. Put all the rows under one header, or give each table a sheet or a "
                "file of its own."
            )
        grid.doubts.append(
            f"Row {grid.index[end]} begins another table, so it and the rows below it are not read. If they "
            "belong to the first table, put them under its header."
        )
    if (parts := again & after_gap & ~below).any():
        grid.doubts.append(
            f"The header comes again at {name_rows(grid.index, parts)}, and the tables are read as one. If "
            "they are to be told apart, add a column that does so, or give each a sheet of its own."
        )
    starts = np.flatnonzero(again & after_gap & ~below).tolist() + ([] if end is None else [end])
    titles = np.zeros_like(below)
    for start in starts:
        titles[_titles_above(grid, rows[rows < start], filled)] = True
    grid.report(titles, "titles", source)
    grid.report(below & (filled > 0), "another table", source)
    return grid.take(~titles & ~below)


def _titles_above(grid: Grid, rows: np.ndarray, filled: np.ndarray) -> list[int]:
    titles = []
    for row in rows[:0:-1]:
        if filled[row] > 1 or not re.search(r"[^\W\d_]{3}", "".join(grid.row(row))):
            break
        titles.append(row)
    return titles


def _named_rows(grid: Grid, layout: Layout) -> Mask:
    """The rows that hold the name of a column. Columns of many values are passed over, for speed."""
    found = np.zeros(len(grid.index), dtype=bool)
    for name, column in zip(grid.names, grid.columns, strict=True):
        if not column.is_numeric and len(column.values) < 5 * _MOST_TRIED:
            named = np.array(
                [_is_name(text, layout) or (text == name and text[:1].isalpha()) for text in column.texts],
                dtype=bool,
            )
            found |= named[column.codes] if named.any() else False
    return found


def _is_name(text: str, layout: Layout) -> bool:
    return text[:1].isalpha() and layout.knows(text) and fold(text) not in _ALSO_VALUES


def _is_header(grid: Grid, at: int, layout: Layout) -> bool:
    row = grid.row(at)
    names = sum(_is_name(text, layout) for text in set(row))
    if names > 1 or (names and layout.recognised(row) > 1 and not any(map(is_figure, row))):
        return True
    if _heads_a_matrix(row, grid.names):
        return True
    if any(map(is_figure, row)) or any(map(TOTAL.fullmatch, row)):
        return False
    # Names of its own: words that are nowhere above them, with one at least in a column of figures.
    words = [(grid.columns[p], text) for p, text in enumerate(row) if text.casefold() not in MISSING_WORDS]
    new = len(words) > 1 and not any((column.codes[:at] == column.codes[at]).any() for column, _ in words)
    return (
        new
        and any(map(is_figure, grid.row(at + 1)))
        and any(is_figure(column.text(int(np.argmin(column.blank)))) for column, _ in words)
    )


def _heads_a_matrix(row: list[str], names: list[str]) -> bool:
    """Below a matrix: its own labels again, and periods that count up where it has periods."""
    pairs = [(text, name) for text, name in zip(row, names, strict=True) if text]
    periods = [int(text) if text.isdecimal() else -1 for text, name in pairs if is_figure(name)]
    same_labels = all(
        fold(text) == fold(name) for text, name in pairs if not is_figure(name)
    ) and not is_figure(names[0])
    return same_labels and len(periods) > 1 and periods == list(range(periods[0], periods[0] + len(periods)))
