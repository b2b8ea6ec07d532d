"""Priors, written as text such as "beta(30, 20)"."""

import math
import re
from collections.abc import Callable

import numpy as np

from jaxtag.errors import DataError, suggest
from jaxtag.problem.basis import Basis

# Up to a constant, each log density is a sum of multiples of x, x², log x, (log x)² and log(1 − x).
TERMS = 5
Weights = tuple[float, float, float, float, float]
_FAMILIES: dict[str, tuple[str, float, float, Callable[[float, float], Weights]]] = {
    "beta": ("a, b", 0, 1, lambda a, b: (0, 0, a - 1, 0, b - 1)),
    "gamma": ("shape, rate", 0, math.inf, lambda shape, rate: (-rate, 0, shape - 1, 0, 0)),
    "lognormal": ("meanlog, sdlog", 0, math.inf, lambda m, s: (0, 0, m / s**2 - 1, -0.5 / s**2, 0)),
    "normal": ("mean, sd", -math.inf, math.inf, lambda m, s: (m / s**2, -0.5 / s**2, 0, 0, 0)),
}


def parse_prior(name: str, text: object) -> tuple[Weights, float, float]:
    """The weights of a prior's terms, and the limits of its support."""
    match = re.fullmatch(r"\s*(\w+)\s*\(([^,()]+),([^,()]+)\)\s*", text) if isinstance(text, str) else None
    forms = ", ".join(f"{family}({entry[0]})" for family, entry in _FAMILIES.items())
    refusal = f"The prior of {name} cannot be {text!r}."
    if match is None:
        raise DataError(f"{refusal} Write one of {forms}.")
    family = match[1].lower()
    if family not in _FAMILIES:
        raise DataError(f"{refusal} {suggest(family, _FAMILIES)}")
    arguments, lower, upper, weights = _FAMILIES[family]
    try:
        first, second = float(match[2]), float(match[3])
    except ValueError:
        first = second = math.nan
    located = "normal" in family
    if not (math.isfinite(first + second) and second > 0 and (located or first > 0)):
        needed = "the second" if located else "both"
        raise DataError(f"{refusal} {family}({arguments}) takes two numbers, {needed} above 0.")
    if not located and (first < 1 or (family == "beta" and second < 1)):
        raise DataError(
            f"{refusal} Its density is infinite on a bound, so it has no mode. Use shapes of 1 up."
        )
    return weights(first, second), lower, upper


def prior_distance(weights: np.ndarray, value: float) -> tuple[float, float, float]:
    """One prior's centre, how many of its SDs `value` lies from that, and its curvature there."""
    linear, square, log, log_square, log_rest = weights.tolist()
    if log_square:
        centre = -(log + 1) / (2 * log_square)
        return (
            math.exp(centre),
            abs(math.log(value) - centre) * math.sqrt(-2 * log_square),
            -2 * log_square / value**2,
        )
    centre = -linear / (2 * square) if square else -log / linear if linear else log / (log + log_rest)
    (peak, here), _, curvature = log_prior(weights[None], np.array([[centre], [value]]))
    return centre, math.sqrt(2 * max(peak - here, 0)), -float(curvature[1, 0])


def in_basis(
    weights: np.ndarray, basis: Basis, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log density of a point's values, with its gradient and its whole Hessian in the coordinates."""
    density, slope, diagonal = log_prior(weights, basis.values(point))
    with np.errstate(invalid="ignore"):
        hessian = basis.slopes(basis.slopes(diagonal[..., None] * np.eye(len(weights))).mT)
        return density, basis.slopes(slope), hessian


def log_prior(weights: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log density up to a constant, its gradient and its Hessian's diagonal, at (..., parameters)."""
    linear, square, log, log_square, log_rest = weights.T
    with np.errstate(all="ignore"):
        x, rest = (
            np.where((log != 0) | (log_square != 0), point, 1.0),
            np.where(log_rest != 0, 1 - point, 1.0),
        )
        log_x = np.log(x)
        value = (
            (linear + square * point) * point + (log + log_square * log_x) * log_x + log_rest * np.log(rest)
        )
        pull = log + 2 * log_square * log_x
        slope = linear + 2 * square * point + pull / x - log_rest / rest
        return value.sum(-1), slope, 2 * square + (2 * log_square - pull) / x**2 - log_rest / rest**2
