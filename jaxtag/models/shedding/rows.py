"""Collapses like fish to one row, and says to the kernel how the fish of each row were observed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.models.shedding.layout import is_timed
from jaxtag.models.shedding.sightings import sighting_arrays, tag_ages
from jaxtag.models.shedding.vague import Nodes, node_arrays
from jaxtag.tables.fields.kinds import RANGE, SINCE


def collapsed(
    fish: pd.DataFrame, keys: Iterable[str], options: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The `rows`, `design` and `row_of_fish` of a `RowLayout`, in order of time."""
    keys = list(dict.fromkeys(["years", *keys]))
    columns = [name for name in keys if name not in RANGE]
    design = [name for name in RANGE if name in keys or (name in fish and "total_mortality" in options)]
    design += [options["permanent_mark"]] * isinstance(options["permanent_mark"], str)
    if not is_timed(fish):
        fish = fish.assign(years=0.0)
    if "fish" in options:
        design += [options["fish"], *SINCE]
        first = np.argsort(fish["years"].to_numpy(), kind="stable")
        row_of_fish = np.argsort(first)
    else:
        keys = list(dict.fromkeys([*columns, *design]))
        row_of_fish = fish[keys].groupby(keys, sort=True, observed=True).ngroup().to_numpy()
        first = np.unique(row_of_fish, return_index=True)[1]
    return fish[columns].iloc[first], fish[design].iloc[first], row_of_fish


def observation_arrays(
    records: pd.DataFrame,
    place: np.ndarray,
    marked: np.ndarray,
    nodes: Nodes | None,
    options: Mapping[str, Any],
) -> dict[str, np.ndarray]:
    """The kernel's further data, for the rows at `place`. Fish seen once, at exact times, need none."""
    data = {"marked": marked[place]} if options["permanent_mark"] and not marked.all() else {}
    if nodes is not None:
        data |= node_arrays(nodes, len(place))
    if "fish" in options:
        data |= sighting_arrays(records, place, ageing=not CURVES[options["curve"]].memoryless)
    return data


def ages_of(records: pd.DataFrame, marked: np.ndarray) -> np.ndarray:
    """The age up to which each record follows a tag."""
    return tag_ages(records, marked) if SINCE[0] in records else records["years"].to_numpy()
