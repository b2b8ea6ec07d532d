"""Every format gives the table that the same fish give as CSV."""

import bz2
import datetime
import gzip
import io
import lzma
import pickle
import re
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxtag
from jaxtag.cli import main
from jaxtag.errors import DataError, FitWarning, message_of
from jaxtag.tables import check_file, provenance, read_programme, read_recaptures

R = Path(__file__).parents[2] / "data" / "r"
CSV = """release_date,recapture_date,tags,tagger,length
2015-06-20,2017-07-19,2,Ann Lee,60.7
2015-07-04,2018-01-20,2,José,76.7
2015-12-31,2016-03-12,1,Ann Lee,
2016-01-01,2016-07-08,1,José,61.5
""".encode()
DAYS = [760, 931, 72, 189]
FRAME = pd.read_csv(io.BytesIO(CSV), parse_dates=[0, 1])
ROWS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]


def assert_is_the_fish(table):
    np.testing.assert_allclose(table["years"] * 365.25, DAYS)
    assert table[["both", "one"]].to_numpy().tolist() == [[1, 0], [1, 0], [0, 1], [0, 1]]
    assert table["tagger"].tolist() == ["Ann Lee", "José"] * 2
    np.testing.assert_array_equal(table["length"], [60.7, 76.7, np.nan, 61.5])


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("fish.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


PACKED = {
    "gzip": gzip.compress,
    "gzip in two parts": lambda data: gzip.compress(data[:70]) + gzip.compress(data[70:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "tar": tarred,
    "zip": lambda data: zipped({"d/fish.csv": data, "__MACOSX/d/._fish.csv": "x", "README.txt": "Fish"}),
}


@pytest.mark.parametrize("method", PACKED)
def test_a_packed_file_is_known_by_its_content(write, method):
    assert_is_the_fish(read_recaptures(write(PACKED[method](CSV), "fish.csv")))


@pytest.mark.parametrize("method", PACKED)
def test_a_packed_file_that_is_cut_short_gives_no_rows(write, method):
    with pytest.raises(DataError, match="cannot be read as"):
        read_recaptures(write(PACKED[method](CSV)[:-30]))


def test_an_archive_of_several_tables_asks_for_one(write, save_as):
    workbook = Path(save_as("xlsx", Empty=ROWS[:2], Fish=ROWS)).read_bytes()
    path = write(zipped({"d/fish.csv": CSV, "d/book.xlsx": workbook}), "all.zip")
    with pytest.raises(DataError, match='several files.*"(.*#d/fish.csv)"'):
        read_recaptures(path)
    for part in ("d/fish.csv", "fish.csv", "book.xlsx#Fish"):
        assert_is_the_fish(read_recaptures(f"{path}#{part}"))
    assert [len(checked.table) for checked in check_file(path)] == [4, 1, 4]


def test_a_workbook_is_known_by_its_content(book, write):
    content = Path(book(Notes=[["Read me"]], Blank=[], Fish=[["A title"], [], *ROWS])).read_bytes()
    table = read_recaptures(write(content, "fish.csv"))
    assert_is_the_fish(table)
    assert table.index.tolist() == [4, 5, 6, 7]
    assert_is_the_fish(read_recaptures(f"{write(gzip.compress(content))}#fish"))


def test_text_with_a_workbooks_suffix_is_read_as_text(write):
    assert_is_the_fish(read_recaptures(write(CSV, "fish.xls")))


def test_a_table_need_not_begin_in_the_first_column(book):
    assert_is_the_fish(read_recaptures(book(Fish=[[], *([None, None, *row] for row in ROWS)])))


def test_a_damaged_workbook_is_refused(book, write):
    content = Path(book(Fish=ROWS)).read_bytes()
    with pytest.raises(DataError, match="cannot be read as"):
        read_recaptures(write(content[: len(content) // 4]))


def test_an_error_in_a_cell_is_not_a_lost_tag(book):
    path = book(Fish=[["days", "tag_a", "tag_b"], [10, 501, 502], [20, 503, None], [30, 505, "#N/A"]])
    with pytest.raises(DataError, match=r"row 4 \('#N/A'\), column 'tag_b': it is not known"):
        read_recaptures(path)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_formula_with_no_result_is_not_a_lost_tag(save_as, suffix):
    path = save_as(suffix, Fish=[["days", "tag_a", "tag_b"], [10, 501, 502], [30, 505, "=B3+1"]])
    with pytest.warns(FitWarning, match="no saved result are read as missing: row 3"):
        assert read_recaptures(path, on_bad="drop")["a_only"].sum() == 0
    assert "row 3, column 'tag_b': the formula has no saved result" in check_file(path)[0].faults


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_row_of_formulas_that_sum_their_columns_is_set_aside(save_as, suffix):
    rows = [["days", "both", "one"], [100, 20, 3], [400, 15, 6], [f"=SUM({c}2:{c}3)" for c in "ABC"]]
    table = read_recaptures(save_as(suffix, Fish=[*rows, [800, 8, 7]]))
    assert table["both"].tolist() == [20, 15, 8]
    assert "set aside as totals: row 4" in provenance(table).set_aside[0]


def test_zeros_that_stand_for_results_not_yet_worked_out_are_not_counts(save_as, write):
    with zipfile.ZipFile(
        save_as("xlsx", Fish=[["days", "both", "one"], [9, 5, "=B2-1"], [20, 4, 1]])
    ) as book:
        parts = {name: re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", book.read(name)) for name in book.namelist()}
    assert "row 2, column 'one': the formula has no saved" in check_file(write(zipped(parts)))[0].faults


def test_true_and_one_stay_apart(book):
    rows = [["days", "tag_a", "tag_b", "note"], [1, True, False, 1], [2, True, True, True]]
    table = read_recaptures(book(Fish=rows))
    assert table[["both", "a_only", "note"]].to_numpy().tolist() == [[0, 1, "1"], [1, 0, "True"]]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods", "fods"])
def test_workbooks_that_a_spreadsheet_saved(suffix):
    """They count from 1904, and have a comment, a formula whose result is empty, and a row of totals."""
    with pytest.warns(FitWarning) as caught:
        table = read_recaptures(R.parent / "workbooks" / f"calc.{suffix}", on_bad="drop")
    assert [str(each.message).split(": ")[1][:40] for each in caught] == [
        "The sheet has 1 row hidden or filtered o",
        "Cells are crossed out in 1 row (row 5). ",
    ]
    np.testing.assert_allclose(table["years"] * 365.25, DAYS[:3])
    assert table[["both", "a_only", "Tagger"]].to_numpy().tolist() == [
        [1, 0, "Ann"],
        [1, 0, "Ann"],
        [0, 1, "Ben"],
    ]


@pytest.mark.parametrize(
    "name",
    [
        *(
            "plain.rds",
            "version2.rds",
            "ascii.rds",
            "typed.rds",
            "list.rds",
            "alone.rda",
            "nested.rds",
            "workspace.RData",
        ),
        *(
            "workspace.RData#fish",
            "spaces.txt",
            "times.txt",
            "times_alone.txt",
            "commas.txt",
            "unquoted.txt",
            "tabs.txt",
            "escaped.txt",
        ),
    ],
)
def test_files_that_r_saved(name):
    assert_is_the_fish(read_recaptures(R / name))


def test_a_factor_keeps_the_order_of_its_levels():
    assert read_recaptures(R / "typed.rds")["tagger"].cat.categories.tolist() == ["José", "Ann Lee"]


def test_rs_missing_values_and_its_units_of_time():
    with pytest.raises(DataError, match=r"liberty.rds: 1 row.*\n- row 1 \(blank\), column 'tag_a'"):
        read_recaptures(R / "liberty.rds")
    table = read_recaptures(R / "liberty.rds", on_bad="drop").sort_values("id")
    np.testing.assert_allclose(table["years"] * 365.25, DAYS[:3])
    assert table[["boat", "sex"]].isna().sum().tolist() == [1, 1]
    assert table["a_only"].tolist() == [0, 0, 1]


def test_dates_at_midnight_in_an_unnamed_zone_are_queried():
    with pytest.warns(FitWarning, match="'release_date' names no time zone"):
        read_recaptures(R / "zoneless.rds")


@pytest.mark.parametrize("returns", ["workspace.RData#returns", "matrix.txt"])
def test_a_matrix_from_r_has_its_release_periods_as_row_names(returns):
    tidy = read_programme(R / "workspace.RData", R / returns).returns
    assert tidy[["release_period", "period", "returns"]].to_numpy().tolist() == [
        *([1990, 1990, 30], [1990, 1991, 20], [1990, 1992, 7], [1991, 1991, 25], [1991, 1992, 9])
    ]


def test_a_second_data_frame_of_the_same_kind_is_named():
    with pytest.warns(FitWarning, match="Only the object 'recaptures' is read, yet 'late'"):
        read_recaptures(R / "two.rda")
    assert [checked.kind for checked in check_file(R / "two.rda")] == ["recaptures"] * 2


def test_escaped_quotation_marks_are_read():
    assert read_recaptures(R / "escaped.txt")["note"].tolist()[:2] == ['5" scar', 'said "no", twice']


@pytest.mark.parametrize(
    "text", ["years,both,one\n1,20,3,23\n2,15,6,21\n", "days,both,one\n30,20,3,23\n90,15,6,21\n"]
)
def test_a_column_with_no_heading_is_not_taken_for_row_names(write, text):
    with pytest.raises(DataError, match="one cell more than the header"):
        read_recaptures(write(text))
    assert read_recaptures(write(text.replace("one", "one,all")))["both"].tolist() == [20, 15]
    assert read_recaptures(write("row," + text))["both"].tolist() == [3, 6]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("vector.rds", "holds no data frame"),
        ("plain.rds#x", "no sheet 'x'"),
    ],
)
def test_what_is_not_a_table_in_r_is_refused(name, message):
    with pytest.raises(DataError, match=message):
        read_recaptures(R / name)


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_with_each_encoding_of_text(write, encoding):
    content = FRAME.to_parquet(use_dictionary=False, column_encoding={"tagger": encoding})
    assert_is_the_fish(read_recaptures(write(content)))


def test_parquet_keeps_its_types_and_its_named_index(write):
    table = read_recaptures(write(FRAME.set_index("tagger").to_parquet()))
    assert_is_the_fish(table)
    assert table.index.tolist() == [1, 2, 3, 4] and table["tagger"].dtype == FRAME["tagger"].dtype
    ordered = FRAME.astype({"tagger": pd.CategoricalDtype(["José", "Ann Lee"])})
    assert read_recaptures(write(ordered.to_parquet()))["tagger"].cat.categories.tolist() == [
        "José",
        "Ann Lee",
    ]


POLARS = pl.read_csv(CSV, try_parse_dates=True)
FRAMES = {
    "polars": POLARS,
    "lazy": POLARS.lazy(),
    "typed": POLARS.cast(
        {"tagger": pl.Enum(["José", "Ann Lee"]), "length": pl.Decimal(6, 3), "tags": pl.UInt8}
    ),
    "categorical": POLARS.cast({"tagger": pl.Categorical, "release_date": pl.Datetime}),
    "arrow": pa.Table.from_pandas(FRAME),
    "dictionary": pa.Table.from_pandas(FRAME.astype({"tagger": "category"})),
    "batch": pa.RecordBatch.from_pandas(FRAME),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_of_other_libraries(kind):
    assert_is_the_fish(read_recaptures(FRAMES[kind]))
    assert check_file(FRAMES[kind])[0].kind == "recaptures"


def test_models_and_commands_take_the_other_formats(write, capsys):
    fit = jaxtag.SheddingModel(POLARS).fit()
    assert fit.params["rate"] == jaxtag.SheddingModel(FRAME).fit().params["rate"]
    assert main(["check", str(R / "plain.rds"), str(write(FRAME.to_parquet()))]) == 0
    assert capsys.readouterr().out.count("4 rows can be used") == 2


@pytest.mark.parametrize("table", [POLARS["tags"], FRAME["tags"], [1, 2], 3])
def test_what_is_not_a_frame_is_refused(table):
    with pytest.raises(DataError, match="must be a DataFrame or a path"):
        read_recaptures(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(datetime.date.today), "a Python pickle"),
        (b"<html><table></table></html>", "a web page"),
        (b"SQLite format 3\0", "SQLite"),
        (zipped({"xl/workbook.bin": "", "[Content_Types].xml": ""}), "an .xlsb workbook"),
        (zipped({"report.pdf": ""}), "holds no table"),
        (b"PAR1\0 and no more", "cannot be read as a Parquet file"),
        (b"X\n\0\0\0\3 and no more", "cannot be read as a file of R data"),
    ],
)
def test_a_format_that_is_not_read_is_named(write, content, message):
    with pytest.raises(DataError, match=message):
        read_recaptures(write(content))


@pytest.mark.parametrize(("module", "extra"), [("rdata.parser", "r"), ("pyarrow.parquet", "parquet")])
def test_an_absent_library_gives_the_command_that_installs_it(write, monkeypatch, module, extra):
    path = R / "plain.rds" if extra == "r" else write(FRAME.to_parquet())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf"pip install 'jaxtag\[{extra}\]'"):
        read_recaptures(path)


def test_the_cure_for_a_code_page_gives_the_text(write):
    path = write(gzip.compress("years,tags,tagger\n1,2,Иванов\n".encode("cp1251")))
    with pytest.raises(DataError) as caught:
        read_recaptures(path)
    cure = message_of(caught.value).cures[1]
    assert read_recaptures(path, **{cure.name: cure.value})["tagger"].tolist() == ["Иванов"]


def test_text_and_polars_need_no_library_of_another_format(write):
    code = (
        "import sys; sys.modules['pyarrow'] = None\n"  # or pandas itself would import it
        f"import jaxtag.cli; jaxtag.read_recaptures({str(write(CSV))!r})\n"
        "print(*{'python_calamine', 'xlrd', 'rdata', 'xarray', 'narwhals', 'polars'} & set(sys.modules))\n"
        f"import polars; jaxtag.read_recaptures(polars.read_csv({str(write(CSV))!r}, try_parse_dates=True))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


@pytest.mark.parametrize(
    ("header", "row", "unit"),
    [
        ("days,both,one,note", "{},{},20,3,", 1 / 365.25),
        ('"years","both","one","note"', '"{}",{},20,3,', 1),
        ("fish,years,both,one", "{},{},20,3,", 1),
    ],
)
def test_a_blank_last_cell_does_not_shift_the_columns(write, header, row, unit):
    lines = [header, *(row.format(number, 2 * number) for number in (1, 2, 3)), "", "Source: our log"]
    table = read_recaptures(write("\n".join(lines)))
    np.testing.assert_allclose(table[["years", "both"]], [[2 * unit, 20], [4 * unit, 20], [6 * unit, 20]])
