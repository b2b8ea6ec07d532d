"""Data that are in a file are used, or else a warning or an error says that they are not."""

import re

import pandas as pd
import pytest

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import check_file, read_programme, read_recaptures

HEADER = ["days", "both", "one"]
FIRST, SECOND = [[100, 20, 3], [400, 15, 6]], [[150, 9, 1], [700, 5, 4]]
TABLE = [HEADER, *FIRST]


@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("Recaptures (2)", [HEADER, *SECOND]),
        ("2020", [["A title"], ["One", "Both", "Years", "boat"], [1, 9, 0.5, "A"]]),
        ("Late", [["release_date", "recapture_date", "tags"], ["2015-01-01", "2016-01-01", 2]]),
        ("Sheet2", SECOND),
        ("Recaptures 2020", [["DAL", "both", "single"], *SECOND]),
    ],
)
def test_another_sheet_of_the_same_kind_is_named(book, title, rows):
    path = book(Recaptures=TABLE, **{title: rows})
    with pytest.warns(FitWarning, match=re.escape(f"yet {title!r} may hold more recaptures")) as caught:
        assert read_recaptures(path)["both"].sum() == 35
    assert read_recaptures(re.search('as in "(.*)"', str(caught[0].message))[1])["both"].sum() == 35


def test_notes_summaries_and_blank_forms_are_passed_over_in_silence(book):
    notes = [["Column", "Meaning"], ["days", "at liberty"], ["both", "two tags"], ["one", "one tag"]]
    path = book(Notes=notes, Data=TABLE, Form=[HEADER], Summary=[["boat", "fish"], ["A", 44]])
    assert read_recaptures(path)["both"].sum() == 35


def test_the_tables_of_one_study_share_a_workbook_in_silence(book):
    released = [["Date Released", "Tag 1", "Tag 2", "Boat"], ["2015-01-01", 11, 12, "A"]]
    back = [
        ["Date Released", "Date Recaptured", "Tag 1", "Tag 2", "Boat"],
        ["2015-01-01", "2016-01-01", 11, 12, "A"],
    ]
    path = book(Releases=released, Recaptures=back)
    assert read_recaptures(path, releases=path)["both"].tolist() == [1]
    path = book(
        Releases=[["release_area", "release_period", "released"], ["N", 0, 500]],
        Returns=[
            ["release_area", "release_period", "released", "period", "recapture_area", "returns"],
            ["N", 0, 500, 0, "N", 9],
        ],
        Effort=[["period", "area", "effort"], [0, "N", 5]],
        Shedding=back,
    )
    assert read_programme(path, path, path).returns["returns"].tolist() == [9]


def test_a_second_sheet_of_effort_is_named(book):
    effort = [["period", "area", "effort"], [0, "N", 5]]
    releases = pd.DataFrame({"release_area": ["N"], "released": 500})
    returns = pd.DataFrame({"period": [0], "recapture_area": "N", "returns": 9})
    with pytest.warns(FitWarning, match="'Longline' may hold more effort"):
        read_programme(releases, returns, book(Effort=effort, Longline=effort))


@pytest.mark.parametrize(("mark", "words"), [("hidden", "1 row hidden"), ("struck", "crossed out in 1 row")])
def test_hidden_and_crossed_out_rows_are_used_with_a_warning(book, mark, words):
    path = book(Data={"rows": TABLE, mark: [2]})
    with pytest.warns(FitWarning, match=rf"{words}.* \(row 3\)"):
        assert read_recaptures(path)["both"].sum() == 35
    assert any(words in note for note in check_file(path)[0].notes)


def test_hidden_rows_that_are_not_data_do_not_matter(book):
    assert len(read_recaptures(book(Data={"rows": [["A title"], *TABLE, []], "hidden": [0, 4]}))) == 2


@pytest.mark.parametrize("between", [[], [[]], [[], ["Second trial"]]])
@pytest.mark.parametrize("header", [["days", "one", "both"], ["years", "both", "one"]])
def test_a_second_table_with_other_columns_is_refused(one_sheet, between, header):
    with pytest.raises(DataError, match=f"row {4 + len(between)}: a second table of recaptures"):
        read_recaptures(one_sheet([*TABLE, *between, header, *SECOND]), on_bad="drop")


