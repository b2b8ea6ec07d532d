"""A user's function, fixed as it was when first seen."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtag.errors import DataError
from jaxtag.inference.compiling import float64


class _Trace(NamedTuple):
    jaxpr: Any
    constants: list[Any]
    structure: Any

    @classmethod
    def of(cls, function: Callable, shapes: tuple) -> "_Trace":
        canonical = jax.dtypes.canonicalize_dtype
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, canonical(leaf.dtype)), shapes)
        # A new function, or JAX would answer from its cache.
        traced, result = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*shapes)
        constants = [each if isinstance(each, jax.Array) else np.array(each) for each in traced.consts]
        return cls(traced.jaxpr, constants, jax.tree.structure(result))


class Frozen:
    """`function`, traced once in float64 for arguments like the `examples`.

    Programs are compiled at different times, so a variable that the function reads and that changed in
    between would give a fit of one model and a bootstrap of another. The trace keeps the values that it saw.
    Where it cannot serve, in float32 or in another process, the function must still trace to the same.
    """

    def __init__(self, name: str, function: Callable, *examples: Any) -> None:
        self._name, self._function = name, function
        self._shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), examples)
        with float64():
            self._double = _Trace.of(function, self._shapes)

    def __call__(self, *arguments: Any) -> Any:
        trace = self._double if jnp.result_type(float) == np.float64 else self._single
        inputs = zip(jax.tree.leaves(arguments), trace.jaxpr.invars, strict=True)
        cast = [jnp.asarray(value, variable.aval.dtype) for value, variable in inputs]
        return jax.tree.unflatten(trace.structure, jax.core.eval_jaxpr(trace.jaxpr, trace.constants, *cast))

    @functools.cached_property
    def _single(self) -> _Trace:
        Frozen(self._name, self._function, *self._shapes)._require(self.digest)
        return _Trace.of(self._function, self._shapes)

    @property
    def size(self) -> int:
        """How many numbers its largest array holds."""
        jaxpr = self._double.jaxpr
        variables = (*jaxpr.invars, *jaxpr.constvars, *(made for step in jaxpr.eqns for made in step.outvars))
        return max(getattr(variable.aval, "size", 1) for variable in variables)

    @functools.cached_property
    def digest(self) -> str:
        """Equal for two functions that do the same operations with the same constants."""
        with float64():
            text = jax.jit(lambda *arguments: self(*arguments)).lower(*self._shapes).as_text()
        return hashlib.sha256(text.encode()).hexdigest()

    def _require(self, digest: str) -> None:
        if self.digest != digest:
            raise DataError(
                f"{self._name} no longer computes what it did when the Model was built. A variable that it "
                "reads has changed, or differs on a worker, or a worker has another version of JAX. Put "
                "such values in data, or build the Model again."
            )

    def __getstate__(self) -> tuple:
        return self._name, self._function, self._shapes, self.digest

    def __setstate__(self, state: tuple) -> None:
        name, function, shapes, digest = state
        Frozen.__init__(self, name, function, *shapes)
        self._require(digest)
