"""The exact Hessian of a returns likelihood, with no reverse pass for each parameter.

The parameters act through the numbers N at the start of each period, and the mean numbers N φ within it.
One reverse pass gives the weights λ and γ that the log-likelihood puts on the next period's numbers and on
the mean numbers. With a dot for the derivative in a parameter, and S = exp(X), the Hessian is the sum of

- that of the observation, along the forward derivatives of what it reads of the mean numbers;
- the cross term Σ Ṅᵢ (Ṡⱼ λ + φ̇ⱼ γ), and its transpose;
- each matrix's own curvature, from `expansion`;
- the curvature of the map from the parameters to the rates.

The first and the last come from automatic differentiation, so any family, link or covariate is exact.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtag.core.expansion import expansion
from jaxtag.core.exponential import quick_exponential
from jaxtag.core.following import Schedule, passed_on
from jaxtag.core.lanes import FEW_AREAS, laid_out, stored

_PIECE = 128


class Structure(NamedTuple):
    """A log-likelihood, in three parts.

    `rates(point)` gives the `entries` of the matrices X, (entry, matrix), and any other rates that `read`
    takes. `read(mean numbers, those rates)` is linear in each. `loglik(point, what was read)` is the rest.
    """

    rates: Callable[[Array], tuple[Array, Any]]
    read: Callable[[Array, Any], Any]
    loglik: Callable[[Array, Any], Array]
    entries: tuple[Array, Array]
    schedule: Schedule


class _Path(NamedTuple):
    """What the forward derivatives need, with the steps or the matrices first. A pair is side by side."""

    numbers: Annotated[Array, "step slot area"]
    weights: Annotated[Array, "step slot pair"]
    matrices: Annotated[Array, "matrix area pair"]
    slopes: Annotated[Array, "matrix entry area*pair"]


def second_order(structure: Structure, point: Array, at_once: int) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian. Taking `at_once` columns at a time keeps the work in the cache."""
    schedule, areas = structure.schedule, structure.schedule.releases.shape[1]
    (entries, rates), to_parameters = jax.vjp(structure.rates, point)
    x = jnp.zeros((areas, areas, entries.shape[-1]), point.dtype).at[structure.entries].set(entries)
    matrices = stored(quick_exponential(stored(x)))

    def follow(releases: Array, matrices: tuple[Array, Array]) -> tuple[Array, Array]:
        return schedule._replace(releases=releases).follow(*matrices)

    present, to_matrices, numbers = jax.vjp(follow, schedule.releases, matrices, has_aux=True)
    read, to_numbers = jax.vjp(structure.read, present, rates)
    (value, (direct, on_read)), observed = jax.linearize(
        jax.value_and_grad(structure.loglik, (0, 1)), point, read
    )
    on_present, on_rates = stored(to_numbers(on_read))
    on_numbers, on_matrices = stored(to_matrices(on_present))
    (on_next,) = jax.vjp(lambda each: passed_on(each, schedule.links), numbers)[1](on_numbers)
    expanded = stored(expansion(x, *structure.entries, on_matrices))

    def through_rates(at: Array) -> tuple[Any, Array]:
        found, pull = jax.vjp(structure.rates, at)
        return found, pull((expanded.gradient, on_rates))[0]

    (_, indirect), mapped = jax.linearize(through_rates, point)
    slopes = jnp.concatenate([expanded.survival, expanded.mean], 2)
    path = _Path(
        numbers.transpose(2, 0, 1),
        jnp.concatenate([on_next, on_present], 1).transpose(2, 0, 1),
        jnp.concatenate(matrices, 1).transpose(2, 0, 1),
        slopes.reshape(len(slopes), -1, slopes.shape[-1]).transpose(2, 0, 1),
    )
    path, half = stored((path, expanded.half.transpose(2, 0, 1)))

    def column(direction: Array, of_present: Array, of_rates: Any, on_entries: Array) -> tuple:
        of_read = stored(jax.jvp(structure.read, (present, rates), (of_present, of_rates))[1])
        _, (own, weighted) = observed(direction, of_read)
        (crossed,) = jax.vjp(lambda each: structure.read(of_present, each), rates)[1](on_read)
        return own + 2 * to_parameters((on_entries, crossed))[0], of_read, weighted

    def columns(directions: Array) -> tuple:
        (of_entries, of_rates), bent = jax.vmap(mapped)(directions)
        of_entries = laid_out(of_entries.transpose(2, 1, 0))
        of_present, on_entries = _forward(path, schedule, of_entries)
        on_entries = stored(on_entries + half.mT @ of_entries).transpose(2, 1, 0)
        rows, *factors = jax.vmap(column)(directions, of_present, of_rates, on_entries)
        return rows + bent, *factors

    size = len(point)
    passes = -(-size // at_once)
    directions = jnp.eye(passes * at_once, size, dtype=point.dtype).reshape(passes, at_once, size)
    parts = jax.lax.map(columns, directions) if passes > 1 else columns(directions[0])
    hessian, of_read, weighted = jax.tree.map(lambda part: part.reshape(passes * at_once, -1), parts)
    for left, right in zip(*map(jax.tree.leaves, (of_read, weighted)), strict=True):
        hessian = hessian + _gram(left, right)[:, :size]
    # Taking the mean with the transpose completes the terms that were doubled above.
    return value, direct + indirect, (hessian[:size] + hessian[:size].T) / 2


def _gram(left: Array, right: Array) -> Array:
    """`left @ right.T`, in short pieces. Threads would share out a long sum, and so change its rounding."""
    left, right = (
        jnp.pad(each, ((0, 0), (0, -each.shape[1] % _PIECE))).reshape(len(each), -1, _PIECE)
        for each in (left, right)
    )
    return jax.lax.scan(
        lambda total, pair: (total + pair[0] @ pair[1].T, None),
        jnp.zeros((len(left), len(right)), left.dtype),
        (left.swapaxes(0, 1), right.swapaxes(0, 1)),
    )[0]


def _forward(
    path: _Path, schedule: Schedule, of_entries: Annotated[Array, "matrix entry column"]
) -> tuple[Annotated[Array, "column slot area step"], Annotated[Array, "matrix entry column"]]:
    """The derivatives of the mean numbers, and the cross term's weight on each entry of each matrix."""
    (steps, slots, areas), (count, _, width) = path.numbers.shape, of_entries.shape
    changes = stored(path.slopes.mT @ of_entries).reshape(count, areas, 2 * areas, width)
    linked = schedule.links is not None

    def one_step(state: tuple[Array, Array], now: tuple) -> tuple[tuple[Array, Array], Array]:
        (ends, crossed), (first, matrix, earlier, numbers, weights) = state, now
        start = ends.at[earlier].get(mode="promise_in_bounds") if linked else ends
        own, change = path.matrices[matrix], changes[matrix]
        if areas > FEW_AREAS:
            both = jnp.einsum("sac,ap->spc", start, own) + jnp.einsum("sa,apc->spc", numbers, change)
            added = jnp.einsum("sac,sp->apc", start, weights)
        else:
            both = (start[:, :, None] * own[..., None] + numbers[..., None, None] * change).sum(1)
            added = (start[:, :, None] * weights[:, None, :, None]).sum(0)
        crossed = jax.lax.dynamic_update_index_in_dim(crossed, crossed[matrix] + added, matrix, 0)
        ends = jax.lax.dynamic_update_slice_in_dim(ends, both[:, :areas], first * linked, 0)
        return (ends, crossed), both[:, areas:]

    matrix = jnp.arange(steps) if schedule.matrix is None else schedule.matrix
    earlier = None if schedule.links is None else schedule.links.earlier
    ends = jnp.zeros((steps * slots + 1 if linked else slots, areas, width), changes.dtype)
    each = (jnp.arange(steps) * slots, matrix, earlier, path.numbers, path.weights)
    (_, crossed), of_present = jax.lax.scan(one_step, (ends, jnp.zeros_like(changes)), each)
    return laid_out(of_present.transpose(3, 1, 2, 0)), path.slopes @ crossed.reshape(count, -1, width)
