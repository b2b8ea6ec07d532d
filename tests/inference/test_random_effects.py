"""Random effects, against a plain Laplace approximation, quadrature and glmmTMB."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxtag
from jaxtag.terms.random import split_formula

pytestmark = pytest.mark.filterwarnings("ignore::jaxtag.errors.FitWarning")
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
NODES = NODES.clip(-7, 7)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def recaptures(spread=0.6, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product(
        [range(10), [2001, 2002, 2004], [0.5, 2.0]], names=["tagger", "year", "years"]
    ).to_frame(False)
    kept = np.exp(-0.2 * np.exp(spread * rng.normal(size=10))[rows.tagger] * rows.years)
    both = rng.binomial(30, kept / (2 - kept))
    return rows.assign(both=both, one=30 - both)


FISH = recaptures()


def row_logliks(log_rate, fish=FISH):
    kept = np.exp(-np.exp(log_rate) * fish.years.to_numpy())
    return fish.both.to_numpy() * np.log(kept / (2 - kept)) + fish.one.to_numpy() * np.log(
        2 * (1 - kept) / (2 - kept)
    )


def plain_laplace(loglik, size):
    """For independent standard normal effects: the marginal log-likelihood, the modes, their covariance."""

    def joint(z):
        return loglik(z) - z @ z / 2

    steps, z = 1e-3 * np.eye(size), np.zeros(size)
    for _ in range(8):
        slope = np.array([joint(z + a / 10) - joint(z - a / 10) for a in steps]) / 2e-4
        bend = (
            np.array(
                [
                    [joint(z + a + b) - joint(z + a - b) - joint(z - a + b) + joint(z - a - b) for a in steps]
                    for b in steps
                ]
            )
            / -4e-6
        )
        z = z + np.linalg.solve(bend, slope)
    return joint(z) - np.linalg.slogdet(bend)[1] / 2, z, np.linalg.inv(bend)


def by_tagger(point):
    return plain_laplace(lambda z: row_logliks(point[0] + point[1] * z[FISH.tagger]).sum(), 10)


@functools.cache
def fitted(spread=0.6, seed=0):
    return jaxtag.SheddingModel(recaptures(spread, seed), rate="~ (1 | tagger)", initial_retention=1).fit()


def test_the_fit_is_the_maximum_of_the_plain_approximation_and_near_quadrature():
    fit = fitted()
    point, steps = fit.params.to_numpy(), np.diag(fit.se) / 20
    assert list(fit.params.index) == ["rate:Intercept", "rate:sd(tagger)"]
    loglik, modes, covariance = by_tagger(point)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    ahead, behind = ([by_tagger(point + side * step) for step in steps] for side in (1, -1))
    for at, (up, down) in enumerate(zip(ahead, behind, strict=True)):
        assert up[0] == pytest.approx(down[0], abs=1e-4)
        assert (2 * loglik - up[0] - down[0]) / steps[at, at] ** 2 == pytest.approx(
            np.linalg.inv(fit.cov)[at, at], rel=0.01
        )

    slopes = np.array(
        [
            (point + step)[1] * up[1] - (point - step)[1] * down[1]
            for step, up, down in zip(steps, ahead, behind, strict=True)
        ]
    ).T / (2 * np.diag(steps))
    variances = point[1] ** 2 * np.diag(covariance) + np.vecdot(slopes @ fit.cov.to_numpy(), slopes)
    np.testing.assert_allclose(fit.effects()["estimate"], point[1] * modes, atol=1e-6)
    np.testing.assert_allclose(fit.effects()["se"], np.sqrt(variances), rtol=1e-3)

    each = np.array([np.bincount(FISH.tagger, row_logliks(point[0] + point[1] * node)) for node in NODES])
    assert fit.loglik == pytest.approx(np.log(WEIGHTS @ np.exp(each)).sum(), abs=0.03)


def test_glmmtmb_gives_the_same(outside):
    fish = pd.read_csv(outside / "taggers" / "recaptures.csv")
    fit = jaxtag.SheddingModel(fish, rate="~ (1|tagger)", initial_retention=1, permanent_mark=True).fit()
    assert [*fit.params, fit.se.iloc[0]] == pytest.approx([-1.51268, 0.41894, 0.09954], abs=1e-5)


@pytest.mark.slow
def test_a_spike_in_the_approximation_is_not_taken_for_an_estimate(outside):
    fish = pd.read_csv(outside / "taggers" / "recaptures.csv").query("tags > 0")
    fit = jaxtag.SheddingModel(fish, rate="~ (1 | tagger)", initial_retention="~ (1 | tagger)").fit()
    assert "Laplace approximation fails" in fit.warnings[0] and np.isfinite(fit.params).all()


def test_predictions_are_for_the_average_a_known_group_or_a_new_one():
    fit = fitted()
    mean, sd = fit.params
    kept = np.exp(-np.exp(mean + sd * NODES) * 3)
    assert fit.carrying(3.0) == pytest.approx(WEIGHTS @ (1 - (1 - kept) ** 2), abs=1e-6)
    average, (known, new) = (
        fit.predict(3.0).iloc[0],
        (row for _, row in fit.predict(3.0, at={"tagger": [4, 99]}).iterrows()),
    )
    assert average["estimate"] == pytest.approx(1 - WEIGHTS @ kept, abs=1e-6) == new["estimate"]
    assert known["estimate"] == pytest.approx(-np.expm1(-3 * np.exp(mean + fit.effects()["estimate"][4])))
    assert new["lower"] < average["lower"] < average["upper"] < new["upper"]
    assert new["se"] == pytest.approx(
        np.hypot(average["se"], np.sqrt(WEIGHTS @ kept**2 - (WEIGHTS @ kept) ** 2)), rel=0.05
    )


def test_a_standard_deviation_of_zero_is_an_ordinary_bound():
    fit = fitted(0.0, 1)
    pooled = jaxtag.SheddingModel(recaptures(0.0, 1), initial_retention=1).fit()
    assert fit.at_bound == ["rate:sd(tagger)"] and not fit.warnings
    assert fit.loglik == pytest.approx(pooled.loglik, abs=1e-8) and fit.confint()["upper"].iloc[1] > 0
    test = jaxtag.lr_test(jaxtag.SheddingModel(FISH, initial_retention=1).fit(), fitted())
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2, abs=0, rel=1e-6)
    # Zero is a stationary point, which a search must leave.
    assert fitted().model.fit(start={"rate:sd(tagger)": 0.0}).loglik == pytest.approx(fitted().loglik)


@pytest.mark.slow
def test_a_bootstrap_draws_new_effects_and_a_fit_is_saved(tmp_path):
    fit = fitted()
    replicates = fit.bootstrap(120, se=False)
    assert replicates.params.std().to_numpy() == pytest.approx(fit.se.to_numpy(), rel=0.25)
    np.testing.assert_allclose(replicates[3].params, replicates.params.loc[3], rtol=1e-3)
    with pytest.raises(jaxtag.DataError, match="parametric bootstrap"):
        fit.bootstrap(2, method="resample")
    fit.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(jaxtag.load(tmp_path / "fit.json").effects(), fit.effects())


@pytest.mark.slow
def test_crossed_terms_and_an_uneven_walk_have_the_plain_likelihood_and_its_gradient(x64):
    model = jaxtag.SheddingModel(FISH, rate="~ (1 | tagger) + rw(year)", initial_retention=1)
    names, point = ["rate:Intercept", "rate:sd(tagger)", "rate:sd(rw(year))"], np.array([-1.4, 0.5, 0.3])

    def plain(at):
        def loglik(z):
            walk = np.r_[0, np.cumsum(z[10:] * np.sqrt([1, 2]))][pd.factorize(FISH.year)[0]]
            return row_logliks(at[0] + at[1] * z[FISH.tagger] + at[2] * walk).sum()

        return plain_laplace(loglik, 12)[0]

    value, gradient = jax.value_and_grad(model.loglik)(dict(zip(names, point, strict=True)))
    assert value == pytest.approx(plain(point), abs=1e-5)
    assert sum(gradient.values()) == pytest.approx(
        (plain(point + 1e-3) - plain(point - 1e-3)) / 2e-3, rel=1e-3
    )


@pytest.mark.slow
def test_a_returns_model_with_a_walk_and_joint_taggers_has_the_plain_likelihood(misspecified, x64):
    releases, returns, effort = misspecified.programme(np.random.default_rng(0), cohorts=2)
    shedding = jaxtag.SheddingModel(FISH, rate="~ (1 | tagger)", initial_retention=1)
    model = jaxtag.ReturnsModel(releases, returns, effort, catchability="~ rw(period)", shedding=shedding)
    kept = np.exp(-np.exp(-1.4 + 0.5 * NODES)[:, None] * (np.arange(8) + 0.5))
    carrying = WEIGHTS @ (1 - (1 - kept) ** 2)

    def of_returns(z):
        total = 0.0
        for cohort, rows in returns.groupby("release_period"):
            fishing = (np.exp(-1.9 + 0.2 * np.r_[0, np.cumsum(z)]) * effort["effort"].to_numpy())[cohort:]
            dying = fishing + 0.3
            chances = (
                fishing / dying * -np.expm1(-dying) * np.exp(dying - dying.cumsum()) * carrying[: len(dying)]
            )
            counts = rows["returns"].to_numpy()
            total += stats.multinomial.logpmf(
                [*counts, 1000 - counts.sum()], 1000, [*chances, 1 - chances.sum()]
            )
        return total

    params = {"mortality": 0.3, "catchability:Intercept": -1.9, "catchability:sd(rw(period))": 0.2}
    params |= {"shedding.rate:Intercept": -1.4, "shedding.rate:sd(tagger)": 0.5}
    assert model.loglik(params) == pytest.approx(
        plain_laplace(of_returns, 7)[0] + by_tagger([-1.4, 0.5])[0], abs=1e-4
    )


def test_a_known_fit_gives_a_cohort_its_own_taggers_curve_or_the_average(misspecified):
    releases, *others = misspecified.programme(np.random.default_rng(0), cohorts=2)
    fit, years = fitted(), np.arange(8) + 0.5
    for table, at in [(releases, None), (releases.assign(tagger=[4, 7]), {"tagger": 4})]:
        carrying = jaxtag.ReturnsModel(table, *others, shedding=fit).arrays.cohorts.carrying
        np.testing.assert_allclose(carrying[0], fit.carrying(years, at=at))


@pytest.mark.parametrize(
    ("formula", "fixed", "names"),
    [
        ("~ (1|a) + x - 1 + (1 | `b c`:d)", "~ + x - 1", ["a", "b c:d"]),
        ("~ rw(period, by=fishery)", "~ 1", ["rw(period, by=fishery)"]),
        ("~ I(x + 1) + (1 | a/b)", "~ I(x + 1)", ["a", "a:b"]),
    ],
)
def test_random_terms_are_taken_out_of_a_formula(formula, fixed, names):
    rest, terms = split_formula(formula)
    assert (" ".join(rest.split()), [term.name for term in terms]) == (fixed, names)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": "~ (year | tagger)"}, "no random slopes"),
        ({"rate": "~ year * (1 | tagger)"}, "added with"),
        ({"rate": "~ (1 | tagger)", "link": {"rate": "identity"}}, "needs the log link"),
        ({"rate": "~ rw(name)"}, "needs numbers"),
        ({"rate": "~ rw(day)"}, "crossed random effects is past the limit"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    fish = pd.concat([FISH] * 10, ignore_index=True).assign(name="a", day=np.arange(600))
    with pytest.raises(jaxtag.DataError, match=message):
        jaxtag.SheddingModel(fish, **options)
