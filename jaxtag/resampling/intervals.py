"""Intervals of a bootstrap, percentile and BCa (Efron 1987), and those of each replicate of a study."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxtag.core.newton import Status
from jaxtag.errors import PROFILE, DataError, cure, one_of, warn
from jaxtag.inference import derived, intervals
from jaxtag.inference.reparameterise import Peaks
from jaxtag.inference.variance import undetermined as is_undetermined
from jaxtag.optimize.solve import solve
from jaxtag.resampling.replicates import Replicates, derived_values
from jaxtag.util.arguments import normal_limit
from jaxtag.util.wording import listed

_NORMAL = NormalDist()
_MOST_SCORES = 8192
_RARE = 0.01


def of_each(fits: Replicates, method: str, level: float) -> pd.DataFrame:
    """Each replicate's own intervals, a row for each replicate and parameter."""
    one_of("method", method, intervals.METHODS)
    reach, table = normal_limit(level), fits.problem.parameters
    if method == "wald":
        ends = intervals.wald(fits.params.to_numpy(), fits.se.to_numpy(), table, reach)
    else:
        parts = []
        for rows, varying in fits.draws.batches(len(fits)):
            objective = fits.draws.block(varying)
            peaks = Peaks(
                objective, table, solve(objective, fits.refits.point[rows], table.lower, table.upper)
            )
            parts.append(intervals.limits_of_batch(peaks, np.flatnonzero(table.estimated), reach).ends)
        ends = np.concatenate(parts)
    index = pd.MultiIndex.from_product(
        [fits.params.index, fits.params.columns], names=["replicate", "parameter"]
    )
    return pd.DataFrame(ends.reshape(-1, 2), index, intervals.COLUMNS)


def of_bootstrap(fits: Replicates, method: str, level: float, fn: Callable | None) -> pd.DataFrame:
    one_of("method", method, ["percentile", "bca"])
    reach, fit, refits = normal_limit(level), fits.parent, fits.refits
    assert fit is not None
    table = fit.problem.parameters
    if fn is None:
        estimate, jacobian = fit.params, table.basis.slopes(np.eye(len(table.names)))[table.estimated]
        values, undetermined = table.estimates(refits.point), estimate.index.isin(fit.unidentified)
        bounds = np.array([table.lower, table.upper]).T[table.estimated]
    else:
        estimate, jacobian = derived.linearised(fit, fn)
        values, undetermined = (
            derived_values(fits, fn).to_numpy(),
            is_undetermined(fit, jacobian),
        )
        bounds = np.tile([-np.inf, np.inf], (len(estimate), 1))
    if method == "bca" and not fit.converged:
        raise DataError(
            "BCa needs a fit that converged. Use " + cure("method", "percentile") + ", or " + PROFILE + "."
        )

    # A replicate whose estimate is infinite belongs in the tail: to leave it out would shorten the interval.
    converged, endless = refits.status == Status.CONVERGED, refits.status == Status.UNBOUNDED
    arbitrary = refits.unidentified[:, table.estimated] & converged[:, None] if fn is None else np.False_
    usable = (converged | endless)[:, None] & ~arbitrary & ~np.isnan(values)
    accelerations = _accelerations(fits, jacobian) if method == "bca" else None
    ends, extreme = np.full((len(estimate), 2), np.nan), np.zeros(len(estimate), bool)
    for at in np.flatnonzero(~undetermined & usable.any(0)):
        kept, shares = values[usable[:, at], at], np.array([1 - level, 1 + level]) / 2
        if accelerations is not None:
            shares = _bca_shares(kept, estimate.iloc[at], accelerations[at], reach)
        if not np.isnan(shares).any():
            ends[at] = _quantiles(kept, endless[usable[:, at]], shares, bounds[at])
            extreme[at] = min(shares[0], 1 - shares[1]) * (len(kept) + 1) < 1 - 1e-9

    frame = pd.DataFrame(ends, estimate.index, ["lower", "upper"])
    frame.attrs = {"replicates": len(values), "failed": int((~converged).sum())}
    on_bound = (ends <= bounds[:, :1]).any(1) | (ends >= bounds[:, 1:]).any(1)
    left_out = (~usable & (converged | endless)[:, None]).mean(0) >= _RARE
    flawed = {
        "The data do not determine {}, so there is no interval.": undetermined,
        "Replicates that do not determine {} are left out, so the interval is too short.": left_out
        & ~undetermined,
        "The replicates give no interval for {}.": ~undetermined
        & ~(ends[:, 0] < ends[:, 1])
        & jacobian.any(1),
    }
    for text, chosen in flawed.items():
        if chosen.any():
            warn(f"{text.format(listed(estimate.index[chosen]))} Use profile intervals: " + PROFILE + ".")
    if (extreme := extreme & ~on_bound & (ends[:, 0] < ends[:, 1])).any():
        names = listed(estimate.index[extreme])
        warn(f"A limit of {names} lies beyond the last of {len(values):,} replicates. Draw more of them.")
    if not converged.all():
        warn(_failures(converged, endless))
    return frame


