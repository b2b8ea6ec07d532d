"""Runs the speed and memory benchmarks, and prints the figures of docs/performance.md beside their limits.

    python benchmarks/run.py [refits] [programme] [effects] [startup] [growth] [areas] [vague] [large]

With no names it runs all. It needs Linux, to pin a process to a core, and an idle machine.
The exit status is 1 if a figure misses its limit. sized.py and embedded.py are run on their own.

`programme` fits a simulated tagging programme, or else the one in FOLDER, which holds releases.csv (cohort,
release_area, release_period, released), returns.csv (cohort, period, fishery, returns), effort.csv (period,
fishery, area, effort) and routes.csv (from, to).
"""

import argparse
import contextlib
import functools
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
import programmes

import jaxtag

# The least ratio to TMB, and the goal. The least for expm8 is twice the ratio of jaxtag 0.1.0.
RATIOS = {"shedding": (20, 100), "decoupled": (30, 100), "expm3": (35, 100), "expm8": (93, 150)}
LEAST_GAIN = 1.6  # of two cores over one, on runs of five seconds or more
# Each kind of work on a programme: its words, TMB's like work, the least ratio and the goal.
PROGRAMME_WORK = {
    "refit": ("a refit with its Hessian", "tmb_refit", 20, 100),
    "fit": ("the default fit, compiled", "tmb_fit", 1, 10),
    "new_process": ("the same in a new process, with imports and compilation", "tmb_fit", 0.5, 2),
}
SAME_LOGLIK = 0.01  # TMB's log rates only approach a rate of zero.
EFFECTS = {"taggers": (256, 20, 5), "random_walk": (16, 4, 1)}  # our replicates, TMB's, and the least ratio
AREAS = (4, 8, 16, 32)
GROWTH = {"replicates": 2_000, "rows": 1_000, "periods": 40, "cohorts": 8}
CORES = sorted(os.sched_getaffinity(0))
ONE_CORE, TWO_CORES = CORES[:1], CORES[:2]
# Nothing may come from a cache of the caller's, and imports are timed as in an installed package.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("JAX_", "JAXTAG_", "PYTHONDONTWRITEBYTECODE"))
}
misses = []


