"""Coordinates in which one coefficient of a formula stands alone, so that a profile can hold it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtag.core.newton import Search
from jaxtag.optimize import divergence
from jaxtag.optimize.objective import Evaluation, Objective
from jaxtag.problem.basis import Basis
from jaxtag.problem.parameters import Parameters


class Peaks(NamedTuple):
    """A batch of fits, and what they maximise."""

    objective: Objective
    table: Parameters
    peaks: Search


def holding(batch: Peaks, entries: np.ndarray) -> Iterator[tuple[np.ndarray, Peaks]]:
    """Each entry once: a mask of some, and the batch in coordinates that are values at those entries."""
    table = batch.table
    if not len(table.basis.entries):
        yield np.ones(len(entries), bool), batch
        return
    identity = np.eye(len(table.names))
    rows = table.basis.slopes(identity[entries])
    plain = (rows == identity[entries]).all(1)
    members = range(len(batch.peaks.value))
    away = np.array([divergence.of_values(batch.peaks.take(member), table) for member in members])
    if plain.any() or not len(entries):
        yield plain, _marked(batch, entries[plain], away)
    for entry, row in zip(entries[~plain], rows[~plain], strict=True):
        yield entries == entry, _marked(_rebased(batch, entry, row), entry, away)


def _marked(batch: Peaks, entries: np.ndarray, away: np.ndarray) -> Peaks:
    """The batch, with those entries marked as divergent if their values are."""
    creeps = batch.peaks.creeps.copy()
    creeps[:, entries] = (away * batch.peaks.point > 0)[:, entries]
    return batch._replace(peaks=batch.peaks._replace(creeps=creeps))


def _rebased(batch: Peaks, entry: int, row: np.ndarray) -> Peaks:
    """The value `row @ point` replaces the coordinate that it leans on most, and so the rest stay apart."""
    objective, table, peaks = batch
    same_bounds = (table.lower == table.lower[entry]) & (table.upper == table.upper[entry])
    weights = np.abs(row) * same_bounds
    if weights[aliased := table.basis.entries[table.basis.aliased]].any():
        pivot = aliased[weights[aliased].argmax()]
    else:
        pivot = weights.argmax()
    forward, back = np.eye(len(row)), np.eye(len(row))
    forward[pivot], back[pivot] = row, -row / row[pivot]
    back[pivot, pivot] = 1 / row[pivot]
    order = np.arange(len(row))
    order[[entry, pivot]] = pivot, entry
    forward, rebased = forward[order], _Rebased(objective, back[:, order])
    _, gradient, hessian = rebased.recast(Evaluation(peaks.value, peaks.gradient, peaks.hessian))
    return Peaks(
        rebased,
        replace(table, start=forward @ table.start, basis=Basis()),
        peaks._replace(point=np.matvec(forward, peaks.point), gradient=gradient, hessian=hessian),
    )


class _Rebased(Objective):
    """An objective at the points `matrix @ point`."""

    def __init__(self, plain: Objective, matrix: np.ndarray) -> None:
        super().__init__(plain.likelihood)
        self._plain, self._matrix, self.batched = plain, matrix, plain.batched

    def __call__(self, order: int, points: np.ndarray, members: np.ndarray) -> Evaluation:
        with np.errstate(all="ignore"):
            return self.recast(self._plain(order, np.matvec(self._matrix, points), members))

    def recast(self, plain: Evaluation) -> Evaluation:
        """Derivatives in these coordinates."""
        value, gradient, hessian = plain
        # A fixed entry may have no finite derivatives, which a product would spread to the others.
        moved = np.flatnonzero((self._matrix != np.eye(len(self._matrix))).any(0))
        block = self._matrix[np.ix_(moved, moved)]
        gradient, hessian = gradient.copy(), hessian.copy()
        gradient[:, moved] = np.vecmat(gradient[:, moved], block)
        if hessian.size:
            hessian[:, moved] = block.T @ hessian[:, moved]
            hessian[:, :, moved] = hessian[:, :, moved] @ block
        return Evaluation(value, gradient, hessian)
