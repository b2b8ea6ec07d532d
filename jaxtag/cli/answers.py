"""The result of an analysis that is not a fit, and how it is printed and written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fits
from jaxtag.cli import values, writing
from jaxtag.cli.cache import use_cache
from jaxtag.cli.plain import strict_json
from jaxtag.cli.requests import check_outputs
from jaxtag.cli.results import shown
from jaxtag.cli.terminal import BAD_INPUT, NOT_CONVERGED, RESULT, Cautions, collected_warnings, say
from jaxtag.report.render.document import Section
from jaxtag.tables import provenance


@dataclass(frozen=True)
class Answer:
    """`table` is what --csv writes, `plain` has the other keys of the JSON, and `tables` are for --show.

    It is not `found` if nothing could be estimated. Any `fits` are for --report, --plot and --replicates, and
    their `summary` is printed before the `sections`.
    """

    sections: Sequence[Section]
    table: pd.DataFrame
    plain: Mapping[str, Any] = field(default_factory=dict)
    found: bool = True
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    fits: Fits | None = None
    summary: Sequence[Section] = ()

    def of(self, data: pd.DataFrame) -> "Answer":
        """The answer, saying which table it is of and what was left out of that."""
        origin = provenance(data)
        used = Section("Data", [f"Rows used: {len(data):,}, from {origin.source}.", list(origin.set_aside)])
        return replace(
            self, sections=[*self.sections, used], plain={**self.plain, "set_aside": origin.set_aside}
        )


def answer(work: Callable[[SimpleNamespace], Answer], given: SimpleNamespace) -> int:
    """Run a command whose whole `work` is one answer. Returns the exit status."""
    check_outputs(given)
    if hasattr(given, "no_cache"):
        use_cache(given.no_cache)
    with collected_warnings() as cautions:
        return deliver(work(given), given, cautions)


def deliver(result: Answer, given: SimpleNamespace, cautions: Cautions) -> int:
    """Print the answer and write its files. Returns the exit status."""
    asked = values.tables(getattr(given, "show", ()))
    printed = {name: result.tables[name] for name, file in asked if not file}
    if given.json:
        more = {"tables": printed} if printed else {}
        say(strict_json({**result.plain, "table": result.table, **more, "warnings": cautions.all}))
    else:
        cautions.show([*result.summary, *result.sections, *shown(printed)])
    tables = [(given.csv, result.table), *((file, result.tables[name]) for name, file in asked)]
    writers: list[writing.Writer] = [(path, partial(writing.write_table, table)) for path, table in tables]
    if result.fits is not None:
        writers += writing.of_replicates(result.fits, given, result.sections, cautions)
    if not writing.tried(writers):
        return BAD_INPUT
    return RESULT if result.found else NOT_CONVERGED
