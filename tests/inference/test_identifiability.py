"""Ridges are named, and what the data do determine keeps its SE."""

import jax
import numpy as np
import pandas as pd
import pytest
from uncertainty_cases import ONE_TIME, bluefin, bluefin_fit, gamma, quietly

import jaxtag
from jaxtag.problem.curvature import examine

WEST = {"a": "SA", "b": "SA_WA"}


def ridge(analysis):
    areas = ["NSW", WEST[analysis]]
    mortalities = {f"mortality[{area}]" for area in [*areas, "Japan"]}
    return mortalities | {f"movement[{area}>Japan]" for area in areas} | {"catchability[Japan]"}


def loss_from_nsw(params):
    return params["mortality[NSW]"] + params["movement[NSW>Japan]"]


def pinned(analysis, mortality):
    """With one point of the ridge chosen, the model is an ordinary one."""
    return bluefin(analysis, mortality="area", fixed={"mortality[Japan]": mortality}).fit()


@pytest.mark.parametrize("analysis", "ab")
def test_one_mortality_for_each_area_is_a_ridge(analysis):
    fit, ordinary = bluefin_fit(analysis, "area"), pinned(analysis, 0.1)
    assert fit.converged
    assert set(fit.unidentified) == ridge(analysis) == set(fit.se.index[fit.se.isna()])
    assert "only 5 combinations of these 6" in fit.warnings[0]
    assert ordinary.unidentified == ordinary.at_bound == []
    assert fit.aic == pytest.approx(ordinary.aic, abs=1e-6)

    others = fit.se.dropna().index
    np.testing.assert_allclose(fit.cov.loc[others, others], ordinary.cov.loc[others, others], rtol=1e-4)
    assert fit.cov.notna().sum().sum() == 16
    np.testing.assert_allclose(fit.derive(loss_from_nsw), ordinary.derive(loss_from_nsw), rtol=1e-5)
    assert fit.derive(lambda p: p["mortality[NSW]"] + p["mortality[Japan]"])["se"].isna().all()


@pytest.mark.parametrize(("analysis", "end"), [("a", "mortality[SA]"), ("b", "mortality[NSW]")])
def test_a_ridge_is_seen_from_the_bound_where_it_ends(analysis, end):
    there = bluefin(analysis, mortality="area", fixed={end: 0}).fit()
    assert there.se.notna().all()  # The Hessian of the rest looks sound.
    with pytest.warns(jaxtag.FitWarning, match="Not identified"):
        fit = bluefin(analysis, mortality="area").fit(start={**there.params, end: 0})
    assert fit.params[end] == pytest.approx(0, abs=1e-9)
    assert set(fit.unidentified) == ridge(analysis)
    np.testing.assert_allclose(fit.se.dropna(), bluefin_fit(analysis, "area").se.dropna(), rtol=1e-4)
    np.testing.assert_allclose(
        fit.derive(loss_from_nsw), pinned(analysis, 0.1).derive(loss_from_nsw), rtol=1e-4
    )


@pytest.mark.parametrize("analysis", "ab")
def test_a_common_mortality_raises_no_false_alarm(analysis):
    fits = bluefin(analysis).sweep(reporting=[1, 0.9, 0.8, 0.7, 0.6, 0.5])
    assert fits.converged.all()
    assert [text for text in fits.warnings if "scatter" not in text and "mixed" not in text] == []
    assert fits.se.isna().sum().sum() == {"a": 0, "b": 2}[analysis]  # B's route to Japan reaches 0.


def test_reporting_cannot_be_told_from_tagging_survival():
    tables = (
        pd.DataFrame({"release_area": ["sea"], "released": 2000}),
        pd.DataFrame(
            {
                "release_area": "sea",
                "recapture_area": "sea",
                "period": range(5),
                "returns": [121, 245, 39, 113, 37],
            }
        ),
        pd.DataFrame({"area": "sea", "period": range(5), "effort": [1, 3, 0.7, 3, 1.5]}),
    )
    unknown = {"reporting": "estimate", "tagging_survival": "estimate"}
    with pytest.warns(jaxtag.FitWarning, match="do not determine reporting, tagging_survival"):
        fit = jaxtag.ReturnsModel(*tables, **unknown).fit()
    with quietly():
        ordinary = jaxtag.ReturnsModel(*tables, **unknown, fixed={"tagging_survival": 1}).fit()
    assert fit.unidentified == list(unknown)
    product = fit.derive(lambda p: p["reporting"] * p["tagging_survival"])
    assert product["se"].item() == pytest.approx(ordinary.se["reporting"], rel=1e-4)
    assert fit.se["mortality"] == pytest.approx(ordinary.se["mortality"], rel=1e-4)


