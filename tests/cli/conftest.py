import json
import shlex
from dataclasses import dataclass

import pytest

from jaxtag import datasets
from jaxtag.cli import analysis, main


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        """Strictly: NaN and Infinity are not JSON."""
        assert self.out, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def words(self):
        """The output, however its lines were wrapped."""
        return " ".join(self.out.split())


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    """No test works in the checkout, or comes near the user's own cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXTAG_NO_CACHE", "1")
    monkeypatch.setenv("JAXTAG_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def run(capsys):
    """Runs a command line in this process, where compiled programs are shared."""

    def ran(line):
        return Ran(main(shlex.split(line)), *capsys.readouterr())

    return ran


@pytest.fixture
def built(monkeypatch):
    """The model that a command line builds, unfitted."""
    models = []
    monkeypatch.setattr(analysis, "analyse", lambda build, given: models.append(build(given)))

    def model(line):
        assert main(shlex.split(line)) == 0
        return models.pop()

    return model


@pytest.fixture
def bluefin():
    """The published tables, as files in the working folder."""
    datasets.load("sbt_double_tag_returns").to_csv("sbt.csv", index=False)
    for table in ("releases", "returns", "catch"):
        datasets.load(f"sbt_analysis_a_{table}").to_csv(f"{table}.csv", index=False)
