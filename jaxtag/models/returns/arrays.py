"""A returns model's checked data, without its padding, for the likelihoods of `jaxtag.core`."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

import jax
import numpy as np

from jaxtag.core.cohorts import Cohorts
from jaxtag.errors import DataError
from jaxtag.models.returns.grids import ages
from jaxtag.models.returns.options import CHANCES, OF_RATES, from_column, settled, stepwise_reasons
from jaxtag.models.returns.retention import known_carrying
from jaxtag.models.returns.structure import ReturnsProblem
from jaxtag.util import limits


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ReturnsArrays:
    """The checked data of a `ReturnsModel`, as a pytree. `model.arrays` gives it.

    Attributes:
        cohorts: The `Cohorts` for `core.returns_loglik`, in the order of the releases. Where the releases
            have ages, its `layer` is the age in whole years, up to any `max_age`.
        effort: Effort per year, so that F is catchability × effort. It is NaN where it is unknown. Shape
            (fishery, period).
        reporting: The tables' reporting rates, or else 1. Shape (fishery, period), with a first axis of
            cohorts if the releases give them.
        tagging_survival: The releases' column of that name, or else 1. Shape (cohort,).
        areas: The labels of the areas, in the order of their axis.
        fisheries: The labels of the fisheries.
        periods: The numbers of the periods, as in your tables.
    """

    cohorts: Cohorts
    effort: Annotated[np.ndarray, "fishery period"]
    reporting: Annotated[np.ndarray, "... fishery period"]
    areas: tuple[str, ...] = field(metadata={"static": True})
    fisheries: tuple[str, ...] = field(metadata={"static": True})
    periods: tuple[int, ...] = field(metadata={"static": True})
    tagging_survival: Annotated[np.ndarray, "cohort"]


def returns_arrays(problem: ReturnsProblem) -> ReturnsArrays:
    if problem.layout.shedding.joint:
        raise DataError(
            "This model estimates shedding jointly, so the chance of carrying a tag is not data. Give the "
            "shedding model's fit instead, or use model.loglik, or leave shedding out and set "
            "cohorts.carrying yourself with jaxtag.core.carrying."
        )
    layout, data, options = problem.layout.detail, problem.data, problem.spec.options
    lacking = [
        each
        for each in stepwise_reasons(settled(options, layout.programme), layout.programme)
        if each not in OF_RATES
    ]
    if lacking := lacking + ["seeded tags"] * ("seeding" in data):
        raise DataError(
            f"The arrays of jaxtag.core cannot hold {lacking[0]}. Use model.loglik, which has it all."
        )
    periods, releases = layout.periods, layout.programme.releases
    shape = (layout.cohorts, periods, len(layout.fisheries))
    cure = "Use model.loglik, which keeps only the fish at liberty, or give fewer cohorts."
    limits.within(math.prod(shape), limits.MAX_CELLS, "cohorts × periods × fisheries", "model.arrays", cure)
    # A replicate that resampled whole cohorts holds each as many times as it was drawn.
    rows = np.repeat(np.arange(layout.cohorts), data["weight"][: layout.cohorts].astype(int))

    def dense(cells: np.ndarray) -> np.ndarray:
        whole = np.zeros(shape, cells.dtype)
        whole[layout.cohort[layout.followed], layout.period[layout.followed]] = cells[layout.followed]
        return np.ascontiguousarray(whole[rows].swapaxes(1, 2))

    elapsed = np.arange(periods) - layout.release_period[rows, None]
    years = layout.calendar.years(rows[:, None], np.arange(periods))
    carrying = known_carrying(
        options["shedding"], options["tags"], layout, rows.repeat(periods), years.ravel()
    )
    mixing = (elapsed >= 0) & (elapsed < layout.mixing_periods[rows, None])
    known = {
        key: releases[key].to_numpy(float)[rows] for key in CHANCES if from_column(options, releases, key)
    }
    reporting = np.array(layout.stated_reporting()[:, :periods])
    aged = "release_age" in releases and releases["release_age"].notna().all()
    fields: dict[str, Any] = {
        "released": data["released"][rows],
        "release_area": layout.release_area[rows],
        "release_period": layout.release_period[rows],
        "returns": dense(layout.spread(data)),
        "fitted": dense(layout.observed),
        "carrying": carrying.reshape(elapsed.shape),
        "fishery_area": None if layout.one_each else np.array(layout.fishery_area),
        "layer": ages(layout, rows[:, None], np.arange(periods), options["max_age"]).astype(np.int32)
        if aged
        else None,
        "mixing": mixing if layout.mixing.any() else None,
        "period_length": np.array(layout.lengths[:periods])
        if np.ptp(layout.lengths)
        else float(layout.lengths[0]),
    }
    return ReturnsArrays(
        Cohorts(**fields),
        effort=np.where(layout.unknown, np.nan, layout.effort)[:, :periods],
        reporting=known["reporting"][:, None, None] * reporting if "reporting" in known else reporting,
        tagging_survival=known.get("tagging_survival", np.ones(len(rows))),
        areas=tuple(layout.areas),
        fisheries=tuple(layout.fisheries),
        periods=tuple(range(layout.first, layout.last + 1)),
    )
