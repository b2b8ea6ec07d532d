"""Times at liberty in any unit or as classes give years, and times that cannot be meant are queried."""

import datetime

import numpy as np
import pandas as pd
import pytest
from advice import cures, followed, said

from jaxtag import classic
from jaxtag.errors import DataError, FitWarning
from jaxtag.tables import provenance, read_recaptures


def years(options=None, **columns):
    return read_recaptures(pd.DataFrame(columns).assign(tags=2), **options or {})["years"].tolist()


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("months", [3, 30], [0.25, 2.5]),
        ("Months at liberty", ["3 months", "30 mo"], [0.25, 2.5]),
        ("Time (weeks)", [1461 / 7], [4]),
        ("days_at_large", [1461], [4]),
        ("years", ["0-1", "1 – 2", "2 to 4"], [0.5, 1.5, 3]),
        ("years", ["<1", "[1,2)", "(2, 3]", "3-<5 yr"], [0.5, 1.5, 2.5, 4]),
        ("years", ["0-0,5", "0,5-1"], [0.25, 0.75]),
        ("months", ["0-6", "6-12"], [0.25, 0.75]),
        ("days", ["0-730", "731-2,191"], [365 / 365.25, 4]),
    ],
)
def test_each_unit_and_each_class_gives_years(name, values, expected):
    assert years(**{name: values}) == pytest.approx(expected)


def test_the_intervals_of_pandas_cut_are_classes():
    assert years(years=pd.cut([0.2, 1.7], [0, 1, 2])) == [0.5, 1.5]


def test_classes_that_are_not_plain_are_named():
    with pytest.warns(FitWarning, match="ends at 5 and the next starts at 6"):
        years(months=["0-5", "6-11"])
    with pytest.raises(DataError, match="row 1.*no end has no midpoint"):
        years(years=["0-1", "5+"])
    with pytest.raises(DataError, match="row 1.*into a date"):
        years(years=["0-1", "1-Feb"])


def test_months_beside_another_time_stay_a_covariate():
    for times in ({"days": 1461}, {"release_date": "2001-01-01", "recapture_date": "2005-01-01"}):
        table = read_recaptures(pd.DataFrame({"months": [3], "tags": 2, **times}))
        assert table[["years", "months"]].to_numpy().tolist() == [[4, 3]]
        assert read_recaptures(table)["months"].tolist() == [3]


@pytest.mark.parametrize(
    ("name", "scale", "options"),
    [
        ("years", 365.25, {}),
        ("years", 12, {}),
        ("days", 1, {}),
        ("months", 12, {"columns": {"days": "months"}}),
        ("Duration in mths", 12, {}),
        ("DAL", 365.25, {}),
        ("yeers", 1, {}),
    ],
)
def test_the_advice_on_a_unit_leads_to_the_right_times(name, scale, options):
    times = np.array([0.4, 0.9, 1.3, 2.2, 3.1])
    frame = pd.DataFrame({name: times * scale, "tags": 2})
    assert followed(read_recaptures, frame, **options)["years"].tolist() == pytest.approx(times)


@pytest.mark.parametrize(
    "columns",
    [
        {"year": [2015, 2016]},
        {"recapture_year": [2015, 2016]},
        {"years": [2015, 2016]},
        {"month": [3, 4]},
        {"hours": [3, 4]},
        {"age_years": [3, 4]},
        {"days_from": [0, 100], "days_to": [100, 200]},
        {"release_day": [3, 4]},
    ],
)
def test_no_column_is_offered_as_a_time_that_it_is_not(columns):
    message = said(read_recaptures, pd.DataFrame(columns).assign(tags=2))
    assert message and not cures(message)


@pytest.fixture
def dated():
    rng = np.random.default_rng(1)
    released = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 365, 60), "D")
    recaptured = released + pd.to_timedelta(rng.integers(1, 1500, 60), "D")
    return pd.DataFrame({"release_date": released, "recapture_date": recaptured}).astype(str).assign(tags=2)


