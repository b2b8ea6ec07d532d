"""One measurement, in a process of its own: python measure.py NAME JSON_ARGUMENTS.

For each line of input it takes one step and prints a line of JSON, so that several processes can take turns.
After the first step, that line holds the first figures of the process that leads.
"""

import functools
import hashlib
import itertools
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import peers
import programmes
import workloads

import jaxtag

# Replicates for jaxtag, TMB and SciPy.
REPLICATES = {
    "shedding": (12_288, 300, 30),
    "decoupled": (12_288, 300, 3),
    "expm3": (6_144, 30, 3),
    "expm8": (192, 3, 1),
}
PROGRAMME_REPLICATES = 8
LONG_RUN = 6  # seconds on one core, so that a faster spell of the machine still leaves five


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def refits(name, with_peers):
    """First what is measured once, and then rounds of milliseconds per refit, in a short and a long run."""
    given, (n, for_tmb, for_scipy) = workloads.arguments(name), REPLICATES[name]
    first_fit, fit = timed(workloads.model(given).fit)
    once = {"first_fit": first_fit, "first_bootstrap": timed(lambda: fit.bootstrap(2))[0]}
    fits = fit.bootstrap(n, seed=1)
    once |= {"n": n, "converged": int(fits.converged.sum())}
    once["digest"] = hashlib.sha256(np.c_[fits.params, fits.se, fits.loglik].tobytes()).hexdigest()

    def ms(count, se=True):
        return 1000 * timed(lambda: fit.bootstrap(count, seed=1, se=se))[0] / count

    with_tmb = with_peers and peers.has_tmb()
    if with_peers:
        once["n_long"] = math.ceil(1000 * LONG_RUN / min(ms(n), ms(n)))
        problem = peers.problem(given, fit, [fits.table(i) for i in range(for_tmb)])
        once["scipy"] = peers.scipy(problem, for_scipy)
    if with_tmb:
        setting, _, logliks = peers.tmb(problem)
        gaps = logliks - fits.loglik.to_numpy()[:for_tmb]
        once |= {"below_tmb": gaps.max(), "above_tmb": -gaps.min()}
    leader = yield once
    while True:  # The long run is last, next in time to that on two cores.
        short = {"tmb": peers.tmb(problem, [setting])[1] if with_tmb else np.nan}
        short |= {"ms": ms(n), "ms_without_se": ms(n, se=False)} if with_peers else {}
        yield short | {"ms_long": ms(leader["n_long"])}


def programme(folder, options):
    """First the memory of a fit, and then rounds of seconds for each kind of work, ours and TMB's."""
    given, n = programmes.read(folder) | options, PROGRAMME_REPLICATES
    model = workloads.model(given)
    fit = model.fit()
    once = {"gigabytes": peak_gigabytes(), "loglik": fit.loglik, "parameters": len(fit.params)}
    fits = fit.bootstrap(n, seed=1)
    variants = {
        "negative_binomial": workloads.model(given | {"family": "negative_binomial"}),
        "mixing": workloads.model(given | {"mixing": 2}),
    }
    converged = [fit.converged, *fits.converged, *(each.fit().converged for each in variants.values())]
    yield once | {"converged": all(converged)}

    command = [sys.executable, "-P", "-m", "jaxtag", "returns", *programmes.flags(given)]
    hessians = ("differences", "exact")
    for replicate in itertools.cycle(range(n)):
        figures = {"refit": timed(lambda: fit.bootstrap(n, seed=1))[0] / n}
        if peers.has_tmb():
            tmb = peers.tmb_programme(folder, options, fits, replicate, hessians)
            hessians = [tmb.pop("hessian")]
            figures |= {f"tmb_{name}": figure for name, figure in tmb.items()}
            figures["refit_loglik"] = fits.loglik[replicate]
        figures["new_process"] = with_empty_cache(command)
        yield figures | {name: timed(each.fit)[0] for name, each in ({"fit": model} | variants).items()}


