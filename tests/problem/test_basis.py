"""A fit does not depend on a covariate's origin or scale, and is reported on the user's scale.

With a permanent mark and no shedding over time, the model is a logistic regression of tags kept. The oracle
fits that on a tame covariate `z`, and expands the polynomial in the user's `x = origin + unit * z`.
"""

import jax
import numpy as np
import pandas as pd
import pytest
import returns_programmes
import saved_fits
from numpy.polynomial import Polynomial
from scipy import optimize, special, stats
from uncertainty_cases import quietly

import jaxtag

Z = np.arange(-3.0, 4)
KEPT = pd.DataFrame(
    {
        "years": 1.0,
        "both": [30, 41, 38, 33, 29, 31, 18],
        "one": [19, 14, 17, 20, 22, 24, 27],
        "none": [5, 2, 1, 4, 6, 3, 11],
    }
)
SEASONS = pd.DataFrame(
    {
        "years": 1.0,
        "year": np.repeat([2018, 2019, 2020], 2),
        "mm": [550, 650] * 3,
        "both": [30, 28, 27, 25, 24, 22],
        "one": [8, 10, 11, 14, 13, 15],
    }
).assign(when=lambda fish: 2019.4 + (fish.year - 2019) / 12)
TERMS = ["Intercept", "x", "I(x ** 2)", "I(x ** 3)"]
NAMES = [f"initial_retention:{term}" for term in TERMS]


def polynomial(degree, origin=2019, unit=1, fish=KEPT, more="", **options):
    formula = "~ " + " + ".join(TERMS[1 : degree + 1]) + more
    table = fish.assign(x=origin + unit * Z)
    return jaxtag.SheddingModel(table, rate=0, initial_retention=formula, permanent_mark=True, **options)


def expansion(degree, origin=2019, unit=1):
    """From coefficients of the powers of z to those of the powers of x."""
    powers = [(Polynomial([-origin / unit, 1 / unit]) ** k).coef for k in range(degree + 1)]
    return np.array([np.pad(each, (0, degree + 1 - len(each))) for each in powers]).T


def regression(design, offset=0.0, fish=KEPT):
    """The coefficients, their covariance and the log-likelihood, by Fisher scoring."""
    kept, tags = (2 * fish.both + fish.one).to_numpy(), 2 * (fish.both + fish.one + fish.none).to_numpy()
    beta = np.zeros(design.shape[1])
    for _ in range(25):
        p = special.expit(design @ beta + offset)
        cov = np.linalg.inv(design.T * (tags * p * (1 - p)) @ design)
        beta = beta + cov @ design.T @ (kept - tags * p)
    return beta, cov, kept @ np.log(p) + (tags - kept) @ np.log1p(-p) + fish.one.sum() * np.log(2)


def powers(degree):
    return np.vander(Z, degree + 1, increasing=True)


def held_at(row, value):
    """The highest log-likelihood of the quadratic among coefficients with `row @ beta == value`."""
    others = np.linalg.svd(row[None])[2][1:].T
    return regression(powers(2) @ others, powers(2) @ row * value / (row @ row))[2]


@pytest.fixture(scope="module")
def quadratic():
    return polynomial(2).fit()


@pytest.mark.parametrize(
    ("formula", "loglik", "last"),
    [
        ("~ year * mm", -138.8118, -0.00037),
        ("~ year + I(year**2)", -139.2214, -0.09563),
        ("~ when", -139.2821, 3.59561),
    ],
)
def test_calendar_years_have_a_finite_maximum(formula, loglik, last):
    fit = jaxtag.SheddingModel(SEASONS, rate=formula, initial_retention=1).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=5e-5)
    assert fit.params.iloc[-1] == pytest.approx(last, abs=5e-6)


@pytest.mark.parametrize(
    ("degree", "origin", "unit"),
    [
        (1, 1.7e9, 1),
        (1, 0, 1e-12),
        (2, 2019, 1),
        (2, -5e4, 1),
        (2, 3e12, 1e11),
        (2, 2e-7, 1e-9),
        (3, 2019, 1),
    ],
)
def test_estimates_and_covariances_are_those_of_the_users_coefficients(degree, origin, unit):
    fit, (beta, cov, loglik) = polynomial(degree, origin, unit).fit(), regression(powers(degree))
    to_x = expansion(degree, origin, unit)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    np.testing.assert_allclose(fit.params, to_x @ beta, rtol=1e-5)
    np.testing.assert_allclose(fit.cov, to_x @ cov @ to_x.T, rtol=1e-5)
    np.testing.assert_allclose(fit.confint("wald")["upper"], fit.params + 1.959964 * fit.se, rtol=1e-5)


