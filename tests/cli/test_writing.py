"""The files that a run writes, and the files that it must leave alone."""

import errno
from pathlib import Path

import pandas as pd
import pytest

import jaxtag
from jaxtag.util import spreadsheet

FISH = 'boat,years,both,one\n"a,b",1,40,10\n"a,b",2,30,20\na,1,20,5\nb,2,15,10\n'


@pytest.fixture(autouse=True)
def _fish(_elsewhere):
    Path("fish.csv").write_text(FISH)


def test_a_file_that_fails_does_not_cancel_the_others(run, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device", path)

    monkeypatch.setattr(spreadsheet, "write_whole", full)
    ran = run("shedding fish.csv --csv est.csv --plot p.svg")
    assert ran.status == 2
    assert "est.csv: No space left" in ran.err
    assert {path.name for path in Path().iterdir()} == {"fish.csv", "p.svg"}


def test_no_method_overwrites_the_data_or_writes_under_a_false_suffix():
    fit = jaxtag.SheddingModel("fish.csv", initial_retention=1).fit()
    Path("link").symlink_to("fish.csv")
    for write in (fit.to_csv, fit.save, fit.report, fit.model.fit_each("boat").to_csv):
        for name in ("fish.csv", Path("fish.csv").resolve(), "link"):
            with pytest.raises(jaxtag.DataError, match="holds the data"):
                write(name)
        with pytest.raises(jaxtag.DataError, match="End the name"):
            write("out.xlsx")
    assert Path("fish.csv").read_text() == FISH
    fit.save("fit.json")
    jaxtag.load("fit.json").save("fit.json")
    pd.testing.assert_series_equal(jaxtag.load("fit.json").params, fit.params)


def test_where_takes_a_whole_label_before_a_list(run):
    table = pd.read_csv("fish.csv")
    for text, rows in [("a,b", [0, 1]), ("b,a", [2, 3])]:
        expected = jaxtag.SheddingModel(table.loc[rows]).fit().loglik
        assert run(f"shedding fish.csv --where boat={text} --json").json["loglik"] == pytest.approx(expected)


def test_a_report_has_each_section_once(run):
    run("shedding fish.csv --set initial_retention=1 --show goodness_of_fit --report out.html")
    assert Path("out.html").read_text().count("Goodness of fit</h2>") == 1
