"""Runs the speed and memory benchmarks, and prints the tables of docs/performance.md.

    python benchmarks/run.py [refits] [longer] [startup] [growth] [large]

With no names it runs all, in about 25 minutes. It needs Linux, to pin a process to a core, and an idle
machine. The exit status is 1 if a figure misses its limit.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers

import jaxtag

LEAST_RATIOS = {"shedding": 20, "decoupled": 30, "expm3": 35, "expm8": 20}
LEAST_GAIN = 1.6  # of two cores over one
GROWTH = {"replicates": 2_000, "rows": 1_000, "periods": 40, "cohorts": 8}
ROUNDS = 11
CORES = sorted(os.sched_getaffinity(0))
ONE_CORE, TWO_CORES, TWO_PROCESSES = [CORES[:1]], [CORES[:2]], [[core] for core in CORES[:2]]
# Nothing may come from a cache of the caller's, and imports are timed as in an installed package.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("JAX_", "JAXTAG_", "PYTHONDONTWRITEBYTECODE"))
}
misses = []


def in_turns(*measurements, rounds=ROUNDS):
    """For each (pins, name, *arguments) of measure.py, its first step, and an array for each later figure.

    The measurements take turns, so that all meet the same spells of a shared machine. Each has a process for
    every set of cores in its `pins`. These run at once, and the slowest counts.
    """

    def start(cores, name, arguments):
        command = [sys.executable, Path(__file__).with_name("measure.py"), name, json.dumps(arguments)]
        pinned = ["taskset", "-c", ",".join(map(str, cores)), *command]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return cleanup.enter_context(subprocess.Popen(pinned, env=ENVIRONMENT, **pipes))

    def step(processes):
        for process in processes:
            print(file=process.stdin, flush=True)
        lines = [each.stdout.readline() or sys.exit(f"This failed: {each.args}") for each in processes]
        return max(map(json.loads, lines), key=lambda figures: figures.get("ms", 0))

    with contextlib.ExitStack() as cleanup:
        groups = [[start(cores, name, rest) for cores in pins] for pins, name, *rest in measurements]
        steps = [[step(group) for group in groups] for _ in range(1 + rounds)]
    return [
        first | {name: np.array([each[name] for each in later]) for name in (later[0] if later else ())}
        for first, *later in zip(*steps, strict=True)
    ]


def spread(ratios):
    return f"{np.median(ratios):.3g} ({ratios.min():.3g}–{ratios.max():.3g})"


def header(*names):
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))


def row(*cells):
    shown = (f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}" for cell in cells if not isinstance(cell, str))
    print(
        "| " + " | ".join(cell if isinstance(cell, str) else next(shown) for cell in cells) + " |", flush=True
    )


def require(met, what):
    if not met:
        misses.append(what)


def require_gain(gain, what):
    met = np.median(gain) >= LEAST_GAIN or len(CORES) < 2
    require(met, f"{what}: two cores under {LEAST_GAIN} times one")


def refits():
    if peers.has_tmb():
        peers.build_tmb()
    else:
        print(peers.HOW_TO_INSTALL)
    header("workload", "jaxtag, ms", "TMB, ms", "ratio", "least", "`se=False`, ms", "SciPy, ms")
    gains, details = [], []
    for name, least in LEAST_RATIOS.items():
        one, two, apart = in_turns(
            *((pins, "refits", name, pins is ONE_CORE) for pins in (ONE_CORE, TWO_CORES, TWO_PROCESSES))
        )
        ratio, gain = one["tmb"] / one["ms"], one["ms"] / two["ms"]
        ms, tmb, without_se = (np.median(one[figure]) for figure in ("ms", "tmb", "ms_without_se"))
        row(f"`{name}`", ms, tmb, spread(ratio), least, without_se, one["scipy"])
        gains.append((f"`{name}`", spread(gain), LEAST_GAIN, spread(2 * one["ms"] / apart["ms"])))
        require(not np.median(ratio) < least, f"{name}: under {least} times TMB")
        require(one.get("below_tmb", 0) <= 1e-6, f"{name}: a log-likelihood below TMB's")
        require(one.get("above_tmb", 0) <= 1e-2, f"{name}: TMB did not fit the same problem")
        require(one["converged"] == one["n"], f"{name}: a replicate did not converge")
        require_gain(gain, name)
        require(one["digest"] == two["digest"], f"{name}: other numbers on two cores")
        gap = f"{one['below_tmb']:.0e}" if "below_tmb" in one else ""
        details.append((f"`{name}`", one["n"], gap, two["first_fit"], two["first_bootstrap"]))
    header("workload", "two cores", "least", "two separate processes")
    for cells in gains:
        row(*cells)
    header("workload", "replicates", "TMB's loglik minus ours, at most", "first fit, s", "first bootstrap, s")
    for cells in details:
        row(*cells)


def longer():
    header("workload", "replicates", "seconds on one core", "two cores")
    for name in LEAST_RATIOS:
        one, two = in_turns(*((pins, "refits", name, False, 8) for pins in (ONE_CORE, TWO_CORES)), rounds=5)
        gain = one["ms"] / two["ms"]
        row(f"`{name}`", one["n"], np.median(one["ms"]) * one["n"] / 1000, spread(gain))
        require_gain(gain, f"{name}, longer")


def startup():
    def seconds(command, cache):
        began = time.perf_counter()
        environment = ENVIRONMENT | {"JAXTAG_CACHE_DIR": str(cache)}
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - began

    def saved(name, change=lambda table: table, suffix=""):
        change(jaxtag.datasets.load(name)).to_csv(folder / f"{name}{suffix}.csv", index=False)
        return folder / f"{name}{suffix}.csv"

    def returns(analysis):
        files = [saved(f"sbt_analysis_{analysis}_{table}") for table in ("releases", "returns", "catch")]
        return [program, "returns", "--releases", files[0], "--returns", files[1], "--effort", files[2]]

    def shedding(*change):
        path = saved("sbt_double_tag_returns", *change)
        return [program, "shedding", path, "--curve", "gamma", "--each", "experiment"]

    program, imports = Path(sys.executable).with_name("jaxtag"), [sys.executable, "-c", "import jax, pandas"]
    header("command", "cache", "seconds", "`import jax, pandas`, s", "multiple", "most")
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        doubled = shedding(lambda table: table.assign(both=2 * table["both"]), "_other")
        cases = {"shedding": (shedding(), doubled, 3), "returns": (returns("a"), returns("b"), 6)}
        for name, (first, later, most) in cases.items():
            caches = [folder / f"{name}{repeat}" for repeat in range(7)]
            runs = [[seconds(command, cache) for command in (imports, first, later)] for cache in caches]
            base, cold, warm = np.median(runs, 0)
            for state, taken, limit in (("empty", cold, most), ("from other data", warm, 1.75)):
                row(f"`jaxtag {name}`", state, taken, base, taken / base, limit)
                require(
                    taken / base <= limit, f"jaxtag {name}, cache {state}: over {limit} times the imports"
                )


def growth():
    header("ten times the", "from", "seconds", "to", "seconds", "factor")
    for kind, size in GROWTH.items():
        small, big = in_turns(*((ONE_CORE, "growth", kind, each) for each in (size, 10 * size)))
        factor = big["seconds"] / small["seconds"]
        row(kind, size, np.median(small["seconds"]), 10 * size, np.median(big["seconds"]), spread(factor))
        require(np.median(factor) <= 11, f"{kind}: worse than linear, by over a tenth")
        require(all(each["converged"] == each["n"] for each in (small, big)), f"{kind}: not all converged")
    header("areas", "parameters", "ms per refit")
    for areas in (2, 4, 8, 16):
        (result,) = in_turns((ONE_CORE, "growth", "areas", areas), rounds=3)
        row(areas, result["parameters"], 1000 * np.median(result["seconds"]) / result["n"])


def large():
    jobs = {
        "recaptures": ("1,000,000 recaptures with a continuous covariate", 2),
        "replicates": ("100,000 replicates of analysis A", 1.5),
        "programme": ("330 cohorts, 8 areas, 30 fisheries, 170 quarters, 81 parameters", 4),
    }
    header("job", "seconds", "peak GB", "most GB")
    for kind, (words, most) in jobs.items():
        (result,) = in_turns((TWO_CORES, "large", kind), rounds=0)
        row(words, result["seconds"], result["gigabytes"], most)
        require(result["gigabytes"] <= most and result["sound"], f"{kind}: over {most} GB, or no sound fit")


if __name__ == "__main__":
    sections = {section.__name__: section for section in (refits, longer, startup, growth, large)}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(__doc__)
    for chosen in sys.argv[1:] or sections:
        sections[chosen]()
    print("", *(f"MISSED: {miss}" for miss in misses), sep="\n")
    sys.exit(bool(misses))
