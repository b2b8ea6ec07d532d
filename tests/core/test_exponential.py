"""`propagate` and the three-area closed form, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from shedding_oracle import quick_jit, with_derivatives

from jaxtag.core import propagate
from jaxtag.core.exponential import exponential, quick_exponential
from jaxtag.core.solvers import SOLVERS

pytestmark = pytest.mark.usefixtures("x64")


def exact(matrix, dt=1):
    """exp(G dt) and its integral, side by side, from the exponential of [[G, I], [0, 0]]."""
    size = matrix.rows
    block = mpmath.zeros(2 * size)
    block[:size, :size], block[:size, size:] = matrix * dt, mpmath.eye(size) * dt
    return np.array(mpmath.expm(block)[:size, :].tolist())


def exact_along(generator, direction):
    """That, and its first two derivatives along a direction."""
    with mpmath.workdps(60):
        step = mpmath.mpf(10) ** -15
        low, middle, high = (
            exact(mpmath.matrix(generator) + mpmath.matrix(direction) * (side * step)) for side in (-1, 0, 1)
        )
        return np.array([middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2], float)


def generators(largest, count, size=3):
    """Rates over five orders of magnitude, a third of them zero."""
    random = np.random.default_rng(0)
    rates = (
        largest
        * 10 ** random.uniform(-5, 0, (count, size, size))
        * (random.random((count, size, size)) > 0.3)
    )
    rates[0] = largest
    return rates * (1 - np.eye(size)) - rates.sum(-1, keepdims=True) * np.eye(size)


@pytest.mark.parametrize(("largest", "tolerance"), [(1e-3, 1e-12), (1, 1e-12), (100, 1e-12), (1e4, 1e-10)])
def test_propagate_is_exact_to_rounding(largest, tolerance):
    matrices = generators(largest, 12, 4)
    matrices[1] = largest * (np.ones((4, 4)) - 4 * np.eye(4))  # Nothing dies, so no error dies away.
    found = np.concatenate(_propagate(matrices, 1.0), -1)
    with mpmath.workdps(40):
        np.testing.assert_allclose(
            found, np.array([exact(mpmath.matrix(m)) for m in matrices], float), 0, tolerance
        )


_propagate = quick_jit(propagate)


def test_propagate_broadcasts_and_keeps_relative_precision():
    rates, dt = np.array([10.7, 0.1]), np.array([[0.0], [0.25], [3.0]])
    step, integral = _propagate(np.diag(-rates), dt[:, 0])
    np.testing.assert_allclose(np.diagonal(step, 0, 1, 2), np.exp(-rates * dt), rtol=1e-13)
    np.testing.assert_allclose(np.diagonal(integral, 0, 1, 2), -np.expm1(-rates * dt) / rates, rtol=1e-13)


def test_a_matrix_past_the_limit_is_nan_and_spoils_no_other():
    step, _ = _propagate(np.array([-1e13, np.nan, -1.0]).reshape(3, 1, 1), 1.0)
    assert np.isnan(step[:2]).all() and step[2, 0, 0] == pytest.approx(np.exp(-1), rel=1e-14)


def check_along(solve, matrices, directions, tolerance):
    """Reverse-mode slopes and forward-over-reverse curvatures of a weighted sum, for each matrix."""
    weights = np.random.default_rng(1).normal(size=(3, 6))

    def total(shifts):
        parts = solve(jnp.moveaxis(matrices + shifts[:, None, None] * directions, 0, -1))
        return (jnp.concatenate(parts, 1) * weights[..., None]).sum()

    value, slopes, hessian = with_derivatives(total)(np.zeros(len(matrices)))
    wanted = np.array(
        [(exact_along(*pair) * weights).sum((1, 2)) for pair in zip(matrices, directions, strict=True)]
    )
    assert value == pytest.approx(wanted[:, 0].sum(), abs=tolerance)
    np.testing.assert_allclose(np.c_[slopes, np.diag(hessian)], wanted[:, 1:], 0, tolerance)


@pytest.mark.parametrize("method", [exponential, quick_exponential])
def test_first_and_second_derivatives(method):
    matrices = np.concatenate([np.zeros((1, 3, 3)), *(generators(size, 2) for size in (0.5, 100, 1e4))])
    check_along(method, matrices, np.random.default_rng(2).normal(size=matrices.shape), 1e-10)


def decoupled(x, exponential):
    return SOLVERS["decoupled"](-jnp.diagonal(x).T, x * (1 - np.eye(3)[..., None]), exponential)


def drained(losses, forth, back, into_third=(0.3, 0.6)):
    return [[-losses[0], forth, into_third[0]], [back, -losses[1], into_third[1]], [0, 0, -losses[2]]]


AWKWARD = np.array(
    [
        drained((1.2, 2.5, 0.3), 0.12, 0.18),
        drained((1.0, 1.0, 0.3), 0.2, 0.3),  # two equal totals
        drained((1.0, 2.0, 0.3), 0.0, 0.3),  # a movement rate of zero
        drained((1.0, 1.0, 0.3), 0.0, 0.3),  # both, so that an eigenvalue is repeated
        drained((1.0, 2.0, 1.0), 0.0, 0.0),
        drained((1.0, 1.0, 1.0), 0.0, 0.0),
        drained((1.0, 1.0 + 1e-7, 1.0 - 1e-5), 1e-9, 1e-9),
        drained((1.0, 1.062, 0.969), 0.0, 0.0),  # just far enough apart for the closed form
        drained((1.0, 2.0, 0.0), 0.2, 0.3),
        drained((0.0, 0.0, 0.0), 0.0, 0.0, (0, 0)),
        drained((100, 60, 30), 40, 20, (30, 10)),
    ]
)


def test_decoupled_holds_where_rates_are_equal_or_zero():
    directions = np.random.default_rng(3).normal(size=AWKWARD.shape) * np.array(
        drained((1, 1, 1), 1, 1), bool
    )
    check_along(lambda x: decoupled(x, quick_exponential), AWKWARD, directions, 1e-10)


def test_the_bare_closed_form_is_right_or_nan():
    parts = quick_jit(lambda x: decoupled(x, None))(np.moveaxis(AWKWARD, 0, -1))
    found = np.moveaxis(np.concatenate(parts, 1), -1, 0)
    answered = ~np.isnan(found).any((1, 2))
    assert list(np.flatnonzero(answered)) == [0, 1, 2, 7, 10]
    wanted = np.concatenate(_propagate(AWKWARD, 1.0), -1)
    np.testing.assert_allclose(found[answered], wanted[answered], 0, 1e-13)


def test_propagate_batches_and_differentiates_forward():
    matrices = generators(5, 3)
    slopes = quick_jit(jax.vmap(jax.jacfwd(propagate, 1), (0, None)))(matrices, 0.7)
    step, _ = _propagate(matrices, 0.7)
    np.testing.assert_allclose(slopes, [matrices @ step, step], 0, 1e-12)
