"""Fits problems to their own data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from jaxtag.core.newton import Search, Status
from jaxtag.errors import warn
from jaxtag.inference.diagnostics import INSIDE_INTERVAL, warn_before_fitting, warnings_of
from jaxtag.inference.marginal import breaks_down, with_modes
from jaxtag.optimize import divergence, ridges
from jaxtag.optimize.search import maximise
from jaxtag.problem.curvature import Curvature, examine
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Call, Origin, Result, SeparateFits
from jaxtag.util.arguments import require_whole

_WARNED = 20
_BATCH_NUMBERS = 200_000  # in the Hessians of one batch


def fit_one(problem: Problem, start: Mapping[str, float] | None, starts: int) -> Result:
    warn_before_fitting(problem)
    starts = require_whole("starts", starts, 1)
    point = problem.parameters.vector({} if start is None else start, "start", complete=False)
    (fit,) = fit_quietly([problem], [point], starts)
    arguments = ({} if start is None else {"start": dict(start)}) | ({"starts": starts} if starts > 1 else {})
    fit = replace(fit, origin=Origin(arguments))
    for caution in warnings_of(fit):
        warn(caution)
    return fit


def fit_many(parts: Sequence[Problem], index: pd.Index, whole: Problem, call: Call) -> SeparateFits:
    """`whole` is the problem that `call` split or swept into `parts`."""
    warn_before_fitting(max(parts, key=lambda part: part.parameters.estimated.sum()))
    fits = gathered(fit_quietly(parts), index, whole, call)
    for caution in fits.warnings[:_WARNED]:
        warn(caution)
    if len(fits.warnings) > _WARNED:
        warn(f"{len(fits.warnings) - _WARNED:,} more warnings are in fits.warnings.")
    return fits


def gathered(fits: Sequence[Result], index: pd.Index, whole: Problem, call: Call) -> SeparateFits:
    return SeparateFits(
        params=pd.DataFrame([fit.params for fit in fits]).set_axis(index),
        se=pd.DataFrame([fit.se for fit in fits]).set_axis(index),
        loglik=pd.Series([fit.loglik for fit in fits], index, name="loglik"),
        converged=pd.Series([fit.converged for fit in fits], index, name="converged"),
        warnings=[
            f"{_in_words(index, at)}: " + text
            for at, fit in zip(index, fits, strict=True)
            for text in warnings_of(fit)
        ],
        members=fits,
        problem=whole,
        call=call,
    )


def fit_quietly(
    problems: Sequence[Problem], points: Sequence[np.ndarray] | None = None, starts: int = 1
) -> list[Result]:
    """Fit each model, from `points` if given, with no warning. Those that share a program go as one batch."""
    batches: dict[tuple, list[int]] = {}
    for position, problem in enumerate(problems):
        shapes = str(jax.tree.map(np.shape, problem.data))
        likelihood = problem.likelihood
        prior = (
            likelihood.prior.tobytes(),
            likelihood.basis.matrix.tobytes() if likelihood.prior.any() else None,
        )
        batches.setdefault((likelihood.kernel, shapes, prior), []).append(position)
    points = [problem.parameters.start for problem in problems] if points is None else points
    fits: dict[int, Result] = {}
    for positions in batches.values():
        alone = problems[positions[0]].likelihood.costly  # Only a single model is cut into parts.
        size = 1 if alone else max(1, _BATCH_NUMBERS // (1 + len(points[positions[0]]) ** 2))
        for some in (positions[first : first + size] for first in range(0, len(positions), size)):
            found = _fit_batch([problems[at] for at in some], np.array([points[at] for at in some]), starts)
            fits.update(zip(some, found, strict=True))
    return [fits[position] for position in range(len(problems))]


def result_of(problem: Problem, search: Search, values: divergence.Values | None = None) -> Result:
    """The record of a search that has ended. A saved fit gives its own `values`."""
    table = problem.parameters
    if search.status == Status.UNBOUNDED and breaks_down(problem, search.point):
        search = search._replace(status=np.int32(Status.STALLED))
    found = examine(search.point[None], search.gradient[None], search.hessian[None], table.lower, table.upper)
    curvature, of_values = (
        Curvature(*(field[0] for field in each)) for each in (found, found.of_values(table.basis))
    )
    reached, diverging = values or (table.basis.values(search.point), divergence.of_values(search, table))
    loose = of_values.unidentified
    if search.status != Status.CONVERGED:
        loose = ridges.along(search, table.lower, table.upper, table.basis)
    loglik = float(problem.reported(search.value, search.point))
    full = with_modes(problem, search.point)
    return Result(problem, search, full, curvature, of_values, reached, diverging, loglik, table.named(loose))


def _fit_batch(problems: Sequence[Problem], points: np.ndarray, starts: int) -> list[Result]:
    search, optima, failed = maximise(problems, points, starts)
    fits = [result_of(problem, search.take(row)) for row, problem in enumerate(problems)]
    for row, found in optima.items():
        # Where only caution prompted the search, a maximum far below the fit is no news.
        floor = -np.inf if starts > 1 or failed[row] else search.value[row] - INSIDE_INTERVAL
        if (found.value > floor).any():
            fits[row] = replace(fits[row], local_optima=found)
    return fits


def _in_words(index: pd.Index, label: Hashable) -> str:
    """Such as "experiment 3", or "reporting 0.9, tagging_survival 1"."""
    levels = label if isinstance(label, tuple) and index.nlevels > 1 else (label,)
    pairs = zip(index.names, levels, strict=True)
    return ", ".join(str(level) if name is None else f"{name} {level}" for name, level in pairs)
