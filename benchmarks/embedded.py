"""The cost of a gradient of `core.returns_loglik`, beside a hand-written scan of the same model.

Selectivity is by age, and fish move in one step at the end of each year.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np

from jaxtag import core

RELEASED, REPORTING = 2000.0, 0.8


def likelihoods(areas, ages, years, cohorts):
    """A point, and the two functions of it."""
    rng = np.random.default_rng(0)
    home, first = rng.integers(0, areas, cohorts), rng.integers(0, years // 2, cohorts)
    age = np.clip(rng.integers(1, 4, (cohorts, 1)) + np.arange(years) - first[:, None], 0, ages - 1)
    effort = 0.2 * rng.lognormal(0, 0.2, (areas, years))

    def rates(point):
        selected = jax.nn.sigmoid(2 * (jnp.arange(ages) - 1.0))[:, None, None]
        shares = jax.nn.softmax(point[areas + 1 :].reshape(areas, areas) + 2 * np.eye(areas))
        return jnp.exp(point[0]), selected * jnp.exp(point[1 : areas + 1, None]) * effort, shares

    def chances(point):
        mortality, fishing, shares = rates(point)

        def year(numbers, now):
            numbers = numbers + (first == now)[:, None] * np.eye(areas)[home]
            own = fishing[jnp.asarray(age)[:, now], :, now]
            total = own + mortality
            return (numbers * jnp.exp(-total)) @ shares, REPORTING * numbers * own / total * -jnp.expm1(
                -total
            )

        return jax.lax.scan(year, jnp.zeros((cohorts, areas)), jnp.arange(years))[1].transpose(1, 2, 0)

    start = np.r_[-1.4, np.zeros(areas + areas**2)]
    returns = np.round(RELEASED * np.asarray(jax.jit(chances)(start)))
    known = {"layer": age, "fitted": np.ones(returns.shape, bool), "carrying": np.ones(age.shape)}
    tags = core.Cohorts(np.full(cohorts, RELEASED), home, first, returns, **known)

    def by_hand(point):
        found = chances(point)
        never = (RELEASED - returns.sum((1, 2))) * jnp.log1p(-found.sum((1, 2)))
        return jnp.sum(returns * jnp.log(jnp.where(returns > 0, found, 1))) + never.sum()

    def by_core(point):
        mortality, fishing, shares = rates(point)
        return core.returns_loglik(
            core.Rates(mortality, fishing, shares[..., None], REPORTING), tags, moves="end"
        )

    return jnp.asarray(start), by_hand, by_core


def seconds(function, point, calls=20):
    began = time.process_time()
    for _ in range(calls):
        jax.block_until_ready(function(point))
    return (time.process_time() - began) / calls


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for size in ((2, 6, 10, 12), (4, 15, 40, 120)):
        point, *functions = likelihoods(*size)
        hand, ours = (jax.jit(jax.value_and_grad(function)) for function in functions)
        np.testing.assert_allclose(ours(point)[1], hand(point)[1], atol=1e-8)
        times = np.min([[seconds(function, point) for function in (hand, ours)] for _ in range(15)], 0)
        print(f"{size[0]} areas: {times[0] * 1e3:.2f} ms by hand, and {times[1] / times[0]:.2f} times that")
