"""OpenDocument workbooks.

The libraries that read them leave out merged cells and hidden rows, or repeat cells before counting them.
"""

import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.source.formats import archives
from jaxtag.tables.source.formats.book import NO_VALUE, Book, Markup, Span, Worksheet, check_extent
from jaxtag.tables.source.formats.failures import reading
from jaxtag.tables.source.formats.references import sums_own_column
from jaxtag.util import limits

MARK = b"application/vnd.oasis.opendocument.spreadsheet"

_KIND = "an .ods workbook"
_CELLS = ("table-cell", "covered-table-cell")
_NOT_CONTENT = ("annotation", "shapes", "frame", "custom-shape", "dde-links", "tracked-changes")
_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")


def open_book(data: bytes, source: str) -> Book:
    """`data` is the usual zip file, or the plain XML of a .fods file."""
    with reading(source, _KIND, "If it has a password, remove that. Save it again, or as CSV."):
        if data.startswith(archives.ZIP):
            data = archives.open_zip(data, limits.MAX_WORKBOOK_BYTES, source).read("content.xml")
        parser, content = expat.ParserCreate(), _Content()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = content.start, content.end
        parser.CharacterDataHandler = content.text
        parser.Parse(data, True)

    def open_sheet(title: str) -> Worksheet:
        return _worksheet(content.tables[title], content.from_1904, f"{source}#{title}")

    if content.epoch not in ("1899-12-30", "1904-01-01"):
        raise DataError(f"{source} counts its dates from {content.epoch[:10]}. Save it as .xlsx or CSV.")
    return Book(_KIND, "sheet", list(content.tables), open_sheet)


@dataclass(slots=True)
class _Run:
    """Equal cells side by side, as the file holds them."""

    columns: range
    value: Any
    formula: str | None
    struck: bool
    spanned: tuple[int, int]  # rows and columns


@dataclass(slots=True)
class _Rows:
    """Equal rows, one below another."""

    rows: range
    hidden: bool
    runs: list[_Run] = field(default_factory=list)


@dataclass(slots=True)
class _Table:
    rows: list[_Rows] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    struck_columns: list[range] = field(default_factory=list)


class _Content:
    """The filled cells of each sheet. Repeated cells and rows are not yet written out."""

    def __init__(self) -> None:
        self.tables: dict[str, _Table] = {}
        self.epoch = "1899-12-30"
        self._table = _Table()
        self._rows = _Rows(range(0), False)
        self._column = self._skipping = 0
        self._cell: dict[str, str] = {}
        self._texts: list[str] = []
        self._style = ""
        self._struck: set[str] = set()

    @property
    def from_1904(self) -> bool:
        return self.epoch.startswith("1904")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if self._skipping or tag in _NOT_CONTENT:
            self._skipping += 1
        elif tag in _CELLS:
            self._cell, self._texts = attributes, []
        elif tag in ("p", "s", "tab", "line-break"):
            self._texts.append(" ")
        elif tag == "table-row":
            top, count = self._rows.rows.stop, int(attributes.get("table:number-rows-repeated", 1))
            self._rows, self._column = _Rows(range(top, top + count), _is_hidden(attributes)), 0
        elif tag == "table-column":
            columns = self._next_columns(attributes)
            if attributes.get("table:default-cell-style-name") in self._struck:
                self._table.struck_columns.append(columns)
            if _is_hidden(attributes):
                self._table.hidden_columns.append(columns)
        elif tag == "table":
            self._table = self.tables[attributes.get("table:name", f"Sheet{len(self.tables) + 1}")] = _Table()
            self._rows, self._column = _Rows(range(0), False), 0
        elif tag == "style":
            self._style = attributes.get("style:name", "")
        elif tag == "text-properties" and attributes.get("style:text-line-through-style", "none") != "none":
            self._struck.add(self._style)
        elif tag == "null-date":
            self.epoch = attributes.get("table:date-value", self.epoch)

    def text(self, text: str) -> None:
        if not self._skipping:
            self._texts.append(text)

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if self._skipping:
            self._skipping -= 1
        elif tag in _CELLS:
            self._end_cell(self._cell)
        elif tag == "table-row" and self._rows.runs:
            self._table.rows.append(self._rows)

    def _next_columns(self, attributes: dict[str, str]) -> range:
        left = self._column
        self._column += int(attributes.get("table:number-columns-repeated", 1))
        return range(left, self._column)

    def _end_cell(self, cell: dict[str, str]) -> None:
        columns, value = self._next_columns(cell), _value(cell, "".join(self._texts))
        if value != "":
            style = cell.get("table:style-name")
            struck = (
                style in self._struck
                if style
                else any(columns.start in c for c in self._table.struck_columns)
            )
            rows, across = (int(cell.get(f"table:number-{axis}-spanned", 1)) for axis in ("rows", "columns"))
            self._rows.runs.append(_Run(columns, value, cell.get("table:formula"), struck, (rows, across)))


def _is_hidden(attributes: dict[str, str]) -> bool:
    return attributes.get("table:visibility", "visible") != "visible"


def _value(cell: dict[str, str], paragraphs: str) -> Any:
    """A cell's value. None is a formula that was never worked out."""
    kind, shown = cell.get("office:value-type"), paragraphs.strip()
    if cell.get("calcext:value-type") == "error" or ("table:formula" in cell and _ERROR.fullmatch(shown)):
        return shown if shown.startswith("#") else NO_VALUE
    with suppress(KeyError, ValueError):
        if kind in ("float", "percentage", "currency"):
            return float(cell["office:value"])
        if kind == "date":
            return datetime.datetime.fromisoformat(cell["office:date-value"])
        if kind == "time":
            return pd.Timedelta(cell["office:time-value"])
        if kind == "boolean":
            return cell["office:boolean-value"].lower() in ("true", "1")
    if "table:formula" in cell and kind is None and not paragraphs:
        return None
    return cell.get("office:string-value") or shown


def _worksheet(whole: _Table, from_1904: bool, source: str) -> Worksheet:
    table = whole.rows
    width = max((each.runs[-1].columns.stop for each in table), default=0)
    check_extent(table[-1].rows.stop if table else 0, width, source)
    markup = Markup(hidden_columns=whole.hidden_columns)
    for each in table:
        markup.hidden += each.rows if each.hidden else ()
        for run in each.runs:
            if run.formula is None and not run.struck and run.spanned == (1, 1):
                continue
            cells = [(row, column) for row in each.rows for column in run.columns]
            down, across = run.spanned
            if run.spanned != (1, 1):
                markup.merged += [Span(top, left, top + down - 1, left + across - 1) for top, left in cells]
            markup.struck += cells if run.struck else ()
            markup.uncalculated += cells if run.value is None else ()
            markup.totals += cells if sums_own_column(run.formula or "", run.columns.start) else ()

    def rows() -> Iterator[list[Any]]:
        done = 0
        for each in table:
            cells: list[Any] = [""] * width
            yield from [[]] * (each.rows.start - done)
            for run in each.runs:
                value = NO_VALUE if run.value is None else run.value
                cells[run.columns.start : run.columns.stop] = [value] * len(run.columns)
            yield from [cells] * len(each.rows)
            done = each.rows.stop

    return Worksheet(rows, width, markup, from_1904)
