"""Bytes of a text file to rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from jaxtag.errors import DataError, Message, cure
from jaxtag.tables.source.layout import HEAD_ROWS, Layout, Row
from jaxtag.util import limits

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

_MARKS = [  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_STRAY = re.compile("[\udc80-\udcff]")  # how "surrogateescape" shows a byte that is not UTF-8
# Western text has an accent here and there. Other scripts give runs of such bytes, or ones it never uses.
_NOT_WESTERN = re.compile(
    "[\udc81-\udc83\udc86-\udc89\udc8b\udc8d\udc8f\udc90\udc9d]|[\udc80-\udc9f\udca1-\udcff]{3}"
    "|[\u0100-\uffff][\udca1-\udcbf]|[\udca1-\udcbf][\u0100-\uffff]"
)


def to_utf8(data: bytes, encoding: str | None, source: str) -> tuple[bytes, str]:
    """The file in UTF-8, and what its encoding was taken to be."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    encoding = marked or encoding or _unmarked_utf16(data[:400])
    if encoding:
        try:
            return data.decode(encoding).encode(), encoding
        except LookupError:
            raise DataError(f"encoding cannot be {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"{source}, line {line}: this is not {encoding} text. Save it as UTF-8."
            ) from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 3:
        raise DataError(
            f"{source} is not a text file, or in any format that jaxtag reads. Save it as CSV or .xlsx."
        )
    if data.isascii():
        return data, "UTF-8"
    text = data.decode("utf-8", "surrogateescape")
    if not _STRAY.search(text):
        return data, "UTF-8"
    if found := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise unknown_encoding(f"{source}, line {line}", "UTF-8")
    text = _STRAY.sub(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252"), text)
    return text.encode(), "cp1252 (assumed; if accents look wrong, give " + cure(
        "encoding", python="encoding="
    ) + ")"


def unknown_encoding(where: str, tried: str) -> DataError:
    """The error for text in a code page that the file does not name."""
    pages = {"cp1251": "Cyrillic", "gbk": "Chinese", "cp932": "Japanese", "cp949": "Korean"}
    return DataError(
        f"{where}: the text is not {tried}, and the file does not say which code page it uses. Save it as "
        "UTF-8, or give "
        + cure("encoding", "cp1252", 'encoding="cp1252"')
        + " for Western European, "
        + Message(", ").join(cure("encoding", page, f'"{page}"') + f" {name}" for page, name in pages.items())
        + "."
    )


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def split(data: bytes, separator: str, source: str) -> Iterator[Row]:
    """The rows of UTF-8 text, blank ones included, so that they can be numbered as a spreadsheet would."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(_not_too_wide(lines, separator, source), delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise DataError(
            f"{source}: a cell that reaches line {reader.line_num} is far too long. "
            "Look above it for a quotation mark that is never closed."
        ) from None


def _not_too_wide(lines: Iterator[str], separator: str, source: str) -> Iterator[str]:
    for line in lines:
        if len(line) > 50 * limits.MAX_COLUMNS:
            limits.check_table(0, line.count(separator) + 1, source)
        yield line


def find_separator(data: bytes, layout: Layout, source: str) -> str:
    """The separator that gives a recognisable header with rows of the same width below it."""
    if declared := re.match(rb'"?sep=([,;\t|])"?\s', data[:10]):
        return declared[1].decode()

    def merit(separator: str) -> tuple[int, float, int]:
        try:
            head = list(islice(split(data, separator, source), HEAD_ROWS))
        except DataError:  # raised again, if it is real, when the file is read
            return (0, 0.0, 1)
        at = layout.find_header(head)
        if at is None or len(head[at]) < 2:
            return (0, 0.0, 0)
        even = [len(row) == len(head[at]) for row in head[at:] if row]
        share = sum(even) / len(even)
        # Spaces also part the words of a title or of a header such as "Release Area".
        names = layout.recognised(head[at]) if separator != " " or share > 0.5 else 0
        return (names, share, 1)

    present = [separator for separator in SEPARATORS if separator.encode() in data[:200_000]]
    return max(present, key=merit) if len(present) > 1 else "".join(present) or ","
