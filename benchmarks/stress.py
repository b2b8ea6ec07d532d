"""Tries to break the solver: default fits of random data sets, against SciPy from several starts.

    python benchmarks/stress.py [--case schooling] [--sets N] [--first 0] [--out stress.csv]

A fit passes if it is within 1e-6 of SciPy's best log-likelihood, or is flagged: not converged, not
identified, or with several optima. SciPy gets the model's own likelihood, so only the search is on trial.
At most 1 in 200 may fail: of the schooling programmes, and of all the others together.
The file gains rows as the run goes, and a run that was stopped carries on from it.
"""

import argparse
import functools
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from stress_cases import CASES, SCHOOLING, data_set

from jaxtag.api.model import fit_together

TOLERANCE = 1e-6
RANDOM_STARTS = 4
SCATTERED_STARTS = 20
ROUNDS = 20


@functools.cache
def with_gradient(kernel):
    return jax.jit(jax.value_and_grad(kernel))


def scipy_best(model, truth, seed):
    """The highest value of the kernel that SLSQP or L-BFGS-B meets, from the truth and from other starts."""
    table, rng = model._record.parameters, np.random.default_rng(seed)
    true, free = table.basis.point(np.array([truth[name] for name in table.names])), table.estimated
    function, data, best = with_gradient(model._record.kernel), jax.device_put(model._record.data), [-np.inf]

    def loss(scaled, size):
        point = table.start.copy()
        point[free] = np.clip(scaled * size, table.lower[free], table.upper[free])
        value, gradient = map(np.asarray, function(point, data))
        if not np.isfinite(value + gradient[free].sum()):
            return 1e6, np.zeros(len(size))
        best[0] = max(best[0], float(value))
        return -value, -gradient[free] * size

    starts = [true, table.start]
    for _ in range(RANDOM_STARTS):
        moved = np.where(
            table.lower < 0, true * rng.normal(1, 1, len(true)), true * rng.lognormal(0, 1.5, len(true))
        )
        starts.append(np.where(table.upper == 1, rng.uniform(0.4, 1, len(true)), moved))
    for at, start in enumerate(starts):
        size = np.abs(start[free]) + 0.1 * np.abs(true[free])
        bounds = list(zip(table.lower[free] / size, table.upper[free] / size, strict=True))
        method, options = (
            ("L-BFGS-B", {"ftol": 1e-13, "gtol": 1e-7}) if at % 3 == 2 else ("SLSQP", {"ftol": 1e-10})
        )
        options["maxiter"] = 150
        minimize(loss, start[free] / size, (size,), method, True, bounds=bounds, options=options)
    return best[0]


def best_of_many_starts(model, truth, seed):
    """The highest log-likelihood that L-BFGS-B reaches on log rates, from the truth and from around it."""
    names, centre, rng = list(truth), np.log(list(truth.values())), np.random.default_rng(seed)

    @jax.jit
    @jax.value_and_grad
    def loglik(logs):
        return model.loglik(dict(zip(names, jax.numpy.exp(logs), strict=True)))

    def loss(logs):
        value, gradient = map(np.asarray, loglik(logs))
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e9, np.zeros(len(logs)))

    # The false maxima differ in their movement, and a catchability is soon found from anywhere near.
    spread = np.where([name.startswith("movement") for name in names], 2.0, 0.5)
    bounds, options = np.c_[centre - 25, centre + 9], {"maxiter": 500, "maxcor": 30, "ftol": 1e-10}
    starts = [centre, *np.clip(rng.normal(centre, spread, (SCATTERED_STARTS, len(centre))), *bounds.T)]
    with jax.enable_x64(True):
        ends = [minimize(loss, at, (), "L-BFGS-B", True, bounds=bounds, options=options) for at in starts]
    return -float(min(end.fun for end in ends))


def is_optimal(fit):
    """The first- and second-order conditions, in units of each parameter's curvature."""
    model, point = fit.model, fit._record.point
    table, hessian = model._record.parameters, fit._record.search.hessian
    gradient = np.asarray(with_gradient(model._record.kernel)(point, model._record.data)[1])
    held = ((point == table.lower) & (gradient <= 0)) | ((point == table.upper) & (gradient >= 0))
    free = table.estimated & ~held
    scale = np.sqrt(np.abs(np.diag(hessian)))[free]
    level = (np.abs(gradient[free]) <= 1e-5 * scale).all()
    scale = np.where(scale > 0, scale, 1.0)
    concave = (np.linalg.eigvalsh(hessian[np.ix_(free, free)] / np.outer(scale, scale)) < 1e-4).all()
    return bool(level and concave and (table.lower <= point).all() and (point <= table.upper).all())


