"""The chances of return and their likelihood, on whole arrays of (cohort, fishery, period)."""

from collections.abc import Callable, Collection
from typing import Annotated, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxtag.core.cells import Cells
from jaxtag.core.cohorts import Cohorts, Rates, require_axes, sizes_of
from jaxtag.core.exponential import exponential
from jaxtag.core.families import FAMILIES, Chances, coefficient
from jaxtag.core.implicit import lenient
from jaxtag.core.moves import MOVES, step_matrix
from jaxtag.core.observation import left_after_mixing
from jaxtag.core.safe import decay_mean
from jaxtag.core.solvers import SOLVERS, feeding_from_home

_Fields = TypeVar("_Fields", Rates, Cohorts)


@lenient()
def return_probabilities(
    rates: Rates,
    cohorts: Cohorts,
    *,
    solver: str = "expm",
    moves: str = "continuous",
    reporting_by: str = "cohort",
) -> Annotated[Array, "cohort fishery period"]:
    """Compute the probability that a fish is returned in each cell, if it was not returned while mixing.

    Args:
        rates: The `Rates`, per year.
        cohorts: The `Cohorts`, such as `model.arrays.cohorts` of a `ReturnsModel`.
        solver: "expm" for any areas. "decoupled" and the approximate "hampton1991" are for three areas, of
            which the last is never left.
        moves: "continuous", or "start" or "end" for one step of movement at that end of each period.
        reporting_by: The first axis of `rates.reporting`: "cohort", or "layer" for reporting by age.

    Returns:
        An array of shape (cohort, fishery, period). An area, layer or release period outside the arrays gives
        NaN, and so do shares of movement that sum to more than 1.
    """
    _require_known("reporting_by", reporting_by, ("cohort", "layer"))
    rates = _as_arrays(rates)
    with jax.ensure_compile_time_eval():  # so that known indices can be checked inside a caller's `jit`
        cohorts = _as_arrays(cohorts)
        sizes = sizes_of(rates, cohorts, reporting_by)
    _check_method(solver, moves, sizes["area"])
    sound = _well_placed(rates, cohorts, sizes)
    values = _chances(rates, cohorts, sizes, solver, moves, reporting_by)
    return values * jnp.where(sound, 1.0, jnp.nan).astype(values.dtype)


@lenient()
def returns_loglik(
    rates: Rates,
    cohorts: Cohorts,
    *,
    solver: str = "expm",
    family: str = "multinomial",
    dispersion: Annotated[ArrayLike, "#cohort #fishery #period"] = 0.0,
    moves: str = "continuous",
    reporting_by: str = "cohort",
) -> Annotated[Array, ""]:
    """Compute the log-likelihood of the returns of tagged cohorts.

    Args:
        rates: The `Rates`, per year.
        cohorts: The `Cohorts`, such as `model.arrays.cohorts` of a `ReturnsModel`.
        solver: "expm" for any areas. "decoupled" and the approximate "hampton1991" are for three areas, of
            which the last is never left.
        family: One of the families of `ReturnsModel`, such as "multinomial" or "negative_binomial".
        dispersion: The parameter d of an overdispersed family. It broadcasts to (cohort, fishery, period) for
            the negative binomials, and to (cohort, 1, 1) for the Dirichlet-multinomial.
        moves: "continuous", or "start" or "end" for one step of movement at that end of each period.
        reporting_by: The first axis of `rates.reporting`: "cohort", or "layer" for reporting by age.

    Returns:
        One number, which includes the combinatorial coefficient.
    """
    _require_known("family", family, FAMILIES)
    probabilities = return_probabilities(
        rates, cohorts, solver=solver, moves=moves, reporting_by=reporting_by
    )
    return cohort_logliks(probabilities, cohorts, family=family, dispersion=dispersion).sum()


