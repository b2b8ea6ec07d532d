"""The Newton solver as one JAX function, which can be differentiated through its optimum."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.core import newton
from jaxtag.core.derivatives import second_order
from jaxtag.core.implicit import Function, differentiable, lenient
from jaxtag.core.newton import Search, Status
from jaxtag.core.shapes import Scalar
from jaxtag.core.trees import bounds_like, flattened, unflattened

_NEEDS_FLOAT64 = (
    "maximize needs float64, but {}. Call jax.config.update('jax_enable_x64', True) at the start of the "
    "program, or work inside `with jax.enable_x64(True):`, and make the arrays there."
)


class Maximum(NamedTuple):
    """Where a search by `maximize` ended. Unless it converged, that is only the best point that it saw.

    Attributes:
        params: The parameters, laid out like `start`.
        loglik: The log-likelihood there.
        hessian: Its second derivatives, in the order of `jax.flatten_util.ravel_pytree(params)`, which sorts
            the keys of a dict.
        converged: Whether a maximum was found.
        status: A `Status`, as an integer. Under `vmap`, each member has its own.
    """

    params: Any
    loglik: Scalar
    hessian: Annotated[Array, "parameter parameter"]
    converged: Scalar
    status: Scalar


def maximize(
    loglik: Callable[[Any, Any], Scalar], start: Any, data: Any, lower: Any = None, upper: Any = None
) -> Maximum:
    """Maximise a log-likelihood within bounds, by Newton's method. It needs float64.

    The result is differentiable in `data`, the bounds and whatever `loglik` closes over, by the implicit
    function theorem. A search that failed, or ended where the Hessian is singular, has NaN for a first
    derivative, which `jnp.where` can mask in either mode. Each call outside `jit` compiles again.

    Args:
        loglik: A pure JAX function `loglik(params, data)` that returns one number.
        start: The starting values, as any pytree of numbers and arrays.
        data: What `loglik` gets as its second argument.
        lower: The lower bounds: a pytree like `start`, or a prefix of it such as one number for all. None, or
            a key left out of a dict, is no bound.
        upper: The upper bounds, likewise. Equal bounds fix a parameter.

    Returns:
        A `Maximum`.

    Raises:
        TypeError: If JAX or `start` is in float32, or `loglik` does not return one number.
    """
    _require_float64(start)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), float), start)
    first = flattened(jnp, start)
    if not first.size:
        raise ValueError("start has no parameter in it.")
    low = flattened(jnp, bounds_like(jnp, shapes, lower, -np.inf, "lower"))
    high = flattened(jnp, bounds_like(jnp, shapes, upper, np.inf, "upper"))

    # Tracing brings out every array that the likelihood reads, whether from `data` or from a closure.
    traced, result = jax.make_jaxpr(lambda at: loglik(unflattened(shapes, at), data), return_shape=True)(
        first
    )
    if getattr(result, "shape", None) != ():
        found = jax.tree.map(lambda leaf: leaf.shape, result)
        raise TypeError(
            f"loglik must return one number, not the shape {found}. Sum it over the observations."
        )
    if result.dtype != np.float64:
        raise TypeError(_NEEDS_FLOAT64.format(f"loglik returns {result.dtype}"))

    def function(point: Array, inputs: list[Array]) -> Array:
        return jax.core.eval_jaxpr(traced.jaxpr, inputs, point)[0]

    point, *rest = jax.jit(functools.partial(_maximize, function))(first, low, high, list(traced.consts))
    return Maximum(unflattened(shapes, point), *rest)


def _require_float64(start: Any) -> None:
    if jnp.result_type(float) != np.float64:
        raise TypeError(_NEEDS_FLOAT64.format("JAX is set to float32"))
    for dtype in map(jnp.result_type, jax.tree.leaves(start)):
        if jnp.issubdtype(dtype, jnp.inexact) and dtype != np.float64:
            raise TypeError(_NEEDS_FLOAT64.format(f"start holds {dtype}"))


def _maximize(function: Function, start: Array, lower: Array, upper: Array, inputs: list[Array]) -> tuple:
    with lenient():
        search = _search(function, *jax.lax.stop_gradient((start, lower, upper, inputs)))
        point, value, hessian = differentiable(function, search, lower, upper, inputs)
        hessian = jnp.where(search.status == int(Status.NOT_FINITE), jnp.nan, hessian)
        return point, value, hessian, search.status == int(Status.CONVERGED), search.status


def _search(function: Function, start: Array, lower: Array, upper: Array, inputs: list[Array]) -> Search:
    def step(search: Search) -> Search:
        value, gradient, hessian = second_order(lambda point: function(point, inputs), search.trial)
        value = jnp.where((lower <= upper).all(), value, jnp.nan)
        return newton.advance(jnp, search, value, gradient, hessian, lower, upper)

    return jax.lax.while_loop(lambda search: search.running, step, newton.begin(jnp, start, lower, upper))
