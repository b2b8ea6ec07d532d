"""Timing, sizes, mixing rules and summed returns, crossed with each other, against plain NumPy."""

import functools
import math

import jax
import numpy as np
import pandas as pd
import pytest
from returns_programmes import named
from scipy import linalg
from stepwise_oracle import StepwiseOracle

import jaxtag
from jaxtag.core.uniformization import advanced
from jaxtag.optimize.compiling import run
from jaxtag.optimize.objective import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::jaxtag.FitWarning")

GROWTH, SHEDDING = jaxtag.Growth(linf=90, k=0.4), jaxtag.Retention("constant", rate=0.2)
LENGTHS = dict(zip(range(10, 16), [0.5, 1, 0.25, 0.75, 0.5, 1], strict=True))
ROUTES = [("north", "south"), ("south", "north")]
CATCHABILITY = {"seine": 0.3, "pole": 0.15, "line": 0.25}
TRUTH = {"mortality": 0.3, "movement[north>south]": 0.4, "movement[south>north]": 0.25}
TRUTH |= named("catchability", CATCHABILITY)
RELEASES = pd.DataFrame(
    {
        "cohort": list("aaabbcd"),
        "release_area": ["north"] * 3 + ["south"] * 2 + ["north", "south"],
        "release_period": [10, 10, 10, 10, 10, 11, 12],
        "release_time": [0.1, 0.1, 0.6, 0.0, 0.5, 0.8, 0.3],
        "release_length": [35, 55, 45, 40, 95, 50, 60],
        "release_age": [1, 2.5, 1.5, 1, 6, 2, 2.9],
        "released": [500, 400.5, 300, 600, 200, 900, 700],
        "tagging_survival": [0.9, 0.8, 1, 0.95, 0.7, 0.85, 1],
        "programme": list("xxxyyxy"),
    }
)


def effort_table():
    """A season, a pulse at which some fish are released, and a fleet that fishes all through."""
    fleets = pd.DataFrame(
        {
            "fishery": ["seine", "pole", "line"],
            "area": ["north", "north", "south"],
            "gear": ["net", "hook", "hook"],
            "season_start": [0.25, 0.5, 0],
            "season_end": [0.7, 0.5, 1],
        }
    )
    table = pd.DataFrame({"period": list(LENGTHS)}).merge(fleets, how="cross")
    table.loc[table.period == 13, ["season_start", "season_end"]] = [[0, 0], [0, 0.4], [1, 1]]
    return table.assign(effort=np.random.default_rng(0).uniform(0.4, 1.2, len(table)).round(2))


EFFORT = effort_table()
PLAIN = {
    "releases": RELEASES.drop(columns="release_time").groupby("cohort").head(1),
    "effort": EFFORT.iloc[:, [0, 1, 2, 3, 6]],
}


@functools.cache
def fish():
    movement = {"north>south": 0.4, "south>north": 0.25}
    rates = {"mortality": 0.3, "catchability": CATCHABILITY, "movement": movement, "reporting": 0.7}
    table = jaxtag.simulate_fish(RELEASES, EFFORT, **rates, shedding=SHEDDING, period_length=LENGTHS)
    table = table.astype({"cohort": str, "fishery": str}).merge(EFFORT[["fishery", "gear"]].drop_duplicates())
    return table.merge(RELEASES[["cohort", "programme"]].drop_duplicates())


def counted(key="cohort", by="fishery", rows=slice(None)):
    return fish()[rows].groupby([key, "period", by]).size().reset_index(name="returns")


def carrying(params, cell, years):
    single = math.exp(-params.get("shedding.rate", 0.2) * years)
    return single * (2 - single)


RATES = {
    "mortality": lambda params, cell: params["mortality"],
    "catchability": lambda params, cell: params[f"catchability[{cell['fishery']}]"],
    "movement": lambda params, cell: params[f"movement[{cell['route']}]"],
    "reporting": lambda params, cell: 0.7,
    "tagging_survival": lambda params, cell: cell["tagging_survival"],
    "carrying": carrying,
}


