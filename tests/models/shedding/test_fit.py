"""Predictions, observed proportions and averages, against their formulas in NumPy and SciPy."""

import numpy as np
import pandas as pd
import pytest
import shedding_oracle as oracle
from scipy import optimize, stats

import jaxtag
from jaxtag import DataError, FitWarning, SheddingModel

SBT = jaxtag.datasets.load("sbt_double_tag_returns")
YEARS = np.arange(5.0)


@pytest.fixture(scope="module")
def fit():
    return SheddingModel(SBT[SBT.experiment == 1]).fit()


@pytest.fixture(scope="module")
def unlike():
    """Rates by tag and tagger."""
    design = pd.DataFrame(
        {"years": [0.5, 1.5, 3.5, 0.5, 1.5], "tagger": list("xxxyy"), "tags": 2, "count": 400}
    )
    options = {"rate": ["tag", "tagger"], "initial_retention": 1}
    truth = {"rate[A,x]": 0.1, "rate[A,y]": 0.2, "rate[B,x]": 0.4, "rate[B,y]": 0.8}
    return SheddingModel(SheddingModel(design, **options).simulate(truth), **options).fit()


def kept(params, years):
    return params[1] * np.exp(-params[0] * years)


def carrying(params, years, tags):
    return 1 - (1 - kept(params, years)) ** tags


def with_se(fit, function):
    """By central differences."""
    point = fit.params.to_numpy()
    slopes = np.array([(function(point + h) - function(point - h)) / 2e-5 for h in 1e-5 * np.eye(len(point))])
    return function(point), np.sqrt(np.einsum("i...,ij,j...->...", slopes, fit.cov.to_numpy(), slopes))


def test_the_chance_of_shedding_has_its_delta_se_and_an_interval_within_0_and_1(fit):
    years = np.array([0, 1, 4, 30.0])
    table = fit.predict(years, level=0.9, method="wald")
    np.testing.assert_allclose(
        [table.estimate, table.se], with_se(fit, lambda p: 1 - kept(p, years)), rtol=1e-6
    )
    log, se = with_se(fit, lambda p: np.log(-np.log(kept(p, years))))
    wanted = [1 - np.exp(-np.exp(log + z * se)) for z in stats.norm.ppf([0.05, 0.95])]
    np.testing.assert_allclose([table.lower, table.upper], wanted, rtol=1e-6)
    assert table.extrapolated.tolist() == [False, False, False, True]
    np.testing.assert_allclose(
        fit.predict(years, "retention", level=0.9, method="wald").lower, 1 - table.upper
    )
    np.testing.assert_allclose(fit.predict(years, "hazard").estimate, fit.params["rate"])


@pytest.mark.parametrize("tags", [1, 2])
def test_carrying_and_the_loss_rate_by_year(fit, tags):
    table = fit.by_year(4).query("tags == @tags")
    wanted = with_se(fit, lambda p: carrying(p, YEARS, tags))
    np.testing.assert_allclose([table.carrying, table.carrying_se], wanted, rtol=1e-6)
    wanted = with_se(fit, lambda p: np.log(carrying(p, YEARS, tags) / carrying(p, YEARS + 1, tags)))
    np.testing.assert_allclose([table.loss_rate, table.loss_rate_se], wanted, rtol=1e-6)
    np.testing.assert_allclose(fit.carrying(YEARS.reshape(1, 5), tags), [table.carrying])


def test_the_hazard_of_a_pair_is_the_slope_of_its_logarithm(fit):
    above, below = (np.log(carrying(fit.params.to_numpy(), YEARS + step, 2)) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        fit.predict(YEARS, "hazard", tags=2).estimate, (below - above) / 2e-6, rtol=1e-6
    )


def test_the_equivalent_rate_is_least_squares_with_its_se_and_its_error(fit):
    years = np.arange(1.0, 7)

    def best(params):
        def slope(rate):
            return (np.exp(-rate * years) - carrying(params, years, 2)) @ (years * np.exp(-rate * years))

        return optimize.brentq(slope, 0.01, 1, xtol=1e-15)

    (row,) = fit.equivalent_rate(6).itertuples()
    np.testing.assert_allclose([row.estimate, row.se], with_se(fit, best), rtol=1e-6)
    errors = np.exp(-row.estimate * years) - carrying(fit.params.to_numpy(), years, 2)
    assert row.largest_error == pytest.approx(max(errors, key=abs)) and row.horizon == 6


def test_a_bootstrap_gives_percentile_intervals(fit):
    fits = fit.bootstrap(200, se=False)
    values = np.array([1 - kept(params, YEARS) for params in fits.params.to_numpy()])
    table = fit.predict(YEARS, bootstrap=fits)
    np.testing.assert_allclose([table.lower, table.upper], np.quantile(values, [0.025, 0.975], 0), atol=1e-12)
    plain, drawn = (fit.equivalent_rate(4, bootstrap=each).se.item() for each in (None, fits))
    assert drawn == pytest.approx(plain, rel=0.3)
    with pytest.raises(DataError, match="this fit's own"):
        SheddingModel(SBT[SBT.experiment == 7]).fit().predict(bootstrap=fits)


