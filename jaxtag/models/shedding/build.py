"""The recaptures of double-tagged fish, and a model's options, as a `Problem`."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, cure, one_of, warn
from jaxtag.inference.marginal import integrated
from jaxtag.models.retention import checked_knots, refuse_foreign
from jaxtag.models.shedding import assumptions, checks, combinations, observed, simulation
from jaxtag.models.shedding.keywords import covariates_of, extra_parameter, values_of, varying_by_tag
from jaxtag.models.shedding.knots import PIECE, default_knots, piece_names
from jaxtag.models.shedding.layout import (
    RowLayout,
    SheddingProblem,
    counts_of,
    fish_count,
    fish_of,
    grid_of,
    is_timed,
    recaptures_of,
    rows_of_fish,
    totals_of,
    with_pieces,
)
from jaxtag.models.shedding.likelihood import PAIR_KEYWORDS, SheddingKernel
from jaxtag.models.shedding.marks import mark_column, marked
from jaxtag.models.shedding.mortality import key_columns, match_keys, mortality_arrays, read_mortality
from jaxtag.models.shedding.rows import ages_of, collapsed, observation_arrays, outcomes_of, size_of
from jaxtag.models.shedding.starts import from_both_tags, starting_table
from jaxtag.models.shedding.vague import is_vague, nodes_of
from jaxtag.models.splitting import levels_of, require_values
from jaxtag.models.variants import as_given, entries_of, how_read
from jaxtag.problem.parameters import Held, Label, RandomEffects, held_keys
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
from jaxtag.tables import COUNTS, Source, find_column
from jaxtag.tables.fields.kinds import RANGE
from jaxtag.tables.schemas.in_use import query_used, taking_only
from jaxtag.tables.schemas.recaptures import read_recaptures
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import padded_size
from jaxtag.terms.rules import CHANCE, RATE, Range, Value, columns_of, make_rules
from jaxtag.util.arguments import is_number

_ROW_SIZES = (64, 128, 256, 512, 1024, 2048)


def build(
    recaptures: Source,
    curve: str = "constant",
    *,
    rate: Value = "estimate",
    initial_retention: Value = "estimate",
    dependence: Value = 1,
    reporting_a: Value = 1,
    reporting_b: Value = 1,
    permanent_mark: bool | str = False,
    mortality: Source | None = None,
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, str] | None = None,
    link: Mapping[str, str] | None = None,
    columns: Mapping[str, str] | None = None,
    on_bad: str = "raise",
    na: str = "unknown",
    release_date: str | datetime.date | None = None,
    knots: Sequence[float] | None = None,
    double_loss: Value = 0,
    total_mortality: float | None = None,
    fish: str | None = None,
    **extras: Value | None,
) -> SheddingProblem:
    """The arguments are those of `SheddingModel`. `extras` are the curves' own parameters."""
    one_of("curve", curve, CURVES)
    refuse_foreign(curve, {"knots": knots})
    values = {"rate": rate, "initial_retention": initial_retention} | extra_parameter(curve, extras)
    pair = zip(PAIR_KEYWORDS.items(), (dependence, reporting_a, reporting_b, double_loss), strict=True)
    values |= {key: value for (key, neutral), value in pair if not (is_number(value) and value == neutral)}
    knots = None if knots is None else list(checked_knots(knots))
    others = {"mortality": mortality, "knots": knots, "total_mortality": total_mortality, "fish": fish}
    options: dict[str, Any] = {"curve": curve, **values, "permanent_mark": permanent_mark}
    options = as_given(options | {"fixed": fixed, "priors": priors, "link": link})
    options |= {name: value for name, value in others.items() if value is not None}
    combinations.check_options(options)

    for keyword in set(varying_by_tag(values)) & set(PAIR_KEYWORDS):
        raise DataError(f"{keyword} belongs to the pair of tags, so it cannot vary by 'tag'.")
    reading: dict[str, Any] = {"columns": columns, "on_bad": on_bad, "na": na, "release_date": release_date}
    with taking_only(*reading, "fish", "total_mortality"):
        table = read_recaptures(recaptures, **reading, fish=fish, total_mortality=total_mortality)
    options = combinations.for_table(options, table)
    covariates = covariates_of(table, curve, values)
    table = query_used(table, covariates, bool(varying_by_tag(values)))
    options["permanent_mark"] = (
        mark_column(table, permanent_mark) if isinstance(permanent_mark, str) else bool(permanent_mark)
    )
    if fish is not None:
        options["fish"] = find_column(table, fish)
    if mortality is not None:
        options["mortality"] = match_keys(read_mortality(mortality), table)
        covariates += key_columns(options["mortality"])
    reading = how_read({"recaptures": recaptures, "mortality": mortality}, reading)
    keywords = tuple(dict.fromkeys([*values, *PAIR_KEYWORDS, "total_mortality"]))
    spec = Spec("SheddingModel", build, options, reading, keywords)
    problem = _of_possible_fish(spec, table, list(dict.fromkeys(covariates)), on_bad)
    combinations.check_marks(problem)
    return problem


