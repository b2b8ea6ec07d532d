"""Many fits are each what a single fit would be."""

import numpy as np
import pandas as pd
import pytest
from uncertainty_cases import ALL_LOST, NONE_LOST, experiment, gamma, rate_only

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
