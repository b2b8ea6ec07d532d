"""Compiles each program once for each shape of its arguments."""

import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import jax
import numpy as np

# Each was measured on the benchmarks. They change no result beyond rounding, and one that XLA no longer
# knows is left out. JAX 0.12 has dropped the first, and so takes two or three times as long to compile.
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cse_barrier_expander",  # so that `core.lanes.stored` takes effect
}
_FOR_WORK: dict[str, dict[str, Any]] = {
    "small": {"xla_backend_optimization_level": 0},
    "large": {},
    "batch": {
        "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner,tree_reduction_rewriter",
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    },
}
_JAX_CACHE = ("jax_enable_compilation_cache", "jax_compilation_cache_dir")
_FEW_NUMBERS = 50_000
_unknown_options: set[str] = set()
_folder: Path | None = None
_lock = threading.Lock()
_locks: WeakValueDictionary = WeakValueDictionary()  # Threads that want one program wait for one another.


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
        jax.transfer_guard("allow"),
    ):
        yield


def keep_programs(folder: str | PathLike | None) -> bool:
    """Keep compiled programs in `folder` from now on, or nowhere. False if the folder cannot be trusted."""
    from jaxtag.optimize import program_cache

    global _folder
    _folder = Path(folder) if folder is not None and program_cache.private(Path(folder)) else None
    return _folder is not None


def compiled(
    function: Callable, static: tuple[Hashable, ...], *arguments: Any, work: str = "large"
) -> Callable:
    """`function(*static, *arguments)`, compiled for arguments of these shapes. Call it inside `float64`.

    For "small" `work` it compiles several times sooner and runs slower. For a "batch" it keeps to one core,
    since the others have batches of their own.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    key = (function, static, structure, shapes, work)
    with _lock:
        own = _locks.setdefault(key, threading.RLock())
    with own:
        return _program(*key)


def run(function: Callable, static: tuple[Hashable, ...], *arguments: Any) -> Any:
    """`function(*static, *arguments)` in float64, as NumPy arrays."""
    with float64():
        arguments = jax.tree.map(np.asarray, arguments)
        work = "small" if sum(leaf.size for leaf in jax.tree.leaves(arguments)) < _FEW_NUMBERS else "large"
        return jax.tree.map(np.array, compiled(function, static, *arguments, work=work)(*arguments))


@functools.lru_cache(maxsize=256)
def _program(function: Callable, static: tuple, structure: Any, shapes: tuple, work: str) -> Callable:
    description = repr((function.__module__, function.__qualname__, static, structure, shapes, work))
    # A description with an address in it, or of a local function, does not tell one program from another.
    if _folder is None or " at 0x" in description or "<locals>" in description or "<lambda>" in description:
        return _compile(function, static, structure, shapes, work)
    from jaxtag.optimize import program_cache

    path = program_cache.path_of(_folder, description)
    program = program_cache.load(path)
    if program is None:
        program = _compile(function, static, structure, shapes, work)
        # One that came from JAX's own cache would be kept without its machine code.
        if not all(jax.config.values.get(name) for name in _JAX_CACHE):
            program_cache.store(path, program)
    return program


def _compile(function: Callable, static: tuple, structure: Any, shapes: tuple, work: str) -> Callable:
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    lowered = jax.jit(functools.partial(function, *static)).lower(*arguments)
    wanted = (_OPTIONS | _FOR_WORK[work]) if jax.default_backend() == "cpu" else {}
    while True:
        options = {name: value for name, value in wanted.items() if name not in _unknown_options}
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            refused = {name for name in options if name in str(error)}
            if not refused:
                raise
            _unknown_options.update(refused)
