"""The fishing mortalities that give the observed returns, for many cohorts at once. The cohort is last.

Where the returns are more than any fishing could give, the equation has no root. So past `STRAINED`, which
leaves 1 fish in 400, a smooth term makes up what is lacking. The likelihood then stays finite, and a
rate above `STRAINED` tells the caller which cohorts had no solution.
"""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name

STRAINED = 6.0
ROOT = "root"  # the name by which a `jax.checkpoint` can keep it, and not search again
_POWER = 6  # of the smooth term, which so has five continuous derivatives
_SPAN = 2.0  # the further F over which that term grows to make up all the returns
_FIRST_RATE, _FIRST_STEPS = 1e-3, 8  # These steps need no Jacobian, and spare about half of Newton's.
_MOST_STEPS = 60
_Rates = Annotated[Array, "fishery cohort"]
_Catch = Callable[[Array, Any], tuple[Array, Any]]


def fishing_for(
    returns: _Rates, search: _Catch, follow: _Catch, inputs: Any, order: int
) -> tuple[_Rates, Any]:
    """The rates at which the expected returns are `returns`, or NaN; and all else that `follow` gives there.

    `follow(rates, inputs)` gives the expected returns, and anything more. `search` is the same function, and
    needs only a forward derivative. A cohort's returns may depend on its own rates alone. With none, the rate
    is 0. The derivatives in `inputs` are exact up to `order`.
    """
    some = returns > 0

    def excess(rates: Array, expected: Array) -> Array:
        lacking = jnp.where(rates > STRAINED, (rates - STRAINED) / _SPAN, 0.0) ** _POWER
        return jnp.where(some, expected / jnp.where(some, returns, 1.0) - 1 + lacking, rates)

    frozen = jax.lax.stop_gradient(inputs)

    def scaled(_: Array, rates: Array) -> Array:
        """Each rate times the returns over those expected, but no further than the smooth term allows."""
        share = search(rates, frozen)[0] / jnp.where(some, returns, 1.0)
        most = STRAINED + _SPAN * jnp.maximum(1 - share, 0) ** (1 / _POWER)
        return jnp.where(some, jnp.where(rates < most * share, rates / share, most), 0.0)

    start = jax.lax.fori_loop(0, _FIRST_STEPS, scaled, jnp.where(some, _FIRST_RATE, 0).astype(returns.dtype))
    root, inverse = _newton(lambda rates: excess(rates, search(rates, frozen)[0]), start)

    root, inverse = checkpoint_name((root, inverse), ROOT)

    # The root carries no derivative. Each further step, with the same Jacobian, makes one more order exact.
    def refined(rates: Array, _: None) -> tuple[Array, Any]:
        expected, more = follow(rates, inputs)
        return rates - _times(inverse, excess(rates, expected)), (rates, more)

    return jax.tree.map(lambda steps: steps[-1], jax.lax.scan(refined, root, length=order + 1)[1])


def limited(rates: Array) -> Array:
    """The same up to 8, and then rising smoothly to no more than 10.

    A steep selectivity can put all of a cohort's F on a few fish. More than this would only be slow to solve.
    """
    over = jnp.maximum((rates - STRAINED) / _SPAN - 1, 0).clip(max=1e3)
    eighth_root = jnp.sqrt(jnp.sqrt(jax.lax.rsqrt(1 + over**8)))
    return jnp.where(over > 0, STRAINED + _SPAN * (1 + over * eighth_root), rates)


def _newton(excess: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """The root, and the inverse Jacobian there. The returns are concave, so steps from below stay so."""
    size, eps = len(start), float(jnp.finfo(start.dtype).eps)
    identity = jnp.broadcast_to(jnp.eye(size, dtype=start.dtype)[..., None], (size, *start.shape))

    def step(state: tuple) -> tuple:
        count, rates, _, _ = state
        value, linear = jax.linearize(excess, rates)
        inverse = _inverse(jax.vmap(linear, out_axes=1)(identity) + eps**2 * identity)
        closer = jnp.clip(rates - _times(inverse, value), rates / 8, STRAINED + _SPAN)
        return count + 1, closer, inverse, jnp.abs(value).max(0) > eps**0.5

    first = (0, start, identity, jnp.ones(start.shape[1], bool))
    _, root, inverse, unsettled = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & state[3].any(), step, first
    )
    return jnp.where(unsettled, jnp.nan, root), inverse


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices * vectors).sum(1)


def _inverse(matrices: Array) -> Array:
    """By Gauss and Jordan. More fishing raises the total returns, so the diagonal can serve as the pivots."""
    index = jnp.arange(len(matrices))

    def eliminate(pivot: Array, state: Array) -> Array:
        own = (index == pivot)[:, None]
        row = jnp.where(own, 1.0, state[pivot]) / state[pivot, pivot]
        others = jnp.where(own, 0.0, state) - state[:, pivot, None] * row
        return jnp.where(own[..., None], row, others)

    return jax.lax.fori_loop(0, len(matrices), eliminate, matrices)
