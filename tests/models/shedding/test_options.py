"""Each curve and option recovers known parameters, from fish drawn by the differential equations."""

import functools

import numpy as np
import pandas as pd
import pytest
import shedding_oracle as oracle
from scipy.special import expit

from jaxtag import DataError, SheddingModel

YEARS, LENGTHS = [0.1, 0.7, 1.6, 3.0, 5.0], [60, 140]
FISH = 4000  # in each row
DEATHS = pd.DataFrame(
    {
        "tags": ["both", "one", "both", "one"],
        "years": [0, 0, 1.5, 1.5],
        "fishing": [0.6, 0.3, 0.4, 0.3],
        "natural": [0.4, 0.2, 0.3, 0.3],
    }
)
SCHEDULE = (
    [0, 1.5],
    np.array([[0.6, 0.3, 0.3, 0], [0.4, 0.3, 0.3, 0]]),
    np.array([[0.4] + [0.2] * 3, [0.3] * 4]),
)


def tag(rate, initial_retention=0.9, **extra):
    return {"rate": rate, "initial_retention": initial_retention, **extra}


# The options, the truth, and for a fish of each length the arguments of `solve_states`.
CASES = {
    "constant": ({}, tag(0.3), lambda _: [tag(0.3)] * 2),
    "gamma": ({"curve": "gamma"}, tag(0.6, heterogeneity=2), lambda _: [tag(0.6, heterogeneity=2)] * 2),
    "weibull, log and logit links": (
        {"curve": "weibull", "rate": "~ length", "initial_retention": "~ length"},
        {"rate:Intercept": -2, "rate:length": 0.005}
        | {"initial_retention:Intercept": 3, "initial_retention:length": -0.01, "shape": 1.4},
        lambda x: [tag(np.exp(-2 + 0.005 * x), expit(3 - 0.01 * x), shape=1.4)] * 2,
    ),
    "linear, identity link": (
        {"curve": "linear", "rate": "~ length", "link": {"rate": "identity"}},
        {"rate:Intercept": 0.1, "rate:length": 0.002, "initial_retention": 0.9, "slope": -0.03},
        lambda x: [tag(0.1 + 0.002 * x, slope=-0.03)] * 2,
    ),
    "unlike tags, reporting, some not named": (
        {"rate": "tag", "reporting_a": "estimate", "reporting_b": 0.8},
        {"rate[A]": 0.15, "rate[B]": 0.5, "initial_retention": 0.9, "reporting_a": 0.6},
        lambda _: [tag(0.15), tag(0.5)],
    ),
    "dependence, permanent mark": (
        {"dependence": "estimate", "permanent_mark": True},
        tag(0.2, dependence=1.8),
        lambda _: [tag(0.2), tag(0.2), 1.8],
    ),
    "mortality": ({"mortality": DEATHS}, tag(0.3), lambda _: [tag(0.3), tag(0.3), 1.0, SCHEDULE]),
}


@functools.cache
def chances(case):
    """A row for each time and length, with the chance of each kind of record."""
    options, _, arguments = CASES[case]
    rows = []
    for years in YEARS:
        for length in LENGTHS:
            seen = oracle.solve_states(options.get("curve", "constant"), years, *arguments(length))[0]
            seen[3] *= options.get("permanent_mark", False)
            seen *= SCHEDULE[1][int(years > 1.5)] if "mortality" in options else 1
            seen *= [1, 0.6, 0.8, 1] if "reporting_a" in options else 1
            both, a, b, none = seen / seen.sum()
            named = 0.7 if "reporting_a" in options else 0
            rows.append([years, length, both, a * named, b * named, (a + b) * (1 - named), none])
    table = pd.DataFrame(rows, columns=["years", "length", "both", "a_only", "b_only", "one", "none"])
    return table.loc[:, table.any()]


def drawn(case, seed):
    table = chances(case).copy()
    outcomes = table.columns[2:]
    table[outcomes] = np.random.default_rng(seed).multinomial(FISH, table[outcomes])
    return table.assign(batch=seed)


