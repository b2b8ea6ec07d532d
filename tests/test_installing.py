"""The demo runs from a built wheel and from a git URL, outside the checkout.

Dependencies come from the environment that runs the tests, so no network is needed.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(command, folder, **variables):
    done = subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds a copy of the source, and the compiled programs that the two runs share."""
    folder = tmp_path_factory.mktemp("installing")
    shutil.copytree(ROOT / "jaxtag", folder / "source" / "jaxtag")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder / "source")
    return folder


def wheel(folder):
    run([*PIP, "wheel", *OFFLINE, "--wheel-dir", "wheels", "./source"], folder)
    return str(next((folder / "wheels").glob("jaxtag-*.whl")))


def git_url(folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Source"]):
        run(["git", *arguments], folder / "source")
    return f"git+{(folder / 'source').as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_runs_once_installed(source, folder, tmp_path):
    site = tmp_path / "site"
    run([*PIP, "install", *OFFLINE, "--target", str(site), source(folder)], tmp_path)
    variables = {"PYTHONPATH": str(site), "JAXTAG_CACHE_DIR": str(folder / "cache")}
    assert str(site) in run(
        [sys.executable, "-c", "import jaxtag; print(jaxtag.__file__)"], tmp_path, **variables
    )
    assert (site / "jaxtag" / "py.typed").exists()
    shown = run([shutil.which("jaxtag", path=site / "bin") or "jaxtag", "demo"], tmp_path, **variables)
    assert "0.2299" in shown and "0.2295" in shown  # natural mortality: the paper's, and solved exactly
