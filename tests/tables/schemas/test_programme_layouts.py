"""Wide effort, percentages and returns in several rows give the same programme as the plain tables."""

import numpy as np
import pandas as pd
import pytest
from advice import cures, followed, said

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import read_programme

RELEASES = pd.DataFrame({"release_area": ["North", "South"], "release_period": 2015, "released": 500})
RETURNS = pd.DataFrame(
    [
        (start, year, end, 20 - 3 * (year - 2015))
        for start in ("North", "South")
        for year in (2015, 2016)
        for end in ("North", "South")
    ],
    columns=["release_area", "period", "recapture_area", "returns"],
)
EFFORT = {(2015, "North"): 10, (2015, "South"): 20.5, (2016, "North"): 30, (2016, "South"): 40}


def effort_of(programme):
    return programme.effort.set_index(["period", "area"])["effort"].to_dict()


@pytest.mark.parametrize(
    "text",
    [
        "period,North,South\n2015,10,20.5\n2016,30,40\n",
        "Year;north;south;Total\n2015;10;20,5;30,5\n2016;30;40;70\n",
        "Year;North;South\n2015;10,0;20,5\n2016;30,0;40,0\n",
        "year,effort_North,effort_South\n2015,10,20.5\n2016,30,40\n",
        "area,2015,2016\nNorth,10,30\nSouth,20.5,40\n",
        "fishery,X2015,X2016\nNorth,10,30\nSouth,20.5,40\n",
        ",North,South\n2015,10,20.5\n2016,30,40\n",
    ],
)
def test_wide_effort_gives_its_cells(write, text):
    programme = read_programme(RELEASES, RETURNS, write(text))
    assert (effort_of(programme), programme.uses_catch) == (EFFORT, False)
    assert effort_of(read_programme(**programme.tables())) == EFFORT


def test_effort_need_not_name_the_only_area(write):
    returns = RETURNS[(RETURNS[["release_area", "recapture_area"]] == "North").all(axis="columns")]
    programme = read_programme(RELEASES[:1], returns, write("year,effort\n2015,3\n2016,4\n"))
    assert effort_of(programme) == {(2015, "North"): 3, (2016, "North"): 4}


def test_a_second_column_of_counts_is_queried():
    returns = RETURNS.assign(count=RETURNS["returns"], returns=1)
    assert followed(read_programme, RELEASES, returns).returns["returns"].sum() == RETURNS["returns"].sum()


def test_a_pivoted_frame_is_wide_effort():
    assert effort_of(read_programme(RELEASES, RETURNS, pd.Series(EFFORT).unstack())) == EFFORT


def test_wide_columns_may_be_numbered_areas_or_fisheries(write):
    numbered = [table.replace({"North": "1", "South": "2"}) for table in (RELEASES, RETURNS)]
    for header in ("year,1,2", "year,Area 1,Area 2"):
        programme = read_programme(*numbered, write(header + "\n2015,10,20.5\n2016,30,40\n"))
        assert list(effort_of(programme).values()) == list(EFFORT.values())
    returns = RETURNS.assign(fishery=RETURNS["recapture_area"].map({"North": "pole", "South": "seine"}))
    programme = read_programme(
        RELEASES, returns, write("year,pole,seine\n2015,10,20.5\n2016,30,40\n", "catch.csv")
    )
    assert (effort_of(programme), programme.fisheries, programme.uses_catch) == (
        EFFORT,
        ("pole", "seine"),
        True,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,North,South,sst\n2015,10,20,14\n2016,30,40,15\n", "'sst' is no area"),
        ("year,North,South\n2015,10,\n2016,30,40\n", "row 2 .blank., column 'South'"),
        ("year,hooks,days fished\n2015,10,5\n2016,30,40\n", "no column 'area'"),
    ],
)
def test_doubtful_wide_effort_is_refused(write, text, message):
    with pytest.raises(DataError, match=message):
        read_programme(RELEASES, RETURNS, write(text))


