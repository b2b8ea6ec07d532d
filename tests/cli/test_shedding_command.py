"""`jaxtag shedding` gives the library's numbers, in each of its forms of output."""

import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import jaxtag

pytestmark = pytest.mark.usefixtures("bluefin")

EXPECTED = pd.read_csv(Path(__file__).parents[1] / "data" / "sbt_double_tag_expected.csv")
SEVEN = "shedding sbt.csv --where experiment=7"


def expected(experiment, model):
    return EXPECTED.set_index(["experiment", "model"]).loc[experiment, model]


def test_each_gives_a_list_with_null_where_there_is_no_standard_error(run):
    ran = run("shedding sbt.csv --curve gamma --each experiment --json")
    assert ran.status == 0
    assert [fit["levels"] for fit in ran.json] == [{"experiment": n} for n in range(1, 9)]
    for n, fit in enumerate(ran.json, start=1):
        assert fit["converged"] is True
        assert fit["loglik"] == pytest.approx(expected(n, 4).loglik, abs=1e-3)
        assert fit["params"]["rate"] == pytest.approx(expected(n, 4).rate, abs=2e-5)
        assert [name for name, se in fit["se"].items() if se is None] == fit["at_bound"]
    assert ran.json[1]["at_bound"] == ["initial_retention", "heterogeneity"]


def test_the_summary_counts_what_was_set_aside(run):
    ran = run(SEVEN)
    assert (ran.status, ran.err) == (0, "")
    assert "0.05062 0.01147" in ran.words
    assert "set aside, as experiment is not 7" in ran.words


def test_set_takes_columns_and_single_entries(run):
    both = run("shedding sbt.csv --where experiment=7,8 --set rate=Experiment --set 'rate[8]=0.05' --json")
    assert list(both.json["params"]) == ["rate[7]", "initial_retention"]
    table = jaxtag.datasets.load("sbt_double_tag_returns").query("experiment > 6")
    fit = jaxtag.SheddingModel(table, rate="experiment", fixed={"rate[8]": 0.05}).fit()
    assert both.json["params"] == pytest.approx(fit.params.to_dict())


def test_selection_chooses_the_papers_models(run):
    fits = run("shedding sbt.csv --where experiment=5,6,7,8 --select --each experiment --json").json
    assert [fit["selection"]["selected"] for fit in fits] == [[3], [1], [2, 3], [1]]
    assert fits[2]["loglik"] == pytest.approx(expected(7, 2).loglik, abs=1e-3)
    assert fits[1]["selection"]["tables"]["tests"][2]["p_value"] == pytest.approx(0.128, abs=1e-3)
    assert ["cannot be told apart" in "".join(fit["warnings"]) for fit in fits] == [False, False, True, False]
    assert "Model 3 is chosen" in run("shedding sbt.csv --where experiment=5 --select").words


def test_a_comparison_warns_that_its_pooled_fit_is_rejected(run):
    ran = run("shedding sbt.csv --where experiment=1,2,3,4,5,6 --curve gamma --compare experiment --json")
    comparison = ran.json["comparison"]
    assert comparison["may_pool"] is False
    assert comparison["tables"]["tests"][0]["statistic"] == pytest.approx(116.52, abs=0.01)
    assert any("pooled fit, which the test rejects" in text for text in ran.json["warnings"])
    assert "pooled fit, which the test rejects" in ran.err


def test_a_sweep_takes_each_value_as_known(run):
    fits = run(f"{SEVEN} --curve gamma --sweep 'heterogeneity=0, 1/2' --json").json
    assert [fit["levels"]["heterogeneity"] for fit in fits] == [0, 0.5]
    assert fits[0]["loglik"] == pytest.approx(expected(7, 2).loglik, abs=1e-3)
    assert fits[1]["loglik"] < fits[0]["loglik"]


