"""Residuals, against their formulas and against simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from uncertainty_cases import experiment, rate_only

from jaxtag.inference import residuals

CHANCES = np.array([0.02, 0.08, 0.3, 0.6])
GROUPS, FISH = 600, 15


def drawn(family):
    rng, expected = np.random.default_rng(1), np.tile(FISH * CHANCES, GROUPS)
    group, dispersion = np.repeat(range(GROUPS), 4), 0.3
    if family == "multinomial":
        counts, dispersion = rng.multinomial(FISH, CHANCES, GROUPS), 0.0
    elif family == "dirichlet_multinomial":
        counts = rng.multinomial(FISH, rng.dirichlet(CHANCES / dispersion, GROUPS))
    elif family == "poisson":
        counts, group, dispersion = rng.poisson(expected), None, 0.0
    else:
        counts, group = rng.poisson(expected * rng.gamma(1 / dispersion, dispersion, len(expected))), None
    return residuals.Observations(
        pd.DataFrame({"cell": np.tile(range(4), GROUPS)}), counts.ravel(), expected, group, dispersion
    )


@pytest.mark.parametrize("family", ["multinomial", "dirichlet_multinomial", "poisson", "negative_binomial"])
def test_under_the_model_residuals_are_standard(family):
    observations = drawn(family)
    table = residuals.table(observations)
    assert stats.kstest(table["quantile"].dropna(), "norm").pvalue > 0.01
    neighbours = table["quantile"].to_numpy().reshape(GROUPS, 4)
    assert abs(np.corrcoef(neighbours[:, 1], neighbours[:, 2])[0, 1]) < 0.1
    assert table["pearson"].std() == pytest.approx(1, abs=0.08)
    statistic, cells = residuals.chi_square(observations)
    assert statistic / cells == pytest.approx(1, abs=0.15)


def test_deviance_residuals_square_to_twice_the_shortfall_from_a_perfect_fit():
    for family, law in {
        "poisson": stats.poisson,
        "negative_binomial": lambda m: stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * m)),
    }.items():
        table = residuals.table(drawn(family))
        y = table["observed"]
        np.testing.assert_allclose(
            table["deviance"] ** 2, 2 * (law(y).logpmf(y) - law(table["expected"]).logpmf(y)), atol=1e-9
        )


def test_a_fits_residuals_are_those_of_a_binomial():
    fit = rate_only(experiment(5)).fit()
    table = fit.residuals().dropna(subset="quantile")
    chance = 1 / (2 * np.exp(fit.params["rate"] * table["years"]) - 1)
    y, n = table["observed"], (table["expected"] / chance).round()
    assert n.sum() == 528
    np.testing.assert_allclose(table["pearson"], (y - n * chance) / np.sqrt(n * chance * (1 - chance)))
    shortfall = stats.binom.logpmf(y, n, y / n) - stats.binom.logpmf(y, n, chance)
    np.testing.assert_allclose(table["deviance"], np.sign(table["pearson"]) * np.sqrt(2 * shortfall))
    share = stats.norm.cdf(table["quantile"])
    assert ((stats.binom.cdf(y - 1, n, chance) <= share) & (share <= stats.binom.cdf(y, n, chance))).all()
    assert fit.residuals().equals(fit.residuals())
    assert not fit.residuals(seed=1).equals(fit.residuals())


def test_a_wild_count_keeps_its_size():
    table = residuals.table(
        residuals.Observations(pd.DataFrame(index=[0, 1]), np.array([60, 0]), np.array([1.0, 200]))
    )
    assert table["quantile"].tolist() == pytest.approx([19.2, -19.8], abs=0.4)
