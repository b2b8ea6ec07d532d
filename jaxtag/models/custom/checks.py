"""Tries a user's own likelihood at its start, so that a mistake in it is named before any search."""

from typing import Any

import numpy as np
from jax import Array

from jaxtag.errors import DataError, warn
from jaxtag.models.custom.likelihood import CustomKernel
from jaxtag.optimize.compiling import run
from jaxtag.optimize.objective import evaluate
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Problem


def require_finite(problem: Problem) -> None:
    """Refuse a start from which no search can begin. This compiles the program that `fit` then uses."""
    kernel, table, data = problem.kernel, problem.parameters, problem.data
    try:
        value, gradient, hessian = evaluate(problem, table.start)
    except (TypeError, ValueError, NotImplementedError) as error:
        cure = "Use lax.scan for a loop, and no callback."
        if kernel.loglik.reads_float32:  # JAX 0.10 remembers how a live jit converted a NumPy array.
            cure = "Pass the arrays that it reads in data, above all any that float32 code has used."
        said = str(error).partition("\n")[0]
        raise DataError(f"JAX cannot differentiate loglik twice. {cure} JAX says: {said}") from error
    free = table.estimated
    rough = free & ~np.isfinite(gradient)
    rough = rough if rough.any() else free & ~np.isfinite(hessian[:, free]).all(1)
    if np.isfinite(value) and not rough.any():
        return
    fault = f"loglik is {value} at the start."
    cure = "Give a start at which the data are possible, inside the bounds and not on them."
    if np.isfinite(value):
        fault = f"At the start, the derivatives of loglik in {', '.join(table.named(rough))} are not finite."
        cure = "Start elsewhere, and see that neither branch of a jnp.where can be NaN or infinite."
    arrays = zip(kernel.layout.array_names, data["data"], strict=True)
    if holes := [name for name, array in arrays if np.isnan(array).any()]:
        cure = f"There is NaN in {', '.join(holes)}: leave those observations out."
    raise DataError(f"{fault} {cure}")


def check_indices(kernel: CustomKernel, start: np.ndarray, data: Data) -> None:
    """Past the end of an array, JAX reads the last entry but leaves it out of the gradient."""
    if not kernel.loglik.indexes:
        return
    try:
        outside = run(_index_outside, (kernel,), start, data)
    except (TypeError, ValueError, NotImplementedError):  # JAX cannot add the check to every function.
        return
    if outside.get() is not None:
        warn(
            "loglik uses an index that is outside its array, so the fit would be wrong. Number groups from "
            f"0, not from 1. JAX says: {outside.get().strip()}"
        )


def _index_outside(kernel: CustomKernel, point: Array, data: Data) -> Any:
    from jax.experimental import checkify

    return checkify.checkify(kernel, checkify.index_checks)(point, data)[0]
