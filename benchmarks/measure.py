"""One measurement, in a process of its own: python measure.py NAME JSON_ARGUMENTS. Prints JSON."""

import hashlib
import json
import resource
import sys
import time

import numpy as np
import peers
import workloads

import jaxtag

REPEATS = 7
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


def best(work, repeats=3):
    """The quickest of several runs, since a shared machine only ever adds time."""
    return min((timed(work) for _ in range(repeats)), key=lambda pair: pair[0])


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def refits(name, with_peers):
    given, (n, for_tmb, for_scipy) = workloads.arguments(name), REPLICATES[name]
    first_fit, fit = timed(workloads.model(given).fit)
    result = {"first_fit": first_fit, "first_bootstrap": timed(lambda: fit.bootstrap(2))[0]}
    fits, ours, tmb = fit.bootstrap(n, seed=1), [], []
    result |= {"n": n, "converged": int(fits.converged.sum())}
    result["digest"] = hashlib.sha256(np.c_[fits.params, fits.se, fits.loglik].tobytes()).hexdigest()
    problem = peers.problem(given, fit, [fits.table(i) for i in range(for_tmb)]) if with_peers else None
    with_tmb = with_peers and peers.has_tmb()
    for _ in range(REPEATS):  # In turns, so that both meet the same spells of a shared machine.
        ours.append(timed(lambda: fit.bootstrap(n, seed=1))[0])
        tmb += [peers.tmb(problem)] if with_tmb else []
    result["ms"] = 1000 * min(ours) / n
    if with_peers:
        result["ms_without_se"] = 1000 * best(lambda: fit.bootstrap(n, seed=1, se=False))[0] / n
        result["scipy"] = peers.scipy(problem, for_scipy)
    if with_tmb:
        gaps = tmb[0][1] - fits.loglik.to_numpy()[:for_tmb]
        result |= {"tmb": min(ms for ms, _ in tmb), "below_tmb": gaps.max(), "above_tmb": -gaps.min()}
    return result


def growth(kind, size):
    """Milliseconds for a compiled bootstrap, at one size of one dimension."""
    n = {"replicates": size, "rows": 1024}.get(kind, 128)
    if kind == "replicates":
        given = workloads.arguments("expm3")
    elif kind == "rows":
        given = {"recaptures": workloads.measured_fish(size).drop(columns="length"), "curve": "gamma"}
    else:
        given = workloads.programme(**{"areas": 4, "periods": 40, "cohorts": 8, kind: size})
    fit = workloads.model(given).fit()
    fit.bootstrap(2)
    seconds, fits = best(lambda: fit.bootstrap(n))
    return {"seconds": seconds, "n": n, "parameters": len(fit.params), "converged": int(fits.converged.sum())}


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
    return {"seconds": seconds, "gigabytes": peak_gigabytes(), "sound": sound}


if __name__ == "__main__":
    measurement = {"refits": refits, "growth": growth, "large": large}[sys.argv[1]]
    print(json.dumps(measurement(*json.loads(sys.argv[2]))))
