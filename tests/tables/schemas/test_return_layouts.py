"""Returns as a matrix, or as a row for each fish, give the same cells as a table of counts."""

import numpy as np
import pandas as pd
import pytest

from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import read_programme

RELEASES = "release_area,release_period,released\nlake,1990,500\nlake,1991,400\n"
CELLS = {(1990, 1990): 30, (1990, 1991): 20, (1990, 1992): 0, (1991, 1991): 25, (1991, 1992): 9}


def cells(programme):
    return programme.returns.set_index(["release_period", "period"])["returns"].to_dict()


@pytest.mark.parametrize(
    "matrix",
    [
        "release_period,1990,1991,1992\n1990,30,20,0\n1991,,25,9\n",
        "Release year,X1990,X1991,X1992\n1990,30,20,0\n1991,-1,25,9\n",
        "Returns by year\n\n,1990,1991,1992,Total\n1990,30,20,0,50\n1991,-,25,9,34\nTotal,30,45,9,84\n",
        "year;1992;1991;1990\n1991;9;25;0\n1990;0;20;30\n",
        "release_area,release_period,recapture_area,1990,1991,1992\nlake,1990,lake,30,20,0\nlake,1991,lake,NA,25,9\n",
    ],
)
def test_a_matrix_gives_its_cells(write, matrix):
    programme = read_programme(write(RELEASES), write(matrix))
    assert cells(programme) == CELLS
    assert programme.fisheries == ("lake",)
    assert cells(read_programme(**programme.tables())) == CELLS


def test_a_pivoted_frame_is_a_matrix(write):
    matrix = pd.Series(CELLS).unstack()
    for frame in (matrix, matrix.rename_axis("release_period"), matrix.fillna(-1).reset_index(names="year")):
        assert cells(read_programme(write(RELEASES), frame)) == CELLS


def test_a_matrix_with_its_releases_serves_as_both_tables(write):
    path = write("Year,Released,1990,1991,1992\n1990,500,30,20,0\n1991,400,,25,9\n")
    programme = read_programme(path, path)
    assert cells(programme) == CELLS
    assert programme.releases.to_numpy().tolist() == [["all", 1990, 500], ["all", 1991, 400]]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("year,1990,1991\n1990,3,2\n1991,4,1\n", "row 3.*'1990'.*before their release"),
        ("year,1990,1991\n1990,3,-1\n1991,-1,1\n", "row 2.*'1991'.*negative"),
        ("year,0,1\n1990,3,2\n1991,4,1\n", "periods from the first release"),
        ("year,1990,19999\n1990,3,2\n1991,,1\n", "periods from the first release"),
        ("30,20,0\n-1,25,9\n", "periods of recapture in its first row"),
    ],
)
def test_a_doubtful_matrix_is_refused(write, matrix, message):
    with pytest.raises(DataError, match=message):
        read_programme(write(RELEASES), write(matrix))


@pytest.fixture(scope="module")
def fish():
    rng = np.random.default_rng(3)
    released = pd.Timestamp("1990-02-10") + pd.to_timedelta(rng.choice([0, 30, 200, 400], 200), "D")
    recaptured = released + pd.to_timedelta(rng.integers(0, 900, 200), "D")
    columns = {"release_date": released, "recapture_date": recaptured, "id": range(200)}
    return pd.DataFrame(columns).assign(release_area="lake", recapture_area="lake")


def tally(release_period, period):
    return pd.DataFrame({"a": release_period, "b": period}).value_counts().to_dict()


def test_fish_are_binned_by_calendar_year_when_periods_are_years(write, fish):
    expected = tally(fish["release_date"].dt.year, fish["recapture_date"].dt.year)
    assert cells(read_programme(write(RELEASES), fish)) == expected
    by_year = fish.assign(release_period=fish["release_date"].dt.year).drop(columns="release_date")
    assert cells(read_programme(write(RELEASES), by_year)) == expected


