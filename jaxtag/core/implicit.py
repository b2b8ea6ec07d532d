"""Derivatives of a bounded maximum, by the implicit function theorem.

A parameter that a bound holds moves with that bound. The others move so that their gradient stays zero.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxtag.core.derivatives import second_order
from jaxtag.core.newton import Search, Status, held

Function = Callable[[Array, list[Array]], Array]  # of the parameter vector and of all its other inputs
Optimum = tuple[Array, Array, Array]  # the point, the value and the Hessian

_SINGULAR = 1e-10  # the least curvature, with each parameter in units of its own


@contextlib.contextmanager
def lenient() -> Iterator[None]:
    """Lets the solver's own arithmetic broadcast and promote, whatever a host asks of its code."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def differentiable(
    function: Function, search: Search, lower: Array, upper: Array, inputs: list[Array]
) -> Optimum:
    """The result of a search that carried no derivatives, as a function of the bounds and the inputs."""
    pinned = held(search.point, search.gradient, lower, upper)
    on_upper = pinned & (search.point >= upper) & ((lower < upper) | (search.gradient > 0))
    bend, _ = _free_curvature(search.hessian, pinned)
    sound = (search.status == int(Status.CONVERGED)) & (jnp.linalg.eigvalsh(bend)[0] > _SINGULAR)

    # The NaNs of an unsound member are cut off on both sides, or they would reach what a batch shares.
    def cut_off(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.where(sound, x, jax.lax.stop_gradient(x)) if _real(x) else x, tree)

    bound = jnp.where(pinned, jnp.where(on_upper, upper, lower), 0.0)
    found = (search.point, search.value, search.hessian)
    optimum = cut_off(_optimum(function, found, pinned, *cut_off((bound, inputs))))
    doubt = _zero_of([x for x in (bound, *inputs) if _real(x)])
    point, value, hessian = (
        part + _nan_unless(sound, jnp.broadcast_to(doubt, part.shape)) for part in optimum
    )
    return point, value, hessian


def _real(array: Array) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


def _free_curvature(hessian: Array, pinned: Array) -> tuple[Array, Array]:
    """Minus the Hessian with a unit diagonal and the pinned parameters set apart, and the scale used."""
    size = jnp.abs(jnp.diagonal(jax.lax.stop_gradient(hessian)))
    scale = jnp.sqrt(jnp.where(pinned | (size == 0), 1.0, size))
    return jnp.where(pinned[:, None] | pinned, jnp.eye(len(scale)), -hessian / jnp.outer(scale, scale)), scale


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(function: Function, found: Optimum, pinned: Array, bound: Array, inputs: list[Array]) -> Optimum:
    return found


@functools.partial(_optimum.defjvp, symbolic_zeros=True)
def _optimum_jvp(function: Function, primals: tuple, tangents: tuple) -> tuple[Optimum, Optimum]:
    (_, pinned, _, inputs), (_, _, bound_step, input_steps) = primals, tangents
    point, _, hessian = optimum = _optimum(function, *primals)  # so that this rule gives higher orders too
    # Inputs that stay still are left out: the derivative in one, such as a count of zero, may be infinite.
    steps = {at: step for at, step in enumerate(input_steps) if not isinstance(step, SymbolicZero)}
    moving = {at: inputs[at] for at in steps}

    def value(point: Array, moved: dict[int, Array]) -> Array:
        return function(point, [moved.get(at, still) for at, still in enumerate(inputs)])

    def curvature(point: Array, moved: dict[int, Array]) -> Array:
        return second_order(lambda at: value(at, moved), point)[2]

    with lenient():
        dragged = jnp.zeros_like(point) if isinstance(bound_step, SymbolicZero) else bound_step
        _, (gain, pull) = jax.jvp(jax.value_and_grad(value), (point, moving), (dragged, steps))
        bend, scale = _free_curvature(hessian, pinned)
        step = jnp.where(
            pinned, dragged, jnp.linalg.solve(bend, jnp.where(pinned, 0.0, pull) / scale) / scale
        )
        return optimum, (step, gain, jax.jvp(curvature, (point, moving), (step, steps))[1])


@jax.custom_jvp
def _zero_of(arrays: list[Array]) -> Array:
    """Zero, with a derivative that depends on every entry."""
    return jnp.where(False, _total(arrays), 0.0)  # `vmap` needs it to be batched whenever its derivative is.


@_zero_of.defjvp
def _zero_of_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _zero_of(*primals), _total(*tangents)


def _total(arrays: list[Array]) -> Array:
    return jnp.stack([array.sum().astype(float) for array in arrays]).sum()


def _nan_unless(sound: Array, zeros: Array) -> Array:
    """Multiplies by 0 if `sound` and else by NaN, but with 0 × NaN = 0, in the transpose too."""

    def multiply(_: Callable, x: Array) -> Array:
        return jnp.where(sound | (x == 0), jnp.zeros_like(x), jnp.nan)

    # A linear solve is JAX's public way to give a linear map its own transpose.
    return jax.lax.custom_linear_solve(lambda x: x, zeros, multiply, symmetric=True)
