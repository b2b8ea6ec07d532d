"""A growth curve whose parameters are known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxtag.errors import DataError
from jaxtag.util.arguments import is_number


@dataclass(frozen=True, kw_only=True)
class Growth:
    """Von Bertalanffy growth, taken as known: `Growth(linf=90, k=0.5)`.

    Args:
        linf: The mean length that old fish reach, in the units of `release_length`.
        k: The growth rate, per year.
    """

    linf: float
    k: float

    def __post_init__(self) -> None:
        for name in ("linf", "k"):
            value = getattr(self, name)
            if not (is_number(value) and 0 < value < math.inf):
                raise DataError(f"{name} must be a number above 0, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def length(self, release_length: ArrayLike, years: ArrayLike) -> np.ndarray:
        """The mean length after some time at liberty. A fish that is longer than `linf` keeps its length.

        Args:
            release_length: The length at release.
            years: The time at liberty.
        """
        start = np.asarray(release_length, float)
        return start - np.maximum(self.linf - start, 0) * np.expm1(-self.k * np.asarray(years, float))
