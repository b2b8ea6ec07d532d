"""The count families, where log-gamma would fail them."""

import jax
import mpmath
import numpy as np
import pytest

from jaxtag.core.families import log_rising

pytestmark = pytest.mark.usefixtures("x64")


def test_log_rising_and_two_derivatives_match_mpmath_from_zero_to_huge_steps():
    def exact(count, step):
        with mpmath.workdps(40):
            ranks = [mpmath.mpf(j) for j in range(count)]
            slopes = [j / (1 + j * step) for j in ranks]
            return [sum(mpmath.log1p(j * step) for j in ranks), sum(slopes), -sum(each**2 for each in slopes)]

    def ours(count, step):
        slope = jax.grad(log_rising, 1)
        return log_rising(count, step), slope(count, step), jax.grad(slope, 1)(count, step)

    cases = [(count, step) for count in (0, 1, 2, 7, 300) for step in (0.0, 1e-12, 1e-5, 0.02, 1.0, 1e4)]
    found = np.transpose(jax.jit(jax.vmap(ours))(*np.array(cases).T))
    np.testing.assert_allclose(found, np.array([exact(*case) for case in cases], float), 1e-9, 1e-11)
