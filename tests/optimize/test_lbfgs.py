"""Large models are approached by L-BFGS, and end where Newton's method alone does."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxtag
from jaxtag.optimize import objective
from jaxtag.problem import likelihood

RANDOM = np.random.default_rng(0)
DESIGN = RANDOM.uniform(0, 1, (300, 24)) ** 3 * 10.0 ** RANDOM.uniform(0, 1, 24)
COUNTS = RANDOM.poisson(DESIGN @ RANDOM.uniform(0.2, 0.8, 24) + 3).astype(float)
NONE, ANY = -np.inf, np.inf


def loglik(params, data, xp=jnp):
    means = data["design"] @ params["b"] + 3
    return xp.sum(data["counts"] * xp.log(means) - means)


@pytest.mark.parametrize(("floor", "hessians"), [(0.0, 2), (0.45, 3)])
def test_it_saves_hessians_and_changes_no_estimate(monkeypatch, floor, hessians):
    lower, upper = np.resize([floor, floor, NONE, NONE], 24), np.resize([ANY, 2.0, 2.0, ANY], 24)
    data = {"design": DESIGN, "counts": COUNTS}
    model = jaxtag.Model(loglik, {"b": np.ones(24)}, data, {"b": lower}, {"b": upper})
    plain, orders, evaluate = model.fit(), [], objective.OneByOne._packed
    monkeypatch.setattr(likelihood, "_COSTLY", 0)
    monkeypatch.setattr(
        objective.OneByOne, "_packed", lambda s, n, *a: orders.append(n) or evaluate(s, n, *a)
    )
    fit = model.fit()
    assert fit.converged and fit.at_bound == plain.at_bound and (fit.at_bound or not floor)
    assert orders.count(2) <= hessians
    np.testing.assert_allclose(fit.params, plain.params, atol=1e-7)
    np.testing.assert_allclose(fit.se, plain.se, rtol=1e-4)
    bounds, options = optimize.Bounds(lower, upper), {"ftol": 1e-13, "maxiter": 500}
    found = optimize.minimize(
        lambda b: -loglik({"b": b}, data, np) / 100,
        fit.params + 0.01,
        method="SLSQP",
        bounds=bounds,
        options=options,
    )
    assert fit.loglik == pytest.approx(-100 * found.fun, abs=1e-6)
