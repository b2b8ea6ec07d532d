"""The data sets of saved replicates. A file holds only their seed, so they are drawn again, and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.errors import DataError
from jaxtag.io.own_model import is_own
from jaxtag.models.shedding.samplers import OutcomeSampler
from jaxtag.optimize.objective import OneByOne
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Problem, Sampler
from jaxtag.problem.result import Call, Result
from jaxtag.resampling.bootstrap import study_draws
from jaxtag.resampling.job import LARGEST_GROUP, Draws
from jaxtag.resampling.replicates import Replicates
from jaxtag.util import limits

_CHECKED = 8  # replicates
_OTHER_DRAWS = (
    "The data sets of these replicates cannot be drawn again from their seed, as can happen with another "
    "version of jaxtag or NumPy. Their estimates, SEs and percentile intervals are as they were saved. For "
    "BCa intervals, or a replicate's own table or profile, run the bootstrap or the study again."
)


def encode_draws(draws: Draws) -> dict[str, Any]:
    """What the random numbers depend on, besides the model and the call."""
    sampler = draws.sampler.wider if isinstance(draws.sampler, _Narrowed) else draws.sampler
    if isinstance(sampler, OutcomeSampler):
        return {"group": draws.group, "rows": len(sampler.fish), "outcomes": list(sampler.chances)}
    return {"group": draws.group}


def decode_draws(problem: Problem, call: Call, parent: Result | None, saved: Mapping[str, Any]) -> Draws:
    given = call.arguments
    if is_own(problem):
        draws = Draws.of(problem, problem.kernel, given["seed"])  # That kernel says why it cannot draw.
    elif parent is None:
        draws, _ = study_draws(problem, given["truth"], given["seed"], given["source"])
    else:
        sampler = problem.capabilities.simulation.sampler(
            problem, parent.point, given["method"], given["cluster"]
        )
        draws = Draws.of(problem, sampler, given["seed"])
    if saved["group"] not in range(1, LARGEST_GROUP + 1):
        raise DataError("its replicates are drawn in groups of an impossible size.")
    draws = replace(draws, group=int(saved["group"]))
    if "rows" in saved and isinstance(draws.sampler, OutcomeSampler):
        return replace(draws, sampler=_as_wide(draws.sampler, saved["rows"], saved["outcomes"]))
    return draws


def checked(fits: Replicates) -> Replicates:
    """Unless some replicates, drawn again, have the saved log-likelihoods, none is drawn for the user."""
    rows = np.flatnonzero(fits.refits.status == Status.CONVERGED)
    rows = rows if len(rows) else np.flatnonzero(np.isfinite(fits.refits.value))
    spread = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _CHECKED)).astype(int))
    if is_own(fits.problem) or all(_agrees(fits, int(row)) for row in rows[spread]):
        return fits
    return replace(fits, draws=replace(fits.draws, sampler=_refuse), warnings=[*fits.warnings, _OTHER_DRAWS])


def _agrees(fits: Replicates, row: int) -> bool:
    problem, point = fits.draws.member(row), fits.refits.point[row]
    value = OneByOne.of(problem)(1, point[None], np.zeros(1, int)).value[0]
    return bool(np.isclose(problem.reported(value, point), fits.refits.value[row], 1e-9, 1e-3))


def _refuse(*_: Any) -> NoReturn:
    raise DataError(_OTHER_DRAWS)


def _as_wide(own: OutcomeSampler, rows: int, outcomes: list[str]) -> Sampler:
    """One level of `fit_each` has the padding and the outcomes of all, which use up random numbers."""
    limits.within(rows, 2 * limits.MAX_ROWS, "rows", "a replicate", "")
    size = len(own.fish)
    if (rows, outcomes) == (size, list(own.chances)) or rows < size or not set(own.chances) <= set(outcomes):
        return own

    def padded(values: Any) -> np.ndarray:
        return np.pad(np.broadcast_to(values, size), (0, rows - size))

    chances = {name: padded(own.chances.get(name, 0.0)) for name in outcomes}
    return _Narrowed(OutcomeSampler(padded(own.fish), chances), size, tuple(own.chances))


@dataclass(frozen=True, eq=False)
class _Narrowed:
    """The first `rows` and some `outcomes` of what `wider` draws."""

    wider: OutcomeSampler
    rows: int
    outcomes: tuple[str, ...]

    def __call__(self, stream: np.random.Generator, n: int) -> Data:
        drawn = self.wider(stream, n)
        return {name: drawn[name][:, : self.rows] for name in self.outcomes}
