"""The returns likelihood as a host calls it: its derivatives, and the shapes that it refuses."""

import functools

import jax
import numpy as np
import pytest
from scipy import linalg, stats
from shedding_oracle import quick_jit, with_derivatives

from jaxtag.core import Cohorts, Rates, cohort_logliks, return_probabilities, returns_loglik

pytestmark = pytest.mark.usefixtures("x64")

EFFORT = np.array([[1.0, 2, 0, 1], [0.5, 1, 1, 2]])
RETURNS = np.array([[[30.0, 20, 0, 0], [2, 0, 5, 3]], [[0, 4, 0, 1], [0, 25, 9, 0]], np.zeros((2, 4))])
COHORTS = Cohorts(np.array([400.0, 300, 50]), np.array([0, 1, 0]), np.array([0, 1, 3]), RETURNS)
POINT = np.array([0.2, 0.1, 0.12, 0.3, 0.0])


def rates_at(point):
    movement = point[3] * np.array([[0, 1], [0, 0]]) + point[4] * np.array([[0, 0], [1, 0]])
    return Rates(point[0], point[1:3, None] * EFFORT, movement[..., None], reporting=0.8)


def plain_loglik(point):
    mortality, fishing, movement, reporting, _ = rates_at(point)
    total = 0.0
    for released, home, first, counts in zip(*COHORTS[:4], strict=True):
        alive, chances = np.eye(2)[home], np.zeros((2, 4))
        for period in range(first, 4):
            rates = movement[..., 0] - np.diag(mortality + fishing[:, period] + movement[..., 0].sum(1))
            after = alive @ linalg.expm(rates)
            chances[:, period] = reporting * fishing[:, period] * np.linalg.solve(rates.T, after - alive)
            alive = after
        cells = np.append(counts, released - counts.sum()), np.append(chances, 1 - chances.sum())
        total += stats.multinomial.logpmf(cells[0], released, cells[1])
    return total


def test_derivatives_agree_with_finite_differences_at_zero_counts_and_zero_effort():
    point, steps = POINT + [0, 0, 0, 0, 0.15], 1e-5 * np.eye(5)  # noqa: RUF005
    derivatives = with_derivatives(lambda at: returns_loglik(rates_at(at), COHORTS))
    value, gradient, hessian = derivatives(point)
    assert value == pytest.approx(plain_loglik(point), abs=1e-9)
    slopes = [(plain_loglik(point + step) - plain_loglik(point - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6)
    bends = [(derivatives(point + step)[1] - derivatives(point - step)[1]) / 2e-5 for step in steps]
    np.testing.assert_allclose(hessian, bends, rtol=1e-6)
    assert derivatives(POINT)[0] == -np.inf  # Fish were returned along the route that is closed there.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mortality": np.ones((5, 4))}, "mortality has the shape .*area = 2.*M\\[:, None, :\\]"),
        ({"fishing": np.ones((2, 6))}, "fishing has the shape .*period = 4"),
        ({"movement": np.ones((2, 2))}, "movement needs its period axis"),
        ({"movement": np.ones((2, 3, 1))}, "movement has the shape"),
        ({"mortality": np.ones((3, 2, 4))}, "3 layers"),
        ({"tagging_survival": np.ones(2)}, "cohort = 3"),
    ],
)
def test_rates_of_the_wrong_shape_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        returns_loglik(rates_at(POINT)._replace(**change), COHORTS)


def test_a_vector_that_could_be_by_area_or_by_period_is_refused():
    with pytest.raises(ValueError, match="by area or by period"):
        return_probabilities(Rates(np.ones(2), 0.1), COHORTS._replace(returns=RETURNS[..., :2]))


@pytest.mark.parametrize("option", [{"family": "normal"}, {"solver": "euler"}, {"solver": "decoupled"}])
def test_unknown_or_unsuitable_options_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        returns_loglik(rates_at(POINT), COHORTS, **option)


def test_an_index_outside_the_arrays_gives_nan():
    areas, periods = (
        np.array([[0, 1, 0], [0, 2, 0], [0, 1, 0]]),
        np.array([[0, 1, 3], [0, 1, 3], [0, 1991, 3]]),
    )

    def loglik(area, period):
        return returns_loglik(
            Rates(0.2, EFFORT / 10, 0.2), COHORTS._replace(release_area=area, release_period=period)
        )

    assert list(np.isnan(quick_jit(jax.vmap(loglik))(areas, periods))) == [False, True, True]


