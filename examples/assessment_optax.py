"""An age-structured assessment fitted with optax to catch, an index and tags. The tags narrow M.

All the data are SIMULATED. The lines marked "jaxtag" are what adds tags to an assessment.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax.flatten_util import ravel_pytree

import jaxtag
from jaxtag import core

jax.config.update("jax_enable_x64", True)

AGES, YEARS, FIRST_TAG_YEAR = 8, 14, 8  # The last age is a plus group.
REPORTING, CATCH_CV, INDEX_CV = 0.7, 0.2, 0.2
SHEDDING = jaxtag.Retention("constant", rate=0.17, initial_retention=0.98)


def dynamics(params):
    """M, F by (age, year), catch by (age, year) and the index by year. The parameters are logarithms."""
    value = jax.tree.map(jnp.exp, params)
    fishing = jax.nn.sigmoid(2 * (jnp.arange(AGES) - value["age_selected"]))[:, None] * value["fishing"]
    total = value["mortality"] + fishing

    def year(older, now):
        recruits, deaths = now
        numbers = jnp.append(recruits, older)
        left = numbers * jnp.exp(-deaths)
        return left[:-1].at[-1].add(left[-1]), numbers

    numbers = jax.lax.scan(year, value["first_year"], (value["recruits"], total.T))[1].T
    catch = numbers * fishing / total * -jnp.expm1(-total)
    return value["mortality"], fishing, catch, value["index_scale"] * numbers[2:].sum(0)


rng = np.random.default_rng(1)
truth = {
    "mortality": np.log(0.25),
    "age_selected": np.log(2.0),
    "fishing": np.log(np.linspace(0.15, 0.35, YEARS)),
    "recruits": np.log(1000) + rng.normal(0, 0.4, YEARS),
    "first_year": np.log(1000) - 0.35 * np.arange(1, AGES),
    "index_scale": np.log(0.01),
}
true_m, true_f, catch, index = map(np.asarray, jax.jit(dynamics)(truth))
catch, index = catch * rng.lognormal(0, CATCH_CV, catch.shape), index * rng.lognormal(0, INDEX_CV, YEARS)

releases, returns = [], []
for first, age in [(first, age) for first in range(FIRST_TAG_YEAR, FIRST_TAG_YEAR + 3) for age in (1, 3)]:
    cohort, alive = f"age {age} in {first}", 1500
    releases.append({"cohort": cohort, "release_period": first, "release_age": age, "released": alive})
    for now in range(first, YEARS):
        f = true_f[min(age + now - first, AGES - 1), now]
        deaths = rng.binomial(alive, -np.expm1(-true_m - f))
        seen = f / (true_m + f) * REPORTING * float(SHEDDING.carrying(now - first + 0.5))
        returns.append({"cohort": cohort, "period": now, "returns": rng.binomial(deaths, seen)})
        alive -= deaths
releases = pd.DataFrame(releases).assign(release_area="stock")
returns = pd.DataFrame(returns).assign(recapture_area="stock")

tags = jaxtag.ReturnsModel(releases, returns, shedding=SHEDDING, max_age=AGES - 1).arrays  # jaxtag


@jax.jit
def objective(params, tag_weight):
    mortality, fishing, expected_catch, expected_index = dynamics(params)
    misfit = jnp.sum(jnp.log(catch / expected_catch) ** 2) / (2 * CATCH_CV**2)
    misfit += jnp.sum(jnp.log(index / expected_index) ** 2) / (2 * INDEX_CV**2)
    misfit += jnp.sum(jnp.diff(params["fishing"]) ** 2) / (2 * 0.2**2)  # F takes a random walk.
    by_age_fishery_year = fishing[:, None, np.array(tags.periods)]  # jaxtag
    rates = core.Rates(mortality, by_age_fishery_year, reporting=REPORTING)  # jaxtag
    return misfit - tag_weight * core.returns_loglik(rates, tags.cohorts)  # jaxtag


start, unravel = ravel_pytree(
    {
        "mortality": np.log(0.4),
        "age_selected": np.log(3.0),
        "fishing": np.full(YEARS, np.log(0.2)),
        "recruits": np.full(YEARS, np.log(2000)),
        "first_year": np.full(AGES - 1, np.log(500)),
        "index_scale": np.log(0.005),
    }
)
solver = optax.lbfgs(memory_size=30)


@jax.jit
def step(point, state, tag_weight):
    def loss(at):
        return objective(unravel(at), tag_weight)

    value, gradient = jax.value_and_grad(loss)(point)
    updates, state = solver.update(gradient, state, point, value=value, grad=gradient, value_fn=loss)
    return optax.apply_updates(point, updates), state, jnp.abs(gradient).max()


hessian = jax.jit(jax.hessian(lambda at, tag_weight: objective(unravel(at), tag_weight)))


def assess(tag_weight):
    """M, and its standard error."""
    # Without weak types the first state is like the later ones, so that `step` compiles once.
    point, state = start, jax.tree.map(np.asarray, solver.init(start))
    for _ in range(3000):
        point, state, steepest = step(point, state, tag_weight)
        if steepest < 1e-4:
            break
    else:
        raise RuntimeError("The assessment did not converge.")
    errors = np.sqrt(np.diag(np.linalg.inv(hessian(point, tag_weight))))
    mortality = np.exp(unravel(point)["mortality"])
    return mortality, mortality * unravel(errors)["mortality"]


print(f"Simulated with M = {true_m:.3f}")
(without, without_se), (with_tags, with_se) = assess(0.0), assess(1.0)
print(f"Catch and index:       M = {without:.3f} (SE {without_se:.3f})")
print(f"Catch, index and tags: M = {with_tags:.3f} (SE {with_se:.3f})")
assert with_se < without_se / 2 and abs(with_tags - true_m) < 3 * with_se
