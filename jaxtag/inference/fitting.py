"""Fits models to their own data."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd

from jaxtag.core.newton import Search
from jaxtag.errors import warn
from jaxtag.inference.fit import Fit
from jaxtag.inference.fits import Fits
from jaxtag.inference.objectives import OneByOne
from jaxtag.inference.solve import solve

if TYPE_CHECKING:
    from jaxtag.inference.model import Model


def fit_one(model: "Model", start: Mapping[str, float] | None, starts: int) -> Fit:
    point = model._parameters.vector({} if start is None else start, "start", complete=False)
    (fit,) = fit_quietly([model], [point])
    for caution in fit.warnings:
        warn(caution)
    return fit


def fit_many(models: Sequence["Model"], index: pd.Index) -> Fits:
    fits = fit_quietly(models)
    for label, fit in zip(index, fits, strict=True):
        for caution in fit.warnings:
            warn(f"{label}: {caution}")
    return Fits._of_fits(fits, index)


def fit_quietly(models: Sequence["Model"], starts: Sequence[np.ndarray] | None = None) -> list[Fit]:
    """Fit each model, with no warning. Those that share a program go as one batch."""
    batches: dict[tuple, list[int]] = {}
    for position, model in enumerate(models):
        shapes = str(jax.tree.map(np.shape, model._data))
        batches.setdefault((model._kernel, shapes, model._parameters.prior.tobytes()), []).append(position)
    fits = {}
    for positions in batches.values():
        batch = [models[position] for position in positions]
        tables = [model._parameters for model in batch]
        first = [models[at]._parameters.start if starts is None else starts[at] for at in positions]
        objective = OneByOne(batch[0]._likelihood, [model._data for model in batch])
        lower, upper = np.array([t.lower for t in tables]), np.array([t.upper for t in tables])
        search = solve(objective, np.array(first), lower, upper)
        for row, (position, model) in enumerate(zip(positions, batch, strict=True)):
            fits[position] = model._fit_type(model, Search(*(field[row] for field in search)))
    return [fits[position] for position in range(len(models))]
