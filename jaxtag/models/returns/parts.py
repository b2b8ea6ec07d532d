"""Cuts the data of a programme with many releases into parts of one shape, each with whole cohorts.

Cohorts are independent, so the parts' log-likelihoods add up. A part fits in a core's cache, and its loops
are only as long as its own rates need.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxtag.problem.likelihood import Data
from jaxtag.terms.rules import Term

_LANES = 180  # in a part, about
_FEWEST_PARTS, _MOST_PARTS = 4, 64  # A smaller programme stays whole, and a larger one has larger parts.
_AWAY = 0.01  # the share of fish that get to another area while they mix, more or less
_BY_LANE = {"carrying", "from_start", "home", "known_effort", "known_reporting", "moving", "reached", "share"}
_BY_LANE |= {"size", "unknown_effort", "years"}
_BY_COHORT = {"fitted": 0, "released": 0, "weight": 0, "mixing": -1, "returning": -1}


def parts(terms: Iterable[Term], joint: Mapping[str, Iterable[Term]], data: Data) -> list[list[Data]]:
    """The parts and then, if the data have `rough` portions, the fewer parts that those need; or neither."""
    pool = data.get("pool", np.arange(len(data["released"])))
    portions = [data.get("portion", data["released"] > 0), *([data["rough"]] if "rough" in data else [])]
    if np.count_nonzero(portions[0]) < _FEWEST_PARTS * _LANES:
        return []
    order = np.argsort(-_strain(data, pool), kind="stable")
    sizes = [np.bincount(pool, portion != 0, len(order))[order] for portion in portions]
    lanes = sizes[-1].sum() / _count(sizes[-1].sum(), _LANES)
    lanes = max(lanes, sizes[0].max(), sizes[0].sum() / _MOST_PARTS)
    dealt = [[order[run] for run in _runs(each, _count(each.sum(), lanes))] for each in sizes]
    chosen = [
        [(cohorts, np.flatnonzero(np.isin(pool, cohorts) & (portion != 0))) for cohorts in each]
        for each, portion in zip(dealt, portions, strict=True)
    ]
    shape = [_rounded(max(len(pair[axis]) for each in chosen for pair in each)) for axis in (0, 1)]
    return [
        [_part(terms, joint, {**data, "portion": portion}, *pair, shape, 1 / len(each)) for pair in each]
        for each, portion in zip(chosen, portions, strict=True)
    ]


def _strain(data: Data, pool: np.ndarray) -> np.ndarray:
    """About how heavily each cohort is fished while it mixes. Those with long loops share a few parts."""
    if "mixing" not in data:
        return np.zeros(len(data["released"]))
    returns = _returns(data, data["spell"][:, : len(data["mixing"])])
    early = (returns * data["mixing"].T[..., None]).sum(1) / np.maximum(data["released"], 1)[:, None]
    if "group" in data:
        return early.sum(1)
    home = np.zeros(early.shape, bool)
    home[pool] = data["home"][data.get("fishery_area", slice(None))].T
    return np.where(home, early, early / _AWAY).sum(1)


def _returns(data: Data, spells: np.ndarray) -> np.ndarray:
    """By fishery. A spell past the last has none."""
    return data["returns"].take(spells, 0, mode="clip") * (spells < len(data["returns"]))[..., None]


def _count(lanes: float, each: float) -> int:
    """An even number of parts, for two cores."""
    return 2 * max(round(lanes / each / 2), 1)


def _rounded(size: int) -> int:
    return size + -size % 8


def _runs(sizes: np.ndarray, count: int) -> list[np.ndarray]:
    """The positions that have a size, as up to `count` runs of about equal sums."""
    run = (np.cumsum(sizes) - sizes / 2) * count // sizes.sum()
    return [np.flatnonzero((run == each) & (sizes > 0)) for each in np.unique(run[sizes > 0])]


def _part(
    terms: Iterable[Term],
    joint: Mapping[str, Iterable[Term]],
    data: Data,
    cohorts: np.ndarray,
    lanes: np.ndarray,
    shape: list[int],
    share: float,
) -> Data:
    """Spare places repeat the last cohort with no weight, and the last lane with no portion."""
    pooled, whole, every = "pool" in data, len(data["released"]), data["moving"].shape[-1]
    cohorts = cohorts if pooled else lanes
    real = np.arange(shape[0]) < len(cohorts)
    place = np.zeros(whole, np.int32)
    place[cohorts] = np.arange(len(cohorts))
    kept = np.arange(shape[1]) < len(lanes)
    cohorts, lanes = (
        np.pad(at, (0, size - len(at)), "edge") for at, size in zip((cohorts, lanes), shape, strict=True)
    )

    def by_step(values: np.ndarray, axis: int) -> np.ndarray:
        if values.ndim < -axis or values.shape[axis] == 1:
            return values
        return values.take((np.arange(0, values.shape[axis], every)[:, None] + lanes).ravel(), axis)

    part: dict[str, Any] = {name: values for name, values in data.items() if name not in ("rough", "portion")}
    part |= {name: data[name].take(lanes, -1) for name in _BY_LANE if name in data}
    part |= {name: data[name].take(cohorts, axis) for name, axis in _BY_COHORT.items() if name in data}
    part |= {"weight": part["weight"] * real, "other_weight": np.array(share)}
    spells = np.where(real[:, None] | (not pooled), data["spell"][cohorts], len(data["returns"]))
    part["returns"] = _returns(data, spells.ravel())
    part["spell"] = np.arange(spells.size, dtype=np.int32).reshape(spells.shape)
    if pooled:
        part |= {"pool": place[data["pool"][lanes]], "portion": data["portion"][lanes] * kept}
    if "routes" in data:
        part["routes"] = by_step(data["routes"], -1)
    for term in terms:
        values = data[term.keyword]
        if term.keyword != "dispersion":
            part[term.keyword] = by_step(values, _last_axis(term))
        elif values.ndim and len(values) > 1:
            part[term.keyword] = values[cohorts]
    if joint:
        axes = {name: {term.keyword: _last_axis(term) for term in own} for name, own in joint.items()}
        part["joint_slots"] = {
            name: {key: by_step(values, axes[name].get(key, -1)) for key, values in slots.items()}
            for name, slots in data["joint_slots"].items()
        }
    return part


def _last_axis(term: Term) -> int:
    """Of its grid. A formula's array has the design's columns after that."""
    return -2 if term.kind == "formula" else -1