def test_wald_intervals_have_the_level_asked_for(run):
    fit = run(f"{SEVEN} --intervals wald --level 0.9 --json").json
    limits = jaxtag.SheddingModel(pd.read_csv("sbt.csv").query("experiment == 7")).fit().confint("wald", 0.9)
    assert fit["intervals"]["upper"] == pytest.approx(limits["upper"].to_dict())
    assert fit["intervals"]["upper"]["rate"] - fit["params"]["rate"] == pytest.approx(
        1.645 * 0.01147, rel=0.25
    )


def test_the_files_hold_what_was_printed(run):
    files = "--csv e.csv --replicates r.csv --save fit.json --show residuals=left.csv --show correlations"
    ran = run(f"{SEVEN} --bootstrap 200 --seed 4 --intervals percentile --json {files}")
    estimates, replicates = pd.read_csv("e.csv", index_col="parameter"), pd.read_csv("r.csv")
    assert estimates["estimate"].to_dict() == pytest.approx(ran.json["params"])
    assert estimates.loc["rate", "lower"] == pytest.approx(replicates["rate"].quantile(0.025), rel=0.05)
    assert ran.json["bootstrap"]["se"]["rate"] == pytest.approx(replicates["rate"].std())
    loaded = jaxtag.load("fit.json")
    np.testing.assert_allclose(loaded.bootstrap(200, seed=4).params["rate"], replicates["rate"])
    np.testing.assert_allclose(pd.read_csv("left.csv")["expected"], loaded.residuals()["expected"])
    assert ran.json["tables"]["correlations"][1]["rate"] == pytest.approx(loaded.corr.iloc[1, 0])
    written, _, warning = ran.err.partition("Warning:")
    assert written.split()[::2] == ["Wrote"] * 5  # and no progress bar, in a pipe
    assert warning.split()[-1] == "--total-mortality."


def test_the_groups_of_each_are_bootstrapped_independently(run):
    seven = pd.read_csv("sbt.csv").query("experiment == 7")
    pd.concat([seven.assign(copy="x"), seven.assign(copy="y")]).to_csv("twice.csv", index=False)
    assert run("shedding twice.csv --each copy --bootstrap 50 --replicates r.csv").status == 0
    rates = pd.read_csv("r.csv").pivot(index="replicate", columns="copy", values="rate")
    assert rates.shape == (50, 2)
    assert abs(rates.corr().iloc[0, 1]) < 0.5


def test_a_checkpoint_is_resumed_and_refused_to_another_seed(run):
    line = f"{SEVEN} --bootstrap 100 --json"
    whole = run(line).json
    assert run(f"{line} --checkpoint kept").json == whole
    kept = {path: path.stat().st_mtime_ns for path in Path("kept").iterdir()}
    assert run(f"{line} --checkpoint kept").json == whole
    assert kept == {path: path.stat().st_mtime_ns for path in Path("kept").iterdir()} != {}
    other = run(f"{line} --checkpoint kept --seed 1")
    assert (other.status, other.out) == (2, "")
    assert "seed" in other.err


@pytest.mark.slow
def test_a_scheduler_gives_the_numbers_of_a_local_run(run):
    distributed = pytest.importorskip("distributed")
    line = f"{SEVEN} --bootstrap 100 --json"
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=True, **local) as cluster:
        assert run(f"{line} --scheduler {cluster.scheduler_address}").json == run(line).json
        assert cluster.scheduler.n_tasks > 0


