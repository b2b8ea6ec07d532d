"""Files as spreadsheets, R and people save them give the clean file's table, or say what is in doubt."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxtag
from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import provenance, read_recaptures, read_table
from jaxtag.tables.source import bulk
from jaxtag.util import limits

CLEAN = "years,both,one,tagger\n0.5,1200,30,José\n1.25,40,12,Ann Lee\n2.5,3,4,José\n"
SEMICOLONS = "years;both;one;tagger\n0,5;1.200;30;José\n1,25;40;12;Ann Lee\n2,5;3;4;José\n"
SPACED = 'years  both one tagger\n0.5   1200  30 José\n1.25    40  12 "Ann Lee"\n2.5      3   4 José\n'
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "thousands spaces": SEMICOLONS.replace("1.200", "1\u00a0200"),
    "spaces": SPACED,
    "R's row names": '"years" "both" "one" "tagger"\n"1" 0.5 1200 30 "José"\n"2" 1.25 40 12 "Ann Lee"\n'
    '"3" 2.5 3 4 "José"\n',
    "titles and blank rows": "Tagging in 1998, all boats\n\n" + CLEAN.replace("\n1.25", "\n,,,\n\n1.25"),
    "totals": CLEAN + "Total,1243,46,\n",
    "totals with no label": CLEAN + ",1243,46,\n",
    "totals of every column": CLEAN + "4.25,1243,46,\n",
    "footnote": CLEAN + "\nSource: the logbooks\n",
    "units": CLEAN.replace("tagger\n", "tagger\n(years),(fish),(fish),\n"),
    "header repeated": CLEAN.replace("2.5,", "years,both,one,tagger\n2.5,"),
    "case and spaces": " Years , BOTH,One ,tagger\n0.5,1200,30,José\n1.25, 40 ,12,Ann  Lee\n2.5,3,4, josé\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "separate accent": CLEAN.replace("4,José", "4,Jose\u0301"),
}


def assert_is_clean(table):
    assert table.columns.tolist() == ["years", "both", "a_only", "b_only", "one", "none", "tagger"]
    assert table[["years", "both", "one", "tagger"]].to_numpy().tolist() == [
        [0.5, 1200, 30, "José"],
        [1.25, 40, 12, "Ann Lee"],
        [2.5, 3, 4, "José"],
    ]


@pytest.mark.parametrize("form", SAVED)
def test_each_way_of_saving_gives_the_clean_table(write, form):
    assert_is_clean(read_recaptures(write(SAVED[form])))


def test_rows_keep_the_numbers_of_the_file_and_a_totals_row_is_reported(write):
    table = read_recaptures(write(SAVED["titles and blank rows"] + "Total,1243,46,\n"))
    assert table.index.tolist() == [4, 7, 8]
    assert "set aside as totals: row 9" in provenance(table).set_aside[0]


def test_an_unmarked_code_page_is_asked_for(write):
    path = write("years,tags,tagger\n1,2,Иванов\n".encode("cp1251"))
    with pytest.raises(DataError, match="line 2.*encoding="):
        read_recaptures(path)
    assert read_recaptures(path, encoding="cp1251")["tagger"].tolist() == ["Иванов"]


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_mark_that_could_be_decimal_or_thousands_is_asked_for(write, separator):
    path = write("days;tags\n1.270;2\n950;1\n".replace(";", separator))
    with pytest.raises(DataError, match="row 2.*decimal="):
        read_recaptures(path)
    assert read_recaptures(path, decimal=",")["years"].iloc[0] == 1270 / 365.25
    assert read_recaptures(path, decimal=".")["years"].iloc[0] == 1.27 / 365.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("years,tags\n", "header but no rows"),
        ("years,tags,length\n1,2,50\n1,5,2,50\n", "row 3: the row has more or fewer cells"),
        ("years,tags,length\n1,2,50\n1,2\n", "row 3: the row has more or fewer cells"),
        ('years,tags,note\n1,2,"big\n1,1,x\n2,2,y\n', "row 2: a quotation mark"),
        ("years,tags,Tags\n1,2,1\n", "more than one column"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (b"PK\x03\x04 and no more", "cannot be read as an .xlsx"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(write, content, message):
    with pytest.raises(DataError, match=message):
        read_recaptures(write(content))


@pytest.mark.parametrize(
    "text", ["years;tags\n1.250;2\n", 'years,tags\n"1,250",2\n', "years\ttags\n1,250\t2\n"]
)
def test_years_have_no_thousands(write, text):
    assert read_recaptures(write(text))["years"].tolist() == [1.25]


def test_a_misspelt_path_suggests_the_nearest(write):
    with pytest.raises(DataError, match="Did you mean 'recaptures.csv'"):
        read_recaptures(write(CLEAN, "recaptures.csv").with_name("recapture.csv"))


def test_a_workbook_gives_the_sheet_that_fits_or_the_one_named(workbook):
    rows = [["years", "both", "one", "tagger"], [0.5, 1200, 30, "José"], [1.25, "40", 12, "Ann Lee"]]
    rows += [[2.5, 3, 4, "José"]]
    path = workbook(Notes=[["Read me first"]], Data=[["A title"], [], *rows])
    assert_is_clean(read_recaptures(path))
    path = workbook(North=rows[:2], South=rows)
    assert_is_clean(read_recaptures(f"{path}#south"))
    with pytest.raises(DataError, match="several sheets.*#North"):
        read_recaptures(path)
    with pytest.raises(DataError, match="Did you mean 'South'"):
        read_recaptures(f"{path}#Sooth")


@pytest.mark.parametrize(("epoch", "serial"), [(None, 36526), (CALENDAR_MAC_1904, 35064)])
def test_serial_dates_follow_the_workbooks_epoch(workbook, epoch, serial):
    rows = [["release_date", "recapture_date", "tag_a", "tag_b"]]
    rows += [[serial, datetime.datetime(2000, 1, 11, 23, 59), True, False]]
    table = read_recaptures(workbook(epoch, Data=rows))
    assert table[["years", "a_only"]].to_numpy().tolist() == [[10 / 365.25, 1]]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text,
        lambda text: "A title\r\n\r\n" + text.replace("\n", "\r\n") + "Total,,,\r\n",
        lambda text: text.replace(",b\n", ',"b"\n'),
        lambda text: text + '1,2,5,"a, b"\n1,2,5\n',
        lambda text: text + "1,2,5,a,b\n1,2,5\n",
        lambda text: text + '1,2,5,"two\nlines"\n\n1,1,5, B \n',
    ],
)
def test_the_quick_way_through_large_files_changes_nothing(write, monkeypatch, change):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"years": rng.random(60), "tags": 2, "length": rng.integers(40, 50, 60)})
    path = write(change(frame.assign(boat=rng.choice(["a", "b", "NA"], 60)).to_csv(index=False)))
    general = read_recaptures(path, on_bad="drop")
    monkeypatch.setattr(bulk, "MIN_BYTES", 0)
    monkeypatch.setattr(bulk, "_CHUNK_CELLS", 50)
    quick = read_recaptures(path, on_bad="drop")
    pd.testing.assert_frame_equal(quick, general)
    assert provenance(quick) == provenance(general)
    assert quick["years"].tolist()[:60] == frame["years"].tolist()


def test_the_quick_way_takes_even_rows():
    columns = bulk.read_even_rows(b'title\na,b\n1,x\n2,"y"\n1,x\n', ",", 2, 2)
    assert [column.cells().tolist() for column in columns] == [["1", "2", "1"], ["x", "y", "x"]]


@pytest.mark.parametrize(
    ("limit", "what"),
    [
        ("MAX_FILE_BYTES", "bytes"),
        ("MAX_ROWS", "rows"),
        ("MAX_COLUMNS", "columns"),
        ("MAX_TABLE_CELLS", "cells"),
    ],
)
def test_a_file_past_a_limit_is_refused(write, monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(DataError, match=f"{what} is past the limit of 2"):
        read_recaptures(write(CLEAN))


def test_a_workbook_is_measured_before_it_is_unzipped(workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(DataError, match="bytes unzipped"):
        read_recaptures(workbook(Data=[["years", "tags"], [1, 2]]))


def test_a_table_with_no_layout_is_read_in_the_same_way(write):
    path = write("A title\n\ngroup;N;rate\n01;1.200;0,5\n02;30;?\n")
    table = read_table(path, columns={"released": "n"})
    assert table["group"].tolist() == ["01", "02"]
    assert table["released"].tolist() == [1200, 30]
    np.testing.assert_array_equal(table["rate"], [0.5, np.nan])
    with pytest.raises(DataError, match="no column 'rat'"):
        read_table(path, columns={"count": "rat"})


def test_reading_text_imports_no_heavy_library(write):
    code = (
        "import sys, types\n"
        "package = sys.modules['jaxtag'] = types.ModuleType('jaxtag')\n"  # this layer alone
        f"package.__path__ = [{jaxtag.__path__[0]!r}]\n"
        f"from jaxtag.tables import check_file; assert check_file({str(write(CLEAN))!r})[0].kind\n"
        "print(*{'jax', 'scipy', 'openpyxl', 'formulaic', 'rich'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_text_with_thousands_points_in_a_workbook_is_not_taken_for_decimals(workbook):
    path = workbook(Data=[["days", "tags"], [950, 2], ["2.439", 1]])
    with pytest.raises(DataError, match="decimals or for thousands"):
        read_recaptures(path)
    np.testing.assert_allclose(read_recaptures(path, decimal=",")["years"] * 365.25, [950, 2439])


def test_a_tag_column_that_is_blank_throughout_is_queried(write):
    rows = "".join(f"{100 + i},{500 + i},\n" for i in range(6))
    with pytest.warns(FitWarning, match="'tag_b' is blank throughout"):
        assert read_recaptures(write(f"days,tag_a,tag_b\n{rows}"))["a_only"].sum() == 6
