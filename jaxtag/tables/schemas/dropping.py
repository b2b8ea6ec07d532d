"""Whether going on without the bad rows of a table would bias the estimates."""

import math

import numpy as np

from jaxtag.tables.fields.outcomes import BOTH
from jaxtag.tables.schemas.returns import Returns
from jaxtag.tables.source.cells import DASHES
from jaxtag.tables.source.faults import Mask

_BEYOND_CHANCE = 2.6  # standard deviations
_MANY = 10  # fish


def bias_of_dropping_recaptures(counts: np.ndarray, unreadable: np.ndarray, bad: Mask, kept: Mask) -> str:
    """Why the `bad` rows cannot be left out safely, or "". `unreadable` counts fish of no known outcome."""
    if not bad.any() or not kept.any():
        return ""
    fish = counts.sum(axis=1)
    lost = fish - counts[:, BOTH]
    fish_kept, lost_kept = fish[kept].sum(), lost[kept].sum()
    unread = unreadable[bad].sum()
    if unread and unread >= lost_kept / 4 and (unread > 1 or fish_kept >= _MANY):
        return (
            f"Leaving out the bad rows may bias the rate of shedding: the tags of {unread:,.0f} fish cannot "
            f"be read, and only {lost_kept:,.0f} other fish lost a tag. Correct those rows."
        )
    known = bad & (unreadable == 0)
    fish_bad, lost_bad = fish[known].sum(), lost[known].sum()
    if fish_bad < 3 or not fish_kept:
        return ""
    share = (lost_bad + lost_kept) / (fish_bad + fish_kept)
    spread = math.sqrt(share * (1 - share) * (1 / fish_bad + 1 / fish_kept))
    if np.abs(lost_bad / fish_bad - lost_kept / fish_kept) > _BEYOND_CHANCE * spread:
        return (
            f"Leaving out the bad rows biases the rate of shedding: {lost_bad:,} of their {fish_bad:,} fish "
            f"lost a tag, against {lost_kept:,} of the other {fish_kept:,}. Correct those rows."
        )
    if fish_bad > max(fish_kept, _MANY):
        return (
            f"Leaving out the bad rows loses {fish_bad:,} of the {fish_bad + fish_kept:,} fish, and the rest "
            "may not be like them. Correct those rows."
        )
    return ""


def bias_of_dropping_returns(returns: Returns, unplaced: Mask, orphans: Mask) -> str:
    """The same for returns. No cell stands for the `unplaced` rows, and `orphans` go with their cohorts."""
    sheet, bad = returns.sheet, returns.sheet.faults.bad & ~orphans
    if not bad.any():
        return ""
    lost, fish = np.nansum(returns.counts[unplaced]), np.nansum(returns.counts)
    if lost > fish / 50:
        return (
            f"Leaving out the bad rows counts {lost:,.0f} of the {fish:,.0f} returned fish as never "
            "returned, which makes fishing mortality too low. Correct those rows."
        )
    unread = bad & np.isnan(returns.counts).any(axis=1)
    dashes = sum((sheet[name].among(DASHES) & bad).sum() for name in returns.count_columns)
    if dashes > 1 or unread.sum() > max(2, len(sheet) / 10):
        return (
            f"Leaving out the bad rows biases the estimates if their counts are smaller or larger than the "
            f"rest, as zeros are, and there are {unread.sum():,} of them. Correct those rows."
        )
    return ""