def test_a_scheduler_that_does_not_answer_is_bad_input(run, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", Mock(side_effect=OSError("Timed out")))
    ran = run(f"{SEVEN} --bootstrap 100 --scheduler nowhere")
    assert (ran.status, ran.out) == (2, "")
    assert "no Dask scheduler answers there (Timed out)" in ran.err


def test_an_interrupted_bootstrap_keeps_the_fit_and_says_how_to_resume(run, monkeypatch):
    monkeypatch.setattr(jaxtag.Fit, "bootstrap", Mock(side_effect=KeyboardInterrupt))
    ran = run(f"{SEVEN} --start rate=0.2 --bootstrap 100 --checkpoint kept --save fit.json")
    assert ran.status == 130
    assert "Run this again to resume" in ran.err
    assert jaxtag.load("fit.json").params["rate"] == pytest.approx(expected(7, 2).rate, abs=1e-5)


def test_a_fit_with_no_maximum_has_status_one_and_strict_json(run):
    Path("lost.csv").write_text("years,both,one\n1,0,5\n2,0,7\n")
    ran = run("shedding lost.csv --set initial_retention=1 --json --bootstrap 10 --plot fit.png")
    assert ran.status == 1
    assert (ran.json["converged"], ran.json["se"]) == (False, {"rate": None})
    assert "Warning:" in ran.err and "not bootstrapped" in ran.err
    assert not Path("fit.png").exists()


def test_labels_are_shown_as_typed_and_do_not_run(run):
    labels = ["<b>", "=1+1", "$x$", "[red]", "a rate=2", "max_periods"]
    seven = pd.read_csv("sbt.csv").query("experiment == 7")
    pd.concat(seven.assign(crew=label) for label in labels).to_csv("crews.csv", index=False)
    ran = run("shedding crews.csv --each crew --csv e.csv")
    assert all(f"\n  {label} " in ran.out for label in labels)
    assert set(pd.read_csv("e.csv")["crew"]) == {*labels, "'=1+1"} - {"=1+1"}


def test_the_kootenay_trout_need_no_editing(run, outside):
    trout = outside / "kootenay_trout"
    line = f"shedding {trout}/recapture.csv --releases {trout}/capture.csv --on Capture"
    refused = run(line)
    assert (refused.status, refused.out) == (2, "")
    assert all(fish in refused.err for fish in ("F006", "F075", "F076", "F222", "F404", "--on-bad drop"))
    fit = run(f"{line} --on-bad drop --set rate=tag --set initial_retention=1 --json").json
    assert fit["params"] == pytest.approx({"rate[A]": 0.17266, "rate[B]": 0.09503}, abs=1e-5)
    assert fit["loglik"] == pytest.approx(-21.7379, abs=1e-4)
    assert fit["set_aside"][0].startswith("5 rows")


def test_the_tattooed_bears_lose_their_second_tag_sooner(run, outside):
    options = "--permanent-mark --set rate=sex --set initial_retention=1 --set dependence=estimate --json"
    fit = run(f"shedding {outside}/black_bear/tattooed.csv {options}").json
    assert fit["params"] == pytest.approx(
        {"rate[F]": 0.07515, "rate[M]": 0.18476, "dependence": 1.5548}, 1e-4
    )


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    ran = run(f"{SEVEN} --bootstrap 100 --json")
    assert "100 of 100" in ran.err
    assert ran.json["bootstrap"]["converged"] == 100


def test_knots_vague_times_marks_and_sightings_have_flags(run):
    Path("some.csv").write_text("years,chip,both,one,none\n0-1,yes,70,25,5\n1-2,no,40,40,0\n2+,yes,9,20,18\n")
    flags = "--curve piecewise --knots 1 --total-mortality 1 --permanent-mark chip --set initial_retention=1"
    options = {"knots": [1], "total_mortality": 1, "permanent_mark": "chip", "initial_retention": 1}
    fit = jaxtag.SheddingModel("some.csv", "piecewise", **options).fit()
    assert run(f"shedding some.csv {flags} --json").json["params"] == pytest.approx(fit.params.to_dict())

    Path("seen.csv").write_text("id,years,tags\nx,1,2\nx,2,1\nx,3,1\n")
    # With no column after it, the flag leaves the file alone.
    ran = run("shedding --permanent-mark seen.csv --fish id --set initial_retention=1 --json")
    assert ran.json["params"]["rate"] == pytest.approx(np.log(5 / 4))
    assert run("check seen.csv --fish id").status == 0
