"""Several optima, and first starts that fail."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from uncertainty_cases import experiment, gamma

import jaxtag


def wells(x, tilt):
    return -20 * (x**2 - 1) ** 2 + tilt * x


def two_peaks(tilt, start):
    return jaxtag.Model(lambda p, tilt: wells(p["x"], tilt), {"x": start}, np.array(tilt))


def test_more_starts_find_the_higher_maximum_and_report_the_other():
    model = two_peaks(0.5, -1.2)
    assert model.fit().params["x"] < 0
    with pytest.warns(jaxtag.FitWarning, match="20 starts found 2 maxima.*x = -0.99.* is 1 lower"):
        fit = model.fit(starts=20)
    best = optimize.minimize_scalar(lambda x: -wells(x, 0.5), bounds=(0.5, 2), options={"xatol": 1e-10})
    assert fit.params["x"] == pytest.approx(best.x)
    assert "several optima" in fit.summary()


def test_maxima_of_equal_height_are_reported():
    with pytest.warns(jaxtag.FitWarning, match="is as high"):
        assert two_peaks(0.0, 1.2).fit(starts=20).params["x"] == pytest.approx(1)


def test_one_maximum_gives_the_same_fit_and_no_warning():
    model = gamma(experiment(4))
    assert model.fit(starts=30).params.tolist() == model.fit().params.tolist()


def test_a_first_start_that_fails_is_followed_by_others():
    model = gamma(experiment(7), heterogeneity=0)
    impossible = model.fit(start={"rate": 0, "initial_retention": 1})
    assert impossible.converged
    np.testing.assert_allclose(impossible.params, model.fit().params, rtol=1e-7)


def test_a_weak_maximum_is_searched_around_unasked():
    def loglik(p, _):
        return jnp.logaddexp(-((p["x"] - 1) ** 2) / 2, 3 - (p["x"] - 12) ** 2 / 8)

    assert jaxtag.Model(loglik, {"x": 0.8}, None, lower={"x": 0}).fit().params["x"] == pytest.approx(12)


def test_a_fit_that_fails_from_every_start_says_so_and_has_no_intervals():
    model = jaxtag.Model(lambda p, _: jnp.where(p["x"] < 2, p["x"], jnp.nan), {"x": 1.0}, None)
    with pytest.warns(jaxtag.FitWarning, match="did not converge"):
        fit = model.fit()
    assert not fit.converged
    assert fit.se.isna().all()
    assert fit.confint().isna().all().all()
    with pytest.raises(jaxtag.DataError, match="no profiles"):
        fit.profile()