@functools.cache
def fitted(case):
    return SheddingModel(drawn(case, 1), **CASES[case][0]).fit()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_known_parameters_are_recovered(case):
    fit, truth = fitted(case), pd.Series(CASES[case][1])
    assert fit.converged and list(fit.params.index) == list(truth.index)
    assert ((fit.params - truth).abs() < 3.5 * fit.se).all()
    assert (fit.se < 0.15 * truth.abs()).all()


@pytest.mark.parametrize("case", CASES)
def test_simulated_records_have_the_chances_of_the_equations(case):
    wanted = chances(case)
    outcomes = wanted.columns[2:]
    records = fitted(case).model.simulate(CASES[case][1], n=10**8, seed=2)
    assert records[outcomes].to_numpy().sum() == 10**8 and (records.length == wanted.length).all()
    # Which records name the tag follows the data's own share, which has its sampling error.
    tolerance = 5e-3 if "a_only" in wanted else 6e-4
    found = records[outcomes].div(records[outcomes].sum(axis=1), axis=0)
    np.testing.assert_allclose(found, wanted[outcomes], atol=tolerance)


@pytest.mark.parametrize("case", CASES)
def test_fit_each_gives_the_separate_fits(case):
    both = pd.concat([drawn(case, 1), drawn(case, 2).iloc[2:]])
    fits = SheddingModel(both, **CASES[case][0]).fit_each("batch")
    np.testing.assert_allclose(fits.params.loc[1], fitted(case).params, rtol=1e-9)
    alone = SheddingModel(fits.table(2), **CASES[case][0]).fit()
    np.testing.assert_allclose(fits.params.loc[2], alone.params, rtol=1e-9)
    assert fits.table(2).batch.tolist() == [2] * 8


@pytest.mark.parametrize("method", ["parametric", "resample"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_bootstrap_spreads_as_the_hessian_says(case, method):
    fit = fitted(case)
    fits = fit.bootstrap(256, seed=1, method=method, se=False)
    assert fits.converged.all()
    np.testing.assert_allclose(fits.params.std(), fit.se, rtol=0.2)
    assert ((fits.params.mean() - fit.params).abs() < 0.3 * fit.se).all()
    again = SheddingModel(fits.table(5), **CASES[case][0]).fit()
    assert ((again.params - fits.params.loc[5]).abs() < 1e-3 * fit.se).all()


def test_ignoring_tag_dependent_mortality_is_wrong_and_equal_rates_cancel():
    table = drawn("mortality", 1)
    plain = SheddingModel(table).fit()
    assert abs(plain.params["initial_retention"] - 0.9) > 10 * plain.se["initial_retention"]
    equal = SheddingModel(table, mortality=DEATHS.assign(fishing=[0.5, 0.5, 0.2, 0.2], natural=0.3)).fit()
    np.testing.assert_allclose([*equal.params, equal.loglik], [*plain.params, plain.loglik], rtol=1e-8)


def test_each_group_can_have_its_own_mortality():
    table = pd.concat([drawn("mortality", 1), drawn("constant", 2)])
    deaths = pd.concat([DEATHS.assign(Batch=1), DEATHS.assign(Batch=2, fishing=1.0, natural=0.0)])
    fits = SheddingModel(table, mortality=deaths).fit_each("batch")
    wanted = [fitted("mortality").params, SheddingModel(drawn("constant", 2)).fit().params]
    np.testing.assert_allclose(fits.params, wanted, rtol=1e-7)


def test_a_prior_moves_the_estimate_by_the_weights_of_the_normal_model():
    fit = fitted("constant")
    rate, se = fit.params["rate"], fit.se["rate"]
    pulled = SheddingModel(drawn("constant", 1), priors={"rate": f"normal({rate + 2 * se}, {se})"}).fit()
    assert (pulled.params["rate"] - rate) / se == pytest.approx(1, abs=0.03)
    assert pulled.se["rate"] / se == pytest.approx(0.5**0.5, rel=0.03)


def test_a_column_of_death_rates_cannot_be_given_twice():
    fish = pd.DataFrame({"years": [1, 2], "both": 9, "one": 3})
    deaths = pd.DataFrame({"tags": ["both", "one"], "natural": [0.1, 0.2], "Natural": [1, 2]})
    with pytest.raises(DataError, match="two columns for natural"):
        SheddingModel(fish, mortality=deaths)
