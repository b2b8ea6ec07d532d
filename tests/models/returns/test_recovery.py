"""Known parameters recovered from fish that were simulated one by one, and other people's estimates."""

import math

import numpy as np
import pandas as pd
import pytest
from returns_oracle import Oracle
from returns_programmes import (
    CATCHABILITY,
    DESIGN,
    KEY,
    MOVEMENT,
    TRUTH,
    counted,
    effort,
    named,
    programme,
    releases,
)

from jaxtag import FitWarning, Retention, ReturnsModel, SheddingModel, simulate_fish
from jaxtag.models.returns.structure import expected_returns

CURVE = Retention("constant", rate=0.25, initial_retention=0.9)


def assert_recovered(fit, truth):
    """Within 3.5 SE, and precisely enough for that to mean something."""
    truth = pd.Series(truth)
    assert fit.converged
    assert set(fit.params.index) == set(truth.index)
    errors = (fit.params - truth) / fit.se
    assert (errors.abs() < 3.5).all(), errors
    assert (fit.se / truth.abs()[fit.se.index] < 0.1).all(), fit.se


def test_the_simulators_mean_returns_are_the_models():
    rates = {"mortality": 0.3, "catchability": CATCHABILITY, "movement": MOVEMENT, "reporting": 0.8}
    returns = counted(simulate_fish(releases(300), effort(), **rates, period_length=0.5))
    model = ReturnsModel(releases(300), returns, effort(), **DESIGN, reporting=0.8)
    means, _ = expected_returns(
        model._record, np.array([TRUTH[name] for name in model._record.parameters.names])
    )
    cells = model._record.layout.cells.fitted & (means > 0)
    errors = (model._record.data["returns"] - means)[cells] / np.sqrt(means[cells])
    assert np.abs(errors).max() < 4
    assert errors.std() == pytest.approx(1, abs=0.15)


def test_ages_seasons_reporting_and_tagging_survival_are_recovered_together():
    by_age = {1: 0.6, 2: 0.4, 3: 0.3, 4: 0.45}
    seasonal = {route: lambda period, rate=rate: rate * (1 + period % 2) for route, rate in MOVEMENT.items()}
    reporting = {"seine": 0.9, "pole": 0.9, "line": 0.6, "trawl": 0.9}
    cohorts = releases(500)
    fish = simulate_fish(
        cohorts,
        effort(),
        mortality=lambda age: by_age[min(math.floor(age), 4)],
        catchability=CATCHABILITY,
        movement=seasonal,
        reporting=reporting,
        tagging_survival=dict(zip(cohorts.cohort, np.where(cohorts.tagger == "Bo", 0.8, 1), strict=True)),
        shedding=CURVE,
        period_length=0.5,
    )
    returns = counted(fish)
    returns["returns"] = returns.returns.mask((returns.period == 14) & (returns.fishery == "seine"))
    fixed = named("reporting", dict.fromkeys(["seine", "pole", "trawl"], 0.9)) | {"tagging_survival[Ana]": 1}
    model = ReturnsModel(
        cohorts,
        returns,
        effort(),
        **DESIGN,
        mortality="age",
        movement=["route", "season"],
        reporting="fishery",
        tagging_survival="tagger",
        fixed=fixed,
        shedding=CURVE,
        max_periods=7,
        max_age=4,
    )
    truth = named("mortality", by_age) | named("catchability", CATCHABILITY)
    for route, rate in MOVEMENT.items():
        truth |= {f"movement[{route},dry]": rate, f"movement[{route},wet]": 2 * rate}
    assert_recovered(model.fit(), truth | {"reporting[line]": 0.6, "tagging_survival[Bo]": 0.8})