def outcome(fit):
    if not fit.converged:
        return "no estimate" if np.isinf(fit.params).any() else "not converged"
    return "not identified" if fit.unidentified else "several optima" if fit._record.local_optima else "plain"


def schooling_row(seed):
    """A warning is a flag only if it casts doubt on the search."""
    model, truth = data_set(SCHOOLING, seed)
    fit = model.fit()
    flags = {
        "not converged": not fit.converged,
        "not identified": fit.unidentified,
        "several optima": any("optima" in text or "starts=" in text for text in fit.warnings),
    }
    return {
        "case": SCHOOLING,
        "seed": seed,
        "outcome": next((name for name, raised in flags.items() if raised), "plain"),
        "short": best_of_many_starts(model, truth, seed) - fit.loglik if fit.converged else np.nan,
        "optimal": np.nan,  # not checked
    }


def trial(case, seeds):
    """A row for each data set."""
    if case == SCHOOLING:
        with warnings.catch_warnings(action="ignore"):
            return pd.DataFrame(map(schooling_row, seeds))
    with warnings.catch_warnings(action="ignore"), jax.enable_x64(True):
        models, truths = zip(*(data_set(case, seed) for seed in seeds), strict=True)
        rows = [
            {
                "case": case,
                "seed": seed,
                "outcome": outcome(fit),
                "short": scipy_best(fit.model, truth, seed) - float(fit._record.search.value)
                if fit.converged
                else np.nan,
                "optimal": not fit.converged or is_optimal(fit),
            }
            for seed, truth, fit in zip(seeds, truths, fit_together(models), strict=True)
        ]
    return pd.DataFrame(rows)


def summary(rows):
    flagged, short = rows["outcome"] != "plain", rows["short"] > TOLERANCE
    counts = pd.get_dummies(rows["outcome"]).drop(columns="plain", errors="ignore")
    counts.insert(0, "data sets", 1)
    counts["short, flagged"], counts["short, not flagged"] = short & flagged, short & ~flagged
    counts["not optimal"] = rows["optimal"].astype(float) == 0
    table = counts.groupby(rows["case"], sort=False).sum()
    table.loc["all"] = table.sum()
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", default="", help="only the cases whose names have this text")
    parser.add_argument("--sets", type=int, help="of each case; by default 10,200 in all, 200 of schooling")
    parser.add_argument("--first", type=int, default=0, help="each case's first seed")
    parser.add_argument("--out", type=Path, default=Path("stress.csv"))
    options = parser.parse_args()
    counts = {case: count for case, (_, _, count) in CASES.items() if options.case in case}
    if not counts:
        parser.error(f"the cases are: {'; '.join(CASES)}")
    done = pd.read_csv(options.out) if options.out.exists() else pd.DataFrame(columns=["case", "seed"])
    turns = []
    for case, count in counts.items():
        seeds = np.setdiff1d(
            options.first + np.arange(options.sets or ROUNDS * count), done["seed"][done["case"] == case]
        )
        turns += [(at // count, case, seeds[at : at + count].tolist()) for at in range(0, len(seeds), count)]
    for _, case, seeds in sorted(turns, key=lambda turn: turn[0]):
        trial(case, seeds).to_csv(options.out, mode="a", header=not options.out.exists(), index=False)

    rows = pd.read_csv(options.out)
    table = summary(rows[rows["case"].isin(list(counts))])
    print(f"{table.to_string()}\n\nWithin {TOLERANCE:g} of SciPy's best, or flagged:")
    groups = table.drop("all").groupby(lambda case: case if case == SCHOOLING else "small models").sum()
    failed = groups["short, not flagged"] / groups["data sets"]
    print(*(f"{group}: {1 - share:.2%}" for group, share in failed.items()), sep="\n")
    return int((failed > 1 / 200).any() or table.loc["all", "not optimal"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
