"""Tells the format of a file from its content. The suffix plays no part."""

import io
import re
import zipfile

from jaxtag.errors import DataError
from jaxtag.tables.source.formats import archives, ods, parquet, r_data, xls, xlsx
from jaxtag.tables.source.formats.book import Book

_SAVE = "Save the table as CSV or .xlsx."
_UNPACK = "Unpack it first."
_FRAME = "Save the table as CSV or Parquet, or give it as a DataFrame."
_XML = rb"(?is)(?:\xef\xbb\xbf)?\s*"
_NOT_READ = (
    (rb"ARROW1\0|FEA1.*\0", "a Feather file", _FRAME),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", _FRAME),
    (rb"SQLite format 3\0", "an SQLite database", _FRAME),
    (rb"\0\x01\0\0Standard (?:Jet|ACE) DB", "an Access database", _SAVE),
    (rb"\$FL[23]@", "an SPSS file", _SAVE),
    (rb"<stata_dta>", "a Stata file", _SAVE),
    (rb"\0{12}\xc2\xea\x81\x60", "a SAS file", _SAVE),
    (rb"%PDF-", "a PDF document", _SAVE),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (
        _XML + rb"<(?:!doctype html|html|table|meta|head)\b",
        "a web page",
        f"Open it in a spreadsheet. {_SAVE}",
    ),
    (_XML + rb"<\?xml", "an XML document", f"Open it in a spreadsheet. {_SAVE}"),
)
_ZIPS_NOT_READ = {
    "xl/workbook.bin": "an .xlsb workbook",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "a Numbers workbook",
}


def open_book(data: bytes, source: str, encoding: str | None) -> Book | None:
    """The tables of a file in a format that is not text. None for text, and for an archive."""
    if data.startswith(archives.ZIP):
        parts = _parts(data)
        for part in _ZIPS_NOT_READ.keys() & parts:
            raise DataError(f"{source} is {_ZIPS_NOT_READ[part]}. {_SAVE}")
        if "[Content_Types].xml" in parts:
            return xlsx.open_book(data, source)
        return ods.open_book(data, source) if {"content.xml", "META-INF/manifest.xml"} <= parts else None
    if data.startswith(xls.MARK):
        return xls.open_book(data, source)
    if data.startswith(b"<?xml") and ods.MARK in data[:10_000]:
        return ods.open_book(data, source)
    if parquet.is_parquet(data):
        return Book(parquet.KIND, "table", [""], lambda _: parquet.read(data, source))
    if r_data.is_r_data(data):
        return r_data.open_book(data, source, encoding)
    for mark, what, cure in _NOT_READ:
        if re.match(mark, data[:1000]):
            raise DataError(f"{source} is {what}. {cure}")
    return None


def _parts(data: bytes) -> set[str]:
    """The names in a zip file. A damaged one has none, and its reader says so."""
    try:
        return set(zipfile.ZipFile(io.BytesIO(data)).namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return set()
