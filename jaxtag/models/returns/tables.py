"""A returns model's data as tables again: of a replicate, or of some of the cohorts."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, one_of
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.pooling import pairs, shared_columns
from jaxtag.models.returns.retention import by_area_alone
from jaxtag.models.returns.seeding import COUNTS
from jaxtag.models.returns.structure import ReturnsProblem, family_of, joint_problems, listed_cells
from jaxtag.models.shedding.build import signature
from jaxtag.models.splitting import levels_of
from jaxtag.models.variants import entries_of
from jaxtag.problem.likelihood import Data
from jaxtag.problem.problem import Problem
from jaxtag.tables.source.names import fold


def table_of(problem: ReturnsProblem, name: str | None) -> pd.DataFrame:
    """The returns, the releases, the seeded tags, or the recaptures of a joint shedding model."""
    if name == "seeding" and "seeding" in problem.data:
        return _seeding(problem)
    if name in (None, "returns", "releases"):
        return _releases(problem) if name == "releases" else _returns(problem)
    parts = {place.name: part for place, part in joint_problems(problem)}
    one_of("name", name, ["returns", "releases", *parts, *["seeding"] * ("seeding" in problem.data)])
    return parts[name].capabilities.table(parts[name], None)


def arguments(problem: ReturnsProblem) -> dict[str, Any]:
    cells = problem.layout.detail
    found = {name: table for name, table in cells.programme.tables().items() if table is not None}
    found |= problem.spec.options
    if problem.redrawn:
        found |= {"releases": _releases(problem), "returns": _returns(problem)}
        found |= {"shedding": _redrawn_shedding(problem), "last_period": cells.last}
        found |= {"seeding": _seeding(problem)} if "seeding" in problem.data else {}
    return found


def fingerprint(problem: ReturnsProblem) -> Any:
    parts = [part.capabilities.fingerprint(part) for _, part in joint_problems(problem)]
    # The conditional family is of other data than the rest: it takes each period's returns as given.
    more = [np.array(True)] * family_of(problem).conditional
    more += [problem.data["seeding"][name] for name in COUNTS if "seeding" in problem.data]
    return _hashed_counts(problem.layout.cells, problem.data), parts + more


def aligned(problem: ReturnsProblem, source: ReturnsProblem) -> tuple[Problem, Problem] | None:
    pair = [problem, source]
    solvers = [each.kernel.solver for each in pair]
    if source.layout.cells.fisheries != problem.layout.cells.fisheries and solvers.count("expm") == 1:
        # "decoupled" gives the same chances, with its areas in the other order.
        at = solvers.index("expm")
        pair[at] = pair[at].rebuilt(solver="decoupled")
    return (pair[0], pair[1]) if _signature(pair[0]) == _signature(pair[1]) else None


def _signature(problem: ReturnsProblem) -> Hashable:
    """Equal for two problems whose drawn data mean the same."""
    cells = problem.layout.cells
    joint = tuple((part.name, signature(part.problem)) for part in problem.layout.shedding.joint)
    homes = np.array(cells.areas)[cells.release_area]
    arrays = (cells.at_risk(problem.data), homes, cells.period + cells.first, cells.counted, cells.blank)
    others = (cells.filled[cells.early > 0], problem.data.get("seeding", {}).get("seeded", np.zeros(0)))
    return tuple(cells.fisheries), cells.sparse, tuple(each.tobytes() for each in (*arrays, *others)), joint


def _releases(problem: ReturnsProblem) -> pd.DataFrame:
    data = problem.data
    table, cohort = problem.layout.cells.copies(data["weight"])
    pooling, fish = problem.layout.pooling, data["released"] * (data["weight"] > 0)
    if pooling.cells is pooling.detail:
        return table.assign(released=fish[cohort])
    copy, row = pairs(pooling.cohort[: pooling.detail.cohorts], cohort)
    own = pooling.detail.programme.releases.iloc[row].assign(
        released=fish[cohort[copy]] * pooling.portion[row]
    )
    if (data["weight"] == 1).all():
        return own
    return own.assign(cohort=table["cohort"].to_numpy()[copy]).reset_index(drop=True)


def _seeding(problem: ReturnsProblem) -> pd.DataFrame:
    return problem.spec.options["seeding"].assign(returned=problem.data["seeding"]["returned"].astype(int))


def _returns(problem: ReturnsProblem) -> pd.DataFrame:
    """A row for every cell that is followed, zeros included, and blank where it was not observed."""
    layout = problem.layout.cells
    cells = listed_cells(problem, layout.active[:, None])
    counts = np.where(layout.observed, layout.spread(problem.data), np.nan)[cells.at]
    return layout.programme.as_recorded(cells.table.assign(returns=counts))


def _hashed_counts(layout: CellLayout, data: Data) -> tuple[np.ndarray, ...]:
    """Arrays that two models share exactly when they fit the same counts, however those are laid out."""

    def hashed(table: pd.DataFrame) -> np.ndarray:
        return pd.util.hash_pandas_object(table, index=False).to_numpy()

    at_risk, (releases, cohort) = layout.at_risk(data), layout.copies(data["weight"])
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


def _redrawn_shedding(problem: ReturnsProblem) -> Any:
    """The option `shedding`, with a replicate's recaptures, and with entries for its copies of cohorts."""
    parts = zip(problem.layout.shedding.joint, joint_problems(problem), strict=True)
    drawn = {joint.source: part for joint, (_, part) in parts}
    given = problem.spec.options["shedding"]
    if not isinstance(given, Mapping):
        return drawn.get(given, given)
    sources = {key: drawn.get(source, source) for key, source in given.items()}
    if not by_area_alone(given, problem.layout.detail.programme.releases):
        table, cohort = problem.layout.cells.copies(problem.data["weight"])
        by_name = {fold(key): source for key, source in sources.items()}
        for copy, name in zip(table["cohort"], problem.layout.cells.names[cohort], strict=True):
            if copy != name and fold(name) in by_name:
                sources[copy] = by_name[fold(name)]
    return sources