def in_turns(*measurements, rounds):
    """For each (cores, name, *arguments) of measure.py, its first step, and an array for each later figure.

    The measurements take turns, so that all meet the same spells of a shared machine. Each is a process.
    """

    def start(cores, name, *arguments):
        command = [sys.executable, Path(__file__).with_name("measure.py"), name, json.dumps(arguments)]
        pinned = ["taskset", "-c", ",".join(map(str, cores)), *command]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return cleanup.enter_context(subprocess.Popen(pinned, env=ENVIRONMENT, **pipes))

    def step(process, message=None):
        print(json.dumps(message), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline() or sys.exit(f"This failed: {process.args}"))

    with contextlib.ExitStack() as cleanup:
        processes = [start(*measurement) for measurement in measurements]
        firsts = [step(process) for process in processes]
        steps = [[step(process, firsts[0]) for process in processes] for _ in range(rounds)]
    return [
        first | {name: np.array([each[name] for each in later]) for name in (later[0] if later else ())}
        for first, *later in zip(firsts, *steps, strict=True)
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


def refits(rounds):
    peers.build_tmb("peer")
    header("workload", "jaxtag, ms", "TMB, ms", "ratio", "least", "goal", "`se=False`, ms", "SciPy, ms")
    gains, details = [], []
    for name, (least, goal) in RATIOS.items():
        one, two = in_turns(
            (ONE_CORE, "refits", name, True), (TWO_CORES, "refits", name, False), rounds=rounds
        )
        ratio, gain = one["tmb"] / one["ms"], one["ms_long"] / two["ms_long"]
        seconds = np.median(one["ms_long"]) * one["n_long"] / 1000
        ms, tmb, without_se = (np.median(one[figure]) for figure in ("ms", "tmb", "ms_without_se"))
        row(f"`{name}`", ms, tmb, spread(ratio), least, goal, without_se, one["scipy"])
        gains.append((f"`{name}`", one["n_long"], seconds, spread(gain), LEAST_GAIN))
        require(not np.median(ratio) < least, f"{name}: under {least} times TMB")
        require(one.get("below_tmb", 0) <= 1e-6, f"{name}: a log-likelihood below TMB's")
        require(one.get("above_tmb", 0) <= 1e-2, f"{name}: TMB did not fit the same problem")
        require(one["converged"] == one["n"], f"{name}: a replicate did not converge")
        gained = np.median(gain) >= LEAST_GAIN or len(CORES) < 2
        require(gained, f"{name}: two cores under {LEAST_GAIN} times one")
        require(one["digest"] == two["digest"], f"{name}: other numbers on two cores")
        gap = f"{one['below_tmb']:.0e}" if "below_tmb" in one else ""
        details.append((f"`{name}`", one["n"], gap, two["first_fit"], two["first_bootstrap"]))
    header("workload", "replicates", "seconds on one core", "two cores", "least")
    for cells in gains:
        row(*cells)
    header("workload", "replicates", "TMB's loglik minus ours, at most", "first fit, s", "first bootstrap, s")
    for cells in details:
        row(*cells)


def programme(folder, options, rounds):
    peers.build_tmb("programme")
    if folder is None:
        folder = peers.BUILD / "simulated"
        programmes.write(programmes.like_skipjack(options["period_length"], options["reporting"]), folder)
    (found,) = in_turns((ONE_CORE, "programme", str(folder), options), rounds=rounds)
    header("work", "jaxtag, s", "TMB, s", "ratio", "least", "goal")
    for name, (words, peer, least, goal) in PROGRAMME_WORK.items():
        tmb = found.get(peer, np.nan)
        row(words, np.median(found[name]), np.median(tmb), spread(tmb / found[name]), least, goal)
        require(not np.median(tmb / found[name]) < least, f"programme, {words}: under {least} times TMB")
    header("fit", "seconds", "multiple of the default fit", "most")
    for name, words in {"negative_binomial": "negative binomial", "mixing": "`mixing=2`"}.items():
        multiple = found[name] / found["fit"]
        row(words, np.median(found[name]), spread(multiple), 5)
        require(np.median(multiple) <= 5, f"programme, {words}: over 5 times the default fit")
    gap, refit_gap = (
        np.max(found.get(f"tmb_{name}", np.nan) - found.get(name, np.nan))
        for name in ("loglik", "refit_loglik")
    )
    header("parameters", "loglik", "TMB's minus ours", "in the refits, at most", "peak GB", "most GB")
    row(
        found["parameters"], f"{found['loglik']:.4f}", f"{gap:.0e}", f"{refit_gap:.0e}", found["gigabytes"], 1
    )
    require(not abs(gap) > SAME_LOGLIK, "programme: another log-likelihood than TMB's")
    # TMB's refit may end lower, since a log rate that starts far below zero cannot come back.
    require(not refit_gap > SAME_LOGLIK, "programme: a refit below TMB's")
    require(found["converged"], "programme: a fit or a replicate did not converge")
    require(found["gigabytes"] < 1, "programme: the fit takes over 1 GB")


def effects(rounds):
    peers.build_tmb("effects")
    header("workload", "jaxtag, ms", "TMB, ms", "ratio", "least", "goal", "first fit, s")
    for name, (n, for_tmb, least) in EFFECTS.items():
        (found,) = in_turns((ONE_CORE, "effects", name, n, for_tmb), rounds=rounds)
        ratio = found["tmb"] / found["ms"]
        row(
            f"`{name}`",
            np.median(found["ms"]),
            np.median(found["tmb"]),
            spread(ratio),
            least,
            30,
            found["first_fit"],
        )
        require(not np.median(ratio) < least, f"{name}: under {least} times TMB")
        require(
            found["converged"] and not found["gap"].max() > 1e-4, f"{name}: another likelihood than TMB's"
        )


def startup(rounds):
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
            caches = [folder / f"{name}{repeat}" for repeat in range(rounds)]
            runs = [[seconds(command, cache) for command in (imports, first, later)] for cache in caches]
            base, cold, warm = np.median(runs, 0)
            for state, taken, limit in (("empty", cold, most), ("from other data", warm, 1.75)):
                row(f"`jaxtag {name}`", state, taken, base, taken / base, limit)
                require(
                    taken / base <= limit, f"jaxtag {name}, cache {state}: over {limit} times the imports"
                )


def at_sizes(kind, sizes, rounds):
    (found,) = in_turns((ONE_CORE, "growth", kind, sizes), rounds=rounds)
    require(found["converged"] == found["n"], f"{kind}: not all converged")
    return found


def growth(rounds):
    header("ten times the", "from", "seconds", "to", "seconds", "factor")
    for kind, size in GROWTH.items():
        small, big = at_sizes(kind, [size, 10 * size], rounds)["seconds"].T
        row(kind, size, np.median(small), 10 * size, np.median(big), spread(big / small))
        require(np.median(big / small) <= 11, f"{kind}: worse than linear, by over a tenth")


def areas(rounds):
    header("areas", "parameters", "ms per refit", "factor")
    found = at_sizes("areas", AREAS, rounds)
    ms = (1000 * found["seconds"] / found["n"]).T
    row(AREAS[0], found["parameters"][0], np.median(ms[0]), "")
    for at, count in enumerate(AREAS[1:], 1):
        factor, cubic = ms[at] / ms[at - 1], (count / AREAS[at - 1]) ** 3
        row(count, found["parameters"][at], np.median(ms[at]), spread(factor))
        require(np.median(factor) <= 1.1 * cubic, f"{count} areas: worse than cubic, by over a tenth")
    require(np.median(ms[-1] / ms[0]) <= (AREAS[-1] / AREAS[0]) ** 3, "areas: worse than cubic over all")


def vague(rounds):
    header("curve", "rate", "compiled", "exact, s", "months, multiple", "years, multiple", "most")
    for curve, rate in itertools.product(("constant", "gamma"), ("estimate", "~ length")):
        (found,) = in_turns((ONE_CORE, "vague", curve, rate), rounds=rounds)
        for state, (exact, *others) in (("no", found["first"]), ("yes", np.median(found["seconds"], 0))):
            row(curve, f"`{rate}`", state, exact, *(each / exact for each in others), 10)
            require(max(others) <= 10 * exact, f"vague dates, {curve}, {rate}: over 10 times exact ones")


def large(_):
    jobs = {
        "recaptures": ("1,000,000 recaptures with a continuous covariate", 2),
        "sightings": ("1,000,000 sightings from a file, with replaced tags and dependence", 2),
        "replicates": ("100,000 replicates of analysis A", 1.5),
        "2000 taggers": ("2,000 taggers as random effects, with 100 recaptures each", 2),
        "programme": ("330 cohorts, 8 areas, 30 fisheries, 170 quarters, 81 parameters", 4),
    }
    header("job", "seconds", "peak GB", "most GB")
    for kind, (words, most) in jobs.items():
        (result,) = in_turns((TWO_CORES, "large", kind), rounds=0)
        row(words, result["seconds"], result["gigabytes"], most)
        require(result["gigabytes"] <= most and result["sound"], f"{kind}: over {most} GB, or no sound fit")
        require(kind != "sightings" or result["seconds"] <= 30, f"{kind}: over 30 seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*")
    parser.add_argument("--rounds", type=int, default=5, help="of each measurement (5)")
    parser.add_argument("--programme", type=Path, metavar="FOLDER")
    parser.add_argument("--period-length", type=float, default=0.25, help="of the programme, in years (0.25)")
    parser.add_argument("--reporting", type=float, default=0.6, help="of the programme (0.6)")
    parser.add_argument("--max-periods", type=int, default=20, help="of the programme (20)")
    options = vars(parser.parse_args())
    chosen, folder, rounds = (options.pop(name) for name in ("sections", "programme", "rounds"))
    sections = {"refits": refits, "programme": functools.partial(programme, folder, options)}
    sections |= {"effects": effects, "startup": startup, "growth": growth, "areas": areas}
    sections |= {"vague": vague, "large": large}
    if not set(chosen) <= set(sections):
        parser.error(f"the sections are {', '.join(sections)}")
    for name in chosen or sections:
        sections[name](rounds)
    print("", *(f"MISSED: {miss}" for miss in misses), sep="\n")
    return int(bool(misses))


if __name__ == "__main__":
    raise SystemExit(main())
