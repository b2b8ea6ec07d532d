"""The commands on other packages' files."""

from pathlib import Path

import pytest
from package_files import SETS, written


def test_check_says_what_the_files_hold(run, tmp_path):
    written(tmp_path, SETS["mfcl"] | SETS["ss3"])
    ran = run("check ini data tag frq control")
    assert ran.status == 0 and "450.5 fish released and 21 recaptured" in ran.words
    assert "Stock Synthesis data and control files" in ran.words
    assert "7 records" in run("check frq").words
    written(tmp_path, SETS["mfcl"], tag=("11 8", "11"))
    ran = run("check tag --json")
    assert ran.status == 2 and "line 11" in ran.json[0]["faults"][0]


def test_convert_goes_through_tables_and_never_overwrites_its_input(run, tmp_path):
    written(tmp_path, SETS["matrix"])
    assert run("convert matrix --out tables").status == 0
    ran = run("convert tables/returns.csv tables/releases.csv --to mark --out again")
    assert ran.status == 0 and "10 6 3;\n12 5;\n100 110;" in Path("again").read_text()
    for line in (
        "convert matrix --to ss3 --out matrix",
        "convert tables --out tables",
        "returns --from matrix --csv matrix",
    ):
        assert "would overwrite an input" in run(line).err


def test_returns_keeps_the_files_settings_unless_a_flag_is_typed(run, tmp_path):
    written(tmp_path, SETS["matrix"])
    ran = run("returns --from matrix --set reporting=0.5")
    assert ran.status == 0 and "320 fish released and 50 recaptured" in ran.words
    assert (
        "tags = 1" in ran.words
        and "reporting taken as 0.5" in ran.words
        and "taken as 1. Surv" not in ran.words
    )
    assert "Read it with --from matrix" in run("returns --releases matrix --returns matrix").err
    assert run("returns --from matrix --effort x").status == run("returns --releases x").status == 2


@pytest.mark.usefixtures("bluefin")
def test_shedding_is_exported(run):
    ran = run(
        "shedding sbt.csv --where experiment=5 --curve gamma --export mfcl=out --groups 3 --tags 2 --json"
    )
    text = Path("out").read_text()
    assert ran.json["export"] == text and "two tags" in text and len(text.splitlines()[-1].split()) == 3
    assert "is for --export" in run("shedding sbt.csv --horizon 3").err
