"""The tables of a tagging programme, and a model's options, as a `Problem`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtag.core.families import FAMILIES, Family, coefficient
from jaxtag.inference.marginal import integrated
from jaxtag.models.growth import Growth
from jaxtag.models.returns import assumptions, checks, impossible, predictions, samplers, starts, tables
from jaxtag.models.returns.grids import Grids, first_releases, sizes
from jaxtag.models.returns.lags import Lags
from jaxtag.models.returns.layout import EVERY_CELL
from jaxtag.models.returns.likelihood import JointKernel, ReturnsKernel
from jaxtag.models.returns.options import (
    SELECTIVITY,
    Options,
    check_choices,
    follow_up,
    require_meaning,
    settled,
    stepwise_reasons,
)
from jaxtag.models.returns.pooling import Pooling, pooled, shared_columns
from jaxtag.models.returns.retention import lay_out_shedding
from jaxtag.models.returns.rough import rough_portions
from jaxtag.models.returns.seeding import COUNTS, read_seeding, seeding_data
from jaxtag.models.returns.stepwise import StepwiseKernel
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
from jaxtag.tables import Programme, Source, read_programme
from jaxtag.tables.source.names import fold
from jaxtag.terms.rules import CHANCE, RATE, Rule, Value, columns_of, make_rules

_OF_MATRICES, _OF_CELLS = ("mortality", "catchability", "movement"), ("reporting", "dispersion")
_TABLES = ("releases", "returns", "effort")
_READING = ("columns", "on_bad", "dayfirst", "decimal", "encoding")


def build(
    releases: Source,
    returns: Source,
    effort: Source | None = None,
    *,
    mortality: Value = "estimate",
    catchability: Value = "fishery",
    movement: Value = "route",
    reporting: Value | None = None,
    tagging_survival: Value | None = None,
    dispersion: Value | None = None,
    shedding: Any = None,
    tags: int | str = 2,
    routes: Sequence[tuple[str, str]] | None = None,
    solver: str = "expm",
    family: str = "multinomial",
    mixing: int | None = None,
    max_periods: int | None = None,
    last_period: int | None = None,
    period_length: float | Mapping[int, float] = 1.0,
    max_age: int | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, str] | None = None,
    link: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    on_bad: str = "raise",
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    mixing_rule: str = "proportional",
    pool_late: bool = False,
    moves: str = "continuous",
    growth: Growth | None = None,
    selectivity: str | None = None,
    selectivity_50: Value | None = None,
    selectivity_95: Value | None = None,
    seeding: Source | None = None,
) -> ReturnsProblem:
    """The arguments are those of `ReturnsModel`, with records in place of shedding models and their fits."""
    options = as_given(locals())
    check_choices(options)
    sources, reading = ({name: options.pop(name) for name in names} for names in (_TABLES, _READING))
    law = FAMILIES[family]
    programme = read_programme(
        releases, returns, effort, period_length=period_length, whole=law.closed, **reading
    )
    if seeding is not None:
        sources["seeding"], options["seeding"] = seeding, read_seeding(seeding, decimal, encoding)
    spec = Spec("ReturnsModel", build, options, how_read(sources, reading))
    problem = _laid_out(spec, programme)
    possible = impossible.possible_part(problem, on_bad)
    problem = problem if possible is None else _laid_out(spec, possible)
    return integrated(problem, functools.partial(_is_separable, programme))


def _is_separable(programme: Programme, label: Label, effects: RandomEffects) -> bool:
    """Cohorts are independent, so a term is separable if each cohort is of one group."""
    if label.component:
        return is_separable(label, effects)
    releases = programme.releases
    whole = [*shared_columns(programme), *["cohort"] * ("cohort" not in releases)]
    return set(map(fold, effects.columns)) <= set(map(fold, whole)) - {"age"}


def _laid_out(spec: Spec, programme: Programme) -> ReturnsProblem:
    options, family = settled(spec.options, programme), FAMILIES[spec.options["family"]]
    reasons = stepwise_reasons(options, programme)
    pooling = pooled(programme, options["routes"], options["solver"], follow_up(options), dense=bool(reasons))
    require_meaning(options, pooling, reasons)
    if options["routes"] is not None:
        spec = replace(spec, options={**spec.options, "routes": list(pooling.detail.routes)})
    structure = _structure(options, pooling, family, stepwise=bool(reasons))
    data, rules = _data(options, structure), structure.rules
    parts, joint = starts.started(structure, options, family), []
    for part in structure.shedding.joint:
        first, own = sum(len(each.names) for each in parts), part.problem.parameters
        joint.append(JointKernel(part.name, part.problem.kernel, first, len(own.names)))
        parts.append(own.within(part.name))
        data.setdefault("joint", {})[part.name] = part.problem.data
        data.setdefault("joint_slots", {})[part.name] = part.in_slots
    common = (options["solver"], options["family"], tuple(rule.term for rule in rules.values()), tuple(joint))
    rest = {name: options[name] for name in ("moves", "selectivity", "mixing_rule")}
    kernel = StepwiseKernel(*common, **rest, ordered=_ordered(rules)) if reasons else ReturnsKernel(*common)
    parameters = Parameters.joined(parts).constrained(options["fixed"], options["priors"])
    spec = replace(spec, keywords=tuple(keyword for keyword in rules if keyword in options))
    size = max(_size(structure, family), data["returns"].size)
    return Problem(spec, parameters, kernel, size, data, structure, _CAPABILITIES)


def _ordered(rules: Mapping[str, Rule]) -> tuple[tuple[int, int], ...]:
    """Each estimate of selectivity_95 that goes with only one of selectivity_50, and that one."""
    own = [
        rules[key] for key in SELECTIVITY if key in rules and rules[key].term.kind in ("estimate", "columns")
    ]
    if len(own) < 2:
        return ()
    low, high = np.broadcast_arrays(*(rule.term.first + rule.array().astype(int) for rule in own))
    pairs = np.unique([high.ravel(), low.ravel()], axis=1)
    return tuple(map(tuple, pairs[:, np.bincount(pairs[0])[pairs[0]] == 1].T.tolist()))


def _size(structure: Structure, family: Family) -> int:
    layout, steps = structure.detail, structure.steps
    areas, fisheries = len(layout.areas), len(layout.fisheries)
    return int(
        max(
            steps.spell.size * (areas if layout.sparse and not family.by_cell else max(areas, fisheries)),
            steps.observed.size,
            areas**2 * len(steps.of_matrix),
            *(part.problem.size for part in structure.shedding.joint),
        )
    )


def _data(options: Options, structure: Structure) -> dict[str, Any]:
    cells, steps, rules = structure.cells, structure.steps, structure.rules
    data: dict[str, Any] = (
        steps.arrays() | cells.counts() | {key: rule.array() for key, rule in rules.items()}
    )
    data |= {"released": cells.released, "carrying": structure.shedding.in_slots}
    data["weight"] = np.ones(cells.shape[0])
    if options["seeding"] is not None:
        data["seeding"] = seeding_data(options["seeding"], rules["reporting"])
    if not isinstance(steps, Lags):
        return data
    if "movement" in rules:
        # Where no fish is, a term has the value of its first level, and such shares could sum to over 1.
        grid = structure.grids["movement"]
        timed = grid.frame(rules["movement"].columns, "movement")[1].shape[-1] > 1
        data["routes"] = grid.live if timed else grid.live.any(-1, keepdims=True)
    if options["selectivity"] is not None:
        data["size"] = steps.by_lag(
            sizes(structure.detail, options["growth"], options["max_age"])[steps.of_step]
        )
    if (
        options["growth"] is not None
        and "pool" in data
        and (rough := rough_portions(structure.pooling)) is not None
    ):
        data["rough"] = rough
    if "dispersion" in rules and data["dispersion"].ndim:
        data["dispersion"] = _of_sums(structure, steps, data)
    return data


def _of_sums(structure: Structure, steps: Lags, data: Data) -> np.ndarray:
    """The dispersion's array by cohort, or by (cohort, fishery, lag): that of the first part of each sum."""
    values = data["dispersion"]
    if structure.grids["dispersion"].live.ndim == 1:
        return values if len(values) == 1 else values[first_releases(structure.pooling)]
    fishery, step = steps.first_members()
    values = values if len(values) == 1 else values[fishery]
    if values.shape[1] == 1:
        return values[None]
    return values[:, step.take(data["spell"], mode="clip")].swapaxes(0, 1)


