"""A path to what it holds, through any compression: text, a book of tables, or an archive of files."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from jaxtag.errors import DataError, suggest
from jaxtag.tables.source.choosing import named
from jaxtag.tables.source.formats import archives
from jaxtag.tables.source.formats.book import Book
from jaxtag.tables.source.formats.recognition import open_book
from jaxtag.util import limits

_MOST_LAYERS = 4  # a compressed .rds in a compressed tar file has three


@dataclass(frozen=True)
class Archive:
    """Several files, none of which was named."""

    members: list[str]


@dataclass(frozen=True)
class Opened:
    """`wanted` is the table of a book that the path names, and `notes` say how the file was unpacked."""

    name: str
    content: bytes | Book | Archive
    wanted: str | None = None
    notes: tuple[str, ...] = ()


def open_file(path: str, encoding: str | None) -> Opened:
    """In "book.xlsx#Sheet" or "all.zip#fish.csv", what follows the # names a part of the file."""
    name, wanted = split_name(path)
    data, notes = _read_bytes(name), list[str]()
    for _ in range(_MOST_LAYERS + 1):
        if method := archives.compression(data):
            data = archives.decompress(data, method, name)
        elif book := open_book(data, name, encoding):
            if wanted is not None and book.titles == [""]:
                raise _no_parts(name, wanted)
            return Opened(name, book, wanted, tuple(notes))
        elif archives.is_archive(data):
            members = archives.tables_in(data, name)
            if wanted is None and len(members) > 1:
                return Opened(name, Archive(members))
            member, rest = _member(members, wanted, name)
            data = archives.extract(data, member, name)
            notes.append(f"Unpacked {member!r}.")
            name, wanted = (name if rest == wanted else f"{name}#{member}"), rest
        elif wanted is None:
            return Opened(name, data, None, tuple(notes))
        else:
            raise _no_parts(name, wanted)
    raise DataError(f"{name} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _no_parts(name: str, wanted: str) -> DataError:
    return DataError(f"{name} is not a workbook, so it has no sheet {wanted!r}.")


def _member(members: list[str], wanted: str | None, name: str) -> tuple[str, str | None]:
    """The file of an archive that is meant, and the part of that file."""
    if wanted is None or wanted in members:
        return wanted or members[0], None
    first, mark, rest = wanted.partition("#")
    matches = [member for member in members if first in (member, member.rpartition("/")[2])]
    if not matches and len(members) == 1:
        return members[0], wanted
    return matches[0] if len(matches) == 1 else named(members, first, "file", name), rest if mark else None


def split_name(name: str) -> tuple[str, str | None]:
    """The two parts of book.xlsx#Sheet, unless a file has that very name."""
    if not os.path.exists(os.path.expanduser(name)):
        for mark in re.finditer("#", name):
            if os.path.isfile(os.path.expanduser(name[: mark.start()])):
                return name[: mark.start()], name[mark.end() :]
        if parts := re.fullmatch(r"(?is)(.*?\.(?:xls[xm]?|ods|rda|rdata|zip))#(.*)", name):
            return parts[1], parts[2]
    return name, None


def _read_bytes(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    try:
        size = path.stat().st_size
        limits.within(size, limits.MAX_FILE_BYTES, "bytes", name, limits.SMALLER)
        with path.open("rb") as file:
            data = file.read((size or limits.MAX_FILE_BYTES) + 1)  # a pipe has no size
    except FileNotFoundError:
        hint = suggest(path.name, os.listdir(path.parent)) if os.access(path.parent, os.R_OK) else ""
        raise DataError(
            f"{name}: no such file. {hint if hint.startswith('Did') else 'Check the path.'}"
        ) from None
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise DataError(
            f"{name[:200]} cannot be read ({reason}). Give the path of one file, such as a CSV or .xlsx file."
        ) from None
    limits.within(len(data), limits.MAX_FILE_BYTES, "bytes", name, limits.SMALLER)
    return data
