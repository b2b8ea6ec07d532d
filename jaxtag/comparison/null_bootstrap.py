"""The distribution of a likelihood ratio, from data sets drawn under the null."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtag.comparison import nesting
from jaxtag.core.newton import Status
from jaxtag.errors import DataError, warn
from jaxtag.optimize.bfgs import guiding_inverse
from jaxtag.optimize.objective import Data
from jaxtag.optimize.solve import refit
from jaxtag.resampling.job import Draws, capacity
from jaxtag.util.arguments import require_whole
from jaxtag.util.progress import progress

if TYPE_CHECKING:
    from jaxtag.api.fit import Fit

_TIED = 1e-6  # With small counts, many draws repeat the observed statistic.


def bootstrap_p_value(
    null: "Fit", alternative: "Fit", statistic: float, n: int, seed: int
) -> tuple[float, str]:
    """The p-value, which counts the observed data as one of the draws, and its source in words."""
    require_whole("n, the number of replicates,", n, 1)
    require_whole("seed", seed, 0)
    if not null.converged:
        raise DataError("The null has no finite estimate to draw from. Use method='mixture'.")
    drawn = statistics(null, alternative, n, seed)
    usable = drawn[~np.isnan(drawn)]
    words = f"parametric bootstrap, {n:,} replicates"
    if failed := n - len(usable):
        warn(f"{failed:,} of {n:,} replicates did not converge, and the p-value leaves them out.")
        words += f", of which {failed:,} failed"
    return float((1 + (usable >= statistic - _TIED).sum()) / (1 + len(usable))), words


def statistics(null: "Fit", alternative: "Fit", n: int, seed: int) -> np.ndarray:
    """Twice the gain in log-likelihood in each draw, or NaN where a fit failed."""
    larger, smaller = alternative._model._aligned(null._model)
    # The aligned models are laid out on other rows, and so may have other bases.
    truth = smaller._parameters.basis.point(null._values)
    sampler = smaller._sampler(truth, "parametric", None)
    draws, null_draws = Draws(larger, sampler, seed), Draws(smaller, sampler, seed)
    # The larger model is searched twice, as the fit to the real data may have been: for it can have several
    # maxima, and one that is missed makes the p-value too small.
    inside = nesting.embedded(null, alternative)
    table, own = larger._parameters, alternative._model._parameters
    starts = [
        table.start if point is None else table.basis.point(own.basis.values(point))
        for point in (inside, alternative._point if alternative.converged else None)
    ]
    size, parts = min(capacity(larger), capacity(smaller)), []
    with progress("Bootstrap test", n) as advance:
        for first in range(0, n, size):
            count = min(size, n - first)
            varying = draws.data(first, first + count)
            high = np.fmax(*(_maxima(draws, varying, count, start) for start in starts))
            parts.append(2 * np.maximum(high - _maxima(null_draws, varying, count, truth), 0))
            advance(count)
    return np.concatenate(parts)


def _maxima(draws: Draws, varying: Data, count: int, start: np.ndarray) -> np.ndarray:
    model, objective = draws.model, draws.block(varying)
    table, points, pilots = model._parameters, np.tile(start, (count, 1)), np.arange(min(count, 8))
    pilot = objective(2, points[pilots], pilots).hessian
    if not table.estimated.any():
        return model._reported(objective(2, points, np.arange(count)).value, points, varying)
    information = np.where(np.isfinite(pilot), pilot, 0.0).mean(0)
    inverse = guiding_inverse(information, (table.lower < start) & (start < table.upper))
    fits = refit(objective, points, inverse, table.lower, table.upper, table.basis, False)
    reached = np.isin(fits.status, [Status.CONVERGED, Status.UNBOUNDED])
    return np.where(reached, model._reported(fits.value, fits.point, varying), np.nan)
