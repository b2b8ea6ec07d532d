"""Programmes as they are really run: the truth comes back, and the options last through every workflow."""

import functools
import json
import re

import jax
import numpy as np
import pandas as pd
import pytest
import saved_fits

import jaxtag
from jaxtag import DataError, FitWarning, core
from jaxtag.optimize.objective import evaluate
from jaxtag.resampling.job import one_of_batch

GROWTH, SHEDDING = jaxtag.Growth(linf=90, k=0.15), jaxtag.Retention("constant", rate=0.15)
SEEDING = pd.DataFrame(
    {"gear": ["net", "hook", "hook"], "seeded": [400, 300, 200], "returned": [320, 148, 102]}
)
RELEASES = pd.DataFrame(
    [
        (f"{sex}{year}", "sea", f"{year}-{month:02}-01", length, 4000, sex, tags)
        for year in range(2000, 2004)
        for sex, tags in (("f", 2), ("m", 1))
        for month, length in ((2, 20), (7, 35), (7, 60))
    ],
    columns=["cohort", "release_area", "release_date", "release_length", "released", "sex", "tags"],
)
FLEETS = {"fishery": ["seine", "pole", "line"], "gear": ["net", "hook", "hook"], "area": "sea"}
SEASONS = {"season_start": [0.6, 0.75, 0], "season_end": [0.9, 0.75, 1]}
EFFORT = pd.DataFrame({"period": range(2000, 2008)}).merge(pd.DataFrame(FLEETS | SEASONS), how="cross")
EFFORT["effort"] = np.random.default_rng(3).uniform(0.3, 1.7, len(EFFORT)).round(2)
TRUTH = {"mortality": 0.3, "catchability[net]": 0.2, "catchability[hook]": 0.1, "selectivity_50": 50.0}
TRUTH |= {"selectivity_95": 70.0, "reporting[net]": 0.8, "reporting[hook]": 0.5}
OPTIONS = {"catchability": "gear", "reporting": "gear", "growth": GROWTH, "selectivity": "logistic"}
OPTIONS |= {"shedding": SHEDDING, "seeding": SEEDING, "max_periods": 4, "pool_late": True}
OPTIONS |= {"mixing": 1, "mixing_rule": "exact"}


@functools.cache
def returns():
    def selected(catchability):
        return lambda length: catchability / (1 + 19 ** ((50 - length) / 20))

    rates = {
        "catchability": {"seine": selected(0.2), "pole": selected(0.1), "line": selected(0.1)},
        "reporting": {"seine": 0.8, "pole": 0.5, "line": 0.5},
    }
    fish = jaxtag.simulate_fish(RELEASES, EFFORT, mortality=0.3, **rates, shedding=SHEDDING, growth=GROWTH)
    assert (fish.recapture_date >= fish.release_date).all()
    assert (fish.recapture_date.dt.year == fish.period).all()
    fish["gear"] = np.where(fish.fishery == "seine", "net", "hook")
    return fish.groupby(["cohort", "period", "gear"], observed=True).size().reset_index(name="returns")


def model(**changes):
    tables = {"releases": RELEASES, "returns": returns(), "effort": EFFORT}
    return jaxtag.ReturnsModel(**tables | OPTIONS | changes)


@pytest.fixture(scope="module")
def fit():
    return model().fit()


def test_the_truth_comes_back_from_dates_seasons_growth_and_summed_returns(fit):
    assert not fit.warnings
    assert ((fit.params - pd.Series(TRUTH)[fit.params.index]).abs() < 3 * fit.se).all()
    assert (fit.se < fit.params / 8).all()
    assert 0.5 < fit.goodness_of_fit().c_hat < 1.6
    summary = " ".join(str(fit.summary()).split())
    for words in ("sums of 24 releases", "summed by gear", "season", "logistic", "900 seeded", "solved from"):
        assert words in summary


def test_predictions_follow_from_the_estimates(fit):
    at = fit.params
    curve = fit.predict("selectivity")
    selected = 1 / (1 + 19 ** ((at.selectivity_50 - curve.length) / (at.selectivity_95 - at.selectivity_50)))
    np.testing.assert_allclose(curve.estimate, selected)
    survival = fit.predict("survival")
    fishing = fit.predict("fishing").groupby("period").estimate.sum()[survival.period].to_numpy()
    selected = 1 / (
        1 + 19 ** ((at.selectivity_50 - survival.length) / (at.selectivity_95 - at.selectivity_50))
    )
    np.testing.assert_allclose(survival.estimate, np.exp(-at.mortality - fishing * selected))
    cells = fit.predict()
    assert cells.observed.sum() == returns().returns.sum()
    assert cells.groupby("cohort").period.nunique().max() == 5