def test_rates_are_recovered_after_mixing_with_shedding_and_reporting_estimated():
    cohorts = releases(40).assign(release_age=0)
    unmixed = {name: lambda age, q=q: q * (1 if age else 0.3) for name, q in CATCHABILITY.items()}
    rates = {"mortality": 0.3, "catchability": unmixed, "movement": MOVEMENT, "reporting": 0.7}
    fish = simulate_fish(cohorts, effort(), **rates, shedding=CURVE, period_length=0.5)
    double = fish[fish.cohort.isin(cohorts.cohort[cohorts.tags == 2])]
    records = pd.DataFrame({"years": double.years.round(1), "tags": 1 + (double.tags == "both")})
    model = ReturnsModel(
        cohorts,
        counted(fish),
        effort(),
        **DESIGN,
        mixing=1,
        mortality="~ 1",
        shedding=SheddingModel(records),
        reporting="estimate",
        priors={"reporting": "beta(140, 60)"},
    )
    truth = TRUTH | {"reporting": 0.7, "shedding.rate": 0.25, "shedding.initial_retention": 0.9}
    truth["mortality:Intercept"] = math.log(truth.pop("mortality"))
    assert_recovered(model.fit(), truth)


def test_the_bias_of_the_mixing_rule_is_as_documented():
    def bias(early):
        """That of a fit to expected returns, when catchability is `early` times its later value at first."""

        def catchability(_, cell):
            return CATCHABILITY[cell["fishery"]] * (early if cell["period"] == cell["release_period"] else 1)

        cohorts, options = releases(10_000), DESIGN | {"reporting": 0.7}
        oracle = Oracle(cohorts, programme()[1].dropna(), effort(), **options, catchability=catchability)
        cells = oracle.expected(TRUTH)
        returns = cells[[*KEY, "period", "fishery"]].assign(returns=cells.expected.round())
        fit = ReturnsModel(cohorts, returns, effort(), **options, mixing=1).fit()
        errors = (fit.params / pd.Series(TRUTH) - 1).abs()
        return [round(100 * errors.filter(like=name).max(), 1) for name in ("mortality", "catch", "movement")]

    assert bias(0.3) == pytest.approx([0.2, 0.7, 1.0], abs=0.11)
    assert bias(1) == pytest.approx([0.8, 2.3, 3.6], abs=0.11)
    with pytest.warns(FitWarning, match="stand for 46% of the fish"):
        assert bias(3) == pytest.approx([3.8, 8.4, 12.7], abs=0.11)


def test_the_exact_rule_has_none_of_that_bias():
    def catchability(_, cell):
        return CATCHABILITY[cell["fishery"]] * (3 if cell["period"] == cell["release_period"] else 1)

    cohorts, options = releases(), DESIGN | {"reporting": 0.7}
    cells = Oracle(cohorts, programme()[1].dropna(), effort(), **options, catchability=catchability).expected(
        TRUTH
    )
    returns = cells[[*KEY, "period", "fishery"]].assign(returns=cells.expected)
    model = ReturnsModel(
        cohorts, returns, effort(), **options, mixing=1, mixing_rule="exact", family="poisson"
    )
    problem = model._record
    means, _ = expected_returns(problem, problem.parameters.vector(TRUTH, "truth"))
    later = problem.layout.cells.fitted
    np.testing.assert_allclose(means[later], problem.data["returns"][later], rtol=1e-8)


def test_hoenigs_example_gives_the_estimates_of_fishmethods(outside):
    tables = (outside / "hoenig_1998" / f"{name}.csv" for name in ("releases", "returns"))
    fit = ReturnsModel(*tables, catchability="period", reporting=0.18).fit()
    np.testing.assert_allclose(fit.params, [0.15750, 0.55449, 0.69651, 0.43144], atol=5e-5)
    np.testing.assert_allclose(fit.se, [0.08199, 0.07505, 0.09083, 0.07488], atol=5e-5)
    np.testing.assert_allclose(fit.predict("fishing").estimate, fit.params.iloc[1:])


@pytest.mark.slow
def test_sablefish_give_the_estimates_of_separate_code(outside):
    tables = (outside / "sablefish" / f"{name}.csv" for name in ("releases", "returns", "catch"))
    fit = ReturnsModel(*tables, reporting=0.2527, max_periods=15).fit()
    routes = {"1>2": 0.10797, "1>3": 0.16437, "2>1": 0.09289, "2>3": 0.20502, "3>1": 0.04409, "3>2": 0.08238}
    expected = {"mortality": 0.14134} | named("catchability", {1: 0.010955, 2: 0.011767, 3: 0.006629})
    assert fit.params.to_dict() == pytest.approx(expected | named("movement", routes), rel=2e-3)
    assert fit.se["mortality"] == pytest.approx(0.00204, abs=1e-5)
