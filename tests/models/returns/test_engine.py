"""Random models that cross the options, in each layout: against the oracle, and against `jax.hessian`."""

import math

import jax
import numpy as np
import pandas as pd
import pytest
from records import sampler_of
from returns_oracle import Oracle
from returns_programmes import DESIGN, TRUTH, programme
from scipy.special import expit

import jaxtag
from jaxtag.models.returns import layout, likelihood
from jaxtag.models.returns.structure import listed_cells
from jaxtag.optimize.compiling import run
from jaxtag.util import limits

FAMILIES = {"multinomial": 0, "poisson": 0, "negative_binomial": 0.2, "dirichlet_multinomial": 0.004}
LAYOUTS = {"rectangular": (10**9, 10**9), "packed": (10**9, 0), "sparse": (0, 0)}
CHOICES = {
    "mortality": ["estimate", "area", "age", "~ warmth"],
    "catchability": ["fishery", ["fishery", "season"], ["fishery", "tagger"], "~ length"],
    "movement": ["route", ["route", "season"], ["route", "tagger"], "~ warmth"],
    "reporting": [0.8, "fishery", "tagger", "~ length"],
    "tagging_survival": [1, 0.9, "tagger"],
    "mixing": [0, 0, 1, 2],
    "max_periods": [None, 3, 5],
}
RECAPTURES = pd.DataFrame({"years": [0.5, 1.5, 3.0], "both": [40, 25, 10], "one": [9, 14, 13]})


def lay_out(monkeypatch, name):
    monkeypatch.setattr(layout, "_FEW_CELLS", LAYOUTS[name][0])
    monkeypatch.setattr(layout, "_FEW_SPELLS", LAYOUTS[name][1])


def plain_formula(keyword, formula):
    column, link = formula.removeprefix("~ "), expit if keyword == "reporting" else math.exp
    return lambda p, cell: link(p[f"{keyword}:Intercept"] + p[f"{keyword}:{column}"] * cell[column])


def carrying(params, cell, years):
    single = params["shedding.initial_retention"] * math.exp(-params["shedding.rate"] * years)
    return single * (2 - single) if cell["tags"] == 2 else single


def random_values(rng, names, speed):
    """Two areas exchange fish `speed` times as fast as usual, so that the exponential doubles."""

    def value(name):
        if ":" in name:
            return (
                rng.uniform(-0.01, 0.01) if "length" in name else rng.uniform(0.1, 0.6) - ("cat" in name) * 3
            )
        if any(word in name for word in ("reporting", "survival", "retention")):
            return rng.uniform(0.75, 0.95)
        size = (
            0.1
            if "pole" in name or "dispersion" in name
            else speed
            if "movement" in name and "east" not in name
            else 1
        )
        return rng.uniform(0.1, 0.4) * size

    return {name: 0.0 if name == "mortality[east]" else value(name) for name in names}


