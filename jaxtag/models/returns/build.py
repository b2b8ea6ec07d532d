"""The tables of a tagging programme, and a model's options, as a `Problem`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.families import FAMILIES, Family, coefficient
from jaxtag.core.solvers import SOLVERS
from jaxtag.errors import one_of
from jaxtag.inference.marginal import integrated
from jaxtag.models.returns import assumptions, checks, predictions, samplers, starts, tables
from jaxtag.models.returns.grids import Grids
from jaxtag.models.returns.layout import EVERY_CELL, CellLayout
from jaxtag.models.returns.likelihood import JointKernel, ReturnsKernel
from jaxtag.models.returns.retention import lay_out_shedding
from jaxtag.models.returns.structure import ReturnsProblem, Structure, released_count
from jaxtag.models.shedding.build import is_separable
from jaxtag.models.variants import as_given, how_read
from jaxtag.problem.likelihood import Data
from jaxtag.problem.parameters import Label, Parameters, RandomEffects, held_keys
from jaxtag.problem.problem import (
    Assumptions,
    Capabilities,
    Checks,
    Counting,
    Modes,
    Problem,
    Simulation,
    Spec,
)
from jaxtag.tables import Source, read_programme
from jaxtag.tables.source.names import fold
from jaxtag.terms.rules import CHANCE, RATE, Value, columns_of, make_rules

_OF_MATRICES, _OF_CELLS = ("mortality", "catchability", "movement"), ("reporting", "dispersion")
_TABLES = ("releases", "returns", "effort")
_READING = ("columns", "on_bad", "dayfirst", "decimal", "encoding")
_TIMING = ("mixing", "max_periods", "last_period", "period_length")


def build(
    releases: Source,
    returns: Source,
    effort: Source | None = None,
    *,
    mortality: Value = "estimate",
    catchability: Value = "fishery",
    movement: Value = "route",
    reporting: Value = 1,
    tagging_survival: Value = 1,
    dispersion: Value | None = None,
    shedding: Any = None,
    tags: int | str = 2,
    routes: Sequence[tuple[str, str]] | None = None,
    solver: str = "expm",
    family: str = "multinomial",
    mixing: int = 0,
    max_periods: int | None = None,
    last_period: int | None = None,
    period_length: float = 1.0,
    max_age: int | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, str] | None = None,
    link: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    on_bad: str = "raise",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> ReturnsProblem:
    """The arguments are those of `ReturnsModel`, with records in place of shedding models and their fits."""
    options = as_given(locals())
    one_of("solver", solver, SOLVERS)
    one_of("family", family, FAMILIES)
    sources, reading = ({name: options.pop(name) for name in names} for names in (_TABLES, _READING))
    programme = read_programme(releases, returns, effort, period_length=period_length, **reading)
    timing = [options[name] for name in _TIMING]
    cells = CellLayout(programme, routes, solver, *timing)
    options["routes"] = None if routes is None else list(cells.routes)
    checks.require_consistent(options, programme)
    spec = Spec("ReturnsModel", build, options, how_read(sources, reading))
    problem = _laid_out(spec, cells)
    separable = functools.partial(_is_separable, programme.releases)
    faults = checks.impossible_returns(problem)
    kept = faults.settle(on_bad)
    if not faults.bad.any():
        return integrated(problem, separable)
    # An absent row would mean that none came back, so the cell is left blank.
    blanked = programme.returns.assign(returns=programme.returns["returns"].mask(faults.bad))
    blanked.attrs = kept.attrs
    cells = CellLayout(replace(programme, returns=blanked), routes, solver, *timing)
    return integrated(_laid_out(spec, cells), separable)


def _is_separable(releases: pd.DataFrame, label: Label, effects: RandomEffects) -> bool:
    """Cohorts are independent, so a term is separable if each cohort is of one group."""
    if label.component:
        return is_separable(label, effects)
    return set(map(fold, effects.columns)) <= {"cohort", *map(fold, releases)} - {"age"}


def _laid_out(spec: Spec, cells: CellLayout) -> ReturnsProblem:
    options, family = spec.options, FAMILIES[spec.options["family"]]
    structure = _structure(options, cells, family)
    steps, rules, shedding = structure.steps, structure.rules, structure.shedding
    data: dict[str, Any] = (
        steps.arrays() | cells.counts() | {key: rule.array() for key, rule in rules.items()}
    )
    data |= {
        "released": cells.released,
        "carrying": np.where(steps.spell < 0, 0.0, shedding.carrying[steps.spell]),
        "known_reporting": cells.stated_reporting()[:, steps.period] * steps.observed,
        "weight": np.ones(cells.shape[0]),
    }
    parts, joint = starts.started(structure, options["fixed"], family), []
    for part in shedding.joint:
        first, own = sum(len(each.names) for each in parts), part.problem.parameters
        joint.append(JointKernel(part.name, part.problem.kernel, first, len(own.names)))
        parts.append(own.within(part.name))
        data.setdefault("joint", {})[part.name] = part.problem.data
        data.setdefault("joint_slots", {})[part.name] = part.in_slots
    terms = tuple(rule.term for rule in rules.values())
    kernel = ReturnsKernel(options["solver"], options["family"], terms, tuple(joint))
    parameters = Parameters.joined(parts).constrained(options["fixed"], options["priors"])
    areas, fisheries = len(cells.areas), len(cells.fisheries)
    size = max(
        steps.spell.size * (areas if cells.sparse and not family.by_cell else max(areas, fisheries)),
        steps.observed.size,
        areas**2 * len(steps.of_matrix),
        data["returns"].size,
        *(part.problem.size for part in shedding.joint),
    )
    return Problem(
        replace(spec, keywords=tuple(rules)), parameters, kernel, int(size), data, structure, _CAPABILITIES
    )


def _structure(options: Mapping[str, Any], cells: CellLayout, family: Family) -> Structure:
    if family.by_cell:
        cells.require_room(int(cells.followed.sum()) * len(cells.fisheries), EVERY_CELL)
    dispersion = "estimate" if options["dispersion"] is None else options["dispersion"]
    values = {**options, "dispersion": dispersion if family.by_cell else 0}
    of_matrices, of_cells = (
        [name for key in keys for name in columns_of(key, values[key])] for keys in (_OF_MATRICES, _OF_CELLS)
    )
    grids = Grids(cells, of_matrices, of_cells, options["max_age"])
    specifications = {
        "mortality": (options["mortality"], RATE, grids.mortality()),
        "catchability": (options["catchability"], RATE, grids.catchability()),
        "movement": (options["movement"], RATE, grids.movement()),
        "reporting": (options["reporting"], CHANCE, grids.cells(early=True)),
        "tagging_survival": (options["tagging_survival"], CHANCE, grids.cohorts()),
    }
    if not specifications["movement"][2].live.any():
        del specifications["movement"]
    if family.dispersed:
        specifications["dispersion"] = (
            dispersion,
            RATE,
            grids.cohorts() if family.closed else grids.cells(early=False),
        )
    held = held_keys(options)
    return Structure(
        cells,
        grids.steps,
        make_rules(specifications, options["link"], held),
        {keyword: grid for keyword, (_, _, grid) in specifications.items()},
        lay_out_shedding(options["shedding"], options["tags"], cells, grids.steps, held),
    )


def _constant(problem: ReturnsProblem, data: Data) -> Any:
    cells = problem.layout.cells
    counts, by_cohort = cells.later_counts(data)
    each = coefficient(problem.kernel.family, counts, cells.at_risk(data), by_cohort, samplers.log_gamma)
    return (data["weight"] * each).sum(-1)


_CAPABILITIES = Capabilities(
    table=tables.table_of,
    fingerprint=tables.fingerprint,
    simulation=Simulation(samplers.sampler, tables.aligned),
    arguments=tables.arguments,
    constant=_constant,
    split=tables.split,
    counting=Counting(released_count, predictions.observations),
    checks=Checks(checks.before_fitting, checks.cautions),
    assumptions=Assumptions(assumptions.concerns, assumptions.scatter, assumptions.clusters),
    modes=Modes(checks.meets_floor, multimodal=("movement",), two_sided=("dispersion",)),
)
