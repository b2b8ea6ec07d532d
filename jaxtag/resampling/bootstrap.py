"""Bootstraps and simulation studies: the same fit, on many drawn data sets."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.errors import PROFILE, DataError, one_of, warn
from jaxtag.inference.diagnostics import warn_before_fitting
from jaxtag.optimize.bfgs import guiding_inverse
from jaxtag.optimize.solve import solve
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Call, Result
from jaxtag.resampling.job import Draws, Job, capacity
from jaxtag.resampling.replicates import Replicates, replicates_of
from jaxtag.resampling.run import run_job
from jaxtag.util.arguments import require_whole
from jaxtag.util.limits import within
from jaxtag.util.progress import progress

Checkpoint = str | PathLike | None
_PILOTS = 8
_MOST_RESULTS = 200_000_000  # replicates times parameters, which with their SEs take some gigabytes


def bootstrap(
    fit: Result,
    n: int,
    seed: int,
    method: str,
    cluster: str | None,
    se: bool,
    executor: Any,
    checkpoint: Checkpoint,
) -> Replicates:
    n, seed = require_run(n, seed)
    one_of("method", method, ["parametric", "resample"])
    if cluster is not None and method != "resample":
        raise DataError("cluster= resamples whole clusters, so it needs method='resample'.")
    problem, point, table = fit.problem, fit.point, fit.problem.parameters
    if not fit.converged:
        if method == "parametric":
            raise DataError(
                "This fit did not converge, so there is no estimate to draw from. See its warnings."
            )
        warn("This fit did not converge, and most of its replicates are unlikely to.")
    if fit.robust is not None and cluster is None:
        warn(
            "These replicates have none of the scatter that this robust fit allows for. Use " + PROFILE + "."
        )
    if table.has_prior:
        warn(
            "Every replicate has the same prior, so their spread leaves out the doubt that the prior "
            "expresses. For intervals that include it, use " + PROFILE + "."
        )
    inverse = guiding_inverse(fit.search.hessian, (table.lower < point) & (point < table.upper))
    draws = Draws.of(problem, problem.capabilities.simulation.sampler(problem, point, method, cluster), seed)
    job = Job(draws, point, inverse, se, clustered=cluster is not None)
    call = Call("bootstrap", {"n": n, "seed": seed, "method": method, "cluster": cluster})
    return _run(job, call, executor, checkpoint, fit)


def study(
    problem: Problem,
    truth: Mapping[str, float],
    n: int,
    seed: int,
    source: Problem | None,
    se: bool,
    executor: Any,
    checkpoint: Checkpoint,
) -> Replicates:
    warn_before_fitting(problem)
    n, seed = require_run(n, seed)
    call = Call("study", {"truth": dict(truth), "n": n, "seed": seed, "source": source})
    return _run(study_job(problem, truth, seed, source, se), call, executor, checkpoint, None)


def study_job(
    problem: Problem, truth: Mapping[str, float], seed: int, source: Problem | None, se: bool
) -> Job:
    draws, start = study_draws(problem, truth, seed, source)
    return piloted(draws, start if source is None else None, se)


def study_draws(
    problem: Problem, truth: Mapping[str, float], seed: int, source: Problem | None
) -> tuple[Draws, np.ndarray]:
    """The data sets of a study, and the point of the model that draws them."""
    fitted, drawn = (problem, problem) if source is None else aligned(problem, source)
    point = drawn.parameters.vector(truth, "truth")
    sampler = drawn.capabilities.simulation.sampler(drawn, point, "parametric", None)
    return Draws.of(fitted, sampler, seed), point


def aligned(problem: Problem, source: Problem) -> tuple[Problem, Problem]:
    """The two, laid out alike so that draws from `source` are data for `problem`."""
    alike = isinstance(source, Problem) and source.spec.kind == problem.spec.kind
    if not alike or (pair := problem.capabilities.simulation.aligned(problem, source)) is None:
        raise DataError("source must be the same kind of model, built on the same tables.")
    return pair


def piloted(draws: Draws, start: np.ndarray | None, se: bool) -> Job:
    """A job whose first few draws give its curvature, and its start unless that is given."""
    table, pilots = draws.problem.parameters, np.arange(min(_PILOTS, capacity(draws.problem)))
    objective = draws.block(draws.data(0, len(pilots)))
    if start is None:
        found = solve(objective, np.tile(table.start, (len(pilots), 1)), table.lower, table.upper)
        good = found.point[found.status == Status.CONVERGED]
        start = good[np.abs(good - np.median(good, 0)).sum(1).argmin()] if len(good) else table.start
    hessians = objective(2, np.tile(start, (len(pilots), 1)), pilots).hessian
    information = np.where(np.isfinite(hessians), hessians, 0.0).mean(0)
    return Job(draws, start, guiding_inverse(information, (table.lower < start) & (start < table.upper)), se)


def require_run(n: int, seed: int) -> tuple[int, int]:
    return require_whole("n, the number of replicates,", n, 1), require_whole("seed", seed, 0)


def _run(job: Job, call: Call, executor: Any, checkpoint: Checkpoint, parent: Result | None) -> Replicates:
    if not job.draws.problem.parameters.estimated.any():
        raise DataError("This model estimates nothing, so there is nothing to refit.")
    results = call.arguments["n"] * len(job.start)
    within(
        results, _MOST_RESULTS, "estimates", "n", "Run fewer replicates at a time, with a seed for each run."
    )
    with progress(call.method.capitalize(), call.arguments["n"]) as advance:
        refits = run_job(job, call.arguments["n"], executor, checkpoint, advance)
    fits = replicates_of(job.draws, refits, call, parent)
    for caution in fits.warnings:
        warn(caution)
    return fits
