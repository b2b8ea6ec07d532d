"""Families, bootstraps, studies and the test of fit, on a programme in one area."""

import warnings

import numpy as np
import pandas as pd
import pytest
from records import sampler_of
from returns_oracle import Oracle
from returns_programmes import one_area
from scipy import stats

from jaxtag import DataError, FitWarning, Retention, ReturnsModel
from jaxtag.optimize import multistart
from jaxtag.optimize.objective import OneByOne
from jaxtag.resampling.job import Draws, Job

TRUTH = {"mortality": 0.2, "catchability[sea]": 0.3}
DISPERSIONS = {"multinomial": 0, "poisson": 0, "negative_binomial": 0.1, "dirichlet_multinomial": 0.002}


@pytest.fixture(scope="module")
def fit():
    return ReturnsModel(*one_area()).fit()


def assert_same_fit(fits, i, again):
    np.testing.assert_allclose(fits.params.loc[i], again.params, rtol=1e-5)
    np.testing.assert_allclose(fits.se.loc[i], again.se, rtol=1e-3)
    assert fits.loglik[i] == pytest.approx(again.loglik, abs=1e-6)


@pytest.mark.parametrize(("family", "d"), DISPERSIONS.items())
@pytest.mark.slow
def test_each_family_recovers_its_parameters_and_draws_its_stated_variance(family, d):
    tables = one_area(family, d)
    model, truth = ReturnsModel(*tables, family=family), TRUTH | ({"dispersion": d} if d else {})
    fit = model.fit()
    assert (np.abs(fit.params - pd.Series(truth)) < 3 * fit.se).all()
    assert 0.6 < fit.goodness_of_fit().c_hat < 1.5

    drawn = sampler_of(model, np.array(list(truth.values())), "parametric", None)(
        np.random.default_rng(0), 4000
    )
    counts = drawn["returns"][:, model._record.layout.cells.fitted]
    mean = Oracle(*tables).expected(truth).expected.to_numpy()
    variance = {
        "multinomial": mean * (1 - mean / 2000),
        "poisson": mean,
        "negative_binomial": mean + d * mean**2,
        "dirichlet_multinomial": mean * (1 - mean / 2000) * (1 + 2000 * d) / (1 + d),
    }[family]
    assert np.abs((counts.mean(0) - mean) / np.sqrt(variance / 4000)).max() < 4
    np.testing.assert_allclose(counts.var(0)[mean > 20], variance[mean > 20], rtol=0.12)


def test_dispersion_ends_on_its_bound_where_there_is_none():
    releases, returns, effort = one_area()
    exact = returns.assign(returns=Oracle(releases, returns, effort).expected(TRUTH).expected.round())
    plain, spread = (
        ReturnsModel(releases, exact, effort, family=family).fit()
        for family in ("poisson", "negative_binomial")
    )
    assert spread.at_bound == ["dispersion"]
    assert spread.loglik == pytest.approx(plain.loglik, abs=1e-8)


@pytest.mark.slow
def test_a_study_is_unbiased_and_its_standard_errors_match_its_spread(fit):
    fits = fit.model.study(TRUTH, 1000)
    assert (np.abs(fits.params.mean() - pd.Series(TRUTH)) < 4 * fits.params.std() / 1000**0.5).all()
    np.testing.assert_allclose(fits.params.std(), fits.se.mean(), rtol=0.08)


def test_a_study_from_an_overdispersed_source_shows_errors_that_are_too_small(fit):
    source = ReturnsModel(*one_area(), family="dirichlet_multinomial")
    fits = fit.model.study(TRUTH | {"dispersion": 0.002}, 1000, source=source)
    np.testing.assert_allclose(fits.params.std() / fits.se.mean(), 5**0.5, rtol=0.1)


def test_a_programme_with_no_returns_yet_can_be_studied(fit):
    releases, returns, effort = one_area()
    planned = ReturnsModel(releases, returns.assign(returns=0), effort)
    pd.testing.assert_frame_equal(planned.study(TRUTH, 5).params, fit.model.study(TRUTH, 5).params)


@pytest.mark.parametrize("method", ["parametric", "resample"])
def test_a_replicate_is_the_fit_of_its_table(fit, method):
    releases, _, effort = one_area()
    fits = fit.bootstrap(300, method=method)
    np.testing.assert_allclose(fits.params.std(), fit.se, rtol=0.15)
    assert_same_fit(fits, 7, ReturnsModel(releases, fits.table(7), effort).fit())


