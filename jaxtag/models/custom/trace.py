"""A user's function, fixed as it was when first seen."""

import functools
import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxtag.errors import DataError
from jaxtag.optimize.compiling import float64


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
        if any(isinstance(each, jax.core.Tracer) for each in traced.consts):
            raise DataError(
                "A Model cannot be built inside jit, grad or vmap. There, use jaxtag.core.maximize."
            )
        keys = [jnp.issubdtype(each.dtype, jax.dtypes.prng_key) for each in traced.consts]
        constants = [each if key else np.array(each) for each, key in zip(traced.consts, keys, strict=True)]
        return cls(traced.jaxpr, constants, jax.tree.structure(result))


class Traced:
    """`function`, traced once in float64 for arguments like the `examples`.

    Programs are compiled at different times, so a variable that the function reads and that changed in
    between would give a fit of one model and a bootstrap of another. The trace keeps the values that it saw.
    Where it cannot serve, in float32 or in another process, the function must still trace to the same.

    Two are equal, and so share their programs, if they are of one `function` and do the same operations.
    `adapter(function, *arguments)` is what is traced.
    """

    def __init__(self, name: str, function: Callable, adapter: Callable, *examples: Any) -> None:
        self._name, self.function, self._adapter = name, function, adapter
        self._shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), examples)
        with float64():
            self._double = self._trace()

    def __call__(self, *arguments: Any) -> Any:
        trace = self._double if jnp.result_type(float) == np.float64 else self._single
        inputs = zip(jax.tree.leaves(arguments), trace.jaxpr.invars, strict=True)
        cast = [jnp.asarray(value, variable.aval.dtype) for value, variable in inputs]
        return jax.tree.unflatten(trace.structure, jax.core.eval_jaxpr(trace.jaxpr, trace.constants, *cast))

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        # The digest alone would miss a change to a custom derivative or to a callback.
        if not isinstance(other, Traced) or self.function is not other.function:
            return False
        return self is other or self.digest == other.digest

    def _trace(self) -> _Trace:
        return _Trace.of(functools.partial(self._adapter, self.function), self._shapes)

    @functools.cached_property
    def _single(self) -> _Trace:
        self._require(Traced(self._name, self.function, self._adapter, *self._shapes).digest)
        return self._trace()

    @property
    def size(self) -> int:
        """How many numbers its largest array holds."""
        variables = (each for step in _steps(self._double.jaxpr) for each in (*step.invars, *step.outvars))
        return max([1, *(getattr(variable.aval, "size", 1) for variable in variables)])

    @property
    def indexes(self) -> bool:
        """Whether it indexes one array by another, with no rule for an index that is out of range."""
        unruled = jax.lax.GatherScatterMode.PROMISE_IN_BOUNDS
        return any(step.params.get("mode") == unruled for step in _steps(self._double.jaxpr))

    @property
    def reads_float32(self) -> bool:
        return any(constant.dtype == np.float32 for constant in self._double.constants)

    @functools.cached_property
    def digest(self) -> str:
        """Equal for two functions that do the same operations with the same constants."""
        with float64():
            text = jax.jit(lambda *arguments: self(*arguments)).lower(*self._shapes).as_text()
        total = hashlib.sha256(text.encode())
        for constant in self._double.constants:  # The text need not spell out the large ones.
            if isinstance(constant, np.ndarray):
                total.update(constant.tobytes())
        return total.hexdigest()

    def _require(self, digest: str) -> None:
        if self.digest != digest:
            raise DataError(
                f"{self._name} no longer computes what it did when the Model was built. A variable that it "
                "reads has changed, or differs on a worker, or a worker has another version of JAX. Put "
                "such values in data, or build the Model again."
            )

    def __getstate__(self) -> tuple:
        return self.digest, self._name, self.function, self._adapter, *self._shapes

    def __setstate__(self, state: tuple) -> None:
        Traced.__init__(self, *state[1:])
        self._require(state[0])


def _steps(jaxpr: Any) -> Iterator[Any]:
    """Every operation, those inside loops, branches and jitted functions too."""
    for step in jaxpr.eqns:
        yield step
        for option in jax.tree.leaves(list(step.params.values())):
            if hasattr(option, "eqns"):
                yield from _steps(option)