def test_a_saved_fit_and_a_replicates_tables_give_the_same_model(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert jaxtag.load(tmp_path / "fit.json").loglik == pytest.approx(fit.loglik)
    problem, point = fit.model._record, fit._record.point
    draws = problem.capabilities.simulation.sampler(problem, point, "parametric", None)(
        np.random.default_rng(1), 1
    )
    replicate = problem.with_data(one_of_batch(draws, 0))
    drawn = {name: problem.capabilities.table(replicate, name) for name in ("releases", "returns", "seeding")}
    assert (drawn["seeding"].returned != SEEDING.returned).any()
    again = model(**drawn)._record
    assert evaluate(again, point).value + again.constant() == pytest.approx(
        evaluate(replicate, point).value + replicate.constant()
    )


def test_a_fit_saved_with_every_new_option_opens():
    saved = jaxtag.load(saved_fits.FOLDER / "programme_v2.json")
    assert saved.converged
    assert saved.params["mortality"] == pytest.approx(0.3, abs=3 * saved.se["mortality"])


@pytest.mark.slow
def test_parts_and_resampled_cohorts_keep_their_releases_together(fit):
    problem = fit.model._record
    point, split = fit._record.point, problem.capabilities.split
    _, parts = split(problem, ["sex"])
    assert [(part.layout.cells.cohorts, part.layout.detail.cohorts) for part in parts] == [(4, 12)] * 2
    with pytest.raises(DataError, match="summed over 'release_length'"):
        split(problem, ["release_length"])
    weight = np.array([2.0, 0, 1, 1, 1, 1, 1, 1])
    resampled = problem.with_data({"weight": weight}).rebuilt()
    assert resampled.layout.cells.released.sum() == 96_000
    assert (resampled.layout.cells.in_play.sum(), len(point)) == (8, len(resampled.parameters.names))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"growth": None}, "selectivity is by age, but .* no column 'release_age'"),
        ({"selectivity": None, "selectivity_50": 40}, "needs a curve"),
        ({"releases": RELEASES.assign(length=1)}, "Rename that column"),
        ({"releases": RELEASES.drop(columns="release_length")}, "needs the length at release"),
        ({"max_periods": None}, "Give that too"),
        ({"mixing": None}, "acts only in a mixing period"),
        ({"moves": "end"}, "no route"),
        ({"reporting": 0.5}, "here it is known"),
        ({"reporting": "fishery"}, "varies by 'fishery', but .* no such column"),
        ({"seeding": SEEDING.assign(returned=350)}, "rows 1-?,? ?2.*more came back"),
        ({"period_length": dict.fromkeys(range(2000, 2008), 1)}, "Number the periods"),
        ({"releases": RELEASES.assign(mixing=[1, 2] * 12), "mixing": None}, "another mixing period"),
        ({"releases": RELEASES.assign(tagging_survival=80)}, "a chance from 0 to 1"),
        ({"family": "negative_binomial", "dispersion": "fishery"}, "summed over it"),
        ({"effort": EFFORT.assign(season_start=0.8)}, "ends before it starts"),
        ({"effort": EFFORT.assign(season_start=0, season_end=0.05)}, "season ended before"),
        ({"mortality": pd.DataFrame({"sex": ["f"], "value": [0.3]})}, "no row for sex m"),
        ({"mortality": pd.DataFrame({"sex": list("fmf"), "group": 1})}, "row 2: an earlier row"),
        ({"mortality": pd.DataFrame({"sex": list("fm"), "value": [1, -1]})}, "row 1.*from 0 to inf"),
        ({"mortality": pd.DataFrame({"sex": list("fm")})}, "either 'value'"),
        ({"mortality": "~ I(sex == 'F')"}, "never 'F'. Did you mean 'f'"),
        ({"mortality": "~ I(period > 1 & period < 3)"}, "each in brackets"),
    ],
)
def test_what_means_nothing_is_refused_with_the_reason(changes, message):
    with pytest.raises(DataError, match=message):
        model(**changes)


