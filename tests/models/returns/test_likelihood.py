"""Each option of ReturnsModel against the plain NumPy likelihood, at arbitrary parameter values."""

import math

import numpy as np
import pandas as pd
import pytest
from returns_oracle import Oracle
from returns_programmes import DESIGN, HOMES, programme
from scipy.special import expit

from jaxtag import Retention, ReturnsModel, SheddingModel

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(scope="module")
def tables():
    return programme()


def somewhere(model):
    """Values that differ in every entry, so that a mixed-up level shows."""
    rng = np.random.default_rng(1)

    def value(name):
        if ":" in name:
            return rng.uniform(-0.01, 0.01) if "length" in name else rng.uniform(-0.9, -0.1)
        if any(word in name for word in ("reporting", "survival", "retention")):
            return rng.uniform(0.75, 0.95)
        return rng.uniform(0.1, 0.4) * (0.1 if "pole" in name or "dispersion" in name else 1)

    return {name: value(name) for name in model._record.parameters.estimated_names}


def either(single, tags):
    return single * (2 - single) if tags == 2 else single


def agree(tables, options, oracle=None, known=None):
    model = ReturnsModel(*tables, **DESIGN | options)
    plain = {key: value for key, value in options.items() if key not in ("shedding", "link", "fixed")}
    params = somewhere(model)
    expected = Oracle(*tables, **DESIGN | plain | (oracle or {})).loglik(params | (known or {}))
    assert math.isfinite(expected)
    assert float(model.loglik(params)) == pytest.approx(expected, rel=1e-11)
    return params


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_periods": 4, "reporting": 0.6, "tagging_survival": 0.9},
        {"last_period": 17},
        {"routes": None},
        {"mortality": ["area", "age"], "catchability": ["fishery", "age"], "movement": ["route", "season"]},
        {"mortality": "period", "catchability": ["fishery", "period"], "movement": ["route", "tagger"]},
        {"reporting": ["fishery", "tagger"], "tagging_survival": "tagger", "family": "poisson"},
        {"family": "negative_binomial", "dispersion": "fishery", "mixing": 1},
        {"family": "dirichlet_multinomial", "dispersion": "tagger"},
        {"mixing": 2, "mortality": ["area", "age"], "max_age": 3, "reporting": "fishery"},
    ],
    ids=str,
)
def test_options_give_the_plain_likelihood(tables, options):
    agree(tables, options)


def test_a_cohort_released_after_the_last_period_is_left_out(tables):
    agree(tables, {"last_period": 14})


def test_formulas_work_on_every_parameter(tables):
    def linear(keyword, link, **terms):
        def value(p, cell):
            total = sum(p[f"{keyword}:{name}"] * term(cell) for name, term in terms.items())
            return link(p[f"{keyword}:Intercept"] + total)

        return value

    formulas = {
        "mortality": "~ age + warmth",
        "catchability": "~ log(effort) + length",
        "movement": "~ warmth",
        "reporting": "~ season",
        "tagging_survival": "~ length",
        "dispersion": "~ length",
    }
    length, warmth = (lambda cell: cell["length"]), (lambda cell: cell["warmth"])
    plain = {
        "mortality": linear("mortality", math.exp, age=lambda cell: cell["age"], warmth=warmth),
        "catchability": linear(
            "catchability", math.exp, length=length, **{"log(effort)": lambda cell: math.log(cell["effort"])}
        ),
        "movement": linear("movement", math.exp, warmth=warmth),
        "reporting": linear("reporting", expit, **{"season[T.wet]": lambda cell: cell["season"] == "wet"}),
        "tagging_survival": linear("tagging_survival", expit, length=length),
        "dispersion": linear("dispersion", math.exp, length=length),
    }
    agree(tables, formulas | {"family": "negative_binomial"}, plain)


def test_a_centre_is_that_of_the_distinct_values_whatever_else_varies(tables):
    def mortality(p, cell):
        centre = np.mean([50, 80, 55, 70, 62, 48])
        return math.exp(p["mortality:Intercept"] + p["mortality:center(length)"] * (cell["length"] - centre))

    agree(
        tables,
        {"mortality": "~ center(length)", "catchability": ["fishery", "age"]},
        {"mortality": mortality},
    )


def test_fixed_entries_leave_the_parameters_and_keep_their_values(tables):
    fixed = {"movement[south>north]": 0.0, "catchability[line]": 0.25}
    releases, returns, effort = tables
    possible = returns[(returns.release_area == "north") | ~returns.fishery.isin(["seine", "pole"])]
    assert not fixed.keys() & agree((releases, possible, effort), {"fixed": fixed}, known=fixed).keys()


