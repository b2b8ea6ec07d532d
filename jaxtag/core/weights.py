"""The tags that a fish carries as plain weights, which can be summed over times and masked by row.

`core.shedding` keeps a scale for each state, and so holds its digits at any rate. With one scale for all, a
Hessian takes a small part of the time, which tables of sightings and of vague times need.
"""

import functools
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from jaxtag.core.lanes import stored
from jaxtag.core.safe import floor_at_zero, polynomial, xlogy
from jaxtag.core.shapes import Rows, RowsLike, Scalar
from jaxtag.core.states import STATES
from jaxtag.core.transitions import Tags, advance, at_release, broadcast_years

Weights = dict[str, Rows]
_SERIES_BELOW, _SERIES_TERMS = 0.25, 12


def tag_weights(
    tags: Tags,
    years: RowsLike,
    double_loss: RowsLike | None,
    untagged: bool,
    shift: Callable[[Rows], RowsLike],
) -> Weights:
    """The chance of each set of tags. "none" is there only if `untagged`.

    `double_loss` is the rate of events that take every tag a fish has. The chances are multiplied by
    exp(shift(exposure)), to keep those of fish with a tag, which fall as exp(−exposure), from underflowing.
    "none" has no meaning where the shift is not 0.
    """
    years = broadcast_years(tags, years)
    alike, (of_a, of_b) = tags.b is None, tags.exposures(None, years)
    of_a, of_b = [stored(of_a)] * 2 if of_a is of_b else stored([of_a, of_b])
    a, b = tags.a["initial_retention"], tags.other["initial_retention"]
    least = jnp.minimum(of_a + of_b, jnp.minimum(of_a, of_b) * tags.alone)
    events = 0.0 if double_loss is None else double_loss * years
    log = jax.lax.stop_gradient(shift(least + events)) - events

    if tags.dependence is None:

        def fates(initial: RowsLike, exposure: Array) -> tuple[Array, Array]:
            return stored((jnp.exp(log - exposure) * initial, (1 - initial) - jnp.expm1(-exposure) * initial))

        a_kept, a_lost = fates(a, of_a)
        b_kept, b_lost = (a_kept, a_lost) if alike else fates(b, of_b)
        weights = {"both": a_kept * b * jnp.exp(-of_b), "a_only": a_kept * b_lost, "b_only": b_kept * a_lost}
        none = a_lost * b_lost
        none = none if double_loss is None else none - (1 - none) * jnp.expm1(-events)
        return weights | {"none": none} if untagged else weights

    if tags.proportional:
        together = stored(jnp.exp(log - of_a - of_b))

        def only(own: RowsLike, other: RowsLike, kept: Array, lost: Array) -> Array:
            """The other tag was gone from the start, or else was shed on the way."""
            alone, gap = stored((jnp.exp(log - kept * tags.alone), kept + lost - kept * tags.alone))
            on_the_way = jnp.where(gap < 0, together, alone) * _decay(0, jnp.where(gap < 0, -gap, gap))
            return (alone * (1 - other) + lost * on_the_way * other) * own

        a_only = only(a, b, of_a, of_b)
        b_only = a_only if alike else only(b, a, of_b, of_a)
        weights = {"both": a * b * together, "a_only": a_only, "b_only": b_only}
    else:
        chances = advance(tags, at_release(tags, years), None, years)
        weights = {state: chance.times(log=log).value() for state, chance in chances.items()}
    weights = stored(weights)
    return weights | {"none": floor_at_zero(1 - sum(weights.values()))} if untagged else weights


def shares(weights: Weights) -> dict[str, Rows]:
    """The chance of each outcome, given that the fish is seen, as `outcome_probabilities` gives them."""
    total = _total(weights)
    chances = dict.fromkeys(STATES, jnp.zeros_like(total))
    chances |= {state: weight / total for state, weight in weights.items()}
    return chances | {"one": chances["a_only"] + chances["b_only"]}


def counts_loglik(weights: Weights, counts: Mapping[str, Rows]) -> Scalar:
    """The sum over fish of the logarithm of `shares`."""
    weights = stored(weights)
    outcomes = weights | {"one": weights["a_only"] + weights["b_only"]}
    terms = [xlogy(count, outcomes[outcome]) for outcome, count in counts.items()]
    return jnp.sum(sum(terms) - sum(counts.values()) * jnp.log(_total(weights)))


def _total(weights: Weights) -> Rows:
    total = functools.reduce(jnp.add, weights.values())
    return jnp.where(total == 0, 1.0, total)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _decay(power: int, z: Array) -> Array:
    """The mean of u^power × exp(−z u) over u in 0..1, for z of 0 or more.

    Each is the slope of the one before, so that nothing is differentiated through the series.
    """
    small = z < _SERIES_BELOW
    far = jnp.where(small, 1.0, z)
    mean = -jnp.expm1(-far) / far
    for lower in range(power):
        mean = ((lower + 1) * mean - jnp.exp(-far)) / far
    series = [(-1) ** k / (math.factorial(k) * (k + power + 1)) for k in range(_SERIES_TERMS)]
    return stored(jnp.where(small, polynomial(series, jnp.where(small, z, 0.0)), mean))


@_decay.defjvp
def _decay_jvp(power: int, primals: tuple[Array], steps: tuple[Array]) -> tuple[Array, Array]:
    return _decay(power, *primals), -_decay(power + 1, *primals) * steps[0]
