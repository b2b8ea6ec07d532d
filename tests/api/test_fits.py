"""Many fits are each what a single fit would be."""

import numpy as np
import pandas as pd
import pytest
from uncertainty_cases import ALL_LOST, NONE_LOST, experiment, gamma, rate_only, shedding_loglik

import jaxtag


def test_intervals_of_separate_fits_have_a_row_for_each_fit_and_parameter():
    fits = gamma(pd.concat([experiment(3), experiment(5)])).fit_each("experiment")
    for method in ("profile", "wald"):
        limits = fits.confint(method)
        assert limits.index.names == ["experiment", "parameter"]
        np.testing.assert_allclose(limits.loc[5], gamma(experiment(5)).fit().confint(method), rtol=1e-6)
    np.testing.assert_allclose(fits.derive(lambda p: 2 * p["rate"])["value"], 2 * fits.params["rate"])
    with pytest.raises(jaxtag.DataError, match="No fit is labelled 4"):
        fits[4]
    with pytest.raises(jaxtag.DataError, match="needs a bootstrap"):
        fits.confint(derive=lambda p: p["rate"])


def test_a_studys_profiles_are_those_of_its_tables():
    fits = gamma(experiment(8), heterogeneity=0).study({"rate": 0.1, "initial_retention": 0.99}, 6)
    limits = fits.confint()
    for i in range(6):
        alone = gamma(fits.table(i), heterogeneity=0).fit()
        np.testing.assert_allclose(limits.loc[i], alone.confint(), rtol=1e-4)
        np.testing.assert_allclose(fits[i].params, alone.params, atol=1e-7)


def test_a_failed_fit_stays_and_is_named_without_spoiling_the_others():
    table = pd.concat([ALL_LOST.assign(site="reef"), NONE_LOST.assign(site="bay")])
    with pytest.warns(jaxtag.FitWarning, match="site reef: "):
        fits = rate_only(table).fit_each("site")
    assert fits.converged.to_dict() == {"bay": True, "reef": False}
    assert fits.params["rate"].to_dict() == {"bay": 0, "reef": np.inf}
    assert np.isfinite(fits.confint()).to_numpy().tolist() == [[True, True], [True, False]]


def test_fits_are_found_by_any_label_and_in_a_loop():
    table = pd.concat([experiment(3).assign(late=False), experiment(5).assign(late=True)])
    fits = rate_only(table).fit_each("late")
    assert [fits[False].loglik, fits[True].loglik] == [fit.loglik for fit in fits] == fits.loglik.tolist()


def test_a_model_with_nothing_to_estimate_has_a_likelihood_and_can_be_a_null():
    fit = jaxtag.SheddingModel(experiment(5), rate=0.3, initial_retention=0.9).fit()
    assert fit.converged
    assert fit.params.empty and fit.cov.empty and fit.confint().empty and fit.profile().empty
    assert fit.loglik == pytest.approx(shedding_loglik(experiment(5), 0.3, 0.9))
    assert "Converged" in fit.summary()
    assert jaxtag.lr_test(fit, gamma(experiment(5), heterogeneity=0).fit()).df == 2
