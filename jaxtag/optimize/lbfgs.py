"""Gets a large model near its maximum with gradients alone, by optax's L-BFGS.

There a Hessian costs as much as a gradient for each parameter, and Newton's method needs ten or so of them.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtag.core.newton import rounding
from jaxtag.optimize.compiling import compiled, float64, run
from jaxtag.optimize.objective import Objective
from jaxtag.util.progress import count_step

_MEMORY = 100
_MOST_STEPS = 500
_NEAR = 1e-9  # an estimated Newton decrement
_STRIDE = 0.5  # the longest step in a coordinate, as a share of its size or of 1


class Coordinates(NamedTuple):
    """Coordinates with no bounds, and the `scale` of each: about the root of the curvature along it.

    Squares and squared sines, unlike logarithms, reach a bound, so that a maximum on one is an ordinary one.
    """

    lower: np.ndarray
    upper: np.ndarray
    origin: np.ndarray
    span: np.ndarray
    scale: np.ndarray

    def of(self, point: np.ndarray) -> np.ndarray:
        share = (point - self.origin) / np.where(self.span == 0, 1.0, self.span)
        root = np.sqrt(np.abs(share))
        return self._by_kind(np.arcsin(np.minimum(root, 1)), share, root)

    def natural(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and the slope of each in its coordinate."""
        point = self.origin + self.span * self._by_kind(np.sin(z) ** 2, z, z**2)
        return np.clip(point, self.lower, self.upper), self.span * self._by_kind(np.sin(2 * z), 1.0, 2 * z)

    def _by_kind(self, boxed: np.ndarray, free: np.ndarray | float, one_sided: np.ndarray) -> np.ndarray:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        return np.where(below & above, boxed, np.where(below | above, one_sided, free))


class End(NamedTuple):
    """The best point that a search found, its value, and how many steps it took."""

    point: np.ndarray
    value: float
    steps: int


def coordinates(
    objective: Objective, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray, member: int
) -> Coordinates:
    """Those that suit the points around `centre`. Scales cut the steps to a third, if a Hessian is cheap."""
    boxed, free = np.isfinite(upper - lower), np.isinf(lower) & np.isinf(upper)
    origin = np.where(free, centre, np.where(np.isfinite(lower), lower, upper))
    span = np.where(boxed, upper - lower, np.where(free, np.clip(np.abs(centre), 0.1, None), centre - origin))
    plain = Coordinates(lower, upper, origin, span, np.ones(len(centre)))
    if not hasattr(objective.likelihood.kernel, "second_order"):
        return plain
    _, gradient, hessian = objective(2, centre[None], np.array([member]))
    _, slope = plain.natural(plain.of(centre))
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.abs(np.diagonal(hessian[0])) * slope**2 + np.abs(gradient[0] * slope) + 1)
    return plain._replace(scale=np.where(np.isfinite(scale), scale, 1.0))


def get_near(
    objective: Objective, start: np.ndarray, axes: Coordinates, member: int, tolerance: float = _NEAR
) -> End:
    """Climb from `start`, for one member of a batch, to an estimated Newton decrement under `tolerance`."""

    def evaluate(z: np.ndarray) -> tuple[float, np.ndarray]:
        point, slope = axes.natural(z)
        value, gradient, _ = objective(1, point[None], np.array([member]))
        gradient = np.where(slope == 0, 0.0, gradient[0] * slope)
        return (value[0] if np.isfinite(gradient).all() else np.nan), gradient

    with np.errstate(all="ignore"), float64():
        z, scale, steps = axes.of(start), axes.scale, 0
        (value, gradient), state = evaluate(z), run(_empty_memory, (), z)
        direction, fall = compiled(_direction, (), z, z, state, z), np.zeros(len(z))
        while steps < _MOST_STEPS and np.isfinite(value):
            descent, state = direction(-gradient / scale, fall / scale, state, z * scale)
            step = -np.asarray(descent) / scale
            if not (promised := step @ gradient) > tolerance:
                break
            stride = (np.abs(step) / np.maximum(np.abs(z), 1)).max()
            for share in min(1.0, _STRIDE / stride) * 0.3 ** np.arange(8):
                new_value, new_gradient = evaluate(z + share * step)
                if new_value + rounding(np, value) >= value + 1e-4 * share * promised:
                    break
            else:
                break
            count_step()
            fall = _damped(gradient - new_gradient, share * gradient, step)
            z, value, gradient, steps = z + share * step, new_value, new_gradient, steps + 1
    return End(axes.natural(z)[0], value, steps)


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
