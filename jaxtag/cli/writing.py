"""Writes the files that the flags ask for."""

import shlex
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeAlias

import click
import pandas as pd

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.records import record_of
from jaxtag.cli import values
from jaxtag.cli.plain import flat
from jaxtag.cli.results import Results
from jaxtag.cli.terminal import Cautions, complain_of, mention
from jaxtag.cli.wording import section_with_flags
from jaxtag.errors import DataError, message_of, one_of
from jaxtag.io.estimates import estimates_table
from jaxtag.io.replicates import check_room
from jaxtag.report import outputs
from jaxtag.report.affordable import method_for
from jaxtag.report.render.document import Section
from jaxtag.util.files import write_whole

# A path, if it was asked for, and a function that writes it. That gives False if there is nothing to write.
Writer: TypeAlias = tuple[str | None, Callable[[str], bool | None]]


def tried(writers: Sequence[Writer]) -> bool:
    """Whether no file failed. One that does fail does not cancel the others."""
    succeeded = True
    for path, write in writers:
        try:
            if path and write(path) is False:
                mention(f"{path} is not written, since no fit converged.")
            elif path:
                mention(f"Wrote {path}")
        except (DataError, OSError) as error:
            complain_of(error)
            succeeded = False
    return succeeded


def save(result: Fit | Fits, path: str | None) -> bool:
    return tried([(path, result.save)])


def has_room(given: SimpleNamespace, replicates: int, parameters: int, cautions: Cautions) -> bool:
    """Whether --save could keep so many replicates. If not, say so before they are fitted."""
    try:
        check_room(replicates if given.save else 0, parameters)
    except DataError as error:
        cautions.add("The replicates will not be saved. " + message_of(error))
        cautions.tell()
        return False
    return True


def bootstrap_files(results: Results, path: str) -> list[str]:
    """Where each fit's bootstrap is saved. `path` itself stays the fit's, which `--shedding` reads."""
    stem = path[:-5] if path.lower().endswith(".json") else path
    numbers = [f"-{at}" * bool(row.levels) for at, row in enumerate(results.rows, start=1)]
    return [f"{stem}.bootstrap{number}.json" for number in numbers]


def of_fits(results: Results, given: SimpleNamespace) -> list[Writer]:
    estimates = results.stacked(lambda row: estimates_table(record_of(row.fit), row.intervals))
    replicates = results.stacked(lambda row: _rows(row.replicates)) if given.replicates else None
    single = results.rows[0].replicates if isinstance(results.result, Fit) else None
    return [
        (given.csv, partial(write_table, estimates)),
        (given.replicates, partial(write_table, replicates)),
        *((file, partial(write_table, results.table(name))) for name, file in values.tables(given.show)),
        (
            values.export(given)[1],
            lambda path: write_whole(path, results.export) if results.export else False,
        ),
        *_plots([results.result, *filter(None, [single])] if results.converged else [], given),
        (given.report, partial(_report_of_fits, results, single)),
    ]


def of_replicates(
    fits: Fits, given: SimpleNamespace, extra: Sequence[Section], cautions: Cautions
) -> list[Writer]:
    return [
        (given.replicates, lambda path: write_table(_rows(fits), path)),
        *_plots([fits] if fits.converged.any() else [], given),
        (given.report, lambda path: _report(fits, path, None, extra, given.level or 0.95, cautions)),
    ]


def write_table(table: pd.DataFrame | None, path: str) -> bool:
    from jaxtag.util.spreadsheet import write_csv

    if table is not None:
        write_csv(flat(table), path, index=False)
    return table is not None


def _rows(fits: Fits | None) -> pd.DataFrame | None:
    return None if fits is None else fits.params.assign(loglik=fits.loglik, converged=fits.converged)


def _plots(subjects: Sequence[Fit | Fits], given: SimpleNamespace) -> list[Writer]:
    wanted: list[tuple[str | None, str | None]] = [(None, given.plot), *values.tables(given.draw)]
    return [(path, partial(_plot, subjects, kind, given)) for kind, path in wanted]


def _plot(subjects: Sequence[Fit | Fits], kind: str | None, given: SimpleNamespace, path: str) -> bool:
    """A kind is drawn from the first of the `subjects` that has it: a fit, or else its bootstrap."""
    from jaxtag.report.plots.batch import plots_of

    if not subjects:
        return False
    records = [record_of(each) for each in subjects]
    owners: dict[Any, Any] = {name: each for each in reversed(records) for name in plots_of(each).kinds()}
    if kind is not None:
        one_of("--draw", kind, sorted(owners))
    outputs.save_plot(owners.get(kind, records[0]), path, kind, **values.plot_options(given))
    return True


def _report_of_fits(results: Results, bootstrap: Fits | None, path: str) -> None:
    its_own = method_for([record_of(row.fit) for row in results.rows])
    extra = ([] if results.method == its_own else results.of_intervals()) + results.of_extras()
    extra += [] if isinstance(results.result, Fit) else results.of_bootstraps()
    _report(results.result, path, bootstrap, extra, results.level, results.cautions)


def _report(
    result: Fit | Fits,
    path: str,
    bootstrap: Fits | None,
    extra: Sequence[Section],
    level: float,
    cautions: Cautions,
) -> None:
    outputs.report(
        record_of(result),
        path,
        record_of(bootstrap),
        command=shlex.join(["jaxtag", *click.get_current_context().obj]),
        extra=extra,
        level=level,
        reword=section_with_flags,
        cautions=cautions.all,
    )
