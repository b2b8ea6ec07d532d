"""Retention curves averaged by AIC weight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtag.comparison.criteria import akaike_weights
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, Message, one_of
from jaxtag.models.shedding.analyses.variants import (
    Analysis,
    check_testable,
    fitted,
    named_warnings,
    variant,
    warned,
)
from jaxtag.models.shedding.layout import SheddingProblem
from jaxtag.models.shedding.uncertainty import Members
from jaxtag.problem.result import Result
from jaxtag.util.wording import listed

_WORTH_A_WARNING = 0.01  # of the weight


@dataclass(frozen=True, eq=False)
class Average(Analysis):
    """The record of `CurveAverage`."""

    fits: dict[str, Result]
    models: pd.DataFrame

    @property
    def members(self) -> Members:
        return [(weight, self.fits[name]) for name, weight in self.models["weight"].items() if weight > 1e-12]


def averaged(fits: dict[str, Result]) -> Average:
    rows = [(fit.loglik, fit.rank, fit.aic, fit.converged) for fit in fits.values()]
    table = pd.DataFrame(
        rows, pd.Index(list(fits), name="model"), ["loglik", "parameters", "aic", "converged"]
    )
    if not table["converged"].any():
        raise DataError(
            "There is nothing to average, since no fit converged. " + Message(" ").join(named_warnings(fits))
        )
    weights = akaike_weights(table["aic"].where(table["converged"], np.inf))
    verdict = f"The weights are {listed(f'{weight:.2f} for {name}' for name, weight in weights.items())}."
    cautions = [
        f"{name} did not converge and has no weight, so the intervals may be too narrow."
        for name in table.index[~table["converged"]]
    ]
    cautions += named_warnings({name: fits[name] for name in weights.index[weights > _WORTH_A_WARNING]})
    return Average(verdict, warned(cautions), fits, table.assign(weight=weights))


def average_curves(problem: SheddingProblem, curves: Sequence[str]) -> Average:
    check_testable(problem, 0.05, "average_curves")
    names = list(dict.fromkeys([curves] if isinstance(curves, str) else curves))
    for name in names:
        one_of("A curve", name, CURVES)
    if len(names) < 2:
        raise DataError("average_curves needs two or more curves, as in ['constant', 'gamma'].")
    fits: dict[str, Result] = {}
    for name in sorted(names, key=lambda name: not CURVES[name].memoryless):
        fits[name] = fitted(
            variant(problem, name), [fit for each, fit in fits.items() if CURVES[each].memoryless]
        )
    return averaged({name: fits[name] for name in names})
