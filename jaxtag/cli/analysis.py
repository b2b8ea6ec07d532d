"""The steps that `shedding` and `returns` share: fit, intervals, bootstrap, print, write."""

import contextlib
import os
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.model import Model, each_robust
from jaxtag.cli import values, writing
from jaxtag.cli.cache import use_cache
from jaxtag.cli.comparing import findings
from jaxtag.cli.plain import strict_json
from jaxtag.cli.results import Results, Row
from jaxtag.cli.showing import table_maker
from jaxtag.cli.terminal import BAD_INPUT, NOT_CONVERGED, RESULT, Cautions, collected_warnings, mention, say
from jaxtag.errors import DataError
from jaxtag.io.packages.export import check_export
from jaxtag.util.progress import working

_CONNECT_SECONDS = 10


def analyse(build: Callable[[SimpleNamespace], Model], given: SimpleNamespace) -> int:
    """Do what the flags ask with the model that `build` makes of them. Returns the exit status."""
    use_cache(given.no_cache)
    with collected_warnings() as cautions:
        package, export_file = values.export(given)
        exporting = values.export_options(given) if package else {}
        if package:
            check_export(package, *(exporting[name] for name in ("horizon", "period_length", "groups")))
        with working("Reading the data"):
            model = build(given)
        tables = [
            (name, table_maker(model, name, given), not file) for name, file in values.tables(given.show)
        ]
        with _executor(given.scheduler) as executor:
            with working("Fitting"):
                several = getattr(given, "select", False) or getattr(given, "compare", None)
                result, found = findings(model, given, cautions) if several else (_fitted(model, given), [])
            if given.robust:
                result = _robust(result, given, cautions)
            results = Results(result, found, given.level or 0.95, cautions)
            method = given.intervals or (given.level and ("percentile" if given.bootstrap else "profile"))
            if method in ("profile", "wald"):
                results.add_intervals(method)
            for table in tables:
                results.add_table(*table)
            if package:
                results.add_export(package, exporting, printed=export_file is None)
            # The fit is shown and kept first, so that an interrupted bootstrap does not lose it.
            if not given.json:
                cautions.show(results.of_fits())
            saved = writing.save(results, given)
            for position, row in enumerate(results.rows if given.bootstrap else []):
                _bootstrap(row, position, given, executor, cautions)
        if drawn := method in ("percentile", "bca"):
            results.add_intervals(method)
        if given.json:
            say(strict_json(results.plain()))
        else:
            cautions.show(results.of_bootstraps() + (results.of_intervals() if drawn else []))
        written = writing.write_files(results, given)
    if not (saved and written):
        return BAD_INPUT
    return RESULT if results.converged else NOT_CONVERGED


def _fitted(model: Model, given: SimpleNamespace) -> Fit | Fits:
    if given.each:
        return model.fit_each(values.columns(given.each))
    if given.sweep:
        lists = values.pairs("--sweep", given.sweep, "reporting=1,0.9,0.8")
        known = {
            name: [values.number(f"--sweep {name}", item) for item in values.listed(text)]
            for name, text in lists.items()
        }
        return model.sweep(**known)
    start = values.numbers("--start", given.start, "rate=0.2")
    return model.fit(start=start or None, starts=given.starts or 1)


def _robust(result: Fit | Fits, given: SimpleNamespace, cautions: Cautions) -> Fit | Fits:
    cluster, before = given.cluster if given.robust == "sandwich" else None, result.warnings
    if isinstance(result, Fits):
        result = each_robust(result, given.robust, cluster)
    elif result.converged:
        result = result.robust(given.robust, cluster=cluster)
    cautions.withdraw(set(before) - set(result.warnings))
    return result


def _bootstrap(row: Row, position: int, given: SimpleNamespace, executor: Any, cautions: Cautions) -> None:
    if not row.fit.converged:
        cautions.add(f"{row.prefix}The fit did not converge, so it is not bootstrapped.")
        return
    checkpoint = given.checkpoint and os.path.expanduser(given.checkpoint)
    if checkpoint and row.levels:
        checkpoint = os.path.join(checkpoint, f"fit-{position + 1}")
    # The levels of --each are independent data, so they must not share random numbers.
    row.seed = given.seed + (position if given.each else 0)
    row.drawn_by = "resample" if given.resample or given.cluster else "parametric"
    try:
        with cautions.about(row.levels):
            row.replicates = row.fit.bootstrap(
                given.bootstrap,
                row.seed,
                row.drawn_by,
                cluster=given.cluster,
                executor=executor,
                checkpoint=checkpoint,
            )
    except KeyboardInterrupt:
        if checkpoint:
            mention(f"\nFinished replicates are kept in {given.checkpoint}. Run this again to resume.")
        raise


@contextlib.contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError("--scheduler needs Dask. Install it with: pip install 'jaxtag[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            mention(f"The scheduler at {address} has no worker yet. The bootstrap will wait for one.")
        yield client
