"""A model's chances of return at one point, as factors, so that only the cells in use are multiplied out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxtag.core.catch_equation import STRAINED
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.likelihood import ReturnsKernel
from jaxtag.models.returns.steps import Placing, Steps
from jaxtag.models.returns.stepwise import StepwiseKernel
from jaxtag.optimize.compiling import run
from jaxtag.problem.likelihood import Data


class Seen(NamedTuple):
    """The chance that a caught fish is returned: `visible` by spell, times `reporting` by (fishery, step)."""

    visible: np.ndarray
    reporting: np.ndarray
    step: np.ndarray

    def at(self, spell: np.ndarray, fishery: np.ndarray) -> np.ndarray:
        return self.visible[spell] * self.reporting[fishery, self.step[spell]]

    def while_mixing(self, rule: str) -> "Seen":
        """What this mixing rule divides the early returns by."""
        return self._replace(reporting=np.ones_like(self.reporting)) if rule == "unadjusted" else self


@dataclass(frozen=True, eq=False)
class Expected:
    """`visible` is (spell, area). `rate` is (step, fishery), and 0 in the cells that are not fitted.

    `dispersion` is by (step, fishery) in an open family, and by (cohort, 1) in a closed one. `owner` is
    each spell's row in it. `strained` marks the cohorts whose returns while mixing no F could give.
    """

    visible: np.ndarray
    rate: np.ndarray
    step: np.ndarray
    fishery_area: np.ndarray
    dispersion: np.ndarray
    owner: np.ndarray
    strained: np.ndarray | None = None

    def chances(self, spells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The chance of a return by (spell, fishery)."""
        return self.visible[spells][:, self.fishery_area] * self.rate[self.step[spells]]

    def totals(self) -> np.ndarray:
        """The chance of a return in each spell."""
        within = self.fishery_area[:, None] == np.arange(self.visible.shape[1])
        return np.vecdot(self.visible, (self.rate @ within)[self.step])

    def dispersions(self) -> np.ndarray:
        """By (spell, fishery)."""
        return np.broadcast_to(self.dispersion[self.owner], (len(self.step), len(self.fishery_area)))


def expected(
    kernel: ReturnsKernel, layout: CellLayout, steps: Placing, point: np.ndarray, data: Data
) -> Expected:
    if not isinstance(steps, Steps):
        return _in_cells(kernel, layout, point, data)
    visible, rate, dispersion = run(ReturnsKernel.factors, (kernel,), point, data)
    visible = visible[steps.place // visible.shape[-1], :, steps.step] * layout.active[:, None]
    rate = np.broadcast_to(rate, steps.observed.shape).T
    if dispersion.ndim == 1:
        dispersion, owner = np.broadcast_to(dispersion, layout.released.shape)[:, None], layout.cohort
    else:
        dispersion, owner = np.broadcast_to(dispersion, rate.T.shape).T, steps.step
    return Expected(visible, rate, steps.step, layout.fishery_area, dispersion, owner)


def _in_cells(kernel: ReturnsKernel, layout: CellLayout, point: np.ndarray, data: Data) -> Expected:
    """A stepwise kernel's chances have no factors, so each fishery serves as an area of its own."""
    chances, dispersion, strain = run(StepwiseKernel.in_cells, (kernel,), point, data)
    lag, fisheries = np.clip(layout.elapsed, 0, chances.shape[-1] - 1), chances.shape[1]
    if dispersion.ndim == 1:
        dispersion = dispersion[:, None, None]
    spread = np.broadcast_to(dispersion, chances.shape)[layout.cohort, :, lag]
    visible = chances[layout.cohort, :, lag] * layout.active[:, None]
    return Expected(
        visible,
        np.ones((1, fisheries)),
        0 * lag,
        np.arange(fisheries),
        spread,
        np.arange(len(lag)),
        strain > STRAINED,
    )
