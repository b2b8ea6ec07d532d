"""The standard error of a function of the parameters, from its gradient."""

import numpy as np

from jaxtag.problem.result import Result

_LEANING = 1e-4  # a gradient with this share along a flat direction belongs to no determined quantity


def standard_errors(fit: Result, jacobian: np.ndarray) -> np.ndarray:
    """The SE of each quantity, from its gradient in the whole parameter vector: (quantities, parameters).

    It is NaN where the quantity leans on a flat direction, or only on parameters that are held on a bound.
    """
    curvature = fit.curvature
    jacobian = np.where(fit.estimated, jacobian, 0.0)
    moving = np.where(curvature.at_bound & ~curvature.unidentified, 0.0, jacobian)
    with np.errstate(all="ignore"):
        variance = np.vecdot(moving @ curvature.inverse, moving)
    only_held = jacobian.any(-1) & ~moving.any(-1)
    honest = fit.converged & ~undetermined(fit, jacobian) & ~only_held & np.isfinite(variance)
    return np.sqrt(np.where(honest, np.maximum(variance, 0), np.nan))


def undetermined(fit: Result, jacobian: np.ndarray) -> np.ndarray:
    """Which quantities change along a direction in which the likelihood is flat."""
    curvature = fit.curvature
    moving = fit.estimated & (~curvature.at_bound | curvature.unidentified)
    with np.errstate(all="ignore"):
        scaled = np.where(moving, jacobian, 0.0) / curvature.scale
        leaning = np.linalg.norm(scaled @ curvature.flat, axis=-1) > _LEANING * np.linalg.norm(
            scaled, axis=-1
        )
    # A parameter with no effect at all has no curvature to give it a scale.
    idle = curvature.unidentified & (np.diagonal(fit.search.hessian) == 0)
    return leaning | (jacobian[:, idle] != 0).any(-1)
