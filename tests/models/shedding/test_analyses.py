"""Curve selection, the comparison of groups, the search of hazards, and planning."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxtag
from jaxtag import DataError, FitWarning, SheddingModel, classic

SBT = jaxtag.datasets.load("sbt_double_tag_returns")
YEARS = np.array([0.1, 0.5, 1, 2, 4, 8])


def expected(retention, fish=2000, **columns):
    """Counts with no noise but their rounding."""
    both = np.round(fish * retention / (2 - retention))
    return pd.DataFrame({"years": YEARS, "both": both, "one": fish - both, **columns})


@pytest.mark.parametrize(("model", "initial", "falling"), [(1, 1, 0), (2, 0.9, 0), (3, 1, 1), (4, 0.85, 1)])
def test_the_true_model_is_selected(model, initial, falling):
    retention = initial * ((1 + 0.9 * YEARS) ** -0.5 if falling else np.exp(-0.2 * YEARS))
    selection = SheddingModel(expected(retention)).select_curve()
    assert selection.selected == (model,) and selection.fit is selection.fits[model]
    assert f"Model {model} is chosen" in selection.summary()
    loglik = selection.models.loglik
    statistics = 2 * (loglik[4] - loglik[[3, 2, 1]])
    np.testing.assert_allclose(selection.tests.p_value, stats.chi2.sf(statistics, [1, 1, 2]), atol=1e-3)


def test_models_2_and_3_may_not_be_told_apart():
    selection = SheddingModel(SBT[SBT.experiment == 7]).select_curve()
    assert selection.selected == (2, 3) and "cannot be told apart" in selection.verdict
    assert selection.tests.rejected.tolist() == [False, False, True]
    two, three = (selection.fits[number].predict(15).estimate.item() for number in (2, 3))
    assert three < selection.average().predict(15).estimate.item() < two


def test_a_tag_lost_at_release_rules_out_the_models_without_immediate_loss():
    table = expected(np.exp(-0.2 * YEARS), 50)
    selection = SheddingModel(
        pd.concat([table, pd.DataFrame({"years": [0], "both": 9, "one": 1})])
    ).select_curve()
    assert selection.selected == (2,) and list(selection.fits) == [2, 4]
    assert selection.models.weight[[1, 3]].tolist() == [0, 0] and "impossible" in selection.summary()


def test_a_choice_from_one_time_at_liberty_is_doubted():
    with pytest.warns(FitWarning, match="little chance to reject"):
        SheddingModel(SBT.iloc[:1]).select_curve()


@pytest.fixture(scope="module")
def taggers():
    good, poor = 0.95 * np.exp(-0.1 * YEARS), 0.95 * np.exp(-0.4 * YEARS)
    return pd.concat([expected(good, 60, tagger="good"), expected(poor, 40, tagger="poor")])


def test_groups_are_tested_jointly_and_then_by_parameter(taggers):
    comparison = SheddingModel(taggers).compare_groups("Tagger")
    years, both, one = (taggers[name].to_numpy() for name in ("years", "both", "one"))
    poor = (taggers.tagger == "poor").to_numpy().astype(int)

    def best(rates, retentions):
        def minus_loglik(x):
            q = x[2 + poor * retentions] * np.exp(-x[poor * rates] * years)
            return -(both @ np.log(q / (2 - q)) + one @ np.log(2 * (1 - q) / (2 - q)))

        return -optimize.minimize(minus_loglik, [0.2, 0.2, 0.9, 0.9], bounds=[(0.01, 1)] * 4, tol=1e-13).fun

    wanted = [2 * (best(*free) - best(0, 0)) for free in [(1, 1), (1, 0), (0, 1)]]
    np.testing.assert_allclose(comparison.tests.statistic, wanted, atol=1e-4)
    assert comparison.tests.df.to_dict() == {"all parameters": 2, "rate": 1, "initial_retention": 1}
    assert not comparison.may_pool and "should not be pooled" in comparison.verdict


def test_the_table_of_corrected_recaptures_is_that_of_the_fitted_curves(taggers):
    comparison = SheddingModel(taggers).compare_groups("tagger", period=[0, 3, 10])
    curves = {name: jaxtag.Retention(**fit.params) for name, fit in comparison.fits.items()}
    pooled = jaxtag.Retention(**comparison.pooled.params)
    wanted = classic.corrected_recaptures(taggers, "tagger", curves, pooled, period=[0, 3, 10])
    pd.testing.assert_frame_equal(comparison.recaptures, wanted)
    assert wanted.bias.iloc[-1] < -0.2
    seasons = SheddingModel(taggers.assign(season=1 + (taggers.years > 3))).compare_groups(
        "tagger", period="season"
    )
    assert seasons.recaptures.bias.equals(comparison.recaptures.bias)


@pytest.mark.slow
def test_like_groups_may_be_pooled_and_a_tag_that_never_sheds_stays_so():
    table = pd.concat(expected(np.exp(-0.3 * YEARS), 50, tagger=name) for name in "xy")
    options = {"rate": "tag", "initial_retention": "tag", "fixed": {"rate[A]": 0, "initial_retention[A]": 1}}
    comparison = SheddingModel(
        table.rename(columns={"one": "a_only"}).assign(b_only=0), **options
    ).compare_groups("tagger")
    assert comparison.may_pool and comparison.tests.statistic.max() < 1e-6
    assert list(comparison.partial["rate"].params.index) == ["rate[B,x]", "rate[B,y]", "initial_retention[B]"]
    assert (comparison.recaptures.corrected.round(9) == comparison.recaptures.recaptures).all()


def test_pooling_that_makes_retention_rise_is_flagged():
    good, poor = np.full(6, 0.98), np.exp(-0.6 * YEARS)
    table = pd.concat(
        [expected(good, 200, tagger="good"), expected(poor, np.round(900 * poor * (2 - poor)), tagger="poor")]
    )
    with pytest.warns(FitWarning, match="pooled: Retention appears to rise"):
        assert not SheddingModel(table).compare_groups("tagger").may_pool


@pytest.mark.parametrize(
    ("hazard", "betas"),
    [
        ("constant", (0.3, 0, 0)),
        ("length", (0, 0.003, 0)),
        ("time", (0, 0, 0.1)),
        ("constant + length", (0.5, -0.002, 0)),
        ("constant + time", (0.2, 0, 0.05)),
        ("length + time", (0, 0.002, 0.05)),
        ("constant + length + time", (0.4, -0.002, 0.05)),
    ],
)
def test_the_true_hazard_is_selected(hazard, betas):
    exposures = {x: (betas[0] + betas[1] * x) * YEARS + betas[2] * YEARS**2 / 2 for x in (60, 100, 140)}
    table = pd.concat(expected(0.9 * np.exp(-each), 20_000, length=x) for x, each in exposures.items())
    search = SheddingModel(table).search_hazard("length")
    assert search.selected == hazard and len(search.fits) == 7
    found = search.models.loc[hazard, ["beta0", "beta1", "beta2"]].astype(float).fillna(0)
    np.testing.assert_allclose(found, betas, rtol=5e-3)


@pytest.mark.slow
def test_one_tags_hazard_is_searched_while_the_other_never_sheds():
    kept = {x: np.round(5000 * np.exp(-0.004 * x * YEARS)) for x in (60, 140)}
    table = pd.concat(
        pd.DataFrame({"years": YEARS, "both": n, "a_only": 5000 - n, "b_only": 0, "fork length": x})
        for x, n in kept.items()
    )
    for fixed in ({"rate[A]": 0}, None):
        model = SheddingModel(table, rate="tag", initial_retention=1, fixed=fixed)
        search = model.search_hazard("fork length", tag="B")
        assert search.selected == "fork length" and search.models.beta1["fork length"] == pytest.approx(
            0.004, rel=1e-3
        )
        assert search.fit.at_bound == ([] if fixed else ["rate:tag[A]"])


def test_a_plan_follows_the_information_and_holds_in_fresh_experiments():
    design = SheddingModel(pd.DataFrame({"years": YEARS, "tags": 2}), fixed={"initial_retention": 1})
    plan = design.plan({"rate": 0.2}, cv=0.1)
    q = np.exp(-0.2 * YEARS)
    both = q / (2 - q)
    information = np.mean((2 * YEARS * q / (2 - q) ** 2) ** 2 / (both * (1 - both)))
    assert plan.first_guess == np.ceil(1 / information / 0.02**2) and plan.confirmed

    stream, fish = np.random.default_rng(3), round(plan.recaptures / 6)
    doubles, rates = stream.binomial(fish, both, (2000, 6)), np.linspace(0.1, 0.35, 2501)
    chance = 1 / (2 * np.exp(np.outer(YEARS, rates)) - 1)
    estimates = rates[(doubles @ np.log(chance) + (fish - doubles) @ np.log(1 - chance)).argmax(1)]
    assert estimates.std() == pytest.approx(0.02, rel=0.07)


def test_a_plan_asks_for_more_where_large_sample_theory_is_too_hopeful():
    design = SheddingModel(pd.DataFrame({"years": [2.0], "tags": 2}), fixed={"initial_retention": 1})
    plan = design.plan({"rate": 0.7}, se={"rate": 0.3})
    assert plan.confirmed and plan.recaptures > plan.first_guess and "asks for only" in plan.verdict
    assert plan.study.converged.mean() >= 0.98


TRUTH = {"rate": 0.2, "initial_retention": 0.9}


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"initial_retention": 1}, lambda m: m.select_curve(), "tests initial_retention"),
        ({"priors": {"rate": "gamma(2, 5)"}}, lambda m: m.select_curve(), "Leave the priors out"),
        ({}, lambda m: m.select_curve(alpha=5), "between 0 and 1"),
        ({}, lambda m: m.compare_groups("experimant"), "Did you mean 'experiment'"),
        ({}, lambda m: m.compare_groups("species"), "one level"),
        ({"rate": "experiment"}, lambda m: m.compare_groups("experiment"), "already varies"),
        ({}, lambda m: m.search_hazard("species"), "must hold numbers"),
        ({"rate": "tag"}, lambda m: m.search_hazard("experiment"), "tag='A' or tag='B'"),
        ({}, lambda m: m.average_curves(["gamma"]), "two or more"),
        ({}, lambda m: m.plan(TRUTH), "what precision"),
        ({}, lambda m: m.plan(TRUTH, cv={"rat": 0.1}), "Did you mean 'rate'"),
        ({}, lambda m: m.plan({"rate": 0.2}, cv=0.1), "lacks initial_retention"),
    ],
)
def test_bad_requests_are_refused(options, call, message):
    with pytest.raises(DataError, match=message):
        call(SheddingModel(SBT.assign(species="tuna"), **options))


def test_no_plan_separates_immediate_from_later_loss_at_one_time():
    with pytest.raises(DataError, match="no number of such recaptures"):
        SheddingModel(pd.DataFrame({"years": [1.0], "tags": 2})).plan(TRUTH, cv=0.1)


@pytest.mark.parametrize(("fixed", "df"), [(None, 2), ({"rate[slow]": 0.1}, 1)])
def test_a_table_of_groups_is_kept_when_one_parameter_is_compared(fixed, df):
    """The taggers are alike. Only the sites of one group differ, which is not what is tested."""
    sites = {"p": 0.05, "q": 0.2, "r": 0.3, "s": 0.3}
    fish = pd.concat(
        expected(0.9 * np.exp(-rate * YEARS), site=site, tagger=tagger)
        for site, rate in sites.items()
        for tagger in "xy"
    )
    rate = pd.DataFrame({"site": list(sites), "group": ["slow", "slow", "fast", "fast"]})
    tests = SheddingModel(fish, rate=rate, fixed=fixed).compare_groups("tagger").tests
    assert tests.loc["rate", ["statistic", "df"]].tolist() == pytest.approx([0, df], abs=1e-5)


def test_a_table_of_rates_is_refused_where_it_cannot_be_used():
    fish = pd.concat(expected(np.exp(-0.2 * YEARS), site=site, length=YEARS[::-1]) for site in "pq")
    known = pd.DataFrame({"site": ["p", "q"], "value": [0.1, 0.2]})
    with pytest.raises(DataError, match="needs the column 'piece'"):
        SheddingModel(fish, "piecewise", rate=known, knots=[1])
    with pytest.raises(DataError, match="no times at liberty, so rate"):
        SheddingModel(fish.drop(columns="years"), rate=known)
    shared = pd.DataFrame({"tag": ["A", "B"], "group": "all"})
    with pytest.raises(DataError, match="writes the rate itself"):
        SheddingModel(fish, rate=shared).search_hazard("length")
