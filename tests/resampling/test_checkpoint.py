import functools
import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from records import sampler_of
from replicate_tools import assert_same, experiment, shedding_fit, watch_progress

import jaxtag
from jaxtag import DataError
from jaxtag.resampling.checkpoint import identity as identities
from jaxtag.resampling.checkpoint.identity import identity
from jaxtag.resampling.job import Draws, Job

N = 2000


@pytest.fixture(scope="module")
def whole():
    return shedding_fit().bootstrap(N + 300, 5)


@pytest.fixture
def fitted(monkeypatch):
    """The replicates that are fitted from now on."""
    seen, fit_range = [], Job.__call__

    def counting(job, first, stop):
        seen.extend(range(first, stop))
        return fit_range(job, first, stop)

    monkeypatch.setattr(Job, "__call__", counting)
    return seen


def kept(folder):
    spans = [map(int, path.stem.split("-")[1:]) for path in folder.glob("replicates-*.npz")]
    return {at for span in spans for at in range(*span)}


def resumes(folder, whole, fitted):
    before = kept(folder)
    assert 0 < len(before) < N
    fitted.clear()
    with ThreadPoolExecutor(5) as others:
        assert_same(shedding_fit().bootstrap(N, 5, checkpoint=folder, executor=others), whole)
    assert sorted(fitted) == sorted(set(range(N)) - before)


