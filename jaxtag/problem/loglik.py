"""A problem's log-likelihood as a function of named parameters, for use inside other JAX programs."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.core.implicit import lenient
from jaxtag.errors import DataError, suggest
from jaxtag.problem.likelihood import Data, Kernel
from jaxtag.problem.problem import Problem


def loglik(problem: Problem, params: Mapping[str, Any]) -> Array:
    """With no prior, and in the precision of `params`."""
    table, kernel = problem.parameters, problem.likelihood.kernel
    if not hasattr(params, "keys"):
        raise DataError(f"params must be a dict with the keys {', '.join(table.estimated_names)}.")
    wanted, given = dict.fromkeys(table.estimated_names), dict(params)
    for name, value in given.items():
        if name not in wanted:
            raise DataError(f"params has {name!r}, which is not estimated here. {suggest(name, wanted)}")
        if np.shape(value):
            raise DataError(f"params gives {name} the shape {np.shape(value)}. For many, use jax.vmap.")
    if len(given) < len(wanted):
        raise DataError(f"params lacks {', '.join(name for name in wanted if name not in given)}.")
    entries = [given.get(*entry) for entry in zip(table.names, table.start.tolist(), strict=True)]
    # While a caller's trace holds a NumPy array, JAX gives it that trace's precision everywhere, even
    # in our float64 fits. It tells arrays apart by identity, so the caller gets views.
    data = jax.tree.map(lambda array: np.asarray(array).view(), dict(problem.data))
    basis = jax.tree.map(np.ndarray.view, (table.basis.entries, table.basis.inverse))
    return _loglik(getattr(kernel, "general", kernel), entries, basis, data, float(problem.constant()))


@jax.jit(static_argnums=0)
def _loglik(
    kernel: Kernel, entries: list[Any], basis: tuple[Array, Array], data: Data, constant: Array
) -> Array:
    with lenient():
        dtype = jnp.result_type(*entries, float)
        point, (at, inverse) = jnp.array(entries, dtype), basis
        if len(at):
            point = point.at[at].set(inverse.astype(dtype) @ point[at])
        return (kernel(point, data) + constant).astype(dtype)
