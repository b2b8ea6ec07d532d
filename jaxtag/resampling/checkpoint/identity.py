"""What a checkpoint must share with a job, for its replicates to be that job's.

An identity holds only numbers that the job computes, so it outlasts any change in how they are computed.
Its points, like those of the stored replicates, are on the user's scale.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.optimize.compiling import float64
from jaxtag.optimize.solve import Refits
from jaxtag.problem.basis import Basis
from jaxtag.problem.loglik import loglik
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.priors import log_prior
from jaxtag.resampling.checkpoint.files import FORMAT, Identity
from jaxtag.resampling.job import Job
from jaxtag.resampling.workers import version

# Stored work depends on these. They lie far apart, since a change in the draws may spare the first ones.
_DRAWN = [number**3 for number in range(16)]
_SAMPLE = 32  # to fit again. After a small change in the data or the truth, many draws are as they were.
_OTHER_DRAWS = "other draws (another method, cluster, truth or estimate, or a jaxtag that draws differently)"
# Each computed entry of an identity, as it reads in "This checkpoint is from ...".
_COMPUTED = {
    "prior": "another model (other priors)",
    "logliks": "other data, other known values or another likelihood",
    "drawn_logliks": _OTHER_DRAWS,
}


def identity(job: Job) -> Identity:
    """`version` is only for the reader."""
    table = job.draws.problem.parameters
    points = {"point": table.basis.values(job.start), "nearby": table.basis.values(_nearby(job, table))}
    numbers = {"lower": table.lower, "upper": table.upper} | points | _computed(job, table, *points.values())
    stated = {"format": FORMAT, "version": version(), **_options(job), "names": list(table.names)}
    return stated | {key: _for_json(values) for key, values in numbers.items()}


def option_difference(found: Identity, job: Job) -> str | None:
    """How the seed or the choice of `se` differs, in any format."""
    for (key, value), words in zip(_options(job).items(), ("seed", "choice of se"), strict=True):
        if found[key] != value:
            return f"another {words} ({found[key]!r}, not {value!r})"
    return None


def difference(found: Identity, job: Job) -> str | None:
    """How else the job of an identity in the present format differs from this one, if it does."""
    table = job.draws.problem.parameters
    if found["names"] != list(table.names):
        return "another model (other parameters)"
    if not (_close(found["lower"], table.lower, 0) and _close(found["upper"], table.upper, 0)):
        return "another model (other bounds or fixed values)"
    # At the stored points, since estimates differ in their last digits between processors and versions.
    point, nearby = np.array([found["point"], found["nearby"]], float)
    for key, values in _computed(job, table, point, nearby).items():
        if not _close(found[key], values, 1e-6):
            return _COMPUTED[key]
    return None if _same_estimates(table.basis.point(point), job.start, job.inverse).all() else _OTHER_DRAWS


def reproduces(job: Job, numbers: np.ndarray, kept: Refits) -> bool:
    """Whether `job` gives the `kept` fits for the replicates of these numbers, by fitting some again.

    Format 1 needs this: its identity is a hash of classes and arrays that have since changed.
    """
    table = job.draws.problem.parameters
    if (
        kept.point.shape[1:] != table.lower.shape
        or ((kept.point < table.lower) | (kept.point > table.upper)).any()
    ):
        return False
    rows = np.flatnonzero(kept.status == Status.CONVERGED)
    rows = rows if len(rows) else np.arange(len(numbers))
    # If another bound held any replicate, it held the one with the least or the greatest estimate.
    extremes = rows[np.r_[kept.point[rows].argmin(0), kept.point[rows].argmax(0)]]
    spread = rows[np.linspace(0, len(rows) - 1, _SAMPLE).astype(int)]
    for row in dict.fromkeys([*spread, *extremes]):
        number, stored = int(numbers[row]), Refits(*(field[row] for field in kept))
        # Where a likelihood has two maxima, another version's search may end on the other.
        jobs = (job, replace(job, start=table.basis.point(stored.point)))
        if not any(_agree(stored, each(number, number + 1), table.basis, job.inverse) for each in jobs):
            return False
    return True


def _agree(stored: Refits, batch: Refits, basis: Basis, inverse: np.ndarray) -> bool:
    """Compares one stored fit with a batch of one, in all that the data determine."""
    again = Refits(*(field[0] for field in batch._replace(point=basis.values(batch.point))))
    determined = ~(stored.unidentified | again.unidentified) & (stored.status == Status.CONVERGED)
    near = _same_estimates(stored.point, again.point, basis.covariance(inverse))
    near |= np.abs(stored.point - again.point) <= 1e-3 * stored.se
    alike = near & np.isclose(stored.se, again.se, 0.01, 0, equal_nan=True)
    return bool(np.isclose(stored.value, again.value, 1e-9, 1e-3, equal_nan=True) and alike[determined].all())


def _same_estimates(one: np.ndarray, other: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Which entries agree to a thousandth of the standard errors that this inverse curvature gives."""
    return np.abs(one - other) <= 1e-3 * np.sqrt(np.diag(inverse)) + 1e-5 * np.abs(other)


def _options(job: Job) -> dict[str, Any]:
    return {"seed": int(job.draws.seed), "se": bool(job.se)}


def _nearby(job: Job, table: Parameters) -> np.ndarray:
    """A point off the start in every parameter: at an effect of 0, all covariates give one likelihood."""
    share = 0.1 + 0.05 * np.sin(1 + np.arange(len(job.start)))  # unequal, so that no two changes cancel
    step = share / np.sqrt(np.abs(np.diag(np.linalg.inv(job.inverse))))
    rises = table.upper - job.start >= job.start - table.lower
    return np.clip(job.start + np.where(rises, step, -step), table.lower, table.upper)


def _computed(job: Job, table: Parameters, *points: np.ndarray) -> dict[str, np.ndarray]:
    """At each point: the prior's derivatives, and the log-likelihoods of the data and of some draws."""
    params = [dict(zip(table.estimated_names, at[table.estimated].tolist(), strict=True)) for at in points]
    problems = itertools.chain([job.draws.problem], map(job.draws.member, _DRAWN))
    with float64():
        logliks = np.array([[float(loglik(problem, each)) for each in params] for problem in problems])
    prior = np.ravel([log_prior(table.prior, at)[1:] for at in points])
    return {"prior": prior, "logliks": logliks[0], "drawn_logliks": logliks[1:].ravel()}


def _close(stored: list, values: np.ndarray, tolerance: float) -> bool:
    return len(stored) == len(values) and np.allclose(np.array(stored, float), values, 1e-9, tolerance, True)


def _for_json(values: np.ndarray) -> list[float | str]:
    return [value if math.isfinite(value) else str(value) for value in values.tolist()]
