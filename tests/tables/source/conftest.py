import datetime
import zipfile
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

import openpyxl
import pytest
import xlwt


@dataclass
class Page:
    """A worksheet to save. Rows and columns count from 0; a merged range is top, left, bottom, right."""

    rows: list
    merged: list = field(default_factory=list)
    hidden: list = field(default_factory=list)
    hidden_columns: list = field(default_factory=list)
    struck: list = field(default_factory=list)

    def cells(self):
        return [(r, c, v) for r, row in enumerate(self.rows) for c, v in enumerate(row) if v is not None]


def _xlsx(path, pages):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, page in pages.items():
        sheet = book.create_sheet(title)
        for row, column, value in page.cells():
            sheet.cell(row + 1, column + 1, value).font = openpyxl.styles.Font(strike=row in page.struck)
        for top, left, bottom, right in page.merged:
            sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
        for row in page.hidden:
            sheet.row_dimensions[row + 1].hidden = True
        for column in page.hidden_columns:
            sheet.column_dimensions[chr(65 + column)].hidden = True
    book.save(path)


def _xls(path, pages):
    book = xlwt.Workbook()
    for title, page in pages.items():
        sheet = book.add_sheet(title)
        for row, column, value in page.cells():
            shown = "yyyy-mm-dd" if isinstance(value, datetime.date) else "General"
            if value == "#N/A":
                sheet.row(row).set_cell_error(column, "#N/A!")
            else:
                sheet.write(
                    row, column, value, xlwt.easyxf(f"font: struck_out {int(row in page.struck)}", shown)
                )
        sheet.merged_ranges.extend((top, bottom, left, right) for top, left, bottom, right in page.merged)
        for row in page.hidden:
            sheet.row(row).hidden = True
        for column in page.hidden_columns:
            sheet.col(column).hidden = True
    book.save(path)


def _ods_cell(page, row, column, value):
    marks = ' table:style-name="struck"' * (row in page.struck)
    for top, left, bottom, right in page.merged:
        if (top, left) == (row, column):
            marks += f' table:number-rows-spanned="{bottom - top + 1}"'
            marks += f' table:number-columns-spanned="{right - left + 1}"'
    if isinstance(value, bool):
        marks += f' office:value-type="boolean" office:boolean-value="{str(value).lower()}"'
    elif isinstance(value, datetime.date):
        marks += f' office:value-type="date" office:date-value="{value.isoformat()}"'
    elif isinstance(value, int | float):
        marks += f' office:value-type="float" office:value="{value}"'
    elif value == "#N/A":
        marks += ' table:formula="of:=NA()" office:value-type="string" office:string-value=""'
    elif value and value.startswith("="):
        return f'<table:table-cell table:formula="of:{value}"/>'
    return f"<table:table-cell{marks}><text:p>{escape(str(value or ''))}</text:p></table:table-cell>"


def _ods(path, pages):
    tables = ""
    for title, page in pages.items():
        tables += f'<table:table table:name="{title}">'
        for column in range(5):
            tables += (
                "<table:table-column"
                + ' table:visibility="collapse"' * (column in page.hidden_columns)
                + "/>"
            )
        for number, row in enumerate(page.rows):
            tables += "<table:table-row" + ' table:visibility="filter"' * (number in page.hidden) + ">"
            tables += "".join(_ods_cell(page, number, *cell) for cell in enumerate(row))
            tables += '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        tables += (
            '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
        )
        tables += "</table:table>"
    style = '<style:style style:name="struck"><style:text-properties style:text-line-through-style="solid"/>'
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr("content.xml", f"<office:document>{style}</style:style>{tables}</office:document>")


@pytest.fixture
def save_as(tmp_path):
    """Saves a workbook of the format named. A sheet is its rows, or a dict of the fields of `Page`."""

    def save(suffix, **sheets):
        pages = {title: Page(**s) if isinstance(s, dict) else Page(s) for title, s in sheets.items()}
        path = str(tmp_path / f"book.{suffix}")
        {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[suffix](path, pages)
        return path

    return save


@pytest.fixture(params=["xlsx", "xls", "ods"])
def book(request, save_as):
    """Saves a workbook, in each format in turn."""
    return lambda **sheets: save_as(request.param, **sheets)


@pytest.fixture(params=["xlsx", "xls", "ods", "csv"])
def one_sheet(request, save_as, write):
    """Saves rows as a workbook of each format, and as text."""

    def save(rows):
        if request.param != "csv":
            return save_as(request.param, Data=rows)
        width = max(map(len, rows))
        lines = (
            ["" if cell is None else str(cell) for cell in row] + [""] * (width - len(row)) for row in rows
        )
        return write("".join(",".join(line) + "\n" for line in lines))

    return save
