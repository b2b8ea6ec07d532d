"""A slow search stops on a nearly flat ridge, and names the parameters that change along it."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxtag
from jaxtag.core.newton import MAX_ITERATIONS

START = {"a": -1.2, "b": 1.44, "c": 0.0}


def valley(rows, narrowness=1e4, rise=0.01):
    """Rosenbrock's valley in a and b, whose maximum is 0 at (1, 1), beside a mean c."""

    def loglik(p, y):
        along, across = 1 - p["a"], p["b"] - p["a"] ** 2
        return -rise * along**2 - narrowness * across**2 - 10 * jnp.mean((y - p["c"]) ** 2)

    return jaxtag.Model(loglik, START, data=np.full(rows, 3.0))


def test_a_costly_search_stops_and_names_the_ridge():
    with pytest.warns(jaxtag.FitWarning, match="hardly determine a, b. The search stopped on a nearly flat"):
        fit = valley(100_000).fit()
    assert not fit.converged
    assert fit.unidentified == ["a", "b"]
    assert fit.se.isna().all()
    assert fit._record.search.iterations < MAX_ITERATIONS / 10
    assert fit.loglik > -0.25
    with pytest.raises(jaxtag.DataError, match="did not converge"):
        jaxtag.aic_table([fit])


@pytest.mark.parametrize(("rows", "rise"), [(10, 0.01), (100_000, 30.0)])
def test_a_search_that_is_cheap_or_still_gaining_goes_on_to_the_top(rows, rise):
    fit = valley(rows, 1e3 * max(rise, 0.1), rise).fit()
    assert fit._record.search.iterations > 30
    np.testing.assert_allclose(fit.params, [1, 1, 3], rtol=1e-5)