def test_reporting_is_read_from_the_effort_table(tables):
    releases, returns, effort = tables
    agree((releases, returns, effort.assign(reporting=np.linspace(0.4, 1, len(effort)))), {"mixing": 1})


def test_without_effort_catchability_is_fishing_mortality_per_year(tables):
    releases, returns, _ = tables
    placed = returns.assign(recapture_area=returns.fishery.map(HOMES))
    agree((releases, placed), {"catchability": ["fishery", "period"]})


def test_fish_may_pass_through_an_area_that_nobody_fishes(tables):
    releases, returns, effort = tables
    agree((releases, returns[returns.fishery != "line"], effort[effort.fishery != "line"]), {})


def test_shedding_follows_each_cohorts_tags_and_its_own_entry_overrides_its_areas(tables):
    shedding = {
        "e": Retention("weibull", rate=0.3, shape=1.5),
        "north": Retention("gamma", rate=0.5, heterogeneity=2, initial_retention=0.9),
        "south": None,
    }

    def carrying(_, cell, years):
        single = {"north": 0.9 * (1 + years) ** -0.5, "south": 1}[cell["release_area"]]
        return either(math.exp(-((0.3 * years) ** 1.5)) if cell["cohort"] == "e" else single, cell["tags"])

    agree(tables, {"shedding": shedding}, {"carrying": carrying})


def test_a_joint_likelihood_is_the_sum_of_its_parts_with_covariates_and_unlike_tags(tables):
    releases, returns, effort = tables
    releases = releases.assign(tags=["2", "A", "2", "2", "B", "2", "2"])
    counts = {"both": [40, 20, 30, 9], "a_only": [5, 8, 4, 7], "b_only": [9, 12, 3, 6]}
    records = pd.DataFrame({"years": [0.5, 2, 1, 3], "tagger": ["Ana", "Ana", "Bo", "Bo"], **counts})
    shedding = SheddingModel(records, rate=["tag", "tagger"], fixed={"rate[A,Bo]": 0.05})
    fixed = {"shedding.initial_retention": 0.9}
    model = ReturnsModel(releases, returns, effort, **DESIGN, shedding=shedding, fixed=fixed)
    params = somewhere(model)
    values = params | {"shedding.rate[A,Bo]": 0.05}

    def kept(tagger, years):
        return [0.9 * math.exp(-values[f"shedding.rate[{tag},{tagger}]"] * years) for tag in "AB"]

    def carrying(_, cell, years):
        a, b = kept(cell["tagger"], years)
        return {"A": a, "B": b, "2": a + b - a * b}[cell["tags"]]

    expected = Oracle(releases, returns, effort, carrying=carrying, **DESIGN).loglik(params)
    for row in records.itertuples():
        a, b = kept(row.tagger, row.years)
        chances = np.array([a * b, a * (1 - b), (1 - a) * b])
        expected += np.log(chances / chances.sum()) @ [row.both, row.a_only, row.b_only]
    assert len(params) == 11
    assert float(model.loglik(params)) == pytest.approx(expected, rel=1e-11)


def test_one_shedding_model_that_serves_two_areas_counts_once(tables):
    shedding = SheddingModel(pd.DataFrame({"years": [1, 2], "both": [30, 10], "one": [8, 9]}))
    model = ReturnsModel(*tables, **DESIGN, shedding={"north": shedding, "south": shedding})
    params = somewhere(model)
    own = {name: params[f"shedding[north,south].{name}"] for name in ("rate", "initial_retention")}

    def carrying(_, cell, years):
        return either(own["initial_retention"] * math.exp(-own["rate"] * years), cell["tags"])

    expected = Oracle(*tables, carrying=carrying, **DESIGN).loglik(params) + shedding.loglik(own)
    assert float(model.loglik(params)) == pytest.approx(float(expected), rel=1e-11)


def test_the_decoupled_solver_finds_the_sink_wherever_it_is_listed(tables):
    releases, returns, effort = tables
    releases = pd.concat([releases.iloc[[3]].assign(release_area="east"), releases.drop(index=3)])
    tables = (releases, returns, effort[::-1])
    model = ReturnsModel(*tables, **DESIGN, solver="decoupled", mortality="area")
    params = somewhere(model)
    expected = Oracle(*tables, **DESIGN, mortality="area").loglik(params)
    assert float(model.loglik(params)) == pytest.approx(expected, rel=1e-10)
