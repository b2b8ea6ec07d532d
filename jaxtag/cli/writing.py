"""Writes the files that the flags ask for."""

import shlex
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace

import click
import pandas as pd

from jaxtag.api.fit import Fit
from jaxtag.api.records import record_of
from jaxtag.cli import values
from jaxtag.cli.plain import flat
from jaxtag.cli.results import Results, Row
from jaxtag.cli.terminal import complain_of, mention
from jaxtag.cli.wording import section_with_flags
from jaxtag.errors import DataError
from jaxtag.report import outputs
from jaxtag.util.files import write_whole


def save(results: Results, given: SimpleNamespace) -> bool:
    """Whether the fit was saved, if that was asked for."""
    return _tried([partial(_save, results, given.save)] if given.save else [])


def write_files(results: Results, given: SimpleNamespace) -> bool:
    """Whether every file was written. One that fails does not cancel the others."""
    writers: list[tuple[str | None, Callable[[str], None]]] = [
        (given.csv, lambda path: _write_table(results.stacked(_estimates), path)),
        (given.replicates, lambda path: _write_table(results.stacked(_replicates), path)),
        *((file, partial(_write_table, results.table(name))) for name, file in values.tables(given.show)),
        (values.export(given)[1], partial(_write_export, results)),
        (given.plot, partial(_write_plot, results)),
        (given.report, partial(_write_report, results)),
    ]
    return _tried([partial(write, path) for path, write in writers if path])


def _tried(steps: Sequence[Callable[[], None]]) -> bool:
    succeeded = True
    for step in steps:
        try:
            step()
        except (DataError, OSError) as error:
            complain_of(error)
            succeeded = False
    return succeeded


def _save(results: Results, path: str) -> None:
    assert isinstance(results.result, Fit)
    results.result.save(path)
    _wrote(path)


def _write_export(results: Results, path: str) -> None:
    if results.export:
        write_whole(path, results.export)
        _wrote(path)
    else:
        _not_written(path)


def _write_plot(results: Results, path: str) -> None:
    if results.converged:
        outputs.save_plot(record_of(results.result), path)
        _wrote(path)
    else:
        _not_written(path)


def _write_report(results: Results, path: str) -> None:
    from jaxtag.report.plots.display import interval_method

    single = isinstance(results.result, Fit)
    its_own = interval_method(len(results.rows), results.result.params.shape[-1])
    intervals = [] if results.method == its_own else results.of_intervals()
    outputs.report(
        record_of(results.result),
        path,
        record_of(results.rows[0].replicates) if single else None,
        command=shlex.join(["jaxtag", *click.get_current_context().obj]),
        extra=intervals + results.of_extras() + ([] if single else results.of_bootstraps()),
        level=results.level,
        reword=section_with_flags,
        cautions=results.cautions.all,
    )
    _wrote(path)


def _write_table(table: pd.DataFrame | None, path: str) -> None:
    from jaxtag.util.spreadsheet import write_csv

    if table is None:
        _not_written(path)
    else:
        write_csv(flat(table), path, index=False)
        _wrote(path)


def _wrote(path: str) -> None:
    mention(f"Wrote {path}")


def _not_written(path: str) -> None:
    mention(f"{path} is not written, since no fit converged.")


def _estimates(row: Row) -> pd.DataFrame:
    fit = row.fit
    table = pd.DataFrame({"estimate": fit.params, "se": fit.se})
    table = table if row.intervals is None else table.join(row.intervals[["lower", "upper"]])
    flags = {name: table.index.isin(getattr(fit, name)) for name in ("at_bound", "unidentified")}
    return table.assign(**flags, converged=fit.converged).rename_axis("parameter")


def _replicates(row: Row) -> pd.DataFrame | None:
    if (fits := row.replicates) is None:
        return None
    return fits.params.assign(loglik=fits.loglik, converged=fits.converged)
