"""The chance that a tagged fish is returned from each fishery in each period, and the likelihood of returns.

Rates are per year. Periods are counted from 0 and lie on the last axis. A rate may leave out leading axes,
or give an axis the length 1, where it does not vary. A "layer" is an age, or any other class of fish with
rates of its own; cohorts in the same layer share one matrix exponential a period.
"""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.exponential import exponential, product
from jaxtag.core.families import FAMILIES, coefficient
from jaxtag.core.solvers import SOLVERS, Exponential


class Cohorts(NamedTuple):
    """The releases and returns of a tagging programme, as a pytree of arrays.

    Fish are released at the start of their period. Cells where `fitted` is false, and any before release,
    join "never returned". `carrying` is the chance of still having a tag. Without `fishery_area`, fishery i
    is the only one in area i. `layer` picks each cohort's rates in each period. In periods of `mixing` a
    cohort is not fished, and the fish that its returns there stand for leave it.
    """

    released: Annotated[Array, "cohort"]
    release_area: Annotated[Array, "cohort"]
    release_period: Annotated[Array, "cohort"]
    returns: Annotated[Array, "cohort fishery period"]
    fitted: Annotated[Array, "cohort fishery period"] | None = None
    carrying: Annotated[Array, "cohort period"] | None = None
    fishery_area: Annotated[Array, "fishery"] | None = None
    layer: Annotated[Array, "cohort period"] | None = None
    mixing: Annotated[Array, "cohort period"] | None = None
    period_length: Annotated[Array, ""] | float = 1.0


class Rates(NamedTuple):
    """What the chances depend on. The diagonal of `movement` is ignored."""

    mortality: Annotated[ArrayLike, "layer area period"]
    fishing: Annotated[ArrayLike, "layer fishery period"]
    movement: Annotated[ArrayLike, "layer from to period"] | None = None
    reporting: Annotated[ArrayLike, "cohort fishery period"] = 1.0
    tagging_survival: Annotated[ArrayLike, "cohort"] = 1.0


def return_probabilities(
    rates: Rates, cohorts: Cohorts, *, solver: str = "expm"
) -> Annotated[Array, "cohort fishery period"]:
    """The chance that a fish is returned in each cell, given that it was not returned while mixing.

    "decoupled" and "hampton1991" are for three areas, of which the last is never left.
    """
    return chances(rates, cohorts, solver, exponential)


def returns_loglik(
    rates: Rates,
    cohorts: Cohorts,
    *,
    solver: str = "expm",
    family: str = "multinomial",
    dispersion: Annotated[ArrayLike, "cohort fishery period"] = 0.0,
) -> Annotated[Array, ""]:
    """The log-likelihood of the returns, with its combinatorial coefficient."""
    cohorts = jax.tree.map(jnp.asarray, cohorts)
    varying = cohort_logliks(return_probabilities(rates, cohorts, solver=solver), cohorts, family, dispersion)
    _, counts, at_risk = fitted_counts(cohorts)
    return jnp.sum(varying + coefficient(family, counts, at_risk).astype(varying.dtype))


def fitted_counts(cohorts: Cohorts) -> tuple[Array, Array, Array]:
    """Which cells are fitted, the returns in them, and each cohort's fish that were not returned early."""
    fitted = jnp.arange(cohorts.returns.shape[-1]) >= cohorts.release_period[:, None, None]
    at_risk = cohorts.released
    if cohorts.fitted is not None:
        fitted = fitted & cohorts.fitted.astype(bool)
    if cohorts.mixing is not None:
        at_risk = at_risk - _early(cohorts).sum((1, 2))
        fitted = fitted & ~cohorts.mixing[:, None].astype(bool)
    return fitted, jnp.where(fitted, cohorts.returns, 0), at_risk


def cohort_logliks(probabilities: Array, cohorts: Cohorts, family: str, dispersion: ArrayLike) -> Array:
    """Each cohort's log-likelihood, without the coefficient."""
    fitted, counts, at_risk = fitted_counts(cohorts)
    counts, at_risk, spread = (
        jnp.asarray(part, probabilities.dtype) for part in (counts, at_risk, dispersion)
    )
    return FAMILIES[family].loglik(counts, jnp.where(fitted, probabilities, 0.0), at_risk, spread)


