"""Text as R's `write.table` saves it: rows with names that the header leaves out, and its own quoting."""

import csv
import re
from collections.abc import Sequence

from jaxtag.errors import DataError
from jaxtag.tables.source.header import is_figure
from jaxtag.tables.source.layout import Row

_BEFORE_TIME = re.compile(rb"(?<=\d{4}-\d\d-\d\d) (?=\d\d:\d\d)")
_CELL = re.compile(rb'(?:"[^"]*")+|\S+')
_NEVER_COUNTS_UP = re.compile(r"(?i)days|date")
_MAY_COUNT_UP = re.compile(r"(?i)year|period|cohort|age|time")


def has_row_names(names: list[str], rows: Sequence[Row], data: bytes, source: str) -> bool:
    """Whether each row begins with a name. Otherwise a row too long is a slip, or a heading is missing."""
    rows = [row for row in rows if sum(bool(cell.strip()) for cell in row) > 1]  # not blank, and no remark
    if not rows or any(len(row) != len(names) + 1 for row in rows):
        return False
    labels = [row[0] for row in rows]
    if len(set(labels)) < len(labels):
        return False
    start = data[:200_000]
    numbered = labels == [str(number) for number in range(1, len(rows) + 1)]
    quoted = bool(names[0]) and all(
        f'"{text}"'.encode() in start for text in (names[0], labels[0], labels[-1])
    )
    if not any(row[-1] for row in rows):  # a separator at the end of each line, or a last column of blanks
        as_numbers = quoted and _MAY_COUNT_UP.search(names[0]) and re.search(rb'\n"1".\d', start)
        return numbered and len(rows) > 2 and bool(as_numbers or _NEVER_COUNTS_UP.search(names[0]))
    if quoted:
        return True
    if numbered:
        # Years 1, 2, 3 with an unnamed total at the end look the same.
        if not (_MAY_COUNT_UP.search(names[0]) and all(row[1].isdecimal() for row in rows)):
            return len(rows) > 1
        if len({row[1] for row in rows}) < len(rows) / 2:
            return True
    elif all(map(is_figure, names)) and set(labels) <= set(names):  # a matrix of periods by periods
        return True
    if len(rows) == 1:
        return False
    raise DataError(
        f"{source}: every row has one cell more than the header. If the first is a row name, as R's "
        "write.table gives, begin the header with a name for it. If not, name the last column, or quote any "
        "value that holds the separator."
    )


def as_standard(data: bytes, separator: str) -> bytes:
    """UTF-8 text, without the two habits of R's that would break its rows into the wrong cells."""
    if not data.startswith(b'"'):
        return data
    data = _with_doubled_quotes(data, separator)
    return _with_whole_times(data) if separator == " " else data


def _with_whole_times(data: bytes) -> bytes:
    """R leaves a date with its time of day unquoted, even where spaces part the cells."""
    header, *lines = data[:100_000].split(b"\n", 20)[:20]
    line = next(filter(_BEFORE_TIME.search, lines), None)
    if line is None:
        return data
    names, apart, whole = (len(_CELL.findall(text)) for text in (header, line, _BEFORE_TIME.sub(b"T", line)))
    is_sound = apart == names + lines[0].startswith(b'"1" ')
    return _BEFORE_TIME.sub(b"T", data) if whole - names in (0, 1) and not is_sound else data


def _with_doubled_quotes(data: bytes, separator: str) -> bytes:
    r"""R writes a quotation mark within a cell as \", where a spreadsheet writes two."""
    if b'\\"' not in data:
        return data
    lines = [line.decode() for line in data.splitlines() if b'\\"' in line][:100]
    doubled = [line.replace('\\"', '""') for line in lines]
    better = _are_rows(doubled, separator) and not _are_rows(lines, separator)
    return data.replace(b'\\"', b'""') if better else data


def _are_rows(lines: list[str], separator: str) -> bool:
    try:
        return all(list(csv.reader([line], delimiter=separator, strict=True)) for line in lines)
    except csv.Error:
        return False
