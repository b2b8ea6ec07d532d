"""Recaptures are joined to their releases on a fish id, or on either tag number."""

import pytest

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import COUNTS, provenance, read_recaptures

RELEASES = """fish,release_date,released_a,released_b,length
F1,2000-01-01,0101,0102,50
F2,2000-01-02,0103,0104,51
F3,2000-01-03,0105,0106,52
F4,2000-01-04,0107,,53
F5,2000-01-05,0109,0110,54
"""
HEADER = "recapture_date,tag_a,tag_b\n"


def summary(table):
    outcomes = table[list(COUNTS)].idxmax(axis="columns")
    return list(zip((table["years"] * 365.25).round(), outcomes, table["length"], strict=True))


@pytest.mark.parametrize("on", [None, "tag", ["tag_a", "tag_b"]])
def test_a_tag_is_a_or_b_by_its_release_whichever_column_it_came_back_in(write, on):
    back = HEADER + "2000-01-11,102,101\n2000-01-11,104,\n2000-01-11,,105.0\n2000-01-11,107,\n"
    table = read_recaptures(write(back), releases=write(RELEASES), on=on)
    assert summary(table) == [(10, "both", 50), (9, "b_only", 51), (8, "a_only", 52)]
    single, never = provenance(table).set_aside
    assert "as single-tagged fish: row 5" in single
    assert never.startswith("1 row of") and "never recaptured" in never


def test_a_fish_id_joins_in_any_case(write):
    back = "Fish,recapture_date,tags,length\n f3,2000-01-13,one,60\nF1,2000-01-02,2,55\n"
    table = read_recaptures(write(back), releases=write(RELEASES), on="fish")
    assert table["length_release"].tolist() == [52, 50]
    assert table["length_recapture"].tolist() == [60, 55]
    assert (table["years"] * 365.25).round().tolist() == [10, 1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2000-03-01,999,", "unknown tag"),
        ("2000-03-01,103,106", "not the two tags of one fish"),
        ("2000-03-01,,102", "repeat recapture"),
        ("2000-03-01,,", "no tag number"),
        ("1999-03-01,103,", "before the release"),
    ],
)
def test_a_doubtful_recapture_is_named_and_can_be_dropped(write, row, message):
    back, releases = write(f"{HEADER}{row}\n2000-01-11,101,102\n"), write(RELEASES)
    with pytest.raises(DataError, match=f"row 2.*{message}"):
        read_recaptures(back, releases=releases)
    assert summary(read_recaptures(back, releases=releases, on_bad="drop")) == [(10, "both", 50)]


@pytest.mark.parametrize(
    ("row", "message"),
    [("F4,2", "more tags than were put on"), ("F4,B", "not the one put on"), ("F9,2", "unknown fish")],
)
def test_a_fish_at_odds_with_its_release_is_named(write, row, message):
    back = write(f"fish,tags,days\nF1,2,5\n{row},5\n")
    with pytest.raises(DataError, match=f"row 3.*{message}"):
        read_recaptures(back, releases=write(RELEASES), on="fish")


def test_a_reward_of_zero_is_a_tag_and_a_no_word_is_not(write):
    releases = write("fish,released_a,released_b\n1,100,0\n2,100,no\n3,100,\n4,0,10\n")
    back = write("fish,days,tags\n1,5,1\n2,5,1\n3,5,1\n4,5,2\n")
    assert read_recaptures(back, releases=releases, on="fish")["fish"].tolist() == [1, 4]


def test_a_bad_release_row_matters_only_if_its_fish_came_back(write):
    releases = write(RELEASES.replace("2000-01-05", "unknown"), "releases.csv")
    assert len(read_recaptures(write(HEADER + "2000-01-11,101,102\n"), releases=releases)) == 1
    with pytest.raises(DataError, match="releases.csv: 1 row.*\n- row 6"):
        read_recaptures(write(HEADER + "2000-01-11,101,102\n2000-01-11,109,\n"), releases=releases)


def test_one_workbook_may_hold_both_sheets(workbook):
    releases = [line.split(",") for line in RELEASES.splitlines()]
    path = workbook(Tagged=releases, Back=[["Date Recaptured", "Tag 1", "Tag 2"], ["2000-01-11", 101, 102]])
    assert summary(read_recaptures(path, releases=path)) == [(10, "both", 50)]


def test_the_kootenay_trout_need_no_editing_and_no_mapping(outside):
    folder = outside / "kootenay_trout"
    arguments = {"source": folder / "recapture.csv", "releases": folder / "capture.csv", "on": "Capture"}
    with pytest.raises(
        DataError, match="5 rows.*\n.*F006.*F076.*F075.*F222.*F404.*more tags than were put on"
    ):
        read_recaptures(**arguments)
    assert read_recaptures(**arguments, on_bad="drop")[list(COUNTS)].sum().tolist() == [40, 3, 6, 0, 0]


BATCHES = "{0},release_date\n1,2020-02-03\n2,2020-02-10\n3,2020-02-11\n"
OF_BATCHES = "{0},recapture_date,tags\n" + "".join(f"{1 + i // 3},2020-02-2{i},2\n" for i in range(6))


@pytest.mark.parametrize("name", ["batch", "Trip", "release", "release_group"])
def test_a_release_may_be_a_batch_of_fish(write, name):
    table = read_recaptures(write(OF_BATCHES.format(name)), releases=write(BATCHES.format(name)), on=name)
    assert (table["years"] * 365.25).round().tolist() == [17, 18, 19, 13, 14, 15]


def test_a_release_of_many_fish_is_a_batch_whatever_names_it(write):
    releases = write("code,release_date,n\n1,2020-02-03,50\n2,2020-02-10,70\n")
    assert len(read_recaptures(write(OF_BATCHES.format("code")), releases=releases, on="code")) == 6


def test_what_may_be_a_batch_or_a_fish_is_queried_and_a_fish_is_no_batch(write):
    with pytest.warns(FitWarning, match="taken to name a batch"):
        assert (
            len(
                read_recaptures(
                    write(OF_BATCHES.format("ref")), releases=write(BATCHES.format("ref")), on="ref"
                )
            )
            == 6
        )
    with pytest.raises(DataError, match="repeat recapture"):
        read_recaptures(write(OF_BATCHES.format("fish")), releases=write(BATCHES.format("fish")), on="fish")


def test_successive_sightings_are_told_what_to_give(outside):
    path = outside / "leatherback" / "sightings.csv"
    with pytest.raises(DataError, match="successive sightings.*fish='ID'"):
        read_recaptures(path, columns={"tag_a": "L", "tag_b": "R", "recapture_date": "Date"})
