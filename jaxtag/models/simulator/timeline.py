"""Cuts a programme's time into stretches, at each end of a period and of a fishing season."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each stretch runs from `start` to `end`, as shares of its `period`. They are equal in a pulse.

    `fishing` is (fishery, stretch): its share of the period's effort. `lengths` are the years in each period.
    """

    period: NDArray
    start: NDArray
    end: NDArray
    fishing: NDArray
    lengths: NDArray

    @classmethod
    def of(cls, lengths: NDArray, opens: NDArray, closes: NDArray) -> Self:
        """The seasons' ends are by (fishery, period)."""
        stretches, fishing = [], []
        for period, (first, last) in enumerate(zip(opens.T, closes.T, strict=True)):
            before = 0.0
            for time in sorted({*first, *last, 1.0}):
                if time > before:
                    stretches.append((period, before, time))
                    overlap = np.maximum(np.minimum(last, time) - np.maximum(first, before), 0)
                    fishing.append(overlap / np.where(last > first, last - first, 1))
                if (pulse := (first == time) & (last == time)).any():
                    stretches.append((period, time, time))
                    fishing.append(pulse * 1.0)
                before = time
        periods, start, end = np.array(stretches).T
        return cls(periods.astype(int), start, end, np.array(fishing).T, lengths)

    @property
    def years(self) -> NDArray:
        """The length of each stretch."""
        return (self.end - self.start) * self.lengths[self.period]

    def locate(self, period: NDArray, time: NDArray) -> tuple[NDArray, NDArray]:
        """The first stretch that a fish released at this share of a period meets, and how far into it."""
        starts, ends = self.period + self.start, self.period + self.end
        stretch = np.minimum(
            np.searchsorted(starts, period + time), np.searchsorted(ends, period + time, "right")
        )
        width = (self.end - self.start)[stretch]
        return stretch, (time - self.start[stretch]) / np.where(width > 0, width, 1)

    def share(self, stretch: NDArray, fraction: NDArray) -> NDArray:
        """How much of its period has passed, at this fraction of a stretch."""
        return self.start[stretch] + fraction * (self.end - self.start)[stretch]

    def elapsed(self, period: NDArray, share: NDArray | float) -> NDArray:
        """The years since the start of the first period."""
        return (np.cumsum(self.lengths) - self.lengths)[period] + share * self.lengths[period]