def logistic(params, cell):
    at_50 = params[f"selectivity_50[{cell['gear']}]"]
    return 1 / (1 + 19 ** ((at_50 - cell["length"]) / (params["selectivity_95"] - at_50)))


def dome(params, cell):
    """The parabola in the logarithm that has its top at 0, and passes through both points."""
    roots = np.sqrt(-np.log([0.5, 0.95]))
    line = np.polyfit([params["selectivity_50"], params["selectivity_95"]], roots, 1)
    return math.exp(-(np.polyval(line, cell["mean_age"]) ** 2))


def pair(returns, rates=(), key="cohort", by="fishery", releases=RELEASES, effort=EFFORT, **options):
    """A model, and the oracle of the same."""
    options = {"routes": ROUTES, "period_length": LENGTHS} | options
    oracle = StepwiseOracle(releases, returns, effort, RATES | dict(rates), key=key, by=by, **options)
    options = {"reporting": 0.7, "shedding": SHEDDING} | options
    return jaxtag.ReturnsModel(releases, returns, effort, **options), oracle


def loglik(model, params):
    """By the quickest compilation."""
    problem = model._record
    point = problem.parameters.vector(params, "params")
    return float(
        run(type(problem.kernel).__call__, (problem.kernel,), point, problem.data) + problem.constant()
    )


BY_LENGTH = {"growth": GROWTH, "selectivity": "logistic", "selectivity_50": "gear"}
SELECTED = {"selectivity_50[net]": 38.0, "selectivity_50[hook]": 47.0, "selectivity_95": 65.0}
AWAY = "(period == release_period) & (recapture_area.astype('str') != release_area.astype('str'))"


def test_lengths_seasons_dates_and_exact_mixing_have_the_oracles_value_and_derivatives():
    rates = {
        "selectivity": logistic,
        "mortality": lambda params, cell: (
            math.exp(params["mortality:Intercept"]) * cell["length"] ** params["mortality:log(length)"]
        ),
    }
    releases = RELEASES.assign(mixing=[2, 2, 2, 1, 1, 0, 1])
    effort = EFFORT.assign(effort=EFFORT.effort.mask((EFFORT.period == 14) & (EFFORT.fishery == "line")))
    options = {"mixing_rule": "exact", "max_periods": 3, "pool_late": True, "mortality": "~ log(length)"}
    model, oracle = pair(counted(), rates, releases=releases, effort=effort, **BY_LENGTH, **options)
    params = (
        TRUTH | SELECTED | {"mortality:Intercept": 2.0, "mortality:log(length)": -0.8, "effort[line,14]": 0.9}
    )
    del params["mortality"]
    problem = model._record
    point = problem.parameters.vector(params, "params")
    value, gradient, hessian = evaluate(problem, point)
    assert value + problem.constant() == pytest.approx(oracle.loglik(params), abs=1e-7)

    def along(step):
        return oracle.loglik(
            dict(zip(problem.parameters.names, problem.parameters.basis.values(point + step), strict=True))
        )

    step = np.random.default_rng(1).normal(size=len(point)) * np.abs(point) * 2e-4
    assert gradient @ step == pytest.approx((along(step) - along(-step)) / 2, rel=1e-4)
    assert step @ hessian @ step == pytest.approx(along(step) - 2 * along(0) + along(-step), rel=1e-3)


@pytest.mark.parametrize(
    ("rule", "moves", "family"),
    [("proportional", "continuous", "negative_binomial_linear"), ("unadjusted", "start", "poisson")],
)
def test_returns_summed_over_fisheries_while_mixing(rule, moves, family):
    rates = {
        "selectivity": dome,
        "reporting": lambda params, cell: {"seine": 0.9, "pole": 0.5, "line": 0.7}[cell["fishery"]],
        "dispersion": lambda params, cell: params[f"dispersion[{cell['gear']}]"],
    }
    reporting = pd.DataFrame({"fishery": ["line", "pole", "seine"], "value": [0.7, 0.5, 0.9]})
    options = {"mixing": 1, "mixing_rule": rule, "moves": moves, "family": family, "reporting": reporting}
    params = TRUTH | {"selectivity_50": 1.0, "selectivity_95": 3.0}
    returns = counted(by="gear", rows=~fish().eval(AWAY) | (moves == "continuous"))
    if family == "poisson":
        returns["returns"] += 0.25
    else:
        options, params = (
            options | {"dispersion": "gear"},
            params | named("dispersion", {"net": 0.5, "hook": 2.0}),
        )
    model, oracle = pair(returns, rates, by="gear", selectivity="dome", **options)
    assert loglik(model, params) == pytest.approx(oracle.loglik(params), abs=1e-7)


