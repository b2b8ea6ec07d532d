"""Functions of the parameters: their values, and their standard errors by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.errors import DataError, one_of, suggest
from jaxtag.inference.compiling import float64, run
from jaxtag.inference.levels import normal_limit

if TYPE_CHECKING:
    from jaxtag.inference.fit import Fit
    from jaxtag.inference.fits import Fits

_LEANING = 1e-4  # a gradient with this share along a flat direction belongs to no determined quantity


def delta(
    fit: "Fit",
    function: Callable[[Array, Any], Array],
    data: Any,
    scale: str = "identity",
    level: float = 0.95,
) -> pd.DataFrame:
    """`estimate`, `se`, `lower` and `upper` for each element of `function(point, data)`, flattened in C order.

    `point` is the model's whole parameter vector and `data` any pytree of arrays. Equal functions share a
    program for each shape of the data. The interval is symmetric on `scale`: "identity", "log" or "logit".
    """
    value, jacobian = run(_with_jacobian, (function,), fit._point, data)
    return frame(value, standard_errors(fit, jacobian), scale, level)


def standard_errors(fit: "Fit", jacobian: np.ndarray) -> np.ndarray:
    """The SE of each quantity, from its gradient in the whole parameter vector: (quantities, parameters).

    It is NaN where the quantity leans on a flat direction, or only on parameters that are held on a bound.
    """
    curvature = fit._curvature
    jacobian = np.where(fit._estimated, jacobian, 0.0)
    moving = np.where(curvature.at_bound & ~curvature.unidentified, 0.0, jacobian)
    with np.errstate(all="ignore"):
        variance = np.vecdot(moving @ curvature.inverse, moving)
        scaled = moving / curvature.scale
        leaning = np.linalg.norm(scaled @ curvature.flat, axis=-1) > _LEANING * np.linalg.norm(scaled, axis=-1)
    only_held = jacobian.any(-1) & ~moving.any(-1)
    honest = fit.converged & ~leaning & ~only_held & np.isfinite(variance)
    return np.sqrt(np.where(honest, np.maximum(variance, 0), np.nan))


def frame(value: np.ndarray, se: np.ndarray, scale: str = "identity", level: float = 0.95) -> pd.DataFrame:
    """Estimates and their SEs, with intervals that are symmetric on `scale`."""
    one_of("scale", scale, ["identity", "log", "logit"])
    reach = normal_limit(level) * se * np.array([[-1], [1]])
    with np.errstate(all="ignore"):
        if scale == "identity":
            limits = value + reach
        elif scale == "log":
            limits = value * np.exp(reach / value)
        else:
            limits = 1 / (1 + (1 - value) / value * np.exp(-reach / (value * (1 - value))))
    lower, upper = np.where(se == 0, value, limits)
    return pd.DataFrame({"estimate": value, "se": se, "lower": lower, "upper": upper})


def of_fit(fit: "Fit", fn: Callable, level: float, scale: str) -> pd.DataFrame:
    table = fit._model._parameters
    function = _ByName(fn, table.names)
    with float64():
        # The user's function may read variables that have changed since its last use, so nothing is cached.
        value, jacobian = jax.jit(lambda point: _with_jacobian(function, point, None))(fit._point)
        labels = function.labels()
    errors = standard_errors(fit, np.asarray(jacobian))
    return frame(np.asarray(value), errors, scale, level).set_axis(labels)


def of_fits(fits: "Fits", fn: Callable) -> pd.DataFrame:
    if fits._draws is None:
        rows = [_values(fn, fit._model._parameters.names, fit._point[None]) for fit in fits._fits]
        return pd.concat(rows).set_axis(fits.params.index)
    return _values(fn, fits._draws.model._parameters.names, fits._refits.point).set_axis(fits.params.index)


def _values(fn: Callable, names: tuple[str, ...], points: np.ndarray) -> pd.DataFrame:
    function = _ByName(fn, names)
    with float64():
        return pd.DataFrame(np.asarray(jax.jit(jax.vmap(function))(points)), columns=function.labels())


def _with_jacobian(function: Callable, point: Array, data: Any) -> tuple[Array, Array]:
    def twice(at: Array) -> tuple[Array, Array]:
        value = jnp.ravel(function(at, data))
        return value, value

    jacobian, value = jax.jacfwd(twice, has_aux=True)(point)
    return value, jacobian


class _Named(dict):
    """Parameters by name. Where the entries are `beta[0]`, `beta[1]`, ..., `beta` gives them all."""

    def __missing__(self, name: str) -> Array:
        levels = {key: self[key] for key in self if key.startswith(f"{name}[")}
        if not levels:
            raise DataError(f"The function asks for {name!r}, which is not estimated. {suggest(name, self)}")
        values = jnp.stack(list(levels.values()))
        last = list(levels)[-1].removeprefix(f"{name}[").removesuffix("]").split(",")
        shape = [int(place) + 1 for place in last if place.isdecimal()]
        return values.reshape(shape) if len(shape) == len(last) and np.prod(shape) == len(values) else values


@dataclass(frozen=True, eq=False)
class _ByName:
    """A user's function of named parameters, as one from the vector to a vector."""

    fn: Callable
    names: tuple[str, ...]

    def __call__(self, point: Array, _: None = None) -> Array:
        return jnp.concatenate([part.ravel() for _, part in self._parts(point)])

    def labels(self) -> list[str]:
        shapes: list[tuple[str, tuple[int, ...]]] = []
        jax.eval_shape(
            lambda point: shapes.extend((name, part.shape) for name, part in self._parts(point)),
            np.zeros(len(self.names)),
        )
        return [
            f"{name}[{','.join(map(str, at))}]" if at else name
            for name, shape in shapes
            for at in np.ndindex(shape)
        ]

    def _parts(self, point: Array) -> list[tuple[str, Array]]:
        try:
            result = self.fn(_Named(zip(self.names, point, strict=True)))
        except (jax.errors.JAXTypeError, jax.errors.TracerArrayConversionError) as error:
            raise DataError(
                "The function must be pure JAX: use jax.numpy in place of numpy and math, and jnp.where in "
                "place of if."
            ) from error
        parts = result if isinstance(result, Mapping) else {"value": result}
        return [(str(name), jnp.asarray(part, point.dtype)) for name, part in parts.items()]
