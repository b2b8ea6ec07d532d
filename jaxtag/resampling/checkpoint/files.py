"""The files of a checkpoint: `checkpoint.json`, and a file of arrays for each finished range of replicates.

Every file holds the identity of the job that it is from, and is written whole or not at all.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxtag.errors import DataError
from jaxtag.optimize.solve import Refits
from jaxtag.util.files import replacing, write_whole

FORMAT = 2
MANIFEST = "checkpoint.json"
Identity = dict[str, Any]

_RANGE = re.compile(r"replicates-(\d+)-(\d+)\.npz")
_ARRAYS = ("point", "value", "status", "se", "unidentified")  # Stored work: these names never change.
# The entries that an identity has in each format, besides its format, version, seed and se.
_ENTRIES = {
    1: ("model", "data", "draws"),
    2: ("names", "lower", "upper", "point", "nearby", "prior", "logliks", "drawn_logliks"),
}


class Range(NamedTuple):
    path: Path
    identity: Identity
    first: int
    refits: Refits


def read_manifest(folder: Path) -> Identity | None:
    path = folder / MANIFEST
    return _parsed(path.read_bytes(), path) if path.exists() else None


def write_manifest(folder: Path, identity: Identity) -> None:
    write_whole(folder / MANIFEST, json.dumps(identity, indent=1))


def read_ranges(folder: Path) -> Iterator[Range]:
    """In order. Runs of any size can have left them, so they may overlap.

    A damaged file, which its checksums reveal, is passed over: fitting that range again loses nothing.
    """
    names = [name for path in folder.iterdir() if (name := _RANGE.fullmatch(path.name))]
    for first, stop, file in sorted((int(name[1]), int(name[2]), name[0]) for name in names):
        path = folder / file
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                text, refits = arrays["identity"].tobytes(), Refits(**{key: arrays[key] for key in _ARRAYS})
        except Exception:  # Damage shows as any of a dozen errors.
            continue
        identity = _parsed(text, path)
        if all(field.shape[:1] == (stop - first,) for field in refits):
            yield Range(path, identity, first, refits)


def write_range(folder: Path, identity: Identity, first: int, refits: Refits) -> None:
    arrays: dict[str, Any] = {key: getattr(refits, key) for key in _ARRAYS}
    with replacing(folder / f"replicates-{first}-{first + len(refits.value)}.npz") as stream:
        np.savez(stream, **arrays, identity=np.frombuffer(json.dumps(identity).encode(), np.uint8))


def joined(ranges: list[Range]) -> tuple[np.ndarray, Refits]:
    """The numbers of the replicates in these ranges, in order and each once, and their fits."""
    numbers = np.concatenate([each.first + np.arange(len(each.refits.value)) for each in ranges])
    numbers, rows = np.unique(numbers, return_index=True)
    fields = zip(*(each.refits for each in ranges), strict=True)
    return numbers, Refits(*(np.concatenate(field)[rows] for field in fields))


def _parsed(text: bytes, path: Path) -> Identity:
    try:
        found = json.loads(text)
    except ValueError:
        found = None
    number = found.get("format") if isinstance(found, dict) else None
    if type(number) is int and number > FORMAT:
        raise DataError(
            f"{path} is in checkpoint format {number}, and this jaxtag reads up to {FORMAT}. Upgrade jaxtag."
        )
    known = type(number) is int and number in _ENTRIES
    if not (known and {"version", "seed", "se", *_ENTRIES[found["format"]]} <= found.keys()):
        raise DataError(f"{path} is damaged, or is not jaxtag's. Delete that file, or give another folder.")
    return found
