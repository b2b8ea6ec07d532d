"""Compiled programs are kept in a private folder, and a later run compiles and imports little."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from jaxtag.cli.cache import cache_folder
from jaxtag.optimize import program_cache

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")

# Prints how many programs the command compiled, and which of the slow imports it made.
WATCHED = """
import json, sys, jax
from jaxtag.cli import main
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
assert main(sys.argv[1:]) == 0
slow = {"scipy", "matplotlib", "formulaic", "optax", "rich", "openpyxl"} & set(sys.modules)
print(json.dumps([sum("backend_compile" in event for event in events), sorted(slow)]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="each platform has its own place")
def test_the_folder_follows_the_environment(monkeypatch, tmp_path):
    assert cache_folder() is None
    monkeypatch.setenv("JAXTAG_NO_CACHE", "0")
    assert cache_folder() == tmp_path / "cache"
    monkeypatch.delenv("JAXTAG_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_folder() == tmp_path / "xdg" / "jaxtag"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache_folder() == tmp_path / ".cache" / "jaxtag"


@posix
@pytest.mark.usefixtures("bluefin")
@pytest.mark.slow
def test_a_later_run_on_other_data_compiles_nothing(monkeypatch):
    monkeypatch.delenv("JAXTAG_NO_CACHE")

    def watched(experiments):
        line = ["shedding", "sbt.csv", "--each", "experiment", "--where", f"experiment={experiments}"]
        done = subprocess.run([sys.executable, "-c", WATCHED, *line], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout, *json.loads(done.stdout.splitlines()[-1])

    _, compiled, slow = watched("1,2,3")
    assert compiled > 0 and slow == []
    assert Path("cache").stat().st_mode & 0o777 == 0o700
    shown, compiled, slow = watched("7,8")
    assert (compiled, slow) == (0, [])
    assert "0.05062 (0.01147)" in shown


@posix
@pytest.mark.usefixtures("bluefin")
def test_a_folder_that_others_can_write_to_is_refused(run, monkeypatch):
    monkeypatch.delenv("JAXTAG_NO_CACHE")
    assert run("shedding sbt.csv --no-cache").err == ""
    assert not Path("cache").exists()
    Path("cache").mkdir()
    Path("cache").chmod(0o777)
    ran = run("shedding sbt.csv")
    assert ran.status == 0
    assert "not kept in" in ran.err and "chmod 700" in ran.err


def test_a_change_in_any_folder_of_the_package_gives_other_programs(monkeypatch, tmp_path):
    monkeypatch.setattr(program_cache, "__file__", str(tmp_path / "inference" / "program_cache.py"))
    monkeypatch.setattr(program_cache, "_surroundings", program_cache._surroundings.__wrapped__)
    (tmp_path / "anywhere").mkdir()
    paths = []
    for source in ("a = 1", "a = 2", "a = 1"):
        (tmp_path / "anywhere" / "module.py").write_text(source)
        paths.append(program_cache.path_of(tmp_path, "a program"))
    assert paths[0] == paths[2] != paths[1]
