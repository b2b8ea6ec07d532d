"""A model's checked data, without its padding, as pytrees for the likelihoods of `jaxtag.core`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxtag.core.cohorts import Cohorts
from jaxtag.errors import DataError

if TYPE_CHECKING:
    from jaxtag.models.returns.model import ReturnsModel
    from jaxtag.models.shedding.model import SheddingModel


class SheddingArrays(NamedTuple):
    """The `years` and `counts` of `core.shedding_loglik`, with like fish collapsed to one row.

    `covariates` has the columns that the model's parameters name. One that is not numeric is numbered from
    0, in the sorted order of its levels.
    """

    years: Annotated[np.ndarray, "row"]
    counts: dict[str, Annotated[np.ndarray, "row"]]
    covariates: dict[str, Annotated[np.ndarray, "row"]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ReturnsArrays:
    """The `cohorts` of `core.returns_loglik`, in the order of the releases, and the other axes' labels.

    Where the releases have ages, `cohorts.layer` is the age in whole years, up to any `max_age`. `effort`
    is per year, so that F is catchability × effort. `reporting` is the effort table's column, or else 1.
    """

    cohorts: Cohorts
    effort: Annotated[np.ndarray, "fishery period"]
    reporting: Annotated[np.ndarray, "fishery period"]
    areas: tuple[str, ...] = field(metadata={"static": True})
    fisheries: tuple[str, ...] = field(metadata={"static": True})
    periods: tuple[int, ...] = field(metadata={"static": True})


def shedding_arrays(model: "SheddingModel") -> SheddingArrays:
    rows = model._rows

    def numbers(column: pd.Series) -> np.ndarray:
        numeric = pd.api.types.is_numeric_dtype(column)
        return np.array(column.tolist()) if numeric else pd.factorize(column, sort=True)[0]

    return SheddingArrays(
        years=np.array(model._data["years"][: len(rows)]),
        counts={name: np.array(model._data[name][: len(rows)]) for name in model._kernel.outcomes},
        covariates={name: numbers(rows[name]) for name in rows if name != "years"},
    )


def returns_arrays(model: "ReturnsModel") -> ReturnsArrays:
    if model._shedding.joint:
        raise DataError(
            "This model estimates shedding jointly, so the chance of carrying a tag is not data. Give the "
            "shedding model's fit instead, or use model.loglik, or leave shedding out and set "
            "cohorts.carrying yourself with jaxtag.core.carrying."
        )
    layout, data = model._cells, model._data
    periods, releases = layout.periods, layout.programme.releases
    # A replicate that resampled whole cohorts holds each as many times as it was drawn.
    rows = np.repeat(np.arange(layout.cohorts), data["weight"][: layout.cohorts].astype(int))
    ages = None
    if "release_age" in releases and releases["release_age"].notna().all():
        years = np.maximum(layout.elapsed[rows, :periods], 0) * layout.period_length
        ages = np.floor(releases["release_age"].to_numpy(float)[rows, None] + years + 1e-9).astype(np.int32)
        ages = ages.clip(max=model._options["max_age"])
    fields: dict[str, Any] = {
        "released": data["released"][rows],
        "release_area": data["release_area"][rows],
        "release_period": data["release_period"][rows],
        "returns": data["returns"][rows, :, :periods],
        "fitted": data["fitted"][rows, :, :periods],
        "carrying": data["carrying"][rows, :periods],
        "fishery_area": None if layout.one_each else np.array(layout.fishery_area),
        "layer": ages,
        "mixing": layout.mixing[rows, :periods] if layout.mixing.any() else None,
        "period_length": layout.period_length,
    }
    return ReturnsArrays(
        Cohorts(**fields),
        effort=np.array(layout.effort[:, :periods]),
        reporting=np.array(np.broadcast_to(data["known_reporting"], layout.effort.shape)[:, :periods]),
        areas=tuple(layout.areas),
        fisheries=tuple(layout.fisheries),
        periods=tuple(range(layout.first, layout.last + 1)),
    )
