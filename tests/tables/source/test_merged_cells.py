"""Headers of two rows, and merged cells among the data."""

import io

import numpy as np
import pandas as pd
import pytest

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import provenance, read_programme, read_recaptures

DATED = [
    ["Release", None, "Recapture", None, None],
    ["Date", "Length", "Date", "Tags", "Length"],
    ["2015-01-01", 60, "2015-04-11", 2, 63],
    ["2015-01-01", 70, "2016-02-05", 1, 81],
]
COUNTS = [[100, 20, 3], [400, 15, 6]]
RELEASES = pd.DataFrame({"release_area": "N", "release_period": [2015, 2016], "released": 500})


def assert_is_dated(table):
    np.testing.assert_allclose(table["years"] * 365.25, [100, 400])
    columns = ["both", "Release Length", "Recapture Length"]
    assert table[columns].to_numpy().tolist() == [[1, 60, 63], [0, 70, 81]]


def assert_is_counted(table):
    np.testing.assert_allclose(table["years"] * 365.25, [100, 400])
    assert table[["both", "one"]].to_numpy().tolist() == [[20, 3], [15, 6]]


def test_merged_headings_are_joined_to_the_names_below(book):
    merged = [(0, 0, 0, 4), (1, 0, 1, 1), (1, 2, 1, 4)]
    table = read_recaptures(book(Data={"rows": [["A trial"], *DATED], "merged": merged}))
    assert_is_dated(table)
    assert table.index.tolist() == [4, 5]
    assert any("rows 2 and 3, read together" in note for note in provenance(table).notes)


def test_headings_that_are_not_merged_reach_to_the_next(one_sheet):
    assert_is_dated(read_recaptures(one_sheet(DATED)))


def test_the_levels_of_a_frames_columns_are_a_header():
    columns = pd.MultiIndex.from_arrays([["Release"] * 2 + ["Recapture"] * 3, DATED[1]])
    frame = pd.DataFrame(DATED[2:], columns=columns)
    assert_is_dated(read_recaptures(frame))


@pytest.mark.parametrize("options", [{}, {"index": False}])
def test_such_a_frame_saved_as_text(write, options):
    columns = pd.MultiIndex.from_arrays([["Release"] * 2 + ["Recapture"] * 3, DATED[1]])
    assert_is_dated(read_recaptures(write(pd.DataFrame(DATED[2:], columns=columns).to_csv(**options))))


@pytest.mark.parametrize(
    "header",
    [
        [["Days", "Tags retained", None], [None, "Both", "One"]],
        [["Days", "Tags", None], [None, "Both", "One"]],
        [["Time", "Number of fish", None], ["Days", "Both", "One"]],
        [["Days", "Fish", None], ["(d)", "Both", "One"]],
        [["Tag shedding trial"], ["Days", "Both", "One"]],
        [["Boat:", "Ann", "2019"], ["Days", "Both", "One"]],
        [["Days", "Both", "One"], ["days", "fish", "fish"]],
    ],
)
def test_other_headers_of_two_rows_and_titles(one_sheet, header):
    assert_is_counted(read_recaptures(one_sheet(header + COUNTS)))


def test_a_name_merged_down_the_header(book):
    rows = [["Days", "Tags retained", None], [None, "Both", "One"], *COUNTS]
    assert_is_counted(read_recaptures(book(Data={"rows": rows, "merged": [(0, 0, 1, 0), (0, 1, 0, 2)]})))


@pytest.mark.parametrize(
    "header",
    [
        [["Date", None, "Tag", None], ["Released", "Recaptured", "A", "B"]],
        [["Release", "Recapture", "Tag", "Tag"], ["date", "date", 1, 2]],
    ],
)
def test_names_that_need_both_rows(one_sheet, header):
    table = read_recaptures(one_sheet([*header, ["2015-01-01", "2015-04-11", "no", "yes"]]))
    assert table[["years", "b_only"]].to_numpy().tolist() == [[100 / 365.25, 1]]


@pytest.mark.parametrize(
    "header", [[["Days", "Tags lost"], [None, "None", "One"]], [[None, "Tags shed"], ["Days", "Both", "One"]]]
)
def test_counts_of_lost_tags_are_not_read_as_tags_kept(one_sheet, header):
    with pytest.raises(DataError, match="Tags (lost|shed) One"):
        read_recaptures(one_sheet(header + COUNTS))