@pytest.mark.slow
def test_draws_keep_blanks_and_early_returns_and_round_fractional_releases():
    releases, returns, effort = one_area()
    releases = releases.assign(released=2000.25)
    returns = returns.assign(returns=returns.returns.mask(returns.index == 3))
    fits = ReturnsModel(releases, returns, effort, mixing=1).fit().bootstrap(40)
    table, early = fits.table(2), returns.period == returns.release_period
    assert table.returns.isna().tolist() == returns.returns.isna().tolist()
    assert table.returns[early].tolist() == returns.returns[early].tolist()
    released = np.array([fits.table(i, "releases").released for i in range(40)])
    assert set(released.ravel()) == {2000, 2001}
    assert released.mean() == pytest.approx(2000.25, abs=0.07)
    assert_same_fit(fits, 2, ReturnsModel(fits.table(2, "releases"), table, effort, mixing=1).fit())


@pytest.mark.slow
def test_resampled_cohorts_are_the_fit_of_their_copies():
    tables = one_area("dirichlet_multinomial", 0.002)
    fit = ReturnsModel(*tables).fit()
    fits = fit.bootstrap(200, method="resample", cluster="cohort")
    assert (fits.params.std() > 1.3 * fit.se).all()
    releases = fits.table(0, "releases")
    assert releases.released.sum() == 12 * 2000
    assert releases.release_period[releases.released > 0].duplicated().any()
    again = ReturnsModel(releases, fits.table(0), tables[2]).fit()
    assert_same_fit(fits, 0, again)
    pd.testing.assert_frame_equal(fits[0].predict(by="period"), again.predict(by="period"), rtol=1e-5)


def test_one_cluster_is_refused(fit):
    with pytest.raises(DataError, match="one level"):
        fit.bootstrap(10, method="resample", cluster="release_area")


def test_fit_each_fits_each_groups_own_tables():
    releases, returns, effort = one_area(cohorts=12)
    two = [
        pd.concat([table.assign(cohort=name + table.release_period.astype(str)) for name, table in parts])
        for parts in (
            [("F", releases.assign(sex="F")), ("M", releases.assign(sex="M"))],
            [("F", returns), ("M", one_area(seed=1)[1])],
        )
    ]
    curve = Retention(rate=0.1)
    model = ReturnsModel(*two, effort, shedding={"sea": curve, "M3": curve})
    fits = model.fit_each("sex")
    assert_same_fit(fits, "M", ReturnsModel(*one_area(seed=1), shedding=curve).fit())
    assert fits.table("F").returns.tolist() == returns.returns.tolist()


def test_separate_stocks_have_no_parameters_of_each_others_areas(fit):
    bay = [table.replace("sea", "bay") for table in one_area(seed=1)]
    tables = [pd.concat(pair) for pair in zip(one_area(), bay, strict=True)]
    fits = ReturnsModel(*tables, routes=[]).fit_each("release_area")
    assert fits.params.loc["sea"].dropna().to_dict() == pytest.approx(fit.params.to_dict(), rel=1e-5)


def test_without_pooling_the_test_of_fit_is_pearsons():
    tables = one_area(released=10_000)
    fit = ReturnsModel(*tables).fit()
    cells = Oracle(*tables).expected(fit.params)
    never = 10_000 - cells.groupby("release_period")[["returns", "expected"]].sum()
    statistic = sum(((part.returns - part.expected) ** 2 / part.expected).sum() for part in (cells, never))
    found = fit.goodness_of_fit(min_expected=1)
    assert (found.statistic, found.df) == (pytest.approx(statistic), pytest.approx(78 - 2, abs=0.01))
    assert found.p_value == pytest.approx(stats.chi2.sf(statistic, 76), rel=1e-2)
    assert fit.goodness_of_fit(min_expected=1, replicates=400).p_value == pytest.approx(
        found.p_value, abs=0.08
    )


def test_sparse_cells_leave_the_p_values_uniform(fit):
    fits = ReturnsModel(*one_area(released=50)).study(TRUTH, 150)
    tests = [fits[i].goodness_of_fit() for i in range(len(fits))]
    assert max(test.cells for test in tests) < 78 / 2
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01
    assert np.mean([test.c_hat for test in tests]) == pytest.approx(1, abs=0.08)


def test_c_hat_measures_overdispersion():
    found = ReturnsModel(*one_area("dirichlet_multinomial", 0.002)).fit().goodness_of_fit()
    assert found.c_hat == pytest.approx(5, rel=0.35)
    assert "standard errors are too small" in str(found)


