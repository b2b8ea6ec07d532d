"""How a cohort's returns scatter about their expectation.

A family takes the counts and their chances, both (cohort, fishery, period) and zero in cells that are not
fitted, the fish at risk (cohort,) and the dispersion d. It gives each cohort's log-likelihood without the
combinatorial coefficient, which no parameter enters.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxtag.core.safe import log1p_mean, polynomial, xlogy

_CELLS = (-2, -1)
_SHIFT = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


class Family(NamedTuple):
    """`closed` families share out a cohort's fish, with a last cell for those never returned."""

    loglik: Callable[[Array, Array, Array, Array], Array]
    closed: bool
    dispersed: bool


def log_rising(count: Array, step: Array) -> Array:
    """The log of 1 (1 + step)(1 + 2 step)... to `count` factors. Unlike log-gamma, smooth at step = 0."""
    # Stirling's series, once the recurrence of the gamma function has moved its argument up.
    shifted = step / (1 + _SHIFT * step)
    ratio = count * shifted
    end = shifted / (1 + ratio)
    series = end * polynomial(_STIRLING, end**2) - shifted * polynomial(_STIRLING, shifted**2)
    stirling = count * (log1p_mean(ratio)[0] - 1) + (count - 0.5) * jnp.log1p(ratio) + series
    recurrence = sum(jnp.log1p(count * step / (1 + j * step)) for j in range(_SHIFT))
    return stirling + count * jnp.log1p(_SHIFT * step) - recurrence


def _multinomial(counts: Array, chances: Array, at_risk: Array, _: Array) -> Array:
    """Variance n p (1 − p)."""
    never = at_risk - counts.sum(_CELLS)  # An open family can draw more returns than there were fish.
    total = xlogy(counts, chances).sum(_CELLS) + xlogy(never, 1 - chances.sum(_CELLS))
    return total + jnp.where(never < 0, -jnp.inf, 0.0).astype(total.dtype)


def _poisson(counts: Array, chances: Array, at_risk: Array, _: Array) -> Array:
    """Variance equal to the mean, n p."""
    means = chances * at_risk[:, None, None]
    return (xlogy(counts, means) - means).sum(_CELLS)


def _negative_binomial(counts: Array, chances: Array, at_risk: Array, dispersion: Array) -> Array:
    """Variance mean + d mean²."""
    means = chances * at_risk[:, None, None]
    spread = dispersion * means
    cells = log_rising(counts, dispersion) - counts * jnp.log1p(spread) - means * log1p_mean(spread)[0]
    return (xlogy(counts, means) + cells).sum(_CELLS)


def _dirichlet_multinomial(counts: Array, chances: Array, at_risk: Array, dispersion: Array) -> Array:
    """Dirichlet weights p/d, with one d for a cohort: variance n p (1 − p)(1 + n d)/(1 + d)."""

    def extra(count: Array, chance: Array, d: Array) -> Array:
        return log_rising(count, d / jnp.where((count > 0) & (chance > 0), chance, 1.0))

    by_cohort = jnp.broadcast_to(dispersion, (len(at_risk), 1, 1))[:, 0, 0]
    never = extra(at_risk - counts.sum(_CELLS), 1 - chances.sum(_CELLS), by_cohort)
    spread = extra(counts, chances, dispersion).sum(_CELLS) + never - log_rising(at_risk, by_cohort)
    return _multinomial(counts, chances, at_risk, dispersion) + spread


FAMILIES = {
    "multinomial": Family(_multinomial, closed=True, dispersed=False),
    "poisson": Family(_poisson, closed=False, dispersed=False),
    "negative_binomial": Family(_negative_binomial, closed=False, dispersed=True),
    "dirichlet_multinomial": Family(_dirichlet_multinomial, closed=True, dispersed=True),
}


def coefficient(family: str, counts: Any, at_risk: Any, log_gamma: Callable = gammaln) -> Array:
    """The log of each cohort's combinatorial coefficient. For NumPy arrays, give their `log_gamma`."""
    total = -log_gamma(counts + 1).sum(_CELLS)
    if FAMILIES[family].closed:
        total = total + log_gamma(at_risk + 1) - log_gamma(at_risk - counts.sum(_CELLS) + 1)
    return total
