"""Tells whether kept replicates are a job's own, by fitting some of them again.

Checkpoints of format 1 need this: their identity is a hash of classes and arrays that have since changed.
"""

from dataclasses import replace

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.inference.checkpoint_identity import same_estimates
from jaxtag.inference.replicates import Job
from jaxtag.inference.solve import Refits

_SAMPLE = 32  # After a small change in the data or the truth, many draws are as they were.


def reproduces(job: Job, numbers: np.ndarray, kept: Refits) -> bool:
    """Whether `job` gives the `kept` fits for the replicates of these numbers."""
    table = job.draws.model._parameters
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
        jobs = (job, replace(job, start=stored.point))
        if not any(_agree(stored, each(number, number + 1), job.inverse) for each in jobs):
            return False
    return True


def _agree(stored: Refits, batch: Refits, inverse: np.ndarray) -> bool:
    """Compares one stored fit with a batch of one, in all that the data determine."""
    again = Refits(*(field[0] for field in batch))
    determined = ~(stored.unidentified | again.unidentified) & (stored.status == Status.CONVERGED)
    near = same_estimates(stored.point, again.point, inverse)
    near |= np.abs(stored.point - again.point) <= 1e-3 * stored.se
    alike = near & np.isclose(stored.se, again.se, 0.01, 0, equal_nan=True)
    return bool(np.isclose(stored.value, again.value, 1e-9, 1e-3, equal_nan=True) and alike[determined].all())