@lenient()
def cohort_logliks(
    probabilities: Annotated[ArrayLike, "cohort fishery period"],
    cohorts: Cohorts,
    *,
    family: str = "multinomial",
    dispersion: Annotated[ArrayLike, "#cohort #fishery #period"] = 0.0,
) -> Annotated[Array, "cohort"]:
    """Compute each cohort's log-likelihood from your own probabilities of return.

    Args:
        probabilities: The probability that a released fish is returned in each cell, after reporting and
            shedding. With mixing, it is that of a fish which was not returned early. Cells that are not
            fitted are not read. Shape (cohort, fishery, period).
        cohorts: The `Cohorts`, which give the counts and say which cells are fitted.
        family: As in `returns_loglik`.
        dispersion: As in `returns_loglik`.

    Returns:
        An array of shape (cohort,), which includes the combinatorial coefficients.
    """
    probabilities, shape = jnp.asarray(probabilities), np.shape(cohorts.returns)
    _require_known("family", family, FAMILIES)
    if probabilities.ndim != 3 or probabilities.shape != shape:
        raise ValueError(
            f"probabilities has the shape {probabilities.shape}, and returns has {shape}. "
            "Both need (cohort, fishery, period)."
        )
    sizes = dict(zip(("cohort", "fishery", "period"), probabilities.shape, strict=True))
    require_axes("dispersion", jnp.shape(dispersion), sizes)
    law, cells, dtype = FAMILIES[family], Cells(sizes["cohort"]), probabilities.dtype
    with jax.ensure_compile_time_eval():  # If the counts are known, this would be half of each call's work.
        fitted, counts, at_risk, constant = _of_counts(family, _as_arrays(cohorts))
    spread = jnp.asarray(dispersion, dtype)
    if law.closed and law.dispersed:
        spread = jnp.broadcast_to(spread, (len(at_risk), 1, 1)).ravel()
    every = jnp.where(fitted, probabilities, 0.0)
    found = Chances(every, cells.by_cohort(every), every)
    varying = law.loglik(counts.astype(dtype), found, at_risk.astype(dtype), spread, cells)
    return varying + constant.astype(dtype)


@jax.jit(static_argnums=0)
def _of_counts(family: str, cohorts: Cohorts) -> tuple[Array, Array, Array, Array]:
    """The `_fitted_counts`, and each cohort's combinatorial coefficient."""
    fitted, counts, at_risk = _fitted_counts(cohorts)
    constant = coefficient(family, counts, at_risk, Cells(len(at_risk)).by_cohort)
    if FAMILIES[family].conditional:
        constant += gammaln(counts.sum(1) + 1).sum(1)
    return fitted, counts, at_risk, constant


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


