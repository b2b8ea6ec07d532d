"""Programmes that break one assumption each, simulated with no code in common with the likelihoods."""

import numpy as np
import pandas as pd

MORTALITY, CATCHABILITY = 0.3, 0.15
EFFORT = np.array([1, 1.2, 0.8, 1.1, 1.3, 0.9, 1, 1.1])
PERIODS = len(EFFORT)


def programme(rng, cohorts=4, released=1000, school_cv=0.0, first_year=1.0):
    """Schools of 100 fish, each with its own fishing in each year. `first_year` multiplies the first."""
    rows = []
    for cohort in range(cohorts):
        alive = np.full(released // 100, 100)
        for period in range(cohort, PERIODS):
            fishing = CATCHABILITY * EFFORT[period] * (first_year if period == cohort else 1)
            fishing *= rng.gamma(school_cv**-2, school_cv**2, len(alive)) if school_cv else 1
            dead = rng.binomial(alive, -np.expm1(-fishing - MORTALITY))
            alive -= dead
            rows.append((cohort, period, rng.binomial(dead, fishing / (fishing + MORTALITY)).sum()))
    return _tables(pd.DataFrame(rows, columns=["release_period", "period", "returns"]), cohorts, released)


def taggers(rng, count=10, spread=0.8, cohorts=4, released=2000):
    """Double-tagged fish whose taggers' rates are lognormal. Gives the tables, and the recaptures."""
    rates = 0.2 * np.exp(spread * rng.normal(size=count))
    cohort = np.repeat(np.arange(cohorts), released)
    tagger = rng.integers(count, size=len(cohort))
    years = rng.exponential(1 / (MORTALITY + CATCHABILITY), len(cohort))
    tags = rng.binomial(2, np.exp(-rates[tagger] * years))
    caught = rng.random(len(cohort)) < CATCHABILITY / (MORTALITY + CATCHABILITY)
    fish = pd.DataFrame({"years": years, "tags": tags, "tagger": tagger, "release_period": cohort})
    fish = fish[caught & (tags > 0) & (cohort + years < PERIODS)]
    periods = fish.assign(period=(fish["release_period"] + fish["years"]).astype(int))
    returns = periods.value_counts(["release_period", "period"]).rename("returns").reset_index()
    return _tables(returns, cohorts, released, np.ones(PERIODS)), fish[["years", "tags", "tagger"]]


def _tables(returns, cohorts, released, effort=EFFORT):
    return (
        pd.DataFrame({"release_area": "sea", "release_period": range(cohorts), "released": released}),
        returns.assign(release_area="sea", recapture_area="sea"),
        pd.DataFrame({"period": range(PERIODS), "area": "sea", "effort": effort}),
    )
