"""Compiles each program once for each shape of its arguments."""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np

_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_lock = threading.RLock()


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The JAX settings that the front end needs, for this thread and this block alone."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def compiled(function: Callable, static: tuple[Hashable, ...], *arguments: Any) -> Callable:
    """`function(*static, *arguments)`, compiled for arguments of these shapes. Call it inside `float64`."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((np.shape(leaf), np.result_type(leaf).name) for leaf in leaves)
    with _lock:
        return _compile(function, static, structure, shapes)


def run(function: Callable, static: tuple[Hashable, ...], *arguments: Any) -> Any:
    """`function(*static, *arguments)` in float64, as NumPy arrays."""
    with float64():
        arguments = jax.tree.map(np.asarray, arguments)
        return jax.tree.map(np.array, compiled(function, static, *arguments)(*arguments))


@functools.lru_cache(maxsize=128)
def _compile(function: Callable, static: tuple, structure: Any, shapes: tuple) -> Callable:
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    lowered = jax.jit(functools.partial(function, *static)).lower(*arguments)
    return lowered.compile(_OPTIONS)
