"""Problems made from another: with some parameters known, or on some of its data."""

import copy
import itertools
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.problem.parameters import Label
from jaxtag.problem.problem import Problem
from jaxtag.tables import provenance


def swept(problem: Problem, values: Mapping[str, list]) -> tuple[pd.Index, list[Problem]]:
    """A problem for each combination of these known values."""
    if not values or not all(values.values()):
        raise DataError("sweep needs a parameter and its values, as in sweep(reporting=[1, 0.9]).")
    combinations = list(itertools.product(*values.values()))
    index = pd.MultiIndex.from_tuples(combinations, names=list(values))
    problems = [with_known(problem, dict(zip(values, known, strict=True))) for known in combinations]
    return index if len(values) > 1 else index.get_level_values(0), problems


def with_known(problem: Problem, known: Mapping[str, float]) -> Problem:
    """The problem with these keywords, or these entries of `fit.params`, taken as known."""
    spec, table = problem.spec, problem.parameters
    keywords = {name: value for name, value in known.items() if name in spec.keywords}
    entries = {name: value for name, value in known.items() if name not in keywords}
    for name in entries:
        if not any(entry.startswith(name) for entry in table.names):
            hint = suggest(name, [*spec.keywords, *table.names])
            raise DataError(f"This model has no parameter {name!r}. {hint}")
    options = [option for option in ("fixed", "priors", "link") if option in spec.options]
    changes = {option: table.excluding(spec.options[option], keywords) for option in options}
    changes["fixed"] |= entries
    return problem.rebuilt(**keywords, **changes)


def split(problem: Problem, columns: str | Sequence[str]) -> tuple[pd.Index, list[Problem]]:
    """A problem for each level of these columns."""
    if problem.capabilities.split is None:
        raise DataError("Your own model has no columns to split by. Build one Model for each data set.")
    return problem.capabilities.split(problem, [columns] if isinstance(columns, str) else list(columns))


def entries_of(options: Mapping[str, Any], labels: Iterable[Label]) -> dict[str, Any]:
    """`fixed` and `priors`, with only the entries that a part of the model, which has `labels`, still has."""
    known = {name for label in labels for name in (label.name, label.group)}
    return {
        option: {key: value for key, value in dict(options[option] or {}).items() if key in known} or None
        for option in ("fixed", "priors")
    }


def as_given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, safe from later changes to the user's own lists and dicts."""
    return {
        name: copy.copy(value) if isinstance(value, dict | list | pd.Series | pd.DataFrame) else value
        for name, value in arguments.items()
    }


def table_warnings(problem: Problem) -> list[str]:
    """The warnings that were given when the problem's tables were read."""
    tables = {} if problem.redrawn else problem.inputs()
    return [text for table in tables.values() for text in provenance(table).warnings]


def how_read(tables: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """`Spec.reading`: the tables that were given as paths, and the options for reading them."""
    return {name: path for name, path in tables.items() if isinstance(path, str | PathLike)} | as_given(
        options
    )
