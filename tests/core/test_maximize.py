import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from jaxtag.core import Status, maximize

pytestmark = pytest.mark.usefixtures("x64")

SIZES = np.array([1e-5, 1e-3, 1.0, 1e2])
MEMBERS = 40


def least_squares(params, data):
    design, observed = data
    return -jnp.sum((design @ params - observed) ** 2) / 2


def poisson(params, data):
    """Means that are linear in the parameters, so that the likelihood is not finite at all bounds."""
    design, counts = data
    means = design @ params
    return jnp.sum(counts * jnp.log(means) - means)


@jax.jit(static_argnums=0)
def _batch(counted, start, design, observed, lower, upper):
    def one(start, design, observed, lower, upper):
        return maximize(poisson if counted else least_squares, start, (design, observed), lower, upper)

    return jax.vmap(one)(start, design, observed, lower, upper)


def batch(counted, start, design, observed, lower, upper):
    start, lower, upper = (
        np.broadcast_to(each, (MEMBERS, 4)).astype(float) for each in (start, lower, upper)
    )
    return jax.tree.map(np.asarray, _batch(counted, start, design, observed, lower, upper))


def regressions(seed):
    rng = np.random.default_rng(seed)
    design = (rng.normal(size=(MEMBERS, 12, 4)) + rng.normal(size=(MEMBERS, 12, 1))) / SIZES
    truth = rng.uniform(-0.5, 1.5, (MEMBERS, 4)) * SIZES
    return design, np.matvec(design, truth) + rng.normal(size=(MEMBERS, 12)) / 10


def counts(seed):
    rng = np.random.default_rng(seed)
    design = 50 * rng.random((MEMBERS, 12, 4)) ** 2 / SIZES
    return design, rng.poisson(design @ (SIZES * [1, 0, 1, 1])).astype(float)


def test_bounded_least_squares_equal_scipys_and_end_exactly_on_bounds():
    design, observed = regressions(0)
    found = batch(False, SIZES / 2, design, observed, 0.0, SIZES)
    peers = [lsq_linear(a * SIZES, b, (0, 1), "bvls", 1e-14) for a, b in zip(design, observed, strict=True)]
    side = np.array([peer.active_mask for peer in peers])
    assert found.converged.all()
    assert min((side == each).sum() for each in (-1, 0, 1)) > 20
    np.testing.assert_array_equal(found.params == 0, side == -1)
    np.testing.assert_array_equal(found.params == SIZES, side == 1)
    np.testing.assert_allclose(found.params / SIZES, [peer.x for peer in peers], atol=1e-10)
    np.testing.assert_allclose(found.loglik, [-peer.cost for peer in peers], rtol=1e-10)
    np.testing.assert_allclose(found.hessian, -design.mT @ design, rtol=1e-10)


@pytest.mark.parametrize("start", [SIZES, 1.0, 1e-6, 1e3, SIZES[::-1]], ids=str)
def test_parameters_from_1e_minus_5_to_100_are_found_from_any_start(start):
    design, observed = counts(1)
    found = batch(True, start, design, observed, 0.0, np.inf)
    peer = np.tile(SIZES, (MEMBERS, 1))
    for _ in range(20_000):  # The EM algorithm, which shares nothing with Newton's.
        peer *= np.vecmat(observed / np.matvec(design, peer), design) / design.sum(1)
    assert found.converged.all()
    assert 10 < (found.params[:, 1] == 0).sum() < 30
    np.testing.assert_allclose(found.params / SIZES, peer / SIZES, atol=1e-6)
    np.testing.assert_array_equal(found.params == 0, peer / SIZES < 1e-6)


def test_a_bad_member_has_its_own_status_and_changes_no_other():
    design, observed = counts(2)
    start, lower = np.tile(SIZES, (MEMBERS, 1)), np.zeros((MEMBERS, 4))
    upper = lower + np.inf
    good = batch(True, start, design, observed, lower, upper)

    design, observed, start, lower, upper = (each.copy() for each in (design, observed, start, lower, upper))
    observed[0, 3], observed[1, 3], start[2, 0], start[3] = np.nan, np.inf, np.nan, 0.0
    lower[4, 0], upper[4, 0] = 2.0, 1.0
    lower[5], observed[5] = -np.inf, 0.0  # Nothing holds the means up.
    mixed = batch(True, start, design, observed, lower, upper)

    assert list(mixed.status[:5]) == [Status.NOT_FINITE] * 5
    assert np.isnan(mixed.hessian[:5]).all()
    assert mixed.status[5] != Status.CONVERGED
    np.testing.assert_array_equal(mixed.converged, np.arange(MEMBERS) > 5)
    for with_bad, without in zip(mixed, good, strict=True):
        np.testing.assert_array_equal(with_bad[6:], without[6:])


