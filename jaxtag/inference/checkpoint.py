"""A folder that keeps a job's finished ranges: `checkpoint.json`, and a file of arrays for each range."""

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxtag.errors import DataError
from jaxtag.files import replacing, write_whole
from jaxtag.inference.checkpoint_identity import DIFFERENCES, identity
from jaxtag.inference.replicates import Job
from jaxtag.inference.solve import Refits

_RANGE = re.compile(r"replicates-(\d+)-(\d+)\.npz")
_CURE = "Give another folder, or delete this one to start again."


class Checkpoint:
    """Every file says which job it is from, and is written whole or not at all."""

    def __init__(self, folder: str | PathLike, job: Job) -> None:
        if not isinstance(folder, str | PathLike) or folder == "":
            raise DataError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self._folder, self._identity = Path(folder).expanduser(), identity(job)
        if self._folder.exists() and not self._folder.is_dir():
            raise DataError(f"The checkpoint {self._folder} is a file. Give a folder, or a new name for one.")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._text = json.dumps(self._identity, indent=1)
        self._manifest = self._folder / "checkpoint.json"
        if self._manifest.exists():
            self._require_same(self._manifest.read_bytes(), self._manifest)

    def kept(self, n: int) -> Iterator[tuple[int, Refits]]:
        """Each sound range that starts below `n`, with its start. Runs of any size can have left them."""
        names = [name for path in self._folder.iterdir() if (name := _RANGE.fullmatch(path.name))]
        for first, stop in sorted((int(name[1]), int(name[2])) for name in names):
            if (refits := self._load(first, stop)) is not None and first < n:
                yield first, refits
        if not self._manifest.exists():  # A folder that cannot be written to fails here, before any work.
            write_whole(self._manifest, self._text)

    def write(self, first: int, refits: Refits) -> None:
        arrays: dict[str, Any] = refits._asdict() | {"identity": np.frombuffer(self._text.encode(), np.uint8)}
        with replacing(self._path(first, first + len(refits.value))) as stream:
            np.savez(stream, **arrays)

    def _path(self, first: int, stop: int) -> Path:
        return self._folder / f"replicates-{first}-{stop}.npz"

    def _load(self, first: int, stop: int) -> Refits | None:
        """None for a damaged file, which its checksums reveal: fitting that range again loses nothing."""
        path = self._path(first, stop)
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                text, refits = arrays["identity"].tobytes(), Refits(*(arrays[key] for key in Refits._fields))
        except Exception:  # Damage shows as any of a dozen errors.
            return None
        self._require_same(text, path)
        return refits if all(field.shape[:1] == (stop - first,) for field in refits) else None

    def _require_same(self, text: bytes, path: Path) -> None:
        try:
            found = json.loads(text)
        except ValueError:
            found = None
        if not isinstance(found, dict) or "format" not in found:
            raise DataError(f"{path} is damaged, or is not jaxtag's. {_CURE}")
        for key, words in DIFFERENCES.items():
            if found.get(key) != self._identity[key]:
                values = f" ({found.get(key)!r}, not {self._identity[key]!r})"
                shown = "" if key in ("model", "data", "draws") else values
                raise DataError(f"The checkpoint {path} is from {words}{shown}. {_CURE}")
