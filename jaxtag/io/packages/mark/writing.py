"""MARK's recovery matrices."""

import math

import numpy as np
import pandas as pd

from jaxtag.io.packages.contents import MARK, ONE_AREA, Contents, Note
from jaxtag.io.packages.groups import Groups, figures
from jaxtag.io.packages.key import entry
from jaxtag.util import limits
from jaxtag.util.wording import counted


def text_of(contents: Contents) -> tuple[str, list[Note]]:
    groups = Groups(contents, MARK)
    table, returns = groups.table, groups.returns
    occasion, matrix = table["release_period"].to_numpy() - groups.first, _matrices(table)
    rows = int(occasion.max()) + 1
    columns = max(
        rows,
        groups.last - groups.first + 1,
        int(returns["period"].to_numpy().max(initial=groups.first)) - groups.first + 1,
    )
    shape = (int(matrix.max()) + 1, rows, columns)
    limits.within(
        math.prod(shape), limits.MAX_CELLS, "cells", "The matrices", "Pool cohorts, or use longer periods."
    )
    released, recovered = np.zeros(shape[:2]), np.zeros(shape)
    released[matrix, occasion] = table["released"]
    at = returns["group"].to_numpy()
    np.add.at(
        recovered, (matrix[at], occasion[at], returns["period"].to_numpy() - groups.first), returns["returns"]
    )
    groups.note(
        f"Give MARK {counted(columns, 'occasion')}, {groups.spacing()} years apart, and "
        f"{counted(shape[0], 'group')}. Occasion 1 is period {groups.first}."
    )
    if (released % 1 > 0).any() or (recovered % 1 > 0).any():
        groups.note(
            "Some numbers are fractional. They are written as they are, but MARK counts whole animals.", True
        )
    numbers = (matrix * rows + occasion + 1).tolist()
    entries = _place(groups) + groups.unobserved(numbers, None)
    lines = [f"{MARK} recovery matrix, written by jaxtag", *groups.comments(numbers, 1, [], entries)]
    lines = [f"/* {comment} */" for comment in lines]
    for number in range(shape[0]):
        lines.append(f"recovery matrix group={number + 1};")
        lines += [figures(*recovered[number, row, row:]) + ";" for row in range(rows)]
        lines.append(figures(*released[number]) + ";")
    return "\n".join(lines) + "\n", groups.notes


def _matrices(table: pd.DataFrame) -> np.ndarray:
    """Each cohort's matrix: one for each group or area, and more for cohorts that still share a period."""
    keys = [name for name in ("group", "release_area") if name in table]
    kind = table.groupby(keys, dropna=False, observed=True).ngroup()
    rank = table.groupby([kind, "release_period"]).cumcount()
    return np.unique(kind * len(table) + rank, return_inverse=True)[1]


def _place(groups: Groups) -> list[str]:
    """MARK has one area and one fishery."""
    returns = groups.contents.returns
    areas = {*groups.contents.releases["release_area"], *returns.get("recapture_area", [])}
    fisheries = set(returns.get("fishery", [])) or {ONE_AREA}
    if len(areas) > 1 or len(fisheries) > 1:
        groups.note("MARK has no areas or fisheries, so each cohort's returns are summed over them.", True)
    area, fishery = (min(names) if len(names) == 1 else ONE_AREA for names in (areas, fisheries))
    return [entry("area", 1, area), entry("fishery", 1, [fishery, area])]
