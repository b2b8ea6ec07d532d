"""What the command line does before, and without, any fit."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from jaxtag.cli.terminal import say
from jaxtag.cli.wording import with_flags
from jaxtag.errors import PROFILE, DataError, cure


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--each a --sweep rate=1,2", "--each cannot be used with --sweep"),
        ("--study 9 --bootstrap 9", "--study cannot be used with --bootstrap"),
        ("--average --save fit.json", "--average cannot be used with --save"),
        ("--truth rate=1", "--truth is for --study or --plan or --simulate"),
        ("--plan", "--plan is for --cv or --se"),
        ("--at length=3 --show residuals", "--at is for --export or --average or --show shedding"),
        ("--draw residuals.png", "--draw takes KIND=FILE"),
        ("--draw fit=a.png --plot a.png", "would overwrite the file of --plot"),
        ("--releases 'fish.csv#a#b' --mortality x.csv --csv x.csv", "would overwrite an input"),
        ("--average constant", "--average needs two or more curves, as in constant,gamma"),
        ("--select --alpha 5", "--alpha is the level"),
        ("--study 9 --truth rat=1", "--truth names 'rat'"),
        ("--checkpoint kept", "Add --bootstrap N"),
        ("--intervals bca", "Add --bootstrap N"),
        ("--level 95", "as in 0.95"),
        ("--bootstrap 0", "--bootstrap"),
        ("--bootstrap 1000000000", "10000000"),
        ("--plot fit.doc", ".png"),
        ("--csv est.xlsx", "End the name with .csv"),
        ("--show residuals=r.CSV.gz", "End the name with .csv"),
        ("--report rep.pdf", "End the name with .html"),
        ("--save fit.rds", "End the name with .json"),
        ("--set rate=known.csv --csv known.csv", "would overwrite an input"),
        ("--csv fish.csv", "would overwrite an input"),
        ("--show residuals=./fish.csv", "would overwrite an input"),
        ("--csv out --report out", "would overwrite the file of --report"),
        ("--report absent/fit.html", "there is no folder"),
        ("--report .", "is a folder"),
        ("--set rate", "takes NAME=VALUE"),
        ("--set rate=1 --set rate=2", "twice"),
        ("--set rate=taggr", "Did you mean 'tagger'?"),
        ("--set 'rate=~ open(tagger)'", "open"),
        ("--where tagger=c", "no row where 'tagger' is 'c'"),
        ("--column day=DAL", "Did you mean 'days'?"),
        ("--curve gama", "Did you mean 'gamma'?"),
        ("--bootstap 5", "--bootstrap"),
    ],
)
def test_a_bad_request_has_status_two_and_touches_no_file(run, flags, message):
    Path("fish.csv").write_text(content := "days,tags,tagger\n100,2,a\n200,1,b\n")
    ran = run(f"shedding fish.csv {flags}")
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"fish.csv": content}


def test_an_ambiguous_file_names_the_flag_that_settles_it(run):
    Path("fish.csv").write_text("Release Date;Recapture Date;Tags\n01/02/2010;03/03/2011;2\n")
    refused = run("check fish.csv")
    assert refused.status == 2
    assert "Give --dayfirst for day/month/year, or --monthfirst for" in refused.words
    for flag, days in [("--dayfirst", 395), ("--monthfirst", 425)]:
        (table,) = run(f"check fish.csv {flag} --json").json
        assert (table["kind"], table["faults"]) == ("recaptures", [])
        assert table["first_rows"][0]["years"] == pytest.approx(days / 365.25)
        assert any(f"{flag[2:-5]} first" in note for note in table["notes"])


@pytest.mark.usefixtures("bluefin")
def test_check_tells_the_kinds_of_table_apart(run):
    ran = run("check sbt.csv releases.csv returns.csv catch.csv --json")
    assert ran.status == 0
    assert [table["kind"] for table in ran.json] == ["recaptures", "releases", "returns", "effort"]


def test_a_missing_file_suggests_its_neighbour(run):
    Path("fish.csv").touch()
    ran = run("shedding fsh.csv")
    assert (ran.status, ran.err) == (2, "Error: fsh.csv: no such file. Did you mean 'fish.csv'?\n")


def test_the_demos_files_never_replace_a_users(run):
    Path("returns.csv").write_text("mine")
    assert run("demo --files .").status == 0
    assert Path("returns.csv").read_text() == "mine"
    assert Path("catch.csv").read_text().startswith("period,area,catch\n")


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Use " + cure("on_bad", "drop") + ".", "Use --on-bad drop."),
        ("Give " + cure("columns", {"days": "Days out"}), "Give --column 'days=Days out'"),
        (
            cure("fixed", {"rate[A]": 0}) + ", " + cure("rate", ["a", "b"]),
            "--set 'rate[A]=0', --set rate=a,b",
        ),
        (PROFILE + ", or lower " + cure("max_periods"), "--intervals profile, or lower --max-periods"),
        (cure("dayfirst", False) + " or " + cure("dayfirst", True), "--monthfirst or --dayfirst"),
        ("row 3 ('slow rate=2'), in on_bad='drop'.csv", "row 3 ('slow rate=2'), in on_bad='drop'.csv"),
    ],
)
def test_cures_become_flags_and_other_text_stays(python, shell):
    assert with_flags(pickle.loads(pickle.dumps(DataError(python)))) == shell


def test_no_text_can_command_the_terminal(capsys):
    say("[red]\x1b]0;title\x07")
    assert capsys.readouterr().out == "[red]\\x1b]0;title\\x07\n"


def test_help_imports_neither_jax_nor_pandas():
    code = (
        "import sys; from jaxtag.cli import main\n"
        "assert not any(main([*command, '--help']) for command in ([], ['shedding'], ['classic', 'hsh']))\n"
        "sys.exit(' '.join({'jax', 'numpy', 'pandas'} & set(sys.modules)) or None)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "--scheduler ADDRESS" in done.stdout
