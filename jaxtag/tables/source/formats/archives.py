"""Compressed files and archives. Nothing is written to disk, or unpacked past the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from typing import Any

from jaxtag.errors import DataError
from jaxtag.tables.source.formats.failures import reading
from jaxtag.util import limits

ZIP = b"PK\x03\x04"

_STREAMS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_NOT_A_TABLE = re.compile(
    r"(?is)(?:.*/)?(?:\.[^/]*|~\$[^/]*|(?:read_?me|licen[cs]e|citation)(?:\.\w+)?|thumbs\.db|desktop\.ini)"
    r"|.*\.(?:pdf|docx?|rtf|md|html?|xml|json|png|jpe?g|r|py)"
)
_CURE = "Unpack it yourself, or copy it again."


def compression(data: bytes) -> str | None:
    """The name of the method, if this is one compressed file."""
    return next((name for name, (mark, _) in _STREAMS.items() if re.match(mark, data)), None)


def decompress(data: bytes, method: str, source: str) -> bytes:
    with reading(source, f"a {method} file", _CURE), _STREAMS[method][1](io.BytesIO(data)) as file:
        return _bounded(file, source)


def is_archive(data: bytes) -> bool:
    return data.startswith(ZIP) or (data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:100])


def tables_in(data: bytes, source: str) -> list[str]:
    """The names of an archive's files, but for its documents and what a desktop leaves in a folder."""
    with reading(
        source, "an .xlsx or .ods workbook, or an archive", "Copy it again, or save the table as CSV."
    ):
        if data.startswith(ZIP):
            names = [name for name in zipfile.ZipFile(io.BytesIO(data)).namelist() if not name.endswith("/")]
        else:
            with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
                names = [member.name for member in archive if member.isfile()]
    if not (tables := [name for name in names if not _NOT_A_TABLE.fullmatch(name)]):
        raise DataError(f"{source} is an archive that holds no table. Save the table as CSV or .xlsx.")
    if len(set(tables)) < len(tables):
        raise DataError(f"{source} holds two files of the same name. Unpack the one that you want.")
    return tables


def extract(data: bytes, member: str, source: str) -> bytes:
    with reading(source, "an archive: it is damaged, or has a password", _CURE):
        if data.startswith(ZIP):
            return _bounded(open_zip(data, limits.MAX_FILE_BYTES, source, member).open(member), source)
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            return _bounded(archive.extractfile(member), source)


def open_zip(data: bytes, limit: int, source: str, member: str | None = None) -> zipfile.ZipFile:
    """A zip file whose `member`, or else whose whole content, is within the limit."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = archive.infolist() if member is None else [archive.getinfo(member)]
    size = sum(part.file_size for part in parts)
    limits.within(size, limit, "bytes unzipped", source, limits.SMALLER)
    return archive


def _bounded(file: Any, source: str) -> bytes:
    unpacked = io.BytesIO()
    while chunk := file.read(1 << 20):
        unpacked.write(chunk)
        if unpacked.tell() > limits.MAX_FILE_BYTES:
            raise DataError(
                f"{source}: once unpacked, it is past the limit of {limits.MAX_FILE_BYTES:,} bytes. "
                + limits.SMALLER
            )
    return unpacked.getvalue()