def test_arrays_refuse_what_they_cannot_hold():
    with pytest.raises(DataError, match="cannot hold releases within a period"):
        model().arrays  # noqa: B018


def simple(**columns):
    """Expected returns, rounded, at M = 0.3 and F = 0.01 × effort."""
    releases = pd.DataFrame(
        {"cohort": [1, 2, 3], "release_area": "N", "release_period": [0, 1, 2], "released": 2000}
    )
    effort = pd.DataFrame({"period": range(6), "area": "N", "effort": [20.0, 35, 10, 30, 15, 25]})
    fishing, rows = effort.effort.to_numpy() / 100, []
    for cohort, share in enumerate(
        np.ones(3) * columns.get("tagging_survival", 1) * columns.get("reporting", 1)
    ):
        total = fishing[cohort:] + 0.3
        caught = 2000 * share * np.exp(total - total.cumsum()) * fishing[cohort:] / total * -np.expm1(-total)
        rows += [(cohort + 1, cohort + lag, "N", round(count)) for lag, count in enumerate(caught)]
    table = pd.DataFrame(rows, columns=["cohort", "period", "recapture_area", "returns"])
    return releases.assign(**columns), table, effort


def test_known_values_in_the_releases_are_used_unless_a_keyword_is_given(x64):
    tables = simple(tagging_survival=[0.9, 0.5, 0.7], reporting=[1, 0.8, 0.8], mixing=[0, 1, 2])
    fit = jaxtag.ReturnsModel(*tables).fit()
    np.testing.assert_allclose(fit.params, [0.3, 0.01], rtol=0.01)
    arrays = fit.model.arrays
    known = {"reporting": arrays.reporting, "tagging_survival": arrays.tagging_survival}
    rates = core.Rates(fit.params.iloc[0], fit.params.iloc[1] * arrays.effort, **known)
    assert jax.jit(core.returns_loglik)(rates, arrays.cohorts) == pytest.approx(fit.loglik)
    groups = pd.DataFrame({"cohort": [3, 2, 1], "group": ["plain", "plain", "reward"]})
    with pytest.warns(FitWarning, match="column 'reporting' of .* is not used"):
        tied = jaxtag.ReturnsModel(*tables, reporting=groups, fixed={"reporting[reward]": 1}).fit()
    assert tied.params["reporting[plain]"] == pytest.approx(0.8, abs=0.01)


def test_an_exhausted_cohort_is_named_and_can_be_set_aside():
    releases, table, effort = simple(reporting=0.5)
    releases.loc[3] = [4, "N", 0, 100, 0.5]
    table = pd.concat(
        [table, pd.DataFrame({"cohort": 4, "period": [0, 1], "recapture_area": "N", "returns": [55, 5]})]
    )
    with pytest.raises(DataError, match=r"\('4'\).*whole cohort.*set the cohort aside.*'unadjusted'"):
        jaxtag.ReturnsModel(releases, table, effort, mixing=1)
    aside = jaxtag.ReturnsModel(releases, table, effort, mixing=1, on_bad="drop")._record
    assert aside.data["released"].tolist() == [2000, 2000, 2000, 0]
    assert not aside.data["returns"][aside.layout.cells.cohort == 3].any()
    assert jaxtag.ReturnsModel(releases, table, effort, mixing=1, mixing_rule="unadjusted")._record.data[
        "released"
    ][3]


def test_a_fit_of_version_1_keeps_its_dated_releases_at_the_start_and_warns(tmp_path):
    document = json.loads(saved_fits.path("returns").read_text(encoding="utf-8"))
    releases = document["objects"][0]
    releases["provenance"]["notes"].append("A date's period is its calendar year.")
    releases["columns"] += [
        {"name": name, "dtype": "float64", "values": [0.5, 0.5]} for name in ("release_time", "reporting")
    ]
    (tmp_path / "old.json").write_text(json.dumps(document), encoding="utf-8")
    with pytest.warns(FitWarning) as caught:
        loaded = jaxtag.load(tmp_path / "old.json")
    assert loaded.loglik == document["objects"][-1]["loglik"]
    text = " ".join(str(each.message) for each in caught)
    assert "start of its period" in text and "'reporting'" in text and "has changed" not in text


