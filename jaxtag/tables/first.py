"""Readers for clean tables."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.tables.faults import Faults
from jaxtag.tables.provenance import Provenance, provenance

Source = pd.DataFrame | str | PathLike
COUNTS = ("both", "a_only", "b_only", "one", "none")


def _read(source: Any, columns: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        table = provenance(source).attach(source)
    else:
        table = pd.read_csv(source)
        table.index = table.index + 2
        table = Provenance(str(source)).attach(table)
    return table.rename(columns={user: ours for ours, user in (columns or {}).items()})


def read_recaptures(source: Any, *, columns: Any = None, on_bad: str = "raise", **_: Any) -> pd.DataFrame:
    raw = _read(source, columns)
    rest = raw.copy()
    if "years" in raw:
        years = rest.pop("years")
    elif "days" in raw:
        years = rest.pop("days") / 365.25
    elif "years_from" in raw:
        years = (rest.pop("years_from") + rest.pop("years_to")) / 2
    else:
        span = pd.to_datetime(rest.pop("recapture_date")) - pd.to_datetime(rest.pop("release_date"))
        years = span.dt.days / 365.25
    if "tags" in raw:
        words = {"2": "both", "1": "one", "0": "none", "a": "a_only", "b": "b_only"}
        outcome = rest.pop("tags").astype(str).str.lower().replace(words)
        counts = {name: outcome == name for name in COUNTS}
    elif "tag_a" in raw:
        a, b = rest.pop("tag_a").astype(bool), rest.pop("tag_b").astype(bool)
        counts = dict(zip(COUNTS, [a & b, a & ~b, ~a & b, a & ~a, ~a & ~b], strict=True))
    else:
        counts = {name: rest.pop(name) if name in raw else np.zeros(len(raw)) for name in COUNTS}
    weight = np.asarray(rest.pop("count")) if "count" in raw else 1
    data = {name: (np.asarray(value) * weight).astype(np.int64) for name, value in counts.items()}
    tidy = pd.DataFrame({"years": years.to_numpy(float), **data, **{c: rest[c].array for c in rest}})
    faults = Faults(provenance(raw).attach(tidy.set_axis(raw.index)))
    faults.add(tidy.years < 0, "years", "the time is negative", "Correct it.")
    return faults.settle(on_bad)


@dataclass(frozen=True, eq=False)
class Programme:
    releases: pd.DataFrame
    key: list[str]
    returns: pd.DataFrame
    effort: pd.DataFrame | None
    uses_catch: bool
    areas: tuple[str, ...]
    fisheries: tuple[str, ...]
    fishery_area: tuple[str, ...]
    cohort_of_return: np.ndarray

    def tables(self) -> dict[str, Any]:
        effort = self.effort
        if effort is not None and self.uses_catch:
            effort = effort.rename(columns={"effort": "catch"})
        return {"releases": self.releases, "returns": self.returns, "effort": effort}


def read_programme(
    releases: Any, returns: Any, effort: Any = None, *, columns: Any = None, **_: Any
) -> Programme:
    releases, returns = _read(releases, columns), _read(returns, columns)
    if "release_period" not in releases:
        releases["release_period"] = 0
    key = ["release_area", "release_period"] + (["cohort"] if "cohort" in releases else [])
    if "release_period" not in returns:
        returns["release_period"] = releases.release_period.iloc[0]
    uses_catch = False
    if effort is not None:
        effort = _read(effort, columns)
        uses_catch = "catch" in effort
        effort = effort.rename(columns={"catch": "effort"}).astype({"effort": float})
        if "fishery" not in effort:
            effort["fishery"] = effort.area
    for table in (releases, returns, effort):
        for name in ("release_area", "recapture_area", "area", "fishery", "cohort", "tags"):
            if table is not None and name in table:
                table[name] = table[name].astype(str)
    releases, returns = releases.astype({"released": float}), returns.astype({"returns": float})
    if "fishery" not in returns:
        returns["fishery"] = returns.recapture_area
    if effort is not None:
        home = dict(zip(effort.fishery, effort.area, strict=True))
    else:
        home = {area: area for area in releases.release_area if area in set(returns.fishery)}
        home |= dict(zip(returns.fishery, returns.get("recapture_area", returns.fishery), strict=True))
    returns["recapture_area"] = returns.fishery.map(home)
    cohort = pd.MultiIndex.from_frame(releases[key]).get_indexer(pd.MultiIndex.from_frame(returns[key]))
    areas = tuple(dict.fromkeys([*releases.release_area, *home.values()]))
    return Programme(
        releases, key, returns, effort, uses_catch, areas, tuple(home), tuple(home.values()), cohort
    )
