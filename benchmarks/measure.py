"""One measurement, in a process of its own: python measure.py NAME JSON_ARGUMENTS.

For each line of input it takes one step and prints a line of JSON, so that several processes can take turns.
"""

import hashlib
import json
import resource
import sys
import time

import numpy as np
import peers
import workloads

import jaxtag

# Replicates for jaxtag, TMB and SciPy.
REPLICATES = {
    "shedding": (12_288, 300, 30),
    "decoupled": (12_288, 300, 3),
    "expm3": (6_144, 30, 3),
    "expm8": (192, 3, 1),
}


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def refits(name, with_peers, longer=1):
    """First what is measured once, and then rounds of milliseconds per refit."""
    given, (n, for_tmb, for_scipy) = workloads.arguments(name), REPLICATES[name]
    n *= longer
    first_fit, fit = timed(workloads.model(given).fit)
    once = {"first_fit": first_fit, "first_bootstrap": timed(lambda: fit.bootstrap(2))[0]}
    fits = fit.bootstrap(n, seed=1)
    once |= {"n": n, "converged": int(fits.converged.sum())}
    once["digest"] = hashlib.sha256(np.c_[fits.params, fits.se, fits.loglik].tobytes()).hexdigest()
    with_tmb = with_peers and peers.has_tmb()
    if with_peers:
        problem = peers.problem(given, fit, [fits.table(i) for i in range(for_tmb)])
        once["scipy"] = peers.scipy(problem, for_scipy)
    if with_tmb:
        gaps = peers.tmb(problem)[1] - fits.loglik.to_numpy()[:for_tmb]
        once |= {"below_tmb": gaps.max(), "above_tmb": -gaps.min()}
    yield once

    def ms(se):
        return 1000 * timed(lambda: fit.bootstrap(n, seed=1, se=se))[0] / n

    while True:  # Ours is last, next in time to the run on two cores.
        yield {
            "ms_without_se": ms(False) if with_peers else np.nan,
            "tmb": peers.tmb(problem)[0] if with_tmb else np.nan,
            "ms": ms(True),
        }


def growth(kind, size):
    """Rounds of seconds for a compiled bootstrap, at one size of one dimension."""
    n = {"replicates": size, "rows": 1024, "areas": 2**14 // size**3 + 1}.get(kind, 128)
    if kind == "replicates":
        given = workloads.arguments("expm3")
    elif kind == "rows":
        given = {"recaptures": workloads.measured_fish(size).drop(columns="length"), "curve": "gamma"}
    elif kind == "areas":
        given = workloads.programme(areas=size, cohorts=size)  # An area that no fish reach has no estimates.
    else:
        given = workloads.programme(**{"areas": 4, "periods": 40, "cohorts": 8, kind: size})
    fit = workloads.model(given).fit()
    yield {"n": n, "parameters": len(fit.params), "converged": int(fit.bootstrap(n).converged.sum())}
    while True:
        yield {"seconds": timed(lambda: fit.bootstrap(n))[0]}


def large(kind):
    """A whole job, compilation included."""
    if kind == "recaptures":
        fish = workloads.measured_fish(1_000_000)
        seconds, result = timed(lambda: jaxtag.SheddingModel(fish, "gamma", rate="~ length").fit())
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
    steps = {"refits": refits, "growth": growth, "large": large}[sys.argv[1]](*json.loads(sys.argv[2]))
    for _ in sys.stdin:
        print(json.dumps(next(steps)), flush=True)
