import functools

import jax
import mpmath as mp
import numpy as np
import pytest
import shedding_oracle as oracle
from shedding_oracle import STATES, named

from jaxtag.core.shedding import carrying, outcome_probabilities, shedding_loglik, tag_probabilities

pytestmark = pytest.mark.usefixtures("x64")
YEARS = np.array([0, 0.02, 0.5, 2, 7, 1])
BOTH, ONE, NO_FISH = np.array([4.0, 5, 9, 3, 1, 0]), np.array([0.0, 1, 2, 4, 3, 0]), np.zeros(6)


def like(x, years, both, one):
    return shedding_loglik("gamma", years, {"both": both, "one": one}, named("gamma", x))


LIKE_ROUTES = {
    "written out": oracle.with_derivatives(like, jax.jit),
    "by row": oracle.with_derivatives(lambda x, t, *n: like(x[:, None] + 0 * t, t, *n)),
    "general": oracle.with_derivatives(
        lambda x, t, both, one: shedding_loglik(
            "gamma", t, {"both": both, "one": one}, named("gamma", x), reporting_a=1.0
        )
    ),
}


@functools.cache
def exact_like(point, both=tuple(BOTH), one=tuple(ONE)):
    counts = {"both": both, "one": one}
    return oracle.exact_derivatives(
        lambda x: oracle.independent_loglik("gamma", YEARS, counts, *[named("gamma", x)] * 2), point
    )


def assert_all_close(found, wanted, tolerance):
    for part, value in zip(found, wanted, strict=True):
        np.testing.assert_allclose(part, value, rtol=tolerance, atol=tolerance * np.abs(value).max() / 100)


@pytest.mark.parametrize("route", LIKE_ROUTES)
@pytest.mark.parametrize(
    ("point", "one"),
    [
        ((0.3, 0.9, 2.0), ONE),
        ((0.3, 1.0, 0.0), ONE),
        ((0.0, 0.9, 1.0), ONE),
        ((0.0, 1.0, 0.0), NO_FISH),
        ((1e-12, 1.0, 0.5), ONE),
        ((1e-12, 1.0, 0.5), NO_FISH),
        ((500.0, 0.9, 0.0), ONE),
    ],
)
def test_like_tags_match_mpmath_on_bounds_and_at_extremes(route, point, one):
    found = LIKE_ROUTES[route](np.array(point), YEARS, BOTH, one)
    assert_all_close(found, exact_like(point, one=tuple(one)), 1e-9)


@pytest.mark.parametrize("route", ["written out", "general"])
def test_float32_stays_float32_and_accurate(route):
    for point in [(0.25, 1.0, 0.0), (0.25, 0.875, 2.0), (500.0, 0.875, 0.0)]:
        found = LIKE_ROUTES[route](*map(np.float32, (point, YEARS, BOTH, ONE)))
        assert {part.dtype for part in found} == {np.dtype("float32")}
        assert_all_close(found, exact_like(point), 5e-4)


@pytest.mark.parametrize("route", LIKE_ROUTES)
def test_an_impossible_fish_gives_minus_infinity(route):
    for point in ([0, 1, 0.0], [0.3, 0, 0.0]):
        assert LIKE_ROUTES[route](np.array(point), YEARS, BOTH, ONE)[0] == -np.inf


def test_an_untagged_fish_is_impossible_without_a_permanent_mark():
    function = oracle.quick_jit(
        lambda n: shedding_loglik("constant", YEARS, {"none": n}, named("constant", (0.3, 1)))
    )
    assert (function(ONE), function(NO_FISH)) == (-np.inf, 0)


def test_written_derivatives_serve_every_mode_and_argument():
    point, rows = np.array([0.3, 0.9, 2.0]), (YEARS, BOTH, ONE)
    for outer, inner in [(jax.jacrev, jax.jacrev), (jax.jacrev, jax.jacfwd), (jax.jacfwd, jax.jacfwd)]:
        np.testing.assert_allclose(
            oracle.quick_jit(outer(inner(like)))(point, *rows), exact_like(tuple(point))[2]
        )

    function, step = LIKE_ROUTES["written out"], 1e-6
    third = oracle.quick_jit(jax.jacfwd(jax.hessian(lambda rate: like((rate, 0.9, 2.0), *rows))))(0.3)
    above, below = (function(point + np.array([change, 0, 0]), *rows)[2][0, 0] for change in (step, -step))
    np.testing.assert_allclose(third, (above - below) / (2 * step), rtol=1e-6)
    by_time = oracle.quick_jit(jax.grad(like, 1))(point, *rows)
    above, below = (function(point, YEARS * (1 + change), BOTH, ONE)[0] for change in (step, -step))
    np.testing.assert_allclose(by_time @ YEARS, (above - below) / (2 * step), rtol=1e-6)


@pytest.mark.parametrize(
    ("curve", "a", "counts", "message"),
    [
        ("gama", (0.3, 0.9), {"both": BOTH}, "curve must be one of"),
        ("gamma", (0.3, 0.9), {"both": BOTH}, "takes the parameters"),
        ("constant", (0.3, 0.9, 1.0), {"both": BOTH}, "takes the parameters"),
        ("constant", (0.3, 0.9), {"two": BOTH}, "the outcomes are"),
    ],
)
def test_a_name_that_would_be_ignored_is_refused(curve, a, counts, message):
    with pytest.raises(ValueError, match=message):
        shedding_loglik(curve, YEARS, counts, named("gamma", a))