def test_profiles_hold_the_users_coefficient(quadratic):
    rows = dict(zip(NAMES, expansion(2), strict=False))
    for name, limits in quadratic.confint()[["lower", "upper"]].iterrows():
        deviances = [2 * (quadratic.loglik - held_at(rows[name], limit)) for limit in limits]
        np.testing.assert_allclose(deviances, stats.chi2.ppf(0.95, 1), atol=1e-3)
    for name, value, deviance in quadratic.profile(points=5).itertuples(index=False):
        assert deviance == pytest.approx(2 * (quadratic.loglik - held_at(rows[name], value)), abs=1e-4)


def test_predictions_and_derived_quantities_keep_their_precision(quadratic):
    beta, cov, _ = regression(powers(2))
    row = np.array([1, 4.5, 4.5**2])
    logit, se = row @ beta, np.sqrt(row @ cov @ row)
    derived = quadratic.derive(lambda p: sum(p[NAMES[k]] * 2023.5**k for k in range(3))).iloc[0]
    assert derived[["estimate", "se"]].tolist() == pytest.approx([logit, se], rel=1e-6)
    predicted, p = quadratic.predict([1.0], "retention", at={"x": 2023.5}).iloc[0], special.expit(logit)
    assert predicted[["estimate", "se"]].tolist() == pytest.approx([p, se * p * (1 - p)], rel=1e-6)


def test_replicates_are_on_the_users_scale(quadratic):
    for replicates in (quadratic.bootstrap(20), quadratic.model.study(quadratic.params, 20)):
        beta, cov, _ = regression(powers(2), fish=replicates.table(3))
        np.testing.assert_allclose(replicates.params.loc[3], expansion(2) @ beta, rtol=1e-5)
        np.testing.assert_allclose(replicates[3].params, expansion(2) @ beta, rtol=1e-5)
        variances = np.diag(expansion(2) @ cov @ expansion(2).T)
        np.testing.assert_allclose(replicates.se.loc[3], np.sqrt(variances), rtol=1e-3)


@pytest.mark.parametrize("at", range(3))
def test_any_coefficient_can_be_fixed_or_swept(quadratic, at):
    value = (quadratic.params + 1.5 * quadratic.se).iloc[at]
    expected = pytest.approx(held_at(expansion(2)[at], value), abs=1e-6)
    fit = polynomial(2, fixed={NAMES[at]: value}).fit()
    assert fit.loglik == expected
    assert quadratic.model.sweep(**{NAMES[at]: [value]}).loglik.iloc[0] == expected
    with jax.enable_x64(True):
        assert float(quadratic.model.loglik({**fit.params, NAMES[at]: value})) == expected


@pytest.mark.parametrize("at", range(3))
def test_a_prior_acts_on_the_users_coefficient(quadratic, at):
    row, sd = expansion(2)[at], quadratic.se.iloc[at]
    best = optimize.minimize_scalar(lambda z: z**2 / 2 - held_at(row, z * sd), (-1, 1))
    fit = polynomial(2, priors={NAMES[at]: f"normal(0, {sd})"}).fit()
    assert fit.params.iloc[at] == pytest.approx(best.x * sd, rel=1e-5)


def test_vague_priors_on_every_coefficient_change_nothing(quadratic):
    priors = {name: f"normal(0, {1e4 * se})" for name, se in quadratic.se.items()}
    fit = polynomial(2, priors=priors).fit()
    np.testing.assert_allclose([fit.params, fit.se], [quadratic.params, quadratic.se], rtol=1e-4)


def test_a_start_may_name_some_coefficients_or_all(quadratic):
    for start in (quadratic.params, {NAMES[2]: 0.1}, {NAMES[0]: 0.0}, dict.fromkeys(NAMES[:3], 0.0)):
        np.testing.assert_allclose(quadratic.model.fit(start=start).params, quadratic.params, rtol=1e-6)


@pytest.mark.parametrize("degree", [2, 3])
def test_a_saved_fit_opens_with_the_same_numbers(degree, tmp_path):
    fit = polynomial(degree).fit()
    fit.save(tmp_path / "fit.json")
    opened = jaxtag.load(tmp_path / "fit.json")
    assert opened.params.equals(fit.params)
    np.testing.assert_allclose(opened.cov, fit.cov, rtol=1e-5)


def test_a_nested_formula_is_found_and_tested(quadratic):
    test = jaxtag.lr_test(polynomial(1).fit(), quadratic)
    assert test.statistic == pytest.approx(2 * (regression(powers(2))[2] - regression(powers(1))[2]))
    assert (test.df, test.reference) == (1, "chi-square")


@pytest.mark.parametrize(("twin", "sound"), [("I(2 * x)", [0, 2]), ("I(x / 10 - 200)", [2])])
def test_a_collinear_term_is_still_not_identified(quadratic, twin, sound):
    with pytest.warns(jaxtag.FitWarning, match="Not identified"):
        fit = polynomial(2, more=f" + {twin}").fit()
    kept = [NAMES[at] for at in sound]
    assert set(fit.unidentified) == set(fit.params.index) - set(kept)
    assert fit.aic == pytest.approx(quadratic.aic)
    np.testing.assert_allclose(fit.se[kept], quadratic.se[kept], rtol=1e-6)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (600, 100), (2019, 1), (1e-6, 1e-8)])
