"""Retention curves averaged by AIC weight."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtag.api.shedding import SheddingFit
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, one_of
from jaxtag.models.shedding.analyses.variants import Findings, check_testable, doubts, fitted, variant
from jaxtag.models.shedding.predictions import Predictions
from jaxtag.models.shedding.uncertainty import Members
from jaxtag.report.render.document import Section
from jaxtag.util.wording import listed

if TYPE_CHECKING:
    from jaxtag.models.shedding.build import SheddingModel

_WORTH_A_WARNING = 0.01  # of the weight


class CurveAverage(Predictions, Findings):
    """Has the `predict`, `by_year`, `equivalent_rate` and `carrying` of a fit, for a weighted set of `fits`.

    `models` has the weights. An estimate is the weighted mean of the curves'. Its variance is the mean of
    theirs plus the variance among them, and its interval is cut from the mixture of their distributions.
    """

    def __init__(self, fits: Mapping[str, SheddingFit]) -> None:
        self.fits = dict(fits)
        rows = [(fit.loglik, fit._rank, fit.aic, fit.converged) for fit in fits.values()]
        table = pd.DataFrame(
            rows, pd.Index(list(fits), name="model"), ["loglik", "parameters", "aic", "converged"]
        )
        if not table["converged"].any():
            raise DataError(f"There is nothing to average, since no fit converged. {' '.join(doubts(fits))}")
        aic = table["aic"].where(table["converged"], np.inf)
        support = np.exp((aic.min() - aic) / 2)
        self.models = table.assign(weight=support / support.sum())
        weights = self.models["weight"]
        self.verdict = (
            f"The weights are {listed(f'{weight:.2f} for {name}' for name, weight in weights.items())}."
        )
        left_out = [
            f"{name} did not converge and has no weight, so the intervals may be too narrow."
            for name in table.index[~table["converged"]]
        ]
        self._warn(
            [*left_out, *doubts({name: fits[name] for name in weights.index[weights > _WORTH_A_WARNING]})]
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"models": self.models}

    def _members(self) -> Members:
        return [(weight, self.fits[name]) for name, weight in self.models["weight"].items() if weight > 1e-12]

    def _body(self) -> list[Section]:
        return [Section("Curves averaged by AIC weight", [self._design._description()[1], self.models])]


def average_curves(model: "SheddingModel", curves: Sequence[str]) -> CurveAverage:
    check_testable(model, 0.05, "average_curves")
    names = list(dict.fromkeys([curves] if isinstance(curves, str) else curves))
    for name in names:
        one_of("A curve", name, CURVES)
    if len(names) < 2:
        raise DataError("average_curves needs two or more curves, as in ['constant', 'gamma'].")
    fits: dict[str, SheddingFit] = {}
    for name in sorted(names, key=lambda name: name != "constant"):
        fits[name] = fitted(variant(model, name), [fits["constant"]] if "constant" in fits else [])
    return CurveAverage({name: fits[name] for name in names})
