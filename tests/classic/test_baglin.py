"""Baglin et al. (1980), Tables 2-8, from their Table 1."""

import warnings

import numpy as np
import pandas as pd
import pytest

from jaxtag import classic, datasets
from jaxtag.errors import DataError, FitWarning

ABT = datasets.load("abt_double_tag_returns")
PAPER = {"period": "return_year", "days_per_year": 365}
TWO_ERAS = ABT.assign(era=np.where(ABT.release_year <= 1973, "71-73", "74-77"))
THREE_ERAS = TWO_ERAS.assign(
    era=np.select([ABT.release_year <= 1973, ABT.release_year == 1974], ["71-73", "74"], "75-77")
)[ABT.return_year <= 2]


def released(table, by):
    return table[table.return_year == 1].groupby(by).released.sum()


def assert_estimates(result, immediate, rate):
    np.testing.assert_allclose(1 - result.initial_retention, immediate, atol=6e-4)
    # The paper averaged the days of each fish; its Table 1 rounds those means.
    np.testing.assert_allclose(result.rate, rate, atol=6e-5)


@pytest.mark.parametrize(
    ("by", "weighted", "immediate", "rate"),
    [
        (None, False, [0.040], [0.20452]),
        (None, True, [0.042], [0.18596]),
        ("tag_type", False, [0.049, 0.027], [0.19201, 0.22886]),
        ("tag_type", True, [0.049, 0.033], [0.18213, 0.19200]),
    ],
)
def test_regressions_give_table_5(by, weighted, immediate, rate):
    assert_estimates(classic.shedding_regression(ABT, by=by, weighted=weighted, **PAPER), immediate, rate)


def test_regressions_give_table_6_but_for_the_cell_that_does_not_follow_from_table_1():
    result = classic.shedding_regression(TWO_ERAS, by=["tag_type", "era"], **PAPER)
    assert_estimates(result, [0.140, 0.007, 0.0326, 0.023], [0.37163, 0.17242, 0.1461, 0.28455])


def test_two_period_estimates_give_table_7():
    result = classic.two_period_estimates(TWO_ERAS, by=["tag_type", "era"], **PAPER)
    metal, plastic = [0.27858, 0.45271, 0.09331, 0.24632], [0.16017, 0.13421, 0.09925, 0.45207]
    np.testing.assert_allclose(result.rate, metal + plastic, atol=6e-5)
    assert result.initial_retention.isna().tolist() == (result.from_period == 2).tolist()


def test_table_8s_negative_rate_is_reported_and_flagged():
    with pytest.warns(FitWarning, match="tag_type plastic, era 75-77, from_period 1, negative rate"):
        result = classic.two_period_estimates(THREE_ERAS, by=["tag_type", "era"], **PAPER)
    # For metal in 1975-77 the paper prints 0.114, which does not follow from its Table 1.
    assert_estimates(
        result[:5], [0.169, 0.031, 0.041, 0.028, 0.067], [0.27858, 0.12126, 0.05860, 0.16017, 0.22615]
    )
    assert 1 - result.initial_retention[5] == pytest.approx(0.118, abs=6e-4)
    assert result.rate[5] < 0
    assert (result.flag != "").tolist() == [False] * 5 + [True]


@pytest.mark.parametrize(
    ("table", "rows", "by", "statistic", "df"),
    [
        (TWO_ERAS, "tag_type == 'plastic'", "era", 64.286, 6),
        (TWO_ERAS, "tag_type == 'metal'", "era", 33.489, 6),
        (TWO_ERAS, "era == '71-73'", "tag_type", 18.924, 6),
        (TWO_ERAS, "era == '74-77'", "tag_type", 18.135, 6),
        (THREE_ERAS, "tag_type == 'plastic' and era != '74'", "era", 39.460, 4),
        (THREE_ERAS, "tag_type == 'metal' and era != '74'", "era", 22.186, 4),
        (THREE_ERAS, "era == '71-73'", "tag_type", 17.323, 4),
        (THREE_ERAS, "era == '74'", "tag_type", 8.318, 4),
        (THREE_ERAS, "era == '75-77'", "tag_type", 6.636, 4),
    ],
)
def test_pattern_tests_give_tables_6_and_8(table, rows, by, statistic, df):
    table = table.query(rows)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        test = classic.return_pattern_test(table, released(table, by), by, period="return_year")
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=1.5e-3), df)
    assert bool(test.flag) == any(item.category is FitWarning for item in caught)


def test_return_rate_tests_give_table_2():
    result = classic.return_rate_tests(ABT, released(ABT, "tag_type"), "tag_type", period="return_year")
    np.testing.assert_allclose(result.statistic, [0.272, 0.213, 5.452], atol=1e-3)
    np.testing.assert_allclose(result["return_rate[plastic]"], [0.05105, 0.08621, 0.01585], atol=1e-5)
    assert (result.p_value < 0.05).tolist() == [False, False, True]


@pytest.mark.filterwarnings("ignore:Doubtful chi-square")
def test_same_year_returns_give_table_3():
    first = ABT[ABT.return_year == 1].assign(recovered=ABT.both + ABT.one)
    statistics = [
        classic.recovery_test(year[["tag_type", "released", "recovered"]], "tag_type").statistic
        for _, year in first.groupby("release_year")
    ]
    np.testing.assert_allclose(statistics, [0.049, 3.884, 0.209, 0.008, 0.011, 3.699, 1.280], atol=1e-3)


