"""Checks on the numbers that users give as arguments."""

from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np

from jaxtag.errors import DataError


def is_number(value: object) -> bool:
    """Whether a value is one real number, of Python, NumPy or JAX."""
    if hasattr(value, "dtype") and getattr(value, "shape", None) == ():
        return np.asarray(value).dtype.kind in "iuf"
    return isinstance(value, Real) and not isinstance(value, bool)


def as_int(value: Any) -> Any:
    """A whole number that came as a float, as all of R's do, as an int. Anything else is given back."""
    return int(value) if isinstance(value, float | np.floating) and value.is_integer() else value


def require_whole(name: str, value: object, least: int, kind: str = "a whole number") -> int:
    """The value as an int. Use that, because a whole float passes too."""
    value = as_int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be {kind} from {least} up, not {value!r}.")
    return int(value)


def normal_limit(level: float) -> float:
    """How many standard errors a two-sided interval reaches to each side: 1.96 for 0.95."""
    if not (is_number(level) and 0 < level < 1):
        raise DataError(f"level must lie between 0 and 1, as 0.95 does, and cannot be {level!r}.")
    return NormalDist().inv_cdf((1 + float(level)) / 2)


def t_limit(level: float, df: np.ndarray | float) -> np.ndarray:
    """`normal_limit`, for standard errors that are estimated on `df` degrees of freedom."""
    normal = normal_limit(level)
    if np.isinf(df).all():
        return np.full(np.shape(df), normal)
    from scipy.special import stdtrit

    return stdtrit(df, (1 + level) / 2)


class DefaultInt(int):
    """A default that a table's column may replace, unlike the same number given by the user."""


class DefaultFloat(float):
    """As `DefaultInt`."""


def unless_default(value: Any) -> Any:
    return None if isinstance(value, DefaultInt | DefaultFloat) else value
