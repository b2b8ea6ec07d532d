"""Nothing is compiled twice, in one process or, with a cache, in two."""

import sys

import jax
import numpy as np
import pytest
from returns_programmes import bluefin

import jaxtag
from jaxtag.optimize import compiling


@pytest.fixture
def compilations():
    """Counts every program that JAX lowers, whether or not a cache then supplies its machine code."""
    events = []

    def listen(event, *_, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda x: x + 1)(1)
    assert events, "JAX has renamed the event that these tests count"
    events.clear()
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def test_shedding_compiles_nothing_for_other_data_seeds_or_numbers_of_replicates(compilations):
    records = jaxtag.datasets.load("sbt_double_tag_returns")
    jaxtag.SheddingModel(records[records.experiment == 5], "gamma").fit().bootstrap(10, seed=1)
    compilations.clear()
    fit = jaxtag.SheddingModel(records[records.experiment == 2], "gamma").fit()
    (
        fit.bootstrap(1500, seed=2),
        fit.bootstrap(3, method="resample"),
        fit.bootstrap(7, se=False),
        fit.confint(),
    )
    jaxtag.SheddingModel(records, "gamma").fit_each("experiment")
    assert not compilations


def test_returns_compile_nothing_for_other_data_seeds_or_reporting_rates(compilations):
    jaxtag.ReturnsModel(**bluefin("a")).fit().bootstrap(10, seed=1)
    compilations.clear()
    model = jaxtag.ReturnsModel(**bluefin("b"), reporting=0.8)
    model.fit().bootstrap(70, seed=2)
    model.sweep(reporting=[1, 0.7])
    assert not compilations


def scaled(factor, x):
    return factor * x


@pytest.fixture
def afresh(tmp_path, compilations):
    """Runs a program as a new process would, with a cache. Gives the result, and whether it was compiled."""
    assert compiling.keep_programs(tmp_path / "cache")

    def run(factor):
        compilations.clear()
        return list(compiling._program.__wrapped__(scaled, (factor,), *signature, "small")(x)), bool(
            compilations
        )

    x = np.ones(2, np.float32)
    signature = jax.tree.structure((x,)), ((x.shape, x.dtype),)
    enabled = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    yield run
    jax.config.update("jax_enable_compilation_cache", enabled)
    compiling.keep_programs(None)


def test_a_kept_program_is_used_again_and_only_for_the_same_work(afresh):
    assert [afresh(2), afresh(3), afresh(2)] == [([2, 2], True), ([3, 3], True), ([2, 2], False)]


@pytest.mark.parametrize("fault", ["cut short", "open to others"])
def test_a_doubtful_program_is_compiled_again(afresh, tmp_path, fault):
    afresh(2)
    (path,) = (tmp_path / "cache").iterdir()
    if fault == "cut short":
        path.write_bytes(path.read_bytes()[:-10])
    elif sys.platform == "win32":
        pytest.skip("needs POSIX permissions")
    else:
        path.chmod(0o666)
    assert [afresh(2), afresh(2)] == [([2, 2], True), ([2, 2], False)]


def test_an_option_that_xla_no_longer_knows_is_left_out(monkeypatch):
    monkeypatch.setitem(compiling._OPTIONS, "xla_cpu_long_forgotten", True)
    assert compiling.run(scaled, (5,), np.ones(1)) == 5
