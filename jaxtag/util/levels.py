"""Confidence levels."""

from statistics import NormalDist

from jaxtag.errors import DataError
from jaxtag.inference.parameters import is_number


def normal_limit(level: float) -> float:
    """How many standard errors a two-sided interval reaches to each side: 1.96 for 0.95."""
    if not (is_number(level) and 0 < level < 1):
        raise DataError(f"level must lie between 0 and 1, as 0.95 does, and cannot be {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)
