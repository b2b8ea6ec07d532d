"""Fits models to their own data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.fits import Fits
from jaxtag.core.newton import Search, Status
from jaxtag.errors import warn
from jaxtag.inference.diagnostics import INSIDE_INTERVAL
from jaxtag.optimize import divergence, multistart, ridges, screening
from jaxtag.optimize.boundary import other_side
from jaxtag.optimize.objective import OneByOne
from jaxtag.optimize.solve import solve
from jaxtag.util.arguments import require_whole

if TYPE_CHECKING:
    from jaxtag.api.model import Model

_WARNED = 20
_BATCH_NUMBERS = 200_000  # in the Hessians of one batch


def fit_one(model: "Model", start: Mapping[str, float] | None, starts: int) -> Fit:
    require_whole("starts", starts, 1)
    point = model._parameters.vector({} if start is None else start, "start", complete=False)
    (fit,) = fit_quietly([model], [point], int(starts))
    fit._call = ({} if start is None else {"start": dict(start)}) | ({"starts": starts} if starts > 1 else {})
    for caution in fit.warnings:
        warn(caution)
    return fit


def fit_many(
    models: Sequence["Model"],
    index: pd.Index,
    whole: "Model",
    call: tuple[str, dict[str, Any]],
) -> Fits:
    """`whole` is the model that `call`, a method's name and its arguments, split or swept into `models`."""
    max(models, key=lambda model: len(model._parameters.estimated_names))._warn_of_slips()
    fits = Fits._of_fits(fit_quietly(models), index)
    fits._model, fits._call = whole, call
    for caution in fits.warnings[:_WARNED]:
        warn(caution)
    if len(fits.warnings) > _WARNED:
        warn(f"{len(fits.warnings) - _WARNED:,} more warnings are in fits.warnings.")
    return fits


def fit_quietly(
    models: Sequence["Model"], points: Sequence[np.ndarray] | None = None, starts: int = 1
) -> list[Fit]:
    """Fit each model, from `points` if given, with no warning. Those that share a program go as one batch."""
    batches: dict[tuple, list[int]] = {}
    for position, model in enumerate(models):
        shapes = str(jax.tree.map(np.shape, model._data))
        likelihood = model._likelihood
        prior = (
            likelihood.prior.tobytes(),
            likelihood.basis.matrix.tobytes() if likelihood.prior.any() else None,
        )
        batches.setdefault((likelihood.kernel, shapes, prior), []).append(position)
    points = [model._parameters.start for model in models] if points is None else points
    fits: dict[int, Fit] = {}
    for positions in batches.values():
        size = max(1, _BATCH_NUMBERS // (1 + len(points[positions[0]]) ** 2))
        for some in (positions[first : first + size] for first in range(0, len(positions), size)):
            found = _fit_batch([models[at] for at in some], np.array([points[at] for at in some]), starts)
            fits.update(zip(some, found, strict=True))
    return [fits[position] for position in range(len(models))]


def _try_other_side(
    objective: OneByOne, edge: np.ndarray, search: Search, *limits: np.ndarray
) -> dict[int, multistart.Rivals]:
    """Leave the higher of each member's two maxima in `search`, and give the lower."""
    if not edge.any():
        return {}
    rows, other = other_side(objective, edge, search.point, search.value, *limits)
    rivals = {}
    for at, row in enumerate(rows.tolist()):
        first, second = (Search(*(np.array(f[i]) for f in each)) for each, i in ((search, row), (other, at)))
        best, lesser = (second, first) if second.value > first.value else (first, second)
        search.put(row, best)
        if lesser.status == Status.CONVERGED:
            rivals[row] = multistart.Rivals(2, lesser.point[None], lesser.value[None])
    return rivals


def _fit_batch(models: Sequence["Model"], points: np.ndarray, starts: int) -> list[Fit]:
    objective = OneByOne(models[0]._likelihood, [model._data for model in models])
    objective.patience = ridges.patience(objective.likelihood)
    tables = [model._parameters for model in models]
    default, lower, upper = (np.array([getattr(t, f) for t in tables]) for f in ("start", "lower", "upper"))
    search = solve(objective, points, lower, upper)
    rivals = _try_other_side(objective, models[0]._two_sided(), search, default, lower, upper)
    divergence.mark(objective, search, tables)

    failed = search.status != Status.CONVERGED
    rugged = ~failed & [model._rugged(point) for model, point in zip(models, search.point, strict=True)]
    more = multistart.extra_starts(objective, search, rugged, lower, upper)
    more[ridges.stopped_early(search)] = 0  # Other starts would crawl as slowly.
    before = search.take(np.arange(len(models)))
    for row, model in enumerate(models):
        multimodal = model._multimodal() & tables[row].estimated
        if not screening.suspect(before.take(row), tables[row], multimodal):
            continue
        if multistart.affordable_starts(objective.likelihood) == multistart.UNASKED:
            more[row] = max(more[row], multistart.AT_LEAST)
            continue
        best, found = screening.screened(objective, before.take(row), row, tables[row], multimodal)
        search.put(row, best)
        rivals[row], more[row] = (
            found if len(found.value) else rivals.get(row, found),
            more[row] * rugged[row],
        )
    more = np.maximum(more, starts - 1)
    more[~(lower < upper).any(-1)] = 0
    for count in sorted(set(more.tolist()) - {0}):
        rows = np.flatnonzero(more == count)
        first = search.take(rows)
        best, others = multistart.restarted(
            objective, first, rows, rugged[rows], default[rows], lower[rows], upper[rows], count
        )
        search.put(rows, best)
        for row, found in zip(rows.tolist(), others, strict=True):
            rivals[row] = found if len(found.value) else rivals.get(row, found)
    if rivals:
        divergence.mark(objective, search, tables)
        divergence.keep_first(before, search, tables)

    fits = [model._fit_type(model, search.take(row)) for row, model in enumerate(models)]
    for row, found in rivals.items():
        # Where only caution prompted the search, a maximum far below the fit is no news.
        floor = -np.inf if starts > 1 or failed[row] else search.value[row] - INSIDE_INTERVAL
        if (found.value > floor).any():
            fits[row]._rivals = found
    return fits
