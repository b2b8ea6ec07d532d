"""A small file that stands for a huge table is refused before the table is made."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest

from jaxtag.errors import DataError
from jaxtag.tables import read_recaptures
from jaxtag.tables.source.formats import xlsx_markup
from jaxtag.util import limits

R = Path(__file__).parents[2] / "data" / "r"
TEXT = b"days,tags\n" + b"100,2\n" * 5000


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_text_is_measured_as_it_is_unpacked(write, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(DataError, match="once unpacked, it is past the limit of 1,000 bytes"):
        read_recaptures(write(pack(TEXT)))


def test_a_zip_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", TEXT)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(DataError, match="30,010 bytes unzipped"):
        read_recaptures(tmp_path / "a.zip")


def test_packing_within_packing_has_an_end(write):
    data = TEXT
    for _ in range(6):
        data = gzip.compress(data)
    with pytest.raises(DataError, match="packed more than"):
        read_recaptures(write(data))


def test_the_rows_of_a_workbook_are_counted(book, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    with pytest.raises(DataError, match="3 rows is past the limit"):
        read_recaptures(book(Fish=[["days", "tags"], [1, 2], [2, 1], [3, 1]]))


def test_a_far_cell_counts_only_if_it_is_filled(tmp_path):
    book = openpyxl.Workbook()
    for row in (["days", "tags"], [100, 2]):
        book.active.append(row)
    book.active["CA1000000"].number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert len(read_recaptures(tmp_path / "a.xlsx")) == 1
    book.active["CA1000000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="reach row 1,000,000 and column 79: .* cells is past"):
        read_recaptures(tmp_path / "a.xlsx")


def test_repeated_rows_of_an_ods_file_are_counted(write):
    content = (
        '<?xml version="1.0"?><document mimetype="application/vnd.oasis.opendocument.spreadsheet">'
        '<table:table table:name="A"><table:table-row table:number-rows-repeated="2000000000">'
        "<table:table-cell><text:p>x</text:p></table:table-cell></table:table-row></table:table></document>"
    )
    with pytest.raises(DataError, match="1,999,999,999 rows is past the limit"):
        read_recaptures(write(content))


def test_a_sequence_in_r_is_measured_before_it_is_written_out():
    with pytest.raises(DataError, match="1,000,000,000 values is past the limit"):
        read_recaptures(R / "huge.rds")


def test_the_texts_of_r_are_counted_before_they_are_parsed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_R_TEXTS", 5)
    with pytest.raises(DataError, match="texts is past the limit"):
        read_recaptures(R / "plain.rds")


def test_parquet_and_lazy_frames_are_measured_before_they_are_read(write, monkeypatch):
    frame = pd.DataFrame({"days": range(50), "tags": 2})
    path = write(frame.to_parquet())
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    monkeypatch.delattr(pd, "read_parquet")
    with pytest.raises(DataError, match="50 rows is past the limit"):
        read_recaptures(path)
    with pytest.raises(DataError, match="11 rows is past the limit"):
        read_recaptures(pl.from_pandas(frame).lazy())


def test_a_plain_sheet_is_not_parsed_a_second_time(save_as, monkeypatch):
    path = save_as("xlsx", Fish=[["days", "tags"], [100, 2]])
    monkeypatch.setattr(xlsx_markup, "expat", None)
    assert len(read_recaptures(path)) == 1


def test_a_text_that_cells_share_is_counted_for_each(tmp_path, monkeypatch):
    path = tmp_path / "a.xlsx"
    with zipfile.ZipFile(R.parent / "workbooks" / "calc.xlsx") as saved, zipfile.ZipFile(path, "w") as book:
        for name in saved.namelist():
            book.writestr(name, saved.read(name).replace(b">Ben<", b">" + b"x" * 100_000 + b"<"))
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 190_000)
    with pytest.raises(DataError, match="bytes of text is past the limit"):
        read_recaptures(path)
