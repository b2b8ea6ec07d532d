"""Likelihood-ratio tests and information criteria."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from uncertainty_cases import bluefin_fit, experiment, gamma, normal_means, rate_only

import jaxtag


@pytest.mark.parametrize(("analysis", "statistic"), [("a", 19.88), ("b", 4.88)])
def test_a_common_mortality_is_tested_on_one_degree_of_freedom(analysis, statistic):
    test = jaxtag.lr_test(bluefin_fit(analysis), bluefin_fit(analysis, "area"))
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=0.005), 1)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


@pytest.mark.parametrize(("number", "p_value"), [(6, 0.128), (8, 0.066)])
def test_the_papers_plain_chi_square_stays_available(number, p_value):
    pair = rate_only(experiment(number)).fit(), gamma(experiment(number)).fit()
    plain = jaxtag.lr_test(*pair, "chi-square")
    assert (plain.p_value, plain.df) == (pytest.approx(p_value, abs=6e-4), 2)
    assert jaxtag.lr_test(*pair).p_value < 0.05


def test_a_null_on_one_bound_halves_the_p_value_however_it_is_written():
    table = experiment(8)
    alternative = gamma(table, heterogeneity=0).fit()
    for null in (rate_only(table), jaxtag.SheddingModel(table, initial_retention=1)):
        test = jaxtag.lr_test(null.fit(), alternative)
        assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    inside = jaxtag.lr_test(gamma(table, heterogeneity=0, initial_retention=0.9).fit(), alternative)
    assert inside.p_value == pytest.approx(stats.chi2.sf(inside.statistic, 1))


@pytest.mark.parametrize("correlation", [-0.8, 0.7])
def test_the_mixture_for_two_bounds_is_that_of_a_simulation(correlation):
    cov = np.array([[1, correlation], [correlation, 1]])
    model = normal_means([1.0, 0.3], cov, lower={"mean": 0})
    test = jaxtag.lr_test(model.sweep(**{"mean[0]": [0], "mean[1]": [0]})[0, 0], model.fit())
    whiten = np.linalg.inv(np.linalg.cholesky(cov))
    draws = np.random.default_rng(0).normal(size=(20_000, 2))
    statistics = np.array([z @ z - optimize.nnls(whiten, z)[1] ** 2 for z in draws])
    assert test.p_value == pytest.approx((statistics >= test.statistic).mean(), abs=0.008)


def test_no_gain_has_a_p_value_of_one():
    test = jaxtag.lr_test(gamma(experiment(5), initial_retention=1).fit(), gamma(experiment(5)).fit())
    assert (test.statistic, test.p_value) == (0, 1)


def test_the_bootstrap_p_value_is_that_of_an_exact_enumeration():
    table = pd.DataFrame({"years": [1.0], "both": 14, "one": 6})
    null = gamma(table, heterogeneity=0, initial_retention=1, rate=0.08).fit()
    test = jaxtag.lr_test(null, rate_only(table).fit(), "bootstrap", n=4000, seed=2)
    both, chance = np.arange(21), 1 / (2 * np.exp(0.08) - 1)
    statistics = 2 * (stats.binom.logpmf(both, 20, both / 20) - stats.binom.logpmf(both, 20, chance))
    assert test.statistic == pytest.approx(statistics[14])
    assert test.p_value == pytest.approx(
        stats.binom.pmf(both, 20, chance)[statistics >= statistics[14]].sum(), abs=0.015
    )


def test_the_bootstrap_agrees_with_the_mixture_in_a_large_sample():
    pair = gamma(experiment(5), heterogeneity=0).fit(), gamma(experiment(5)).fit()
    drawn = jaxtag.lr_test(*pair, "bootstrap", n=1999)
    assert drawn.p_value == pytest.approx(jaxtag.lr_test(*pair).p_value, abs=0.007)


def test_fits_that_cannot_be_compared_are_refused():
    small, large = rate_only(experiment(5)).fit(), gamma(experiment(5)).fit()
    for other in (experiment(4), experiment(5).iloc[1:]):
        with pytest.raises(jaxtag.DataError, match="different data"):
            jaxtag.lr_test(small, gamma(other).fit())
    with pytest.raises(jaxtag.DataError, match="different data"):
        jaxtag.aic_table([bluefin_fit("a"), bluefin_fit("b")])
    with pytest.raises(jaxtag.DataError, match="different data"):
        jaxtag.lr_test(small, bluefin_fit("a"))
    with pytest.raises(jaxtag.DataError, match="smaller model first"):
        jaxtag.lr_test(large, small)
    with pytest.raises(jaxtag.DataError, match="no special case"):
        jaxtag.lr_test(small, gamma(experiment(5), rate=20).fit())
    with pytest.raises(jaxtag.DataError, match="not a Fit"):
        jaxtag.lr_test(small.model, large)


def test_the_table_of_criteria_follows_their_formulas():
    fits = {"plain": rate_only(experiment(5)).fit(), "gamma": gamma(experiment(5)).fit()}
    table = jaxtag.aic_table(fits, c_hat=2)
    loglik, k = np.array([fits["gamma"].loglik, fits["plain"].loglik]), np.array([3, 1])
    aic = 2 * k - 2 * loglik
    assert list(table.index) == ["gamma", "plain"]
    np.testing.assert_allclose(table["aic"], aic)
    np.testing.assert_allclose(table["aicc"], aic + 2 * k * (k + 1) / (528 - k - 1))
    np.testing.assert_allclose(table["qaic"], -loglik + 2 * (k + 1))
    np.testing.assert_allclose(table["weight"], np.exp(-aic / 2) / np.exp(-aic / 2).sum())
    assert jaxtag.aic_table(fits, "qaic", c_hat=10).index[0] == "plain"


def test_criteria_count_only_what_is_identified():
    assert jaxtag.aic_table([bluefin_fit("a"), bluefin_fit("a", "area")])["parameters"].to_dict() == {
        1: 9,
        0: 8,
    }
