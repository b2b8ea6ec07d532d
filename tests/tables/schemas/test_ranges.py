"""Reading times at liberty that are known only to lie in a range."""

import numpy as np
import pandas as pd
import pytest

from jaxtag import DataError, read_recaptures

TIMES = ["years", "years_from", "years_to"]


@pytest.mark.parametrize(
    "columns",
    [
        {"years": ["0.25", "1-2", "12+"]},
        {"months": ["3", "12 to 24", "over 144 months"]},
        {"years": [0.25, None, None], "years_from": [None, 1, 12], "years_to": [None, 2, None]},
        {"years_from": [0.25, 1, 12], "years_to": [0.25, 2, np.inf]},
        {"years_from": [0.25, 1, 12], "years_to": ["0.25", "2", "Inf"]},
    ],
)
def test_exact_times_classes_and_an_open_class_share_a_table(columns, tmp_path):
    tidy = read_recaptures(pd.DataFrame(columns).assign(tags=[2, 1, 2]), total_mortality=0.5)
    expected = np.array([[0.25, 0.25, 0.25], [1.5, 1, 2], [14, 12, np.inf]])
    assert tidy[TIMES].to_numpy() == pytest.approx(expected)
    tidy.to_csv(tmp_path / "tidy.csv", index=False)
    for again in (tidy, tmp_path / "tidy.csv"):
        assert read_recaptures(again, total_mortality=0.5)[TIMES].to_numpy() == pytest.approx(expected)
        with pytest.raises(DataError, match="no end"):
            read_recaptures(again)


def test_vague_dates_keep_their_ranges_when_read_again():
    dates = {
        "release_date": ["2010-03-10", "2010-03", "2010-03-10"],
        "recapture_date": ["2011-06", "2010-03", "2012"],
    }
    tidy = read_recaptures(pd.DataFrame(dates).assign(tags=2))
    days = tidy[[*TIMES, "years_taper"]].to_numpy() * 365.25
    assert days == pytest.approx(np.array([[462, 448, 477, 0], [10, -30, 30, 30], [844.5, 662, 1027, 0]]))
    pd.testing.assert_frame_equal(read_recaptures(tidy), tidy)


def test_an_exact_time_is_not_made_vague_by_the_class_beside_it():
    tidy = read_recaptures(
        pd.DataFrame({"years": [0.5, 1.2], "years_from": [0, 1], "years_to": [1, 2], "tags": 2})
    )
    assert tidy["years"].tolist() == [0.5, 1.2] and "years_to" not in tidy


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"years_from": [0, 1], "years_to": [None, 2]}, "row 0 .*missing"),
        ({"years": [1, None], "years_from": [None, None], "years_to": [None, None]}, "row 1 .*missing"),
        (
            {"release_date": "2001-01-01", "recapture_from": ["2003-01-01"], "recapture_to": "2002-01-01"},
            "ends before",
        ),
        ({"release_date": ["2001-01-01"], "recapture_date": "2000"}, "before the release"),
    ],
)
def test_a_range_that_cannot_be_is_a_bad_row(columns, message):
    with pytest.raises(DataError, match=message):
        read_recaptures(pd.DataFrame(columns).assign(tags=2), total_mortality=1)