def test_ctrl_c_resumes_to_the_same_result_with_other_workers(tmp_path, whole, fitted, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts deaf to it.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    watch_progress(monkeypatch, lambda amounts: len(amounts) == 3 and signal.raise_signal(signal.SIGINT))
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        shedding_fit().bootstrap(N, 5, checkpoint=tmp_path, executor=pool)
    resumes(tmp_path, whole, fitted)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.slow
def test_a_process_killed_while_it_writes_resumes_to_the_same_result(tmp_path, whole, fitted):
    script = f"""
import itertools, os, signal, jaxtag
writes, fsync = itertools.count(), os.fsync
os.fsync = lambda file: signal.raise_signal(signal.SIGKILL) if next(writes) == 4 else fsync(file)
table = jaxtag.datasets.load("sbt_double_tag_returns")
jaxtag.SheddingModel(table[table.experiment == 7]).fit().bootstrap({N}, 5, checkpoint={str(tmp_path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=200).returncode == -signal.SIGKILL
    resumes(tmp_path, whole, fitted)


def test_fewer_replicates_are_only_read_and_more_extend_the_run(tmp_path, whole, fitted, monkeypatch):
    shedding_fit().bootstrap(N, 5, checkpoint=str(tmp_path / "new" / "folder"))
    fitted.clear()
    for n, wanted in ((N, []), (777, []), (N + 300, list(range(N, N + 300)))):
        amounts = watch_progress(monkeypatch)
        fits = shedding_fit().bootstrap(n, 5, checkpoint=tmp_path / "new" / "folder")
        assert_same(fits, whole)
        assert len(fits) == sum(amounts) == n and sorted(fitted) == wanted


def test_a_damaged_range_is_fitted_again(tmp_path, whole, fitted):
    shedding_fit().bootstrap(N, 5, checkpoint=tmp_path)
    cut, flipped, emptied, *_ = sorted(tmp_path.glob("*.npz"))
    cut.write_bytes(cut.read_bytes()[:500])
    content = bytearray(flipped.read_bytes())
    content[400] ^= 1
    flipped.write_bytes(content)
    emptied.write_bytes(b"")
    fitted.clear()
    assert_same(shedding_fit().bootstrap(N, 5, checkpoint=tmp_path), whole)
    spans = [map(int, path.stem.split("-")[1:]) for path in (cut, flipped, emptied)]
    assert sorted(fitted) == sorted(at for span in spans for at in range(*span))


def test_a_checkpoint_of_anything_else_is_refused_and_left_as_it_is(tmp_path):
    fit, table = shedding_fit(), experiment()
    fit.bootstrap(10, 5, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    one_more = table.assign(both=table["both"] + (np.arange(len(table)) == 0))
    for reason, other, options in [
        (r"another seed \(5, not 6\)", fit, {"seed": 6}),
        ("another choice of se", fit, {"se": False}),
        ("other draws", fit, {"method": "resample"}),
        ("other data", jaxtag.SheddingModel(one_more).fit(), {}),
        ("another model", jaxtag.SheddingModel(table, fixed={"rate": 0.05}).fit(), {}),
    ]:
        with pytest.raises(DataError, match=f"is from {reason}.*Give another folder"):
            other.bootstrap(10, **{"seed": 5} | options, checkpoint=tmp_path)
    with pytest.raises(DataError, match="other draws"):
        fit.model.study({"rate": 0.05, "initial_retention": 0.9}, 10, 5, checkpoint=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_range_copied_in_from_another_run_is_refused(tmp_path):
    for seed in (1, 2):
        shedding_fit().bootstrap(10, seed, checkpoint=tmp_path / str(seed))
    shutil.copy(tmp_path / "2" / "replicates-0-10.npz", tmp_path / "1")
    with pytest.raises(DataError, match="replicates-0-10.npz is from another seed"):
        shedding_fit().bootstrap(10, 1, checkpoint=tmp_path / "1")


def test_an_own_model_is_known_by_what_it_computes(tmp_path):
    def study(weights):
        model = jaxtag.Model(
            lambda mean, data: -(weights * (data - mean) ** 2).sum(),
            0.0,
            np.zeros(2000),
            simulate=lambda key, mean, data: mean + jax.random.uniform(key, data.shape),
        )
        return model.study({"params": 1.0}, 3, checkpoint=tmp_path)

    assert_same(study(np.ones(2000)), study(np.ones(2000)))
    with pytest.raises(DataError, match="another likelihood"):
        study(1.0 + (np.arange(2000) == 1000))


def test_every_kind_of_resampling_has_its_own_identity_which_pickling_keeps():
    recaptures = experiment().assign(group=lambda table: np.arange(len(table)) % 5, length=lambda t: t.index)
    shedding = jaxtag.SheddingModel(recaptures, "gamma", rate="~ length", dependence="estimate")
    tables = [jaxtag.datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns", "catch")]
    returns = jaxtag.ReturnsModel(*tables, family="negative_binomial")
    joint = jaxtag.ReturnsModel(*tables, shedding=shedding_fit().model)
    known = jaxtag.ReturnsModel(*tables, family="negative_binomial", reporting=0.9)
    found = set()
    for model, cluster in [
        (shedding, "group"),
        *((each, None) for each in (shedding, returns, known, joint)),
    ]:
        start = model._record.parameters.start
        job = Job(
            Draws.of(model._record, sampler_of(model, start, "resample", cluster), 0),
            start,
            np.eye(len(start)),
            True,
        )
        assert identity(pickle.loads(pickle.dumps(job))) == identity(job)
        found.add(str(identity(job)))
    assert len(found) == 5


def test_a_path_that_cannot_be_a_checkpoint_is_refused(tmp_path):
    (tmp_path / "checkpoint.json").write_text("[]")
    for path, message in [
        (True, "path of a folder"),
        (tmp_path / "checkpoint.json", "is a file"),
        (tmp_path, "not jaxtag's"),
    ]:
        with pytest.raises(DataError, match=message):
            shedding_fit().bootstrap(10, checkpoint=path)


def test_another_covariate_is_another_job_even_where_its_effect_is_zero(tmp_path):
    def study(step):
        table = experiment().assign(length=lambda table: np.arange(len(table)) * step % 11)
        model = jaxtag.SheddingModel(table, rate="~ length", fixed={"initial_retention": 0.98})
        return model.study({"rate:Intercept": -2.5, "rate:length": 0.0}, 3, checkpoint=tmp_path)

    assert_same(study(7), study(7))
    with pytest.raises(DataError, match="other data"):
        study(3)


def test_the_version_and_the_names_of_classes_are_no_part_of_a_job(
    tmp_path, whole, fitted, monkeypatch, request
):
    shedding_fit().bootstrap(20, 5, checkpoint=tmp_path)
    monkeypatch.setattr(identities, "version", lambda: "99.0")
    kind = type(shedding_fit().model._record.kernel)
    request.addfinalizer(functools.partial(setattr, kind, "__name__", kind.__name__))
    kind.__name__ = "Renamed"
    fitted.clear()
    assert_same(shedding_fit().bootstrap(30, 5, checkpoint=tmp_path), whole)
    assert sorted(fitted) == list(range(20, 30))
    assert_same(jaxtag.load(tmp_path), whole)


def test_load_gives_the_finished_replicates_by_name_and_number(tmp_path):
    fit = jaxtag.SheddingModel(experiment(), fixed={"rate": 0.05}).fit()
    for n in (3, 6, 9):
        fits = fit.bootstrap(n, 5, checkpoint=tmp_path / "run")
    assert_same(fits, jaxtag.load(tmp_path / "run"))
    (tmp_path / "run" / "replicates-3-6.npz").unlink()
    loaded = jaxtag.load(tmp_path / "run")
    assert loaded.params.equals(fits.params.loc[[0, 1, 2, 6, 7, 8]])
    assert "initial_retention" in loaded.summary() and not loaded.warnings
    with pytest.raises(DataError, match="no model or data"):
        loaded.confint()

    shedding_fit().bootstrap(2, 5, checkpoint=tmp_path / "other")
    shutil.copy(tmp_path / "other" / "replicates-0-2.npz", tmp_path / "run")
    for folder, message in ((tmp_path / "run", "several runs"), (tmp_path, "no finished replicates")):
        with pytest.raises(DataError, match=message):
            jaxtag.load(folder)