def test_returns_summed_over_cohorts_of_several_periods_with_movement_at_the_end():
    returns = counted(key="programme", rows=~fish().eval(AWAY))
    returns.loc[5, "returns"] = np.nan
    rates = {
        "mortality": lambda params, cell: math.exp(
            params["mortality:Intercept"] + params["mortality:I(age >= 3)"] * (cell["age"] >= 3)
        )
    }
    model, oracle = pair(returns, rates, key="programme", moves="end", mortality="~ I(age >= 3)")
    params = TRUTH | {"mortality:Intercept": -1.0, "mortality:I(age >= 3)": -0.4}
    del params["mortality"]
    assert loglik(model, params) == pytest.approx(oracle.loglik(params), abs=1e-7)


@pytest.mark.parametrize(
    ("rule", "family"), [("fished", "conditional"), ("proportional", "negative_binomial_linear")]
)
def test_shared_rates_take_unequal_periods_unknown_effort_and_mixing_by_cohort(rule, family):
    releases = PLAIN["releases"].assign(mixing=[2, 0, 1, 1], released=2000)
    effort = PLAIN["effort"].assign(
        effort=EFFORT.effort.mask((EFFORT.period == 14) & (EFFORT.fishery == "pole"))
    )
    rates = {"dispersion": lambda params, cell: params["dispersion"]}
    model, oracle = pair(counted(), rates, releases=releases, effort=effort, mixing_rule=rule, family=family)
    params = TRUTH | {"effort[pole,14]": 0.6} | ({} if family == "conditional" else {"dispersion": 0.8})
    assert type(model._record.kernel).__name__ == "ReturnsKernel"
    assert loglik(model, params) == pytest.approx(oracle.loglik(params), abs=1e-7)


def test_many_lanes_are_followed_without_matrices_to_the_same_numbers_and_derivatives(x64):
    rng = np.random.default_rng(0)
    numbers, deaths, years, weights = (
        rng.random((3, 5)),
        rng.random((3, 5)),
        rng.random(5),
        rng.random((2, 3, 5)),
    )
    movement = rng.random((3, 3, 5)) * (1 - np.eye(3))[..., None]

    def plain(numbers, deaths, movement):
        total = 0.0
        for lane in range(5):
            flows = movement[..., lane] * years[lane]
            rates = flows - np.diag(deaths[:, lane] + flows.sum(1))
            block = linalg.expm(np.block([[rates, np.eye(3)], [np.zeros((3, 6))]]))
            total += numbers[:, lane] @ block[:3] @ weights[..., lane].ravel()
        return total

    def ours(inputs):
        return (jax.numpy.stack(advanced(*inputs, years, reverse=True)) * weights).sum()

    derivatives = jax.jit(jax.value_and_grad(ours))
    for scale in (0.1, 1.5, 8, 60):
        inputs = (numbers, scale * deaths / 3, scale * movement)
        value, gradients = derivatives(inputs)
        assert value == pytest.approx(plain(*inputs), rel=1e-11)
        steps = [each * rng.normal(size=each.shape) * 1e-6 for each in inputs]
        up, down = (
            plain(*(x + side * step for x, step in zip(inputs, steps, strict=True))) for side in (1, -1)
        )
        assert sum(map(np.vdot, gradients, steps)) == pytest.approx((up - down) / 2, rel=1e-6)
    assert np.isnan(derivatives((numbers, 1e4 * deaths, movement))[0])
