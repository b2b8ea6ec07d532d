"""The standard error of a function of the parameters, from its gradient."""

from typing import NamedTuple

import numpy as np

from jaxtag.problem.result import Result
from jaxtag.util.arguments import t_limit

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
    return np.sqrt(np.where(honest, np.maximum(variance, 0), np.nan)) * widening(fit, jacobian).factor


class Widening(NamedTuple):
    """Each quantity's robust SE over its plain one, and the degrees of freedom of that (Satterthwaite's)."""

    factor: np.ndarray
    df: np.ndarray

    def reach(self, level: float) -> np.ndarray:
        """The root of the deviance at which a profile interval ends."""
        return self.factor * t_limit(level, self.df)


def widening(fit: Result, jacobian: np.ndarray) -> Widening:
    if fit.robust is None:
        return Widening(np.ones(len(jacobian)), np.full(len(jacobian), np.inf))
    jacobian = np.nan_to_num(np.where(fit.estimated, jacobian, 0.0))
    directions = jacobian @ fit.curvature.inverse
    held = ~directions.any(-1)  # On a bound there is no SE, but there is a profile to widen.
    factor, df = widening_along(fit, np.where(held[:, None], jacobian, directions))
    return Widening(np.where(held, np.maximum(factor, 1), factor), df)


def widening_along(fit: Result, directions: np.ndarray) -> Widening:
    """For the quantities whose profiles set out in these directions."""
    assert fit.robust is not None
    with np.errstate(all="ignore"):
        plain = -np.vecdot(directions @ np.nan_to_num(fit.search.hessian), directions)
        shares = np.vecdot(directions @ fit.robust.parts, directions) / plain
        total = shares.sum(0)
        df = total**2 / (shares**2 / fit.robust.df[:, None]).sum(0)
    known = np.isfinite(total) & (total > 0)
    widest = max([1.0, *fit.robust.c_hat.values()])
    return Widening(
        np.sqrt(np.where(known, total, widest)), np.where(known, np.maximum(df, 1), fit.robust.df.min())
    )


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
