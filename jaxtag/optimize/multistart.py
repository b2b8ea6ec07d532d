"""Searches from scattered starts, for a higher maximum than the first search found."""

import numpy as np

from jaxtag.core.newton import Search, Status, rounding
from jaxtag.optimize.objective import Objective
from jaxtag.optimize.solve import solve
from jaxtag.problem.curvature import Curvature, examine
from jaxtag.problem.likelihood import Likelihood
from jaxtag.problem.result import LocalOptima

_UNASKED = 12  # extra starts for a small model whose first search is in doubt
_AT_LEAST = 3  # for a model of any size whose first search failed
_AFFORDABLE = 40_000  # numbers in a Hessian's pass, summed over the starts that nobody asked for
_FIRM = 2.0  # SEs between an estimate and its bound, from which the likelihood is near enough a parabola
_TIED = 3e-7
_VANISHED = 1e-14
_DISTINCT = 1e-4


def extra_starts(
    objective: Objective,
    search: Search,
    rugged: np.ndarray,
    suspect: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """How many more starts each fit gets without being asked: fewer for a larger model."""
    affordable = _affordable(objective.likelihood)
    doubted = (loosely_held(search, lower, upper) & (affordable >= _AT_LEAST)) * affordable
    counts = np.where(search.status == Status.CONVERGED, doubted, max(affordable, _AT_LEAST))
    return np.where(rugged, _UNASKED + affordable, np.maximum(counts, _AT_LEAST * suspect))


def is_small(likelihood: Likelihood) -> bool:
    """Whether all the extra starts that a fit may get are cheap by Newton's method."""
    return _affordable(likelihood) == _UNASKED


def _affordable(likelihood: Likelihood) -> int:
    return min(_AFFORDABLE // (likelihood.size * max(len(likelihood.prior), 1)), _UNASKED)


def loosely_held(search: Search, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Which maxima the data fix so weakly that there may well be another."""
    curvature = examine(search.point, search.gradient, search.hessian, lower, upper)
    with np.errstate(all="ignore"):
        near = np.minimum(search.point - lower, upper - search.point) < _FIRM * curvature.se
    barely_held = curvature.at_bound & (np.abs(search.gradient) < _FIRM * curvature.scale)
    return ~curvature.regular | (near | barely_held).any(-1)


def restarted(
    objective: Objective,
    first: Search,
    members: np.ndarray,
    rugged: np.ndarray,
    centre: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    count: int,
) -> tuple[Search, list[LocalOptima]]:
    """The best of each `first` search and `count` more, begun around `centre`. Arrays have a row a member.

    Where the likelihood is `rugged`, half of the searches begin near the first one's end instead.
    """
    each, low, high = (np.repeat(rows, count, 0) for rows in (members, lower, upper))
    start = scattered(centre, objective(2, centre, members).hessian, lower, upper, count)
    for row in np.flatnonzero(rugged).tolist():
        start[row, 1::2] = _nearby(first.take(row), lower[row], upper[row], count // 2)
    middle = np.repeat(centre, count, 0)
    start, rows = start.reshape(middle.shape), np.arange(len(middle))
    for share in (0.5, 0.2, 0.02, 0.0):  # A start that the model rules out is drawn back toward the centre.
        rows = rows[~np.isfinite(objective(2, start[rows], each[rows]).value)]
        if not len(rows):
            break
        start[rows] = middle[rows] + share * (start[rows] - middle[rows])
    found = solve(objective, start, low, high, each)

    best, optima = [], []
    for row in range(len(members)):
        own = slice(row * count, (row + 1) * count)
        tried = Search(
            *(np.concatenate([a[row : row + 1], b[own]]) for a, b in zip(first, found, strict=True))
        )
        chosen, others = highest(tried, lower[row], upper[row], count + 1)
        best.append(chosen)
        optima.append(others)
    return Search(*map(np.array, zip(*best, strict=True))), optima


def highest(tried: Search, lower: np.ndarray, upper: np.ndarray, starts: int) -> tuple[Search, LocalOptima]:
    """The best of one model's searches, which stand for so many `starts`, and the other maxima."""
    curvature = examine(tried.point, tried.gradient, tried.hessian, lower, upper)
    chosen = _best(tried, curvature)
    others = _others(tried, curvature, chosen)
    return tried.take(chosen), LocalOptima(starts, tried.point[others], tried.value[others])


def scattered(
    centre: np.ndarray, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray, count: int
) -> np.ndarray:
    """(members, count, parameters). Asking for more starts adds to them, and changes none."""
    size = centre.shape[1]
    # A sequence that fills the cube evenly (Roberts' additive recurrence), from −1 to 1.
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    steps = root ** -np.arange(1.0, size + 1) if size <= 4 else np.random.default_rng(0).random(size)
    shift = 2 * ((0.5 + np.arange(1, count + 1)[:, None] * steps) % 1) - 1
    boldness = np.resize([1.0, 0.5, 1.5], count)[:, None]

    with np.errstate(all="ignore"):
        error = np.abs(np.diagonal(hessian, 0, -2, -1)) ** -0.5
        error = np.where((error > 0) & np.isfinite(error), error, 1.0)
        centre, error, lower, upper = (rows[:, None] for rows in (centre, error, lower, upper))
        factor = np.exp(3 * boldness * shift)
        above, below = (np.where(gap > 0, gap, error) for gap in (centre - lower, upper - centre))
        odds = above / below * factor
        between = np.where(boldness > 1, (1 + shift) / 2, odds / (1 + odds))
        width = np.maximum(np.abs(centre), 3 * error)
        anywhere = centre + shift * np.where(boldness > 1, 10, 2 * boldness) * width
        places = [lower + (upper - lower) * between, lower + above * factor, upper - below * factor]
        return np.select(
            [np.isfinite(upper - lower), np.isfinite(lower), np.isfinite(upper)], places, anywhere
        )


def _nearby(peak: Search, lower: np.ndarray, upper: np.ndarray, count: int) -> np.ndarray:
    """Points some SEs from a maximum, along its covariance."""
    curvature = examine(peak.point[None], peak.gradient[None], peak.hessian[None], lower, upper)
    scale = curvature.scale[0]
    variances, axes = np.linalg.eigh(curvature.inverse[0] * np.outer(scale, scale))
    draws = np.random.default_rng(0).normal(size=(count, len(scale))) * np.resize([1.5, 4.0], count)[:, None]
    moved = peak.point + (draws * np.sqrt(np.maximum(variances, 0))) @ axes.T / scale
    return np.clip(moved, 0.1 * peak.point + 0.9 * lower, 0.1 * peak.point + 0.9 * upper)


def _single(tried: Search, curvature: Curvature) -> np.ndarray:
    """Which maxima are points. On a plateau the decrement dwindles, where at a point it vanishes."""
    return (curvature.flat_count == 0) & (tried.decrement < _VANISHED)


def _best(tried: Search, curvature: Curvature) -> int:
    """The highest. Among equals: a point, then a ridge, a divergent estimate, and a stop on a plateau."""
    value = np.where(tried.status == Status.NOT_FINITE, -np.inf, tried.value)
    tied = value >= value.max() - _TIED - rounding(np, value.max())
    converged = tried.status == Status.CONVERGED
    kinds = [
        converged & _single(tried, curvature),
        converged & (curvature.flat_count > 0),
        tried.status == Status.UNBOUNDED,
        converged,
    ]
    merit = np.select(kinds, [4, 3, 2, 1], 0)
    return int(np.argmax(np.where(tied, merit, -1)))


def _others(tried: Search, curvature: Curvature, chosen: int) -> list[int]:
    """One search for each other maximum. Those of equal height count only if each is a single point."""
    single = _single(tried, curvature)
    kept = [chosen]
    for row in np.argsort(-tried.value, kind="stable"):
        if tried.status[row] == Status.CONVERGED and (single[row] or not single[chosen]):
            lower = np.abs(tried.value[kept] - tried.value[row]) > _DISTINCT
            apart = (np.abs(tried.point[kept] - tried.point[row]) * curvature.scale[row] > 0.1).any(-1)
            if (
                lower | (apart & single[kept] & single[row] & (tried.status[kept] == Status.CONVERGED))
            ).all():
                kept.append(int(row))
    return kept[1:]
