"""One vector times exp(X), and times its mean, in many lanes and with no matrix for each.

With λ at least every rate of loss, P = I + X/λ has no negative entry. Then exp(X) is the sum of Pᵏ times the
Poisson chance of k at the mean λ, and its mean is the sum of Pᵏ times the chance of more than k, over λ.
"""

import functools
import math
from collections.abc import Callable
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.core.exponential import Step
from jaxtag.core.lanes import largest, product

# Each λ, with the terms that leave out under 1e-14. A larger one is left to the matrices.
_TERMS = {1.0: 17, 2.0: 22, 4.0: 29, 12.0: 49, 40.0: 100}


def advanced(
    numbers: Annotated[Array, "area lane"],
    deaths: Annotated[Array, "area lane"],
    movement: Annotated[Array, "from to #lane"],
    years: Annotated[Array, "lane"],
    otherwise: Callable[[Array, Array, Array, Array], Step],
) -> Step:
    """The numbers after `years`, and their mean meanwhile. `otherwise` takes the same four arguments."""
    losses = jax.lax.stop_gradient(deaths + movement.sum(1) * years).max()
    level = largest(jnp.sum(~(losses <= jnp.asarray(list(_TERMS), losses.dtype)), dtype="int32"))
    series: list[Callable] = [functools.partial(_series, *pair) for pair in _TERMS.items()]
    # Or else a gradient would store the work of every branch.
    branches = [jax.checkpoint(branch, prevent_cse=False) for branch in (*series, otherwise)]
    return jax.lax.switch(level, branches, numbers, deaths, movement, years)


def _series(rate: float, terms: int, numbers: Array, deaths: Array, movement: Array, years: Array) -> Step:
    chances = np.exp([k * math.log(rate) - rate - math.lgamma(k + 1) for k in range(2 * terms)])
    beyond = np.cumsum(chances[::-1])[::-1][1 : terms + 1] / rate
    staying, pace = 1 - (deaths + movement.sum(1) * years) / rate, years / rate

    def times_p(numbers: Array) -> Array:
        shared = movement.shape[-1] == 1
        arriving = movement[..., 0].T @ numbers if shared else product(numbers[None], movement)[0]
        return numbers * staying + arriving * pace

    # Horner's rule for the mean. Then exp(X) = I + mean × X, which is I + λ mean (P − I).
    weights = jnp.asarray(beyond[::-1], numbers.dtype)
    mean, _ = jax.lax.scan(
        lambda total, weight: (times_p(total) + weight * numbers, None), 0 * staying, weights
    )
    return numbers + rate * (times_p(mean) - mean), mean