def test_equal_bounds_fix_a_parameter_and_a_start_outside_is_brought_in():
    design, observed = regressions(3)
    found = batch(
        False, 1e4, design, observed, [-np.inf, -np.inf, 0.3, -np.inf], [np.inf, np.inf, 0.3, np.inf]
    )
    free = [0, 1, 3]
    rest = observed - 0.3 * design[..., 2]
    peer = np.matvec(np.linalg.pinv(design[..., free] * SIZES[free]), rest)
    assert found.converged.all() and (found.params[:, 2] == 0.3).all()
    np.testing.assert_allclose(found.params[:, free] / SIZES[free], peer, atol=1e-9)


def test_valleys_saddles_and_endless_slopes_each_get_the_right_status():
    def surfaces(point, which):
        x, y = point
        valley = -((1 - x) ** 2) - 100 * (y - x**2) ** 2
        saddle = -(x**2) - (y**2 - 1) ** 2
        endless = -jnp.exp(-x) - y**2
        corner = -jnp.abs(x - 0.3) - y**2
        return jnp.stack([valley, saddle, endless, corner])[which]

    starts = np.array([[-1.2, 1.0], [0.0, 0.0], [1.0, 1.0], [1.0, 1.0]])
    found = jax.vmap(lambda start, which: maximize(surfaces, start, which))(starts, np.arange(4))
    assert found.status[:3].tolist() == [Status.CONVERGED, Status.CONVERGED, Status.UNBOUNDED]
    np.testing.assert_allclose(np.abs(found.params[:2]), [[1, 1], [0, 1]], atol=1e-8)
    assert not found.converged[3] or abs(found.params[3, 0] - 0.3) < 1e-6


def test_any_pytree_comes_back_in_its_shape_under_a_hosts_strictest_settings():
    target = np.arange(6.0).reshape(2, 3)

    def loglik(params, data):
        grid, (low, high) = params["grid"], params["pair"]
        return -jnp.sum((grid - data["target"]) ** 2) - 2 * (low + 1) ** 2 - 3 * (high - 5) ** 2

    start = {"pair": (1, 1.0), "grid": np.zeros((2, 3))}
    data, bounds = {"target": target, "label": "text"}, ({"pair": 0}, {"grid": [9, 9, 3], "pair": (None, 2)})
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = maximize(loglik, start, data, *bounds)
    np.testing.assert_allclose(found.params["grid"], [[0, 1, 2], [3, 4, 3]], atol=1e-12)
    assert found.params["pair"] == (0, 2)
    np.testing.assert_allclose(found.hessian, -np.diag([2] * 6 + [4, 6]))


def bowl(params, data):
    return -jnp.sum(params["x"] ** 2)


def test_float32_is_refused_with_the_cure():
    with jax.enable_x64(False), pytest.raises(TypeError, match="set to float32.*jax_enable_x64"):
        maximize(bowl, {"x": 1.0}, None)
    with pytest.raises(TypeError, match="start holds float32.*jax_enable_x64"):
        maximize(bowl, {"x": np.float32(1)}, None)
    with pytest.raises(TypeError, match="loglik returns float32"):
        maximize(lambda *both: bowl(*both).astype("float32"), {"x": 1.0}, None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lower": {"y": 0}}, "lower names 'y', but start has only 'x'"),
        ({"upper": {"x": [1, 2, 3]}}, r"upper\['x'\] must be numbers that fit its start's shape"),
        ({"lower": [0, 0]}, "lower must be laid out like start"),
        ({"start": {}}, "no parameter"),
        ({"loglik": lambda params, _: params["x"]}, "must return one number"),
    ],
)
def test_a_call_that_makes_no_sense_says_why(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        maximize(**{"loglik": bowl, "start": {"x": np.ones(2)}, "data": None} | changes)