@pytest.mark.parametrize("experiment", [1, 5])  # with heterogeneity, and initial retention, on its bound
def test_profile_limits_are_the_extremes_within_the_likelihood_region(experiment):
    table = SBT[SBT.experiment == experiment]
    fit, times = SheddingModel(table, "gamma").fit(), table.years_from.to_numpy() + 0.5
    both, one = table.both.to_numpy(), table.one.to_numpy()

    def retention(x, years):
        return x[1] * np.exp(-np.log1p(x[0] * x[2] * years) / x[2])

    def spare(x):
        q = retention(x, times)
        loglik = both @ np.log(q / (2 - q)) + one @ np.log(2 * (1 - q) / (2 - q))
        return loglik - fit.loglik + stats.chi2.ppf(0.95, 1) / 2

    def extremes(function):
        options = {"bounds": [(0.01, 9), (0.5, 1), (1e-9, 20)], "constraints": {"type": "ineq", "fun": spare}}
        found = [
            optimize.minimize(lambda x, s=s: s * function(x), [0.4, 0.95, 0.5], **options, tol=1e-11)
            for s in (1, -1)
        ]
        return [function(each.x) for each in found]

    for row in fit.predict([0, 1, 15], "retention", tags=[1, 2]).itertuples():
        wanted = extremes(lambda x, row=row: 1 - (1 - retention(x, row.years)) ** row.tags)
        np.testing.assert_allclose([row.lower, row.upper], wanted, atol=1e-3 * np.ptp(wanted))
    row = fit.by_year(9, tags=1).iloc[-1]
    wanted = extremes(lambda x: np.log(retention(x, 9) / retention(x, 10)))
    np.testing.assert_allclose([row.loss_rate_lower, row.loss_rate_upper], wanted, atol=1e-3 * np.ptp(wanted))


def test_no_tag_lost_gives_no_se_but_a_limit():
    table = SBT[SBT.experiment == 1].assign(one=0)
    fit = SheddingModel(table, fixed={"initial_retention": 1}).fit()
    times = table.years_from.to_numpy() + 0.5
    rate = optimize.brentq(lambda r: 2 * table.both @ np.log(2 * np.exp(r * times) - 1) - 3.8415, 0, 1)
    found = fit.predict(3, tags=[1, 2])
    assert found.se.isna().all() and not found[["estimate", "lower"]].any(axis=None)
    np.testing.assert_allclose(found.upper, (1 - np.exp(-3 * rate)) ** np.array([1, 2]), rtol=1e-3)
    assert fit.predict(3, tags=2, method="wald").upper.isna().all()
    assert fit.equivalent_rate(5, tags=1).upper.item() == pytest.approx(rate, rel=1e-3)


def test_observed_proportions_have_exact_binomial_intervals(fit):
    table = fit.observed()
    assert table.years_to.tolist() == [1, 2, 3, 4, 5, 10, 20] and table.recaptures.sum() == 406
    for row, (both, one) in zip(
        table.itertuples(), [(175, 61), (70, 61), (6, 21), (1, 1), (1, 1), (0, 6)], strict=False
    ):
        doubles = np.array([both / (both + one), *stats.binomtest(both, both + one).proportion_ci()])
        np.testing.assert_allclose(
            [row.shed, row.upper, row.lower], 1 - 2 * doubles / (1 + doubles), atol=1e-9
        )
    np.testing.assert_allclose(table.fitted[:5], 1 - kept(fit.params.to_numpy(), YEARS + 0.5))


def test_with_a_permanent_mark_every_tag_is_a_trial():
    table = pd.DataFrame({"years": [1.2], "both": 50, "one": 30, "none": 20})
    (row,) = SheddingModel(table, permanent_mark=True, initial_retention=1).fit().observed().itertuples()
    np.testing.assert_allclose([row.shed, row.fitted], 0.35)
    np.testing.assert_allclose([row.lower, row.upper], stats.binomtest(70, 200).proportion_ci())


def test_unlike_tags_are_predicted_for_each_level(unlike):
    table = unlike.predict(2, "retention", tags=["A", "B", 2]).set_index(["tagger", "tags"])
    for tagger in "xy":
        a, b = (np.exp(-2 * unlike.params[f"rate[{tag},{tagger}]"]) for tag in "AB")
        np.testing.assert_allclose(table.estimate[tagger], [a, b, a + b - a * b])
        np.testing.assert_allclose(unlike.carrying(2, "B", at={"tagger": tagger}), b)
    assert table.extrapolated.tolist() == [False] * 3 + [True] * 3
    observed = unlike.observed().query("tags == 'B' and tagger == 'y'")
    np.testing.assert_allclose(observed.fitted, 1 - np.exp(-unlike.params["rate[B,y]"] * observed.years))
    assert observed.fitted.between(observed.lower, observed.upper).all()


