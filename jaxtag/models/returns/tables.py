"""A returns model's data as tables again: of a replicate, or of some of the cohorts."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.api.model import Model
from jaxtag.models.returns.layout import Layout
from jaxtag.models.returns.retention import by_area_alone
from jaxtag.models.splitting import levels_of
from jaxtag.optimize.objective import Data
from jaxtag.tables.source.names import fold

if TYPE_CHECKING:
    from jaxtag.models.returns.build import ReturnsModel


def releases(model: "ReturnsModel") -> pd.DataFrame:
    data = model._data
    table, cohort = model._cells.copies(data["weight"])
    return table.assign(released=(data["released"] * (data["weight"] > 0))[cohort])


def returns(model: "ReturnsModel") -> pd.DataFrame:
    """A row for every cell that is followed, zeros included, and blank where it was not observed."""
    layout = model._cells
    cells = model._listed(layout.active[:, None])
    return cells.table.assign(returns=np.where(layout.observed, layout.spread(model._data), np.nan)[cells.at])


def fingerprint(layout: Layout, data: Data, at_risk: np.ndarray) -> tuple[np.ndarray, ...]:
    """Arrays that two models share exactly when they fit the same counts, however those are laid out."""

    def hashed(table: pd.DataFrame) -> np.ndarray:
        return pd.util.hash_pandas_object(table, index=False).to_numpy()

    releases, cohort = layout.copies(data["weight"])
    of_cohorts = np.zeros(len(at_risk), np.uint64)
    np.add.at(of_cohorts, cohort, hashed(layout.keys(releases)))
    homes = np.array(layout.areas, object)[layout.fishery_area]
    of_fisheries = hashed(pd.DataFrame({"area": homes, "fishery": layout.fisheries}, dtype=object))
    counted = layout.counted & layout.active & (data["weight"] > 0)[layout.cohort]

    def keyed(spell: np.ndarray, *values: np.ndarray) -> np.ndarray:
        columns = (of_cohorts[layout.cohort[spell]], layout.period[spell] + layout.first, *values)
        return np.sort(hashed(pd.DataFrame(dict(enumerate(columns)))[counted[spell]]))

    (spell, fishery, counts), blank = layout.listed(data), np.divmod(layout.blank, len(homes))
    return (
        np.sort(of_fisheries),
        keyed(np.arange(len(counted)), at_risk[layout.cohort].astype(float)),
        keyed(blank[0], of_fisheries[blank[1]]),
        keyed(spell, of_fisheries[fishery], counts.astype(float)),
    )


def redrawn_shedding(model: "ReturnsModel") -> Any:
    """The option `shedding`, with a replicate's recaptures, and with entries for its copies of cohorts."""
    drawn = {id(part.model): model._joint_model(part.name) for part in model._shedding.joint}
    given = model._options["shedding"]
    if not isinstance(given, Mapping):
        return drawn.get(id(given), given)
    sources = {key: drawn.get(id(source), source) for key, source in given.items()}
    if not by_area_alone(given, model._cells.programme.releases):
        table, cohort = model._cells.copies(model._data["weight"])
        by_name = {fold(key): source for key, source in sources.items()}
        for copy, name in zip(table["cohort"], model._cells.names[cohort], strict=True):
            if copy != name and fold(name) in by_name:
                sources[copy] = by_name[fold(name)]
    return sources


def split(model: "ReturnsModel", columns: list[str]) -> tuple[pd.Index, list[Model]]:
    """A model for each level of the releases' columns, with the whole's areas, routes and last period."""
    layout, programme = model._cells, model._cells.programme
    table, live = programme.releases, np.flatnonzero(layout.in_play)
    named = table if "cohort" in table else table.assign(cohort=layout.names)
    index, groups = levels_of(named.iloc[live], columns)
    parts: list[Model] = []
    for rows in (live[members] for members in groups):
        # An empty cohort declares each area where only other levels were released.
        homes = table["release_area"]
        others = np.flatnonzero(~homes.isin(homes.iloc[rows]) & ~homes.duplicated())
        kept = np.sort(np.append(rows, others))
        own = table.iloc[kept].assign(released=layout.released[kept] * np.isin(kept, rows))
        stated = programme.returns[np.isin(programme.cohort_of_return, rows)]
        # Zero rows declare the fisheries from which these cohorts had no return.
        zeros = (
            layout.keys(table)
            .iloc[np.repeat(rows[:1], len(layout.fisheries))]
            .assign(
                period=table["release_period"].iloc[rows[0]],
                recapture_area=np.array(layout.areas, object)[layout.fishery_area],
                fishery=np.array(layout.fisheries, object),
                returns=0.0,
            )
        )
        caught = pd.concat([stated, zeros], ignore_index=True)
        caught = caught.drop_duplicates([*programme.key, "period", "fishery"])
        caught.attrs = stated.attrs
        shedding = model._options["shedding"]
        if isinstance(shedding, Mapping):
            known = {
                fold(name) for column in ("release_area", "cohort") if column in own for name in own[column]
            }
            shedding = {key: source for key, source in shedding.items() if fold(key) in known}
        parts.append(
            model._part(
                releases=own, returns=caught, shedding=shedding, routes=layout.routes, last_period=layout.last
            )
        )
    return index, parts
