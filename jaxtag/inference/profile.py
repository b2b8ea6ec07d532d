"""Profile likelihood: the best that can be done with one parameter held, and where that falls to a cut-off.

Every limit of every fit is one row of a batch. A held parameter has equal bounds, so nothing is compiled.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxtag.core.newton import Search, Status
from jaxtag.optimize import multistart
from jaxtag.optimize.bfgs import bfgs, guiding_inverse
from jaxtag.optimize.divergence import directions
from jaxtag.optimize.objective import Objective
from jaxtag.optimize.solve import solve
from jaxtag.problem.curvature import examine
from jaxtag.problem.parameters import Parameters

_ENOUGH = 1e-5  # a Newton decrement, whose remainder is then added to the height
_CLOSE = 2e-3  # in the root of the deviance, before a Newton step that squares it
_ENDLESS = 1e6  # a profile still above the cut-off at this many times the estimate's size sets no limit
_ASTRONOMICAL = 1e20  # nor does one that needs another parameter to change by this factor
_ROUNDS = 80


class Slice(NamedTuple):
    """Points on profiles, a row each. `slope` and `tangent` are the derivatives of `value` and `point`."""

    point: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    tangent: np.ndarray
    settled: np.ndarray

    def take(self, rows: np.ndarray) -> "Slice":
        return Slice(*(field[rows] for field in self))

    def put(self, rows: np.ndarray, new: "Slice") -> None:
        for field, values in zip(self, new, strict=True):
            field[rows] = values


class Limits(NamedTuple):
    """`ends` is (fits, entries, 2). `highest` is the greatest value that was met, for each fit."""

    ends: np.ndarray
    highest: np.ndarray


def has_maximum(search: Search) -> np.ndarray:
    """Whether a search reached the likelihood's greatest height, be that only at infinity."""
    return (search.status == Status.CONVERGED) | (search.status == Status.UNBOUNDED)