@pytest.mark.parametrize("permanent_mark", [False, True])
def test_unlike_tags_with_reporting_and_mixed_outcomes_match_mpmath(permanent_mark):
    counts = {"both": BOTH, "b_only": ONE, "one": 2 * ONE}
    options = {"permanent_mark": permanent_mark}

    def split(x):
        return named("constant", x[:2]), named("constant", x[2:4])

    function = oracle.with_derivatives(
        lambda x, n: shedding_loglik(
            "constant", YEARS, n, *split(x), reporting_a=x[4], reporting_b=0.7, **options
        )
    )
    for point, rare in [
        ((0.3, 0.9, 0.1, 0.8, 0.5), ONE),
        ((0.3, 1, 0, 1, 0.5), NO_FISH),
        ((300, 1, 200, 1, 2.0), ONE),
    ]:
        counts |= {"a_only": rare, "none": rare * permanent_mark}
        wanted = oracle.exact_derivatives(
            lambda x, n=counts: oracle.independent_loglik(
                "constant", YEARS, n, *split(x), (x[4], 0.7), **options
            ),
            point,
        )
        assert_all_close(function(np.array(point), counts), wanted, 1e-9)


def test_outcomes_are_conditional_on_being_seen_even_when_retention_underflows():
    chances = oracle.quick_jit(lambda t: outcome_probabilities("constant", t, named("constant", (1.0, 0.9))))(
        np.array([0, 1, 1000.0])
    )
    q = 0.9 * np.array([1, np.exp(-1), 0])
    np.testing.assert_allclose(chances["both"], q / (2 - q))
    np.testing.assert_allclose(chances["one"], 2 * (1 - q) / (2 - q))
    np.testing.assert_allclose(chances["a_only"], (1 - q) / (2 - q))
    assert not chances["none"].any()


def test_carrying_keeps_its_digits_when_tiny():
    found = oracle.quick_jit(lambda t: carrying("constant", t, named("constant", (1.0, 0.9))))(100.0)
    np.testing.assert_allclose(found, 1.8 * np.exp(-100), rtol=1e-13)


probabilities = oracle.quick_jit(tag_probabilities, static_argnums=0)


@pytest.mark.parametrize(
    ("curve", "a", "b"),
    [
        ("constant", (0.3, 0.9), (0.1, 0.8)),
        ("gamma", (0.8, 0.9, 3.0), None),
        ("gamma", (0.8, 0.9, 3.0), (3.0, 0.8, 0.0)),
        ("linear", (0.3, 0.9, -0.2), (-0.2, 0.8, 0.3)),
        ("weibull", (0.3, 0.9, 0.4), (0.4, 1.0, 2.0)),
    ],
)
def test_dependent_tags_match_the_differential_equations(curve, a, b):
    a, b = named(curve, a), b and named(curve, b)
    for dependence in (0.0, 2.0, 5.0):
        found = probabilities(curve, YEARS, a, b, dependence)
        wanted = [oracle.solve_states(curve, t, a, b or a, dependence)[0] for t in YEARS]
        np.testing.assert_allclose(
            np.transpose([found[state] for state in STATES]), wanted, atol=1e-10, rtol=0
        )


def test_losing_both_dependent_tags_keeps_its_digits_when_rare():
    a = named("gamma", (1e-12, 1.0, 0.0))
    for b in (None, a):
        np.testing.assert_allclose(
            probabilities("gamma", YEARS, a, b, 3.0)["none"], 3e-24 * YEARS**2, rtol=1e-9
        )


def test_dependent_likelihood_has_exact_derivatives_at_its_removable_singularity():
    counts = {"both": BOTH, "one": ONE, "none": ONE}

    def exact(x):
        rate, kept, d = x
        total = 0
        for row, t in enumerate(YEARS):
            both, gap = (kept * mp.exp(-rate * t)) ** 2, (2 - d) * rate * t
            arrived = rate * t * (-mp.expm1(-gap) / gap if gap else 1)
            one = 2 * kept * mp.exp(-d * rate * t) * (1 - kept + kept * arrived)
            chances = {"both": both, "one": one, "none": 1 - both - one}
            total += sum(n[row] * mp.log(chances[k]) for k, n in counts.items() if n[row])
        return total

    function = oracle.with_derivatives(
        lambda x: shedding_loglik(
            "constant", YEARS, counts, named("constant", x[:2]), dependence=x[2], permanent_mark=True
        )
    )
    for point in [(0.3, 0.9, 2.0), (0.3, 1.0, 1.0), (0.0, 0.9, 1.5), (200.0, 0.9, 4.0)]:
        assert_all_close(function(np.array(point)), oracle.exact_derivatives(exact, point), 1e-9)


def test_quadrature_hessian_follows_the_corners_of_floored_hazards():
    counts = {"both": BOTH, "a_only": ONE, "b_only": ONE}
    function = oracle.with_derivatives(
        lambda x: shedding_loglik(
            "linear",
            YEARS,
            counts,
            named("linear", (x[0], 0.9, x[1])),
            named("linear", (x[2], 0.8, 0.3)),
            dependence=2.0,
        )
    )
    point, steps = np.array([0.3, -0.2, -0.2]), 1e-6 * np.eye(3)
    for order in (0, 1):
        differences = [(function(point + h)[order] - function(point - h)[order]) / 2e-6 for h in steps]
        np.testing.assert_allclose(function(point)[order + 1], differences, rtol=1e-6)
