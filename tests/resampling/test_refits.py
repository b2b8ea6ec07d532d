"""The fast path of bootstraps gives what a plain fit of each replicate gives."""

import numpy as np
import pandas as pd
import pytest
from returns_oracle import Oracle, bluefin_carrying
from returns_programmes import bluefin
from scipy import optimize, special, stats

import jaxtag
from jaxtag.models.returns import samplers
from jaxtag.models.shedding.samplers import OutcomeSampler
from jaxtag.optimize import objective
from jaxtag.optimize.bfgs import guiding_inverse
from jaxtag.resampling.job import Job


def scipy_fit(table):
    """The gamma curve's rate, initial retention and heterogeneity, and the log-likelihood."""

    def loss(p):
        kept = p[1] * np.exp(-np.log1p(p[0] * p[2] * table.years.to_numpy()) / p[2])
        both = np.maximum(kept / (2 - kept), 1e-300)  # SciPy's first step can go where it underflows.
        return -(
            special.xlogy(table.both.to_numpy(), both) + special.xlogy(table.one.to_numpy(), 1 - both)
        ).sum()

    bounds, options = [(1e-6, 50), (0.3, 1 - 1e-12), (1e-9, 100)], {"ftol": 1e-15, "gtol": 1e-9}
    starts = ([0.3, 0.95, 1], [1, 0.99, 4])
    tries = [
        optimize.minimize(loss, start, jac="3-point", bounds=bounds, options=options) for start in starts
    ]
    best = min(tries, key=lambda found: found.fun)
    return best.x, -best.fun


def many_days():
    """Enough distinct times for the interpolation to lead the way, with fish caught on the day of release."""
    random = np.random.default_rng(0)
    years, fish = np.unique(np.floor(random.gamma(0.9, 330, 1200)) / 365.25, return_counts=True)
    kept = 0.95 * (1 + 1.2 * years) ** -0.5
    both = random.binomial(fish, kept / (2 - kept))
    return pd.DataFrame({"years": years, "both": both, "one": fish - both})


@pytest.mark.parametrize("method", ["parametric", "resample"])
@pytest.mark.parametrize("interpolated", [False, True])
def test_shedding_replicates_equal_scipy_fits_of_their_tables(interpolated, method):
    records = jaxtag.datasets.load("sbt_double_tag_returns")
    model = jaxtag.SheddingModel(many_days() if interpolated else records[records.experiment == 5], "gamma")
    assert (model._record.kernel.interpolation(model._record.data) is not None) == interpolated
    fit = model.fit()
    fits, bare = (fit.bootstrap(12, seed=3, method=method, se=se) for se in (True, False))
    assert fits.converged.all() and bare.converged.all() and bare.se.isna().all(axis=None)
    assert interpolated or (fits.params.initial_retention == 1).any()
    np.testing.assert_allclose(bare.loglik, fits.loglik, 0, 1e-7)
    for i in range(12):
        params, loglik = scipy_fit(fits.table(i))
        assert fits.loglik[i] == pytest.approx(loglik, abs=1e-6)
        np.testing.assert_allclose(fits.params.loc[i], params, rtol=2e-3, atol=1e-4)
    for i in range(3):
        np.testing.assert_allclose(
            fits.se.loc[i], jaxtag.SheddingModel(fits.table(i), "gamma").fit().se, 1e-3
        )


@pytest.mark.slow
def test_returns_replicates_equal_a_scipy_fit_by_either_solver():
    given = bluefin()
    fits, closed = (
        jaxtag.ReturnsModel(**given, solver=s).fit().bootstrap(40, seed=2) for s in ("expm", "decoupled")
    )
    assert fits.converged.all() and closed.converged.all()
    np.testing.assert_allclose(closed.params, fits.params, rtol=1e-6)
    np.testing.assert_allclose(closed.se, fits.se, rtol=1e-4)
    oracle = Oracle(given["releases"], fits.table(7), given["effort"], carrying=bluefin_carrying)
    params, loglik = oracle.maximum(fits.params.mean().to_dict())
    assert fits.loglik[7] == pytest.approx(loglik, abs=1e-6)
    assert ((fits.params.loc[7] - params).abs() < 0.01 * fits.se.loc[7]).all()


def test_members_that_a_hopeful_kernel_fails_go_to_the_full_one():
    def kernel(point, data):
        return -((point - data["y"]) ** 2).sum()

    kernel.fast_path = lambda point, data: kernel(point, data) * data["y"][0] ** 0.5 / data["y"][0] ** 0.5
    y = np.array([[4.0], [-3.0], [1.0]])
    block = objective.Block(objective.Likelihood(kernel, np.zeros((1, 5)), 1), {}, {"y": y}, 4)
    np.testing.assert_allclose(block(1, np.zeros((3, 1)), np.arange(3)).gradient, 2 * y)


