import importlib
from pathlib import Path

import jax
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def x64():
    """For tests that call `core` directly. The front end enters float64 by itself."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def outside():
    """The folder of other people's data, which is not ours to ship."""
    folder = SHARED / "data" / "outside"
    if not folder.is_dir():
        pytest.skip("the outside data sets are absent")
    return folder


@pytest.fixture
def x64_restored():
    """For code that turns float64 on for its whole process, as a user's script may."""
    before = jax.config.jax_enable_x64
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.fixture
def misspecified(monkeypatch):
    """The benchmarks' simulator of programmes that break an assumption."""
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "benchmarks")
    return importlib.import_module("misspecified")
