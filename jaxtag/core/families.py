"""How a cohort's returns scatter about their expectation.

A family takes the counts at some `Cells`, which include all that have any; their `Chances`; the fish at risk,
(cohort,); and the dispersion d. Counts and chances are zero in cells that are not fitted. It gives each
cohort's log-likelihood without the combinatorial coefficient, which no parameter enters.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxtag.core.cells import Cells
from jaxtag.core.lanes import stored
from jaxtag.core.safe import log1p_mean, polynomial, xlogy

_SHIFT = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


class Chances(NamedTuple):
    """The chance of a return at the cells, each cohort's `total`, and that of `every` cell, if needed."""

    listed: Array
    total: Annotated[Array, "cohort"]
    every: Annotated[Array, "slot fishery step"] | None


class Family(NamedTuple):
    """`closed` families share out a cohort's fish, with a last cell for those never returned.

    The dispersion of a closed family is by cohort, and that of an open one by cell. A `conditional` family
    shares out a cohort's returns of each period, and takes their number as given.
    """

    loglik: Callable[[Array, Chances, Array, Array, Cells], Array]
    closed: bool
    dispersed: bool
    conditional: bool = False

    @property
    def by_cell(self) -> bool:
        """Whether the cells with no returns each count, and not only by their sum."""
        return self.conditional or (self.dispersed and not self.closed)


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


def _multinomial(counts: Array, chances: Chances, at_risk: Array, _: Array, cells: Cells) -> Array:
    """Variance n p (1 − p)."""
    never = at_risk - cells.by_cohort(counts)  # An open family can draw more returns than there were fish.
    total = cells.by_cohort(xlogy(counts, chances.listed)) + xlogy(never, 1 - chances.total)
    return total + jnp.where(never < 0, -jnp.inf, 0.0).astype(total.dtype)


def _poisson(counts: Array, chances: Chances, at_risk: Array, _: Array, cells: Cells) -> Array:
    """Variance equal to the mean, n p."""
    means = chances.listed * cells.of_cohorts(at_risk)
    return cells.by_cohort(xlogy(counts, means)) - at_risk * chances.total


def _negative_binomial(counts: Array, chances: Chances, at_risk: Array, d: Array, cells: Cells) -> Array:
    """Variance mean + d mean²."""
    assert chances.every is not None
    means, here = chances.listed * cells.of_cohorts(at_risk), cells.pick(d)
    returned = xlogy(counts, means) + log_rising(counts, here) - counts * jnp.log1p(here * means)
    means = stored(stored(chances.every) * cells.every.of_cohorts(at_risk))
    return cells.by_cohort(returned) - cells.every.by_cohort(_empty_cell(means, d))


@jax.custom_jvp
def _empty_cell(mean: Array, d: Array) -> Array:
    """Minus the log of the negative binomial's chance of 0. Nearly every cell needs this alone.

    Its derivatives are written out, since those of its series would make a Hessian ten times as slow.
    """
    return mean * log1p_mean(d * mean)[0]


@_empty_cell.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    in_mean, in_d = _empty_cell_slopes(*primals)
    return _empty_cell(*primals), in_mean * tangents[0] + in_d * tangents[1]


@jax.custom_jvp
def _empty_cell_slopes(mean: Array, d: Array) -> tuple[Array, Array]:
    return 1 / (1 + d * mean), mean**2 * log1p_mean(d * mean)[1]


@_empty_cell_slopes.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[tuple, tuple]:
    (mean, d), (of_mean, of_d) = primals, tangents
    square = -((1 + d * mean) ** -2)
    means, mixed, own = stored((d * square, mean * square, mean**3 * log1p_mean(d * mean)[2]))
    return _empty_cell_slopes(mean, d), (means * of_mean + mixed * of_d, mixed * of_mean + own * of_d)


def _linear(counts: Array, chances: Chances, at_risk: Array, d: Array, cells: Cells) -> Array:
    """The negative binomial with variance mean × (1 + d)."""
    assert chances.every is not None
    means, here = chances.listed * cells.of_cohorts(at_risk), cells.pick(d)
    rising = log_rising(counts, here / jnp.where((counts > 0) & (means > 0), means, 1.0))
    returned = xlogy(counts, means) + rising - counts * jnp.log1p(here)
    return cells.by_cohort(returned) - at_risk * cells.every.by_cohort(chances.every * log1p_mean(d)[0])


def _conditional(counts: Array, chances: Chances, _at_risk: Array, _: Array, cells: Cells) -> Array:
    """A multinomial over the fisheries, for each cohort and period."""
    assert chances.every is not None
    total = cells.pick(chances.every.sum(1, keepdims=True))
    return cells.by_cohort(xlogy(counts, chances.listed / jnp.where(total > 0, total, 1.0)))


def _dirichlet_multinomial(counts: Array, chances: Chances, at_risk: Array, d: Array, cells: Cells) -> Array:
    """Dirichlet weights p/d: variance n p (1 − p)(1 + n d)/(1 + d)."""

    def extra(count: Array, chance: Array, d: Array) -> Array:
        return log_rising(count, d / jnp.where((count > 0) & (chance > 0), chance, 1.0))

    d = jnp.atleast_1d(d)
    never = extra(at_risk - cells.by_cohort(counts), 1 - chances.total, d)
    returned = cells.by_cohort(extra(counts, chances.listed, cells.of_cohorts(d)))
    return _multinomial(counts, chances, at_risk, d, cells) + returned + never - log_rising(at_risk, d)


FAMILIES = {
    "multinomial": Family(_multinomial, closed=True, dispersed=False),
    "poisson": Family(_poisson, closed=False, dispersed=False),
    "negative_binomial": Family(_negative_binomial, closed=False, dispersed=True),
    "dirichlet_multinomial": Family(_dirichlet_multinomial, closed=True, dispersed=True),
    "negative_binomial_linear": Family(_linear, closed=False, dispersed=True),
    "conditional": Family(_conditional, closed=False, dispersed=False, conditional=True),
}


def coefficient(
    family: str, counts: Any, at_risk: Any, by_cohort: Callable, log_gamma: Callable = gammaln
) -> Array:
    """The log of each cohort's combinatorial coefficient. For NumPy arrays, give their `log_gamma`.

    A conditional family's lacks the factorial of each period's total, which the caller adds.
    """
    total = -by_cohort(log_gamma(counts + 1))
    if FAMILIES[family].closed:
        total = total + log_gamma(at_risk + 1) - log_gamma(at_risk - by_cohort(counts) + 1)
    return total
