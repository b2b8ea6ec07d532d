"""Merged cells among the data. A label holds for all that it covers; an amount cannot be shared out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxtag.tables.source.cells import Column
from jaxtag.tables.source.faults import name_rows
from jaxtag.tables.source.formats.book import Span
from jaxtag.tables.source.grid import Grid
from jaxtag.tables.source.header import is_figure


def fill_merged(grid: Grid, merged: Sequence[Span]) -> Grid:
    """The grid of a worksheet, with each merged cell's value in all the rows and named columns it covers."""
    if not len(grid.index):
        return grid
    start, size = grid.index[0] - 1, len(grid.index)
    spans = [span for span in merged if start <= span.top < start + size and span.left < len(grid.names)]
    if not spans:
        return grid
    filled = grid.filled()
    cells = {}
    down, across = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for top, left, bottom, right in spans:
        first, anchor = top - start, grid.columns[left]
        if anchor.blank[first] or filled[first] == 1:  # a remark
            continue
        # A row with nothing of its own is the lower half of a tall one, and not another fish.
        rows = first + np.flatnonzero(filled[first : bottom - start + 1])
        positions = [p for p in range(left, min(right + 1, len(grid.names))) if p == left or grid.names[p]]
        for position in positions:
            if position not in cells:
                cells[position] = grid.columns[position].cells()
            cells[position][rows] = anchor.values[anchor.codes[first]]
        if is_figure(text := anchor.text(first)) and text != "0":
            down[left] += (rows + start + 1).tolist() if len(rows) > 1 else []
            across[left] += (rows + start + 1).tolist() if len(positions) > 1 else []
    tall = np.zeros(size, dtype=bool)
    for span in spans:
        tall[span.top - start + 1 : span.bottom - start + 1] |= filled[span.top - start] > 1
    if (tall := tall & (filled == 0)).any():
        grid.doubts.append(
            f"Nothing but cells merged with those above is in {name_rows(grid.index, tall)}, so no fish is "
            "counted there. If there is one, unmerge the cells and fill them in."
        )
    if cells:
        grid.notes.append("A merged cell's value is used for each of the cells that it covers.")
    columns = [Column.of_objects(cells[p]) if p in cells else each for p, each in enumerate(grid.columns)]
    return replace(grid, columns=columns, merged_down=dict(down), merged_across=dict(across))
