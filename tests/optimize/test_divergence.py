"""A likelihood that is highest at infinity gives a one-sided limit, and never a huge number."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from uncertainty_cases import ALL_LOST, gamma, normal_means, quietly, rate_only, shedding_loglik

import jaxtag


def rate_where_the_deviance_is(cut):
    return optimize.brentq(lambda rate: -2 * shedding_loglik(ALL_LOST, rate) - cut, 0.1, 50)


@pytest.mark.parametrize("start", [None, 1e-3, 50.0, 1e5])
def test_when_every_fish_lost_a_tag_the_rate_has_only_a_lower_limit(start):
    one_sided = rate_where_the_deviance_is(stats.norm.ppf(0.95) ** 2)
    with pytest.warns(jaxtag.FitWarning) as caught:
        fit = rate_only(ALL_LOST).fit(start=None if start is None else {"rate": start})
    assert "does not exist" in str(caught[0].message)
    assert f"rate is above {one_sided:.4g}" in str(caught[0].message)
    assert not fit.converged
    assert fit.params["rate"] == np.inf
    assert fit.se.isna().all()
    lower = rate_where_the_deviance_is(stats.chi2.ppf(0.95, 1))
    assert fit.confint().loc["rate"].tolist() == [pytest.approx(lower, rel=1e-4), np.inf]


def test_a_runaways_profile_is_drawn_where_it_bends():
    with quietly():
        curve = rate_only(ALL_LOST).fit().profile()
    expected = [-2 * shedding_loglik(ALL_LOST, rate) for rate in curve["value"]]
    np.testing.assert_allclose(curve["deviance"], expected, atol=1e-4)
    assert curve["deviance"].between(0.1, 8).sum() >= 9


def test_with_immediate_loss_allowed_neither_parameter_has_a_limit():
    with pytest.warns(jaxtag.FitWarning):
        fit = gamma(ALL_LOST, heterogeneity=0).fit()
    assert fit.se.isna().all()
    assert fit.confint().to_numpy().tolist() == [[0, np.inf], [0, 1]]


@pytest.mark.parametrize("fish", [20, 1_000_000])
def test_a_group_with_no_loss_has_a_coefficient_of_minus_infinity(fish):
    table = pd.DataFrame(
        {"years": 1.0, "tagger": ["x", "y"], "both": [0.6 * fish, fish], "one": [0.4 * fish, 0]}
    )
    with pytest.warns(jaxtag.FitWarning, match="does not exist.*falls without limit.*is below"):
        fit = jaxtag.SheddingModel(table, rate="~ tagger", initial_retention=1).fit()
    assert fit.params.tolist() == [pytest.approx(np.log(-np.log(0.75))), -np.inf]
    alone = np.log(rate_only(table[:1]).fit().confint().loc["rate"])
    np.testing.assert_allclose(fit.confint().iloc[0], alone, rtol=1e-4)


@pytest.mark.parametrize("loglik", [lambda x: -1 / x, lambda x: -1 / jnp.log(x), lambda x: -jnp.exp(-(x**2))])
def test_slow_and_sudden_plateaus_are_both_seen(loglik):
    with pytest.warns(jaxtag.FitWarning, match="does not exist"):
        fit = jaxtag.Model(lambda p, _: 10 * loglik(p["x"]), {"x": 2.0}, None, lower={"x": 1.1}).fit()
    assert fit.params["x"] == np.inf
    assert fit.derive(lambda p: 1 / p["x"])["estimate"].item() == 0


def test_a_plateau_that_leads_to_a_bound_ends_on_it():
    model = jaxtag.Model(lambda p, _: -(p["x"] ** 12), {"x": 1.0}, None, lower={"x": 0})
    with quietly():
        fit = model.fit()
    assert fit.at_bound == ["x"]
    assert fit.confint().loc["x"].tolist() == [0, pytest.approx(1.92073 ** (1 / 12), rel=1e-4)]


def test_a_large_or_a_zero_estimate_is_no_runaway():
    model = jaxtag.Model(
        lambda p, _: -((p["x"] / 1e9 - 1) ** 2) - (p["y"] + 1 - 1) ** 2, {"x": 1.0, "y": 0.3}, None
    )
    np.testing.assert_allclose(model.fit().params, [1e9, 0], atol=1e-9)


def test_replicates_with_no_estimate_open_the_bootstrap_interval():
    fit = rate_only(pd.DataFrame({"years": [2.0], "both": 1, "one": 7})).fit()
    with pytest.warns(jaxtag.FitWarning, match="an estimate does not exist"):
        fits = fit.bootstrap(400)
    failed = (~fits.converged).sum()
    assert failed == pytest.approx(400 * (7 / 8) ** 8, abs=30)
    assert fits.params["rate"][fits.converged].max() == pytest.approx(fit.params["rate"])
    assert fits.derive(lambda p: p["rate"])["value"].isna().sum() == failed
    with pytest.warns(jaxtag.FitWarning, match=f"{failed} of 400 replicates failed"):
        limits = fits.confint()
    assert limits.attrs["failed"] == failed
    assert limits.loc["rate", "upper"] == np.inf
    with quietly():
        assert fits[fits.converged.idxmin()].params["rate"] == np.inf


@pytest.mark.parametrize("estimate", [-1e-3, -1e-7, -1e-17, 0, 1e-17, 1e-7])
def test_an_estimate_beside_zero_is_no_runaway(estimate):
    fit = normal_means([estimate, -estimate], np.eye(2)).fit()
    np.testing.assert_allclose(fit.params, [estimate, -estimate], atol=1e-12)


def test_a_parameter_that_follows_a_runaway_to_a_finite_limit_is_not_called_infinite():
    """The best curve is a step at the last time, so the rate tends to one over that."""
    table = pd.DataFrame({"years": [1, 2, 3.5, 4], "both": [20, 20, 20, 19], "one": [0, 0, 0, 1]})
    with pytest.warns(jaxtag.FitWarning, match="as shape grows without limit"):
        fit = jaxtag.SheddingModel(table, "weibull", fixed={"initial_retention": 1}).fit()
    assert fit.params.to_dict() == {"rate": pytest.approx(0.25, abs=0.02), "shape": np.inf}
