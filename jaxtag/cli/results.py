"""What a command has found, as sections for the terminal and as plain values for JSON."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.records import record_of
from jaxtag.api.shedding_fit import SheddingFit
from jaxtag.cli.comparing import Finding
from jaxtag.cli.plain import labelled
from jaxtag.cli.terminal import Cautions, prefix_of
from jaxtag.report import summary
from jaxtag.report.render.document import Code, Section
from jaxtag.tables import provenance
from jaxtag.util.progress import working
from jaxtag.util.wording import printable

_METHODS = {"profile": "profile likelihood", "wald": "Wald", "percentile": "percentile", "bca": "BCa"}


@dataclass
class Row:
    """One fit. `levels` are its values of --each or --sweep."""

    levels: dict[str, Any]
    fit: Fit
    finding: Finding | None = None
    intervals: pd.DataFrame | None = None
    replicates: Fits | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # of --show
    export: str = ""

    @property
    def prefix(self) -> str:
        return prefix_of(self.levels)

    def titled(self, section: Section) -> Section:
        """The section, under a title that says which fit it is of."""
        return replace(section, title=f"{section.title}: {self.prefix}".rstrip(": "))


class Results:
    """One `Fit`, or the `Fits` of --each or --sweep, with what has been added to them."""

    def __init__(
        self, result: Fit | Fits, findings: Sequence[Finding], level: float, cautions: Cautions
    ) -> None:
        self.result, self.level, self.cautions = result, level, cautions
        self.method: str | None = None
        self._printed: list[str] = []
        self._export_title = ""
        if isinstance(result, Fit):
            self.rows = [Row({}, result)]
        else:
            index = result.params.index
            levels = index.to_frame().to_dict("records")
            self.rows = [Row(each, result[at]) for each, at in zip(levels, index, strict=True)]
        for row, finding in zip(self.rows, findings, strict=False):
            row.finding = finding

    @property
    def split(self) -> bool:
        """Whether each fit is of its own part of the data."""
        return isinstance(self.result, Fits) and record_of(self.result).call.method == "fit_each"

    @property
    def converged(self) -> bool:
        return any(row.fit.converged for row in self.rows)

    @working("Computing intervals")
    def add_intervals(self, method: str) -> None:
        self.method = method
        for row in self.rows:
            source = row.fit if method in ("profile", "wald") else row.replicates
            if source is not None and row.fit.converged:
                with self.cautions.about(row.levels):
                    row.intervals = source.confint(method, self.level)

    @working("Computing a table")
    def add_table(self, name: str, make: Callable[[Fit], pd.DataFrame] | None, printed: bool) -> None:
        """With nothing to `make` it, it is a table of the findings."""
        self._printed += [name] * printed
        for row in self.rows:
            if make is None and row.finding:
                row.tables[name] = row.finding.tables[name]
            elif make is not None and row.fit.converged:
                with self.cautions.about(row.levels):
                    row.tables[name] = make(row.fit)

    @working("Exporting")
    def add_export(self, package: str, options: dict[str, Any], printed: bool) -> None:
        self._export_title = f"For {package}" * printed
        for row in self.rows:
            if row.fit.converged and isinstance(row.fit, SheddingFit):
                with self.cautions.about(row.levels):
                    row.export = row.fit.export(package, **options)

    @property
    def export(self) -> str:
        """The text of each fit, under a comment that says which it is."""
        return "\n".join(
            f"# {printable(row.prefix)}\n" * bool(row.levels) + row.export for row in self.rows if row.export
        )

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
        """The tables and the findings that were asked for."""
        tables = {name: table for name in self._printed if (table := self.table(name)) is not None}
        found = [row.titled(section) for row in self.rows if row.finding for section in row.finding.sections]
        exported = (
            [Section(self._export_title, [Code(self.export)])] if self._export_title and self.export else []
        )
        return [*shown(tables), *found, *exported]

    def of_fits(self) -> list[Section]:
        if isinstance(self.result, Fit):
            sections = summary.of_fit(record_of(self.result))
        else:
            sections = summary.of_fits(record_of(self.result), whole=True)
        return [*sections, *self.of_intervals(), *self.of_extras()]

    def of_bootstraps(self) -> list[Section]:
        drawn = [(row, row.replicates) for row in self.rows if row.replicates is not None]
        return [row.titled(summary.replicates(record_of(replicates))) for row, replicates in drawn]

    def plain(self) -> Any:
        """An object for one fit, and a list of them for several."""
        objects = [self._plain(row) for row in self.rows]
        return objects[0] if isinstance(self.result, Fit) else objects

    def _plain(self, row: Row) -> dict[str, Any]:
        fit = row.fit
        origins = [provenance(table) for table in record_of(fit).problem.inputs().values()]
        found: dict[str, Any] = {"levels": row.levels} if row.levels else {}
        for name in ("params", "se", "loglik", "converged", "aic", "at_bound", "unidentified"):
            found[name] = getattr(fit, name)
        found["set_aside"] = list(dict.fromkeys(text for origin in origins for text in origin.set_aside))
        found |= row.finding.plain if row.finding else {}
        if row.intervals is not None:
            found["intervals"] = {"method": self.method, "level": self.level, **_limits(row.intervals)}
        if tables := {name: table for name, table in row.tables.items() if name in self._printed}:
            found["tables"] = tables
        found |= {"export": row.export} if row.export else {}
        if (replicates := row.replicates) is not None:
            with self.cautions.about(row.levels):
                limits = _limits(replicates.confint("percentile", self.level))
            found["bootstrap"] = {
                "n": len(replicates),
                "converged": replicates.converged.sum(),
                **{name: record_of(replicates).call.arguments[name] for name in ("seed", "method")},
                "se": replicates.params[replicates.converged].std(),
                "level": self.level,
                **limits,
            }
        others = tuple(other.prefix for other in self.rows if other is not row)
        given = [text.removeprefix(row.prefix) for text in self.cautions.all if not text.startswith(others)]
        return found | {"warnings": list(dict.fromkeys([*fit.warnings, *given]))}


def shown(tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    """Each table of --show under its name."""
    return [Section(name.replace("_", " ").capitalize(), [labelled(table)]) for name, table in tables.items()]


def _limits(intervals: pd.DataFrame) -> dict[str, pd.Series]:
    return {"lower": intervals["lower"], "upper": intervals["upper"]}