@pytest.mark.parametrize("period_length", [1, 0.25, 7 / 365.25])
def test_fish_are_binned_by_time_at_liberty_when_periods_are_counted(write, fish, period_length):
    releases, days = (
        write("release_area,released\nlake,900\n"),
        (fish["recapture_date"] - fish["release_date"]).dt.days,
    )
    expected = tally(0, (days // round(period_length * 365.25, 6)).astype(int))
    for returns in (fish, fish[["recapture_area"]].assign(days=days)):
        assert (
            cells(read_programme(releases, returns, effort(range(130)), period_length=period_length))
            == expected
        )


def effort(periods):
    return pd.DataFrame({"period": periods, "area": "lake", "effort": 1.0})


@pytest.mark.parametrize(("frequency", "length"), [("Q", 1 / 4), ("M", 1 / 12)])
def test_dated_releases_are_pooled_into_calendar_quarters_or_months(fish, frequency, length):
    releases = fish[["release_area", "release_date"]].drop_duplicates().assign(released=100)
    calendar = pd.period_range("1990-01-01", "1993-12-31", freq=frequency)
    number = {name: calendar.get_indexer(fish[name].dt.to_period(frequency)) for name in fish.columns[:2]}
    for periods in (calendar, calendar.start_time):
        programme = read_programme(releases, fish, effort(periods), period_length=length)
        assert cells(programme) == tally(*number.values())
        assert programme.effort["period"].tolist() == list(range(len(calendar)))
        cohorts = programme.releases["released"].groupby(programme.cohort_of_release).sum()
        assert sorted(cohorts) == ([100, 100, 200] if frequency == "Q" else [100] * 4)
    assert cells(read_programme(**programme.tables(), period_length=length)) == cells(programme)


def test_dated_releases_whole_periods_apart_may_stand_beside_numbered_effort(write):
    releases = write("release_area,release_date,released\nlake,1990-07-01,9\nlake,1991-07-01,9\n")
    returns = write("release_date,recapture_date,recapture_area\n1991-07-01,1992-06-01,lake\n")
    assert cells(read_programme(releases, returns, effort(range(3)))) == {(1, 1): 1}


def test_dates_and_numbers_that_nothing_ties_together_are_refused(write, fish):
    releases = fish[["release_area", "release_date"]].drop_duplicates().assign(released=100)
    with pytest.raises(DataError, match="nothing says which of them holds this date"):
        read_programme(releases, fish, effort(range(5)))
    with pytest.raises(DataError, match="nothing says which dates"):
        read_programme(write("release_area,released\nlake,900\n"), fish.drop(columns="release_date"))
    with pytest.raises(DataError, match="period_length=0.25"):
        read_programme(releases, fish, effort(["1990-Q1", "1990-Q2"]))


def test_a_fish_caught_before_its_release_is_named_even_within_its_period(write):
    returns = write(
        "release_date,recapture_date,recapture_area\n1990-06-01,1990-05-01,lake\n1990-06-01,1990-07-01,lake\n"
    )
    with pytest.raises(DataError, match="row 2.*before its release"):
        read_programme(write(RELEASES), returns)
    with pytest.warns(FitWarning, match="fishing mortality too low"):
        assert cells(read_programme(write(RELEASES), returns, on_bad="drop")) == {(1990, 1990): 1}


def test_a_count_beside_dates_adds_up_and_a_misnamed_one_is_not_ignored(write):
    text = (
        "release_period,recapture_date,recapture_area,count\n1990,1990-05-01,lake,3\n1990,1990-07-01,lake,4\n"
    )
    assert cells(read_programme(write(RELEASES), write(text))) == {(1990, 1990): 7}
    with pytest.raises(DataError, match="Did you mean 'Recoveries'"):
        read_programme(write(RELEASES), write(text.replace("count", "Recoveries")))


def test_a_matrix_is_found_beside_a_sheet_of_notes(write, workbook):
    matrix = [["Year", 1990, 1991, 1992], [1990, 30, 20, 0], [1991, None, 25, 9]]
    path = workbook(Notes=[["Lake programme"], ["Contact", "the office"]], Sheet1=matrix)
    assert cells(read_programme(write(RELEASES), path)) == CELLS


def test_a_period_far_from_all_others_is_queried(write):
    returns = "release_period,period,recapture_area,returns\n1990,1990,lake,30\n1991,2091,lake,9\n"
    with pytest.warns(FitWarning, match="between periods 1991 and 2091"):
        read_programme(write(RELEASES), write(returns))
