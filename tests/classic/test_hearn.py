"""Hearn, Leigh & Beverton (1991): eqs. 1-7 and 9, and Tables 5 and 6."""

import numpy as np
import pandas as pd
import pytest

from jaxtag import classic
from jaxtag.errors import DataError, FitWarning
from jaxtag.models.retention import Retention

TABLE_6 = pd.DataFrame(
    [
        ("SA A", 693, 8, 69),
        ("SA B", 1290, 8, 52),
        ("NSW A", 241, 69, 55),
        ("NSW B", 133, 25, 37),
        ("NSW C", 596, 28, 40),
        ("WA D1", 240, 19, 7),
        ("WA D2", 707, 122, 126),
    ],
    columns=["tagger", "released", "during_mixing", "recovered"],
)


def test_chapman_recovers_retention_and_the_unseen_fish_from_exact_binomial_counts():
    # 1,000 fish caught at each of Q = 0.9 and 0.6, of which 10 and 160 have no tag.
    table = pd.DataFrame({"years": [0.5, 2.5], "both": [810, 360], "a_only": [90, 240], "b_only": [90, 240]})
    result = classic.chapman(table)
    np.testing.assert_allclose(result.retention, [0.9, 0.6])
    np.testing.assert_allclose(result.lost_both, [10, 160])
    np.testing.assert_allclose(result.weighting_factor, [1000 / 990, 1000 / 840])


@pytest.mark.parametrize(
    ("retention", "bias"), [((0.9, 0.3), -1 / 4), ((0.9, 0.6), -1 / 28), ((0.6, 0.3), -3 / 28)]
)
def test_pooling_bias_gives_the_papers_examples_and_what_it_says_of_them(retention, bias):
    result = classic.pooling_bias(retention, [0.25, 0.75])
    assert result.bias["total"] == pytest.approx(bias)
    assert result.bias[0] > 0
    assert result.bias[1] < 1.5 * bias
    assert (result.single_tag_bias[[0, 1]].abs() >= 2 * abs(bias) - 1e-12).all()


def test_pooling_bias_is_what_chapman_gets_wrong_on_three_pooled_groups():
    kept, caught = np.array([0.9, 0.5, 0.2]), np.array([1000, 3000, 2000])
    both, one = np.round(caught * kept**2), np.round(caught * 2 * kept * (1 - kept))
    pooled = classic.chapman(pd.DataFrame({"years": 1.0, "both": both, "one": one})).iloc[0]
    result = classic.pooling_bias(dict(zip("ABC", kept, strict=True)), {"C": 2, "A": 1, "B": 3})

    def bias(corrected):
        return np.append(corrected / caught, corrected.sum() / caught.sum()) - 1

    np.testing.assert_allclose(result.apparent_retention, pooled.retention)
    np.testing.assert_allclose(result.apparent_weighting_factor, pooled.weighting_factor)
    np.testing.assert_allclose(result.weighting_factor["total"], caught.sum() / (both + one).sum())
    np.testing.assert_allclose(result.bias, bias((both + one) * pooled.weighting_factor))
    np.testing.assert_allclose(result.single_tag_bias, bias(caught * kept / pooled.retention))


@pytest.mark.parametrize(
    ("rows", "names", "statistic", "percent"),
    [
        ([0, 1], ["A", "B"], 28.00, [10.1, 4.1]),
        ([2, 3], ["A", "B"], 0.16, [32.0, 34.3]),
        ([2, 3, 4], ["A+B", "A+B", "C"], 95.09, [32.9, 7.0]),
        ([5, 6], ["D1", "D2"], 39.29, [3.2, 21.5]),
    ],
)
def test_recovery_tests_give_table_6(rows, names, statistic, percent):
    test = classic.recovery_test(TABLE_6.iloc[rows].assign(tagger=names), "tagger")
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=0.005), 1)
    np.testing.assert_allclose(100 * test.table.recovery_rate, percent, atol=0.05)


def test_a_recovery_test_of_one_group_or_of_few_fish_says_so():
    with pytest.warns(FitWarning, match="nothing to compare"):
        assert np.isnan(classic.recovery_test(TABLE_6[:1], "tagger").p_value)
    with pytest.warns(FitWarning, match="expected counts are small"):
        classic.recovery_test(TABLE_6[:2].assign(recovered=[1, 2]), "tagger")


def test_corrected_recaptures_count_the_fish_caught_and_pooling_misses_them():
    # Simulated at the paper's estimates for taggers A+B and C off New South Wales (Table 3).
    rng = np.random.default_rng(3)
    curves = {"A+B": (0.966, 0.198), "C": (0.812, 0.696), "pooled": (0.934, 0.282)}
    caught = pd.DataFrame({"tagger": np.repeat(["A+B", "C"], 20_000), "years": rng.uniform(0, 3, 40_000)})
    initial, rate = np.array([curves[name] for name in caught.tagger]).T
    seen = caught.assign(tags=rng.binomial(2, initial * np.exp(-rate * caught.years))).query("tags > 0")
    shedding = {name: Retention(initial_retention=a, rate=b) for name, (a, b) in curves.items()}

    result = classic.corrected_recaptures(seen, "tagger", shedding, shedding["pooled"], period=[0, 1, np.inf])

    def sums(table, values):
        cells = pd.Series(values, table.index).groupby([table.years >= 1, table.tagger]).sum().unstack()
        return cells.assign(total=cells.sum(axis=1)).to_numpy().ravel()

    pooled = sums(seen, 1 / (1 - (1 - 0.934 * np.exp(-0.282 * seen.years)) ** 2))
    assert result.tagger.tolist() == ["A+B", "C", "total"] * 2
    np.testing.assert_array_equal(result.recaptures, sums(seen, 1))
    np.testing.assert_allclose(result.corrected, sums(caught, 1), rtol=0.03)
    np.testing.assert_allclose(result.pooled, pooled)
    np.testing.assert_allclose(result.bias, pooled / sums(caught, 1) - 1, atol=0.02)


def test_a_bias_from_fewer_than_two_recaptures_is_flagged():
    table = pd.DataFrame({"tagger": list("ABA"), "years": [0.5, 0.5, 1.5], "both": [5, 5, 3], "one": 0})
    curve = Retention(rate=0.2)
    result = classic.corrected_recaptures(table, "tagger", {"A": curve, "B": curve}, curve)
    assert (result.flag != "").tolist() == [False, False, False, False, True, True]
    assert np.isnan(result.bias[4])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classic.pooling_bias([0.9, 1.2], [1, 1]), "at most 1"),
        (lambda: classic.pooling_bias([0.9, 0.5], [1]), "every group"),
        (lambda: classic.recovery_test(TABLE_6.assign(recovered=999), "tagger"), "more fish were recovered"),
        (lambda: classic.recovery_test(TABLE_6.assign(released="many"), "tagger"), "not a number of fish"),
        (
            lambda: classic.recovery_test(TABLE_6.rename(columns={"during_mixing": "mixing"}), "tagger"),
            "no column 'during_mixing'",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(DataError, match=message):
        call()
