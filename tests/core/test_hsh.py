import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from jaxtag.core.hsh import HSHStatus, hsh_root

batched = jax.jit(jax.vmap(hsh_root))
YEARS = np.array([0.0, 0.4, 1.5, 3.0, 9.0, 0.0])
WEIGHTS = np.array([2.0, 30.0, 12.5, 4.0, 1.7, 0.0])


def scipy_root(years, weights, released):
    def excess(mortality):
        return np.logaddexp.reduce(np.log(weights[weights > 0]) + mortality * years[weights > 0])

    return brentq(lambda m: excess(m) - np.log(released), 0, 1e6, xtol=1e-300, rtol=1e-15, maxiter=500)


def test_a_padded_batch_matches_scipy_over_many_scales(x64):
    rng = np.random.default_rng(1)
    years = rng.exponential(size=(200, 6)) * 10 ** rng.uniform(-2, 2, (200, 1))
    weights = 10 ** rng.uniform(0, 4, (200, 6)) * (np.arange(6) < rng.integers(1, 7, (200, 1)))
    released = weights.sum(1) * (1 + 10 ** rng.uniform(-3, 4, 200))
    result = batched(years, weights, released)
    assert np.all(result.status == HSHStatus.FOUND)
    expected = [scipy_root(*case) for case in zip(years, weights, released, strict=True)]
    np.testing.assert_allclose(result.mortality, expected, rtol=1e-11)


def test_each_failure_has_its_status_and_spares_the_gradient_of_the_batch(x64):
    years = np.stack([YEARS, YEARS, 0 * YEARS, -YEARS, YEARS])
    weights = np.stack([WEIGHTS, 20 * WEIGHTS, WEIGHTS, WEIGHTS, np.nan * WEIGHTS])

    def total(released):
        result = jax.vmap(hsh_root, (0, 0, None))(years, weights, released)
        return jnp.nansum(result.mortality), result

    gradient, result = jax.jit(jax.grad(total, has_aux=True))(500.0)
    assert [HSHStatus(int(status)).name for status in result.status] == [
        "FOUND", "NO_POSITIVE_ROOT", "NO_LATER_RETURNS", "INVALID_INPUT", "INVALID_INPUT",
    ]  # fmt: skip
    assert np.isnan(result.mortality[1:]).all()
    difference = (scipy_root(YEARS, WEIGHTS, 500.01) - scipy_root(YEARS, WEIGHTS, 499.99)) / 0.02
    assert gradient == pytest.approx(difference, rel=1e-6)


def test_first_and_second_derivatives_match_finite_differences(x64):
    def inputs(x):
        return YEARS * x[0], WEIGHTS * (1 + x[1] * YEARS), 500 * x[2]

    def root(x):
        return hsh_root(*inputs(x)).mortality

    def differences(function, x):
        return np.array([(function(x + h) - function(x - h)) / 2e-4 for h in 1e-4 * np.eye(3)])

    def slope(x):
        return differences(lambda x: scipy_root(*inputs(x)), x)

    x = np.array([1.1, 0.3, 0.9])
    forward, reverse, hessian = jax.jit(
        lambda x: (jax.jacfwd(root)(x), jax.grad(root)(x), jax.hessian(root)(x))
    )(x)
    np.testing.assert_allclose([forward, reverse], [slope(x)] * 2, rtol=1e-6)
    np.testing.assert_allclose(hessian, differences(slope, x), rtol=1e-5)


def test_float32_stays_float32_even_with_very_late_padding(x64):
    years = np.where(WEIGHTS > 0, YEARS, 1e4).astype("float32")
    value, gradient = jax.jit(jax.value_and_grad(lambda w: hsh_root(years, w, 500).mortality))(
        WEIGHTS.astype("float32")
    )
    assert value.dtype == gradient.dtype == np.float32
    assert value == pytest.approx(scipy_root(YEARS, WEIGHTS, 500), rel=1e-5)
    assert np.isfinite(gradient).all()
