"""The random effects of a fit: their modes, and what they add to the doubt about a prediction."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.core.laplace import Inverse
from jaxtag.errors import DataError
from jaxtag.inference.marginal import mode_of, variance_left, variances
from jaxtag.inference.variance import Widening, standard_errors, widening
from jaxtag.problem.result import Result


class Doubt(NamedTuple):
    """The `inverse` curvature of the effects given the parameters, and their `slopes` in those."""

    inverse: Inverse
    slopes: np.ndarray


def table(fit: Result) -> pd.DataFrame:
    """Each effect on the scale of its formula's link, with its SE."""
    parameters = fit.problem.conditional.parameters
    if not parameters.random:
        raise DataError("This model has no random effects. Add a term such as (1 | tagger) to a formula.")
    source, count, doubt = fit.problem.data["effects"]["source"], len(fit.point), _doubt(fit)
    parts = []
    for each in parameters.random:
        sd, effects, own = fit.full[each.sd], fit.full[each.entries], source[each.entries] - count
        jacobian = sd * doubt.slopes[own]
        jacobian[:, source[each.sd]] += effects
        errors = np.nan_to_num(standard_errors(fit, jacobian)) if sd == 0 else standard_errors(fit, jacobian)
        se = np.sqrt(errors**2 + (sd * widening(fit, jacobian).factor) ** 2 * variances(doubt.inverse)[own])
        origins = np.zeros(len(each.origins))
        found = {
            "level": [*each.origins, *each.levels],
            "estimate": np.r_[origins, sd * effects],
            "se": np.r_[origins, se],
        }
        parts.append(pd.DataFrame({"term": f"{parameters.labels[each.sd].group}:{each.name}", **found}))
    return pd.concat(parts, ignore_index=True)


def reduced(fit: Result, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From gradients in the full vector: those in the parameters, and the variance that the effects add."""
    if fit.problem.marginal is None:
        return jacobian, np.zeros(len(jacobian))
    parameters, source = fit.problem.conditional.parameters, fit.problem.data["effects"]["source"]
    count, doubt = len(fit.point), _doubt(fit)
    ordered = jacobian[:, np.argsort(source, kind="stable")]
    by_effect = ordered[:, count : count + len(doubt.slopes)]
    variance = np.array(
        [row @ np.concatenate(doubt.inverse.times(row)) if row.any() else 0.0 for row in by_effect]
    )
    variance += (jacobian[:, [each.new for each in parameters.random]] ** 2).sum(1)
    return ordered[:, :count] + by_effect @ doubt.slopes, variance


def errors_of(fit: Result, jacobian: np.ndarray) -> tuple[np.ndarray, Widening]:
    """`standard_errors` and their `widening`, from gradients in the full vector."""
    by_parameter, variance = reduced(fit, jacobian)
    errors, wider = standard_errors(fit, by_parameter), widening(fit, by_parameter)
    return np.hypot(errors, wider.factor * np.sqrt(variance)), wider


def fitted_count(fit: Result) -> float:
    """How many parameters a model's own fitted values stand for, apart from those of a joint model's parts.

    Shrunken effects each count for less than one.
    """
    table = fit.problem.conditional.parameters
    own = np.array([not label.component for label in table.labels], bool)
    count = float((own & table.estimated & ~table.latent).sum() - fit.curvature.flat_count)
    for each in table.random:
        if own[each.sd]:
            effects = fit.problem.data["effects"]["source"][each.entries] - len(fit.point)
            count += (1 - variance_left(fit.problem, _doubt(fit).inverse)[effects]).sum() - table.estimated[
                each.sd
            ]
    return max(count, 0.0)


def _doubt(fit: Result) -> Doubt:
    if "effects" not in fit.memo:
        found = mode_of(fit.problem, fit.point)
        slopes, steps = np.zeros((len(found.effects), len(fit.point))), np.diag(1e-4 / fit.curvature.scale)
        for at in np.flatnonzero(fit.estimated & ~fit.curvature.at_bound):
            ahead, behind = (mode_of(fit.problem, fit.point + side * steps[at]).effects for side in (1, -1))
            slopes[:, at] = (ahead - behind) / (2 * steps[at, at])
        fit.memo["effects"] = Doubt(found.inverse, slopes)
    return fit.memo["effects"]
