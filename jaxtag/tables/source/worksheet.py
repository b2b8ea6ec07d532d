"""A worksheet to a grid, with a word on whatever its reader would see differently from its author."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxtag.tables.source import leftovers
from jaxtag.tables.source.cell_faults import RECALCULATE
from jaxtag.tables.source.cells import Column
from jaxtag.tables.source.faults import Mask, name_rows
from jaxtag.tables.source.formats.book import Markup, Worksheet
from jaxtag.tables.source.grid import Grid, gather, trim
from jaxtag.tables.source.header import is_figure
from jaxtag.tables.source.layout import Layout, Row
from jaxtag.tables.source.merging import fill_merged
from jaxtag.util.wording import counted


def rows_of(sheet: Worksheet) -> Iterator[Row]:
    """TRUE is given as text, because Python takes True and 1 for the same value."""
    for row in sheet.rows():
        yield [str(cell) if type(cell) is bool else cell for cell in row] if bool in map(type, row) else row


def grid_of(sheet: Worksheet, layout: Layout, source: str) -> Grid:
    """The table of a worksheet, without what is around it."""
    markup = sheet.markup
    grid = gather(rows_of(sheet), layout, source, None, merged=markup.merged, width=sheet.width)
    leftovers.doubt_columns_beside(grid, layout)
    width = max(position for position, name in enumerate(grid.names) if name) + 1
    grid = replace(grid, names=grid.names[:width], columns=list(map(_with_integers, grid.columns[:width])))
    grid = leftovers.without_tables_below(fill_merged(grid, markup.merged), layout, source)
    totals = _total_rows(grid, markup)
    grid.report(totals, "totals", source)
    grid = trim(grid.take(~totals), source)
    leftovers.doubt_rows_above(grid, layout)
    _doubt_markup(grid, markup, layout)
    return grid


def _with_integers(column: Column) -> Column:
    """A workbook holds every number as a float."""
    values = [int(v) if type(v) is float and v.is_integer() and abs(v) < 2**53 else v for v in column.values]
    return Column(np.array(values, dtype=object), column.codes)


def _total_rows(grid: Grid, markup: Markup) -> Mask:
    """The rows in which every figure is a formula that sums up its own column."""
    cells, found = set(markup.totals), np.zeros(len(grid.index), dtype=bool)
    for at in np.flatnonzero(
        grid.index.isin([row + 1 for row, column in cells if column < len(grid.names)])
    ).tolist():
        figures = [position for position, text in enumerate(grid.row(at)) if is_figure(text)]
        found[at] = all((grid.index[at] - 1, position) in cells for position in figures)
    return found


def _doubt_markup(grid: Grid, markup: Markup, layout: Layout) -> None:
    def rows_with(cells: list[tuple[int, int]]) -> Mask:
        return grid.index.isin([row + 1 for row, at in cells if at < len(grid.names) and grid.names[at]])

    def some(rows: Mask) -> str:
        first_few = rows & (np.cumsum(rows) <= 10)
        return name_rows(grid.index, first_few) + (", ..." if rows.sum() > 10 else "")

    if (hidden := grid.index.isin([row + 1 for row in markup.hidden])).any():
        grid.doubts.append(
            f"The sheet has {counted(hidden.sum(), 'row')} hidden or filtered out ({some(hidden)}). Hidden "
            "rows are used like the others. Show them if they are meant, and delete them if they are not."
        )
    if (struck := rows_with(markup.struck)).any():
        grid.doubts.append(
            f"Cells are crossed out in {counted(struck.sum(), 'row')} ({some(struck)}). They are used like "
            "the others. Remove the line if they are meant, and delete them if they are not."
        )
    for name in (name for at, name in enumerate(grid.names) if any(at in c for c in markup.hidden_columns)):
        if layout.knows(name) or is_figure(name):
            grid.doubts.append(
                f"Column {name!r} is hidden, and is used like the others. Show it if it is meant, and delete "
                "it if it is not."
            )
    if (empty := rows_with(markup.uncalculated)).any():
        grid.doubts.append(f"Formulas with no saved result are read as missing: {some(empty)}. {RECALCULATE}")
        for row, position in markup.uncalculated:
            if position < len(grid.names):
                grid.uncalculated.setdefault(position, []).append(row + 1)
