import jax
import numpy as np
import pytest
import shedding_oracle as oracle
from shedding_oracle import named

from jaxtag.core.shedding import outcome_probabilities, shedding_loglik
from jaxtag.core.states import STATES, Mortality, state_probabilities

pytestmark = pytest.mark.usefixtures("x64")
YEARS = np.array([0, 0.4, 1, 2.2, 6])
MORTALITY = Mortality(
    starts=np.array([0, 1, 2.5]),
    fishing=np.array([[0.5, 0.3, 0.2, 0.1], [0.9, 0.4, 0.6, 0.2], [0.2, 0.2, 0.1, 0.3]]),
    natural=np.array([[0.4, 0.3, 0.25, 0.2], [0.2, 0.2, 0.2, 0.2], [0.3, 0.1, 0.2, 0.0]]),
)
REPORTING = {"both": 0.9, "a_only": 0.5, "b_only": 0.7, "none": 0.1}
A, B = named("constant", (0.3, 0.9)), named("constant", (0.1, 0.8))
outcomes = oracle.quick_jit(outcome_probabilities, static_argnames=("curve", "permanent_mark"))


@pytest.mark.parametrize(
    ("curve", "a", "b"),
    [
        ("constant", (0.3, 0.9), (0.1, 0.8)),
        ("gamma", (0.8, 0.9, 3.0), None),
        ("linear", (0.3, 0.9, -0.2), (-0.2, 0.8, 0.3)),
        ("weibull", (0.3, 0.9, 0.4), (0.4, 1.0, 2.0)),
    ],
)
def test_sixteen_states_solve_the_equations_and_sum_to_tagging_survival(curve, a, b):
    a, b = named(curve, a), b and named(curve, b)
    states = oracle.quick_jit(state_probabilities, static_argnums=0)(
        curve, YEARS, a, b, mortality=MORTALITY, dependence=1.6, reporting=REPORTING, tagging_survival=0.85
    )
    found = np.array(
        [[states[fate][s] for s in STATES] for fate in ("alive", "reported", "unreported", "dead")]
    )
    alive, caught, dead = 0.85 * np.stack(
        [oracle.solve_states(curve, t, a, b or a, 1.6, MORTALITY) for t in YEARS], -1
    )
    reported = np.array([REPORTING[state] for state in STATES])[:, None]
    np.testing.assert_allclose(
        found, [alive, caught * reported, caught * (1 - reported), dead], atol=1e-10, rtol=0
    )
    np.testing.assert_allclose(found.sum(axis=(0, 1)), 0.85, rtol=1e-11)


@pytest.mark.parametrize("permanent_mark", [False, True])
def test_outcomes_go_by_catch_rates_and_reduce_to_eq_3(permanent_mark):
    options = {"reporting_a": 0.5, "permanent_mark": permanent_mark}
    found = outcomes("constant", YEARS, A, B, mortality=MORTALITY, **options)
    alive = np.array([oracle.solve_states("constant", t, A, B, 1.0, MORTALITY)[0] for t in YEARS])
    seen = alive * MORTALITY.fishing[[0, 0, 1, 1, 2]] * [1, 0.5, 1, permanent_mark]
    np.testing.assert_allclose([found[state] for state in STATES], seen.T / seen.sum(axis=1), atol=1e-11)

    # So high that the chance of being alive underflows.
    blind = Mortality(MORTALITY.starts, MORTALITY.fishing[:, :1].repeat(4, 1), np.full((3, 4), 200.0))
    found, plain = (outcomes("constant", YEARS, A, B, mortality=m, **options) for m in (blind, None))
    np.testing.assert_allclose([found[key] for key in plain], list(plain.values()), atol=1e-11)


def test_each_fish_may_have_its_own_schedule():
    starts = MORTALITY.starts * np.array([[1], [0.1], [0.5], [3], [2]])
    together = outcomes("constant", YEARS, A, B, mortality=MORTALITY._replace(starts=starts))["a_only"]
    for row, t in enumerate(YEARS):
        alone = outcomes("constant", t, A, B, mortality=MORTALITY._replace(starts=starts[row]))["a_only"]
        np.testing.assert_allclose(together[row], alone, rtol=1e-12)


def test_likelihood_with_mortality_has_right_derivatives_and_needs_fishing():
    def loglik(x, mortality, both):
        counts = {"both": both, "one": both * (YEARS > 0)}
        return shedding_loglik("gamma", YEARS, counts, named("gamma", x), mortality=mortality)

    function = oracle.with_derivatives(loglik)
    point, rest = np.array([0.3, 1.0, 0.0]), (MORTALITY, np.array([2.0, 3, 0, 1, 2]))
    for order in (0, 1):
        differences = [  # one-sided, from the bounds
            sum(w * function(point + k * h, *rest)[order] for k, w in enumerate([-3, 4, -1])) / (2 * h.sum())
            for h in np.diag([1e-6, -1e-6, 1e-6])
        ]
        np.testing.assert_allclose(function(point, *rest)[order + 1], differences, rtol=1e-6)

    closed = MORTALITY._replace(fishing=MORTALITY.fishing * [[1], [0], [1]])
    assert function(point, closed, rest[1])[0] == -np.inf
    assert all(np.isfinite(part).all() for part in function(point, closed, np.array([2.0, 3, 0, 0, 2])))


@pytest.mark.parametrize(
    ("curve", "extra", "mortality"),
    [("weibull", 0.5, None), ("linear", -0.1, None), ("constant", 0, MORTALITY)],
)
@pytest.mark.slow
def test_every_option_works_in_float32(curve, extra, mortality):
    years, counts = YEARS[1:], {state: np.array([4.0, 0, 1, 2]) for state in STATES}

    def tags(rate):
        size = 2 + (curve != "constant")
        return named(curve, (rate, 0.9, extra)[:size]), named(curve, (0.5, 0.8, extra)[:size])

    def exact(rate):
        seen = np.array([oracle.solve_states(curve, t, *tags(rate), 1.6, mortality)[0] for t in years])
        seen *= np.array([1, 0.5, 1, 1]) * (MORTALITY.fishing[[0, 1, 1, 2]] if mortality else 1)
        return counts["both"] @ np.log(seen / seen.sum(axis=1, keepdims=True)).sum(axis=1)

    def loglik(rate, years, counts, mortality):
        options = {"dependence": 1.6, "reporting_a": 0.5, "permanent_mark": True, "mortality": mortality}
        return shedding_loglik(curve, years, counts, *tags(rate), **options)

    found = oracle.quick_jit(jax.value_and_grad(loglik))(
        *jax.tree.map(np.float32, (0.3, years, counts, mortality))
    )
    assert found[0].dtype == found[1].dtype == np.float32
    np.testing.assert_allclose(found, [exact(0.3), (exact(0.30001) - exact(0.29999)) / 2e-5], rtol=1e-4)
