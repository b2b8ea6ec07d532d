"""Collapses like fish to one row, and says to the kernel how the fish of each row were observed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.core.transitions import QUADRATURE_NODES
from jaxtag.models.shedding.layout import is_timed
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.models.shedding.sightings import sighting_arrays, tag_ages
from jaxtag.models.shedding.vague import Nodes, node_arrays
from jaxtag.problem.likelihood import Data
from jaxtag.tables import COUNTS
from jaxtag.tables.fields.kinds import RANGE, SINCE
from jaxtag.util import limits

_MOST_NODES = 5_000_000  # Their derivatives take some gigabytes.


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


def outcomes_of(present: set[str], named_by_default: bool, permanent_mark: bool) -> tuple[str, ...]:
    """Those that the kernel counts: the ones `present`, and any others that a draw could have."""
    named = present & {"a_only", "b_only"} or (named_by_default and "one" not in present)
    present = present | {"both"} | ({"a_only", "b_only"} if named else {"one"})
    return tuple(name for name in COUNTS if name in present or (name == "none" and permanent_mark))


def size_of(kernel: SheddingKernel, data: Data) -> int:
    """About how many numbers the kernel's largest array holds."""
    times, changing = len(data.get("node_years", data["years"])), not CURVES[kernel.curve].memoryless
    nodes = QUADRATURE_NODES * (1 + len(kernel.knots) * (1 + ("age_a" in data)))
    if kernel.mortality:
        return times * 4 * len(data["starts"]) * (nodes if changing or kernel.permanent_mark else 1)
    if not ("dependence" in data and (kernel.unlike or "age_b" in data) and changing):
        return times
    if "gap" in data or "node_years" in data:
        advice = "Tags that differ in kind or age need quadrature. Use the constant curve, or fewer rows."
        limits.within(times * nodes, _MOST_NODES, "quadrature nodes", "This model's dependence", advice)
    return times * nodes
