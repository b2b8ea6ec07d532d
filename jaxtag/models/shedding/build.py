"""The recaptures of double-tagged fish, and a model's options, as a `Problem`."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.core.transitions import QUADRATURE_NODES
from jaxtag.errors import DataError, cure, one_of, warn
from jaxtag.inference.marginal import integrated
from jaxtag.models.retention import checked_knots, refuse_foreign
from jaxtag.models.shedding import assumptions, checks, combinations, observed, simulation
from jaxtag.models.shedding.knots import PIECE, by_piece, default_knots, piece_names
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
from jaxtag.models.shedding.rows import ages_of, collapsed, observation_arrays
from jaxtag.models.shedding.starts import starting_table
from jaxtag.models.shedding.vague import is_vague, nodes_of
from jaxtag.models.splitting import levels_of, require_values
from jaxtag.models.variants import as_given, entries_of, how_read
from jaxtag.problem.likelihood import Data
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
from jaxtag.util import limits
from jaxtag.util.arguments import is_number

_ROW_SIZES = (64, 128, 256, 512, 1024, 2048)
_MOST_NODES = 5_000_000  # Their derivatives take some gigabytes.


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
    values = {"rate": rate, "initial_retention": initial_retention} | _extra_parameter(curve, extras)
    pair = zip(PAIR_KEYWORDS.items(), (dependence, reporting_a, reporting_b, double_loss), strict=True)
    values |= {key: value for (key, neutral), value in pair if not (is_number(value) and value == neutral)}
    knots = None if knots is None else list(checked_knots(knots))
    others = {"mortality": mortality, "knots": knots, "total_mortality": total_mortality, "fish": fish}
    options: dict[str, Any] = {"curve": curve, **values, "permanent_mark": permanent_mark}
    options = as_given(options | {"fixed": fixed, "priors": priors, "link": link})
    options |= {name: value for name, value in others.items() if value is not None}
    combinations.check_options(options)

    for keyword in set(_by_tag(values)) & set(PAIR_KEYWORDS):
        raise DataError(f"{keyword} belongs to the pair of tags, so it cannot vary by 'tag'.")
    reading: dict[str, Any] = {"columns": columns, "on_bad": on_bad, "na": na, "release_date": release_date}
    with taking_only(*reading, "fish", "total_mortality"):
        table = read_recaptures(recaptures, **reading, fish=fish, total_mortality=total_mortality)
    options = combinations.for_table(options, table)
    covariates = _covariates(table, curve, values)
    table = query_used(table, covariates, bool(_by_tag(values)))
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


def _extra_parameter(curve: str, extras: Mapping[str, Value | None]) -> dict[str, Value]:
    for keyword in extras:
        one_of("A keyword", keyword, [each.extra for each in CURVES.values() if each.extra])
    refuse_foreign(curve, extras)
    if (own := CURVES[curve].extra) is None:
        return {}
    value = extras.get(own)
    if CURVES[curve].positive and is_number(value) and value == 0:
        raise DataError(
            f"{own} must be above 0. For no change with time, use " + cure("curve", "constant") + "."
        )
    return {own: "estimate" if value is None else value}


def _by_tag(values: Mapping[str, Value]) -> list[str]:
    return [keyword for keyword, value in values.items() if "tag" in map(fold, columns_of(keyword, value))]


def _covariates(table: pd.DataFrame, curve: str, values: Mapping[str, Value]) -> list[str]:
    """The columns of the table that the parameters name. The others that they name are built in."""
    by_tag, built_in = _by_tag(values), ["tag", *[PIECE] * bool(CURVES[curve].knots)]
    for name in table:
        if by_tag and fold(name) == "tag" and 1 < table[name].nunique() <= len(table) / 2:  # Not tag numbers.
            warn(f"'tag' is taken to mean tag A or B. To vary by your own column {name!r}, rename it.")
    used = [(keyword, name) for keyword, value in values.items() for name in columns_of(keyword, value)]
    for keyword, name in used:
        if fold(name) in built_in[1:] and (keyword != "rate" or PIECE in map(fold, table)):
            raise DataError(
                f"With a {curve} curve, {PIECE!r} means the part of the curve, by which only the rate can "
                "vary. If you mean a column of your own, rename it."
            )
    return [find_column(table, name) for _, name in used if fold(name) not in built_in]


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
    unlike = bool(_by_tag(_values(spec)))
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


def _values(spec: Spec) -> dict[str, Value]:
    """The value of each keyword that has a term."""
    options = spec.options
    values = {key: options[key] for key in spec.keywords if key in options and key != "total_mortality"}
    return values | ({"rate": by_piece(values["rate"])} if CURVES[options["curve"]].knots else {})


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
    values, knots = _values(spec), options.get("knots", [])
    pieces = piece_names(options["curve"], knots)
    specifications = {
        key: (value, ranges.get(key, RATE), with_pieces(grid, columns_of(key, value), pieces))
        for key, value in values.items()
    }
    rules = make_rules(specifications, options["link"], [*held_keys(options), *held])
    unlike, present = bool(_by_tag(values)), {*outcomes, *(name for name in COUNTS if counts[name].any())}
    kernel = SheddingKernel(
        options["curve"],
        tuple(rule.term for rule in rules.values()),
        _outcomes(present, unlike or "fish" in options, bool(options["permanent_mark"])),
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
    parameters = starting_table(rules, *_from_both_tags(data, counts), spec.options)
    ages = ages_of(timing, marks)
    layout = RowLayout(table, rows, row_of_fish, rules, own, held, design, marks, ages, nodes, pieces)
    problem = Problem(spec, parameters, kernel, _size(kernel, data), data, layout, _CAPABILITIES)
    return integrated(problem, is_separable)


def is_separable(label: Label, effects: RandomEffects) -> bool:
    """A fish is of one group, but its two tags are not, nor are the pieces of its curve."""
    return {"tag", PIECE}.isdisjoint(map(fold, effects.columns))


def _from_both_tags(data: Data, counts: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The years for which each row was followed, and its fish that had two tags at the start of them."""
    if "gap" not in data:
        return data["years"], counts
    both = data["had_a"] * data["had_b"] + 1e-9  # The others count only if there are none such.
    return data["gap"], {name: count * both for name, count in counts.items()}


def _outcomes(present: set[str], named_by_default: bool, permanent_mark: bool) -> tuple[str, ...]:
    named = present & {"a_only", "b_only"} or (named_by_default and "one" not in present)
    present = present | {"both"} | ({"a_only", "b_only"} if named else {"one"})
    return tuple(name for name in COUNTS if name in present or (name == "none" and permanent_mark))


def _size(kernel: SheddingKernel, data: Data) -> int:
    times, changing = len(data.get("node_years", data["years"])), not CURVES[kernel.curve].memoryless
    nodes = QUADRATURE_NODES * (1 + len(kernel.knots) * (1 + ("age_a" in data)))
    if kernel.mortality:
        return times * 4 * len(data["starts"]) * (nodes if changing or kernel.permanent_mark else 1)
    if not ("dependence" in data and (kernel.unlike or "age_b" in data) and changing):
        return times
    if "gap" in data or "node_years" in data:
        advice = "Tags that differ in kind or age need quadrature. Use the constant curve, or fewer rows."
        limits.within(times * nodes, _MOST_NODES, "quadrature nodes", "This model's dependence", advice)
    return times * nodes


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
