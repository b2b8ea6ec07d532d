"""jaxtag as a guest in someone else's JAX program."""

import json
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from replicate_tools import shedding_fit

from jaxtag import DataError

HOST = """
import json, sys, threading
import jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", sys.argv[1] == "float64")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_debug_nans", sys.argv[1] == "float64")

def settings():
    return {**jax.config.values, "dtype": jnp.result_type(float).name}

before, seen, found = settings(), [], []
import jaxtag.core
loaded = [name for name in ("pandas", "matplotlib", "scipy.stats") if name in sys.modules]
table = jaxtag.datasets.load("sbt_double_tag_returns")
model = jaxtag.SheddingModel(table[table.experiment == 7])
value = jax.jit(jax.value_and_grad(model.loglik))({"rate": 0.05, "initial_retention": 0.9})[0]

def fit():
    result = model.fit()
    found.append([*result.params, *result.se, *result.bootstrap(20, 1).params.mean()])
    seen.append(settings())

threads = [threading.Thread(target=fit) for _ in range(2)]
for thread in threads:
    thread.start()
while any(thread.is_alive() for thread in threads):
    seen.append(settings())
    threads[0].join(0.05) or threads[1].join(0.05)
fit()
changed = sorted({key for now in seen for key in before if now[key] != before[key]})
print(json.dumps({"changed": changed, "loaded": loaded, "found": found, "dtype": value.dtype.name}))
"""


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.slow
def test_importing_and_fitting_from_threads_leave_a_host_as_it_was(precision):
    host = subprocess.run(
        [sys.executable, "-c", HOST, precision], capture_output=True, text=True, timeout=300
    )
    assert host.returncode == 0 and "Error" not in host.stderr, host.stderr
    said, fit = json.loads(host.stdout), shedding_fit()
    assert said["changed"] == [] and said["loaded"] == [] and said["dtype"] == precision
    assert said["found"] == [[*fit.params, *fit.se, *fit.bootstrap(20, 1).params.mean()]] * 3


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-9), (False, 1e-3)])
def test_loglik_works_under_jit_grad_hessian_vmap_and_scan(double, tolerance):
    fit = shedding_fit()

    def loglik(vector):
        return fit.model.loglik(dict(zip(fit.params.index, vector, strict=True)))

    @jax.jit
    def host(point):
        points = jnp.stack([point, 0.99 * point])
        scanned = jax.lax.scan(lambda _, at: (None, loglik(at)), None, points)[1]
        return jax.vmap(loglik)(points), scanned, jax.grad(loglik)(point), jax.hessian(loglik)(point)

    with jax.enable_x64(double):
        mapped, scanned, gradient, hessian = map(np.asarray, host(fit.params.to_numpy(copy=True)))
    assert mapped.dtype == hessian.dtype == (np.float64 if double else np.float32)
    assert mapped[0] == pytest.approx(fit.loglik, abs=tolerance) and mapped[1] < mapped[0] - 0.1
    np.testing.assert_allclose(scanned, mapped, atol=tolerance, rtol=0)
    np.testing.assert_allclose(gradient * fit.se, 0, atol=tolerance)
    np.testing.assert_allclose(np.linalg.inv(-hessian), fit.cov, rtol=tolerance)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ([0.05, 0.9], "must be a dict with the keys rate, initial_retention"),
        ({"rate": 0.05}, "lacks initial_retention"),
        ({"rates": 0.05, "initial_retention": 0.9}, "Did you mean 'rate'"),
        ({"rate": np.ones(3), "initial_retention": 0.9}, "use jax.vmap"),
    ],
)
def test_loglik_refuses_params_that_are_not_the_models(params, message):
    with pytest.raises(DataError, match=message):
        shedding_fit().model.loglik(params)
