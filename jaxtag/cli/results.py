"""What a command has found, as sections for the terminal and as plain values for JSON."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jaxtag.cli.showing import further_table
from jaxtag.cli.terminal import Cautions
from jaxtag.inference import presenting_summary
from jaxtag.inference.fit import Fit
from jaxtag.inference.fits import Fits
from jaxtag.report.document import Section
from jaxtag.report.text import label
from jaxtag.tables import provenance

_METHODS = {"profile": "profile likelihood", "wald": "Wald", "percentile": "percentile", "bca": "BCa"}


@dataclass
class Row:
    """One fit. `levels` are its values of --each or --sweep."""

    levels: dict[str, Any]
    fit: Fit
    intervals: pd.DataFrame | None = None
    replicates: Fits | None = None
    seed: int = 0
    drawn_by: str = ""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of --show

    @property
    def name(self) -> str:
        return ", ".join(f"{column} {label(level)}" for column, level in self.levels.items())

    @property
    def prefix(self) -> str:
        return f"{label(tuple(self.levels.values()))}: " if self.levels else ""


class Results:
    """One `Fit`, or the `Fits` of --each or --sweep, with what has been added to them."""

    def __init__(self, result: Fit | Fits, level: float, cautions: Cautions) -> None:
        self.result, self.level, self.cautions = result, level, cautions
        self.method: str | None = None
        self._printed: list[str] = []
        if isinstance(result, Fit):
            self.rows = [Row({}, result)]
        else:
            index = result.params.index
            levels = index.to_frame().to_dict("records")
            self.rows = [Row(each, result[at]) for each, at in zip(levels, index, strict=True)]

    @property
    def converged(self) -> bool:
        return any(row.fit.converged for row in self.rows)

    def add_intervals(self, method: str) -> None:
        self.method = method
        for row in self.rows:
            source = row.fit if method in ("profile", "wald") else row.replicates
            if source is not None and row.fit.converged:
                with self.cautions.prefixed(row.prefix):
                    row.intervals = source.confint(method, self.level)

    def add_table(self, name: str, printed: bool) -> None:
        self._printed += [name] * printed
        for row in self.rows:
            if row.fit.converged:
                with self.cautions.prefixed(row.prefix):
                    row.tables[name] = further_table(row.fit, name, self.level)

    def table(self, name: str) -> pd.DataFrame | None:
        return self.stacked(lambda row: row.tables.get(name))

    def stacked(self, table_of: Callable[[Row], pd.DataFrame | None]) -> pd.DataFrame | None:
        """A table of each fit that has one, one below the other, indexed first by the fit's levels."""
        found = [(tuple(row.levels.values()), table_of(row)) for row in self.rows]
        tables = {levels: table for levels, table in found if table is not None}
        if not tables or isinstance(self.result, Fit):
            return tables.get(())
        return pd.concat(tables, names=list(self.rows[0].levels))

    def of_intervals(self) -> list[Section]:
        def estimates(row: Row) -> pd.DataFrame | None:
            if row.intervals is None:
                return None
            return row.fit.params.to_frame("estimate").join(row.intervals).rename_axis("parameter")

        if self.method is None or (table := self.stacked(estimates)) is None:
            return []
        return [Section(f"{100 * self.level:g}% intervals ({_METHODS[self.method]})", [table])]

    def of_extras(self) -> list[Section]:
        """What was asked for beside the summary."""
        tables = {name: table for name in self._printed if (table := self.table(name)) is not None}
        titled = [
            Section(name.replace("_", " ").capitalize(), [flat(table)]) for name, table in tables.items()
        ]
        return [*self.of_intervals(), *titled]

    def of_fits(self) -> list[Section]:
        if isinstance(self.result, Fit):
            sections = presenting_summary.of_fit(self.result)
        else:
            sections = presenting_summary.of_fits(self.result, whole=True)
        return sorted([*sections, *self.of_extras()], key=lambda section: section.alarming)

    def of_bootstraps(self) -> list[Section]:
        sections = []
        for row in self.rows:
            if row.replicates is not None:
                section = presenting_summary.replicates(row.replicates)
                sections.append(replace(section, title=f"{section.title}: {row.name}".removesuffix(": ")))
        return sections

    def plain(self) -> Any:
        """An object for one fit, and a list of them for several."""
        objects = [self._plain(row) for row in self.rows]
        return objects[0] if isinstance(self.result, Fit) else objects

    def _plain(self, row: Row) -> dict[str, Any]:
        fit = row.fit
        origins = [provenance(table) for table in fit.model._inputs().values()]
        found: dict[str, Any] = {"levels": row.levels} if row.levels else {}
        for name in ("params", "se", "loglik", "converged", "aic", "at_bound", "unidentified"):
            found[name] = getattr(fit, name)
        found["set_aside"] = list(dict.fromkeys(text for origin in origins for text in origin.set_aside))
        if row.intervals is not None:
            found["intervals"] = {"method": self.method, "level": self.level, **_limits(row.intervals)}
        if tables := {name: flat(table) for name, table in row.tables.items() if name in self._printed}:
            found["tables"] = tables
        if (replicates := row.replicates) is not None:
            with self.cautions.prefixed(row.prefix):
                limits = _limits(replicates.confint("percentile", self.level))
            found["bootstrap"] = {
                "n": len(replicates),
                "converged": replicates.converged.sum(),
                "seed": row.seed,
                "method": row.drawn_by,
                "se": replicates.params[replicates.converged].std(),
                "level": self.level,
                **limits,
            }
        others = tuple(other.prefix for other in self.rows if other is not row)
        given = [text.removeprefix(row.prefix) for text in self.cautions.all if not text.startswith(others)]
        return found | {"warnings": list(dict.fromkeys([*fit.warnings, *given]))}


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the levels of its index that have names as its first columns, and no other index."""
    named = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def _limits(intervals: pd.DataFrame) -> dict[str, pd.Series]:
    return {"lower": intervals["lower"], "upper": intervals["upper"]}