class Profiler:
    """The profiles of a batch of fits, `peaks`, that share a table of parameters."""

    def __init__(self, objective: Objective, table: Parameters, peaks: Search) -> None:
        self._objective, self._table, self._peaks = objective, table, peaks
        self._curvature = examine(peaks.point, peaks.gradient, peaks.hessian, table.lower, table.upper)
        self._regular = self._curvature.regular & (peaks.status == Status.CONVERGED)
        self._guided = objective.likelihood.costly and not objective.batched and self._regular.all()

    def at_peak(self, members: np.ndarray, entries: np.ndarray) -> Slice:
        return self._slice(self._peaks.take(members), entries)

    def moved(self, origin: Slice, members: np.ndarray, entries: np.ndarray, held: np.ndarray) -> Slice:
        """The profiles at the values `held`, from nearby points on them."""
        table, rows = self._table, np.arange(len(entries))
        # Where another parameter runs away there is no tangent, and the chord from the peak serves.
        chord = origin.point - self._peaks.point[members]
        along = chord[rows, entries, None]
        chord = np.divide(chord, along, out=np.zeros_like(chord), where=along != 0)
        heading = np.where(origin.settled[:, None], origin.tangent, chord)
        start = origin.point + heading * (held - origin.point[rows, entries])[:, None]
        # The log-likelihood is often minus infinity on a bound, so no start is moved onto one.
        start = np.clip(start, 0.1 * origin.point + 0.9 * table.lower, 0.1 * origin.point + 0.9 * table.upper)
        found = self._solved(start, members, entries, held)
        return self.checked(found, ~found.settled, members, entries)

    def checked(
        self,
        found: Slice,
        doubted: np.ndarray,
        members: np.ndarray,
        entries: np.ndarray,
        *,
        widely: bool = False,
    ) -> Slice:
        """`found`, with the `doubted` rows solved again from other starts, where that does better."""
        if len(rows := np.flatnonzero(doubted)):
            starts = self._other_starts if widely else self._table.start[None]
            each = np.repeat(rows, len(starts))
            start = np.tile(starts, (len(rows), 1))
            again = self._solved(start, members[each], entries[each], found.point[each, entries[each]])
            best = again.value.reshape(len(rows), -1).argmax(1) + len(starts) * np.arange(len(rows))
            better = again.value[best] > found.value[rows] + _ENOUGH
            found.put(rows[better], again.take(best[better]))
        return found

    @functools.cached_property
    def _other_starts(self) -> np.ndarray:
        """The model's own start; and for one small fit that the data hold loosely, some scattered ones."""
        table, peaks = self._table, self._peaks
        bounds = table.lower[None], table.upper[None]
        count = 0
        if not self._objective.batched:
            no = np.zeros(1, bool)
            count = multistart.extra_starts(self._objective, peaks, no, no, *bounds)[0] // 3
        return np.vstack(
            [table.start, multistart.scattered(table.start[None], peaks.hessian[:1], *bounds, count)[0]]
        )

    def limits(self, entries: np.ndarray, reach: float) -> Limits:
        """Where the root of each profile's deviance rises to `reach`; or the bound, if it never does."""
        count = len(self._peaks.value)
        members, entry, side = (
            axis.ravel() for axis in np.meshgrid(np.arange(count), entries, [-1.0, 1.0], indexing="ij")
        )
        with np.errstate(all="ignore"):
            ends, highest = self._limits(members, entry, side, reach)
        highest = highest.reshape(count, 2 * len(entries)).max(1, initial=-np.inf)
        return Limits((side * ends).reshape(count, len(entries), 2), highest)

    def _limits(
        self, members: np.ndarray, entries: np.ndarray, side: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method on the root of the deviance, inside a bracket. Signs make places grow outward."""
        peak, estimate = self._peaks.value[members], side * self._peaks.point[members, entries]
        bound = side * np.where(side < 0, self._table.lower[entries], self._table.upper[entries])
        first = self._first_steps(reach)[members, entries]
        horizon = estimate + _ENDLESS * (np.abs(estimate) + first)
        inner, outer, leap = estimate.copy(), np.full(len(side), np.inf), np.zeros(len(side))
        inside, origin = self.at_peak(members, entries), self.at_peak(members, entries)
        place, ends, highest = np.minimum(estimate + first, bound), bound.copy(), peak.copy()
        usable = has_maximum(self._peaks)[members]
        ends[~usable] = np.nan
        rows = np.flatnonzero(
            (estimate < bound) & usable & (directions(self._peaks)[members, entries] != side)
        )
        for _ in range(_ROUNDS):
            if not len(rows):
                break
            at, which = place[rows], (members[rows], entries[rows])
            found = self.moved(origin.take(rows), *which, side[rows] * at)
            # Far from the parabola, the other parameters may have a second maximum that this path misses.
            odd = np.abs(np.log((at - estimate[rows]) / first[rows])) > 0.5
            near = np.abs(_root(peak[rows], found.value) - reach) < _CLOSE
            doubted = odd | ~self._regular[members[rows]] | (len(self._other_starts) > 1)
            found = self.checked(found, near & doubted, *which, widely=True)
            root = _root(peak[rows], found.value)
            highest[rows] = np.fmax(highest[rows], found.value)

            within = root < reach
            misled = (near & (root < reach - 10 * _CLOSE)) | (within & (at >= outer[rows]))
            outer[rows[misled]] = np.inf  # It was found on the lower of two paths.
            leap[rows[~within]] = (at - inner[rows])[~within]
            inner[rows[within]], outer[rows[~within]] = at[within], at[~within]
            inside.put(rows[within], found.take(within))
            origin.put(rows, inside.take(rows))
            handy = found.settled & (root < reach + 0.3) & (at < bound[rows])
            origin.put(rows[handy], found.take(handy))

            newton = at + (reach - root) * root / -(side[rows] * found.slope)
            lost = np.isinf(root) | (~found.settled & (root > 3 * reach))  # Such a search may have failed.
            newton[lost] = np.nan
            place[rows] = _next_place(newton, at, estimate[rows], inner[rows], outer[rows], bound[rows])
            exact = (np.abs(root - reach) < _CLOSE) & (np.abs(newton - at) < 0.02 * (at - estimate[rows]))
            gap, travelled = outer[rows] - inner[rows], inner[rows] - estimate[rows]
            # A point that was reached by a long leap is tried again from close by, if the slope belies it.
            belied = within & ~((at < newton) & (newton < outer[rows])) & (gap < leap[rows] / 3)
            again = rows[belied & (outer[rows] < bound[rows])]
            place[again] = outer[again]
            # A level profile that can be computed no further has met an overflow, and not a limit.
            level = -side[rows] * inside.slope[rows] * travelled < 1e-3
            overflows = level & lost & (gap < 0.01 * travelled)
            endless = within & ((at >= bound[rows]) | (at >= horizon[rows])) | overflows
            endless |= self._astronomical(found.point, *which) & (within | ~found.settled) & ~np.isinf(root)
            limit = np.where(exact, np.minimum(newton, bound[rows]), outer[rows])
            ends[rows] = np.where(endless, bound[rows], limit)
            rows = rows[~(exact | endless | (gap < 1e-8 * np.minimum(travelled, np.abs(inner[rows]))))]
        return np.minimum(ends, bound), highest

    def _astronomical(self, point: np.ndarray, members: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Where following a profile further would end in an overflow, which would pass for a limit."""
        sizes = np.abs([self._peaks.point[members], np.broadcast_to(self._table.start, point.shape)])
        large, small = sizes.max(0), sizes.min(0)
        huge = (large > 0) & (np.abs(point) > _ASTRONOMICAL * large)
        tiny = (point > 0) & (point < small / _ASTRONOMICAL**2) & (self._table.lower == 0)
        return ((huge | tiny) & (entries[:, None] != np.arange(point.shape[1]))).any(-1)

    def _first_steps(self, reach: float) -> np.ndarray:
        """How far from each estimate to look first."""
        peaks, curvature = self._peaks, self._curvature
        converged = peaks.status == Status.CONVERGED
        slope, second = np.abs(peaks.gradient), np.abs(np.diagonal(peaks.hessian, 0, -2, -1))
        alone = reach**2 / (slope + np.sqrt(slope**2 + second * reach**2))
        guess = np.where(peaks.point != 0, np.abs(peaks.point) / 2, np.where(alone < 1e6, alone, 1.0))
        steps = np.where(curvature.at_bound & ~curvature.unidentified, alone, reach * curvature.se)
        return np.where(np.isfinite(steps) & (steps > 0) & converged[:, None], steps, guess)

    def _solved(self, start: np.ndarray, members: np.ndarray, entries: np.ndarray, held: np.ndarray) -> Slice:
        lower, upper = self._bounds(entries, held)
        if not self._guided:
            return self._slice(solve(self._objective, start, lower, upper, members), entries)
        search = self._by_gradients(start, lower, upper, members)
        if len(rows := np.flatnonzero(search.status != Status.CONVERGED)):
            rest = solve(self._objective, start[rows], lower[rows], upper[rows], members[rows])
            search.put(rows, rest)
        return self._slice(search, entries)

    def _by_gradients(
        self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, members: np.ndarray
    ) -> Search:
        """For one large fit, whose own Hessian stands in for those along its profiles."""
        table, search = self._table, self._peaks.take(members)
        (peak,), (hessian,) = self._peaks.point, self._peaks.hessian
        inverse = guiding_inverse(hessian, (table.lower < peak) & (peak < table.upper))
        point, _, arrived = bfgs(self._objective, start, inverse, lower, upper, _ENOUGH / 100)
        value, gradient, _ = self._objective(1, point, members)
        status = np.where(arrived & np.isfinite(value), Status.CONVERGED, Status.STALLED)
        return search._replace(point=point, value=value, gradient=gradient, status=status)

    def _slice(self, search: Search, entries: np.ndarray) -> Slice:
        rows = np.arange(len(entries))
        lower, upper = self._bounds(entries, search.point[rows, entries])
        settled = search.status == Status.CONVERGED
        with np.errstate(all="ignore"):
            inverse = examine(search.point, search.gradient, search.hessian, lower, upper).inverse
            inverse = np.where(settled[:, None, None], inverse, 0.0)
            step, column = np.matvec(inverse, search.gradient), search.hessian[rows, entries]
            gain = np.vecdot(search.gradient, step) / 2
            small = gain < _ENOUGH
            value = np.where(np.isnan(search.value), -np.inf, search.value) + np.where(small, gain, 0.0)
            slope = search.gradient[rows, entries] + np.where(small, np.vecdot(column, step), 0.0)
            tangent = np.nan_to_num(np.matvec(inverse, column), posinf=0.0, neginf=0.0)
        return Slice(search.point, value, slope, tangent, settled)

    def _bounds(self, entries: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chosen = entries[:, None] == np.arange(len(self._table.names))
        lower, upper = (
            np.where(chosen, held[:, None], end) for end in (self._table.lower, self._table.upper)
        )
        return lower, upper


def _root(peak: np.ndarray, value: np.ndarray) -> np.ndarray:
    return np.sqrt(2 * np.maximum(peak - value, 0))


def _next_place(
    newton: np.ndarray,
    at: np.ndarray,
    estimate: np.ndarray,
    inner: np.ndarray,
    outer: np.ndarray,
    bound: np.ndarray,
) -> np.ndarray:
    """Newton's proposal where it is sound; else a longer stride, or a cut of the bracket."""
    furthest = estimate + 6 * (inner - estimate)
    stride = np.minimum(np.where((newton > inner) & (newton < furthest), newton, furthest), bound)
    # Beside a bound that is ruled out, the profile is nearer a parabola in the log of the distance to it.
    softened = bound - (bound - at) * np.exp(np.maximum((at - newton) / (bound - at), -5))
    newton = np.where((outer == bound) & (newton > at), softened, newton)
    near, far = inner - estimate, outer - estimate
    cut = np.where(far > 4 * near, estimate + np.maximum(np.sqrt(near * far), far / 4), (inner + outer) / 2)
    cut = np.where(outer == bound, 0.3 * inner + 0.7 * outer, cut)
    return np.where(np.isinf(outer), stride, np.where((inner < newton) & (newton < outer), newton, cut))
