"""Profile and Wald intervals, profile curves and the delta method, against SciPy and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from uncertainty_cases import (
    NONE_LOST,
    ONE_TIME,
    experiment,
    gamma,
    normal_means,
    quietly,
    rate_only,
    shedding_loglik,
)

import jaxtag
from jaxtag.optimize import compiling
from jaxtag.problem.likelihood import Likelihood

CUT = stats.chi2.ppf(0.95, 1)
BOUNDS = {"rate": (1e-9, None), "initial_retention": (0.01, 1), "heterogeneity": (0, None)}


@pytest.fixture(scope="module")
def fit():
    return gamma(experiment(5)).fit()


def deviance(fit, name, value):
    """With the other parameters maximised by SciPy."""
    table, others = experiment(5), fit.params.drop(name)

    def loss(point):
        return -shedding_loglik(table, **dict(zip(others.index, point, strict=True)), **{name: value})

    bounds, options = [BOUNDS[other] for other in others.index], {"ftol": 1e-12}
    return 2 * (
        fit.loglik
        + optimize.minimize(loss, 0.95 * others, method="SLSQP", bounds=bounds, options=options).fun
    )


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_profile_limits_are_where_scipy_finds_the_cut_off(fit, level):
    limits = fit.confint(level=level)
    assert list(limits.columns) == ["lower", "upper"]
    assert fit.at_bound == ["initial_retention"]
    assert limits.loc["initial_retention", "upper"] == 1
    for (name, _), value in limits.stack().drop(("initial_retention", "upper")).items():
        assert deviance(fit, name, value) == pytest.approx(stats.chi2.ppf(level, 1), abs=2e-4)


def test_profile_curves_are_scipys(fit):
    curves = fit.profile(points=7)
    assert list(curves["parameter"].unique()) == list(fit.params.index)
    assert (curves.groupby("parameter")["deviance"].max() > CUT).all()
    for name, value, found in curves.itertuples(index=False):
        assert found == pytest.approx(deviance(fit, name, value), abs=1e-4)


def test_profiles_compile_nothing(monkeypatch):
    fit = gamma(experiment(3)).fit()
    monkeypatch.setattr(compiling, "_compile", lambda *_: pytest.fail("a program was compiled"))
    assert fit.confint().notna().all().all()
    assert len(fit.profile("rate")) > 10


def test_no_loss_gives_an_upper_limit_from_a_rate_of_zero():
    fit = rate_only(NONE_LOST).fit()
    upper = optimize.brentq(lambda rate: -2 * shedding_loglik(NONE_LOST, rate) - CUT, 1e-6, 1)
    assert fit.at_bound == ["rate"]
    assert fit.confint().loc["rate"].tolist() == [0, pytest.approx(upper, rel=1e-5)]
    assert fit.confint("wald").isna().all().all()


def test_an_interval_is_open_where_the_data_set_no_limit():
    """Any heterogeneity fits one recapture time, if the rate is vast enough: far beyond an overflow."""
    with quietly():
        limits = gamma(ONE_TIME, initial_retention=1).fit().confint()
    assert limits.loc["heterogeneity"].tolist() == [0, np.inf]
    constant = rate_only(ONE_TIME).fit().confint()
    assert limits.loc["rate"].tolist() == [pytest.approx(constant.loc["rate", "lower"], rel=1e-5), np.inf]


def test_a_limit_is_not_set_by_a_lower_branch_of_the_profile():
    """Along a, the best b jumps from 1 to 4, where the fall is slower."""

    def loglik(p, _):
        near = -((p["a"] ** 2 + (p["b"] - 1) ** 2 / 0.3) / 2)
        return jnp.logaddexp(50 * near, -50 * (1 + (p["a"] / 3) ** 2 / 2 + (p["b"] - 4) ** 2)) / 50

    with quietly():
        fit = jaxtag.Model(loglik, {"a": 0.1, "b": 1.0}, None, lower={"b": 0}).fit()
    np.testing.assert_allclose(fit.confint().loc["a"], 3 * np.sqrt(CUT - 2) * np.array([-1, 1]), rtol=1e-4)


def test_wald_intervals_stay_inside_the_bounds():
    fit = gamma(experiment(8), heterogeneity=0).fit()
    plain = fit.params.to_numpy()[:, None] + stats.norm.ppf([0.0005, 0.9995]) * fit.se.to_numpy()[:, None]
    assert plain[1, 1] > 1
    np.testing.assert_allclose(fit.confint("wald", 0.999), plain.clip(0, [[np.inf], [1]]))


def test_on_a_parabola_every_method_is_exact_in_any_units():
    units = np.array([1e-5, 1e4])
    cov = np.array([[1, 0.9], [0.9, 1]]) * np.outer(units, units)
    fit = normal_means([3, -2] * units, cov).fit()
    expected = (np.array([[3], [-2]]) + stats.norm.ppf([0.025, 0.975])) * units[:, None]
    np.testing.assert_allclose(fit.confint(), expected, rtol=1e-6)
    np.testing.assert_allclose(fit.confint("wald"), expected, rtol=1e-7)
    difference = fit.derive(lambda p: p["mean"] @ (np.array([1, -1]) / units))
    np.testing.assert_allclose(difference[["estimate", "se"]], [[5, np.sqrt(0.2)]])


def test_some_parameters_can_be_asked_for(fit):
    for method in ("profile", "wald"):
        some = fit.confint(method, names=["heterogeneity", "rate"])
        assert some.equals(fit.confint(method).loc[["heterogeneity", "rate"]])


def test_a_large_model_gets_the_same_limits_from_gradients(monkeypatch):
    fits = [gamma(experiment(number)).fit() for number in (3, 5, 8)]
    expected = [fit.confint() for fit in fits]
    monkeypatch.setattr(Likelihood, "costly", True)
    for fit, limits in zip(fits, expected, strict=True):
        fit._record.memo.clear()
        np.testing.assert_allclose(fit.confint(), limits, rtol=1e-3, atol=1e-6)


def test_the_delta_method_matches_finite_differences():
    fit = gamma(experiment(7), heterogeneity=0).fit()
    years = np.array([1.0, 5.0])
    found = fit.derive(
        lambda p: {"kept": p["initial_retention"] * jnp.exp(-p["rate"] * years)}, scale="logit"
    )
    slopes = optimize.approx_fprime(fit.params.to_numpy(), lambda p: p[1] * np.exp(-p[0] * years))
    assert list(found.index) == ["kept[0]", "kept[1]"]
    np.testing.assert_allclose(
        found["se"], np.sqrt(np.diag(slopes @ fit.cov.to_numpy() @ slopes.T)), rtol=1e-5
    )
    odds = np.log(found / (1 - found))
    np.testing.assert_allclose(odds["upper"] - odds["estimate"], odds["estimate"] - odds["lower"])


def test_a_function_of_a_bound_alone_has_no_se(fit):
    found = fit.derive(lambda p: {"loss": 1 - p["initial_retention"], "b": 1 / p["heterogeneity"]})
    assert np.isnan(found.loc["loss", "se"])
    assert found.loc["b", "se"] == pytest.approx(fit.se["heterogeneity"] / fit.params["heterogeneity"] ** 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.confint("profil"), "Did you mean 'profile'"),
        (lambda fit: fit.confint(level=95), "between 0 and 1"),
        (lambda fit: fit.profile("rates"), "Did you mean 'rate'"),
        (lambda fit: fit.profile(points=1), "from 3 up"),
        (lambda fit: fit.derive(lambda p: p["rat"]), "Did you mean 'rate'"),
        (lambda fit: fit.derive(lambda p: np.exp(p["rate"])), "pure JAX"),
        (lambda fit: fit.derive("rate"), "Give a function"),
        (lambda fit: fit.model.fit(starts=0), "starts must be a whole number"),
    ],
)
def test_bad_requests_are_refused(fit, call, message):
    with pytest.raises(jaxtag.DataError, match=message):
        call(fit)