def test_without_hessians_a_level_that_was_not_drawn_is_still_flagged():
    records = jaxtag.datasets.load("sbt_double_tag_returns")
    model = jaxtag.SheddingModel(records[records.experiment <= 5], rate="experiment", initial_retention=1)
    with pytest.warns(jaxtag.FitWarning):
        full, bare = (
            model.fit().bootstrap(8, method="resample", cluster="experiment", se=se) for se in (1, 0)
        )
    assert full._record.refits.unidentified.any()
    np.testing.assert_array_equal(bare._record.refits.unidentified, full._record.refits.unidentified)


def test_outcomes_are_drawn_from_their_multinomial():
    fish, both = np.array([3.0, 0, 1, 60, 500, 7, 2]), np.array([0.6, 0.5, 0.3, 0.9, 0.2, 1, 0])
    chances = {"both": both, "a_only": (1 - both) / 4, "b_only": (1 - both) * 3 / 4}
    drawn = OutcomeSampler(fish, chances)(np.random.default_rng(0), 20_000)
    assert (sum(drawn.values()) == fish).all()
    for outcome, counts in drawn.items():
        for row, column in enumerate(counts.T):
            found = np.cumsum(np.bincount(column.astype(int))) / len(column)
            wanted = stats.binom.cdf(np.arange(len(found)), fish[row], chances[outcome][row])
            np.testing.assert_allclose(found, wanted, 0, 0.014)


def test_too_many_replicates_are_refused_at_once():
    with pytest.raises(jaxtag.DataError, match="past the limit"):
        jaxtag.SheddingModel(many_days(), "gamma").fit().bootstrap(10**9)


def test_rare_cells_are_drawn_from_their_multinomial():
    shares, fish = np.array([0.002, 0.3, 0.0, 0.02, 0.005, 0.673]), np.full(40_000, 100)
    counts = samplers._multinomial(np.random.default_rng(0), fish, shares)
    assert (counts.sum(1) == fish).all()
    for column, share in zip(counts.T, shares, strict=True):
        found = np.cumsum(np.bincount(column)) / len(column)
        np.testing.assert_allclose(found, stats.binom.cdf(np.arange(len(found)), 100, share), 0, 0.01)


@pytest.mark.parametrize("most", [2**15 - 1, 2**15, 10**7])
def test_large_counts_are_drawn_and_refitted_whole(most):
    years = np.linspace(0.001, 2, 300)
    both = np.round(most / (2 * np.exp(0.2 * years) - 1))
    table = pd.DataFrame({"years": years, "both": both, "one": most - both})
    fits = jaxtag.SheddingModel(table).fit().bootstrap(3)
    drawn = fits.table(2).sort_values("years")
    assert (drawn.both + drawn.one == most).all()
    np.testing.assert_allclose(drawn.both, both, 0.03)
    assert fits.loglik[2] == pytest.approx(jaxtag.SheddingModel(drawn).fit().loglik, abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        lambda: jaxtag.ReturnsModel(**bluefin()),
        lambda: jaxtag.ReturnsModel(**bluefin(), fixed={"mortality": 0.2}),
        lambda: jaxtag.SheddingModel(many_days().mul({"years": 1, "both": 20, "one": 20}), "gamma"),
    ],
    ids=["returns", "with a fixed parameter", "interpolated shedding"],
)
@pytest.mark.slow
def test_a_warm_start_is_far_nearer_than_the_common_one(model):
    fit = model().fit()
    fits, free = fit.bootstrap(40), fit._record.problem.parameters.estimated
    job = Job(fits._record.draws, fit._record.point, guiding_inverse(fit._record.search.hessian, free), True)
    starts, inverses = job._warm_start(job._leader(job.draws.block(job.draws.data(0, 40))).counts)
    assert (starts[:, ~free] == fit._record.point[~free]).all()
    starts, errors = starts[:, free], np.sqrt(np.diagonal(inverses, 0, 1, 2))[:, free]
    ahead, plain = (((fits.params - start) / fit.se).abs().mean(axis=None) for start in (starts, fit.params))
    assert ahead < plain / 10
    ahead, plain = ((error / fits.se - 1).abs().mean(axis=None) for error in (errors, fit.se))
    assert ahead < plain / 3