def _failures(converged: np.ndarray, endless: np.ndarray) -> str:
    words = [f"{(~converged).sum():,} of {len(converged):,} replicates failed to converge."]
    if endless.any():
        words.append(f"The {endless.sum():,} whose estimate does not exist count as lying beyond all others.")
    if others := (~converged & ~endless).sum():
        words.append(f"The intervals leave out {others:,}, and may be too short.")
    return " ".join(words)


def _quantiles(values: np.ndarray, endless: np.ndarray, shares: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """A limit that falls among divergent estimates, past every finite estimate, is no limit."""
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(values, shares)
    finite = values[~endless]
    return np.where(
        [lower >= finite.min(initial=np.inf), upper <= finite.max(initial=-np.inf)], [lower, upper], bounds
    )


def _bca_shares(values: np.ndarray, estimate: float, acceleration: float, reach: float) -> np.ndarray:
    """The shares of replicates below the two limits. A tie with the estimate counts half."""
    tied = np.isclose(values, estimate, rtol=1e-7, atol=0)
    below = float(np.mean(np.where(tied, 0.5, values < estimate)))
    if (tied | (values < estimate)).all() or (tied | (values > estimate)).all():
        # On a bound, the ties stand for replicates that would have gone past it.
        below = np.clip(0.5, below - tied.mean() / 2, below + tied.mean() / 2)
    if not 0 < below < 1:
        return np.full(2, np.nan)
    bias = _NORMAL.inv_cdf(below)
    shifted = bias + np.array([-reach, reach])
    with np.errstate(divide="ignore"):
        scores = bias + shifted / np.maximum(1 - acceleration * shifted, 0)
    return np.array([_NORMAL.cdf(score) for score in scores])


def _accelerations(fits: Replicates, jacobian: np.ndarray) -> np.ndarray:
    """A sixth of the skewness of each quantity's linear approximation, over drawn data sets.

    For parametric draws that is Efron's skewness of the score in the least favourable direction. For
    resamples of fish or of clusters it is the infinitesimal jackknife's value. A draw costs one gradient.
    """
    fit, draws = fits.parent, fits.draws
    assert fit is not None
    moving = np.diagonal(fit.curvature.inverse) != 0
    weights = (np.where(moving, jacobian, 0.0) @ fit.curvature.inverse)[:, moving]
    parts = [
        draws.block(varying)(1, np.tile(fit.point, (len(rows), 1)), rows - rows[0]).gradient[:, moving]
        for rows, varying in draws.batches(min(len(fits), _MOST_SCORES))
    ]
    scores = np.concatenate(parts)
    with np.errstate(all="ignore"):
        linear = (scores - scores.mean(0)) @ weights.T
        skewness = (linear**3).mean(0) / (linear**2).mean(0) ** 1.5
    return np.where(np.isfinite(skewness), skewness / 6, 0.0)