@pytest.mark.filterwarnings("ignore:Doubtful chi-square")
@pytest.mark.parametrize(
    ("sizes", "recovered", "statistic"),
    [
        ([641, 647], [29, 31], 0.052),
        ([631, 656], [43, 43], 0.035),
        ([212, 226], [4, 12], 3.642),
        ([44, 64], [2, 2], 0.148),
    ],
)
def test_returns_by_age_give_table_4(sizes, recovered, statistic):
    table = pd.DataFrame({"tag_type": ["plastic", "metal"], "released": sizes, "recovered": recovered})
    assert classic.recovery_test(table, "tag_type").statistic == pytest.approx(statistic, abs=1e-3)


def test_a_file_of_single_fish_gives_what_its_counts_give(tmp_path):
    fish = ABT.melt(["return_year", "days"], ["both", "one"], "tags", "fish")
    fish.loc[fish.index.repeat(fish.pop("fish"))].rename(columns={"days": "DAL"}).to_csv(
        tmp_path / "fish.csv", index=False
    )
    result = classic.shedding_regression(tmp_path / "fish.csv", columns={"days": "DAL"}, **PAPER)
    pd.testing.assert_frame_equal(result, classic.shedding_regression(ABT, **PAPER))


@pytest.mark.parametrize(
    ("years", "both", "flag"), [([0.5, 1.5], [9, 0], "kept both"), ([0.5, 0.6], [9, 5], "two periods")]
)
def test_a_line_that_cannot_be_drawn_is_nan_with_its_reason(years, both, flag):
    with pytest.warns(FitWarning, match=flag):
        result = classic.shedding_regression(pd.DataFrame({"years": years, "both": both, "one": 3}))
    assert np.isnan(result.rate[0])


def test_a_group_with_no_returns_stays_in_the_test():
    table = pd.DataFrame({"tagger": ["A"], "years": 0.5, "both": 30, "one": 20})
    test = classic.return_pattern_test(table, {"A": 100, "B": 100}, "tagger")
    assert test.table.loc["B"].tolist() == [0, 0, 100]
    assert test.statistic == pytest.approx(30 + 20 + 2 * 25**2 / 75)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classic.shedding_regression(ABT, by="tag_typ"), "Did you mean 'tag_type'"),
        (lambda: classic.shedding_regression(ABT, days_per_year=0), "days_per_year must be"),
        (lambda: classic.shedding_regression(ABT, period=[0, 1]), "outside the breaks"),
        (lambda: classic.shedding_regression(ABT, period=[1, 0]), "rising breaks"),
        (lambda: classic.chapman(ABT.assign(g=np.where(ABT.one > 5, None, "x")), by="g"), "group is blank"),
        (lambda: classic.chapman(ABT.dropna().assign(none=1)), "no tag left"),
        (lambda: classic.chapman(ABT.assign(one=ABT.one - 1)), "Correct th[eo]se rows(, or remove them)?.$"),
        (lambda: classic.return_rate_tests(ABT, {"metal": 1593}, "tag_type"), "no entry for 'plastic'"),
        (lambda: classic.return_rate_tests(ABT, {"metal": 9, "plastic": 999}, "tag_type"), "265 returns"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize("labels", [("year 9", "year 10"), ("short", "long"), ("a", "b"), (9, 10)])
def test_return_rates_follow_the_periods_in_order_of_time(labels):
    fish = pd.DataFrame({"years": [0.5, 0.5, 1.5, 1.5], "boat": ["x", "y"] * 2, "both": [50, 30, 20, 10]})
    fish = fish.assign(one=5, when=np.repeat(labels, 2))
    result = classic.return_rate_tests(fish, {"x": 200, "y": 200}, "boat", period="when")
    assert tuple(result["period"]) == labels
    assert result["return_rate[x]"].tolist() == pytest.approx([55 / 200, 25 / 145])


@pytest.mark.parametrize(
    "labels", [["2001Q2", "2001Q3"], pd.Categorical(["wet", "dry"], ["wet", "dry"], ordered=True)]
)
def test_calendar_periods_keep_their_order_though_a_new_release_shortens_the_times(labels):
    fish = pd.DataFrame({"years": [0.4, 0.4, 0.2, 0.2], "boat": ["x", "y"] * 2, "both": [50, 30, 20, 10]})
    fish = fish.assign(one=5, when=pd.Series(labels).repeat(2).array)
    result = classic.return_rate_tests(fish, {"x": 200, "y": 200}, "boat", period="when")
    assert result["return_rate[x]"].tolist() == pytest.approx([55 / 200, 25 / 145])


def test_a_class_of_time_that_spans_a_break_is_warned_of():
    fish = pd.DataFrame({"years_from": [0, 1], "years_to": [1, 9], "both": [50, 30], "one": [5, 20]})
    assert len(classic.chapman(fish, period=[0, 1, 10])) == 2
    with pytest.warns(FitWarning, match="of 50 fish spans a break"):
        classic.chapman(fish, period=[0, 2, 10])
