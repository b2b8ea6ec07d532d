"""Restarts for a model of any size, by gradients alone. Only those that end somewhere new take Hessians.

A returns model's false maxima differ in their movement: fish reach an area by another route, or a few fish
that are easily caught stand in for many. So a restart scatters only the entries that the model calls
`multimodal`, and takes the others from the default start.
"""

import numpy as np

from jaxtag.core.newton import Search, Status
from jaxtag.inference.lbfgs import coordinates, get_near
from jaxtag.inference.multistart import Rivals, highest, loosely_held
from jaxtag.inference.objectives import Objective
from jaxtag.inference.parameters import Parameters
from jaxtag.inference.solve import solve

_FIRST, _MOST = 8, 32  # restarts: the second number, once any has ended away from the first search
_SPREAD = 1.5  # the standard deviation of a restart's log rates
_EXTREME = 2.5  # the distance in log rate from its start, at which an estimate is very low or very high
_ROUGH = 1e-3  # the estimated Newton decrement at which a restart stops
_SAME = 0.5  # in log-likelihood: within this of a known maximum, and of its parabola, a restart has found it
_RIVAL = 4.0  # the furthest below the best that a restart can stop, and yet matter once it is finished
_FINISHED = 4  # restarts at most, the highest first


def suspect(search: Search, table: Parameters, multimodal: np.ndarray) -> bool:
    """Whether one search failed, or ended with a rate on or near zero, or very high."""
    if not multimodal.any() or search.status == Status.NOT_FINITE:
        return False
    with np.errstate(all="ignore"):
        ratio = (search.point - table.lower) / (table.start - table.lower)
        distance = np.where(np.isfinite(table.lower), np.log(ratio), search.point - table.start)
    on_bound = table.estimated & (search.point <= table.lower)
    odd = on_bound | multimodal & (np.abs(distance) > _EXTREME)
    loose = loosely_held(Search(*(field[None] for field in search)), table.lower, table.upper)
    return bool(search.status != Status.CONVERGED or odd.any() or loose.any())


def screened(
    objective: Objective, first: Search, member: int, table: Parameters, multimodal: np.ndarray
) -> tuple[Search, Rivals]:
    """The best of one member's `first` search and its restarts, and the other maxima that matter."""
    axes = coordinates(objective, table.start, table.lower, table.upper, member)
    known, ends = [first], []
    for start in _starts(table, multimodal):
        ends.append(get_near(objective, start, axes, member, _ROUGH))
        if len(ends) == _FIRST and all(_found(first, *end) or np.isnan(end[1]) for end in ends):
            break
    finite = [end for end in ends if np.isfinite(end[1])]
    for point, value in sorted(finite, key=lambda end: -end[1]):
        if len(known) > _FINISHED or value < max(peak.value for peak in known) - _RIVAL:
            break
        if not any(_found(peak, point, value) for peak in known):
            bounds = (table.lower, table.upper)
            known.append(solve(objective, point[None], *bounds, np.array([member]), near=True).take(0))
    tried = Search(*map(np.array, zip(*known, strict=True)))
    return highest(tried, table.lower, table.upper, len(ends) + 1)


def _starts(table: Parameters, multimodal: np.ndarray) -> np.ndarray:
    shifts = np.random.default_rng(0).normal(0, _SPREAD, (_MOST // 2, len(multimodal))) * multimodal
    # In opposite pairs, so that a few restarts try each rate both high and low.
    shifts = np.stack([shifts, -shifts], 1).reshape(_MOST, -1)
    floor = np.where(np.isfinite(table.lower), table.lower, 0.0)
    scaled = floor + (table.start - floor) * np.exp(shifts)
    return np.clip(np.where(np.isfinite(table.lower), scaled, table.start + shifts), table.lower, table.upper)


def _found(peak: Search, point: np.ndarray, value: float) -> bool:
    """Whether a restart has stopped just short of this maximum, or of the limit that this search ran toward."""
    step = point - peak.point
    with np.errstate(all="ignore"):
        fall = -step @ (peak.gradient + peak.hessian @ step / 2)
    short = peak.value - value
    return bool(-_ROUGH < short < _SAME and (fall < _SAME + 3 * short or peak.status != Status.CONVERGED))
