"""A package's file as text, and the error that names one of its lines."""

from typing import NamedTuple

from jaxtag.errors import DataError
from jaxtag.tables.source.opening import open_file
from jaxtag.tables.source.text import to_utf8


class File(NamedTuple):
    """`data` is UTF-8, with one newline at the end of each line."""

    name: str
    data: bytes

    @property
    def text(self) -> str:
        return self.data.decode("utf-8", "replace")

    def line_at(self, offset: int) -> int:
        return self.data.count(b"\n", 0, offset) + 1


def text_file(path: str) -> File | None:
    """None for a workbook or an archive."""
    data = open_file(path, None).content
    if not isinstance(data, bytes):
        return None
    try:
        data = to_utf8(data, None, path)[0]
    except DataError:  # Comments may be in any code page.
        data = data.decode("utf-8", "replace").encode()
    return File(path, data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a"))


def fault(name: str, line: int, problem: str) -> DataError:
    return DataError(f"{name}, line {line}: " + problem)
