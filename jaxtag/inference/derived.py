"""Functions of the parameters: their values, and their standard errors by the delta method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.errors import DataError, one_of, suggest
from jaxtag.inference.effects import errors_of
from jaxtag.inference.variance import standard_errors, widening
from jaxtag.optimize.compiling import float64, run
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.util.arguments import t_limit


def delta(
    fit: Result,
    function: Callable[[Array, Any], Array],
    data: Any,
    scale: str = "identity",
    level: float = 0.95,
) -> pd.DataFrame:
    """`estimate`, `se`, `lower` and `upper` for each element of `function(point, data)`, in C order.

    `point` is the fit's `full` vector and `data` any pytree of arrays. Equal functions share a
    program for each shape of the data. The interval is symmetric on `scale`: "identity", "log" or "logit".
    """
    value, jacobian = run(_with_jacobian, (function,), fit.full, data)
    errors, wider = errors_of(fit, jacobian)
    return frame(value, errors, scale, level, wider.df)


def frame(
    value: np.ndarray,
    se: np.ndarray,
    scale: str = "identity",
    level: float = 0.95,
    df: np.ndarray | float = np.inf,
) -> pd.DataFrame:
    """Estimates and their SEs, with intervals that are symmetric on `scale`."""
    one_of("scale", scale, ["identity", "log", "logit"])
    reach = t_limit(level, df) * se * np.array([[-1], [1]])
    with np.errstate(all="ignore"):
        if scale == "identity":
            limits = value + reach
        elif scale == "log":
            limits = value * np.exp(reach / value)
        else:
            limits = 1 / (1 + (1 - value) / value * np.exp(-reach / (value * (1 - value))))
    lower, upper = np.where(se == 0, value, limits)
    return pd.DataFrame({"estimate": value, "se": se, "lower": lower, "upper": upper})


def of_fit(fit: Result, fn: Callable, level: float, scale: str) -> pd.DataFrame:
    value, jacobian = linearised(fit, fn)
    errors, wider = standard_errors(fit, jacobian), widening(fit, jacobian)
    return frame(value.to_numpy(), errors, scale, level, wider.df).set_axis(value.index)


def of_separate_fits(fits: SeparateFits, fn: Callable) -> pd.DataFrame:
    alike: dict[tuple[str, ...], dict[int, np.ndarray]] = {}  # Levels may have different parameters.
    for row, fit in enumerate(fits.members):
        alike.setdefault(fit.problem.parameters.names, {})[row] = fit.values
    parts = [values(fn, names, np.array([*at.values()])).set_axis([*at]) for names, at in alike.items()]
    return by_fit(pd.concat(parts).sort_index(), fits)


def by_fit(found: pd.DataFrame, fits: Results) -> pd.DataFrame:
    """A row of values for each fit, labelled, and blank for those that did not converge."""
    found.loc[~fits.converged.to_numpy()] = np.nan
    return found.set_axis(fits.params.index)


def linearised(fit: Result, fn: Callable) -> tuple[pd.Series, np.ndarray]:
    """A user's function at the estimates, and its gradients in the whole parameter vector."""
    table = fit.problem.parameters
    function = _ByName(fn, table.names)
    with float64():
        # The function may read variables that have changed since its last use, so nothing is cached.
        value, jacobian = jax.jit(lambda point: _with_jacobian(function, point, None))(fit.estimates)
        return pd.Series(np.array(value), function.labels()), table.basis.slopes(np.asarray(jacobian))


def values(fn: Callable, names: tuple[str, ...], points: np.ndarray) -> pd.DataFrame:
    """A user's function at each of `points`, which are on the user's scale."""
    function = _ByName(fn, names)
    with float64():
        return pd.DataFrame(np.array(jax.jit(jax.vmap(function))(points)), columns=function.labels())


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
        stacked = jnp.stack(list(levels.values()))
        last = list(levels)[-1].removeprefix(f"{name}[").removesuffix("]").split(",")
        shape = [int(place) + 1 for place in last if place.isdecimal()]
        whole = len(shape) == len(last) and np.prod(shape) == len(stacked)
        return stacked.reshape(shape) if whole else stacked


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
        if not callable(self.fn):
            raise DataError(
                f"Give a function of the parameters, as lambda p: 1 / p['rate'], not {self.fn!r}."
            )
        try:
            result = self.fn(_Named(zip(self.names, point, strict=True)))
        except (jax.errors.JAXTypeError, jax.errors.TracerArrayConversionError) as error:
            raise DataError(
                "The function must be pure JAX: use jax.numpy in place of numpy and math, and jnp.where in "
                "place of if."
            ) from error
        parts = result if isinstance(result, Mapping) else {"value": result}
        return [(str(name), jnp.asarray(part, point.dtype)) for name, part in parts.items()]
