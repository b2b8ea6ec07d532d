"""Measures the bias of the estimates, the coverage of 95% intervals, and the size of 5% tests.

    python benchmarks/coverage_study.py [--replicates 2000] [--out coverage] [--only "analysis A"]

The folder gains a row for each data set as the run goes, and a run that was stopped carries on from it.
"""

import argparse
import functools
import re
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from coverage_cases import CASES, KNOWN, TESTS, job

import jaxtag
from jaxtag.api.fit import Fits
from jaxtag.problem.result import Call
from jaxtag.resampling.replicates import replicates_of

ROUND = 250
# So few inner replicates are fair to a percentile interval only if its limits are the 5th and the 195th.
INNER, INNER_LEVEL = 199, 1 - 8 / 198
INNER_TEST = 39  # p is at most 0.05 when no more than one of them reaches the statistic
METHODS = ("profile", "wald", "percentile", "bca")
ONE_THREAD = ThreadPoolExecutor(1)  # Each bootstrap is too short to share out.


def intervals(case, seed, bootstrap=True):
    """A row for each data set and parameter."""
    made, truth = job(case, seed)
    fits = Fits(replicates_of(made.draws, made(0, ROUND), Call("study", {})), CASES[case]()[0])
    found = {method: fits.confint(method).to_numpy() for method in METHODS[:2]}
    found |= {method: np.full((ROUND, len(truth), 2), np.nan) for method in METHODS[2:]}
    for i in np.flatnonzero(fits.converged & bootstrap):
        replicates = fits[i].bootstrap(
            INNER, seed=1000 + seed * ROUND + int(i), se=False, executor=ONE_THREAD
        )
        for method in METHODS[2:]:
            found[method][i] = replicates.confint(method, INNER_LEVEL)
    rows = pd.DataFrame({"estimate": fits.params.stack(), "se": fits.se.stack()}).rename_axis(
        ["i", "parameter"]
    )
    table = made.draws.problem.parameters
    room = np.minimum(truth[list(table.names)] - table.lower, table.upper - truth[list(table.names)])
    rows = rows.reset_index().assign(case=case, seed=seed)
    rows["truth"], rows["room"] = rows["parameter"].map(truth), rows["parameter"].map(room)
    rows["converged"] = np.repeat(fits.converged.to_numpy(), len(truth))
    for method, ends in found.items():
        lower, upper = ends.reshape(-1, 2).T
        rows[method] = (lower <= rows["truth"]) & (rows["truth"] <= upper)  # No interval is a miss.
    return rows if bootstrap else rows.assign(**dict.fromkeys(METHODS[2:], np.nan))


def tests(case, seed):
    """A row for each data set, with whether each method rejects the null."""
    null, alternative, truth = TESTS[case]()
    small = null.study(truth, ROUND, seed, se=False)
    large = alternative.study(truth, ROUND, seed, source=null, se=False)
    methods = ["mixture", "chi-square"] + ["bootstrap"] * ("one bound" in case)
    rows = pd.DataFrame(0.0, range(ROUND), methods).reindex(columns=["mixture", "chi-square", "bootstrap"])
    # No reference distribution here has its 5% point below 1.
    for i in np.flatnonzero(large.loglik - small.loglik > 0.5):
        pair = small[i], large[i]
        for method in methods:
            try:
                test = jaxtag.lr_test(*pair, method, n=INNER_TEST, seed=1000 + seed * ROUND + int(i))
                rows.loc[i, method] = float(test.p_value <= 0.05)
            except jaxtag.DataError:  # A fit that failed is refused, and the summary counts it.
                rows.loc[i, method] = np.nan
    return rows.assign(case=case, seed=seed)


def coverage_table(rows):
    """`holds` allows two Monte Carlo SEs."""
    rows = rows.assign(estimate=rows["estimate"].where(rows["converged"]), failed=~rows["converged"])
    groups = rows.groupby(["case", "parameter"], sort=False)
    table = groups.agg(n=("truth", "size"), failed=("failed", "sum"), truth=("truth", "first"))
    spread = groups["estimate"].std()
    table["bias %"] = 100 * (groups["estimate"].mean() / table["truth"] - 1)
    table["SDs from a bound"] = groups["room"].first() / spread
    table[list(METHODS)] = 100 * groups[list(METHODS)].mean()
    error = 2 * np.sqrt(table["profile"] * (100 - table["profile"]) / table["n"])
    cases = table.index.get_level_values("case")
    held_to_it = ~cases.str.startswith("30 ") & (cases != KNOWN)
    too_high = (table["profile"] - error > 97) & (table["SDs from a bound"] >= 3)
    table["holds"] = np.where(
        held_to_it, np.where((table["profile"] + error < 93) | too_high, "NO", "yes"), ""
    )
    return table


def size_table(rows):
    groups = rows.groupby("case", sort=False)
    table = 100 * groups[["mixture", "chi-square", "bootstrap"]].mean()
    return table.assign(n=groups.size(), refused=groups.size() - groups["mixture"].count())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=2000, help="a multiple of 250")
    parser.add_argument("--out", type=Path, default=Path("coverage"))
    parser.add_argument("--only", default="", help="run only the cases whose name has this pattern")
    parser.add_argument("--no-bootstrap", action="store_true", help="leave out the bootstrap's intervals")
    options = parser.parse_args()
    options.out.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", jaxtag.FitWarning)
    parts = {
        "intervals": (
            functools.partial(intervals, bootstrap=not options.no_bootstrap),
            CASES,
            coverage_table,
        ),
        "tests": (tests, TESTS, size_table),
    }
    for seed in range(options.replicates // ROUND):
        for name, (measure, cases, _) in parts.items():
            path = options.out / f"{name}.csv"
            done = (
                set(pd.read_csv(path, low_memory=False).groupby(["case", "seed"]).groups)
                if path.exists()
                else set()
            )
            for case in cases:
                if re.search(options.only, case) and (case, seed) not in done:
                    began = time.process_time()
                    measure(case, seed).to_csv(path, mode="a", header=not path.exists(), index=False)
                    print(f"{case}, round {seed + 1}: {time.process_time() - began:.0f} CPU s", flush=True)
    missed = False
    for name, (_, _, tabulate) in parts.items():
        if (path := options.out / f"{name}.csv").exists():
            table = tabulate(pd.read_csv(path, low_memory=False))
            print(f"\n{table.to_string(float_format='{:.3g}'.format)}")
            missed |= "holds" in table and (table["holds"] == "NO").any()
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
