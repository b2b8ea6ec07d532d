import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from jaxtag import classic
from jaxtag.classic.jackknife import leave_one_out_shifts
from jaxtag.errors import DataError, FitWarning
from jaxtag.models.retention import Retention


def scipy_root(years, weight, released):
    return brentq(lambda m: weight @ np.exp(m * years) - released, -20, 20, xtol=1e-15, rtol=1e-15)


def brute_force(years, weight, released):
    """Solves once for every released fish. One never returned has weight zero."""
    years, weight = (np.pad(values, (0, released - len(values))) for values in (years, weight))
    root = scipy_root(years, weight, released)
    without = np.array(
        [scipy_root(np.delete(years, i), np.delete(weight, i), released - 1) for i in range(released)]
    )
    return root, released * root - (released - 1) * without.mean(), np.sqrt(released - 1) * without.std()


def values(estimate):
    return estimate.mortality, estimate.bias_corrected, estimate.se


@pytest.mark.filterwarnings("ignore:The bias-corrected estimate is not positive")
@pytest.mark.parametrize(
    ("years", "released"),
    [
        (np.random.default_rng(1).exponential(1.5, 120), 400),
        (np.random.default_rng(2).exponential(1.5, 120).round(), 400),
        (np.append(np.linspace(0, 1, 40), 15), 300),
        (np.array([0.3, 1.0, 2.0]), 50),
        (np.linspace(0.1, 2, 9), 10),
    ],
    ids=["distinct", "tied", "one very late", "three returns", "negative without a fish"],
)
@pytest.mark.filterwarnings("ignore:.*check that it is not mistyped")
def test_the_jackknife_equals_leaving_out_each_released_fish(years, released):
    estimate = classic.hsh(pd.DataFrame({"years": years}), released, reporting=0.95)
    expected = brute_force(years, np.full(len(years), 1 / 0.95), released)
    np.testing.assert_allclose(values(estimate), expected, rtol=1e-9)


def test_pooled_cohorts_keep_their_own_shedding_tags_and_reporting(tmp_path):
    years = np.random.default_rng(3).exponential(1.5, 80)
    pd.DataFrame({"area": np.repeat(["NSW", "SA"], 40), "DAL": years * 365.25}).to_csv(
        tmp_path / "returns.csv", index=False
    )
    estimate = classic.hsh(
        tmp_path / "returns.csv",
        {"NSW": 200, "SA": 250, "WA": 50},
        by="area",
        shedding={
            "NSW": Retention(rate=0.17, initial_retention=0.98),
            "SA": Retention("gamma", rate=0.78, heterogeneity=1 / 0.26),
            "WA": None,
        },
        tags={"NSW": 2, "SA": 1, "WA": 2},
        reporting={"NSW": 0.9, "SA": 0.7, "WA": 1},
        tagging_survival=0.95,
        columns={"days": "DAL"},
    )
    nsw = 1 - (1 - 0.98 * np.exp(-0.17 * years[:40])) ** 2
    sa = (0.26 / (0.26 + 0.78 * years[40:])) ** 0.26
    expected = brute_force(years, 1 / (0.95 * np.append(0.9 * nsw, 0.7 * sa)), 500)
    np.testing.assert_allclose(values(estimate), expected, rtol=1e-9)


@pytest.mark.parametrize("outcome", [{}, {"tags": [2, None, 1]}, {"Tag 1": [7, 8, 9], "Tag 2": [4, None, 6]}])
def test_a_workbook_of_dates_is_read_whatever_it_says_of_the_tags(tmp_path, outcome):
    days, start = np.array([100, 400, 900]), pd.Timestamp("1965-03-04")
    table = pd.DataFrame(
        {"Release Date": start, "Recapture Date": start + pd.to_timedelta(days, "D"), **outcome}
    )
    table.to_excel(tmp_path / "returns.xlsx", index=False)
    for source in (table, tmp_path / "returns.xlsx"):
        assert classic.hsh(source, 10).mortality == pytest.approx(scipy_root(days / 365.25, np.ones(3), 10))


def test_counts_stand_for_that_many_fish():
    counted = pd.DataFrame({"years": [0.5, 1.5, 3.0], "count": [30, 12, 4]})
    singly = counted.loc[counted.index.repeat(counted["count"]), ["years"]]
    assert classic.hsh(counted, 200) == classic.hsh(singly, 200)


def test_fifty_thousand_distinct_times_take_linear_memory_and_stay_exact():
    years = np.random.default_rng(4).exponential(1 / 0.5, 50_000)
    ones = np.ones_like(years)
    root = scipy_root(years, ones, 100_000)
    tracemalloc.start()
    shifts = leave_one_out_shifts(root, years, ones, ones, 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * years.nbytes
    for fish in np.argsort(years)[[0, 25_000, -2, -1]]:
        exact = scipy_root(np.delete(years, fish), ones[1:], 99_999)
        assert shifts[fish] == pytest.approx(exact - root, rel=1e-7)


def test_the_output_warns_of_the_bias_that_hampton_found():
    assert "overestimates M" in repr(classic.hsh(pd.DataFrame({"years": [0.5, 1, 2]}), 10))


@pytest.mark.parametrize(
    ("years", "reporting", "message", "has_root"),
    [
        ([0.5, 1, 2], 0.25, "no positive root.* 12 fish, of 10 released", False),
        ([0, 0], 1, "no fish was returned after time zero", False),
        ([0, 2], 1, "no jackknife", True),
    ],
)
def test_a_missing_root_is_nan_with_its_reason(years, reporting, message, has_root):
    with pytest.warns(FitWarning, match=message):
        estimate = classic.hsh(pd.DataFrame({"years": years}), 10, reporting=reporting)
    assert np.isnan(estimate.se)
    assert np.isfinite(estimate.mortality) == has_root


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ({}, {"released": 2}, "there are 3 returns"),
        ({}, {"released": 9, "reporting": 80}, "reporting must be"),
        ({}, {"released": 9, "shedding": 0.2}, "must be a Retention"),
        ({}, {"released": {"A": 9}}, "by="),
        ({"area": list("AAB")}, {"released": {"A": 9}, "by": "area"}, "no entry for 'B'"),
        ({"returns": 5}, {"released": 99}, "a row for each fish"),
    ],
)
def test_bad_input_is_refused(extra, options, message):
    with pytest.raises(DataError, match=message):
        classic.hsh(pd.DataFrame({"years": [0.5, 1, 2], **extra}), **options)


def test_classes_of_time_are_not_taken_for_exact_times_in_silence():
    fish = pd.DataFrame({"years_from": [0.5, 1], "years_to": [0.5, 5], "count": [50, 30]})
    with pytest.warns(FitWarning, match="30 fish have only a range"):
        estimate = classic.hsh(fish, 1000)
    assert estimate.mortality == pytest.approx(scipy_root(np.array([0.5, 3]), np.array([50, 30]), 1000))


def test_an_option_that_only_the_reader_has_is_pointed_to():
    fish = pd.DataFrame({"release_date": "01/02/2001", "recapture_date": ["03/04/2002", "05/06/2003"]})
    with pytest.raises(DataError, match="Give dayfirst to jaxtag.read_recaptures"):
        classic.hsh(fish, 100)
