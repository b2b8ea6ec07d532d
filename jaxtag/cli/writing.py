"""Writes the files that the flags ask for."""

import io
import shlex
from pathlib import Path
from types import SimpleNamespace

import click
import pandas as pd

from jaxtag.cli.results import Results, Row
from jaxtag.cli.terminal import complain
from jaxtag.files import write_whole
from jaxtag.inference import presenting
from jaxtag.inference.fit import Fit


def typed_command() -> str:
    return shlex.join(["jaxtag", *click.get_current_context().obj])


def save(results: Results, given: SimpleNamespace) -> None:
    """Before any bootstrap, so that an interrupted one does not lose the fit."""
    if given.save:
        assert isinstance(results.result, Fit)
        results.result.save(given.save)
        wrote(given.save)


def write_files(results: Results, given: SimpleNamespace) -> None:
    result = results.result
    if given.csv:
        write_table(results.stacked(_estimates), given.csv)
    if given.replicates:
        write_table(results.stacked(_replicates), given.replicates)
    if given.predictions:
        write_table(
            results.stacked(lambda row: row.fit.predict() if row.fit.converged else None), given.predictions
        )
    if given.residuals:
        write_table(
            results.stacked(lambda row: row.fit.residuals() if row.fit.converged else None), given.residuals
        )
    if given.plot and not results.converged:
        _not_written(given.plot)
    elif given.plot:
        picture = io.BytesIO()
        result.plot().savefig(picture, format=Path(given.plot).suffix[1:].lower(), dpi=150)
        write_whole(given.plot, picture.getvalue())
        wrote(given.plot)
    if given.report:
        replicates = results.rows[0].replicates if isinstance(result, Fit) else None
        extra = results.of_intervals() + ([] if isinstance(result, Fit) else results.of_bootstraps())
        presenting.report(result, given.report, replicates, command=typed_command(), extra=extra)
        wrote(given.report)


def write_table(table: pd.DataFrame | None, path: str) -> None:
    """As CSV, with the levels of its index that have names."""
    from jaxtag.report.spreadsheet import write_csv

    if table is None:
        _not_written(path)
        return
    named = [name for name in table.index.names if name is not None and name not in table]
    write_csv(table.reset_index(named) if named else table, path, index=False)
    wrote(path)


def wrote(path: str) -> None:
    complain(f"Wrote {path}")


def _not_written(path: str) -> None:
    complain(f"{path} is not written, since no fit converged.")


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
