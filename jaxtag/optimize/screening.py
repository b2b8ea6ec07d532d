"""Restarts for a model of any size, by gradients alone. Only those that end somewhere new take Hessians.

A returns model's false maxima differ in their movement: fish reach an area by another route, or a few fish
that are easily caught stand in for many. So a restart scatters only the entries that the model calls
`multimodal`, about their default start, and takes the others from the first search.
"""

import numpy as np

from jaxtag.core.newton import Search, Status
from jaxtag.optimize.lbfgs import End, coordinates, get_near
from jaxtag.optimize.multistart import highest, loosely_held
from jaxtag.optimize.objective import Objective
from jaxtag.optimize.solve import solve
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.result import LocalOptima

_FEWEST, _USUAL, _MOST = 4, 8, 32  # restarts; a small model usually has twice as many
_SMALL = 20_000  # numbers in a model's largest array, up to which a restart takes a tenth of a second
_STEPS = 600  # in all the restarts of a larger model, unless one is higher: about a dozen ordinary ones
_SPREAD = 1.5  # the standard deviation of a restart's log rates
_EXTREME = 3.0  # the distance in log rate from its start, at which an estimate is very low or very high
_ROUGH = 1e-3  # the estimated Newton decrement at which a restart stops
_SAME = 0.5  # in log-likelihood: within this of a known maximum, and of its parabola, a restart has found it
_CONTENDER = 4.0  # the furthest below the best that a restart can stop, and yet matter once it is finished
_FINISHED = 4  # restarts at most, the highest first


def suspect(search: Search, table: Parameters, multimodal: np.ndarray) -> bool:
    """Whether one search failed, or ended with a rate on or near zero, or very high."""
    if not multimodal.any() or search.status == Status.NOT_FINITE:
        return False
    on_bound = table.estimated & (search.point <= table.lower)
    odd = on_bound | multimodal & (np.abs(_distance(search.point, table)) > _EXTREME)
    loose = loosely_held(Search(*(field[None] for field in search)), table.lower, table.upper)
    return bool(search.status != Status.CONVERGED or odd.any() or loose.any())


def screened(
    objective: Objective, first: Search, member: int, table: Parameters, multimodal: np.ndarray
) -> tuple[Search, LocalOptima]:
    """The best of one member's `first` search and its restarts, and the other maxima that matter."""
    centre = tempered(first.point, table)
    axes = coordinates(objective, centre, table.lower, table.upper, member)
    known, ends = [first], []
    for start in starts_of(table, _MOST):
        ends.append(get_near(objective, np.where(multimodal, start, centre), axes, member, _ROUGH))
        if _enough(first, ends, objective.likelihood.size <= _SMALL):
            break
    for end in sorted((end for end in ends if np.isfinite(end.value)), key=lambda end: -end.value):
        if len(known) > _FINISHED or end.value < max(peak.value for peak in known) - _CONTENDER:
            break
        if not any(_found(peak, end) for peak in known):
            bounds = (table.lower, table.upper)
            known.append(solve(objective, end.point[None], *bounds, np.array([member]), near=True).take(0))
    tried = Search(*map(np.array, zip(*known, strict=True)))
    return highest(tried, table.lower, table.upper, len(ends) + 1)


def _enough(first: Search, ends: list[End], small: bool) -> bool:
    """All the restarts are made once one ends higher than the first search or, in a small model, lower."""
    others = [end.value for end in ends if np.isfinite(end.value) and not _found(first, end)]
    if others and (small or max(others) > first.value):
        return False
    hurried = sum(end.steps for end in ends) >= _STEPS
    return len(ends) >= (2 * _USUAL if small else _FEWEST if hurried else _USUAL)


def _distance(point: np.ndarray, table: Parameters) -> np.ndarray:
    """From the default start: in the log of a rate, or in the coordinates of a formula."""
    with np.errstate(all="ignore"):
        ratio = (point - table.lower) / (table.start - table.lower)
        distance = np.where(np.isfinite(table.lower), np.log(ratio), point - table.start)
    return np.where(np.isnan(distance), 0.0, distance)


def _at(distance: np.ndarray, table: Parameters) -> np.ndarray:
    floor = np.where(np.isfinite(table.lower), table.lower, 0.0)
    scaled = floor + (table.start - floor) * np.exp(distance)
    return np.clip(
        np.where(np.isfinite(table.lower), scaled, table.start + distance), table.lower, table.upper
    )


def tempered(point: np.ndarray, table: Parameters) -> np.ndarray:
    """The point, with its extreme values drawn in. From a bound, L-BFGS could not move them."""
    drawn_in = _at(_distance(point, table).clip(-_EXTREME, _EXTREME), table)
    return np.where(drawn_in < table.upper, drawn_in, table.start)


def starts_of(table: Parameters, count: int, spread: np.ndarray | float = 1.0) -> np.ndarray:
    """Scattered about the default start, by this share of the usual `spread`."""
    shifts = np.random.default_rng(0).normal(0, _SPREAD, (-(-count // 2), len(table.names))) * spread
    # In opposite pairs, so that a few restarts try each rate both high and low.
    return _at(np.stack([shifts, -shifts], 1).reshape(-1, len(table.names))[:count], table)


def _found(peak: Search, end: End) -> bool:
    """Whether a restart stopped just short of this maximum, or of the limit that this search ran toward."""
    step = end.point - peak.point
    with np.errstate(all="ignore"):
        fall = -step @ (peak.gradient + peak.hessian @ step / 2)
    short = peak.value - end.value
    return bool(-_ROUGH < short < _SAME and (fall < _SAME + 3 * short or peak.status != Status.CONVERGED))
