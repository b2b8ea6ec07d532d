"""With a prior, the estimate is a posterior mode, and the log-likelihood leaves the prior out."""

import numpy as np
import pytest
from scipy import optimize, stats
from uncertainty_cases import ALL_LOST, experiment, gamma, rate_only, shedding_loglik

import jaxtag

LAWS = {
    "beta(3, 20)": stats.beta(3, 20),
    "gamma(40, 100)": stats.gamma(40, scale=0.01),
    "lognormal(-1, 0.1)": stats.lognorm(0.1, scale=np.exp(-1)),
    "normal(0.2, 0.02)": stats.norm(0.2, 0.02),
}


@pytest.mark.parametrize("prior", LAWS)
@pytest.mark.filterwarnings("ignore:The data disagree")
def test_the_mode_its_curvature_and_its_limits_are_scipys(prior):
    table = experiment(5)

    def posterior(rate):
        return shedding_loglik(table, rate) + LAWS[prior].logpdf(rate)

    fit = rate_only(table, {"rate": prior}).fit()
    mode = optimize.minimize_scalar(
        lambda rate: -posterior(rate), bounds=(0.01, 0.9), options={"xatol": 1e-10}
    ).x
    bend = (posterior(mode + 1e-4) - 2 * posterior(mode) + posterior(mode - 1e-4)) / 1e-8
    assert fit.params["rate"] == pytest.approx(mode, rel=1e-6)
    assert fit.se["rate"] == pytest.approx((-bend) ** -0.5, rel=1e-4)
    for limit in fit.confint().loc["rate"]:
        assert 2 * (posterior(mode) - posterior(limit)) == pytest.approx(3.84146, abs=1e-3)
    assert fit.loglik == pytest.approx(shedding_loglik(table, fit.params["rate"]), abs=1e-9)
    assert fit.aic == pytest.approx(2 - 2 * fit.loglik)
    assert "posterior mode" in " ".join(fit.summary().split())


def test_a_prior_gives_a_mode_where_the_likelihood_has_no_maximum():
    assert rate_only(ALL_LOST, {"rate": "gamma(2, 1)"}).fit().converged


def test_comparing_posterior_modes_warns():
    null = rate_only(experiment(5), {"rate": "gamma(2, 1)"}).fit()
    with pytest.warns(jaxtag.FitWarning, match="has a prior"):
        jaxtag.lr_test(null, gamma(experiment(5)).fit())


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ("bet(1, 2)", "Did you mean 'beta'"),
        ("normal(1)", "Write one of"),
        ("normal(1, 0)", "above 0"),
        ("gamma(a, 2)", "two numbers"),
        ("beta(0.5, 0.5)", "no mode"),
        (0.5, "Write one of"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(jaxtag.DataError, match=message):
        rate_only(ALL_LOST, {"rate": prior})
