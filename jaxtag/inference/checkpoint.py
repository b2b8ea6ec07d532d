"""A folder that keeps the finished ranges of a job: `checkpoint.json`, and a file of arrays for each range."""

import bisect
import json
import re
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxtag.errors import DataError
from jaxtag.files import replacing, write_whole
from jaxtag.inference.checkpoint_identity import DIFFERENCES, identity
from jaxtag.inference.replicates import Job, gathered
from jaxtag.inference.solve import Refits

_RANGE = re.compile(r"replicates-(\d+)-(\d+)\.npz")
_CURE = "Give another folder, or delete this one to start again."


class Checkpoint:
    def __init__(self, folder: str | PathLike, job: Job) -> None:
        if not isinstance(folder, str | PathLike) or folder == "":
            raise DataError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self._folder, self._identity = Path(folder).expanduser(), identity(job)
        if self._folder.exists() and not self._folder.is_dir():
            raise DataError(f"The checkpoint {self._folder} is a file. Give a folder, or a new name for one.")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._text = json.dumps(self._identity, indent=1)
        manifest = self._folder / "checkpoint.json"
        if manifest.exists():
            self._require_same(manifest.read_bytes(), manifest)
        names = (_RANGE.fullmatch(path.name) for path in self._folder.iterdir())
        self._kept = sorted((int(name[1]), int(name[2])) for name in names if name)
        if not manifest.exists():
            for span in self._kept:
                self._load(*span)
            write_whole(manifest, self._text)

    def read(self, first: int, stop: int) -> Refits | None:
        """Replicates `first` to `stop` − 1, if all are here. They may have been kept in other ranges."""
        parts = []
        while first < stop:
            at = bisect.bisect_left(self._kept, (first + 1,)) - 1
            if at < 0 or self._kept[at][1] <= first or (kept := self._load(*self._kept[at])) is None:
                return None
            begins, ends = self._kept[at]
            parts.append(Refits(*(field[first - begins : stop - begins] for field in kept)))
            first = ends
        return gathered(parts)

    def write(self, first: int, stop: int, refits: Refits) -> None:
        arrays: dict[str, Any] = {"identity": np.frombuffer(self._text.encode(), np.uint8), **refits._asdict()}
        with replacing(self._path(first, stop)) as stream:
            np.savez(stream, **arrays)

    def _path(self, first: int, stop: int) -> Path:
        return self._folder / f"replicates-{first}-{stop}.npz"

    def _load(self, first: int, stop: int) -> Refits | None:
        """None for a damaged file, which its checksums reveal: fitting that range again loses nothing."""
        path = self._path(first, stop)
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                text, refits = arrays["identity"].tobytes(), Refits(*(arrays[key] for key in Refits._fields))
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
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
