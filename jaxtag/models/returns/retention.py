"""Each cohort's chance of still carrying a tag: known, or estimated along with the returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.models.retention import Retention
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.steps import Placing
from jaxtag.models.shedding.build import within
from jaxtag.models.shedding.combinations import require_times
from jaxtag.models.shedding.layout import SheddingProblem
from jaxtag.models.shedding.likelihood import TAG_CODES, SheddingKernel
from jaxtag.optimize.compiling import run
from jaxtag.problem.parameters import Held
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result
from jaxtag.tables import find_column, provenance
from jaxtag.tables.source.names import fold


class Joint(NamedTuple):
    """A shedding model that is estimated jointly. `in_slots` is its data for each (slot, step), flattened."""

    name: str
    source: SheddingProblem  # as it was given
    problem: SheddingProblem
    in_slots: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Shedding:
    """`carrying` is by spell, and 1 for the cohorts of `joint` models. `in_slots` is the same for the kernel.

    `tags` are the kinds that fish were released with. `sources` has each distinct source by its label, which
    is empty if one serves all: None, a `Retention`, a fit that is taken as known, or a problem to estimate.
    """

    carrying: np.ndarray
    in_slots: np.ndarray
    joint: list[Joint]
    tags: list[str]
    sources: dict[str, Any]


def lay_out_shedding(shedding: Any, tags: Any, layout: CellLayout, steps: Placing, held: Held) -> Shedding:
    put_on, joint, sources = _put_on(tags, layout), [], {}
    slots, own_years = steps.slots()
    spell = slots.ravel()
    cohort, years = layout.cohort[spell], layout.years[spell] if own_years is None else own_years.ravel()
    for label, source, cohorts in _sources(shedding, layout):
        sources[label] = source
        if isinstance(source, Problem):
            name = f"shedding[{label}]" if label else "shedding"
            problem = within(source, name, held)
            data = _data_at(problem, cohorts, put_on, layout, cohort, years)
            joint.append(Joint(name, source, problem, data | {"cohorts": data["cohorts"] & (spell >= 0)}))
        elif not isinstance(source, Result | Retention | None):
            raise DataError(
                f"shedding{f' for {label}' if label else ''} cannot be a {type(source).__name__}. Give a "
                "Retention, the Fit of a SheddingModel, a SheddingModel to estimate jointly, or a dict of "
                "those by release area or cohort."
            )
    carrying = known_carrying(shedding, tags, layout, layout.cohort, layout.years)
    in_slots = carrying[spell] if own_years is None else known_carrying(shedding, tags, layout, cohort, years)
    return Shedding(
        carrying, np.where(spell < 0, 0.0, in_slots).reshape(slots.shape), joint, sorted(set(put_on)), sources
    )


def known_carrying(
    shedding: Any, tags: Any, layout: CellLayout, cohort: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """The chance of carrying a tag, for each `cohort` after so many years. It is 1 where estimated."""
    put_on, carrying = _put_on(tags, layout), np.ones(len(cohort))
    for _, source, cohorts in _sources(shedding, layout):
        if isinstance(source, Result):
            data = _data_at(source.problem, cohorts, put_on, layout, cohort, years)
            values = run(SheddingKernel.carrying, (source.problem.kernel,), source.full, data)
            carrying = np.where(data["cohorts"], values, carrying)
        elif isinstance(source, Retention):
            for count in (1, 2):
                if (chosen := (cohorts & ((put_on == "2") == (count == 2)))[cohort]).any():
                    carrying[chosen] = source.carrying(years[chosen], count)
    return carrying


def _put_on(tags: Any, layout: CellLayout) -> np.ndarray:
    releases = layout.programme.releases
    if str(tags).upper() not in TAG_CODES:
        raise DataError(f"tags must be 2, 1, 'A' or 'B', the tags put on each fish, not {tags!r}.")
    put_on = releases["tags"] if "tags" in releases else pd.Series(str(tags).upper(), releases.index)
    return put_on.to_numpy(str)[layout.cohort_row]


def _sources(shedding: Any, layout: CellLayout) -> list[tuple[str, Any, np.ndarray]]:
    """Each distinct source, with its label and its cohorts. A cohort's own entry overrides its area's."""
    releases = layout.programme.releases
    if not isinstance(shedding, Mapping):
        return [("", shedding, layout.released > 0)]
    given = list(shedding.items())
    owner = np.full(len(releases), -1)
    columns = [name for name in ("release_area", "cohort") if name in releases]
    known = [str(value) for name in columns for value in releases[name].unique()]
    for key, _ in given:
        if fold(key) not in map(fold, known):
            raise DataError(
                f"shedding names {key!r}, which is no release area or cohort. {suggest(key, known)}"
            )
    for name in ["release_area"] if by_area_alone(shedding, releases) else columns:
        for position, (key, _) in enumerate(given):
            exact = releases[name].to_numpy(str) == str(key)
            owner[exact if str(key) in known else releases[name].map(fold).to_numpy() == fold(key)] = position
    if (lacking := (owner < 0) & (releases["released"] > 0).to_numpy()).any():
        names = ", ".join(releases["release_area"][lacking].unique())
        raise DataError(
            f"shedding has no entry for the releases in {names}. Give one, or None for no shedding."
        )
    # One experiment that serves several areas must enter the likelihood once.
    found = []
    for first, (_, source) in enumerate(given):
        positions = [position for position, (_, other) in enumerate(given) if other is source]
        label = ",".join(str(given[position][0]) for position in positions)
        cohorts = np.isin(owner, positions)[layout.cohort_row] & (layout.released > 0)
        if cohorts.any() and first == positions[0]:
            found.append((label, source, cohorts))
    return found


def by_area_alone(shedding: Mapping, releases: pd.DataFrame) -> bool:
    """Whether the keys are all areas. Numbered areas and numbered cohorts can have the same labels."""
    if "cohort" not in releases:
        return True
    sources = {fold(key): source for key, source in shedding.items()}
    live = releases[releases["released"] > 0]
    all_areas = sources.keys() <= set(map(fold, releases["release_area"]))
    all_cohorts = sources.keys() >= set(map(fold, live["cohort"]))
    if all_areas == all_cohorts:
        areas = set(map(fold, releases["release_area"]))
        for cohort, area in zip(live["cohort"], live["release_area"], strict=True):
            own = sources.get(fold(cohort))
            if fold(cohort) in areas & sources.keys() and own is not sources.get(fold(area), own):
                raise DataError(
                    f"shedding names {cohort!r}, which is both a release area and a cohort released in "
                    f"{area!r}. Give the cohorts labels that no area has."
                )
    return all_areas and not all_cohorts


def _data_at(
    problem: SheddingProblem,
    cohorts: np.ndarray,
    put_on: np.ndarray,
    layout: CellLayout,
    cohort: np.ndarray,
    years: np.ndarray,
) -> dict[str, np.ndarray]:
    """What `problem`, which serves the marked `cohorts`, needs for each `cohort` after so many years."""
    releases = layout.programme.releases
    require_times(problem)
    if problem.kernel.unlike and (cohorts & (put_on == "1")).any():
        raise DataError(
            f"The shedding model tells tag A from B, so say which one the single-tagged cohorts of "
            f"{provenance(releases).source} carry: give tags as 'A' or 'B', not 1."
        )
    # The other cohorts borrow the covariates of one of these, and their values go unused.
    rows = releases.iloc[np.where(cohorts, layout.cohort_row, layout.cohort_row[cohorts.argmax()])]
    groups = [name for name in problem.layout.groups() if fold(name) in map(fold, releases)]
    needed = [*problem.layout.covariates(), *groups]
    if lacking := sorted(name for name in needed if fold(name) not in map(fold, releases)):
        raise DataError(
            f"The shedding model varies by {lacking[0]!r}, so each cohort needs a value of it, but "
            f"{provenance(releases).source} has no such column. Add one, or use a shedding model without it."
        )
    covariates = rows[[find_column(releases, name) for name in sorted(needed)]]
    for name, blank in covariates.isna().items():
        if blank.any():
            raise DataError(
                f"The shedding model varies by {name!r}, which is blank in {provenance(releases).source}, "
                f"rows {covariates.index[blank].unique().tolist()[:20]}. Fill it in."
            )
    codes = np.array([TAG_CODES[tags] for tags in put_on], np.int32)
    terms = {
        keyword: array[:, cohort] if array.ndim and array.shape[1] > 1 else array
        for keyword, array in problem.layout.data_at(covariates).items()
    }
    return {"years": years, "tags": codes[cohort], "cohorts": cohorts[cohort], **terms}