def test_dependent_tags_are_predicted_by_the_equations():
    known = {"rate": 0.3, "initial_retention": 0.9}
    fit = SheddingModel(SBT, **known, dependence=2.5).fit()
    wanted = np.array([oracle.solve_states("constant", t, known, known, 2.5)[0] for t in YEARS])
    np.testing.assert_allclose(fit.predict(YEARS, tags=2).estimate, wanted[:, 3], atol=1e-10)
    np.testing.assert_allclose(
        fit.predict(YEARS, "hazard", tags=2).estimate, 1.5 * wanted[:, 1] / (1 - wanted[:, 3])
    )


def test_a_number_in_a_formula_is_taken_at_its_mean_and_the_floor_is_warned_of():
    table = pd.DataFrame({"years": [1, 2.0], "length": [50, 100], "both": [30, 5], "one": [0, 5]})
    fixed = {"rate:Intercept": 0.1, "rate:length": 0.002, "initial_retention": 1, "slope": -0.05}
    fit = SheddingModel(table, "linear", rate="~ length", link={"rate": "identity"}, fixed=fixed).fit()
    (row,) = fit.predict(1, "hazard").itertuples()
    assert (row.length, row.estimate) == (62.5, pytest.approx(0.175))
    with pytest.warns(FitWarning, match="floored at zero"):
        assert fit.predict(5, "hazard", at={"Length": [50, 100]}).estimate.round(9).tolist() == [0, 0.05]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(-1), "not negative"),
        (lambda fit: fit.predict("hazard"), "kind='hazard'"),
        (lambda fit: fit.predict(1, "hasard"), "Did you mean 'hazard'"),
        (lambda fit: fit.predict(1, tags=1), "'A' or 'B'"),
        (lambda fit: fit.predict(1, at={"tagger": "z"}), "no rate"),
        (lambda fit: fit.predict(1, at={"length": 50}), "no parameter of this model depends"),
        (lambda fit: fit.predict(1, level=95), "level"),
        (lambda fit: fit.carrying([1]), "at={'tagger': 'x'}"),
        (lambda fit: fit.by_year(2.5), "whole number"),
        (lambda fit: fit.observed([0, 1]), "outside the breaks"),
        (lambda fit: fit.simulate(n=0), "whole number"),
    ],
)
def test_bad_requests_are_refused(unlike, call, message):
    with pytest.raises(DataError, match=message):
        call(unlike)


def test_goodness_of_fit_holds_its_level_and_finds_a_wrong_curve():
    design = SheddingModel(pd.DataFrame({"years": np.arange(1, 61) / 10, "tags": 2, "count": 20}))
    fits = design.study({"rate": 0.3, "initial_retention": 0.9}, 100, se=False)
    tests = [fits[i].goodness_of_fit() for i in range(100)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01
    assert np.mean([test.c_hat for test in tests]) == pytest.approx(1, abs=0.15)
    falling = SheddingModel(fits.table(0), "gamma").simulate(
        {"rate": 2, "initial_retention": 1, "heterogeneity": 3}, 20_000
    )
    assert SheddingModel(falling).fit().goodness_of_fit().p_value < 0.001


def test_residuals_are_of_each_outcome_at_each_time(fit):
    first = fit.residuals().iloc[0]
    q = kept(fit.params.to_numpy(), 0.5)
    assert (first.outcome, first.observed, first.expected) == ("both", 175, pytest.approx(236 * q / (2 - q)))


def test_an_average_of_curves_carries_the_doubt_between_them():
    average = SheddingModel(SBT[SBT.experiment == 5]).average_curves(["constant", "gamma"])
    fits = list(average.fits.values())
    weights = np.exp([-fit.aic / 2 + 300 for fit in fits])
    weights /= weights.sum()
    own = pd.concat(fit.predict(15, method="wald") for fit in fits)
    (row,) = average.predict(15, method="wald").itertuples()
    assert row.estimate == pytest.approx(weights @ own.estimate)
    assert row.se**2 == pytest.approx(weights @ (own.se**2 + (own.estimate - row.estimate) ** 2))
    assert row.upper > own.upper.iloc[1] and row.se > own.se.max()

    exposure = -np.log(1 - own.estimate)
    curves = stats.lognorm(own.se / (1 - own.estimate) / exposure, scale=exposure)
    tails = [weights @ curves.cdf(-np.log(1 - limit)) for limit in (row.lower, row.upper)]
    np.testing.assert_allclose(tails, [0.025, 0.975])
    np.testing.assert_allclose(average.carrying(15, 1), 1 - row.estimate)
    assert average.by_year(2).notna().all(axis=None)
    (row,), own = average.predict(15).itertuples(), pd.concat(fit.predict(15) for fit in fits)
    assert own.lower.min() < row.lower < own.lower.max() and own.upper.min() < row.upper < own.upper.max()