def within(problem: SheddingProblem, component: str, held: Held) -> SheddingProblem:
    """The problem as a part of a joint one, whose `fixed` and `priors` have the keys `held`."""
    prefix = f"{component}."
    own = [(key.removeprefix(prefix), firm) for key, firm in held if key.startswith(prefix)]
    if not (own and len(problem.parameters.basis.entries)):
        return problem.conditional
    spec = replace(problem.spec, reading={})
    return _laid_out(
        spec, recaptures_of(problem), problem.layout.keys, problem.kernel.outcomes, own
    ).conditional


def _of_possible_fish(spec: Spec, table: pd.DataFrame, covariates: list[str], on_bad: str) -> SheddingProblem:
    """Lay out the table, once it is known to hold no fish that this model calls impossible."""
    for name in {"years", *RANGE, *COUNTS}.intersection(covariates):
        if name not in COUNTS:
            raise DataError(
                f"No parameter can depend on {name!r}: the curve says how shedding changes with time. "
                "Use " + cure("curve", "linear") + ", 'gamma' or 'weibull'."
            )
        raise DataError(f"{name!r} is the outcome, so no parameter can depend on it.")
    if "tags_before" in covariates:
        advice = "For the effect of a lost companion, use " + cure("dependence", "estimate") + "."
        raise DataError("No parameter can depend on 'tags_before', which is an earlier outcome. " + advice)
    options = spec.options
    unlike = bool(varying_by_tag(values_of(spec)))
    faults = checks.table_faults(table, covariates, options, unlike)
    table = faults.settle(on_bad)
    if faults.harm:
        warn(faults.harm)
    if CURVES[options["curve"]].knots and "knots" not in options:
        ages = ages_of(table, marked(table, options["permanent_mark"]))
        knots = default_knots(options["curve"], ages, table[list(COUNTS)].to_numpy(float).sum(1))
        spec = replace(spec, options={**options, "knots": knots})
    problem = _laid_out(spec, table, covariates)
    possible = checks.impossible_fish(problem.conditional).settle(on_bad)
    return _laid_out(spec, possible, covariates) if len(possible) < len(table) else problem


def _laid_out(
    spec: Spec,
    table: pd.DataFrame,
    covariates: Iterable[str],
    outcomes: Iterable[str] = (),
    held: Held = (),
    least_rows: int | None = None,
) -> SheddingProblem:
    """With `least_rows`, it is one of several parts, and may lack entries that the options name."""
    options, tallies = spec.options, table[list(COUNTS)].to_numpy(float)
    has_fish = tallies.any(1)
    if not has_fish.any():
        raise DataError("The table has no recaptured fish: every count is 0.")
    rows, design, row_of_fish = collapsed(table if has_fish.all() else table[has_fish], covariates, options)
    size = padded_size(max(len(rows), least_rows or 0), _ROW_SIZES)
    counts = {
        name: np.bincount(row_of_fish, n[has_fish], size) for name, n in zip(COUNTS, tallies.T, strict=True)
    }

    place = np.where(np.arange(size) < len(rows), np.arange(size), 0)
    grid, curve = grid_of(rows, place, np.sum(list(counts.values()), 0)[None]), CURVES[options["curve"]]
    ranges = {
        "rate": Range(floored=True),
        "initial_retention": CHANCE,
        curve.extra: Range(curve.lower, curve.upper),
    }
    values, knots = values_of(spec), options.get("knots", [])
    pieces = piece_names(options["curve"], knots)
    specifications = {
        key: (value, ranges.get(key, RATE), with_pieces(grid, columns_of(key, value), pieces))
        for key, value in values.items()
    }
    rules = make_rules(specifications, options["link"], [*held_keys(options), *held])
    unlike, present = (
        bool(varying_by_tag(values)),
        {*outcomes, *(name for name in COUNTS if counts[name].any())},
    )
    kernel = SheddingKernel(
        options["curve"],
        tuple(rule.term for rule in rules.values()),
        outcomes_of(present, unlike or "fish" in options, bool(options["permanent_mark"])),
        unlike,
        bool(options["permanent_mark"]),
        "mortality" in options,
        tuple(knots),
    )
    years = np.ones(size)
    years[: len(rows)] = rows["years"]
    own = {name: counts[name] for name in kernel.outcomes}
    data = {"years": years, **own} | {keyword: rule.array() for keyword, rule in rules.items()}
    if kernel.mortality:
        data |= mortality_arrays(options["mortality"], rows.iloc[place], kernel.permanent_mark)
    marks, nodes = marked(design, options["permanent_mark"]), None
    if "total_mortality" in options and is_vague(design).any():
        nodes = nodes_of(design, options["total_mortality"], knots, singular=bool(curve.extra))
    timing = design.assign(years=years[: len(rows)]) if "fish" in options else rows
    data |= observation_arrays(timing, place, marks, nodes, options)
    if least_rows is not None:
        labels = [label for rule in rules.values() for label in rule.labels]
        spec = replace(spec, options={**options, **entries_of(options, labels)})
    parameters = starting_table(rules, *from_both_tags(data, counts), spec.options)
    ages = ages_of(timing, marks)
    layout = RowLayout(table, rows, row_of_fish, rules, own, held, design, marks, ages, nodes, pieces)
    problem = Problem(spec, parameters, kernel, size_of(kernel, data), data, layout, _CAPABILITIES)
    return integrated(problem, is_separable)


