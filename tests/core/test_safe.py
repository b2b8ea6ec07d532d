import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from shedding_oracle import exact_derivatives, with_derivatives

from jaxtag.core.safe import decay_mean, decay_mean_slope, floor_at_zero, log1p_mean, xlogy

pytestmark = pytest.mark.usefixtures("x64")
PRECISIONS = [(np.float64, 2e-10), (np.float32, 2e-4)]


def exact_decay(z):
    return -mp.expm1(-z) / z if z else mp.mpf(1)


def test_xlogy_is_flat_at_zero_counts_and_minus_infinity_when_impossible():
    function = with_derivatives(lambda p, count: xlogy(count, p))
    for p in (0.0, -1.0, 0.5):
        assert function(p, 0.0) == (0, 0, 0)
    assert function(0.0, 2.0)[0] == function(-1.0, 2.0)[0] == -np.inf
    np.testing.assert_allclose(function(0.5, 2.0), [2 * np.log(0.5), 4, -8])
    assert np.isnan(function(np.nan, 2.0)[0])


def test_the_floor_has_slope_one_on_its_bound_and_keeps_nan():
    assert [jax.grad(floor_at_zero)(x) for x in (-1.0, 0.0, 1.0)] == [0, 1, 1]
    assert np.isnan(floor_at_zero(np.nan))


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_decay_mean_is_accurate_to_second_derivatives(dtype, tolerance):
    function = with_derivatives(decay_mean)
    for z in dtype([0, 1e-12, -1e-7, 0.01, 0.249, 0.251, -0.249, -0.251, 3, -30, 1e4]):
        found, wanted = function(z), exact_derivatives(lambda x: exact_decay(x[0]), [z])
        assert found[2].dtype == dtype
        np.testing.assert_allclose(found, np.hstack([np.ravel(x) for x in wanted]), rtol=tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), PRECISIONS)
def test_log1p_mean_and_its_written_derivatives_match_mpmath(dtype, tolerance):
    points = dtype([0, 1e-12, 1e-4, 0.027, 0.028, 0.2, 0.21, 1, 1e6])
    for x, found in zip(points, np.transpose(jax.jit(log1p_mean)(points)), strict=True):
        wanted = exact_derivatives(lambda x: mp.log1p(x[0]) / x[0] if x[0] else mp.mpf(1), [x])
        np.testing.assert_allclose(found, np.hstack([np.ravel(x) for x in wanted]), rtol=tolerance)


def test_decay_mean_slope_is_smooth_where_its_arguments_meet():
    function = with_derivatives(lambda x: decay_mean_slope(x[0], x[1]))

    def exact(point):
        x, y = point
        if not x and not y:
            return mp.mpf(1) / 2
        with mp.extradps(300):  # x and y may be one step of a finite difference apart
            if x == y:
                return (exact_decay(x) - mp.exp(-x)) / x
            return (exact_decay(x) - exact_decay(y)) / (y - x)

    for point in [(0, 0), (0.1, 0.1), (0.24, 1e-9), (0.26, 0.26), (0, 2), (40, 3)]:
        for found, wanted in zip(
            function(jnp.array(point, float)), exact_derivatives(exact, point), strict=True
        ):
            np.testing.assert_allclose(found, wanted, rtol=1e-10)