def by_differentiation(model_kernel, point, data):
    return *jax.value_and_grad(model_kernel)(point, data), jax.hessian(model_kernel)(point, data)


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 12))])
def test_a_random_model_has_the_plain_likelihood_and_its_exact_hessian(monkeypatch, seed):
    rng, family = np.random.default_rng(seed), list(FAMILIES)[seed % 4]
    lay_out(monkeypatch, list(LAYOUTS)[seed % 3])
    monkeypatch.setattr(likelihood, "_FEWEST_PARAMETERS", 1)
    monkeypatch.setattr(likelihood, "_IN_CACHE", rng.choice([1, 10**9]))
    options = {key: values[rng.integers(len(values))] for key, values in CHOICES.items()}
    options |= DESIGN | {"family": family}
    if FAMILIES[family]:
        options["dispersion"] = str(rng.choice(["estimate", "tagger"]))
    plain = {key: plain_formula(key, value) for key, value in options.items() if "~" in str(value)}
    joint = rng.random() < 0.5
    shedding = jaxtag.SheddingModel(RECAPTURES) if joint else None
    model = jaxtag.ReturnsModel(*programme(), **options, shedding=shedding)
    params = random_values(rng, model._record.parameters.names, rng.choice([1, 30, 3000]))

    arguments = (
        (model._record.kernel,),
        model._record.parameters.vector(params, "params"),
        model._record.data,
    )
    value, gradient, hessian = run(likelihood.ReturnsKernel.second_order, *arguments)
    expected = Oracle(*programme(), **options | plain, **({"carrying": carrying} if joint else {})).loglik(
        params
    )
    if joint:
        own = {name.removeprefix("shedding."): at for name, at in params.items() if "shedding" in name}
        with jax.enable_x64(True):
            expected += float(shedding.loglik(own))
    assert model._record.reported(value, arguments[1], {}) == pytest.approx(expected, rel=1e-10)
    _, slopes, curvatures = run(by_differentiation, *arguments)
    scale = np.sqrt(np.abs(np.diag(curvatures))) + 1e-3
    np.testing.assert_allclose(gradient / scale, slopes / scale, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose((hessian - curvatures) / np.outer(scale, scale), 0, atol=1e-9)


@pytest.mark.parametrize(("family", "d"), FAMILIES.items())
def test_sparse_draws_have_the_familys_mean_and_variance(monkeypatch, family, d):
    lay_out(monkeypatch, "sparse")
    options = DESIGN | {"family": family, "mixing": 1, "max_periods": 4}
    releases, returns, effort = programme()
    tables = (releases.assign(released=releases.released.round()), returns, effort)
    model, truth, n = jaxtag.ReturnsModel(*tables, **options), TRUTH | ({"dispersion": d} if d else {}), 3000
    point = np.array([truth[name] for name in model._record.parameters.names])
    drawn = sampler_of(model, point, "parametric", None)(np.random.default_rng(0), n)
    counts = np.array(
        [model._record.layout.cells.spread({key: rows[i] for key, rows in drawn.items()}) for i in range(n)]
    )
    rows = listed_cells(model._record, model._record.layout.cells.active[:, None])
    table = rows.table.assign(mean=counts.mean(0)[rows.at], var=counts.var(0)[rows.at])

    key = ["cohort", "period", "fishery"]
    cells = Oracle(*tables, **options).expected(truth).merge(table[[*key, "mean", "var"]], on=key)
    mean, fish = cells.expected, cells.expected / cells.chance
    binomial = mean * (1 - cells.chance)
    variance = {
        "multinomial": binomial,
        "poisson": mean,
        "negative_binomial": mean + d * mean**2,
        "dirichlet_multinomial": binomial * (1 + fish * d) / (1 + d),
    }[family]
    assert ((cells["mean"] - mean).abs() <= 4 * np.sqrt(variance / n)).all()
    np.testing.assert_allclose(cells["var"][mean > 10], variance[mean > 10], rtol=0.15)
    early = table.merge(cells[key], how="left", indicator=True).query("_merge == 'left_only' and mean > 0")
    assert (early["var"] == 0).all()
    assert early["mean"].sum() == returns.returns[returns.period == returns.release_period].sum()


@pytest.mark.slow
def test_sparse_and_rectangular_layouts_give_the_same_analysis(monkeypatch):
    def analysis(name):
        lay_out(monkeypatch, name)
        fit = jaxtag.ReturnsModel(*programme(), **DESIGN, reporting=0.5, mixing=1, max_periods=6).fit()
        assert getattr(fit.model._record.layout.cells, name)
        return fit, (
            fit.se,
            fit.predict("returns").expected,
            fit.residuals().pearson,
            fit.goodness_of_fit().c_hat,
        )

    (_, dense), (fit, sparse) = analysis("rectangular"), analysis("sparse")
    for one, other in zip(dense, sparse, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-8)
    for fits in (
        fit.bootstrap(3),
        fit.bootstrap(3, method="resample"),
        fit.bootstrap(3, method="resample", cluster="cohort"),
    ):
        tables = (fits.table(2, "releases"), fits.table(2), programme()[2])
        oracle = Oracle(*tables, **DESIGN, reporting=0.5, mixing=1, max_periods=6)
        assert fits.loglik[2] == pytest.approx(oracle.loglik(fits.params.loc[2]), rel=1e-9)


def long_programme(periods=1500, fisheries=10):
    """A cohort in every period, followed for three: cohorts × periods × fisheries is 22.5 million."""
    rng, names = np.random.default_rng(0), [f"f{fishery}" for fishery in range(fisheries)]
    releases = pd.DataFrame({"release_area": "sea", "release_period": range(periods), "released": 100})
    effort = pd.MultiIndex.from_product([range(periods), names], names=["period", "fishery"]).to_frame(False)
    cells = releases.merge(pd.DataFrame({"elapsed": range(3)}), "cross").merge(
        effort.fishery[:fisheries], "cross"
    )
    cells = cells.assign(period=cells.release_period + cells.elapsed).query("period < @periods")
    total = 0.4 + 0.01 * fisheries
    cells["returns"] = rng.poisson(100 * 0.01 / total * -np.expm1(-total) * np.exp(-total * cells.elapsed))
    returns = cells.query("returns > 0").drop(columns=["released", "elapsed"])
    return releases, returns, effort.assign(area="sea", effort=1.0)


@pytest.mark.slow
def test_the_limit_is_on_what_is_stored(monkeypatch):
    tables = long_programme()
    model = jaxtag.ReturnsModel(*tables, max_periods=3, family="poisson", catchability="estimate")
    assert sum(np.size(array) for array in model._record.data.values()) < 200_000
    fit = model.fit()
    assert (np.abs(fit.params - [0.4, 0.01]) < 3 * fit.se).all()
    assert fit.goodness_of_fit().c_hat == pytest.approx(1, abs=0.1)
    with pytest.raises(jaxtag.DataError, match=r"model\.arrays.*past the limit"):
        model.arrays  # noqa: B018
    monkeypatch.setattr(limits, "MAX_CELLS", 10**6)
    with pytest.raises(jaxtag.DataError, match=r"at liberty.*past the limit.*Give max_periods"):
        jaxtag.ReturnsModel(*tables)


@pytest.mark.slow
def test_skipjack_reaches_the_maximum_that_tmb_finds(outside):
    tables = [outside / "skipjack" / f"{name}.csv" for name in ("releases", "returns", "effort", "routes")]
    options = {
        "period_length": 0.25,
        "reporting": 0.6,
        "max_periods": 20,
        "routes": pd.read_csv(tables.pop()),
    }
    with pytest.warns(jaxtag.FitWarning, match="No tag came back from F09, F16, F17"):
        fit = jaxtag.ReturnsModel(*tables, **options).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(-49373.4855, abs=2e-4)
    assert fit.params["mortality"] == pytest.approx(1.30318, abs=2e-5)
