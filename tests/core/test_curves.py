import jax
import mpmath as mp
import numpy as np
import pytest
import shedding_oracle as oracle

from jaxtag.core.curves import CURVES, cumulative_hazard, hazard, retention

WITHOUT_KNOTS = [name for name, curve in CURVES.items() if not curve.knots]
pytestmark = pytest.mark.usefixtures("x64")
POINTS = {
    "constant": [(0.3, 0.9), (0, 1)],
    "gamma": [(0.78, 0.9, 3.8), (0.3, 1, 0), (0, 1, 0), (0, 1, 2), (0.3, 1, 1e-9)],
    "linear": [(0.3, 0.9, 0.1), (0.3, 1, 0), (0.3, 1, -0.2), (-0.3, 1, 0.2), (-0.3, 1, -0.1)],
    "weibull": [(0.3, 0.9, 0.4), (0.3, 1, 1), (0.3, 1, 2.5)],
}


@pytest.mark.parametrize("curve", WITHOUT_KNOTS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 1e-4)])
def test_retention_and_its_derivatives_match_mpmath(curve, dtype, tolerance):
    function = oracle.with_derivatives(lambda x, t: retention(curve, t, oracle.named(curve, x)))
    for point in dtype(POINTS[curve]):
        for t in (0.0, 0.5, 4.0):
            wanted = oracle.exact_derivatives(
                lambda x, t=t: x[1] * mp.exp(-oracle.exposure(curve, t, oracle.named(curve, x))), point
            )
            for found, value in zip(function(point, dtype(t)), wanted, strict=True):
                assert found.dtype == dtype
                np.testing.assert_allclose(found, value, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("curve", WITHOUT_KNOTS)
def test_hazards_match_their_formulas_and_parameters_broadcast(curve):
    points, years = np.array(POINTS[curve], float), np.array([0.1, 1, 4])
    found = jax.jit(hazard, static_argnums=0)(curve, years[:, None], oracle.named(curve, points.T))
    wanted = [[oracle.hazard(curve, t, oracle.named(curve, point)) for point in points] for t in years]
    np.testing.assert_allclose(found, wanted, rtol=1e-12)


@pytest.mark.parametrize("curve", WITHOUT_KNOTS)
def test_the_neutral_curve_is_the_constant_one_floored_at_zero(curve):
    def exposure(rate):
        return cumulative_hazard(curve, 2, oracle.named(curve, (rate, 1, float(curve == "weibull"))))

    function = oracle.with_derivatives(exposure)
    for rate, wanted in [(0.3, (0.6, 2, 0)), (0.0, (0, 2, 0)), (-0.3, (0, 0, 0))]:
        np.testing.assert_allclose(function(rate), wanted, atol=1e-14)


def test_weibull_derivatives_are_finite_at_rate_zero():
    function = oracle.with_derivatives(lambda x: cumulative_hazard("weibull", 3, oracle.named("weibull", x)))
    assert all(np.isfinite(part).all() for part in function(np.array([0, 1, 0.5])))
    assert function(np.array([0, 1, 2.0]))[2][0, 0] == 18
