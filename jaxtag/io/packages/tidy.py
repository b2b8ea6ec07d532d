"""A programme from any tables that `ReturnsModel` takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.io.packages.assembly import in_order, totals_of
from jaxtag.io.packages.contents import Contents, Note
from jaxtag.tables import Programme, Source, check_file, provenance, read_programme
from jaxtag.tables.fields.labels import place_key

_READING = ("columns", "on_bad", "dayfirst", "decimal", "encoding")
_KINDS = ("releases", "returns", "effort")


def of_files(paths: Sequence[str], options: Mapping[str, Any]) -> Contents:
    """Each table is known by its columns. A workbook may hold several."""
    found: dict[str, str] = {}
    asked = {name: value for name, value in options.items() if name != "on_bad"}
    for table in check_file(*paths, **asked):
        if table.kind in _KINDS and found.setdefault(table.kind, table.source) != table.source:
            raise DataError(
                f"{found[table.kind]} and {table.source} both hold {table.kind}. Give one of them."
            )
        if table.kind not in _KINDS and table.source in paths:
            raise DataError(
                f"{table.source} is not a tag file of Stock Synthesis, MULTIFAN-CL, Casal2 or MARK, nor a "
                "table of releases, returns or effort. Give the whole file, or see `jaxtag check` for how "
                "it is understood."
            )
    if lacking := [kind for kind in _KINDS[:2] if kind not in found]:
        raise DataError(f"{', '.join(paths)}: there is no table of {lacking[0]}. Give that too.")
    return of_tables(found["releases"], found["returns"], found.get("effort"), options)


def of_tables(
    releases: Source, returns: Source, effort: Source | None, options: Mapping[str, Any]
) -> Contents:
    given = (releases, returns, effort, dict(options))
    reading = {name: value for name, value in options.items() if name in (*_READING, "period_length")}
    programme = read_programme(releases, returns, effort, whole=False, **reading)
    options = {name: value for name, value in options.items() if name not in _READING or name == "on_bad"}
    if effort is None and options.get("last_period") is None:  # The rows of zeros will no longer show it.
        options["last_period"] = int(programme.returns["period"].max())
    labels, back = _cohorts(programme), programme.as_recorded(programme.returns)
    back = back.drop(columns=programme.key).assign(cohort=labels[programme.cohort_of_return])
    out, back = in_order(programme.releases.assign(cohort=labels), back, effort is None)
    tables = programme.tables()
    origins = [provenance(table) for table in tables.values() if table is not None]
    notes = [totals_of(out, back), *(text for origin in origins for text in origin.set_aside)]
    return Contents(
        "",
        ", ".join(dict.fromkeys(origin.source for origin in origins)),
        origins[0].attach(out),
        origins[1].attach(back),
        tables["effort"],
        options,
        tuple(map(Note, notes)),
        tables=given,
    )


def in_periods_of(contents: Contents, period_length: Any) -> Contents:
    """Tables are read again for another length of period, since their dates were put into periods."""
    if contents.tables is None:
        return contents
    releases, returns, effort, options = contents.tables
    again = of_tables(releases, returns, effort, options | {"period_length": period_length})
    return replace(again, notes=contents.notes)


def _cohorts(programme: Programme) -> np.ndarray:
    """A label for the cohort of each release: its own, or else its key, or else its number."""
    first, number = np.unique(programme.cohort_of_release, return_inverse=True)
    for columns in (["cohort"], programme.key):
        if columns and set(columns) <= set(programme.key):
            labels = pd.Series(list(map("/".join, programme.releases[columns].astype(str).to_numpy()[first])))
            if labels.map(place_key).is_unique:
                return labels.to_numpy(object)[number]
    return (number + 1).astype(str).astype(object)
