"""Keeps compiled programs on disk, so that a later process neither traces nor compiles them.

Loading a program runs whatever its file holds. So the folder must be the user's own, and closed to others.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import stat
import sys
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jaxtag.util.files import write_whole

_MOST_BYTES = 200 * 2**20
_SUFFIX = ".program"


def private(folder: Path) -> bool:
    """Make the folder if need be, and say whether this user alone can write to it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _own(folder.stat())
    except OSError:
        return False


def path_of(folder: Path, description: str) -> Path:
    """Where the program of this description belongs, for this code, this JAX and this processor."""
    return folder / (hashlib.sha256((_surroundings() + description).encode()).hexdigest() + _SUFFIX)


def load(path: Path) -> Any:
    """The program, or None if it is absent, damaged or open to others."""
    from jax.experimental.serialize_executable import deserialize_and_load

    try:
        with path.open("rb") as file:
            if not _own(os.fstat(file.fileno())):
                return None
            digest, content = file.read(32), file.read()
        if hashlib.sha256(content).digest() != digest:
            return None
        path.touch()
        code, takes, gives = pickle.loads(content)
        return deserialize_and_load(code, takes, gives, execution_devices=jax.devices()[:1])
    except Exception:  # Whatever is wrong with it, compiling again is the cure.
        return None


def store(path: Path, program: Any) -> None:
    """Keep the program if that is possible, and drop the least recently used ones past the size limit."""
    from jax.experimental.serialize_executable import serialize

    with contextlib.suppress(OSError, ValueError, NotImplementedError, pickle.PicklingError):
        content = pickle.dumps(serialize(program))
        write_whole(path, hashlib.sha256(content).digest() + content)
        path.chmod(0o600)
        kept = 0
        for each in sorted(path.parent.glob(f"*{_SUFFIX}"), key=lambda each: -each.stat().st_mtime):
            kept += each.stat().st_size
            if kept > _MOST_BYTES:
                each.unlink()


def _own(status: os.stat_result) -> bool:
    if sys.platform == "win32":  # There a user's local application data is private already.
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _surroundings() -> str:
    package, source = Path(__file__).parents[1], hashlib.sha256()
    for file in sorted(package.rglob("*.py")):
        source.update(file.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = (jax.__version__, jaxlib.__version__, sys.version, platform.machine())
    return repr((source.hexdigest(), versions, processor, jax.devices()[0], os.environ.get("XLA_FLAGS")))
