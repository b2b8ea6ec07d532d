"""An age-structured assessment of two areas, fitted with optax to catch, an index and tags.

Fish move at the end of each year. The tags narrow M and movement.
All the data are SIMULATED. The lines marked "jaxtag" are what adds tags to an assessment.
"""

import itertools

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
AREAS = ["east", "west"]
REPORTING, CATCH_CV, INDEX_CV = 0.7, 0.2, 0.2
SHEDDING = jaxtag.Retention("constant", rate=0.17, initial_retention=0.98)


def dynamics(params):
    """M, the shares that move, F and catch by (age, area, year), and the index by (area, year).

    The parameters are logarithms: those of movement, of the odds of leaving.
    """
    value = jax.tree.map(jnp.exp, params)
    selected = jax.nn.sigmoid(2 * (jnp.arange(AGES) - value["age_selected"]))
    fishing = selected[:, None, None] * value["fishing"]
    total = value["mortality"] + fishing
    east, west = jax.nn.sigmoid(params["leaving"])
    shares = jnp.array([[1 - east, east], [west, 1 - west]])

    def year(older, now):
        recruits, deaths = now
        numbers = jnp.vstack([recruits, older])
        left = (numbers * jnp.exp(-deaths)) @ shares
        return left[:-1].at[-1].add(left[-1]), numbers

    by_year = (value["recruits"].T, jnp.moveaxis(total, -1, 0))
    numbers = jnp.moveaxis(jax.lax.scan(year, value["first_year"], by_year)[1], 0, -1)
    catch = numbers * fishing / total * -jnp.expm1(-total)
    return value["mortality"], shares, fishing, catch, value["index_scale"] * numbers[2:].sum(0)


rng = np.random.default_rng(1)
truth = {
    "mortality": np.log(0.25),
    "leaving": np.log([0.3 / 0.7, 0.15 / 0.85]),
    "age_selected": np.log(2.0),
    "fishing": np.log([np.linspace(0.2, 0.45, YEARS), np.linspace(0.1, 0.2, YEARS)]),
    "recruits": np.log(1000) + rng.normal(0, 0.4, (2, YEARS)),
    "first_year": np.log(1000) - 0.35 * np.arange(1, AGES)[:, None] * np.ones(2),
    "index_scale": np.log(0.01),
}
true_m, true_shares, true_f, catch, index = map(np.asarray, jax.jit(dynamics)(truth))
catch = catch * rng.lognormal(0, CATCH_CV, catch.shape)
index = index * rng.lognormal(0, INDEX_CV, index.shape)

releases, returns = [], []
for home, first, age in itertools.product(range(2), range(FIRST_TAG_YEAR, FIRST_TAG_YEAR + 3), (1, 3)):
    cohort, alive = f"{AREAS[home]}, age {age} in {first}", 750 * (np.arange(2) == home)
    releases.append((cohort, AREAS[home], first, age, alive.sum()))
    for now in range(first, YEARS):
        f = true_f[min(age + now - first, AGES - 1), :, now]
        deaths = rng.binomial(alive, -np.expm1(-true_m - f))
        seen = f / (true_m + f) * REPORTING * float(SHEDDING.carrying(now - first + 0.5))
        returns += [(cohort, now, *each) for each in zip(AREAS, rng.binomial(deaths, seen), strict=True)]
        alive = rng.multinomial(alive - deaths, true_shares).sum(0)
releases = pd.DataFrame(
    releases, columns=["cohort", "release_area", "release_period", "release_age", "released"]
)
returns = pd.DataFrame(returns, columns=["cohort", "period", "recapture_area", "returns"])

tags = jaxtag.ReturnsModel(releases, returns, shedding=SHEDDING, max_age=AGES - 1).arrays  # jaxtag
assert list(tags.areas) == AREAS  # jaxtag


@jax.jit
def objective(params, tag_weight):
    mortality, shares, fishing, expected_catch, expected_index = dynamics(params)
    misfit = jnp.sum(jnp.log(catch / expected_catch) ** 2) / (2 * CATCH_CV**2)
    misfit += jnp.sum(jnp.log(index / expected_index) ** 2) / (2 * INDEX_CV**2)
    misfit += jnp.sum(jnp.diff(params["fishing"]) ** 2) / (2 * 0.2**2)  # F takes a random walk.
    tagged_years = fishing[..., np.array(tags.periods)]  # jaxtag
    rates = core.Rates(mortality, tagged_years, shares[..., None], reporting=REPORTING)  # jaxtag
    return misfit - tag_weight * core.returns_loglik(rates, tags.cohorts, moves="end")  # jaxtag


start, unravel = ravel_pytree(
    {
        "mortality": np.log(0.4),
        "leaving": np.full(2, -1.0),
        "age_selected": np.log(3.0),
        "fishing": np.full((2, YEARS), np.log(0.2)),
        "recruits": np.full((2, YEARS), np.log(2000)),
        "first_year": np.full((AGES - 1, 2), np.log(500)),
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
    """The estimates of M and of the shares that leave each area, and their standard errors."""
    # Without weak types the first state is like the later ones, so that `step` compiles once.
    point, state = start, jax.tree.map(np.asarray, solver.init(start))
    for _ in range(3000):
        point, state, steepest = step(point, state, tag_weight)
        if steepest < 1e-4:
            break
    else:
        raise RuntimeError("The assessment did not converge.")
    found, errors = unravel(point), unravel(np.sqrt(np.diag(np.linalg.inv(hessian(point, tag_weight)))))
    mortality, leaving = np.exp(found["mortality"]), jax.nn.sigmoid(found["leaving"])
    slopes = np.r_[mortality, leaving * (1 - leaving)]
    return np.r_[mortality, leaving], slopes * np.r_[errors["mortality"], errors["leaving"]]


true_values = np.r_[true_m, true_shares[0, 1], true_shares[1, 0]]
(without, without_se), (with_tags, with_se) = assess(0.0), assess(1.0)
table = {"simulated": true_values, "without tags": without, "SE": without_se, "with tags": with_tags}
print(pd.DataFrame(table | {"SE with tags": with_se}, ["M", "east to west", "west to east"]).round(3))
assert (with_se < without_se / 2).all() and (abs(with_tags - true_values) < 3 * with_se).all()
