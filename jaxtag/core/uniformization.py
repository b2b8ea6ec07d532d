"""One vector times exp(X), and times its mean, in many lanes and with no matrix for each.

With λ at least every rate of loss, P = I + X/λ has no negative entry. The mean of exp(X u) over u in 0..1 is
then the sum of Pᵏ times the Poisson chance of more than k, over λ. A large λ is taken in several parts. The
loops are as long as λ needs, so the reverse derivative is written out.
"""

import functools
from collections.abc import Callable
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxtag.core.exponential import Step
from jaxtag.core.lanes import largest, product

_PART, _MOST_TERMS = 20, 64  # The largest λ of one part, and the terms that then leave out under 1e-14.
_MOST_LOSS = 1000


class _Chain(NamedTuple):
    """P is diag(`staying`) + `movement` × `pace`."""

    staying: Annotated[Array, "area lane"]
    movement: Annotated[Array, "from to #lane"]
    pace: Annotated[Array, "lane"]

    def after(self, numbers: Array) -> Array:
        return numbers * self.staying + product(numbers[None], self.movement)[0] * self.pace


class _Series(NamedTuple):
    """Each of the `parts` has the λ `rate`, and sums so many `terms`, with these `weights`."""

    parts: Array
    terms: Array
    rate: Array
    weights: Array


def advanced(
    numbers: Annotated[Array, "area lane"],
    deaths: Annotated[Array, "area lane"],
    movement: Annotated[Array, "from to #lane"],
    years: Annotated[Array, "lane"],
    reverse: bool,
) -> Step:
    """The numbers after `years`, and their mean meanwhile. They are NaN if a rate of loss is past 1,000.

    The first derivative must be a `reverse` one, or else a forward one.
    """
    losses = deaths + movement.sum(1) * years
    most = jax.lax.stop_gradient(losses).max()
    within = most <= _MOST_LOSS
    rate = (largest(jnp.where(within, 8 * most, 0).astype("int32")) + 1).astype(losses.dtype) / 8
    chain = _Chain(jnp.where(within, 1 - losses / rate, jnp.nan), movement, years / rate)
    return (_reversible if reverse else _forward)(numbers, chain, rate)


def _series(whole: Array) -> _Series:
    parts = jnp.ceil(whole / _PART)
    rate, counts = whole / parts, jnp.arange(1, _MOST_TERMS + 2, dtype=whole.dtype)
    chances = jnp.exp(counts * jnp.log(rate) - rate - gammaln(counts + 1))
    terms = jnp.minimum(7.5 + rate + 8.3 * jnp.sqrt(rate), _MOST_TERMS).astype("int32")
    return _Series(parts.astype("int32"), terms, rate, jax.lax.cumsum(chances, reverse=True) / rate)


def _term(numbers: Array, chain: _Chain, series: _Series, index: Array, total: Array) -> Array:
    """One step of Horner's rule for the mean."""
    return chain.after(total) + series.weights[series.terms - 1 - index] * numbers


def _parts(numbers: Array, chain: _Chain, series: _Series, count: Array) -> Step:
    """The numbers after the first `count` parts, and the sum of the means in those."""

    def one_part(_: Array, state: Step) -> Step:
        numbers, means = state
        term: Callable = functools.partial(_term, numbers, chain, series)
        mean = jax.lax.fori_loop(0, series.terms, term, jnp.zeros_like(numbers))
        return numbers + series.rate * (chain.after(mean) - mean), means + mean

    return jax.lax.fori_loop(0, count, one_part, (numbers, jnp.zeros_like(numbers)))


def _forward(numbers: Array, chain: _Chain, rate: Array) -> Step:
    series = _series(rate)
    after, means = _parts(numbers, chain, series, series.parts)
    return after, means / series.parts.astype(means.dtype)


def _backward(given: tuple[Array, _Chain, Array], cotangents: Step) -> tuple[Array, _Chain, Array]:
    numbers, chain, rate = given
    series = _series(rate)
    of_mean = cotangents[1] / series.parts.astype(numbers.dtype)

    def pulled(total: Array, weight: Array, of_chain: _Chain) -> tuple[Array, _Chain]:
        more, of_total = jax.vjp(_Chain.after, chain, total)[1](weight)
        return of_total, _Chain(
            of_chain.staying + more.staying, of_chain.movement + more.movement, of_chain.pace
        )

    def one_part(done: Array, state: tuple[Array, _Chain]) -> tuple[Array, _Chain]:
        start, _ = _parts(numbers, chain, series, series.parts - 1 - done)

        def kept(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            total, totals = state
            return _term(start, chain, series, index, total), totals.at[index].set(total)

        def undone(index: Array, state: tuple[Array, Array, _Chain]) -> tuple[Array, Array, _Chain]:
            of_start, weight, of_chain = state
            earlier = pulled(totals[series.terms - 1 - index], weight, of_chain)
            return of_start + series.weights[index] * weight, *earlier

        empty = jnp.zeros((_MOST_TERMS, *start.shape), start.dtype)
        mean, totals = jax.lax.fori_loop(0, series.terms, kept, (empty[0], empty))
        of_after, of_chain = state
        weight, of_chain = pulled(mean, series.rate * of_after, of_chain)
        first = (of_after, of_mean + weight - series.rate * of_after, of_chain)
        return jax.lax.fori_loop(0, series.terms, undone, first)[::2]

    first = (cotangents[0], jax.tree.map(jnp.zeros_like, chain))
    of_numbers, of_chain = jax.lax.fori_loop(0, series.parts, one_part, first)
    return of_numbers, of_chain, jnp.zeros_like(rate)


_reversible = jax.custom_vjp(_forward)
_reversible.defvjp(lambda *given: (_forward(*given), given), _backward)
