"""The lengths of a programme's periods, and when within them fish are released and fisheries fish."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Calendar:
    """Periods are counted from 0. `release_time` and `seasons` are shares of a period.

    `lengths` are years, by period. `seasons` is (start or end, fishery, period).
    """

    lengths: np.ndarray
    release_period: np.ndarray
    release_time: np.ndarray
    seasons: np.ndarray

    @classmethod
    def of(
        cls,
        lengths: np.ndarray,
        release_period: np.ndarray,
        releases: pd.DataFrame,
        effort: pd.DataFrame | None,
        effort_row: np.ndarray,
    ) -> Self:
        """`releases` has a row for each `release_period`. `effort_row` is by (fishery, period), or −1."""
        seasons = np.stack([np.zeros(effort_row.shape), np.ones(effort_row.shape)])
        for end, name in enumerate(("season_start", "season_end")):
            if effort is not None and name in effort:
                seasons[end] = np.where(effort_row < 0, end, effort[name].to_numpy(float)[effort_row])
        time = (
            releases["release_time"].to_numpy(float) if "release_time" in releases else 0.0 * release_period
        )
        return cls(lengths, release_period, time, seasons)

    @property
    def seasonal(self) -> bool:
        return bool((self.seasons[1] - self.seasons[0] < 1).any())

    def liberty(self, cohort: np.ndarray, period: np.ndarray, share: np.ndarray | float) -> np.ndarray:
        """The years since release when this share of the period has passed. It is 0 before release."""
        starts = np.cumsum(self.lengths) - self.lengths
        home = np.minimum(self.release_period[cohort], len(starts) - 1)
        whole = starts[period] - starts[home] - self.release_time[cohort] * self.lengths[home]
        # Rounded, so that equal times are equal whichever period they are counted from.
        return np.maximum(whole + share * self.lengths[period], 0).round(13)

    def years(self, cohort: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The time at liberty in the middle of the period, or of the part of it that is after release."""
        return self.liberty(cohort, period, (1 + self.absent(cohort, period)) / 2)

    def absent(self, cohort: np.ndarray, period: np.ndarray) -> np.ndarray:
        """The share of the period that had passed at release: 0 in later periods."""
        return self.release_time[cohort] * (period == self.release_period[cohort])

    def in_season(self, cohort: np.ndarray, period: np.ndarray, fishery: np.ndarray) -> np.ndarray:
        """Whether any of the fishery's season is after release. A pulse at the time of release is."""
        (start, end), absent = self.seasons[:, fishery, period], self.absent(cohort, period)
        return (end > absent) | (start >= absent)

    def slices(self, period: np.ndarray, absent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cuts these periods at the ends of the seasons, for fish that were `absent` for a share of them.

        Gives each slice's start and end, (slice, ...), and its share of the effort, (slice, #fishery, ...).
        """
        seasons = self.seasons if self.seasonal else self.seasons[:, :1]
        cuts = [_cuts(*seasons[:, :, each]) for each in range(seasons.shape[-1])]
        most = max(map(len, cuts))
        edges = np.array([each + [(1.0, 1.0)] * (most - len(each)) for each in cuts]).T[..., period]
        real = (np.arange(most)[:, None] < list(map(len, cuts)))[:, None, period]
        (start, end), (opens, closes) = np.maximum(edges, absent), seasons[..., period]
        first, last = edges[:, :, None]
        pulse = (first == last) & (opens == first) & (closes == first) & (first >= absent) & real
        within = (opens <= first) & (last <= closes) & (opens < closes)
        spread = (end - start)[:, None] / np.where(opens < closes, closes - opens, 1)
        return start, end, np.where(within, spread, pulse)


def _cuts(starts: np.ndarray, ends: np.ndarray) -> list[tuple[float, float]]:
    """The slices of one period, in order. A pulse is a slice that ends where it starts."""
    edges = np.unique([0.0, 1.0, *starts, *ends]).tolist()
    pulses = [(time, time) for time in np.unique(starts[starts == ends]).tolist()]
    return sorted([*itertools.pairwise(edges), *pulses])
