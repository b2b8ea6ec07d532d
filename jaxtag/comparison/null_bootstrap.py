"""The distribution of a likelihood ratio, from data sets drawn under the null."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxtag.comparison import nesting
from jaxtag.core.newton import Status
from jaxtag.errors import DataError, warn
from jaxtag.problem.result import Result
from jaxtag.resampling.bootstrap import aligned, piloted, require_run
from jaxtag.resampling.job import Draws
from jaxtag.resampling.run import run_job
from jaxtag.util.progress import progress

_TIED = 1e-6  # With small counts, many draws repeat the observed statistic.


def bootstrap_p_value(
    null: Result, alternative: Result, statistic: float, n: int, seed: int
) -> tuple[float, str]:
    """The p-value, which counts the observed data as one of the draws, and its source in words."""
    n, seed = require_run(n, seed)
    if not null.converged:
        raise DataError("The null has no finite estimate to draw from. Use method='mixture'.")
    drawn = statistics(null, alternative, n, seed)
    usable = drawn[~np.isnan(drawn)]
    words = f"parametric bootstrap, {n:,} replicates"
    if failed := n - len(usable):
        warn(f"{failed:,} of {n:,} replicates did not converge, and the p-value leaves them out.")
        words += f", of which {failed:,} failed"
    return float((1 + (usable >= statistic - _TIED).sum()) / (1 + len(usable))), words


def statistics(null: Result, alternative: Result, n: int, seed: int) -> np.ndarray:
    """Twice the gain in log-likelihood in each draw, or NaN where a fit failed."""
    larger, smaller = aligned(alternative.problem, null.problem)
    # The aligned models are laid out on other rows, and so may have other bases.
    truth = smaller.parameters.basis.point(null.values)
    draws = Draws.of(
        larger, smaller.capabilities.simulation.sampler(smaller, truth, "parametric", None), seed
    )
    # The larger model is searched twice, as the fit to the real data may have been: for it can have several
    # maxima, and one that is missed makes the p-value too small.
    inside = nesting.embedded(null, alternative)
    table, own = larger.parameters, alternative.problem.parameters
    starts = [
        table.start if point is None else table.basis.point(own.basis.values(point))
        for point in (inside, alternative.point if alternative.converged else None)
    ]
    with progress("Bootstrap test", 3 * n) as advance:
        high = np.fmax(*(_maxima(draws, start, n, advance) for start in starts))
        return 2 * np.maximum(high - _maxima(replace(draws, problem=smaller), truth, n, advance), 0)


def _maxima(draws: Draws, start: np.ndarray, n: int, advance: Callable[[int], None]) -> np.ndarray:
    fits = run_job(piloted(draws, start, se=False), n, None, None, advance)
    return np.where(np.isin(fits.status, [Status.CONVERGED, Status.UNBOUNDED]), fits.value, np.nan)
