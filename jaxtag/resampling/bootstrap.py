"""Bootstraps and simulation studies: the same fit, on many drawn data sets."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxtag.api.fits import Fits
from jaxtag.core.newton import Status
from jaxtag.errors import DataError, one_of, warn
from jaxtag.optimize.bfgs import guiding_inverse
from jaxtag.optimize.solve import solve
from jaxtag.resampling.job import Draws, Job, capacity
from jaxtag.resampling.run import run_job
from jaxtag.util.arguments import require_whole
from jaxtag.util.limits import within
from jaxtag.util.progress import progress

if TYPE_CHECKING:
    from jaxtag.api.fit import Fit
    from jaxtag.api.model import Model

Checkpoint = str | PathLike | None
_PILOTS = 8
_MOST_RESULTS = 200_000_000  # replicates times parameters, which with their SEs take some gigabytes


def bootstrap(
    fit: "Fit",
    n: int,
    seed: int,
    method: str,
    cluster: str | None,
    se: bool,
    executor: Any,
    checkpoint: Checkpoint,
) -> Fits:
    _check(n, seed)
    one_of("method", method, ["parametric", "resample"])
    if cluster is not None and method != "resample":
        raise DataError("cluster= resamples whole clusters, so it needs method='resample'.")
    model, point, table = fit._model, fit._point, fit._model._parameters
    if not fit.converged:
        if method == "parametric":
            raise DataError(
                "This fit did not converge, so there is no estimate to draw from. See its warnings."
            )
        warn("This fit did not converge, and most of its replicates are unlikely to.")
    if table.has_prior:
        warn(
            "Every replicate has the same prior, so their spread leaves out the doubt that the prior "
            "expresses. For intervals that include it, use fit.confint()."
        )
    inverse = guiding_inverse(fit._search.hessian, (table.lower < point) & (point < table.upper))
    draws = Draws(model, model._sampler(point, method, cluster), seed)
    job = Job(draws, point, inverse, se, clustered=cluster is not None)
    call = ("bootstrap", {"n": n, "seed": seed, "method": method, "cluster": cluster})
    return _run(job, call, executor, checkpoint, fit)


def study(
    model: "Model",
    truth: Mapping[str, float],
    n: int,
    seed: int,
    source: "Model | None",
    se: bool,
    executor: Any,
    checkpoint: Checkpoint,
) -> Fits:
    _check(n, seed)
    call = ("study", {"truth": dict(truth), "n": n, "seed": seed, "source": source})
    return _run(study_job(model, truth, seed, source, se), call, executor, checkpoint, None)


def study_job(model: "Model", truth: Mapping[str, float], seed: int, source: "Model | None", se: bool) -> Job:
    """The job of a study. A few pilot draws give its start, where `truth` does not, and its curvature."""
    fitted, drawn = (model, model) if source is None else model._aligned(source)
    start = drawn._parameters.vector(truth, "truth")
    draws = Draws(fitted, drawn._sampler(start, "parametric", None), seed)
    table, pilots = fitted._parameters, np.arange(min(_PILOTS, capacity(fitted)))
    objective = draws.block(draws.data(0, len(pilots)))
    if source is not None:
        found = solve(objective, np.tile(table.start, (len(pilots), 1)), table.lower, table.upper)
        good = found.point[found.status == Status.CONVERGED]
        start = good[np.abs(good - np.median(good, 0)).sum(1).argmin()] if len(good) else table.start
    hessians = objective(2, np.tile(start, (len(pilots), 1)), pilots).hessian
    information = np.where(np.isfinite(hessians), hessians, 0.0).mean(0)
    return Job(draws, start, guiding_inverse(information, (table.lower < start) & (start < table.upper)), se)


def _check(n: int, seed: int) -> None:
    require_whole("n, the number of replicates,", n, 1)
    require_whole("seed", seed, 0)


def _run(
    job: Job, call: tuple[str, dict], executor: Any, checkpoint: Checkpoint, parent: "Fit | None"
) -> Fits:
    if not job.draws.model._parameters.estimated.any():
        raise DataError("This model estimates nothing, so there is nothing to refit.")
    results = call[1]["n"] * len(job.start)
    within(
        results, _MOST_RESULTS, "estimates", "n", "Run fewer replicates at a time, with a seed for each run."
    )
    with progress(call[0].capitalize(), call[1]["n"]) as advance:
        refits = run_job(job, call[1]["n"], executor, checkpoint, advance)
    fits = Fits._of_replicates(job.draws, refits, parent)
    fits._call = call
    for caution in fits.warnings:
        warn(caution)
    return fits