def chances(rates: Rates, cohorts: Cohorts, solver: str, exponential: Exponential) -> Array:
    """`return_probabilities`, with a choice of exponential."""
    cohorts = jax.tree.map(jnp.asarray, cohorts)
    _, fisheries, periods = cohorts.returns.shape
    dtype = jnp.result_type(*jax.tree.leaves(rates), float)
    dt = jnp.asarray(cohorts.period_length, dtype)
    mortality, fishing = (_with_rank(rate, 3, dtype) * dt for rate in (rates.mortality, rates.fishing))
    movement = _with_rank(0.0 if rates.movement is None else rates.movement, 4, dtype) * dt
    areas = max(mortality.shape[1], *movement.shape[1:3], fisheries if cohorts.fishery_area is None else 1)
    layers = max(len(mortality), len(fishing), len(movement))
    _check(cohorts, solver, areas, layers)

    fishing = jnp.broadcast_to(fishing, (layers, fisheries, periods))
    caught = fishing
    if cohorts.fishery_area is not None:
        within = (jnp.arange(areas)[:, None] == cohorts.fishery_area).astype(dtype)
        caught = jnp.einsum("af,lfk->lak", within, fishing)
    identity = jnp.eye(areas, dtype=bool)[..., None]
    movement = jnp.where(identity, 0.0, movement)
    losses = mortality + movement.sum(2)
    generator = jnp.where(identity, -(losses + caught)[:, :, None], movement)
    layer = cohorts.layer if layers > 1 else None
    fishing = _of_cohorts(fishing, layer)
    if cohorts.mixing is not None:
        unfished = jnp.broadcast_to(jnp.where(identity, -losses[:, :, None], movement), generator.shape)
        generator = jnp.concatenate([generator, unfished])
        layer = (0 if layer is None else layer) + layers * cohorts.mixing.astype("int32")
        fishing = jnp.where(cohorts.mixing[:, None], 0.0, fishing)
    step, mean = (_of_cohorts(part, layer) for part in SOLVERS[solver](generator, exponential))

    home = cohorts.release_area[:, None] == jnp.arange(areas)
    if solver == "hampton1991":  # Eq. 7 counts the arrivals in the third area from the release area only.
        mean = jnp.where(home[:, :, None, None] | identity | (jnp.arange(3) < 2)[:, None], mean, 0.0)
    releases = home[:, :, None] & (cohorts.release_period[:, None, None] == jnp.arange(periods))
    present = _moved(_follow(releases.astype(dtype), step), mean)

    seen = _with_rank(rates.reporting, 3, dtype) * _with_rank(rates.tagging_survival, 1, dtype)[:, None, None]
    if cohorts.carrying is not None:
        seen = seen * cohorts.carrying[:, None].astype(dtype)
    if cohorts.mixing is not None:
        seen = seen * _left_after_mixing(cohorts, seen * present.sum(1, keepdims=True))[:, None, None]
    if cohorts.fishery_area is not None:
        present = jnp.einsum("af,cak->cfk", within, present)
    return _unless_misplaced(seen * fishing, cohorts, areas, layers) * present


def _check(cohorts: Cohorts, solver: str, areas: int, layers: int) -> None:
    if solver not in SOLVERS:
        raise ValueError(f"solver must be one of {list(SOLVERS)}, not {solver!r}.")
    if solver != "expm" and areas != 3:
        raise ValueError(f"The {solver} solver is for three areas, not {areas}. Use solver='expm'.")
    if layers > 1 and cohorts.layer is None:
        raise ValueError(f"The rates have {layers} layers. Say which each cohort is in with Cohorts.layer.")


def _unless_misplaced(values: Array, cohorts: Cohorts, areas: int, layers: int) -> Array:
    """NaN if an index points outside the rates, where JAX would quietly use another entry."""
    indices = [(cohorts.release_area, areas), (cohorts.fishery_area, areas)]
    indices += [(cohorts.layer if layers > 1 else None, layers)]
    valid = [((index >= 0) & (index < size)).all() for index, size in indices if index is not None]
    return values * jnp.where(jnp.stack(valid).all(), 1.0, jnp.nan).astype(values.dtype)


def _with_rank(value: ArrayLike, rank: int, dtype: jnp.dtype) -> Array:
    array = jnp.asarray(value, dtype)
    if array.ndim > rank:
        raise ValueError(f"A rate of shape {array.shape} has too many axes: see jaxtag.core.Rates.")
    return array.reshape((1,) * (rank - array.ndim) + array.shape)


def _of_cohorts(values: Array, layer: Array | None) -> Array:
    """(layer, ..., period) to (cohort, ..., period), or left to broadcast if there is one layer."""
    if layer is None:
        return values
    index = jnp.expand_dims(layer, range(1, values.ndim - 1))
    if len(values) == 2:
        return jnp.where(index == 0, values[:1], values[1:])
    picked = jnp.moveaxis(values, -1, 1)[layer, jnp.arange(values.shape[-1])]
    return jnp.moveaxis(picked, 1, -1)


def _moved(numbers: Array, matrices: Array) -> Array:
    """N M in each period, for N of (cohort, area, period)."""
    return product(numbers[:, None], matrices)[:, 0]


def _follow(releases: Array, step: Array) -> Array:
    """The numbers at the start of each period: N[k] = N[k − 1] step[k − 1] + releases[k].

    As a linear solve, its derivatives are more such solves, and nothing is differentiated inside the loop.
    """

    def unexplained(numbers: Array) -> Array:
        return numbers - jnp.pad(_moved(numbers, step)[..., :-1], ((0, 0), (0, 0), (1, 0)))

    def sweep(added: Array, backward: bool) -> Array:
        def period(carried: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            new, matrix = now
            if backward:
                numbers = new + _moved(carried[..., None], jnp.swapaxes(matrix, 1, 2)[..., None])[..., 0]
                return numbers, numbers
            return _moved((carried + new)[..., None], matrix[..., None])[..., 0], carried + new

        by_period = (jnp.moveaxis(added, -1, 0), jnp.moveaxis(step, -1, 0))
        _, numbers = jax.lax.scan(period, jnp.zeros_like(added[..., 0]), by_period, reverse=backward)
        return jnp.moveaxis(numbers, 0, -1)

    return jax.lax.custom_linear_solve(
        unexplained, releases, lambda _, added: sweep(added, False), lambda _, added: sweep(added, True)
    )


def _early(cohorts: Cohorts) -> Array:
    assert cohorts.mixing is not None
    counted = cohorts.mixing[:, None].astype(bool)
    return jnp.where(counted if cohorts.fitted is None else counted & cohorts.fitted, cohorts.returns, 0)


def _left_after_mixing(cohorts: Cohorts, visible: Array) -> Array:
    """The factor on later chances. `visible` is the share of a cohort that would be returned if caught."""
    early = _early(cohorts).astype(visible.dtype)
    released = jnp.where(cohorts.released > 0, cohorts.released, 1).astype(visible.dtype)
    taken = (early / jnp.where(early > 0, visible, 1.0)).sum((1, 2)) / released
    unreturned = 1 - early.sum((1, 2)) / released
    return jnp.where(taken < 1, 1 - taken, 0.0) / jnp.where(unreturned > 0, unreturned, 1.0)
