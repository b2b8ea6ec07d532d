"""Gets a large model near its maximum with gradients alone, by optax's L-BFGS.

There a Hessian costs as much as a gradient for each parameter, and Newton's method needs ten or so of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from jax import Array

from jaxtag.core.newton import rounding
from jaxtag.optimize.compiling import compiled, float64, run
from jaxtag.optimize.objective import Objective
from jaxtag.problem.likelihood import Likelihood
from jaxtag.util.progress import count_step

_MEMORY = 100
_MOST_STEPS = 500
_NEAR = 1e-9  # an estimated Newton decrement
_STRIDE = 0.5  # the longest step in a coordinate, as a share of its size or of 1
_GAP_STRIDE = 0.2  # the same for a gap, as a share of its size. One that closed too soon could not reopen.
_RECENT = 20  # steps


class Coordinates(NamedTuple):
    """Coordinates with no bounds, and a `whitening` matrix W, for which W Wᵀ is about the covariance.

    Squares and squared sines, unlike logarithms, reach a bound, so that a maximum on one is an ordinary one.
    They are of the gaps, `gaps @ point`. A gap is a parameter, or its excess over one that should be lower.
    """

    lower: np.ndarray
    upper: np.ndarray
    origin: np.ndarray
    span: np.ndarray
    whitening: np.ndarray
    gaps: np.ndarray
    from_gaps: np.ndarray

    def of(self, point: np.ndarray) -> np.ndarray:
        share = (self.gaps @ point - self.origin) / np.where(self.span == 0, 1.0, self.span)
        root = np.sqrt(np.abs(share))
        return self._by_kind(np.arcsin(np.minimum(root, 1)), share, root)

    def natural(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and the slope of each gap in its coordinate."""
        gaps = np.clip(
            self.origin + self.span * self._by_kind(np.sin(z) ** 2, z, z**2), self.lower, self.upper
        )
        return self.from_gaps @ gaps, self.span * self._by_kind(np.sin(2 * z), 1.0, 2 * z)

    def gradient(self, gradient: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """In these coordinates. That of a fixed parameter may be anything."""
        return np.where((slope == 0) & ~np.isfinite(gradient), 0.0, gradient) @ self.from_gaps * slope

    def whitened(self, centre: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, near: bool) -> Self:
        """By the derivatives at `centre`. Far from the maximum, only their diagonal is a guide."""
        _, slope = self.natural(self.of(centre))
        with np.errstate(all="ignore"):
            slopes = self.from_gaps * slope
            curvature = -slopes.T @ np.where(np.isfinite(hessian), hessian, 0.0) @ slopes
            least = np.abs(self.gradient(gradient, slope)) + 1
            scale = np.sqrt(np.abs(np.diagonal(curvature)) + least)
        if not near or not np.isfinite(scale).all():
            return self._replace(whitening=np.diag(1 / np.where(np.isfinite(scale), scale, 1.0)))
        sizes, directions = np.linalg.eigh((curvature + np.diag(least)) / np.outer(scale, scale))
        return self._replace(whitening=directions / np.sqrt(np.abs(sizes).clip(1e-6)) / scale[:, None])

    def holding(self, held: np.ndarray) -> Self:
        """In which those parameters do not move."""
        return self._replace(whitening=self.whitening * ~held[:, None])

    def _by_kind(self, boxed: np.ndarray, free: np.ndarray | float, one_sided: np.ndarray) -> np.ndarray:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        return np.where(below & above, boxed, np.where(below | above, one_sided, free))


class End(NamedTuple):
    """The best point that a search found, its value, its steps, and whether it met its tolerance."""

    point: np.ndarray
    value: float
    steps: int
    arrived: bool = True


def coordinates(
    objective: Objective, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray, member: int
) -> Coordinates:
    """Those that suit the points around `centre`. Scales cut the steps to a third, if a Hessian is cheap."""
    plain = unscaled(objective.likelihood, centre, lower, upper)
    if not hasattr(objective.likelihood.kernel, "second_order"):
        return plain
    _, gradient, hessian = objective(2, centre[None], np.array([member]))
    return plain.whitened(centre, gradient[0], hessian[0], near=False)


def unscaled(likelihood: Likelihood, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Coordinates:
    gaps, lower = np.eye(len(centre)), lower.copy()
    for high, low in getattr(likelihood.kernel, "ordered", ()):
        if centre[high] >= centre[low] and np.isinf(upper[high]):
            gaps[high, low], lower[high] = -1.0, 0.0
    at, from_gaps = gaps @ centre, 2 * np.eye(len(centre)) - gaps
    boxed, free = np.isfinite(upper - lower), np.isinf(lower) & np.isinf(upper)
    origin = np.where(free, at, np.where(np.isfinite(lower), lower, upper))
    span = np.where(boxed, upper - lower, np.where(free, np.clip(np.abs(at), 0.1, None), at - origin))
    return Coordinates(lower, upper, origin, span, np.eye(len(centre)), gaps, from_gaps)


def get_near(
    objective: Objective,
    start: np.ndarray,
    axes: Coordinates,
    member: int,
    tolerance: float = _NEAR,
    least_gain: Callable[[float], float] | None = None,
) -> End:
    """Climb from `start`, for one member of a batch, to an estimated Newton decrement under `tolerance`.

    It also stops when its recent steps gain less than the `least_gain` for the value that it has reached.
    """

    def evaluate(z: np.ndarray) -> tuple[float, np.ndarray]:
        point, slope = axes.natural(z)
        value, gradient, _ = objective(1, point[None], np.array([member]))
        gradient = axes.gradient(gradient[0], slope)
        return (value[0] if np.isfinite(gradient).all() else np.nan), gradient

    with np.errstate(all="ignore"), float64():
        z, whitening, gaps = axes.of(start), axes.whitening, (axes.gaps < 0).any(1)
        (value, gradient), state = evaluate(z), run(_empty_memory, (), z)
        direction, heights, promised = compiled(_direction, (), z, z, state, z), [value], np.inf
        fall = travelled = np.zeros(len(z))
        while len(heights) <= _MOST_STEPS and np.isfinite(value):
            descent, state = direction(-gradient @ whitening, fall @ whitening, state, travelled)
            step = -whitening @ (descent := np.asarray(descent))
            stalled = least_gain and len(heights) > _RECENT and value - heights[-_RECENT] < least_gain(value)
            if not (promised := step @ gradient) > tolerance or stalled:
                break
            longest = np.where(
                gaps, _GAP_STRIDE * np.maximum(np.abs(z), 0.1), _STRIDE * np.maximum(np.abs(z), 1)
            )
            for share in min(1.0, 1 / np.abs(step / longest).max()) * 0.3 ** np.arange(8):
                new_value, new_gradient = evaluate(z + share * step)
                if new_value + rounding(np, value) >= value + 1e-4 * share * promised:
                    break
            else:
                break
            count_step()
            fall, travelled = (
                _damped(gradient - new_gradient, share * gradient, step),
                travelled - share * descent,
            )
            z, value, gradient = z + share * step, new_value, new_gradient
            heights.append(value)
    return End(axes.natural(z)[0], value, len(heights) - 1, promised <= tolerance)


def _damped(fall: np.ndarray, foreseen: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Powell's damping of the fall in the gradient, so that a convex stretch does not spoil the memory."""
    found, expected = step @ fall, step @ foreseen
    weight = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
    return weight * fall + (1 - weight) * foreseen


def _method() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=_MEMORY)


def _empty_memory(z: Array) -> Any:
    return _method().init(z)


def _direction(gradient: Array, change: Array, state: Any, z: Array) -> tuple[Array, Any]:
    """optax finds the `change` in the gradient from the last one, which it keeps in its state."""
    return _method().update(gradient, state._replace(updates=gradient - change), z)
