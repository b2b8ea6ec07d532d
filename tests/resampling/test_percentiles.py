"""Bootstrap intervals, against SciPy's and against an exact one."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from uncertainty_cases import NONE_LOST, experiment, gamma, rate_only

import jaxtag


@pytest.fixture(scope="module")
def fits():
    return gamma(experiment(5)).fit().bootstrap(1000, seed=1)


def test_percentile_limits_are_the_quantiles_of_the_replicates(fits):
    limits = fits.confint(level=0.9)
    np.testing.assert_allclose(limits, fits.params.quantile([0.05, 0.95]).T)
    assert limits.attrs == {"replicates": 1000, "failed": 0}


def test_derived_quantities_follow_the_replicates(fits):
    def half_life(p):
        return {"half_life": np.log(2) / p["rate"]}

    np.testing.assert_allclose(fits.derive(half_life)["half_life"], np.log(2) / fits.params["rate"])
    for method in ("percentile", "bca"):  # Both respect a monotone transformation.
        direct = np.log(2) / fits.confint(method, 0.8).loc["rate"].to_numpy()[::-1]
        np.testing.assert_allclose(
            fits.confint(method, 0.8, derive=half_life).loc["half_life"], direct, rtol=1e-3
        )


def test_parametric_bca_is_near_the_exact_interval_of_an_exponential_mean():
    def simulate(key, p, y):
        return p["mean"] * jax.random.exponential(key, y.shape)

    def loglik(p, y):
        return -(jax.numpy.log(p["mean"]) + y / p["mean"]).sum()

    fit = jaxtag.Model(loglik, {"mean": 2.0}, np.ones(12), lower={"mean": 0}, simulate=simulate).fit()
    fits, exact = fit.bootstrap(20_000, se=False), 24 / stats.chi2.ppf([0.95, 0.05], 24)
    np.testing.assert_allclose(fits.confint("bca", 0.9).loc["mean"], exact, rtol=0.03)
    assert (fits.confint("percentile", 0.9).loc["mean"] < 0.9 * exact).all()


@pytest.fixture(scope="module")
def trips():
    """Thirty trips of 100 fish, a few of them badly tagged."""
    rng = np.random.default_rng(0)
    one = rng.binomial(100, rng.beta(0.8, 6, 30))
    return pd.DataFrame({"years": 1.0, "trip": range(30), "both": 100 - one, "one": one})


@pytest.mark.parametrize("method", ["percentile", "bca"])
def test_resampling_clusters_agrees_with_scipy(trips, method):
    def rate(one, axis):
        both = 1 - one.mean(axis) / 100
        return -np.log(2 * both / (1 + both))

    fit = rate_only(trips).fit()
    fits = fit.bootstrap(10_000, method="resample", cluster="trip", se=False)
    expected = stats.bootstrap([trips["one"]], rate, n_resamples=100_000, method=method, rng=0)
    np.testing.assert_allclose(fits.confint(method).loc["rate"], expected.confidence_interval, rtol=0.02)
    assert fits.params["rate"].std() > 2.5 * fit.se["rate"]


def test_replicates_that_are_all_alike_give_no_interval_in_silence():
    fits = rate_only(NONE_LOST).fit().bootstrap(100)
    with pytest.warns(jaxtag.FitWarning, match="no interval for rate. Use profile"):
        fits.confint()


def test_a_limit_beyond_the_last_replicate_is_flagged(fits):
    with pytest.warns(jaxtag.FitWarning, match="beyond the last of 1,000"):
        fits.confint(level=0.9999)


def test_a_bootstrap_has_no_profile_intervals(fits):
    with pytest.raises(jaxtag.DataError, match="'percentile', 'bca'"):
        fits.confint("wald")