def is_separable(label: Label, effects: RandomEffects) -> bool:
    """A fish is of one group, but its two tags are not, nor are the pieces of its curve."""
    return {"tag", PIECE}.isdisjoint(map(fold, effects.columns))


def _arguments(problem: SheddingProblem) -> dict[str, Any]:
    return {"recaptures": recaptures_of(problem), **problem.spec.options}


def _table(problem: SheddingProblem, name: str | None) -> pd.DataFrame:
    if name not in (None, "recaptures"):
        raise DataError(f"A shedding model has one table, not {name!r}. Leave the name out.")
    table = recaptures_of(problem)
    unused = [name for name in COUNTS if name not in problem.kernel.outcomes]
    return table.drop(columns=unused + ["years"] * (not is_timed(table)))


def _fingerprint(problem: SheddingProblem) -> Any:
    """The counts at each time. Models that differ in their covariates still describe the same fish."""
    found: dict[str, Any] = {"permanent_mark": np.array(problem.kernel.permanent_mark)}
    for name, count in counts_of(problem).items():
        if count.any():
            times, codes = np.unique(problem.data["years"][count > 0], return_inverse=True)
            found[name] = times, np.bincount(codes, count[count > 0])
    fish = totals_of(problem)
    if "marked" in problem.data:
        found["marked"] = np.array(fish @ problem.data["marked"])
    if "gap" in problem.data and (later := fish @ (problem.data["gap"] < problem.data["years"])):
        found["seen before"] = np.array(later)
    return found


def signature(problem: SheddingProblem) -> Hashable:
    """Equal for two problems whose drawn data mean the same."""
    rows = problem.layout.rows
    hashed = [
        pd.util.hash_pandas_object(part[sorted(part)], index=False).to_numpy().tobytes()
        for part in (rows, problem.layout.design)
        if len(part.columns)
    ]
    return b"".join(hashed), problem.kernel.outcomes, len(problem.data["years"])


def _aligned(problem: SheddingProblem, source: SheddingProblem) -> tuple[Problem, Problem] | None:
    for option in ("permanent_mark", "fish"):
        if source.spec.options.get(option) != problem.spec.options.get(option):
            raise DataError(f"source and this model must agree on {option}, which says what is seen.")
    covariates = list(dict.fromkeys([*problem.layout.keys, *source.layout.keys]))
    outcomes = {*problem.kernel.outcomes, *source.kernel.outcomes}

    def alike(each: SheddingProblem) -> SheddingProblem:
        fish, spec = fish_of(each), replace(each.spec, reading={})
        require_values(fish, [find_column(fish, name) for name in covariates[1:]])
        return _laid_out(spec, recaptures_of(each), covariates, outcomes, each.layout.held)

    ours, theirs = alike(problem), alike(source)
    return (ours, theirs) if signature(ours) == signature(theirs) else None


def _split(problem: SheddingProblem, columns: list[str]) -> tuple[pd.Index, list[Problem]]:
    if "tag" in map(fold, columns) and "tag" not in map(fold, recaptures_of(problem)):
        raise DataError(
            "Each fish had both tags, so they cannot be fitted apart. Use " + cure("rate", "tag") + "."
        )
    fish, row_of_fish, spec = fish_of(problem), rows_of_fish(problem), replace(problem.spec, reading={})
    index, groups = levels_of(fish, columns)
    sizes = [len(np.unique(row_of_fish[rows])) for rows in groups]
    # Padding all to one size costs less than compiling for each, unless many are far smaller.
    least = max(sizes) if max(sizes) <= _ROW_SIZES[-1] or len(groups) < 50 else 0
    alike = (problem.layout.keys, problem.kernel.outcomes, problem.layout.held, least)
    return index, [_laid_out(spec, fish.iloc[rows], *alike) for rows in groups]


_CAPABILITIES = Capabilities(
    table=_table,
    fingerprint=_fingerprint,
    simulation=Simulation(simulation.sampler, _aligned),
    arguments=_arguments,
    split=_split,
    counting=Counting(fish_count, observed.observations),
    checks=Checks(checks.before_fitting, checks.cautions),
    assumptions=Assumptions(assumptions.concerns, assumptions.scatter, assumptions.clusters),
    modes=Modes(rugged=checks.meets_floor),
)
