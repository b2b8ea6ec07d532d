"""Dates give whole calendar days at liberty, and the order of day and month is never guessed."""

import datetime

import pandas as pd
import pytest

from jaxtag.errors import DataError
from jaxtag.tables import read_recaptures

RELEASED = pd.to_datetime(["1963-02-03 23:50", "1999-12-25 08:00", "2001-07-14 12:00"])
RECAPTURED = pd.to_datetime(["2002-02-04 00:10", "2000-03-01 07:00", "2001-07-14 09:00"])
DAYS = [(b.date() - a.date()).days for a, b in zip(RELEASED, RECAPTURED, strict=True)]
SPELLINGS = [
    *["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S+10:00"],
    *["%d/%m/%Y", "%d.%m.%Y %H:%M", "%m/%d/%Y", "%m/%d/%Y %I:%M %p", "%d/%m/%y", "%m-%d-%y"],
    *["%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%d%b%Y", "serial"],
]


def spelled(dates, spelling):
    if spelling == "serial":
        return (dates - datetime.datetime(1899, 12, 30)) / datetime.timedelta(days=1)
    return dates.strftime(spelling)


def days(released, recaptured, **options):
    frame = pd.DataFrame({"release_date": released, "recapture_date": recaptured, "tags": 2})
    return (read_recaptures(frame, **options)["years"] * 365.25).round(6).tolist()


@pytest.mark.parametrize(
    ("first", "second"), list(zip(SPELLINGS, SPELLINGS[7:] + SPELLINGS[:7], strict=True))
)
def test_each_column_may_have_its_own_spelling(first, second):
    assert days(spelled(RELEASED, first), spelled(RECAPTURED, second)) == DAYS


def test_a_frames_own_dates_count_calendar_days():
    assert days(RELEASED, RECAPTURED.tz_localize("UTC")) == DAYS
    assert days(RELEASED.date, RECAPTURED) == DAYS


def test_a_column_that_could_be_either_order_is_asked_about():
    released, recaptured = ["01/02/2009", "03/04/2009"], ["2010-01-01"] * 2
    with pytest.raises(DataError, match="'release_date'.*dayfirst=True"):
        days(released, recaptured)
    assert days(released, recaptured, dayfirst=True) == [334, 273]
    assert days(released, recaptured, dayfirst=False) == [364, 303]


@pytest.mark.parametrize(
    ("released", "options", "message"),
    [
        (["13/02/2009", "02/13/2009"], {}, "some dates are day first and some month first"),
        (["13/02/2009", "01/02/2009"], {"dayfirst": False}, "contradict dayfirst=False"),
        (["09-04-25", "09-05-01", "09-06-13"], {}, "year may come first"),
        (["2009-02-30", "2009-02-03"], {}, r"row 0 \('2009-02-30'\).*not a date"),
        (["209", "2009-02-03"], {}, "not a date"),
        (["UNK", "2009-02-03"], {}, "date is missing"),
        (["2031-01-01", "2009-02-03"], {}, "recapture is before the release"),
        ([*[f"2009-0{n}-01" for n in range(1, 5)], "13/01/2009", "25/01/2009"], {}, "swapped day and month"),
    ],
)
def test_doubtful_dates_are_refused(released, options, message):
    with pytest.raises(DataError, match=message):
        days(released, "2030-01-01", **options)
