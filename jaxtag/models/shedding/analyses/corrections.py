"""Recaptures corrected for the fish that lost both tags: Table 5 of Hearn, Leigh & Beverton (1991)."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError

TOTAL = "total"
_TOO_FEW = "a group has fewer than two recaptures"


def corrected_table(
    groups: pd.Series, periods: pd.Series, fish: np.ndarray, own: np.ndarray, pooled: np.ndarray
) -> pd.DataFrame:
    """`own` and `pooled` are each row's chance of carrying a tag, by its group's curve and by that of all."""
    codes, levels = pd.factorize(groups, sort=True)
    refuse_total(levels)
    weights = pd.DataFrame({"recaptures": fish, "corrected": fish / own, "pooled": fish / pooled})
    blocks = {
        when: _with_total(_sums(rows, codes[rows.index]), list(levels))
        for when, rows in weights.groupby(periods.reset_index(drop=True), observed=True)
    }
    name = f"{groups.name}_" if groups.name in ("period", "bias", "flag", *weights) else groups.name
    return pd.concat(blocks, names=["period", name]).reset_index()


def _sums(rows: pd.DataFrame, codes: np.ndarray) -> pd.DataFrame:
    """A sum with a missing term is missing. pandas 2 has no `skipna` for groups."""
    return rows.groupby(codes).sum().mask(rows.isna().groupby(codes).any())


def _with_total(sums: pd.DataFrame, levels: list[Any]) -> pd.DataFrame:
    sums = sums.reindex(range(len(levels)), fill_value=0).set_axis(levels)
    few = (sums["recaptures"] < 2).to_numpy()
    total = pd.DataFrame({name: [column.sum(skipna=False)] for name, column in sums.items()}, [TOTAL])
    sums = pd.concat([sums, total])
    flag = np.where(np.append(few, few.any()), _TOO_FEW, "")
    return sums.assign(bias=sums["pooled"] / sums["corrected"] - 1, flag=flag)


def refuse_total(groups: Iterable[Any]) -> None:
    if TOTAL in list(groups):
        raise DataError(f"A group cannot be called {TOTAL!r}, the name of the row for all. Rename it.")
