"""The HSH roots with each fish left out in turn, in time and memory linear in the distinct returns.

Every one of these equations is the same sum S(M) = Σ weight·exp(M·years), less one fish's term. So S
is expanded once about the full root, and each equation is then solved on that polynomial. The few
fish that move the root beyond the reach of the expansion get an exact solution of their own.
"""

import jax
import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from jaxtag.core.hsh import signed_root

# With shift × longest time at most 1, the series is cut off with a relative error under 1/21!.
_DEGREE = 20
_NEWTON_STEPS = 12
_signed_root = jax.jit(signed_root)


def padded(values: NDArray) -> NDArray:
    """Zero-padded to a power of four, so that experiments of about one size share a compilation."""
    size = 4 ** int(np.ceil(np.log2(max(len(values), 64)) / 2))
    return np.pad(values, (0, size - len(values)))


def leave_one_out_shifts(
    root: float, years: NDArray, weight: NDArray, count: NDArray, released: float
) -> NDArray:
    """How far the root moves without one fish of each row; NaN where no root is left.

    A row is `count` fish returned at `years`, each standing for `weight` caught. The result has one
    more entry, the last, for a fish that was never returned.
    """
    longest = years.max()
    time = np.append(years / longest, 0)
    term = np.append(weight * np.exp(root * years), 0)
    coefficients, powers = [0.0], count * term[:-1]
    for order in range(1, _DEGREE + 1):
        powers = powers * time[:-1] / order
        coefficients.append(powers.sum())
    rise = Polynomial(coefficients)  # S(root + x / longest) − released
    slope = rise.deriv()

    def newton_step(x: NDArray) -> NDArray:
        own = term * np.exp(x * time)
        return (rise(x) - own + 1) / (slope(x) - own * time)

    x = np.zeros_like(time)
    # An equation with no root divides by zero; it is left unsolved, for the exact route to judge.
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(_NEWTON_STEPS):
            x = np.clip(x - newton_step(x), -1, 1)
        solved = np.abs(newton_step(x)) < 1e-13
    shifts = x / longest
    for row in np.flatnonzero(~solved):
        remaining = weight * (count - (np.arange(len(count)) == row))
        with jax.enable_x64(True):
            shifts[row] = float(_signed_root(padded(years), padded(remaining), released - 1.0)) - root
    return shifts


def jackknife(
    root: float, years: NDArray, weight: NDArray, count: NDArray, released: float
) -> tuple[float, float]:
    """The bias-corrected estimate and its standard error, over all `released` fish."""
    shifts = leave_one_out_shifts(root, years, weight, count, released)
    fish = np.append(count, released - count.sum())
    mean = fish @ shifts / released
    variance = (released - 1) * (fish @ (shifts - mean) ** 2) / released
    return float(root - (released - 1) * mean), float(np.sqrt(variance))
