"""`jaxtag classic` and `jaxtag simulate` give the library's numbers, and the papers'."""

from pathlib import Path

import pandas as pd
import pytest

import jaxtag
from jaxtag import classic
from jaxtag.cli.commands import jaxtag as commands

pytestmark = pytest.mark.filterwarnings("ignore:Doubtful")

ABT = jaxtag.datasets.load("abt_double_tag_returns")
BY_TYPE = "abt.csv --by tag_type --period return_year"
GROUPS = {"by": "tag_type", "period": "return_year"}
RELEASED = {"plastic": 1528, "metal": 1593}
TESTED = f"{BY_TYPE} --released plastic=1528 --released metal=1593"
CURVES = {name: jaxtag.Retention(rate=rate) for name, rate in {"plastic": 0.2, "metal": 0.3}.items()}


@pytest.fixture(autouse=True)
def _abt(_elsewhere):
    ABT.to_csv("abt.csv", index=False)


def written(run, line):
    ran = run(f"{line} --csv out.csv")
    assert (ran.status, bool(ran.out)) == (0, True), ran.err
    return pd.read_csv("out.csv")


def test_each_estimator_has_a_command():
    assert sorted(commands.commands["classic"].commands) == [
        name.replace("_", "-") for name in classic.__all__
    ]


@pytest.mark.parametrize(
    ("line", "python"),
    [
        ("chapman abt.csv --period 0,1,inf", lambda: classic.chapman(ABT, period=[0, 1, float("inf")])),
        (
            f"shedding-regression {BY_TYPE} --weighted --days-per-year 365",
            lambda: classic.shedding_regression(ABT, **GROUPS, weighted=True, days_per_year=365),
        ),
        (f"two-period-estimates {BY_TYPE}", lambda: classic.two_period_estimates(ABT, **GROUPS)),
        (f"return-rate-tests {TESTED}", lambda: classic.return_rate_tests(ABT, RELEASED, **GROUPS)),
        (
            f"corrected-recaptures {BY_TYPE} --pooled 'constant(rate=0.2)' "
            "--shedding 'plastic=constant(rate=0.2)' --shedding 'metal=constant(rate=0.3)'",
            lambda: classic.corrected_recaptures(ABT, **GROUPS, shedding=CURVES, pooled=CURVES["plastic"]),
        ),
        (
            "pooling-bias --retention A=0.9 --retention 'b,c=d=0.3' --released 'b,c=d=750' --released A=250",
            lambda: classic.pooling_bias([0.9, 0.3], [250, 750]),
        ),
    ],
)
def test_the_csv_file_is_the_librarys_table(run, line, python):
    numbers = python().select_dtypes("number").reset_index(drop=True)
    pd.testing.assert_frame_equal(written(run, f"classic {line}")[list(numbers)], numbers, check_dtype=False)


def test_the_chi_square_tests(run):
    test = run(f"classic return-pattern-test {TESTED} --json").json
    assert test["table"][0]["statistic"] == classic.return_pattern_test(ABT, RELEASED, **GROUPS).statistic
    assert [row["tag_type"] for row in test["counts"]] == list(RELEASED)
    Path("groups.csv").write_text("tagger,Tagged,during_mixing,recovered\nA,693,8,69\nB,1290,8,52\n")
    row = written(run, "classic recovery-test groups.csv --by tagger --column released=Tagged")
    by_hand = 1967 * (69 * 1230 - 52 * 616) ** 2 / (685 * 1282 * 121 * 1846)
    assert row.loc[0, ["statistic", "df"]].tolist() == pytest.approx([by_hand, 1])


@pytest.mark.usefixtures("bluefin")
def test_kirkwood_gives_hampton_and_kirkwoods_first_experiment(run):
    table = written(run, "classic kirkwood sbt.csv --where experiment=1").set_index("parameter")
    assert table["estimate"].round(2).to_dict() == {"rate": 0.26, "initial_retention": 0.98}


def test_hsh_reads_dates_and_takes_values_by_cohort(run):
    rows = ['01/02/2001,01/02/2003,"a,b"', '01/02/2001,01/02/2002,"a,b"', "01/02/2001,01/03/2004,c=1"]
    Path("back.csv").write_text("\n".join(["Out,recapture_date,bay", *rows]))
    line = "classic hsh back.csv --column release_date=Out --by bay --released a,b=20 --released c=1=10"
    assert "--dayfirst" in run(line).err
    found = written(run, f"{line} --dayfirst --reporting 0.8 --tags 1 --shedding 'constant(rate=0.1)'")
    years = pd.Series([730, 365, 1124]) / 365.25
    assert (2.718281828 ** ((found["mortality"][0] + 0.1) * years)).sum() / 0.8 == pytest.approx(30)
    no_root = run(f"{line} --dayfirst --reporting 0.01 --json")
    assert (no_root.status, no_root.json["table"][0]["mortality"]) == (1, None)
    assert "no positive root" in no_root.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("hsh abt.csv --released a=5", "cohorts with --by."),
        ("hsh abt.csv --released 5000 --reporting 2", "Error: --reporting must be"),
        ("hsh abt.csv --released 5000 --shedding abt.csv", "--shedding takes a curve"),
        ("hsh abt.csv --released 5000 --csv abt.csv", "would overwrite an input"),
        ("return-rate-tests abt.csv --by tag_type --released 5", "once for each group"),
        (
            "return-rate-tests abt.csv --by tag_type --released metal=5",
            "--released has no entry for 'plastic'",
        ),
        ("chapman abt.csv --period 2,1", "Error: --period must be"),
        ("chapman abt.csv --csv out.xlsx", "End the name with .csv"),
        ("kirkwood abt.csv --period 0,20", "narrower classes with --period,"),
    ],
)
def test_errors_name_flags(run, line, message):
    ran = run(f"classic {line}")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_simulate_draws_the_librarys_fish(run):
    Path("out_.csv").write_text('release_area,released\n"N, in",300\nS:1,200\n')
    rates = {
        "mortality": 0.2,
        "catchability": {"N, in": 0.3, "S:1": 0.1},
        "movement": {("N, in", "S:1"): 0.5},
    }
    fish = jaxtag.simulate_fish("out_.csv", **rates, last_period=5, seed=3, shedding=CURVES["metal"])
    table = written(
        run,
        "simulate --releases out_.csv --last-period 5 --seed 3 --shedding 'constant(rate=0.3)' "
        "--set mortality=0.2 --set 'catchability[N, in]=0.3' --set 'catchability[S:1]=0.1' "
        "--set 'movement[N, in>S:1]=0.5'",
    )
    assert table["years"].tolist() == pytest.approx(fish["years"].tolist())
    assert "--set catchability=" in run("simulate --releases out_.csv --set mortality=1").err
