"""A programme with many length classes: its parts, its rough form, and the search that uses them."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtag
from jaxtag.core.catch_equation import limited
from jaxtag.core.selectivity import SELECTIVITIES
from jaxtag.models.returns import parts
from jaxtag.models.returns.checks import cautions
from jaxtag.optimize import stages
from jaxtag.optimize.compiling import run
from jaxtag.problem.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::jaxtag.FitWarning")

GROWTH = jaxtag.Growth(linf=90, k=0.2)
FLEETS = pd.DataFrame({"fishery": ["net", "line", "pole"], "area": ["north", "north", "south"]})


def programme(areas, key=("cohort",)):
    rng = np.random.default_rng(0)
    cohorts = pd.DataFrame(
        {"cohort": range(7), "release_period": [0, 0, 1, 1, 2, 2, 3], "trip": list("aabbabb")}
    )
    releases = cohorts.assign(release_area=np.resize(areas, 7)).merge(
        pd.Series(range(30, 70, 2), name="release_length"), how="cross"
    )
    releases["released"] = rng.poisson(400 * np.exp(-(((releases.release_length - 45) / 12) ** 2))) + 1
    effort = pd.DataFrame({"period": range(6)}).merge(FLEETS[FLEETS.area.isin(areas)], how="cross")
    effort["effort"] = rng.uniform(0.5, 1.5, len(effort))
    rates = {"mortality": 0.3, "catchability": lambda length: 0.15 / (1 + 19 ** ((48 - length) / 14))}
    fish = jaxtag.simulate_fish(releases, effort, **rates, movement=0.3, growth=GROWTH)
    returns = fish.astype({"fishery": str}).groupby([*key, "period", "fishery"], observed=True).size()
    return releases, returns.reset_index(name="returns"), effort


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "_LANES", 24)


def joint():
    recaptures = pd.DataFrame(
        {"years": [0.5, 1.5] * 2, "trip": list("aabb"), "both": 30, "one": [5, 12, 9, 20]}
    )
    return jaxtag.SheddingModel(recaptures, rate="~ trip", initial_retention=1)


SEEDING = pd.DataFrame({"seeded": [100], "returned": [80]})
POOLED = {"mixing": 1, "mixing_rule": "exact", "family": "negative_binomial", "dispersion": "period"}
POOLED |= {"mortality": "~ log(length)", "tagging_survival": "~ release_length", "selectivity": "logistic"}
APART = {"family": "dirichlet_multinomial", "dispersion": "trip", "reporting": "estimate", "seeding": SEEDING}
APART |= {"movement": "~ route + length", "catchability": ["fishery", "period"], "mixing": 1}


@pytest.mark.parametrize(("key", "options"), [(["cohort"], POOLED), (["cohort", "release_length"], APART)])
def test_the_parts_add_up_to_the_whole(key, options):
    tables = programme(["north", "south"], key)
    problem = jaxtag.ReturnsModel(*tables, growth=GROWTH, shedding=joint(), **options)._record
    table, kernel = problem.parameters, problem.kernel
    free = np.isinf(table.lower) & np.isinf(table.upper)
    shift = np.random.default_rng(1).uniform(-0.1, 0.1, len(free))
    point = np.where(free, table.start + shift, table.start * (1 + shift)).clip(table.lower, table.upper)
    whole, (exact, *rough) = (
        run(type(kernel).__call__, (kernel,), point, problem.data),
        kernel.parts(problem.data),
    )

    def total(some):
        return sum(run(type(kernel).__call__, (kernel,), point, part) for part in some)

    assert len(exact) >= 4 and np.isfinite(whole)
    assert len({str(jax.tree.map(np.shape, part)) for each in (exact, *rough) for part in each}) == 1
    assert total(exact) == pytest.approx(whole, abs=1e-8)
    assert [total(each) for each in rough] == pytest.approx([float(whole)] * (options is POOLED), abs=0.1)


@pytest.mark.parametrize(
    ("way", "lanes"), [("by_way_of", 24), pytest.param("approached", 1000, marks=pytest.mark.slow)]
)
def test_a_search_in_stages_ends_where_newtons_method_does(monkeypatch, way, lanes):
    monkeypatch.setattr(parts, "_LANES", lanes)
    model = jaxtag.ReturnsModel(*programme(["north"]), growth=GROWTH, selectivity="logistic")
    plain, calls, search = model.fit(), [], getattr(stages, way)
    monkeypatch.setattr(Likelihood, "costly", True)
    monkeypatch.setattr(stages, way, lambda *given: calls.append(given) or search(*given))
    staged = model.fit()
    assert calls and staged.converged and staged.loglik == pytest.approx(plain.loglik, abs=1e-8)
    np.testing.assert_allclose(staged.params, plain.params, rtol=1e-5)
    np.testing.assert_allclose(staged.se, plain.se, rtol=1e-4)
    assert (abs(staged.params - [0.3, 0.15, 0.15, 48, 62]) < 3 * staged.se).all()
    assert model.fit(starts=3).loglik == pytest.approx(plain.loglik, abs=1e-8)


@pytest.mark.slow
def test_a_search_in_stages_finds_a_dispersion_on_either_side(monkeypatch):
    releases, returns, effort = programme(["north"])
    noisy = np.random.default_rng(2).negative_binomial(5, 5 / (5 + returns.returns))
    for counts in (returns.returns, noisy):
        model = jaxtag.ReturnsModel(
            releases,
            returns.assign(returns=counts),
            effort,
            growth=GROWTH,
            mortality="~ log(length)",
            family="negative_binomial",
        )
        plain = model.fit()
        with monkeypatch.context() as patch:
            patch.setattr(Likelihood, "costly", True)
            staged = model.fit()
        assert staged.converged and staged.loglik == pytest.approx(plain.loglik, abs=1e-6)
        assert staged.at_bound == plain.at_bound


@pytest.mark.parametrize(
    ("sizes", "words"),
    [((48, 62), None), ((48, 48.1), "knife edge"), ((62, 48), "falls"), ((5, 8), "is 1 for all")],
)
def test_a_curve_that_does_not_rise_through_the_fish_is_named(sizes, words):
    options = {
        "growth": GROWTH,
        "selectivity": "logistic",
        "selectivity_50": "fishery",
        "selectivity_95": "fishery",
    }
    problem = jaxtag.ReturnsModel(*programme(["north"]), **options)._record
    given = dict(zip(("selectivity_50[net]", "selectivity_95[net]"), sizes, strict=True))
    found = cautions(problem, problem.parameters.vector(given, "start", complete=False))
    assert [text.startswith("The selectivity of net ") and words in text for text in found] == [True] * bool(
        words
    )


def test_a_knife_edge_and_a_huge_rate_are_rounded_off_smoothly_and_nothing_else_is(x64):
    widths = np.linspace(-0.45, 3, 400)
    curve = np.asarray(SELECTIVITIES["logistic"](np.array(50.2), np.array(50.0), 50 + widths))
    np.testing.assert_allclose(
        curve[widths > 0.51], 1 / (1 + 19 ** (-0.2 / widths[widths > 0.51])), rtol=1e-13
    )
    assert abs(widths[curve.argmax()]) < 0.01 and np.abs(np.diff(curve, 2)).max() < 1e-3
    rates = np.r_[np.linspace(0, 30, 301), 1e12]
    found = np.asarray(limited(rates))
    assert (
        (found[:81] == rates[:81]).all()
        and (np.diff(found) > -1e-14).all()
        and found[-1] == pytest.approx(10)
    )
