"""A host's own rates on a model's arrays, against likelihoods written out in NumPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.stats import multinomial

import jaxtag
from jaxtag import core

AREAS, FLEETS, HOMES = ["north", "south"], ["line", "net", "trawl"], [0, 1, 1]
COHORTS = [("a", "north", 2001, 1, 800), ("b", "south", 2001, 3, 600), ("c", "south", 2003, 2, 700)]
YEARS = range(2001, 2006)
_rng = np.random.default_rng(0)
COUNTS = _rng.poisson(8, (3, 3, 5)) * (np.array(YEARS) >= np.array([c[2] for c in COHORTS])[:, None, None])
EFFORT = _rng.uniform(0.5, 1.5, (3, 5))
# By (age, area or fishery, year), and by (age, from, to, year).
MORTALITY, FISHING = _rng.uniform(0.1, 0.4, (8, 2, 5)), _rng.uniform(0.02, 0.1, (8, 3, 5))
MOVEMENT = _rng.uniform(0.1, 0.5, (8, 2, 2, 5)) * (1 - np.eye(2))[..., None]


def programme(**options):
    releases = pd.DataFrame(
        COHORTS, columns=["cohort", "release_area", "release_period", "release_age", "released"]
    )
    returns = [(COHORTS[c][0], FLEETS[f], YEARS[k], COUNTS[c, f, k]) for c, f, k in np.argwhere(COUNTS)]
    effort = [(FLEETS[f], AREAS[HOMES[f]], YEARS[k], EFFORT[f, k]) for f, k in np.ndindex(3, 5)]
    return jaxtag.ReturnsModel(
        releases,
        pd.DataFrame(returns, columns=["cohort", "fishery", "period", "returns"]),
        pd.DataFrame(effort, columns=["fishery", "area", "period", "effort"]),
        **{"shedding": jaxtag.Retention(rate=0.2)} | options,
    )


def written_out(mortality, fishing, movement, reporting):
    total = 0.0
    for counts, (_, area, year, age, released) in zip(COUNTS, COHORTS, strict=True):
        alive, chances, first = np.eye(2)[AREAS.index(area)], np.zeros((3, 5)), year - YEARS[0]
        for k in range(first, 5):
            m, f, t = (rate[age + k - first, ..., k] for rate in (mortality, fishing, movement))
            generator = t - np.diag(m + np.bincount(HOMES, f) + t.sum(1))
            after, kept = alive @ expm(generator), np.exp(-0.2 * (k - first + 0.5))
            present = (after - alive) @ np.linalg.inv(generator)
            alive, chances[:, k] = after, reporting * kept * (2 - kept) * f * present[HOMES]
        cells = np.append(counts, released - counts.sum())
        total += multinomial.logpmf(cells, released, np.append(chances, 1 - chances.sum()))
    return total


def test_returns_arrays_label_their_axes_and_have_no_padding():
    arrays = programme().arrays
    assert (arrays.areas, arrays.fisheries, arrays.periods) == (tuple(AREAS), tuple(FLEETS), tuple(YEARS))
    np.testing.assert_array_equal(arrays.cohorts.returns, COUNTS)
    np.testing.assert_array_equal(arrays.effort, EFFORT)
    np.testing.assert_array_equal(arrays.cohorts.layer[2], [2, 2, 2, 3, 4])
    np.testing.assert_array_equal(programme(max_age=3).arrays.cohorts.layer[2], [2, 2, 2, 3, 3])


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-9), (False, 5e-3)])
def test_a_hosts_rates_by_age_area_and_year_give_the_written_out_likelihood(double, tolerance):
    @jax.jit
    @jax.value_and_grad
    def host(rates, arrays):
        return core.returns_loglik(core.Rates(*rates, reporting=0.8), arrays.cohorts)

    rates = [rate.copy() for rate in (MORTALITY, FISHING, MOVEMENT)]
    with jax.enable_x64(double), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        value, gradient = jax.tree.map(np.asarray, host(rates, programme().arrays))
    assert value.dtype == gradient[0].dtype == (np.float64 if double else np.float32)
    assert value == pytest.approx(written_out(*rates, 0.8), abs=tolerance)
    below, above = (written_out(*(rate * scale for rate in rates), 0.8) for scale in (1 - 1e-5, 1 + 1e-5))
    along = sum((slope * rate).sum() for slope, rate in zip(gradient, rates, strict=True))
    assert along == pytest.approx((above - below) / 2e-5, rel=1e-6 if double else 1e-4)


def test_a_returns_models_loglik_is_the_written_out_one_in_forward_mode_too(x64):
    model = programme(catchability=0.05, movement=0.3, reporting=0.8)
    others = (np.broadcast_to(0.05 * EFFORT, FISHING.shape), 0.3 * (MOVEMENT > 0), 0.8)
    below, at, above = (written_out(np.full(MORTALITY.shape, m), *others) for m in (0.19999, 0.2, 0.20001))
    value, slope = jax.jvp(model.loglik, [{"mortality": 0.2}], [{"mortality": 1.0}])
    assert value == pytest.approx(at, abs=1e-9) and slope == pytest.approx((above - below) / 2e-5, rel=1e-6)


def test_shedding_arrays_give_the_written_out_likelihood(x64):
    table = pd.DataFrame({"years": [0.5, 0.5, 2.0, 2.0, 2.0], "tags": [2, 2, 1, 2, 1], "sex": list("mmfmf")})
    arrays = jaxtag.SheddingModel(table, rate="sex").arrays

    @jax.jit
    def host(by_sex, arrays):
        params = {"rate": by_sex[arrays.covariates["sex"]], "initial_retention": 0.9}
        return core.shedding_loglik("constant", arrays.years, arrays.counts, params)

    kept = 0.9 * np.exp(-np.where(table["sex"] == "f", 0.4, 0.1) * table["years"])
    chances = np.where(table["tags"] == 2, kept, 2 * (1 - kept)) / (2 - kept)
    assert len(arrays.years) == 3
    assert host(np.array([0.4, 0.1]), arrays) == pytest.approx(np.log(chances).sum(), rel=1e-12)


def test_changing_the_arrays_leaves_the_model_as_it_was():
    model = programme()
    before = jax.tree.map(np.array, model.arrays)
    for leaf in jax.tree.leaves(model.arrays):
        if isinstance(leaf, np.ndarray):
            leaf[...] = 0
    jax.tree.map(np.testing.assert_array_equal, model.arrays, before)


def test_jointly_estimated_shedding_is_not_data():
    shedding = jaxtag.SheddingModel(pd.DataFrame({"years": [1, 2], "both": [9, 5], "one": [3, 4]}))
    with pytest.raises(jaxtag.DataError, match="estimates shedding jointly"):
        _ = programme(shedding=shedding).arrays
