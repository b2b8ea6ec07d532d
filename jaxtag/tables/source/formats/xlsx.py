"""Excel's .xlsx workbooks. Calamine reads the values, and `xlsx_markup` what it leaves out."""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree import ElementTree

from jaxtag.tables.source.formats import archives
from jaxtag.tables.source.formats.book import NO_VALUE, Book, Span, Worksheet
from jaxtag.tables.source.formats.failures import reading
from jaxtag.tables.source.formats.xlsx_markup import TRUE, Shared, scan
from jaxtag.util import limits

_KIND = "an .xlsx workbook"
_SHARED_PARTS = ("styles", "sharedStrings")


def open_book(data: bytes, source: str) -> Book:
    from python_calamine import CalamineWorkbook

    with reading(source, _KIND):
        archive = archives.open_zip(data, limits.MAX_WORKBOOK_BYTES, source)
        main = next(path for kind, path in _related(archive, "").values() if kind == "officeDocument")
        root, related = ElementTree.fromstring(archive.read(main)), _related(archive, main)
        paths = {}
        for sheet in root.iterfind("{*}sheets/{*}sheet"):
            kind, path = related.get(_relation_id(sheet), ("", ""))
            if kind == "worksheet":
                paths[sheet.attrib["name"]] = path
        parts = {kind: archive.read(path) for kind, path in related.values() if kind in _SHARED_PARTS}
        shared = Shared(
            _struck_styles(parts.get("styles")),
            [len(item) for item in re.split(rb"</(?:\w+:)?si>", parts.get("sharedStrings", b""))[:-1]],
            any(each.get("fullCalcOnLoad") in TRUE for each in root.iterfind("{*}calcPr")),
        )
        from_1904 = any(each.get("date1904") in TRUE for each in root.iterfind("{*}workbookPr"))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def open_sheet(title: str) -> Worksheet:
        with reading(source, _KIND):
            markup, errors = scan(archive.read(paths[title]), shared, f"{source}#{title}")
            sheet = book.get_sheet_by_name(title)
            markup.merged = [Span(*first, *last) for first, last in sheet.merged_cell_ranges or ()]
        errors |= dict.fromkeys(markup.uncalculated, NO_VALUE)
        width = max([sheet.end[1] + 1 if sheet.end else 0, *(column + 1 for _, column in errors)])
        return Worksheet(partial(_rows, sheet, errors, width, source), width, markup, from_1904)

    return Book(_KIND, "sheet", list(paths), open_sheet)


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that this one refers to and the workbook holds, by its id."""
    folder, name = posixpath.split(part)
    paths = {path.casefold(): path for path in archive.namelist()}
    found = {}
    for each in ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
        path = posixpath.normpath(posixpath.join(folder, each.attrib["Target"])).lstrip("/").casefold()
        if path in paths:
            found[each.attrib["Id"]] = (each.attrib["Type"].rpartition("/")[2], paths[path])
    return found


def _relation_id(sheet: ElementTree.Element) -> str:
    return next((value for key, value in sheet.items() if key.endswith("}id")), "")


def _struck_styles(styles: bytes | None) -> frozenset[str]:
    if styles is None or b"strike" not in styles:
        return frozenset()
    root = ElementTree.fromstring(styles)
    fonts = {
        str(number)
        for number, font in enumerate(root.iterfind("{*}fonts/{*}font"))
        if any(mark.get("val", "1") in TRUE for mark in font.iterfind("{*}strike"))
    }
    formats = enumerate(root.iterfind("{*}cellXfs/{*}xf"))
    return frozenset(str(number) for number, style in formats if style.get("fontId") in fonts)


def _rows(sheet: Any, errors: dict[tuple[int, int], str], width: int, source: str) -> Iterator[list[Any]]:
    """Calamine's rows, from column A, with the errors that it gives as blanks."""
    by_row = defaultdict(list)
    for (row, column), text in errors.items():
        by_row[row].append((column, text))
    margin = [""] * (sheet.start[1] if sheet.start else 0)
    values = sheet.iter_rows() if sheet.start else iter(())
    for number in range(max([sheet.end[0] if sheet.end else -1, *by_row]) + 1):
        try:
            cells = margin + next(values, [])
        except (ValueError, OverflowError):
            with reading(f"{source}, row {number + 1},", "cells: a date in it is out of range"):
                raise
        if number in by_row:
            cells += [""] * (width - len(cells))
            for column, text in by_row[number]:
                cells[column] = text
        yield cells
