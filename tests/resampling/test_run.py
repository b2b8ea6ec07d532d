import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replicate_tools import assert_same, shedding_fit

from jaxtag.resampling import run
from jaxtag.resampling.job import Job


@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(1, 20))
@settings(derandomize=True, deadline=None, database=None)
def test_ranges_cover_each_missing_replicate_once(missing, size):
    spans = list(run.spans(np.array(missing), size))
    assert [at for span in spans for at in range(*span)] == np.flatnonzero(missing).tolist()
    assert all(0 < stop - first <= size for first, stop in spans)


@pytest.mark.parametrize("workers", [2, 3, 8])
@pytest.mark.parametrize("n", [100, 200, 1000, 1025, 10_000])
def test_no_worker_gets_much_more_than_its_share(n, workers):
    size = run.range_size(n, 128, workers, 1)
    loads = [0] * workers
    for first, stop in run.spans(np.ones(n, bool), size):
        loads[loads.index(min(loads))] += stop - first
    assert size <= 128 and max(loads) <= 1.12 * n / workers


@pytest.mark.parametrize("options", [{}, {"method": "resample"}, {"se": False}], ids=str)
def test_the_numbers_do_not_depend_on_the_threads_or_on_n(options):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(7) as seven:
        whole = shedding_fit().bootstrap(1500, 3, executor=one, **options)
        assert_same(shedding_fit().bootstrap(1500, 3, executor=seven, **options), whole)
    for n in (1, 67, 1100):
        assert_same(shedding_fit().bootstrap(n, 3, **options), whole)
    assert whole.params["rate"].nunique() > 1000


def test_a_thread_for_each_core_works_at_once_and_serves_the_next_run_too(monkeypatch):
    together, fit_range, threads = threading.Barrier(3, timeout=60), Job.__call__, set()

    def when_all_have_begun(*arguments):
        threads.add(threading.current_thread())
        together.wait()
        return fit_range(*arguments)

    monkeypatch.setattr("jaxtag.optimize.threads.cores", lambda: 3)
    monkeypatch.setattr(Job, "__call__", when_all_have_begun)
    for seed in (1, 2):
        assert shedding_fit().bootstrap(600, seed).converged.all()
    assert len(threads) == 3


def test_runs_from_several_threads_of_a_caller_do_not_disturb_each_other():
    fit = shedding_fit()
    with ThreadPoolExecutor(5) as callers:
        together = list(callers.map(lambda seed: fit.bootstrap(700, seed), range(5)))
    for seed, fits in enumerate(together):
        assert_same(fits, fit.bootstrap(700, seed))


def test_an_error_reaches_the_caller_and_the_rest_is_not_run(monkeypatch):
    begun = []

    def failing(_, first, stop):
        begun.append(first)
        raise MemoryError("no room")

    monkeypatch.setattr(Job, "__call__", failing)
    with ThreadPoolExecutor(2) as pool, pytest.raises(MemoryError, match="no room"):
        shedding_fit().bootstrap(1_000_000, executor=pool)
    assert len(begun) <= 4


def test_memory_grows_only_by_the_results():
    def peak(n):
        with ThreadPoolExecutor(1) as pool:
            tracemalloc.start()
            shedding_fit().bootstrap(n, executor=pool)
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return most

    shedding_fit().bootstrap(1)
    # A replicate's results are 43 bytes, and as many again in the frames. Its data would be 1,024.
    # The runs differ by many ranges, since JAX may free a range's 4 MB early or late.
    assert (peak(88_192) - peak(8_192)) / 80_000 < 150
