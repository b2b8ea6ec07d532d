"""Whether going on without the bad rows of recaptures would bias the estimate of shedding."""

import math

import numpy as np

from jaxtag.tables.fields.outcomes import BOTH, Outcomes
from jaxtag.tables.source.faults import Mask

_BEYOND_CHANCE = 2.6  # standard deviations
_MANY = 10  # fish


def bias_of_dropping(outcomes: Outcomes, bad: Mask, kept: Mask) -> str:
    """Why the `bad` rows cannot be left out safely. Empty if they can."""
    if not bad.any() or not kept.any():
        return ""
    fish = outcomes.counts.sum(axis=1)
    lost = fish - outcomes.counts[:, BOTH]
    fish_kept, lost_kept = fish[kept].sum(), lost[kept].sum()
    unread = outcomes.unread[bad].sum()
    if unread and unread >= lost_kept / 4 and (unread > 1 or fish_kept >= _MANY):
        return (
            f"Leaving out the bad rows may bias the rate of shedding: the tags of {unread:,.0f} fish cannot be "
            f"read, and only {lost_kept:,.0f} other fish lost a tag. Correct those rows."
        )
    known = bad & (outcomes.unread == 0)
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
