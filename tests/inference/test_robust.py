"""Quasi-likelihood and the sandwich, against plain NumPy and SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxtag
from jaxtag.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxtag.errors.FitWarning")


@pytest.fixture
def schooled(misspecified):
    return misspecified.programme(np.random.default_rng(0), cohorts=7, school_cv=1.0)


def cohort_logliks(point, tables):
    releases, returns, effort = tables
    found = []
    for cohort, rows in returns.groupby("release_period"):
        fishing = point[1] * effort["effort"].to_numpy()[cohort:]
        total = fishing + point[0]
        chances = fishing / total * -np.expm1(-total) * np.exp(total - total.cumsum())
        never = releases["released"][cohort] - rows["returns"].sum()
        found.append(rows["returns"] @ np.log(chances) + never * np.log1p(-chances.sum()))
    return np.array(found)


def test_quasi_widens_every_interval_and_test(schooled):
    fit, null = (
        jaxtag.ReturnsModel(*schooled).fit(),
        jaxtag.ReturnsModel(*schooled, fixed={"mortality": 0.4}).fit(),
    )
    robust, test = fit.robust("quasi"), fit.goodness_of_fit()
    factor, reach = np.sqrt(test.c_hat), stats.t.ppf(0.975, test.df)
    pd.testing.assert_series_equal(robust.params, fit.params)
    np.testing.assert_allclose(robust.cov, fit.cov * test.c_hat, rtol=1e-9)
    np.testing.assert_allclose(robust.confint("wald")["upper"], fit.params + reach * robust.se)
    np.testing.assert_allclose(robust.predict("fishing")["se"], fit.predict("fishing")["se"] * factor)
    derived = robust.derive(lambda p: 2 * p["mortality"])
    assert derived["upper"].iloc[0] == pytest.approx(2 * robust.confint("wald")["upper"].iloc[0])

    upper = robust.confint().loc["mortality", "upper"]
    held = optimize.minimize_scalar(lambda q: -cohort_logliks([upper, q], schooled).sum(), bounds=(0.05, 0.5))
    deviance = 2 * (cohort_logliks(fit.params.to_numpy(), schooled).sum() + held.fun)
    assert deviance == pytest.approx(test.c_hat * reach**2, rel=1e-3)
    curve = robust.profile("mortality").query("value > @fit.params.mortality")
    assert np.interp(upper, curve["value"], curve["deviance"]) == pytest.approx(reach**2, rel=0.02)

    plain = jaxtag.lr_test(null, fit).statistic
    assert jaxtag.lr_test(null, robust).p_value == pytest.approx(stats.f.sf(plain / test.c_hat, 1, test.df))
    assert not any("scatter" in text for text in robust.warnings) and "plain SE" in robust.summary()


def test_the_sandwich_by_cohort_is_the_plain_one_and_is_saved(schooled, tmp_path):
    fit = jaxtag.ReturnsModel(*schooled).fit()
    point, robust = fit.params.to_numpy(), fit.robust("sandwich", cluster="cohort")
    scores = (
        np.array(
            [
                cohort_logliks(point + step, schooled) - cohort_logliks(point - step, schooled)
                for step in 1e-6 * np.eye(2)
            ]
        )
        / 2e-6
    )
    np.testing.assert_allclose(
        robust.cov, fit.cov @ (scores @ scores.T * 7 / 6) @ fit.cov.to_numpy(), rtol=1e-5
    )
    np.testing.assert_allclose(robust.confint("wald")["upper"], point + stats.t.ppf(0.975, 6) * robust.se)
    robust.save(tmp_path / "fit.json")
    loaded = jaxtag.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(loaded.se, robust.se)
    assert loaded.warnings == robust.warnings


def test_the_sandwich_by_tagger_has_the_reference_value(outside):
    fish = pd.read_csv(outside / "taggers" / "recaptures.csv").query("tags > 0")
    fit = jaxtag.SheddingModel(fish, rate="~ 1", initial_retention=1).fit()
    robust = fit.robust("sandwich", cluster="tagger")
    assert [fit.params.iloc[0], fit.se.iloc[0], robust.se.iloc[0]] == pytest.approx(
        [-1.50555, 0.0405, 0.11014], abs=1e-5
    )
    assert robust.predict(1.0).loc[0, "upper"] == pytest.approx(
        -np.expm1(-np.exp(robust.confint()["upper"].iloc[0])), rel=1e-3
    )


def test_each_source_of_a_joint_fit_has_its_own_c_hat(misspecified, schooled):
    fish = misspecified.taggers(np.random.default_rng(2))[1]
    shedding = jaxtag.SheddingModel(fish, initial_retention=1)
    fit = jaxtag.ReturnsModel(*schooled, shedding=shedding).fit()
    # The returns say next to nothing about shedding, so its SE widens as that of its own fit does.
    widening = (fit.robust().se / fit.se).to_numpy()
    alone = shedding.fit()
    assert widening[-1] == pytest.approx(np.sqrt(alone.goodness_of_fit().c_hat), rel=0.03)
    assert widening[1] == pytest.approx(np.sqrt(fit.goodness_of_fit().c_hat), rel=0.03)
    sandwiches = (each.robust("sandwich", cluster="tagger").se.iloc[-1] for each in (fit, alone))
    assert next(sandwiches) == pytest.approx(next(sandwiches), rel=0.03)


def test_a_parameter_of_one_cluster_has_no_sandwich(misspecified):
    fish = misspecified.taggers(np.random.default_rng(2))[1]
    fit = jaxtag.SheddingModel(fish, rate="tagger", initial_retention=1).fit()
    assert "do not use it" in fit.robust("sandwich", cluster="tagger").warnings[-1]
    for arguments, message in [
        ({"method": "sandwich"}, "needs cluster"),
        ({"cluster": "tagger"}, "takes none"),
    ]:
        with pytest.raises(jaxtag.DataError, match=message):
            fit.robust(**arguments)


def test_the_command_line_adjusts_the_errors(misspecified, tmp_path, capsys):
    fish = misspecified.taggers(np.random.default_rng(2), count=25)[1]
    fish.to_csv(tmp_path / "fish.csv", index=False)
    assert (
        main(
            [
                "shedding",
                str(tmp_path / "fish.csv"),
                "--no-cache",
                "--json",
                "--robust",
                "sandwich",
                "--cluster",
                "tagger",
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    robust = jaxtag.SheddingModel(fish).fit().robust("sandwich", cluster="tagger")
    assert found["se"]["rate"] == pytest.approx(robust.se["rate"]) and found["warnings"] == robust.warnings
