"""The steps that `shedding`, `returns` and `show` share: fit, intervals, bootstrap, print, write."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.model import Model, each_robust
from jaxtag.api.records import record_of
from jaxtag.api.shedding import SheddingModel
from jaxtag.cli import comparing, labels, studies, values, writing
from jaxtag.cli.answers import deliver
from jaxtag.cli.averaging import average
from jaxtag.cli.cache import use_cache
from jaxtag.cli.cluster import executor_at, resumable
from jaxtag.cli.plain import strict_json
from jaxtag.cli.requests import DRAWING, check_outputs, has
from jaxtag.cli.results import Results, Row
from jaxtag.cli.showing import table_maker
from jaxtag.cli.terminal import BAD_INPUT, NOT_CONVERGED, RESULT, Cautions, collected_warnings, say
from jaxtag.errors import DataError
from jaxtag.io.packages.export import check_export
from jaxtag.util.progress import working


def analyse(build: Callable[[SimpleNamespace], Model], given: SimpleNamespace) -> int:
    """Do what the flags ask with the model that `build` makes of them. Returns the exit status."""
    use_cache(given.no_cache)
    with collected_warnings() as cautions:
        with working("Reading the data"):
            model = build(given)
        if has(given, *DRAWING):
            return studies.run(model, given, cautions)
        if has(given, "average"):
            return deliver(average(model, given), given, cautions)
        return present(model, lambda: _fitted(model, given, cautions), given, cautions)


def present(model: Model, fitted: Callable[[], Results], given: SimpleNamespace, cautions: Cautions) -> int:
    """Add to the model's fits what the flags ask, print them and write their files. Returns the exit status.

    All that can be refused is refused before `fitted` is called.
    """
    package, export_file = values.export(given)
    exporting = values.export_options(given) if package else {}
    if package:
        check_export(package, *(exporting[name] for name in ("horizon", "period_length", "groups")))
        if not isinstance(model, SheddingModel):
            raise DataError("--export is for a fit of shedding.")
    tables = [(name, table_maker(model, name, given), not file) for name, file in values.tables(given.show)]
    with executor_at(given.scheduler) as executor:
        results = fitted()
        drawn = given.bootstrap or any(row.replicates for row in results.rows)
        files = writing.bootstrap_files(results, given.save) if drawn and given.save else []
        check_outputs(given, files)
        method = given.intervals or (given.level and ("percentile" if drawn else "profile"))
        if method in ("profile", "wald"):
            results.add_intervals(method)
        for table in tables:
            results.add_table(*table)
        if package:
            results.add_export(package, exporting, printed=export_file is None)
        # The fit is shown and kept first, so that an interrupted bootstrap does not lose it.
        if not given.json:
            cautions.show(results.of_fits())
        saved = writing.save(results.result, given.save)
        for position, row in enumerate(results.rows):
            room = writing.has_room(given, given.bootstrap or 0, len(row.fit.params), cautions)
            if given.bootstrap:
                # The levels of --each are independent data, so they must not share random numbers.
                _bootstrap(row, position, given.seed + position * results.split, given, executor, cautions)
            if files and room and row.replicates is not None:
                saved &= writing.save(row.replicates, files[position])
    if of_draws := method in ("percentile", "bca"):
        results.add_intervals(method)
    if given.json:
        say(strict_json(results.plain()))
    else:
        cautions.show(results.of_bootstraps() + (results.of_intervals() if of_draws else []))
    if not (writing.tried(writing.of_fits(results, given)) and saved):
        return BAD_INPUT
    return RESULT if results.converged else NOT_CONVERGED


def adjusted(result: Fit | Fits, given: SimpleNamespace, cautions: Cautions) -> Fit | Fits:
    """With the errors that --robust asks for, if it does."""
    cluster, before = given.cluster if given.robust == "sandwich" else None, result.warnings
    if given.robust and isinstance(result, Fits):
        result = each_robust(result, given.robust, cluster)
    elif given.robust and isinstance(result, Fit) and result.converged:
        result = result.robust(given.robust, cluster=cluster)
    cautions.withdraw(set(before) - set(result.warnings))
    return result


@working("Fitting")
def _fitted(model: Model, given: SimpleNamespace, cautions: Cautions) -> Results:
    def known() -> list[str]:
        return [name for table in record_of(model).inputs().values() for name in table]

    each = [name for text in given.each for name in labels.listed(text, known)]
    result: Fit | Fits
    found: list[comparing.Finding] = []
    if has(given, *comparing.TABLES):
        result, found = comparing.findings(model, each, given, cautions)
    elif each:
        result = model.fit_each(each)
    elif given.sweep:
        lists = values.pairs("--sweep", given.sweep, "reporting=1,0.9,0.8")
        result = model.sweep(**{name: values.number_list(f"--sweep {name}", lists[name]) for name in lists})
    else:
        result = model.fit(**values.search(given))
    return Results(adjusted(result, given, cautions), found, given.level or 0.95, cautions)


def _bootstrap(
    row: Row, position: int, seed: int, given: SimpleNamespace, executor: Any, cautions: Cautions
) -> None:
    if not row.fit.converged:
        cautions.add(f"{row.prefix}The fit did not converge, so it is not bootstrapped.")
        return
    method, part = "resample" if given.resample or given.cluster else "parametric", f"fit-{position + 1}"
    with cautions.about(row.levels), resumable(given.checkpoint, part * bool(row.levels)) as checkpoint:
        row.replicates = row.fit.bootstrap(
            given.bootstrap, seed, method, cluster=given.cluster, executor=executor, checkpoint=checkpoint
        )
