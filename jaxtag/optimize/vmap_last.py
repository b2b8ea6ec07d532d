"""`jax.vmap`, with the members on the last axis of every intermediate array.

`jax.vmap` moves its axis to the front, which leaves a CPU to vectorise along the model's own axes. In a small
model those are a few numbers long. With the members last, it vectorises across them. Without this and the
pass widths that suit it, refits of the `decoupled` benchmark take 20% longer. No other benchmark gains.
Only the layout differs: an operation that has no rule here goes through `jax.vmap`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal

_ELEMENTWISE = frozenset(
    {"add", "add_any", "sub", "mul", "div", "neg", "abs", "sign", "max", "min", "convert_element_type"}
    | {"exp", "expm1", "log", "log1p", "logistic", "sqrt", "square", "pow", "integer_pow"}
    | {"eq", "ne", "ge", "gt", "le", "lt", "is_finite", "and", "or", "not", "select_n"}
)
# These count axes from the front, so they do not notice one more at the end.
_UNAFFECTED = frozenset(
    {"reduce_sum", "reduce_max", "reduce_min", "reduce_and", "reduce_or", "squeeze", "split", "unstack"}
    | {"stop_gradient", "optimization_barrier"}
)


def vmap_last(function: Callable[..., Array], *arguments: Any) -> Array:
    """`jax.vmap(function, in_axes=-1, out_axes=-1)(*arguments)`, for a function that returns one array."""
    try:
        return rearranged(function, *arguments)
    except (NotImplementedError, AttributeError, KeyError, TypeError, ValueError):
        # The program has a loop or a branch, or a newer JAX writes its programs in another way.
        return jax.vmap(function, in_axes=-1, out_axes=-1)(*arguments)


def rearranged(function: Callable[..., Array], *arguments: Any) -> Array:
    """`vmap_last`, or an error if the members cannot be kept last."""
    leaves = jax.tree.leaves(arguments)
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[:-1], leaf.dtype), arguments)
    program, batch = jax.make_jaxpr(function)(*one), _Batch(leaves[0].shape[-1])
    return batch.filled(batch.results(program, leaves), program.jaxpr.outvars)[0]


class _Batch:
    """Runs a program on values that have either the shape that it states, or that and then the members."""

    def __init__(self, members: int) -> None:
        self._members = members

    def results(self, program: Any, arguments: Sequence[Array]) -> list[Array]:
        steps = program.jaxpr
        known = dict(zip([*steps.constvars, *steps.invars], [*program.consts, *arguments], strict=True))

        def read(names: Sequence[Any]) -> list[Array]:
            return [name.val if isinstance(name, Literal) else known[name] for name in names]

        for step in steps.eqns:
            for name, value in zip(step.outvars, self._step(step, read(step.invars)), strict=True):
                if jnp.shape(value) not in (name.aval.shape, (*name.aval.shape, self._members)):
                    raise ValueError(f"The rule for {step.primitive} gave the wrong shape.")
                known[name] = value
        return read(steps.outvars)

    def _step(self, step: Any, values: list[Array]) -> Sequence[Array]:
        primitive, options, name = step.primitive, step.params, step.primitive.name
        varies = [jnp.ndim(value) > var.aval.ndim for value, var in zip(values, step.invars, strict=True)]

        def plain(*operands: Array) -> Sequence[Array]:
            bound = primitive.get_bind_params(options)
            functions, keywords = bound if isinstance(bound, tuple) else ((), bound)  # a pair in JAX 0.8
            results = primitive.bind(*functions, *operands, **keywords)
            return results if primitive.multiple_results else [results]

        if not any(varies) or name in _UNAFFECTED:
            return plain(*values)
        if name in ("jit", "custom_jvp_call", "custom_vjp_call"):
            return self.results(options["jaxpr" if name == "jit" else "call_jaxpr"], values)
        if name in ("concatenate", "stack"):
            return plain(*self.filled(values, step.invars))
        if name in _ELEMENTWISE:
            shape = (*step.outvars[0].aval.shape, self._members)
            return plain(*(jnp.broadcast_to(value, shape) for value in self.filled(values, step.invars)))
        if name == "broadcast_in_dim":
            shape = (*options["shape"], self._members)
            return [
                lax.broadcast_in_dim(values[0], shape, (*options["broadcast_dimensions"], len(shape) - 1))
            ]
        if name == "reshape" and options["dimensions"] is None:
            return [values[0].reshape(*options["new_sizes"], self._members)]
        if name == "transpose":
            return [values[0].transpose(*options["permutation"], values[0].ndim - 1)]
        if name in ("scan", "while", "cond"):
            raise NotImplementedError(
                "Its body would need the members first, and moving them costs too much."
            )
        mapped = tuple(-1 if each else None for each in varies)
        try:
            return jax.vmap(plain, mapped, out_axes=None)(*values)
        except ValueError:  # The results differ between members, as all but a few do.
            return jax.vmap(plain, mapped, out_axes=-1)(*values)

    def filled(self, values: Sequence[Array], names: Sequence[Any]) -> list[Array]:
        """The values, with any that the members share repeated for each."""
        return [
            value
            if jnp.ndim(value) > name.aval.ndim
            else lax.broadcast_in_dim(value, (*name.aval.shape, self._members), range(name.aval.ndim))
            for value, name in zip(values, names, strict=True)
        ]