def _require_known(option: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        raise ValueError(f"{option} must be one of {list(known)}, not {value!r}.")


def _check_method(solver: str, moves: str, areas: int) -> None:
    _require_known("solver", solver, SOLVERS)
    _require_known("moves", moves, MOVES)
    if solver != "expm" and areas != 3:
        raise ValueError(f"The {solver} solver is for three areas, not {areas}. Use solver='expm'.")
    if solver != "expm" and moves != "continuous":
        raise ValueError(f"The {solver} solver is for continuous movement. Leave out solver or moves.")


def _chances(
    rates: Rates, cohorts: Cohorts, sizes: dict[str, int], solver: str, moves: str, reporting_by: str
) -> Array:
    layers, areas, fisheries, periods = (sizes[axis] for axis in ("layer", "area", "fishery", "period"))
    dtype = jnp.result_type(*jax.tree.leaves(rates), float)
    dt = jnp.asarray(cohorts.period_length, dtype)
    mortality, fishing = (_with_rank(rate, 3, dtype) * dt for rate in (rates.mortality, rates.fishing))
    fishing = jnp.broadcast_to(fishing, (layers, fisheries, periods))
    cells = Cells(len(cohorts.released), fishery_area=cohorts.fishery_area)
    movement = None
    if rates.movement is not None or solver != "expm":
        movement = _with_rank(0.0 if rates.movement is None else rates.movement, 4, dtype)
        movement = jnp.broadcast_to(movement, (len(movement), areas, areas, movement.shape[-1]))
        movement = movement * dt if moves == "continuous" else movement

    layer = cohorts.layer if layers > 1 else None
    reporting = _with_rank(rates.reporting, 3, dtype)
    reporting = _of_cohorts(reporting, layer) if reporting_by == "layer" else reporting
    mixing = cohorts.mixing
    own = _of_cohorts(fishing, layer)
    own = own if mixing is None else jnp.where(mixing[:, None], 0.0, own)
    home = cohorts.release_area[:, None] == jnp.arange(areas)
    releases = (home[:, :, None] & (cohorts.release_period[:, None, None] == jnp.arange(periods))).astype(
        dtype
    )
    if movement is None or moves != "continuous":
        totals = _of_cohorts(mortality, layer) + cells.by_area(own, areas)
        step = None if movement is None else _of_cohorts(step_matrix(movement), layer)
        present = _in_steps(releases, totals, step, moves)
    else:
        totals = mortality + cells.by_area(fishing, areas)
        if mixing is not None:  # The fish that mix are in further layers, which are not fished.
            totals = jnp.concatenate([totals, jnp.broadcast_to(mortality, totals.shape)])
            movement = jnp.concatenate([movement, movement]) if len(movement) > 1 else movement
            layer = (0 if layer is None else layer) + layers * mixing.astype("int32")
        present = _continuous(releases, totals, movement, layer, solver)

    seen = reporting * _with_rank(rates.tagging_survival, 1, dtype)[:, None, None]
    if cohorts.carrying is not None:
        seen = seen * cohorts.carrying[:, None].astype(dtype)
    chances = seen * own * cells.of_areas(present)
    if mixing is None:
        return chances
    returnable, early = seen * present.sum(1, keepdims=True), _early(cohorts).astype(dtype)
    return chances * left_after_mixing(returnable, cells, cohorts.released, early)[:, None, None]


def _continuous(releases: Array, totals: Array, movement: Array, layer: Array | None, solver: str) -> Array:
    """The mean share of each cohort in each area, from each layer's deaths and movement per period."""
    movement = jnp.where(jnp.eye(totals.shape[1], dtype=bool)[..., None], 0.0, movement)
    solved = SOLVERS[solver](totals + movement.sum(2), movement, exponential)
    survival, mean = (_of_cohorts(part, layer) for part in solved)
    if solver == "hampton1991":
        mean = feeding_from_home(mean, releases.sum(-1, keepdims=True) > 0)

    def one_period(numbers: Array, survival: Array, mean: Array) -> tuple[Array, Array]:
        return _moved(numbers, survival), _moved(numbers, mean)

    return _followed(one_period, releases, survival, mean)


def _in_steps(releases: Array, totals: Array, step: Array | None, moves: str) -> Array:
    """The same, from each cohort's rates of death, where fish move only between periods or not at all."""

    def one_period(numbers: Array, survival: Array, step: Array | None) -> tuple[Array, Array]:
        numbers = _moved(numbers, step) if moves == "start" and step is not None else numbers
        left = numbers * survival
        return _moved(left, step) if moves == "end" and step is not None else left, numbers

    return _followed(one_period, releases, jnp.exp(-totals), step) * decay_mean(totals)


def _followed(one_period: Callable, releases: Array, *arrays: Array | None) -> Array:
    """`one_period(numbers, *arrays)` gives the next period's numbers, and what is wanted of this period."""

    def by_period(array: Array) -> Array:
        return jnp.moveaxis(jnp.broadcast_to(array, (*array.shape[:-1], releases.shape[-1])), -1, 0)

    def advance(numbers: Array, now: tuple) -> tuple[Array, Array]:
        return one_period(numbers + now[0], *now[1:])

    each = jax.tree.map(by_period, (releases, *arrays))
    # Under `shard_map`, the first numbers must vary over the same devices as the later ones.
    empty = jnp.zeros_like(advance(each[0][0], jax.tree.map(lambda array: array[0], each))[0])
    return jnp.moveaxis(jax.lax.scan(advance, empty, each)[1], 0, -1)


def _moved(numbers: Array, matrices: Array) -> Array:
    """(cohort, area) times (#cohort, from, to)."""
    return numbers @ matrices[0] if len(matrices) == 1 else (numbers[:, :, None] * matrices).sum(1)


def _as_arrays(fields: _Fields) -> _Fields:
    return jax.tree.map(jnp.asarray, fields, is_leaf=lambda field: isinstance(field, list))


def _well_placed(rates: Rates, cohorts: Cohorts, sizes: dict[str, int]) -> Array:
    """False if an index points outside the rates, where JAX would quietly use another entry."""
    counted = cohorts.returns > 0 if cohorts.fitted is None else (cohorts.returns > 0) & (cohorts.fitted != 0)
    matters = counted.any((1, 2)) | ((cohorts.released > 0) & (cohorts.release_period < 0))
    indices = [
        (cohorts.release_area, sizes["area"]),
        (cohorts.fishery_area, sizes["area"]),
        (cohorts.layer if sizes["layer"] > 1 else None, sizes["layer"]),
        (cohorts.release_period * matters, sizes["period"]),
    ]
    sound = [((index >= 0) & (index < size)).all() for index, size in indices if index is not None]
    if rates.movement is None and cohorts.fishery_area is not None:  # An area to spare is a misplaced age.
        sound.append(jnp.maximum(cohorts.fishery_area.max(), cohorts.release_area.max()) == sizes["area"] - 1)
    return jnp.stack(sound).all()


def _with_rank(value: ArrayLike, rank: int, dtype: jnp.dtype) -> Array:
    array = jnp.asarray(value, dtype)
    return array.reshape((1,) * (rank - array.ndim) + array.shape)


def _of_cohorts(values: Array, layer: Array | None) -> Array:
    """(layer, ..., period) to (cohort, ..., period), or left to broadcast if there is one layer."""
    if layer is None or len(values) == 1:
        return values
    index = jnp.expand_dims(layer, range(1, values.ndim - 1))
    if len(values) == 2:
        return jnp.where(index == 0, values[:1], values[1:])
    picked = jnp.moveaxis(values, -1, 1)[layer, np.arange(values.shape[-1])]
    return jnp.moveaxis(picked, 1, -1)


def _early(cohorts: Cohorts) -> Array:
    assert cohorts.mixing is not None
    counted = cohorts.mixing[:, None].astype(bool)
    return jnp.where(counted if cohorts.fitted is None else counted & cohorts.fitted, cohorts.returns, 0)