def effects(name, n, for_tmb):
    """Rounds of milliseconds per refit of a model with random effects, ours and TMB's."""
    given = getattr(workloads, name)()
    first_fit, fit = timed(workloads.model(given).fit)
    fits = fit.bootstrap(n, seed=1)
    tables = [fits.table(i) for i in range(for_tmb)]
    yield {"first_fit": first_fit, "converged": bool(fits.converged.all())}
    while True:
        tmb, logliks = peers.tmb_effects(given, fit, tables) if peers.has_tmb() else (np.nan, np.nan)
        gap = np.abs(logliks - fits.loglik.to_numpy()[:for_tmb]).max()
        yield {"tmb": tmb, "gap": gap, "ms": 1000 * timed(lambda: fit.bootstrap(n, seed=1))[0] / n}


def with_empty_cache(command):
    """The seconds of a whole process, imports included."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAXTAG_CACHE_DIR": cache}
        return timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True))[0]


def grown(kind, size):
    """A fit at one size of one dimension, and how many replicates of it to time."""
    if kind == "replicates":
        given, n = workloads.arguments("expm3"), size
    elif kind == "rows":
        given, n = (
            {"recaptures": workloads.measured_fish(size).drop(columns="length"), "curve": "gamma"},
            1024,
        )
    elif kind == "areas":  # Every area has a release: one that no fish reach has no estimates.
        given, n = workloads.programme(areas=size, cohorts=32), 4096 // size**2
    else:
        given, n = workloads.programme(**{"areas": 4, "periods": 40, "cohorts": 8, kind: size}), 128
    return workloads.model(given).fit(), n


def growth(kind, sizes):
    """Rounds of seconds for a compiled bootstrap at each size."""
    cases = [grown(kind, size) for size in sizes]
    yield {
        "n": [n for _, n in cases],
        "parameters": [len(fit.params) for fit, _ in cases],
        "converged": [int(fit.bootstrap(n).converged.sum()) for fit, n in cases],
    }
    while True:
        yield {"seconds": [timed(functools.partial(fit.bootstrap, n))[0] for fit, n in cases]}


def vague(curve, rate):
    """Seconds to read and fit the same fish, dated to the day, the month and the year."""
    tables = [workloads.dated_fish(20_000, unit) for unit in "DMY"]
    warnings.simplefilter("ignore", jaxtag.FitWarning)  # The constant curve does not fit these fish.

    def fit(table):
        return jaxtag.SheddingModel(table, curve, rate=rate, total_mortality=1).fit()

    yield {"first": [timed(functools.partial(fit, table))[0] for table in tables]}
    while True:
        yield {"seconds": [timed(functools.partial(fit, table))[0] for table in tables]}


def large(kind):
    """A whole job, compilation included."""
    if kind == "recaptures":
        fish = workloads.measured_fish(1_000_000)
        seconds, result = timed(lambda: jaxtag.SheddingModel(fish, "gamma", rate="~ length").fit())
    elif kind == "sightings":
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            workloads.sightings(200_000).to_csv(file.name, index=False)
            options = {"fish": "animal", "permanent_mark": True, "dependence": "estimate"}
            seconds, result = timed(lambda: jaxtag.SheddingModel(file.name, **options).fit())
    elif kind.endswith("taggers"):
        given = workloads.taggers(int(kind.split()[0]))
        seconds, result = timed(lambda: workloads.model(given).fit())
    elif kind == "replicates":
        seconds, result = timed(
            lambda: workloads.model(workloads.arguments("expm3")).fit().bootstrap(100_000)
        )
    else:
        given = workloads.large_programme()
        seconds, result = timed(lambda: workloads.model(given).fit())
    sound = bool(np.all(result.converged) and np.isfinite(np.asarray(result.se)).all())
    yield {"seconds": seconds, "gigabytes": peak_gigabytes(), "sound": sound}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="__main__")  # Real data break the model's assumptions.
    measurements = {each.__name__: each for each in (refits, programme, effects, growth, vague, large)}
    steps = measurements[sys.argv[1]](*json.loads(sys.argv[2]))
    for line in sys.stdin:
        print(json.dumps(steps.send(json.loads(line))), flush=True)
