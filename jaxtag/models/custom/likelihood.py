"""Turns a user's own likelihood and simulator into a kernel and a sampler of one named vector."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.errors import DataError
from jaxtag.models.custom.inputs import DataLayout, ParamsLayout, read_data
from jaxtag.models.custom.trace import Traced
from jaxtag.optimize.compiling import run
from jaxtag.problem.likelihood import Data


@dataclass(frozen=True)
class CustomKernel:
    """Its data are `{"data": arrays}`, which `layout` turns back into what the user gave."""

    loglik: Traced
    simulate: Traced | None = field(compare=False)
    layout: DataLayout = field(compare=False)

    def __call__(self, point: Array, data: Data) -> Array:
        return self.loglik(point, data["data"]).astype(point.dtype)


@dataclass(frozen=True, eq=False)
class CustomSampler:
    simulate: Traced
    names: list[str]
    point: np.ndarray
    arrays: list[np.ndarray]

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        drawn = run(_each_seed, (self.simulate,), stream.integers(2**63, size=n), self.point, self.arrays)
        with np.errstate(invalid="ignore"):
            cast = [rows.astype(array.dtype) for rows, array in zip(drawn, self.arrays, strict=True)]
        for name, rows, kept in zip(self.names, drawn, cast, strict=True):
            if not np.array_equal(rows, kept, equal_nan=True):
                raise DataError(
                    f"simulate draws values that {name}, of {kept.dtype}, cannot hold. Make it float."
                )
        return {"data": cast}


def custom_kernel(
    loglik: Callable, simulate: Callable | None, params: ParamsLayout, start: np.ndarray, data: Any
) -> tuple[CustomKernel, Data]:
    for name, function in (("loglik", loglik), ("simulate", simulate or loglik)):
        if not callable(function):
            raise DataError(
                f"{name} must be a function, not {type(function).__name__}. See help(jaxtag.Model)."
            )

    def traced(constant_integers: bool) -> tuple[CustomKernel, Data]:
        layout, arrays = read_data(data, constant_integers=constant_integers)
        value = Traced("loglik", loglik, partial(_value, params, layout), start, arrays)
        if simulate is None:
            return CustomKernel(value, None, layout), {"data": arrays}
        draw = Traced("simulate", simulate, partial(_draw, params, layout), np.int64(0), start, arrays)
        return CustomKernel(value, draw, layout), {"data": arrays}

    try:
        try:
            return traced(constant_integers=False)
        except (TypeError, IndexError):  # A Python integer may be a length or a switch, not an observation.
            return traced(constant_integers=True)
    except jax.errors.JAXTypeError as error:
        raise DataError(
            "JAX cannot trace this function. Use jax.numpy in place of numpy, scipy and math, and jnp.where "
            f"in place of an `if` on a parameter or an array. JAX says: {str(error).splitlines()[0]}"
        ) from error


def _value(params: ParamsLayout, layout: DataLayout, loglik: Callable, point: Array, arrays: list) -> Array:
    value = loglik(params.params(point), layout.data(arrays))
    if not isinstance(value, jax.Array | np.ndarray | float):
        raise DataError(f"loglik must return one number, not {type(value).__name__}.")
    if np.shape(value):
        raise DataError(f"loglik must return one number, not the shape {np.shape(value)}. Return the sum.")
    if (dtype := jnp.result_type(value)) != point.dtype:
        raise DataError(f"loglik returns {dtype}, which is too coarse to fit. Leave out the cast to it.")
    return jnp.asarray(value)


def _draw(
    params: ParamsLayout, layout: DataLayout, simulate: Callable, seed: Array, point: Array, arrays: list
) -> list[Array]:
    # Named in full, so that the draws do not depend on the settings of the process that makes them.
    with jax.threefry_partitionable(True):
        drawn = simulate(jax.random.key(seed, impl="threefry2x32"), params.params(point), layout.data(arrays))
    leaves, structure = jax.tree.flatten(drawn)
    if structure != layout.structure:
        raise DataError(f"simulate must return all of data, laid out as {layout.structure}, not {structure}.")
    for at, constant in layout.others.items():
        if isinstance(leaves[at], jax.Array) or not np.array_equal(leaves[at], constant):
            raise DataError(f"simulate changes {layout.names[at]}, which is a constant. Give it as an array.")
    new = [jnp.asarray(leaf) for at, leaf in enumerate(leaves) if at not in layout.others]
    for name, array, old in zip(layout.array_names, new, arrays, strict=True):
        if array.shape != old.shape:
            raise DataError(f"simulate gives {name} the shape {array.shape}. It must keep its {old.shape}.")
    return new


def _each_seed(simulate: Traced, seeds: Array, point: Array, arrays: list) -> list[Array]:
    with jax.threefry_partitionable(True):
        return jax.vmap(simulate, (0, None, None))(seeds, point, arrays)