def _structure(options: Options, pooling: Pooling, family: Family, stepwise: bool) -> Structure:
    cells = pooling.cells
    if family.by_cell:
        cells.require_room(int(cells.followed.sum()) * len(cells.fisheries), EVERY_CELL)
    values = {**options, "dispersion": options["dispersion"] if family.by_cell else 0}
    of_matrices, of_cells = (
        [name for key in keys for name in columns_of(key, values[key])] for keys in (_OF_MATRICES, _OF_CELLS)
    )
    grids = Grids(pooling, of_matrices, of_cells, options["max_age"], options["growth"], stepwise)
    specifications = {
        "mortality": (options["mortality"], RATE, grids.mortality()),
        "catchability": (options["catchability"], RATE, grids.catchability()),
        "movement": (
            options["movement"],
            RATE if options["moves"] == "continuous" else CHANCE,
            grids.movement(),
        ),
        "reporting": (
            options["reporting"],
            CHANCE,
            grids.cells(early=options["mixing_rule"] != "unadjusted"),
        ),
        "tagging_survival": (options["tagging_survival"], CHANCE, grids.cohorts()),
    }
    if not specifications["movement"][2].live.any():
        del specifications["movement"]
    if options["selectivity"] is not None:
        grid = grids.selectivity()
        specifications |= {keyword: (options[keyword], RATE, grid) for keyword in SELECTIVITY}
    if pooling.detail.unknown.any() and (grid := grids.unknown_effort()).live.any():
        specifications["effort"] = (["fishery", "period"], RATE, grid)
    if family.dispersed:
        grid = grids.of_sums(family.closed, columns_of("dispersion", options["dispersion"]))
        specifications["dispersion"] = (options["dispersion"], RATE, grid)
    held = held_keys(options)
    return Structure(
        pooling,
        grids.steps,
        make_rules(specifications, options["link"], held),
        {keyword: grid for keyword, (_, _, grid) in specifications.items()},
        lay_out_shedding(options["shedding"], options["tags"], pooling.detail, grids.steps, held),
    )


def _constant(problem: ReturnsProblem, data: Data) -> Any:
    cells, family, log_gamma = problem.layout.cells, problem.kernel.family, samplers.log_gamma
    counts, by_cohort = cells.later_counts(data)
    each = coefficient(family, counts, cells.at_risk(data), by_cohort, log_gamma)
    if FAMILIES[family].conditional:
        each = each + cells.by_cohort(log_gamma(cells.later_totals(data) + 1))
    total = (data["weight"] * each).sum(-1)
    if "seeding" not in data:
        return total
    seeded, returned = (data["seeding"][name] for name in COUNTS)
    return total + (log_gamma(seeded + 1) - log_gamma(returned + 1) - log_gamma(seeded - returned + 1)).sum(
        -1
    )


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
    modes=Modes(checks.meets_floor, multimodal=("movement",), two_sided=("dispersion",), sharp=SELECTIVITY),
)
