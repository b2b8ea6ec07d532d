"""What a Hessian says the data determine, and how precisely.

The Hessian is first scaled to a unit diagonal, so that nothing here depends on the parameters' units.
"""

from typing import NamedTuple

import numpy as np

from jaxtag.problem.basis import Basis

_FLAT = 1e-8  # a scaled curvature below this is none
_LOADING = 1e-5  # a parameter with this much of a flat direction is not determined
_NO_SLOPE = 1e-5  # a bound with a smaller scaled gradient holds nothing back
_SLIGHT_SLOPE = 1e-3  # as little as that, if the point is only near the maximum
_REGULAR = 1e5  # no variance is inflated by more than this in a Hessian that needs no closer look
_SWEPT_UP_TO = 40


class Curvature(NamedTuple):
    """For a batch of points: each array has the members first.

    `inverse` inverts minus the Hessian along the directions that are not flat, with parameters on a bound
    held. It is a covariance only for quantities whose gradient is orthogonal to the columns of `flat`.
    Those columns are unit vectors in the parameters times `scale`, or zero. `regular` says that there is no
    sign of a ridge, even allowing for a point that is only near the maximum.
    """

    at_bound: np.ndarray
    unidentified: np.ndarray
    inverse: np.ndarray
    flat: np.ndarray
    scale: np.ndarray
    regular: np.ndarray

    @property
    def se(self) -> np.ndarray:
        variance = np.diagonal(self.inverse, 0, -2, -1)
        return np.sqrt(np.where(self.at_bound | self.unidentified | ~(variance > 0), np.nan, variance))

    @property
    def flat_count(self) -> np.ndarray:
        return self.flat.any(-2).sum(-1)

    def of_values(self, basis: Basis) -> "Curvature":
        """With `unidentified`, `inverse` and `se` for the values that the user sees, not the coordinates."""
        if not len(basis.entries):
            return self
        entries, unidentified = basis.entries, self.unidentified.copy()
        for row in np.flatnonzero(self.unidentified[:, entries].any(-1)):
            idle = basis.aliased & self.unidentified[row, entries]
            flat = self.flat[row, entries] * ~idle[:, None]
            changed = basis.changed(flat, _LOADING, self.scale[row, entries])
            unidentified[row, entries] = changed | basis.matrix[:, idle].any(-1)
        return self._replace(unidentified=unidentified, inverse=basis.covariance(self.inverse))


def examine(
    point: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Curvature:
    """The curvature at each of a batch of maxima."""
    estimated = np.broadcast_to(lower < upper, point.shape)
    at_bound = estimated & ((point <= lower) | (point >= upper))
    hessian = np.where(np.isfinite(hessian), hessian, 0.0)
    own = np.sqrt(np.abs(np.diagonal(hessian, 0, -2, -1)))
    scale = np.where(own > 1e-150, own, 1.0)
    spread = 1 / (scale[:, :, None] * scale[:, None])
    information = -hessian * spread
    # A ridge can end on a bound, and the Hessian of the other parameters then looks sound.
    loose = at_bound & (np.abs(gradient) <= _NO_SLOPE * own)
    inside = estimated & ~at_bound
    inverse, regular = sweep(_restricted(information, inside))
    regular &= ~loose.any(-1)

    unidentified, flat = np.zeros_like(inside), np.zeros_like(information)
    doubtful = ~regular
    if doubtful.any():
        curvatures, directions = np.linalg.eigh(
            _restricted(information[doubtful], (inside | loose)[doubtful])
        )
        flat[doubtful] = directions * (curvatures < _FLAT)[:, None]
        unidentified[doubtful] = np.linalg.norm(flat[doubtful], axis=-1) > _LOADING
        inside = inside | unidentified
        curvatures, directions = np.linalg.eigh(_restricted(information[doubtful], inside[doubtful]))
        weights = 1 / np.where(curvatures < _FLAT, np.inf, curvatures)
        inverse[doubtful] = (directions * weights[:, None]) @ directions.swapaxes(-1, -2)
        regular[doubtful] = (curvatures > 1 / _REGULAR).all(-1) & ~unidentified[doubtful].any(-1)
    # Beside a curved ridge, the curvature along it is about as large as the slope across it.
    with np.errstate(all="ignore"):
        slope = np.abs(gradient) / scale
        inflation = np.diagonal(inverse, 0, -2, -1).max(-1, initial=0)
        regular &= inflation * np.where(inside, slope, 0).max(-1, initial=0) < 0.1
        regular &= ~(at_bound & (slope < _SLIGHT_SLOPE)).any(-1)
    inverse = inverse * spread if inside.all() else _restricted(inverse * spread, inside, 0.0)
    return Curvature(at_bound, unidentified, inverse, flat, scale, regular)


def _restricted(matrices: np.ndarray, kept: np.ndarray, diagonal: float = 1.0) -> np.ndarray:
    if kept.all():
        return matrices
    return np.where(kept[:, :, None] & kept[:, None], matrices, diagonal * np.eye(kept.shape[-1]))


def sweep(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses, and which of them are of comfortably positive definite matrices.

    For small matrices, Gauss-Jordan steps across the batch beat LAPACK, and no member can fail the others.
    """
    count, size, _ = matrices.shape
    if size > _SWEPT_UP_TO:
        return np.zeros_like(matrices), np.zeros(count, bool)
    work = np.moveaxis(matrices, 0, -1).copy()
    sound = np.ones(count, bool)
    with np.errstate(all="ignore"):
        for k in range(size):
            sound &= work[k, k] > 1 / _REGULAR
            pivot, row = 1 / work[k, k], work[k].copy()
            share = row * pivot
            work -= row[:, None] * share
            work[k], work[:, k], work[k, k] = share, share, -pivot
        sound &= (np.diagonal(work) > -_REGULAR).all(-1)
    return np.ascontiguousarray(np.moveaxis(-work, -1, 0)), sound