@pytest.mark.filterwarnings("ignore::jaxtag.FitWarning")
def test_survival_and_recovery_are_brownies_for_the_mallards(outside):
    *rows, released = (
        list(map(int, re.findall(r"\d+", line)))
        for line in (outside / "mark" / "brownadt.inp").read_text().split(";")[1:11]
    )
    releases = pd.DataFrame({"release_area": "all", "release_period": range(9), "released": released})
    cells = [
        (year, year + lag, "all", count) for year, row in enumerate(rows) for lag, count in enumerate(row)
    ]
    table = pd.DataFrame(cells, columns=["release_period", "period", "recapture_area", "returns"])
    fit = jaxtag.ReturnsModel(releases, table, mortality="period", catchability="period").fit()
    survival, recovery = (fit.predict(kind).set_index("period") for kind in ("survival", "recovery"))
    assert survival.loc[0, ["estimate", "se"]].tolist() == pytest.approx([0.5790622, 0.11406], abs=1e-5)
    assert recovery.estimate[0] == pytest.approx(0.04329, abs=1e-5)
    assert np.isnan(survival.se[8])


@pytest.mark.filterwarnings("ignore::jaxtag.FitWarning")
def test_lake_trout_under_a_pulse_at_midyear(outside):
    tables = [outside / "lake_trout" / f"{name}.csv" for name in ("releases", "returns")]
    pulse = pd.DataFrame(
        {"period": range(1960, 1965), "area": "lake", "effort": 1, "season_start": 0.5, "season_end": 0.5}
    )
    fit = jaxtag.ReturnsModel(*tables, pulse, catchability="period", reporting=0.18).fit()
    assert (fit.params["mortality"], fit.se["mortality"]) == pytest.approx((0.12468, 0.03962), abs=1e-5)


@pytest.mark.parametrize("family", ["negative_binomial_linear", "conditional"])
def test_draws_of_the_assessments_families_have_their_means_and_variances(family):
    releases, table, effort = simple()
    fleets = pd.concat([effort.assign(fishery="a"), effort.assign(fishery="b")])
    table = pd.concat([table.assign(fishery="a"), table.assign(fishery="b", returns=table.returns // 3)])
    truth = {"mortality": 0.3, "catchability[a]": 0.01, "catchability[b]": 0.005, "dispersion": 2.0}
    problem = jaxtag.ReturnsModel(releases, table, fleets, family=family)._record
    point = problem.parameters.vector({name: truth[name] for name in problem.parameters.names}, "truth")
    draws = problem.capabilities.simulation.sampler(problem, point, "parametric", None)(
        np.random.default_rng(0), 4000
    )
    counts, seen = (
        draws["returns"][:, problem.layout.cells.fitted],
        problem.capabilities.counting.observations(problem, point),
    )
    variance = seen.expected * (1 + seen.dispersion * seen.expected)
    if family == "conditional":
        assert (counts.reshape(4000, -1, 2).sum(-1) == seen.observed.reshape(-1, 2).sum(-1)).all()
        variance = seen.expected * np.tile([1 / 3, 2 / 3], len(seen.expected) // 2)
    else:
        np.testing.assert_allclose(variance, 3 * seen.expected)
    np.testing.assert_allclose(counts.mean(0), seen.expected, rtol=0.02)
    np.testing.assert_allclose(counts.var(0), variance, rtol=0.12)


def test_midyear_releases_shed_and_die_from_their_date_under_joint_shedding_and_random_effects():
    releases, table, effort = simple(release_time=0.5, tagger=list("aab"))
    records = jaxtag.datasets.load("sbt_double_tag_returns").query("experiment == 2")
    shedding = jaxtag.SheddingModel(records, initial_retention=1)
    options = {"tagging_survival": "~ 1 + (1 | tagger)", "shedding": shedding, "tags": 1}
    problem = jaxtag.ReturnsModel(releases, table, effort, **options)._record.conditional
    point = np.where(problem.parameters.latent, 0.0, problem.parameters.start)
    values = dict(zip(problem.parameters.names, problem.parameters.basis.values(point), strict=True))
    fishing, seen = 20 * values["catchability[N]"], problem.capabilities.counting.observations(problem, point)
    total, survived = fishing + values["mortality"], 1 / (1 + np.exp(-values["tagging_survival:Intercept"]))
    caught = 2000 * survived * fishing / total * -np.expm1(-total / 2)
    assert seen.expected[0] == pytest.approx(caught * np.exp(-values["shedding.rate"] / 4))
