"""Opens a saved fit, and refuses what is not one that this version can read."""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from jaxtag.errors import DataError, cure
from jaxtag.util import limits

FORMAT = "jaxtag fit"
VERSION = 2
_MAX_BRACKETS = 10_000_000  # An empty list is 2 bytes in the file, and 60 in memory.


def read_document(name: str) -> dict[str, Any]:
    """The parsed file, once it is known to be a saved fit of a version that can be read."""
    advice = "Give the path of a file that " + cure("save", python="fit.save") + " wrote."
    try:
        with Path(name).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.within(size, limits.MAX_FILE_BYTES, "bytes", name, advice)
            data = file.read(size or limits.MAX_FILE_BYTES)  # A pipe has no size.
    except OSError as error:
        raise DataError(f"{name} cannot be read ({error.strerror}). " + advice) from None
    limits.within(data.count(b"[") + data.count(b"{"), _MAX_BRACKETS, "brackets", name, advice)
    try:
        document = json.loads(data, parse_constant=_refuse_constant)
    except (RecursionError, ValueError) as error:
        if FORMAT.encode() not in data[:200]:
            raise DataError(f"{name} is not a saved fit: it is not JSON. " + advice) from None
        raise DataError(f"{name} is damaged or cut short ({error}). Use another copy.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{name} is JSON, but not a saved fit. " + advice)
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise DataError(f"{name} is damaged: it has no version number. Use another copy.")
    if version > VERSION:
        raise DataError(
            f"{name} is in version {version} of the format, and this jaxtag reads up to version {VERSION}. "
            "Upgrade jaxtag."
        )
    return document


def compact(entry: Mapping[str, Any]) -> str:
    return json.dumps(entry, allow_nan=False, separators=(",", ":"))


def checksum(entry: Mapping[str, Any]) -> int:
    """Of an object whose numbers cannot all be checked against a likelihood."""
    return zlib.crc32(compact({key: value for key, value in entry.items() if key != "checksum"}).encode())


def _refuse_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not JSON")
