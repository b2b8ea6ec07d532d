import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from replicate_tools import assert_same, shedding_fit, watch_progress

import jaxtag
from jaxtag import DataError
from jaxtag.resampling import workers


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    # With processes and a host, Dask has no need to find this machine's outside address.
    options = {"processes": True, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        psutil = pytest.importorskip("psutil")
        processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
        sockets = [socket for process in processes for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
        yield client


class Bare(Executor):
    """The least that an executor can be. It runs each task at once, on a copy."""

    def submit(self, function, *arguments):
        future = Future()
        function, arguments = pickle.loads(pickle.dumps((function, arguments)))
        future.set_result(function(*arguments))
        return future


def exponential_model(loglik=None):
    return jaxtag.Model(
        loglik or (lambda params, waits: jnp.sum(jnp.log(params["rate"]) - params["rate"] * waits)),
        {"rate": 1.0},
        np.ones(20),
        {"rate": 0},
        simulate=lambda key, params, waits: jax.random.exponential(key, waits.shape) / params["rate"],
    )


@pytest.mark.slow
def test_dask_workers_compile_once_and_give_the_local_numbers(client):
    def count_compilations(dask_worker):
        import jax.monitoring

        seen = dask_worker.compilations = []
        jax.monitoring.register_event_duration_secs_listener(
            lambda event, _, **__: seen.append(event) if event.endswith("backend_compile_duration") else None
        )

    def compilations():
        return list(client.run(lambda dask_worker: len(dask_worker.compilations)).values())

    client.run(count_compilations)
    assert_same(shedding_fit().bootstrap(20_000, 1, executor=client), shedding_fit().bootstrap(20_000, 1))
    first = compilations()
    assert all(1 <= count <= 3 for count in first)  # A gradient, a Hessian and little else, for 20 ranges.
    model, truth = shedding_fit().model, {"rate": 0.1, "initial_retention": 0.9}
    assert_same(model.study(truth, 700, 2, executor=client), model.study(truth, 700, 2))
    assert compilations() == first


def test_an_own_model_of_lambdas_runs_on_dask(client):
    model = exponential_model()
    assert_same(model.study({"rate": 2.0}, 60, executor=client), model.study({"rate": 2.0}, 60))


@pytest.mark.slow
def test_killing_a_busy_dask_worker_loses_and_doubles_no_replicate(client, monkeypatch):
    pids, killed = client.run(os.getpid), []

    def kill_one(_):
        busy = [address for address, tasks in client.processing().items() if tasks]
        if busy and not killed:
            killed.append(busy[0])
            os.kill(pids[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))

    local = shedding_fit().bootstrap(40_000, 3)
    amounts = watch_progress(monkeypatch, kill_one)
    fits = shedding_fit().bootstrap(40_000, 3, executor=client)
    assert killed and killed[0] not in client.nthreads()
    assert sum(amounts) == len(fits) == 40_000 and 0 not in amounts
    assert_same(fits, local)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_process_pool_gives_the_local_numbers_even_if_it_forks():
    method = "fork" if sys.platform == "linux" else "spawn"
    local = shedding_fit().bootstrap(1500, 4)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert_same(shedding_fit().bootstrap(1500, 4, executor=pool), local)
        with pytest.MonkeyPatch.context() as patch, pytest.raises(DataError, match="the client has 0.0"):
            patch.setattr(workers, "version", lambda: "0.0")
            shedding_fit().bootstrap(10, executor=pool)


def test_any_executor_will_do_and_with_a_checkpoint_too(tmp_path):
    fit = shedding_fit()
    assert_same(fit.bootstrap(200, executor=Bare(), checkpoint=tmp_path), fit.bootstrap(200))


def test_a_function_that_changed_or_cannot_be_sent_is_refused():
    state = {"weight": 1.0}
    model = exponential_model(lambda params, waits: -state["weight"] * jnp.sum((params["rate"] - waits) ** 2))
    state["weight"] = 2.0
    with pytest.raises(DataError, match="loglik no longer computes what it did"):
        model.study({"rate": 2.0}, 5, executor=Bare())
    state["lock"] = threading.Lock()
    with pytest.raises(DataError, match="cannot be sent to another process"):
        model.study({"rate": 2.0}, 5, executor=Bare())


@pytest.mark.parametrize("executor", [4, "a scheduler's address", ProcessPoolExecutor], ids=str)
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(DataError, match="executor cannot be .* Give a concurrent.futures executor"):
        shedding_fit().bootstrap(10, executor=executor)
