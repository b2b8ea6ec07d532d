"""Lays the releases side by side, and follows them all at once, a period at a time from their release.

A lag is the number of periods since a cohort's first release, and a lane is one release. No two spells share
their rates, so each is a step and a matrix of its own, with the number lag × lanes + lane.
"""

import numpy as np

from jaxtag.models.returns.pooling import Pooling
from jaxtag.models.returns.steps import Placing


class Lags(Placing):
    """The `Placing` of the spells in detail. `shape` is (lag, lane)."""

    def __init__(self, pooling: Pooling) -> None:
        self._pooling, self._layout = pooling, (layout := pooling.detail)
        first = pooling.cells.release_period[pooling.cohort]
        lags = max(int(((layout.release_period - first + layout.duration) * layout.in_play).max()), 1)
        self.shape = (lags, len(first))
        layout.require_room(lags * len(first) * len(layout.areas), "releases × periods × areas")
        spell = layout.spell_at(np.arange(len(first)), first + np.arange(lags)[:, None]).ravel()
        self.busy = (spell >= 0) & layout.active[spell]
        self.spell, self.matrix = np.where(self.busy, spell, -1)[None], np.arange(len(spell))
        self.of_step = self.of_matrix = np.where(self.busy, spell, layout.active.argmax())
        self.step = np.zeros(len(layout.active), np.int32)
        self.step[spell[self.busy]] = np.flatnonzero(self.busy)
        self._mark_cells()
        self._cohort = layout.cohort[self.of_step]
        self._absent = layout.calendar.absent(self._cohort, self.period)
        most = len(np.unique(layout.calendar.seasons)) if layout.calendar.seasonal else 1
        what = "rates (releases × periods × parts of a period × fisheries)"
        layout.require_room(self.observed.size * min(most, 2 * len(layout.fisheries) + 1), what)
        self._start, self._end, self._share = layout.calendar.slices(self.period, self._absent)

    def fished(self, spells: np.ndarray) -> np.ndarray:
        return super().fished(spells) & self._in_season(spells)

    def _in_season(self, spells: np.ndarray) -> np.ndarray:
        layout = self._layout
        fishery = np.arange(len(layout.fisheries))[:, None]
        return layout.calendar.in_season(layout.cohort[spells], layout.period[spells], fishery)

    def slots(self) -> tuple[np.ndarray, np.ndarray | None]:
        spell = self.by_lag(np.broadcast_to(self.spell, self._start.shape))
        if not self._layout.calendar.seasonal:
            return spell, None
        middle = self._layout.calendar.liberty(self._cohort, self.period, (self._start + self._end) / 2)
        return spell, self.by_lag(middle)

    def by_lag(self, values: np.ndarray) -> np.ndarray:
        """(..., step) to (lag, ..., lane)."""
        return np.ascontiguousarray(np.moveaxis(values.reshape(*values.shape[:-1], *self.shape), -2, 0))

    def first_members(self) -> tuple[np.ndarray, np.ndarray]:
        """The fishery that stands for each of the cells' fisheries, and the step for each of their spells."""
        pooling, steps = self._pooling, np.flatnonzero(self.busy)[::-1]
        step = np.zeros(len(pooling.cells.cohort), np.int32)
        step[pooling.spell[self.of_step[steps]]] = steps
        return np.unique(pooling.fishery, return_index=True)[1].astype(np.int32), step

    def arrays(self) -> dict[str, np.ndarray]:
        """What the kernel follows the fish by, and sums them by. Effort is per period."""
        pooling, layout, cells = self._pooling, self._layout, self._pooling.cells
        lengths, unknown = layout.lengths[self.period], layout.unknown[:, self.period] & self.busy
        timed = {
            "years": (self._end - self._start) * lengths * self.busy,
            "share": self._share * self.busy,
            "known_effort": layout.effort[:, self.period] * ~unknown * lengths,
            "moving": self.busy,
        }
        timed |= {"unknown_effort": unknown} if unknown.any() else {}
        if (stated := layout.stated_reporting()).min() < 1:
            timed["known_reporting"] = stated[:, self.period]
        lags = min(max(int(cells.duration.max()), 1), self.shape[0])
        spell = cells.spell_at(
            np.arange(cells.shape[0])[:, None], cells.release_period[:, None] + np.arange(lags)
        )
        data = {name: self.by_lag(values) for name, values in timed.items()} | {
            "home": layout.release_area == np.arange(len(layout.areas))[:, None],
            "from_start": self.by_lag(self._absent == 0),
            "spell": np.where(spell < 0, len(cells.cohort), spell).astype(np.int32),
            "fitted": (cells.fitted[spell] & (spell >= 0)[..., None]).swapaxes(1, 2),
        }
        data |= {} if layout.one_each else {"fishery_area": layout.fishery_area}
        if pooling.pools_cohorts:
            data |= {"pool": pooling.cohort.astype(np.int32), "portion": pooling.portion}
        if pooling.pools_fisheries or cells.fisheries != layout.fisheries:
            data |= {"group": pooling.fishery.astype(np.int32), "shared": pooling.shared}
            data["reached"] = layout.reached[layout.release_area].T
        if cells.mixing.any():
            mixing = cells.mixing[spell] & (spell >= 0)
            data["mixing"] = mixing[:, : max(mixing.sum(1).max(), 1)].T
            data["returning"] = self._returning(len(data["mixing"]))
        return data

    def _returning(self, lags: int) -> np.ndarray:
        """(lag, place, cohort): the fisheries that have returns while mixing. A spare place has none."""
        cells = self._pooling.cells
        spell, fishery = cells.spell[cells.early > 0], cells.fishery[cells.early > 0]
        place = np.arange(len(spell)) - np.searchsorted(spell, spell)
        found = np.full((lags, place.max(initial=0) + 1, cells.shape[0]), len(cells.fisheries), np.int32)
        kept = cells.elapsed[spell] < lags
        found[cells.elapsed[spell][kept], place[kept], cells.cohort[spell][kept]] = fishery[kept]
        return found