def test_with_no_tag_lost_the_estimate_does_not_exist(origin, unit):
    with pytest.warns(jaxtag.FitWarning, match="does not exist"):
        fit = polynomial(1, origin, unit, KEPT.assign(one=0, none=0)).fit()
    assert not fit.converged
    assert fit.params.iloc[0] == np.inf


@pytest.mark.parametrize("origin", [10, 2019])
def test_a_covariate_that_separates_the_fish_has_no_estimate(origin, tmp_path):
    fish = KEPT.assign(both=20 * (Z >= 0), one=10 * (Z == 0), none=20 * (Z <= 0))
    with pytest.warns(jaxtag.FitWarning, match="does not exist"):
        fit = polynomial(1, origin, fish=fish).fit()
    assert fit.params.tolist() == [-np.inf, np.inf]
    fit.save(tmp_path / "fit.json")
    with quietly():
        assert jaxtag.load(tmp_path / "fit.json").params.equals(fit.params)
    slope = fit.confint().iloc[1]
    limit = 100 * np.log(0.5) + 10 * np.log(2)
    assert 2 * (limit - regression(powers(0), slope["lower"] * Z, fish)[2]) == pytest.approx(3.8415, abs=1e-2)
    assert jaxtag.lr_test(polynomial(1, origin, fish=fish, fixed={NAMES[1]: 0}).fit(), fit).df == 1


def test_a_search_that_took_a_finite_maximum_for_a_runaway_is_not_compared():
    def loglik(p, data):  # A shelf, on which the search stops, and then a rise.
        return -jax.numpy.exp(-p["x"]) + data * jax.nn.sigmoid(p["x"] - 60)

    with quietly():
        null = jaxtag.Model(loglik, {"x": 1.0}, data=np.array(5.0), fixed={"x": 1.0}).fit()
        unfinished = jaxtag.Model(loglik, {"x": 1.0}, data=np.array(5.0)).fit()
    assert unfinished.params["x"] == np.inf
    assert unfinished.loglik < 1
    with pytest.raises(jaxtag.DataError, match="did not converge"):
        jaxtag.lr_test(null, unfinished)


def test_a_saved_fit_that_stopped_short_opens_as_it_was_and_is_not_compared():
    with pytest.warns(jaxtag.FitWarning, match="does not exist"):
        unfinished = jaxtag.load(saved_fits.path("unfinished"))
    assert unfinished.loglik == pytest.approx(-139.2822, abs=5e-5)
    assert list(np.isinf(unfinished.params)) == [True, True, False]
    with pytest.raises(jaxtag.DataError, match="did not converge"):
        jaxtag.lr_test(jaxtag.SheddingModel(SEASONS, initial_retention=1).fit(), unfinished)
    assert unfinished.model.fit().loglik == pytest.approx(-139.2214, abs=5e-5)


def test_a_joint_returns_model_does_not_depend_on_the_origin():
    releases = pd.DataFrame({"release_area": "sea", "release_period": [2015, 2016, 2017], "released": 3000})
    effort = pd.DataFrame({"period": range(2015, 2022), "fishery": "sea", "area": "sea", "effort": 1.0})
    fish = jaxtag.simulate_fish(releases, effort, mortality=0.3, catchability=0.2)
    returns = returns_programmes.counted(fish, ["release_area", "release_period"])

    def fitted(origin, **options):
        shedding = jaxtag.SheddingModel(
            SEASONS.assign(x=SEASONS.year - origin), rate="~ x", initial_retention=1
        )
        tables = (releases.assign(x=2019 - origin), returns, effort.assign(t=effort.period - origin))
        return jaxtag.ReturnsModel(*tables, catchability="~ t + I(t**2)", shedding=shedding, **options).fit()

    plain, centred = fitted(0), fitted(2019)
    alike = ["mortality", "catchability:I(t ** 2)", "shedding.rate:x"]
    assert plain.loglik == pytest.approx(centred.loglik, abs=1e-7)
    np.testing.assert_allclose(plain.params[alike], centred.params[alike], rtol=1e-6)
    np.testing.assert_allclose(plain.confint(names=alike), centred.confint(names=alike), rtol=1e-4)
    ours, theirs = (fit.predict("catchability")[["estimate", "se"]] for fit in (plain, centred))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    held = fitted(0, fixed={"shedding.rate:Intercept": plain.params["shedding.rate:Intercept"]})
    assert held.loglik == pytest.approx(plain.loglik, abs=1e-7)