@pytest.mark.parametrize(
    ("name", "values"),
    [("reporting", ["80%", "62,5 %"]), ("Reporting (%)", [80, 62.5]), ("reporting rate", ["80%", 0.625])],
)
def test_reporting_may_be_in_per_cent(name, values):
    effort = (
        pd.Series(EFFORT)
        .rename_axis(["period", "area"])
        .reset_index(name="effort")
        .assign(**{name: values * 2})
    )
    assert (
        followed(read_programme, RELEASES, RETURNS, effort).effort["reporting"].tolist() == [0.8, 0.625] * 2
    )


def test_dropping_effort_is_not_offered(write):
    effort = write("period,area,effort\n2015,North,1\n2015,South,x\n2016,North,1\n2016,South,1\n")
    message = said(read_programme, RELEASES, RETURNS, effort)
    assert "did not fish" in message and not cures(message)


def by_length(counts=7):
    return pd.concat(
        [RETURNS.assign(length=40), RETURNS[:1].assign(length=50, returns=counts)], ignore_index=True
    )


def test_rows_that_another_column_tells_apart_are_added_up():
    assert read_programme(RELEASES, by_length()).returns["returns"].tolist() == [27, *RETURNS["returns"][1:]]


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (by_length().assign(length=40), "duplicates"),
        (by_length().assign(length=40, row=range(9)), "duplicates"),
        (by_length().replace({"length": {50: "All"}}), "count twice"),
        (by_length(np.nan), "other rows of its cell"),
    ],
)
def test_other_rows_of_one_cell_are_not_added_up(returns, message):
    assert message in said(read_programme, RELEASES, returns)


def test_a_cell_that_loses_one_of_its_rows_is_not_observed():
    returns = followed(read_programme, RELEASES, by_length("x")).returns["returns"]
    np.testing.assert_array_equal(returns, [np.nan, *RETURNS["returns"][1:]])


def test_blanks_and_dashes_that_may_be_zeros_do_not_bias_the_fit_in_silence():
    with pytest.warns(FitWarning, match="blanks but no zeros"):
        read_programme(RELEASES, RETURNS.assign(returns=[9, 2, 4, None, 1, 8, None, None]))
    dashes = RETURNS.assign(returns=[9, 2, 4, "-", 1, 8, "-", 3])
    assert not cures(said(read_programme, RELEASES, dashes))
    with pytest.warns(FitWarning, match="biases the estimates"):
        read_programme(RELEASES, dashes, on_bad="drop")


@pytest.mark.parametrize("name", ["No. of fish", "total", "Number"])
def test_counts_beside_dates_are_pointed_out(name):
    returns = (
        RETURNS.drop(columns="period").assign(recapture_date="2015-08-01").rename(columns={"returns": name})
    )
    assert followed(read_programme, RELEASES, returns).returns["returns"].sum() == RETURNS["returns"].sum()


def test_copies_among_returns_by_fish_are_queried():
    fish = RETURNS.drop(columns="returns").assign(tag_id=range(700, 708))
    assert read_programme(RELEASES, fish).returns["returns"].sum() == 8
    with pytest.warns(FitWarning, match="exact copy"):
        read_programme(RELEASES, pd.concat([fish, fish[:1]], ignore_index=True))


def test_the_tags_on_each_fish_are_pointed_out():
    releases = RELEASES.assign(**{"Tags per fish": [1, 2]})
    assert followed(read_programme, releases, RETURNS).releases["tags"].tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("table", "role", "name"),
    [
        (0, "released", "release_length"),
        (1, "returns", "return_month"),
        (1, "recapture_area", "release_site"),
        (1, "period", "release_month"),
    ],
)
def test_no_column_is_offered_for_a_role_that_it_does_not_have(table, role, name):
    tables = [RELEASES, RETURNS]
    tables[table] = tables[table].rename(columns={role: name})
    message = said(read_programme, *tables)
    assert "has no column" in message and not cures(message)
