"""Writes a file whole or not at all, under a name that suits it."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jaxtag.errors import DataError

# Other programs choose how to open a file by these.
_SUFFIXES = frozenset(
    [
        "csv",
        "tsv",
        "json",
        "html",
        "htm",
        "xml",
        "xlsx",
        "xlsm",
        "xls",
        "ods",
        "doc",
        "docx",
        "odt",
        "pptx",
        "pdf",
        "png",
        "svg",
        "jpg",
        "jpeg",
        "tif",
        "tiff",
        "parquet",
        "feather",
        "rds",
        "rda",
        "rdata",
        "pkl",
        "npz",
        "gz",
        "bz2",
        "xz",
        "zip",
    ]
)


def check_suffix(path: str | os.PathLike, true: str) -> None:
    """Refuse a name that promises another format than the `true` one, such as "csv"."""
    suffix = Path(path).suffix[1:].lower()
    if suffix in _SUFFIXES and suffix != true and (suffix, true) != ("htm", "html"):
        raise DataError(
            f"{os.fspath(path)} would hold {true.upper()}, and not what .{suffix} promises. "
            f"End the name with .{true}."
        )


@contextlib.contextmanager
def replacing(path: str | os.PathLike) -> Iterator[BinaryIO]:
    """A binary stream that becomes the file at `path` only if the block ends without an error.

    An `OSError` names `path`. A link is followed, and a file that is replaced keeps its permissions.
    """
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():  # A pipe or a device must not be replaced by a file.
        with given.open("wb") as stream:
            yield stream
        return
    target = given.resolve()
    draft = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:12]}.part")
    try:
        if target.exists():
            target.open("ab").close()  # Renaming would pass over a file's write protection.
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_whole(path: str | os.PathLike, content: str | bytes) -> None:
    """Write text, as UTF-8, or bytes. After any failure, what was at `path` is still there."""
    with replacing(path) as stream:
        stream.write(content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content)
