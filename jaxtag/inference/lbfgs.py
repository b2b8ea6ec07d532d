"""Gets a large model near its maximum with gradients alone, by optax's L-BFGS.

There a Hessian costs as much as a gradient for each parameter, and Newton's method needs ten or so of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxtag.core.newton import rounding
from jaxtag.inference.compiling import run
from jaxtag.inference.objectives import Objective

_MEMORY = 100
_MOST_STEPS = 500
_NEAR = 1e-11  # an estimated Newton decrement


def get_near(
    objective: Objective, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, member: int
) -> np.ndarray:
    """The best point found from `start`, for one member of a batch."""
    z, natural = _free_coordinates(start, lower, upper)

    def evaluate(z: np.ndarray) -> tuple[float, np.ndarray]:
        point, slope = natural(z)
        value, gradient, _ = objective(1, point[None], np.array([member]))
        gradient = np.where(slope == 0, 0.0, gradient[0] * slope)
        return (value[0] if np.isfinite(gradient).all() else np.nan), gradient

    with np.errstate(all="ignore"):
        (value, gradient), state = evaluate(z), run(_empty_memory, (), z)
        for _ in range(_MOST_STEPS if np.isfinite(value) else 0):
            descent, state = run(_direction, (), -gradient, state, z)
            step = -descent * np.sign(-descent @ gradient)
            if not (promised := step @ gradient) > _NEAR:
                break
            for share in min(1.0, 0.3 / np.abs(step).max()) * 0.3 ** np.arange(8):
                new_value, new_gradient = evaluate(z + share * step)
                if new_value + rounding(np, value) >= value + 1e-4 * share * promised:
                    break
            else:
                break
            z, value, gradient = z + share * step, new_value, new_gradient
    return natural(z)[0]


def _free_coordinates(
    start: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]:
    """The start in coordinates with no bounds, and the map back to the parameters, with its slope.

    Squares and squared sines, unlike logarithms, reach a bound, so that a maximum on one is an ordinary one.
    """
    boxed, free = np.isfinite(upper - lower), np.isinf(lower) & np.isinf(upper)
    origin = np.where(free, start, np.where(np.isfinite(lower), lower, upper))
    span = np.where(boxed, upper - lower, np.where(free, np.clip(np.abs(start), 0.1, None), start - origin))
    angle = np.arcsin(np.sqrt(np.clip((start - origin) / np.where(span == 0, 1.0, span), 0, 1)))

    def natural(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = np.select([boxed, free], [np.sin(z) ** 2, z], z**2)
        slope = np.select([boxed, free], [np.sin(2 * z), 1.0], 2 * z)
        return np.clip(origin + span * shape, lower, upper), span * slope

    return np.select([boxed, free], [angle, 0.0], 1.0), natural


def _method() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=_MEMORY)


def _empty_memory(z: Array) -> Any:
    return _method().init(z)


def _direction(gradient: Array, state: Any, z: Array) -> tuple[Array, Any]:
    return _method().update(gradient, state, z)
