"""Derivatives through `maximize`, against closed forms and against refits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtag
from jaxtag import core

pytestmark = pytest.mark.usefixtures("x64")

SAMPLE = np.array([0.3, 1.9, 1.1, 2.6, 0.6])  # with mean 1.3


def by_search(inputs):
    """A normal sample, scaled inside a closure, with bounds on its mean."""
    sample, scale, least, most = inputs

    def loglik(params, data):
        return jnp.sum(-jnp.log(params["sd"]) - ((scale * data - params["mean"]) / params["sd"]) ** 2 / 2)

    found = core.maximize(loglik, {"mean": 0.0, "sd": 1.0}, sample, {"mean": least, "sd": 0}, {"mean": most})
    return jnp.stack([found.params["mean"], found.params["sd"], found.loglik, found.hessian[1, 1]])


def by_formula(inputs):
    sample, scale, least, most = inputs
    mean = jnp.clip(scale * sample.mean(), least, most)
    sd, n = jnp.sqrt(jnp.mean((scale * sample - mean) ** 2)), len(sample)
    return jnp.stack([mean, sd, -n * (jnp.log(sd) + 0.5), -2 * n / sd**2])


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_in_data_closures_and_bounds_equal_the_closed_form(mode):
    inside_on_lower_on_upper = (np.array([-np.inf, 3.0, 0.0]), np.array([np.inf, 4.0, 1.0]))
    inputs = (np.tile(SAMPLE, (3, 1)), np.full(3, 1.5), *inside_on_lower_on_upper)
    found, wanted = (jax.jit(jax.vmap(mode(function)))(inputs) for function in (by_search, by_formula))
    for ours, closed in zip(found, wanted, strict=True):
        np.testing.assert_allclose(ours, closed, rtol=1e-8, atol=1e-10)
    np.testing.assert_array_equal(found[2][:, 0], [0, 1, 0])


def test_second_derivatives_equal_the_closed_form():
    def rate(total):
        return core.maximize(lambda rate, total: 5 * jnp.log(rate) - rate * total, 1.0, total, 0.0).params

    assert jax.jit(jax.hessian(rate))(2.0) == pytest.approx(2 * 5 / 2.0**3, rel=1e-9)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_failed_or_singular_member_has_nan_derivatives_that_can_be_masked(mode):
    def first(shared, weight):
        def loglik(point, _):
            return -((point[0] + point[1] - shared) ** 2) - weight * point[1] ** 2

        return core.maximize(loglik, jnp.ones(2), None).params[0]

    def total(shared, counted):
        members = jax.vmap(first, (None, 0))(shared, jnp.array([1.0, 2.0, jnp.nan, 0.0]))
        return jnp.where(counted, members, 0.0).sum()

    slope = jax.jit(mode(total))
    assert slope(3.0, np.array([True, True, False, False])) == pytest.approx(2)
    assert np.isnan(slope(3.0, np.array([True, True, True, False])))
    assert np.isnan(slope(3.0, np.array([True, True, False, True])))


@pytest.mark.slow
def test_mortality_by_reporting_on_analysis_a_equals_differences_of_refits():
    tables = [jaxtag.datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
    shedding = {
        "NSW": jaxtag.Retention("constant", rate=0.17, initial_retention=0.98),
        "SA": jaxtag.Retention("gamma", rate=0.78, heterogeneity=1 / 0.26),
    }
    model = jaxtag.ReturnsModel(*tables, shedding=shedding, reporting=0.8)
    fit, arrays = model.fit(), model.arrays
    routes = [name for name in fit.params.index if name.startswith("movement")]
    ends = np.array([[arrays.areas.index(area) for area in name[9:-1].split(">")] for name in routes])
    start = {
        "mortality": fit.params["mortality"],
        "catchability": fit.params[[f"catchability[{name}]" for name in arrays.fisheries]].to_numpy(),
        "movement": fit.params[routes].to_numpy(),
    }

    def loglik(params, reporting):
        fishing = params["catchability"][:, None] * arrays.effort
        movement = jnp.zeros((3, 3, 1)).at[ends[:, 0], ends[:, 1], 0].set(params["movement"])
        return core.returns_loglik(
            core.Rates(params["mortality"], fishing, movement, reporting), arrays.cohorts
        )

    def mortality(reporting):
        return core.maximize(loglik, jax.tree.map(lambda value: 1.2 * value, start), reporting, 0).params[
            "mortality"
        ]

    value, slope = jax.jit(jax.value_and_grad(mortality))(0.8)
    below, above = model.sweep(reporting=[0.799, 0.801]).params["mortality"]
    assert value == pytest.approx(fit.params["mortality"], rel=1e-7)
    assert slope == pytest.approx((above - below) / 0.002, rel=1e-4)
    assert abs(slope) > 0.01
