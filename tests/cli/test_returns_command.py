"""`jaxtag returns` passes every option on, and `jaxtag demo` shows the published analyses."""

from pathlib import Path

import pandas as pd
import pytest

import jaxtag

pytestmark = pytest.mark.usefixtures("bluefin")

EXPECTED = pd.read_csv(Path(__file__).parents[1] / "data" / "sbt_analysis_expected.csv")
TABLES = "returns --releases releases.csv --returns returns.csv --effort catch.csv"
NSW = "--shedding 'NSW=constant(rate=0.17, initial_retention=0.98)'"
ANALYSIS_A = f"{TABLES} {NSW} --shedding 'SA=gamma(rate=0.78, heterogeneity=1/0.26)'"


def expected(column, reporting=1.0):
    return (
        EXPECTED.query("analysis == 'A'").set_index(["reporting", "parameter"])[column][reporting].to_dict()
    )


@pytest.mark.slow
def test_the_demo_shows_the_papers_beside_our_fits_and_a_bootstrap(run):
    ran = run("demo --bootstrap 50")
    assert (ran.status, ran.err) == (0, "")
    assert "7 2 0.05062 (0.01147) 0.053 0.9243 (0.008996) 0.93" in ran.words
    assert "mortality 0.2299 (0.02326) 0.2304 (0.02325) 0.2295 (0.02337)" in ran.words
    assert "50 converged" in ran.words


@pytest.mark.parametrize(("solver", "column"), [("expm", "exact"), ("Hampton1991", "as_printed")])
@pytest.mark.slow
def test_analysis_a_with_a_curve_for_each_release_area(run, solver, column):
    fit = run(f"{ANALYSIS_A} --solver {solver} --set reporting=0.8 --json").json
    assert fit["params"] == pytest.approx(expected(column, 0.8), rel=1e-3)
    assert fit["se"] == pytest.approx(expected(f"{column}_se", 0.8), rel=1e-2)


def test_a_sweep_shows_further_tables_for_each_value(run):
    shown = "--show population --show fishing=f.csv --show goodness-of-fit"
    fits = run(f"{ANALYSIS_A} --sweep reporting=1,0.7 {shown} --json").json
    fishing = pd.read_csv("f.csv").query("fishery == 'NSW' and period == 1").set_index("reporting")
    catch = pd.read_csv("catch.csv").query("area == 'NSW' and period == 1")["catch"].item()
    for fit, reporting in zip(fits, (1, 0.7), strict=True):
        truth = expected("exact", reporting)
        assert fit["params"] == pytest.approx(truth, rel=1e-3)
        assert fishing["estimate"][reporting] == pytest.approx(truth["catchability[NSW]"] * catch, rel=1e-3)
        assert fit["tables"]["population"][0]["estimate"] == pytest.approx(
            1 / truth["catchability[NSW]"], 1e-3
        )
        assert fit["tables"]["goodness_of_fit"][0]["c_hat"] > 1


def test_a_saved_shedding_fit_is_taken_as_known(run):
    curve = run("shedding sbt.csv --where experiment=7 --save seven.json --json").json["params"]
    typed = f"'constant(rate={curve['rate']}, initial_retention={curve['initial_retention']})'"
    known = run(f"{TABLES} --shedding {typed} --json").json["params"]
    assert run(f"{TABLES} --shedding seven.json --json").json["params"] == pytest.approx(known)
    assert run(f"{TABLES} --json").json["params"]["mortality"] > known["mortality"] + 0.01


def test_the_flags_build_the_model_that_the_keywords_do(built):
    flags = (
        "--family negative-binomial --mixing 1 --max-periods 12 --last-period 14 --period-length 1/2 "
        "--tags 1 --route NSW:SA,SA:Japan --route 'NSW>Japan' --route SA:NSW --set mortality=area "
        "--set 'catchability=~ 0 + fishery' --link catchability=log --set reporting=estimate "
        "--moves start --mixing-rule fished --pool-late "
        "--prior 'reporting=beta(30, 20)' --set tagging-survival=0.9 --set 'mortality[Japan]=0.2'"
    )
    keywords = {
        "family": "negative_binomial",
        "mixing": 1,
        "moves": "start",
        "mixing_rule": "fished",
        "pool_late": True,
        "max_periods": 12,
        "last_period": 14,
        "tags": 1,
        "period_length": 0.5,
        "mortality": "area",
        "catchability": "~ 0 + fishery",
        "reporting": "estimate",
        "routes": [("NSW", "SA"), ("SA", "Japan"), ("NSW", "Japan"), ("SA", "NSW")],
        "link": {"catchability": "log"},
        "priors": {"reporting": "beta(30, 20)"},
        "tagging_survival": 0.9,
        "fixed": {"mortality[Japan]": 0.2},
    }
    same = jaxtag.ReturnsModel("releases.csv", "returns.csv", "catch.csv", **keywords)
    assert built(f"{TABLES} {flags}")._record.spec.options == same._record.spec.options


def test_old_fish_join_the_plus_group(built):
    pd.read_csv("releases.csv").assign(release_age=2).to_csv("releases.csv", index=False)
    model = built(f"{TABLES} --set mortality=age --max-age 4")
    assert repr(model).count("mortality[") == 3


def test_files_of_recaptures_are_estimated_jointly(built):
    fish = pd.read_csv("sbt.csv")
    fish.query("experiment == 2").to_csv("nsw.csv", index=False)
    fish.query("experiment == 5").rename(columns={"both": "kept"}).to_csv("sa.csv", index=False)
    model = built(
        f"{TABLES} --shedding NSW=nsw.csv --shedding SA=sa.csv --shedding-curve SA=gamma "
        "--column 'shedding[SA].both=kept' --set shedding.initial_retention=1"
    )
    assert repr(model).endswith("shedding[NSW].rate, shedding[SA].rate, shedding[SA].heterogeneity>")
    shared = built(f"{TABLES} --shedding NSW=nsw.csv --shedding SA=./nsw.csv")
    assert repr(shared).count(".rate") == 1  # Its fish count once.


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (NSW, "no entry for the releases in SA"),
        ("--shedding 0.2", "constant(rate=0.2)"),
        ("--shedding gamma", "needs the curve's values"),
        ("--shedding 'gamma(rate=0.2, heterogenity=1)'", "Did you mean 'heterogeneity'?"),
        (f"{NSW} --shedding none", "once for all areas, or once for each"),
        ("--shedding-curve gamma", "needs a file of recaptures"),
        ("--set shedding.rate=0.2", "needs a file of recaptures"),
        ("--set reporting=0,8", "decimal point"),
        ("--set mortalty=area", "Did you mean 'mortality'?"),
        ("--set solver=expm", "Use --solver"),
        ("--route NSW", "FROM:TO"),
        ("--family poison", "Did you mean 'poisson'?"),
        ("--show fishin", "Did you mean 'fishing'?"),
    ],
)
def test_a_slip_in_the_flags_is_explained(run, flags, message):
    ran = run(f"{TABLES} {flags}")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_hoenigs_example_needs_no_effort(run, outside):
    tables = f"--releases {outside}/hoenig_1998/releases.csv --returns {outside}/hoenig_1998/returns.csv"
    fit = run(f"returns {tables} --set catchability=period --set reporting=0.18 --json").json
    assert list(fit["params"].values()) == pytest.approx([0.15750, 0.55449, 0.69651, 0.43144], abs=1e-4)