def test_cells_too_sparse_for_chi_square_draw_a_warning():
    with pytest.warns(FitWarning, match="replicates="):
        ReturnsModel(*one_area(released=50)).fit().goodness_of_fit(min_expected=0.01)


def resampled_by_tagger(**options):
    """Two cohorts have the new tagger, and one of them has no returns. Also, which of the two were drawn."""
    releases, returns, effort = one_area()
    releases = releases.assign(tagger=["old"] * 10 + ["new"] * 2)
    returns = returns[returns.release_period < 11]
    fit = ReturnsModel(releases, returns, effort, mortality=0.2, catchability="tagger", **options).fit()
    with pytest.warns(FitWarning) as caught:
        fits = fit.bootstrap(30, method="resample", cluster="cohort")
    assert "do not determine one or more of catchability[new]" in str(caught[-1].message)
    released = [fits.table(i, "releases").groupby("release_period").released.sum() for i in range(30)]
    return fits, *(np.array(released)[:, 10:] > 0).T


@pytest.mark.slow
def test_resampled_cohorts_reach_a_bound_that_only_a_cohort_left_out_forbids():
    fits, returned, silent = resampled_by_tagger()
    assert fits.converged.all()
    assert set(fits.params["catchability[new]"][silent & ~returned]) == {0}


@pytest.mark.slow
def test_a_level_that_a_resample_lacks_is_not_estimated_by_its_prior():
    fits, returned, silent = resampled_by_tagger(priors={"catchability": "gamma(3, 10)"})
    assert fits.se["catchability[new]"].notna().tolist() == (returned | silent).tolist()
    assert fits.se["catchability[old]"].notna().all()


def test_a_draw_of_more_returns_than_fish_is_a_failed_multinomial_fit():
    tables = one_area(released=10)
    source = ReturnsModel(*tables, family="negative_binomial")
    with pytest.warns(FitWarning, match="did not converge"):
        fits = ReturnsModel(*tables).study(TRUTH | {"dispersion": 0.1}, 20, source=source)
    most = [fits.table(i).groupby("release_period").returns.sum().max() for i in range(20)]
    assert max(most) > 11
    assert fits.converged.tolist() == [each <= 10 for each in most]


def test_a_summary_tells_of_strong_overdispersion(fit):
    assert "adjusted SE" not in fit.summary()
    assert "adjusted SE" in ReturnsModel(*one_area("dirichlet_multinomial", 0.002)).fit().summary()


def with_two_maxima(scatter, **options):
    """Two large counts that fit exactly favour no dispersion, and small ones that scatter favour some."""
    releases, returns, effort = one_area()
    releases = releases.assign(released=np.where(releases.release_period == 10, 3_000_000, 100))
    means = Oracle(releases, returns, effort).expected(TRUTH).expected
    factors = np.where(returns.release_period == 10, 1, np.resize([1 - scatter, 1 + scatter], len(means)))
    returns = returns.assign(returns=(means * factors).round())
    return ReturnsModel(releases, returns, effort, family="negative_binomial", **options)


@pytest.mark.parametrize(("scatter", "wrong_side"), [(0.35, 0.05), (0.6, 0.0)])
@pytest.mark.slow
def test_a_dispersion_with_two_maxima_ends_on_the_higher(scatter, wrong_side, monkeypatch):
    held = [with_two_maxima(scatter, fixed={"dispersion": d}).fit().loglik for d in (0, 1e-3, 0.04, 0.3)]
    assert held[1] < min(held[0], max(held[2:]))
    monkeypatch.setattr(multistart, "extra_starts", lambda *_: np.zeros(1, int))
    model, start = with_two_maxima(scatter), TRUTH | {"dispersion": wrong_side}
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = model.fit(start=start)
    assert fit.loglik >= max(held) - 1e-8
    assert (fit.params["dispersion"] == 0) == (wrong_side > 0)

    # As a replicate, by the program of the single fit.
    monkeypatch.setattr(Draws, "block", lambda *_: OneByOne(model._record.likelihood, [model._record.data]))
    draws = Draws.of(
        model._record, lambda _, n: {"returns": np.tile(model._record.data["returns"], (n, 1, 1))}, 0
    )
    refits = Job(draws, np.array(list(start.values())), 1e-8 * np.eye(3), True)(0, 1)
    np.testing.assert_allclose([refits.point[0], refits.se[0]], [fit.params, fit.se], rtol=1e-4)
