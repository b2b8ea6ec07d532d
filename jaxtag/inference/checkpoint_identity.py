"""What a checkpoint must share with a job, for its replicates to be that job's.

An identity holds only numbers that the job computes, so it outlasts any change in how they are computed.
"""

import itertools
import math
from typing import Any

import numpy as np

from jaxtag.inference.checkpoint_files import FORMAT, Identity
from jaxtag.inference.compiling import float64
from jaxtag.inference.parameters import Parameters
from jaxtag.inference.priors import log_prior
from jaxtag.inference.replicates import Job
from jaxtag.inference.workers import version

# Stored work depends on these. They lie far apart, since a change in the draws may spare the first ones.
_DRAWN = [number**3 for number in range(16)]
_OTHER_DRAWS = "other draws (another method, cluster, truth or estimate, or a jaxtag that draws differently)"
# Each computed entry of an identity, as it reads in "This checkpoint is from ...".
_COMPUTED = {
    "prior": "another model (other priors)",
    "logliks": "other data, other known values or another likelihood",
    "drawn_logliks": _OTHER_DRAWS,
}


def identity(job: Job) -> Identity:
    """`version` is only for the reader."""
    table = job.draws.model._parameters
    points = {"point": job.start, "nearby": _nearby(job, table)}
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
    table = job.draws.model._parameters
    if found["names"] != list(table.names):
        return "another model (other parameters)"
    if not (_close(found["lower"], table.lower, 0) and _close(found["upper"], table.upper, 0)):
        return "another model (other bounds or fixed values)"
    # At the stored points, since estimates differ in their last digits between processors and versions.
    point, nearby = np.array([found["point"], found["nearby"]], float)
    for key, values in _computed(job, table, point, nearby).items():
        if not _close(found[key], values, 1e-6):
            return _COMPUTED[key]
    return None if same_estimates(point, job.start, job.inverse).all() else _OTHER_DRAWS


def same_estimates(one: np.ndarray, other: np.ndarray, inverse: np.ndarray) -> np.ndarray:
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
    models = itertools.chain([job.draws.model], map(job.draws.member, _DRAWN))
    with float64():
        logliks = np.array([[float(model.loglik(each)) for each in params] for model in models])
    prior = np.ravel([log_prior(table.prior, at)[1:] for at in points])
    return {"prior": prior, "logliks": logliks[0], "drawn_logliks": logliks[1:].ravel()}


def _close(stored: list, values: np.ndarray, tolerance: float) -> bool:
    return len(stored) == len(values) and np.allclose(np.array(stored, float), values, 1e-9, tolerance, True)


def _for_json(values: np.ndarray) -> list[float | str]:
    return [value if math.isfinite(value) else str(value) for value in values.tolist()]