def split(problem: ReturnsProblem, columns: list[str]) -> tuple[pd.Index, list[Problem]]:
    """A model for each level of the releases' columns, with the whole's areas, routes and last period."""
    problem = problem.rebuilt() if problem.redrawn else problem
    layout, detail = problem.layout.cells, problem.layout.detail
    programme, live = detail.programme, np.flatnonzero(layout.in_play)
    table, cohorts = programme.releases, layout.programme.releases
    for name in table.columns.difference(shared_columns(programme)):
        if fold(name) in map(fold, columns):
            raise DataError(f"The returns are summed over {name!r}, so its levels cannot be fitted apart.")
    named = cohorts if "cohort" in cohorts else cohorts.assign(cohort=layout.names)
    index, groups = levels_of(named.iloc[live], columns)
    parts: list[Problem] = []
    for chosen in (live[members] for members in groups):
        rows = np.flatnonzero(np.isin(problem.layout.pooling.cohort[: len(table)], chosen))
        # An empty cohort declares each area where only other levels were released.
        homes = table["release_area"]
        others = np.flatnonzero(~homes.isin(homes.iloc[rows]) & ~homes.duplicated())
        kept = np.sort(np.append(rows, others))
        own = table.iloc[kept].assign(released=detail.released[kept] * np.isin(kept, rows))
        stated = programme.as_recorded(programme.returns[np.isin(programme.cohort_of_return, rows)])
        # Zero rows declare the fisheries from which these cohorts had no return.
        zeros = layout.keys(cohorts).iloc[np.repeat(chosen[:1], len(layout.fisheries))]
        places = {str(name): labels.to_numpy() for name, labels in layout.places.items()}
        zeros = zeros.assign(period=cohorts["release_period"].iloc[chosen[0]], **places, returns=0.0)
        caught = pd.concat([stated, zeros[stated.columns]], ignore_index=True)
        caught = caught.drop_duplicates(stated.columns.drop("returns"))
        caught.attrs = stated.attrs
        shedding = problem.spec.options["shedding"]
        if isinstance(shedding, Mapping):
            known = {
                fold(name) for column in ("release_area", "cohort") if column in own for name in own[column]
            }
            shedding = {key: source for key, source in shedding.items() if fold(key) in known}
        parts.append(
            _part(
                problem,
                releases=own,
                returns=caught,
                shedding=shedding,
                routes=detail.routes,
                last_period=layout.last,
            )
        )
    return index, parts


def _part(problem: Problem, **changes: Any) -> Problem:
    """`fixed` and `priors` keep the entries that the part still has."""
    options, free = problem.spec.options, problem.rebuilt(**changes, fixed=None, priors=None)
    if not (options["fixed"] or options["priors"]):
        return free
    return problem.rebuilt(**changes, **entries_of(options, free.parameters.labels))
