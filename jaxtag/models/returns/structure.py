"""What a returns problem knows of its data, and the returns that it expects."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jaxtag.core.families import FAMILIES, Family
from jaxtag.models.returns.expected import Expected, Seen, expected
from jaxtag.models.returns.layout import CellLayout, Rows
from jaxtag.models.returns.likelihood import JointKernel, ReturnsKernel
from jaxtag.models.returns.retention import Shedding
from jaxtag.models.returns.steps import Steps
from jaxtag.models.shedding.layout import SheddingProblem, fish_count
from jaxtag.problem.problem import Problem
from jaxtag.terms.grid import Grid
from jaxtag.terms.rules import Rule


@dataclass(frozen=True, eq=False)
class Structure:
    """A returns problem's layout: its cells and steps, each keyword's rule and grid, and its shedding."""

    cells: CellLayout
    steps: Steps
    rules: Mapping[str, Rule]
    grids: Mapping[str, Grid]
    shedding: Shedding

    def seen(self, values: Mapping[str, np.ndarray]) -> Seen:
        """The chance that a caught fish is returned, at these values. Estimated shedding is left out."""
        cells = self.cells
        survival = np.broadcast_to(values["tagging_survival"], cells.released.shape)[cells.cohort]
        reporting = cells.stated_reporting()[:, self.steps.period] * values["reporting"]
        return Seen(self.shedding.carrying * survival, reporting, self.steps.step)


ReturnsProblem: TypeAlias = Problem[ReturnsKernel, Structure]


def family_of(problem: ReturnsProblem) -> Family:
    return FAMILIES[problem.kernel.family]


def joint_problems(problem: ReturnsProblem) -> list[tuple[JointKernel, SheddingProblem]]:
    """Each shedding problem that is estimated jointly, with this problem's data, and its place."""
    pairs = zip(problem.kernel.joint, problem.layout.shedding.joint, strict=True)
    return [
        (place, part.problem.with_data(problem.data["joint"][part.name]) if problem.redrawn else part.problem)
        for place, part in pairs
    ]


def listed_cells(problem: ReturnsProblem, mask: np.ndarray) -> Rows:
    return problem.layout.cells.rows(mask, problem.data["weight"])


def expected_at(problem: ReturnsProblem, point: np.ndarray) -> Expected:
    return expected(problem.kernel, problem.layout.cells, problem.layout.steps, point, problem.data)


def expected_returns(problem: ReturnsProblem, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected returns in the fitted cells and the dispersion, each by (spell, fishery)."""
    found, cells = expected_at(problem, point), problem.layout.cells
    return found.chances() * cells.at_risk(problem.data)[cells.cohort, None], found.dispersions()


def released_count(problem: ReturnsProblem) -> float:
    """The fish whose fates are fitted, and the recaptures of any joint shedding."""
    cells = problem.layout.cells
    fish = problem.data["weight"] @ (cells.at_risk(problem.data) * (cells.by_cohort(cells.counted) > 0))
    return float(fish + sum(fish_count(part.problem) for part in problem.layout.shedding.joint))