def test_a_collinear_formula_is_flagged_and_an_uncentred_one_is_not():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"years": rng.uniform(0.2, 4, 60), "year": rng.integers(2000, 2005, 60)})
    table["both"] = rng.binomial(20, 1 / (2 * np.exp(0.3 * table["years"]) - 1))
    table = table.assign(one=20 - table["both"], cm=rng.normal(90, 10, 60), kg=rng.normal(20, 3, 60))

    def fit(table):
        return jaxtag.SheddingModel(table, rate="~ year + cm + kg", initial_retention=1).fit()

    assert fit(table).se.notna().all()
    with pytest.warns(jaxtag.FitWarning, match="Not identified"):
        collinear = fit(table.assign(kg=table["cm"] / 2.54))
    assert collinear.unidentified == ["rate:cm", "rate:kg"]
    assert collinear.se[["rate:Intercept", "rate:year"]].notna().all()


def test_one_recapture_time_determines_only_the_retention_then():
    with pytest.warns(jaxtag.FitWarning, match="do not determine rate, initial_retention, heterogeneity"):
        fit = gamma(ONE_TIME).fit()

    def both_tags(p):
        kept = p["initial_retention"] * (1 + 1.5 * p["rate"] * p["heterogeneity"]) ** (
            -1 / p["heterogeneity"]
        )
        return kept / (2 - kept)

    np.testing.assert_allclose(
        fit.derive(both_tags)[["estimate", "se"]], [[0.75, np.sqrt(0.75 * 0.25 / 400)]], 1e-6
    )
    assert fit.aic == pytest.approx(2 - 2 * fit.loglik)


@pytest.fixture(scope="module")
def curved():
    """Only a·b and c are determined."""

    def means(p):
        return jax.numpy.array([p["a"] * p["b"], p["c"] + p["a"] * p["b"]])

    model = jaxtag.Model(
        lambda p, y: -((y - means(p)) ** 2).sum() / 2,
        {"a": 1.0, "b": 2.0, "c": 0.0},
        np.array([8.0, 3.0]),
        lower={"a": 0, "b": 0},
        upper={"a": 3},
        simulate=lambda key, p, y: means(p) + jax.random.normal(key, (2,)),
    )
    with quietly():
        return model.fit()


def test_replicates_on_a_curved_ridge_are_flagged_too(curved):
    with pytest.warns(jaxtag.FitWarning, match="In 500 of 500 replicates the data do not determine"):
        fits = curved.bootstrap(500)
    assert fits.se[["a", "b"]].isna().all().all()
    np.testing.assert_allclose(fits.se["c"], np.sqrt(2), rtol=1e-5)
    with pytest.warns(jaxtag.FitWarning, match="do not determine a, b, so there is no interval"):
        assert fits.confint().isna().all(axis=1).tolist() == [True, True, False]
    product = fits.confint(derive=lambda p: p["a"] * p["b"])
    np.testing.assert_allclose(product, [[8 - 1.96, 8 + 1.96]], atol=0.35)


def test_the_profile_of_a_ridge_gives_its_extent(curved):
    limits = curved.confint()
    assert limits.loc["a"].tolist() == [0, 3]
    assert limits.loc["b"].tolist() == [pytest.approx((8 - 1.959964) / 3, rel=1e-5), np.inf]


@pytest.mark.parametrize("seed", range(5))
def test_the_check_does_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    design, units = rng.normal(size=(30, 5)), 10.0 ** rng.uniform(-8, 8, 5)
    design[:, 2] = design[:, 0] - 2 * design[:, 1]
    hessian = -(design * units).T @ (design * units)
    found = examine(np.ones((1, 5)), np.zeros((1, 5)), hessian[None], np.full(5, -np.inf), np.full(5, np.inf))
    reduced = np.delete(design, 2, 1)
    assert found.unidentified[0].tolist() == [True, True, True, False, False]
    np.testing.assert_allclose(
        (found.se[0] * units)[3:], np.sqrt(np.diag(np.linalg.inv(reduced.T @ reduced)))[2:]
    )
