"""A user's own likelihood, against the closed forms of a normal sample."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxtag
from jaxtag import DataError, FitWarning, Model

SAMPLE = np.random.default_rng(0).normal(2, 3, 40)
N, MEAN, SD = len(SAMPLE), SAMPLE.mean(), SAMPLE.std()


def normal(params, data):
    return norm.logpdf(data, params["mean"], params["sd"]).sum()


def draw(key, params, data):
    return params["mean"] + params["sd"] * jax.random.normal(key, data.shape)


def normal_model(sample=SAMPLE, **options):
    return Model(normal, {"sd": 1.0, "mean": 0}, sample, {"sd": 0}, **{"simulate": draw} | options)


@pytest.fixture(scope="module")
def fit():
    return normal_model().fit()


def test_estimates_and_errors_equal_the_closed_forms_in_the_order_written(fit):
    assert list(fit.params.index) == ["sd", "mean"] and fit.converged
    np.testing.assert_allclose(fit.params, [SD, MEAN], rtol=1e-10)
    np.testing.assert_allclose(fit.se, [SD / np.sqrt(2 * N), SD / np.sqrt(N)], rtol=1e-8)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(SAMPLE, MEAN, SD).sum(), rel=1e-13)
    assert "mean" in str(fit.summary())


def test_profiles_equal_the_closed_forms(fit):
    cut = stats.chi2.ppf(0.95, 1)
    half = SD * np.sqrt(np.expm1(cut / N))
    ratios = [optimize.brentq(lambda r: N * (2 * np.log(r) + r**-2 - 1) - cut, 1, end) for end in (0.1, 9)]
    np.testing.assert_allclose(fit.confint(), [SD * np.array(ratios), [MEAN - half, MEAN + half]], rtol=1e-5)


def test_replicates_are_the_fits_of_their_tables_and_have_the_right_law(fit):
    fits = fit.bootstrap(2000, seed=1)
    for i in (0, 1999):
        np.testing.assert_allclose(fits.params.loc[i], [fits.table(i).std(), fits.table(i).mean()], rtol=1e-6)
    assert stats.kstest(N * (fits.params["sd"] / SD) ** 2, stats.chi2(N - 1).cdf).pvalue > 0.01
    assert stats.kstest(fits.params["mean"], stats.norm(MEAN, SD / np.sqrt(N)).cdf).pvalue > 0.01


def test_fixing_sweeping_and_testing_work_as_for_a_built_in_model(fit):
    swept = fit.model.sweep(mean=[0.0, 1.0])
    np.testing.assert_allclose(swept.params["sd"], np.hypot(SD, MEAN - np.array([0, 1])))
    test = jaxtag.lr_test(normal_model(fixed={"mean": 1.0}).fit(), fit)
    assert test.df == 1 and test.statistic == pytest.approx(N * np.log1p(((MEAN - 1) / SD) ** 2))


def test_the_same_function_on_new_data_compiles_nothing(fit, caplog):
    with jax.log_compiles():
        again = normal_model(SAMPLE + 1).fit()
    assert again.params["mean"] == pytest.approx(MEAN + 1)
    assert not [record for record in caplog.records if "XLA compilation" in record.getMessage()]


def test_a_frame_arrays_of_parameters_a_bound_and_a_ridge():
    def loglik(params, data):
        means = params["beta"][0] + params["beta"][1] + params["slope"] * data["x"]
        return -jnp.sum((data["y"] - means) ** 2) / 2

    frame = pd.DataFrame({"x": [0, 1, 2, 3], "y": [4.0, 3.0, 2.5, 1.0], "site": list("abcd")})
    with pytest.warns(FitWarning, match=r"beta\[0\]"):
        fit = Model(loglik, {"slope": 1.0, "beta": [0.0, 0.0]}, frame, lower={"slope": 0}).fit()
    assert fit.at_bound == ["slope"] and fit.unidentified == ["beta[0]", "beta[1]"]
    assert fit.params["slope"] == 0 and fit.params.sum() == pytest.approx(frame["y"].mean())
    assert fit.se.isna().all()


def test_a_model_keeps_the_values_that_it_was_built_with():
    sample, shift = SAMPLE.copy(), np.zeros(N)

    def loglik(mean, data):
        return -jnp.sum((data + shift - mean) ** 2)

    first = Model(loglik, 0.0, sample)
    shift += 1
    second = Model(loglik, 0.0, sample)
    sample += 100
    assert [model.fit().params["params"] for model in (first, second)] == pytest.approx([MEAN, MEAN + 1])
    with pytest.raises(DataError, match="no longer computes"):
        first.loglik({"params": 0.0})  # In float32 it would have to be traced again.


def test_a_python_integer_may_be_a_length():
    fit = Model(lambda top, n: -jnp.sum((jnp.arange(n) - top) ** 2), 0.0, 5).fit()
    assert fit.params["params"] == pytest.approx(2)


def test_an_index_outside_its_array_is_pointed_out():
    def loglik(means, data):
        return -jnp.sum((means[data["group"]] - data["y"]) ** 2)

    data = {"group": [[0, 0], [1, -1]], "y": [[1.0, 2.0], [5.0, 7.0]]}
    assert Model(loglik, np.zeros(2), data).fit().params.tolist() == pytest.approx([1.5, 6])
    with pytest.warns(FitWarning, match="Number groups from 0.*index 2"):
        Model(loglik, np.zeros(2), data | {"group": [[1, 1], [2, 2]]})


def test_arrays_inside_a_jit_count_towards_the_size_of_a_batch():
    assert Model(jax.jit(lambda at, x: -jnp.sum(jnp.outer(x - at, x - at))), 0.0, SAMPLE)._record.size == N**2


def endless(params, data):
    return jax.lax.while_loop(lambda value: value > 1, lambda value: value / 2, params["sd"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loglik": "normal"}, "loglik must be a function"),
        ({"loglik": lambda params, data: data * params["sd"]}, "Return the sum"),
        ({"loglik": lambda params, data: np.log(params["sd"])}, "Use jax.numpy in place of numpy"),
        ({"loglik": lambda params, data: normal(params, data).astype("float32")}, "too coarse"),
        ({"loglik": endless}, "cannot differentiate loglik twice. Use lax.scan"),
        ({"start": {"sd": np.nan, "mean": 0}}, "start gives sd as nan"),
        ({"start": {"sd": 0.0, "mean": 0}}, "at the start. Give a start"),
        ({"data": np.where(SAMPLE > 5, np.nan, SAMPLE)}, "There is NaN in data"),
        ({"lower": {"sigma": 0}}, "lower names 'sigma'"),
        ({"lower": {"sd": 2}, "upper": {"sd": 1}}, "bounds of sd, 2 to 1"),
        ({"simulate": lambda key, params, data: data[:3]}, r"must keep its \(40,\)"),
        ({"simulate": lambda key, params, data: {"y": data}}, "must return all of data"),
    ],
)
def test_a_mistake_is_named_with_its_cure(changes, message):
    with pytest.raises(DataError, match=message):
        Model(**{"loglik": normal, "start": {"sd": 1.0, "mean": 0}, "data": SAMPLE} | changes)


def test_what_needs_a_simulator_or_a_table_says_so():
    fit = normal_model(simulate=None).fit()
    for call, message in [
        (lambda: fit.bootstrap(5), "Give Model a simulate"),
        (lambda: fit.model.fit_each("site"), "no columns to split by"),
        (lambda: jax.grad(lambda x: Model(lambda at, _: -((at - x) ** 2), 0.0, None))(1.0), "inside jit"),
    ]:
        with pytest.raises(DataError, match=message):
            call()


def test_draws_that_whole_number_data_cannot_hold_are_refused():
    with pytest.raises(DataError, match="cannot hold. Make it float"):
        normal_model(np.arange(N)).study({"mean": 0.0, "sd": 1.0}, 5)
