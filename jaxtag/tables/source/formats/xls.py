"""Excel's older .xls workbooks."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxtag.errors import DataError
from jaxtag.tables.source.formats.book import NO_VALUE, Book, Markup, Span, Worksheet, check_extent
from jaxtag.tables.source.formats.failures import reading

MARK = b"\xd0\xcf\x11\xe0"

_KIND = "an old .xls workbook"
_CURE = "If it has a password, remove that. Save it as .xlsx or CSV."


def open_book(data: bytes, source: str) -> Book:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise DataError(f"{source} has a password. Save a copy with none.")
    with reading(source, _KIND, _CURE):
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )

    def open_sheet(title: str) -> Worksheet:
        with reading(source, _KIND, _CURE):
            sheet = book.sheet_by_name(title)
            book.unload_sheet(title)
            filled = [(row, column) for row in range(sheet.nrows) for column in _last_filled(sheet, row)]
            height, width = (max((cell[axis] + 1 for cell in filled), default=0) for axis in (0, 1))
            check_extent(height, width, f"{source}#{title}")
            markup = _markup(book, sheet)
        return Worksheet(
            partial(_rows, sheet, height, width, book.datemode), width, markup, book.datemode == 1
        )

    return Book(_KIND, "sheet", book.sheet_names(), open_sheet)


def _last_filled(sheet: Any, row: int) -> list[int]:
    """The row's last column with a value, if any. Cells that are only formatted do not count."""
    return [column for column, value in enumerate(sheet.row_values(row)) if value != ""][-1:]


def _markup(book: Any, sheet: Any) -> Markup:
    struck = {style.xf_index for style in book.xf_list if book.font_list[style.font_index].struck_out}
    return Markup(
        merged=[Span(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells],
        hidden=[row for row, info in sheet.rowinfo_map.items() if info.hidden or not info.height],
        hidden_columns=[range(at, at + 1) for at, info in sheet.colinfo_map.items() if info.hidden],
        struck=[
            (row, column)
            for row in range(sheet.nrows if struck else 0)
            for column, cell in enumerate(sheet.row(row))
            if cell.xf_index in struck and cell.value != ""
        ],
    )


def _rows(sheet: Any, height: int, width: int, datemode: int) -> Iterator[list[Any]]:
    import xlrd

    def value(kind: int, raw: Any) -> Any:
        if kind == xlrd.XL_CELL_DATE and 0 <= raw < 2_900_000:  # up to the year 9999
            moment = xlrd.xldate_as_datetime(raw, datemode)
            return moment if raw >= 1 else moment.time()
        if kind == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(raw, NO_VALUE)
        return bool(raw) if kind == xlrd.XL_CELL_BOOLEAN else raw

    for row in range(height):
        yield list(map(value, sheet.row_types(row, 0, width), sheet.row_values(row, 0, width)))