@pytest.mark.parametrize("moves", ["start", "end"])
def test_steps_of_movement_reporting_by_age_and_unequal_periods_match_a_hosts_own_loop(moves):
    rng, lengths = np.random.default_rng(0), np.array([0.5, 1, 0.25, 1])
    fishing, shares, reporting = rng.random((3, 2, 4)) / 3, rng.random((3, 2, 2, 1)), rng.random((3, 2, 1))
    cohorts = COHORTS._replace(layer=rng.integers(0, 3, (3, 4)), period_length=lengths)
    chances = np.zeros((3, 2, 4))
    for cohort, (home, first) in enumerate(zip(*COHORTS[1:3], strict=True)):
        alive = np.eye(2)[home]
        for period, age in list(enumerate(cohorts.layer[cohort]))[first:]:
            out, back = shares[age, 0, 1, 0], shares[age, 1, 0, 0]
            step, caught = np.array([[1 - out, out], [back, 1 - back]]), fishing[age, :, period]
            alive = alive @ step if moves == "start" else alive
            left = alive * np.exp(-(0.2 + caught) * lengths[period])
            chances[cohort, :, period] = (alive - left) * caught / (0.2 + caught) * reporting[age, :, 0]
            alive = left @ step if moves == "end" else left
    rates = Rates(0.2, fishing, shares, reporting)
    found = quick_jit(lambda rates: return_probabilities(rates, cohorts, moves=moves, reporting_by="layer"))
    np.testing.assert_allclose(found(rates), chances, rtol=1e-12)
    assert np.isnan(found(rates._replace(movement=shares + 1))).any()


def test_the_families_take_a_hosts_own_chances_and_give_each_cohorts_term():
    chances = np.random.default_rng(0).uniform(0.01, 0.05, RETURNS.shape)
    out = np.broadcast_to(np.arange(4) >= COHORTS.release_period[:, None, None], RETURNS.shape)
    means = COHORTS.released[:, None, None] * chances
    shares = chances[:, 0] / chances.sum(1)
    wanted = {
        "negative_binomial_linear": stats.nbinom.logpmf(RETURNS, means / 0.5, 1 / 1.5).sum((1, 2), where=out),
        "conditional": stats.binom.logpmf(RETURNS[:, 0], RETURNS.sum(1), shares).sum(1),
    }
    for family, terms in wanted.items():
        found = quick_jit(functools.partial(cohort_logliks, family=family, dispersion=0.5))(chances, COHORTS)
        np.testing.assert_allclose(found, terms, rtol=1e-10, atol=1e-12)


def test_mortality_by_age_is_not_read_as_by_area_or_by_period():
    one_area = COHORTS._replace(
        release_area=np.zeros(3, int), fishery_area=np.zeros(2, int), layer=np.ones((3, 4), int)
    )
    for mortality, message in ((np.ones((4, 1)), "area = 1"), (np.ones(4), "by layer or by period")):
        with pytest.raises(ValueError, match=message):
            jax.jit(lambda m: returns_loglik(Rates(m, np.ones((4, 2, 4))), one_area))(mortality)
    assert np.isnan(quick_jit(returns_loglik)(Rates(np.ones((4, 1)), np.ones((4, 2, 4)) / 9), one_area))


def test_the_gradient_works_under_shard_map():
    gradient = jax.vmap(
        jax.grad(lambda m: returns_loglik(rates_at(POINT + 0.1)._replace(mortality=m), COHORTS))
    )
    mesh, along = jax.make_mesh((1,), ("x",), axis_types=(jax.sharding.AxisType.Auto,)), jax.P("x")
    found = quick_jit(jax.shard_map(gradient, mesh=mesh, in_specs=along, out_specs=along))(np.array([0.3]))
    step = 1e-5 * np.eye(5)[0]
    slope = (plain_loglik(POINT + 0.1 + step) - plain_loglik(POINT + 0.1 - step)) / 2e-5
    assert found[0] == pytest.approx(slope, rel=1e-6)
