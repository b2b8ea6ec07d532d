"""The chances of return and their likelihood, on whole arrays of (cohort, fishery, period).

Each cohort has a slot of its own, and each period is a step: see `following`.
"""

from typing import Annotated, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.cells import Cells
from jaxtag.core.cohorts import Cohorts, Rates, require_axes, sizes_of
from jaxtag.core.exponential import exponential
from jaxtag.core.families import FAMILIES, Chances, coefficient
from jaxtag.core.following import moved, start_numbers
from jaxtag.core.implicit import lenient
from jaxtag.core.lanes import stored
from jaxtag.core.observation import Observation, chances, exposure, left_after_mixing
from jaxtag.core.solvers import SOLVERS, feeding_from_home

_Fields = TypeVar("_Fields", Rates, Cohorts)


@lenient()
def return_probabilities(
    rates: Rates, cohorts: Cohorts, *, solver: str = "expm"
) -> Annotated[Array, "cohort fishery period"]:
    """Compute the probability that a fish is returned in each cell, if it was not returned while mixing.

    Args:
        rates: The `Rates`, per year.
        cohorts: The `Cohorts`, such as `model.arrays.cohorts` of a `ReturnsModel`.
        solver: "expm" for any areas. "decoupled" and the approximate "hampton1991" are for three areas, of
            which the last is never left.

    Returns:
        An array of shape (cohort, fishery, period). An area, layer or release period outside the arrays gives
        NaN.
    """
    rates, cohorts = _as_arrays(rates), _as_arrays(cohorts)
    values = _chances(rates, cohorts, solver)
    return values * jnp.where(_well_placed(cohorts, sizes_of(rates, cohorts)), 1.0, jnp.nan).astype(
        values.dtype
    )


@lenient()
def returns_loglik(
    rates: Rates,
    cohorts: Cohorts,
    *,
    solver: str = "expm",
    family: str = "multinomial",
    dispersion: Annotated[ArrayLike, "#cohort #fishery #period"] = 0.0,
) -> Annotated[Array, ""]:
    """Compute the log-likelihood of the returns of tagged cohorts.

    Args:
        rates: The `Rates`, per year.
        cohorts: The `Cohorts`, such as `model.arrays.cohorts` of a `ReturnsModel`.
        solver: "expm" for any areas. "decoupled" and the approximate "hampton1991" are for three areas, of
            which the last is never left.
        family: "multinomial", "poisson", "negative_binomial" or "dirichlet_multinomial".
        dispersion: The parameter d of the last two, as in `ReturnsModel`. It broadcasts to (cohort, fishery,
            period) for the negative binomial, and to (cohort, 1, 1) for the Dirichlet-multinomial.

    Returns:
        One number, which includes the combinatorial coefficient.
    """
    rates, cohorts = _as_arrays(rates), _as_arrays(cohorts)
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {list(FAMILIES)}, not {family!r}.")
    require_axes("dispersion", jnp.shape(dispersion), sizes_of(rates, cohorts))
    probabilities = return_probabilities(rates, cohorts, solver=solver)
    fitted, counts, at_risk = _fitted_counts(cohorts)
    cells, dtype = Cells(len(at_risk)), probabilities.dtype
    spread = jnp.asarray(dispersion, dtype)
    if FAMILIES[family].closed and FAMILIES[family].dispersed:
        spread = jnp.broadcast_to(spread, (len(at_risk), 1, 1)).ravel()
    every = jnp.where(fitted, probabilities, 0.0)
    varying = FAMILIES[family].loglik(
        counts.astype(dtype),
        Chances(every, cells.by_cohort(every), every),
        at_risk.astype(dtype),
        spread,
        cells,
    )
    return jnp.sum(varying + coefficient(family, counts, at_risk, cells.by_cohort).astype(dtype))


def _fitted_counts(cohorts: Cohorts) -> tuple[Array, Array, Array]:
    """Which cells are fitted, the returns in them, and each cohort's fish that were not returned early."""
    fitted = jnp.arange(cohorts.returns.shape[-1]) >= cohorts.release_period[:, None, None]
    at_risk = cohorts.released
    if cohorts.fitted is not None:
        fitted = fitted & cohorts.fitted.astype(bool)
    if cohorts.mixing is not None:
        at_risk = at_risk - _early(cohorts).sum((1, 2))
        fitted = fitted & ~cohorts.mixing[:, None].astype(bool)
    return fitted, jnp.where(fitted, cohorts.returns, 0), at_risk