@pytest.mark.parametrize("between", [[[]], [["Trial 2"]], [[], ["Second trial"], []]])
def test_a_second_table_with_the_same_columns_is_used_with_a_warning(one_sheet, between):
    with pytest.warns(FitWarning, match="header comes again.*read as one"):
        table = read_recaptures(one_sheet([*TABLE, *between, ["Days", "Both", "One"], *SECOND]))
    assert table["both"].sum() == 49


def test_a_table_of_something_else_below_is_not_taken_for_fish(one_sheet):
    with pytest.warns(FitWarning, match="Row 6 begins another table"):
        table = read_recaptures(one_sheet([*TABLE, [], ["Boats"], ["boat", "trips", "crew"], [1, 30, 4]]))
    assert table["both"].sum() == 35


def test_a_table_above_a_fuller_header_is_not_skipped_in_silence(one_sheet):
    with pytest.warns(FitWarning, match="Row 1 begins another table of recaptures"):
        read_recaptures(one_sheet([*TABLE, [], [*HEADER, "none"], [150, 9, 1, 0]]))


def test_rows_that_were_sorted_above_the_header(one_sheet):
    with pytest.warns(FitWarning, match="looks like data: rows 1, 2"):
        read_recaptures(one_sheet([*SECOND, *TABLE]))


@pytest.mark.parametrize("above", [[["Year", 2019], ["Boat", "Ann"]], [[1, 2, 3], []], [["Total", 35, 9]]])
def test_titles_with_figures_are_not_data(one_sheet, above):
    assert len(read_recaptures(one_sheet([*above, *TABLE]))) == 2


def test_a_table_beside_the_first(one_sheet):
    rows = [HEADER, [*FIRST[0], None, *HEADER], [*FIRST[1], None, *SECOND[0]]]
    with pytest.warns(FitWarning, match="no name hold another table"):
        assert read_recaptures(one_sheet(rows))["both"].sum() == 35


def test_a_table_beside_the_first_whose_names_pandas_numbered():
    frame = pd.DataFrame([FIRST[0] + SECOND[0]], columns=HEADER + [f"{name}.1" for name in HEADER])
    with pytest.warns(FitWarning, match="'days.1'.* second table"):
        read_recaptures(frame)


def test_a_column_of_numbers_with_no_heading(one_sheet):
    with pytest.warns(FitWarning, match="Column 3 holds numbers, but has no name"):
        read_recaptures(one_sheet([["days", "tags"], [100, 2, 40], [100, 1, 7]]))


def test_a_remark_beside_the_table_is_not_a_row(book):
    assert len(read_recaptures(book(Data=[*TABLE, [None] * 4 + ["checked"]]))) == 2


def test_values_that_are_also_names_are_not_a_header(one_sheet):
    rows = [["days", "tags", "damage"], [5, "both", "none"], [], [9, "one", "none"], [12, "both", "fin"]]
    assert len(read_recaptures(one_sheet(rows))) == 3


def test_a_hidden_column_is_queried_if_it_has_a_role(book):
    rows = [["days", "tags", "tags checked"], [100, 2, 1]]
    assert len(read_recaptures(book(Data={"rows": rows, "hidden_columns": [2]}))) == 1
    with pytest.warns(FitWarning, match="Column 'tags' is hidden"):
        read_recaptures(book(Data={"rows": rows, "hidden_columns": [1]}))


MATRIX = [["Year", 1990, 1991], [1990, 30, 20], [1991, None, 25]]
RELEASED = pd.DataFrame({"release_period": [1990, 1991, 1992], "released": 5000})


@pytest.mark.parametrize("start", [[["Year", 1992, 1993]], [[], [None, 1992, 1993]]])
def test_a_second_matrix_is_not_read_under_the_periods_of_the_first(one_sheet, start):
    with pytest.warns(FitWarning, match="begins another table"):
        programme = read_programme(RELEASED[:2], one_sheet([*MATRIX, *start, [1991, 8, 4]]), on_bad="drop")
    assert programme.returns["returns"].sum() == 75


def test_a_second_matrix_beside_the_first(one_sheet):
    with pytest.warns(FitWarning, match="A period heads more than one column"):
        read_programme(RELEASED[:2], one_sheet([row + row[1:] for row in MATRIX]))