def test_rows_of_details_above_a_matrix_are_not_its_header(one_sheet):
    rows = [
        ["Stock", "Lake", "Lake"],
        ["Year", 2019],
        ["Year", "Released", 1990, 1991, 1992],
        [1990, 500, 30, 20, 7],
    ]
    assert read_programme(one_sheet(rows), one_sheet(rows)).returns["returns"].tolist() == [30, 20, 7]


def test_a_matrix_under_a_heading(one_sheet):
    rows = [["Release year", "Released", "Year of recapture"], [None, None, 1990, 1991]]
    path = one_sheet([*rows, [1990, 500, 30, 20], [1991, 400, None, 25]])
    programme = read_programme(path, path)
    assert programme.releases["released"].tolist() == [500, 400]
    assert programme.returns["returns"].tolist() == [30, 20, 25]


def test_a_repeated_name_is_chosen_by_the_name_that_it_is_given(write):
    path = write("Date,Tags,Date\n2015-01-01,2,2015-04-11\n")
    table = read_recaptures(path, columns={"release_date": "Date", "recapture_date": "Date_3"})
    assert table["years"].tolist() == [100 / 365.25]


def test_labels_that_pandas_merged_are_filled(write):
    index = pd.MultiIndex.from_product(
        [["N"], [2015, 2016], ["N", "S"]], names=["release_area", "release_period", "recapture_area"]
    )
    frame = pd.DataFrame({2015: [12, 2, None, None], 2016: [6, 1, 11, 3]}, index)
    frame.to_excel(file := io.BytesIO())
    saved, direct = (read_programme(RELEASES, each).returns for each in (write(file.getvalue()), frame))
    assert saved.to_numpy().tolist() == direct.to_numpy().tolist() and saved["returns"].sum() == 35


def test_a_merged_time_holds_for_each_row(book):
    rows = [["days", "tags", "boat"], [100, 2, "A"], [None, 1, None], [400, 1, None], ["Source: our log"]]
    table = read_recaptures(book(Data={"rows": rows, "merged": [(1, 0, 2, 0), (1, 2, 3, 2), (4, 0, 4, 2)]}))
    np.testing.assert_allclose(table["years"] * 365.25, [100, 100, 400])
    assert table["boat"].tolist() == ["A"] * 3


def test_a_merged_count_is_not_counted_twice(book):
    rows = [["days", "both", "one"], [100, 20, 3], [400, None, 6]]
    with pytest.raises(DataError, match="rows 2, 3, column 'both': one merged cell .* several rows"):
        read_recaptures(book(Data={"rows": rows, "merged": [(1, 1, 2, 1)]}))


@pytest.mark.parametrize("merged", [(1, 3, 1, 4), (1, 4, 2, 4)])
def test_returns_pooled_in_a_merged_cell_are_refused(book, merged):
    rows = [["release_area", "release_period", "recapture_area", 2015, 2016], ["N", 2015, "N", 30, 9]]
    rows += [["N", 2015, "S", 2, 4]]
    rows[merged[2]][merged[3]] = None
    with pytest.raises(DataError, match="one merged cell"):
        read_programme(RELEASES, book(Data={"rows": rows, "merged": [merged]}))


def test_one_number_merged_over_both_tags_is_refused(book):
    rows = [["days", "tag_a", "tag_b"], [100, 501, 502], [400, 503, None]]
    with pytest.raises(DataError, match="row 3, .*one merged cell .* several columns"):
        read_recaptures(book(Data={"rows": rows, "merged": [(2, 1, 2, 2)]}))


def test_a_row_of_nothing_but_merged_cells_is_not_another_fish(book):
    rows = [["days", "tags"], [100, 2], [], [400, 1]]
    with pytest.warns(FitWarning, match="merged with those above is in row 3"):
        assert len(read_recaptures(book(Data={"rows": rows, "merged": [(1, 0, 2, 0), (1, 1, 2, 1)]}))) == 2


def test_tags_put_on_are_not_read_as_tags_kept(one_sheet):
    rows = [
        ["Release", None, "Recapture"],
        ["Date", "Tags", "Date", "Left"],
        ["2015-01-01", 2, "2016-01-01", 1],
    ]
    with pytest.raises(DataError, match="'Release Tags'"):
        read_recaptures(one_sheet(rows))
    assert read_recaptures(one_sheet(rows), columns={"tags": "Left"})["one"].tolist() == [1]


def test_a_title_merged_over_part_of_the_header_is_a_title(book):
    rows = [["Tag loss experiment"], ["Days", "Both", "One"], *COUNTS]
    assert_is_counted(read_recaptures(book(Data={"rows": rows, "merged": [(0, 0, 0, 1)]})))