def _chances(rates: Rates, cohorts: Cohorts, solver: str) -> Array:
    sizes = sizes_of(rates, cohorts)
    layers, areas, fisheries, periods = (sizes[axis] for axis in ("layer", "area", "fishery", "period"))
    if solver not in SOLVERS:
        raise ValueError(f"solver must be one of {list(SOLVERS)}, not {solver!r}.")
    if solver != "expm" and areas != 3:
        raise ValueError(f"The {solver} solver is for three areas, not {areas}. Use solver='expm'.")
    dtype = jnp.result_type(*jax.tree.leaves(rates), float)
    dt = jnp.asarray(cohorts.period_length, dtype)
    mortality, fishing = (_with_rank(rate, 3, dtype) * dt for rate in (rates.mortality, rates.fishing))
    movement = _with_rank(0.0 if rates.movement is None else rates.movement, 4, dtype) * dt

    fishing = jnp.broadcast_to(fishing, (layers, fisheries, periods))
    cells = Cells(len(cohorts.released), fishery_area=cohorts.fishery_area)
    identity = jnp.eye(areas, dtype=bool)[..., None]
    movement = stored(jnp.where(identity, 0.0, movement))
    losses = mortality + movement.sum(2)
    totals = losses + cells.by_area(fishing, areas)
    layer = cohorts.layer if layers > 1 else None
    fishing = _of_cohorts(fishing, layer)
    if cohorts.mixing is not None:
        totals = jnp.concatenate([totals, jnp.broadcast_to(losses, totals.shape)])
        movement = jnp.concatenate([movement, movement]) if len(movement) > 1 else movement
        layer = (0 if layer is None else layer) + layers * cohorts.mixing.astype("int32")
        fishing = jnp.where(cohorts.mixing[:, None], 0.0, fishing)
    survival, mean = (_of_cohorts(part, layer) for part in SOLVERS[solver](totals, movement, exponential))

    home = cohorts.release_area[:, None] == jnp.arange(areas)
    if solver == "hampton1991":
        mean = feeding_from_home(mean, home[..., None])
    releases = home[:, :, None] & (cohorts.release_period[:, None, None] == jnp.arange(periods))
    present = moved(start_numbers(releases.astype(dtype), survival), mean)

    visible = _with_rank(rates.tagging_survival, 1, dtype)[:, None, None]
    if cohorts.carrying is not None:
        visible = visible * cohorts.carrying[:, None].astype(dtype)
    mixing = None if cohorts.mixing is None else cohorts.mixing[:, None]
    observation = Observation(visible, _with_rank(rates.reporting, 3, dtype), fishing)
    exposed, left = exposure(present, None, cells, mixing is not None), None
    if mixing is not None:
        left = left_after_mixing(exposed, observation, cells, cohorts.released, _early(cohorts))
    return chances(exposed, observation, cells, left).listed


def _as_arrays(fields: _Fields) -> _Fields:
    return jax.tree.map(jnp.asarray, fields, is_leaf=lambda field: isinstance(field, list))


def _well_placed(cohorts: Cohorts, sizes: dict[str, int]) -> Array:
    """False if an index points outside the rates, where JAX would quietly use another entry."""
    counted = cohorts.returns > 0 if cohorts.fitted is None else (cohorts.returns > 0) & (cohorts.fitted != 0)
    matters = counted.any((1, 2)) | ((cohorts.released > 0) & (cohorts.release_period < 0))
    indices = [
        (cohorts.release_area, sizes["area"]),
        (cohorts.fishery_area, sizes["area"]),
        (cohorts.layer if sizes["layer"] > 1 else None, sizes["layer"]),
        (jnp.where(matters, cohorts.release_period, 0), sizes["period"]),
    ]
    return jnp.stack(
        [((index >= 0) & (index < size)).all() for index, size in indices if index is not None]
    ).all()


def _with_rank(value: ArrayLike, rank: int, dtype: jnp.dtype) -> Array:
    array = jnp.asarray(value, dtype)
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


def _early(cohorts: Cohorts) -> Array:
    assert cohorts.mixing is not None
    counted = cohorts.mixing[:, None].astype(bool)
    return jnp.where(counted if cohorts.fitted is None else counted & cohorts.fitted, cohorts.returns, 0)
