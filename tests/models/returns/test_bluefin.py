"""Hampton's analyses: one mortality or three, what a fit implies, and shedding estimated with it."""

import numpy as np
import pandas as pd
import pytest
from returns_oracle import Oracle, bluefin_carrying
from returns_programmes import bluefin

import jaxtag
from jaxtag import DataError, FitWarning, ReturnsModel, SheddingModel

RIDGE = {
    "mortality[NSW]",
    "mortality[SA]",
    "movement[NSW>Japan]",
    "movement[SA>Japan]",
    "catchability[Japan]",
}


@pytest.fixture(scope="module")
def fit():
    return ReturnsModel(**bluefin()).fit()


@pytest.fixture(scope="module")
def oracle():
    given = bluefin()
    return Oracle(given["releases"], given["returns"], given["effort"], carrying=bluefin_carrying)


@pytest.fixture(scope="module")
def joint():
    records = jaxtag.datasets.load("sbt_double_tag_returns")
    shedding = {
        "NSW": SheddingModel(records[records.experiment == 2], initial_retention=1),
        "SA": SheddingModel(records[records.experiment == 3], "gamma", initial_retention=1),
    }
    return shedding, ReturnsModel(**bluefin() | {"shedding": shedding}).fit()


def by_area(analysis):
    with pytest.warns(FitWarning):
        return ReturnsModel(**bluefin(analysis), mortality="area").fit()


@pytest.mark.parametrize(("analysis", "statistic"), [("a", 19.88), ("b", 4.88)])
def test_three_mortalities_add_one_degree_of_freedom(analysis, statistic):
    test = jaxtag.lr_test(ReturnsModel(**bluefin(analysis)).fit(), by_area(analysis))
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=0.01), 1)


def test_only_sums_are_determined_with_three_mortalities():
    fit = by_area("a")
    assert set(fit.unidentified) == RIDGE | {"mortality[Japan]"}
    losses = fit.derive(
        lambda p: {a: p[f"mortality[{a}]"] + p[f"movement[{a}>Japan]"] for a in ("NSW", "SA")}
    )
    np.testing.assert_allclose(losses.estimate, [0.811, 2.058], atol=0.01)
    assert (losses.se < 0.1).all()
    assert fit.predict("fishing").groupby("fishery").se.count().to_dict() == {"NSW": 17, "SA": 17, "Japan": 0}


def test_expected_returns_are_the_plain_ones(fit, oracle):
    key = ["release_area", "period", "fishery"]
    ours, plain = (t.set_index(key).sort_index() for t in (fit.predict(), oracle.expected(fit.params)))
    np.testing.assert_allclose(ours.expected, plain.expected, rtol=1e-9)
    np.testing.assert_array_equal(ours.observed, plain.returns)
    totals = fit.predict(by="fishery").set_index("fishery")
    np.testing.assert_allclose(totals.expected, plain.groupby("fishery").expected.sum())


def test_residuals_cover_every_released_fish(fit):
    totals = fit.residuals().groupby("release_area")[["observed", "expected"]].sum()
    np.testing.assert_allclose(totals, [[9513, 9513], [7328, 7328]])


def test_fishing_is_catchability_times_catch_and_population_its_reciprocal(fit):
    table = fit.predict("fishing").merge(bluefin()["effort"])
    names = "catchability[" + table.fishery + "]"
    np.testing.assert_allclose(table.estimate, fit.params[names] * table.catch.to_numpy())
    np.testing.assert_allclose(table.se, fit.se[names] * table.catch.to_numpy())
    population = fit.predict("population").set_index("fishery").loc["SA"]
    derived = fit.derive(lambda p: 1 / p["catchability[SA]"], scale="log").iloc[0]
    np.testing.assert_allclose(population[derived.index].astype(float), derived)


def test_fishing_and_population_do_not_depend_on_the_unit_of_time(fit):
    given = bluefin() | {"shedding": None}
    yearly, halved = (ReturnsModel(**given, period_length=length).fit() for length in (1, 0.5))
    np.testing.assert_allclose(
        halved.predict("fishing").estimate, 2 * yearly.predict("fishing").estimate, 1e-5
    )
    np.testing.assert_allclose(halved.predict("population").se, yearly.predict("population").se, 1e-4)


def test_population_needs_catch(fit):
    given = bluefin()
    with pytest.raises(DataError, match="column 'catch'"):
        ReturnsModel(**given | {"effort": given["effort"].rename(columns={"catch": "effort"})}).fit().predict(
            "population"
        )


def test_a_sweep_gives_the_fits_of_each_reporting_rate(fit):
    fits = fit.model.sweep(reporting=[1, 0.7])
    np.testing.assert_allclose(fits.params.loc[1], fit.params)
    np.testing.assert_allclose(fits.params.loc[0.7], ReturnsModel(**bluefin(), reporting=0.7).fit().params)
    assert fits[0.7].predict("reporting").estimate.tolist() == [0.7]


def test_doubt_about_shedding_reaches_the_standard_error_of_mortality(joint):
    shedding, fit = joint
    known = ReturnsModel(**bluefin() | {"shedding": {area: m.fit() for area, m in shedding.items()}}).fit()
    assert fit.se["mortality"] > known.se["mortality"]
    assert fit.params["mortality"] == pytest.approx(known.params["mortality"], abs=known.se["mortality"])
    estimates = {f"shedding[{a}].{k}": v for a, m in shedding.items() for k, v in m.fit().params.items()}
    held = ReturnsModel(**bluefin() | {"shedding": shedding}, fixed=estimates).fit()
    pd.testing.assert_series_equal(held.se, known.se, rtol=1e-5)


@pytest.mark.slow
def test_a_joint_bootstrap_redraws_both_parts(joint):
    _, fit = joint
    fits = fit.bootstrap(200, seed=1, se=False)
    np.testing.assert_allclose(fits.params.std(), fit.se, rtol=0.25)
    drawn = {
        "NSW": SheddingModel(fits.table(3, "shedding[NSW]"), initial_retention=1),
        "SA": SheddingModel(fits.table(3, "shedding[SA]"), "gamma", initial_retention=1),
    }
    again = ReturnsModel(**bluefin() | {"returns": fits.table(3), "shedding": drawn}).fit()
    np.testing.assert_allclose(fits.params.loc[3], again.params, rtol=1e-4)
    assert fits.loglik[3] == pytest.approx(again.loglik, abs=1e-5)
    with pytest.raises(DataError, match=r"shedding\[SA\]"):
        fits.table(3, "shedding[WA]")