@pytest.mark.parametrize(
    ("column", "date"),
    [
        *(
            ("release_date", day)
            for day in ("1900-01-01", "1899-12-30", "1970-01-01", "1915-03-04", "0000-00-00")
        ),
        *(("recapture_date", day) for day in ("2099-12-31", "9999-12-31", "2061-05-05")),
    ],
)
def test_an_impossible_date_is_a_bad_row(dated, column, date):
    dated.loc[7, column] = date
    with pytest.raises(DataError, match=f"row 7 .'{date}'., column '{column}'"):
        read_recaptures(dated)
    assert followed(read_recaptures, dated).index.tolist() == dated.index.drop(7).tolist()


def test_a_time_far_beyond_the_others_is_named_once_and_remembered(dated):
    dated.loc[7, "release_date"] = "1995-03-04"
    with pytest.warns(FitWarning, match="years or more in row 7,") as caught:
        table = read_recaptures(dated)
    assert provenance(read_recaptures(table)).warnings == (str(caught[0].message),)


def test_a_recapture_next_year_is_queried(dated):
    dated.loc[7, "recapture_date"] = str(datetime.date.today() + datetime.timedelta(300))
    assert "a date in the future, in row 7" in said(read_recaptures, dated)


def test_a_code_for_a_missing_time_is_a_bad_row():
    with pytest.raises(DataError, match="rows 4 .9999., 5 .9999.*code for a missing one"):
        years(days=[100, 300, 700, 999, 9999, 9999])
    assert len(years(days=[100, 300, 200, 50, 999])) == 5


@pytest.mark.parametrize("spelling", ["%Y-%m", "%b-%y", "%m/%Y", "%B %Y", "%Y-%m-00", "??/%m/%Y"])
def test_a_month_with_no_day_is_its_middle(spelling):
    released, recaptured = pd.to_datetime(["2015-06-15", "2015-07-15"]), pd.to_datetime(["2017-07-15"] * 2)
    dates = {"release_date": released.strftime(spelling), "recapture_date": recaptured.strftime(spelling)}
    assert years(**dates) == years(release_date=released, recapture_date=recaptured)
    with pytest.warns(FitWarning, match="the day is absent in 2 rows"):
        classic.chapman(pd.DataFrame(dates).assign(tags=2))


def test_a_recapture_in_the_month_of_release_comes_after_it():
    found = years(release_date=["2015-06-20", "2015-06"], recapture_date="2015-06")
    assert np.array(found) * 365.25 == pytest.approx([5, 29 / 3])


def test_seasons_are_not_taken_for_months():
    with pytest.raises(DataError, match="look like seasons"):
        years(release_date=["2005/06", "2006/07", "2007/08"], recapture_date="2012-01-01")


def test_a_century_at_liberty_is_queried_in_the_smallest_table():
    with pytest.warns(FitWarning, match="in row 2,"):
        years(days=[100, 200, 36500])


def test_sas_datetimes_are_dates():
    assert years(release_date=["20Jun2015:00:00:00"], recapture_date="20JUN19:13:05:00") == [4]


@pytest.mark.parametrize(
    "day", ["2015-06-20", "20/06/2015", datetime.date(2015, 6, 20), np.datetime64("2015-06-20")]
)
def test_one_release_date_may_serve_for_all(day):
    assert years({"release_date": day}, recapture_date=["2019-06-20"]) == [4]


@pytest.mark.parametrize(
    ("columns", "day", "message"),
    [
        ({"recapture_date": ["2019-06-20"]}, "03/04/2015", "release_date cannot be"),
        ({"recapture_date": ["2019-06-20"]}, None, "give release_date="),
        ({"recapture_date": ["2019-06-20"], "release_date": "2015-01-01"}, "2015-01-01", "dates already"),
        ({"days": [5]}, "2015-01-01", "no recapture dates"),
    ],
)
def test_a_release_date_that_is_lacking_doubtful_or_unused_is_refused(columns, day, message):
    with pytest.raises(DataError, match=message):
        years({"release_date": day}, **columns)
