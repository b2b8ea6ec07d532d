"""The analyses of several models, studies, and saved fits, from the command line."""

from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from replicate_tools import experiment, shedding_fit

import jaxtag

pytestmark = pytest.mark.usefixtures("bluefin")

SEVEN = "shedding sbt.csv --where experiment=7"


@pytest.mark.slow
def test_an_average_predicts_as_the_librarys_does(run):
    flags = "--average constant,gamma --years 1,4 --tags 2 --intervals wald"
    ran = run(f"{SEVEN} {flags} --csv a.csv --show models --json")
    average = jaxtag.SheddingModel(experiment()).average_curves(["constant", "gamma"])
    expected = average.predict([1, 4], tags=2, method="wald")[["estimate", "lower"]]
    assert_frame_equal(pd.read_csv("a.csv")[list(expected)], expected)
    assert [row["weight"] for row in ran.json["tables"]["models"]] == average.models["weight"].tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*floored at zero")
def test_a_hazard_search_reports_the_chosen_fit(run):
    ran = run("shedding sbt.csv --where experiment=5,7 --search-hazard experiment --show models=m.csv --json")
    search = jaxtag.SheddingModel(pd.concat([experiment(5), experiment(7)])).search_hazard("experiment")
    assert ran.json["search"]["selected"] == search.selected
    assert ran.json["params"] == pytest.approx(search.fit.params.to_dict())
    assert pd.read_csv("m.csv")["loglik"].tolist() == pytest.approx(search.models["loglik"].tolist())


def test_a_plan_and_a_simulated_table_take_the_estimates_as_the_truth(run):
    ran = run(f"{SEVEN} --plan --cv rate=0.15 --study 50 --csv p.csv")
    plan = shedding_fit().plan(cv=0.15, replicates=50)
    assert plan.verdict in ran.words
    assert pd.read_csv("p.csv")["recaptures"].tolist() == [plan.recaptures] * 2
    assert run(f"{SEVEN} --simulate 90 --seed 2 --csv s.csv").status == 0
    assert pd.read_csv("s.csv")["one"].tolist() == shedding_fit().simulate(90, 2)["one"].tolist()


def test_a_study_gives_bias_and_coverage_and_is_shown_again(run):
    ran = run(f"{SEVEN} --study 30 --truth rate=0.2 --intervals wald --save s.json --csv s.csv --json")
    study = shedding_fit().model.study({**shedding_fit().params, "rate": 0.2}, 30)
    limits = study.confint("wald").xs("rate", level="parameter")
    row = pd.read_csv("s.csv").iloc[0]
    assert row["bias"] == pytest.approx(study.params["rate"].mean() - 0.2)
    assert row["coverage"] == pytest.approx(((limits["lower"] < 0.2) & (limits["upper"] > 0.2)).mean())
    assert run("show s.json --intervals wald --json").json["table"] == ran.json["table"]
    assert "holds a study, so --bootstrap" in run("show s.json --bootstrap 5").err


def test_saved_fits_are_compared_and_one_draws_a_study(run):
    run(f"{SEVEN} --save large.json")
    run(f"{SEVEN} --set initial_retention=0.9 --save small.json")
    small, large = jaxtag.load("small.json"), jaxtag.load("large.json")
    (test,) = run("lr-test small.json large.json --json").json["table"]
    assert (test["statistic"], test["df"]) == (pytest.approx(2 * (large.loglik - small.loglik)), 1)
    assert run("aic small.json large.json --csv aic.csv").status == 0
    assert pd.read_csv("aic.csv")["aic"].tolist() == pytest.approx(sorted([small.aic, large.aic]))
    rows = run(f"{SEVEN} --study 9 --source small.json --json").json["table"]
    study = large.model.study(small.params, 9, source=small.model)
    assert [row["mean"] for row in rows] == pytest.approx(study.params.mean().tolist())


def test_a_saved_bootstrap_is_shown_again_with_no_refit(run, monkeypatch):
    first = run(f"{SEVEN} --bootstrap 99 --seed 3 --intervals bca --save fit.json --json").json
    monkeypatch.setattr(jaxtag.Fit, "bootstrap", Mock(side_effect=AssertionError))
    again = run("show fit.bootstrap.json --intervals bca --draw distributions=d.svg --json").json
    assert again["bootstrap"] == first["bootstrap"]
    assert again["intervals"]["upper"] == pytest.approx(first["intervals"]["upper"])
    assert "<svg" in Path("d.svg").read_text("utf-8")
    assert isinstance(jaxtag.load("fit.json"), jaxtag.Fit)
    misspelt = run("show fit.json --draw residual=r.png --csv e.csv")
    assert (misspelt.status, Path("e.csv").exists()) == (2, True)
    assert "Did you mean 'residuals'?" in misspelt.err


@pytest.mark.parametrize(
    "several",
    ["--each experiment", pytest.param("--sweep initial_retention=0.9,0.95", marks=pytest.mark.slow)],
)
def test_several_fits_are_saved_with_their_bootstraps(run, several):
    first = run(f"shedding sbt.csv --where experiment=5,7 {several} --bootstrap 9 --save f.json")
    assert run("show f.json f.bootstrap-2.json f.bootstrap-1.json").out == first.out
    assert "is not a bootstrap of a fit in" in run("show f.bootstrap-1.json f.bootstrap-2.json").err
    assert "f.json holds several fits" in run("aic f.json").err


def test_a_checkpoint_is_shown(run):
    drawn = run(f"{SEVEN} --bootstrap 20 --checkpoint kept --json").json["bootstrap"]
    rows = run("show kept --json").json["table"]
    assert {row["parameter"]: row["sd"] for row in rows} == drawn["se"]
