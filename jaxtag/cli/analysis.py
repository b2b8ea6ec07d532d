"""The steps that `shedding`, `returns` and `show` share: fit, intervals, bootstrap, print, write."""

import contextlib
import os
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import jaxtag
from jaxtag.cli import building, values, writing
from jaxtag.cli.cache import use_cache
from jaxtag.cli.requests import check_request
from jaxtag.cli.results import Results, Row
from jaxtag.cli.terminal import NOT_CONVERGED, RESULT, Cautions, collected_warnings, complain, say_json
from jaxtag.errors import DataError

_CONNECT_SECONDS = 10


def analyse(command: str, given: SimpleNamespace) -> int:
    check_request(given)
    use_cache(given.no_cache)
    with collected_warnings() as cautions, _executor(given.scheduler) as executor:
        if command == "show":
            result = jaxtag.load(given.file)
        else:
            build = building.shedding_model if command == "shedding" else building.returns_model
            result = _fitted(build(given), given)
        results = Results(result, 0.95 if given.level is None else given.level, cautions)
        method = given.intervals or (given.level and ("percentile" if given.bootstrap else "profile"))
        if method in ("profile", "wald"):
            results.add_intervals(method)
        if not given.json:
            cautions.show(results.of_fits())
        writing.save(results, given)
        if given.bootstrap:
            for position, row in enumerate(results.rows):
                _bootstrap(row, position, given, executor, cautions)
            if drawn := method in ("percentile", "bca"):
                results.add_intervals(method)
            if not given.json:
                cautions.show(results.of_bootstraps() + (results.of_intervals() if drawn else []))
        if given.json:
            say_json(results.plain())
        writing.write_files(results, given)
    return RESULT if results.converged else NOT_CONVERGED


def _fitted(model: "jaxtag.Model", given: SimpleNamespace) -> "jaxtag.Fit | jaxtag.Fits":
    if given.each:
        return model.fit_each(values.columns(given.each))
    if given.sweep:
        lists = values.pairs("--sweep", given.sweep, "reporting=1,0.9,0.8")
        known = {
            name: [values.number(f"--sweep {name}", item) for item in values.listed(text)]
            for name, text in lists.items()
        }
        return model.sweep(**known)
    return model.fit(
        start=values.numbers("--start", given.start, "rate=0.2") or None, starts=given.starts or 1
    )


def _bootstrap(row: Row, position: int, given: SimpleNamespace, executor: Any, cautions: Cautions) -> None:
    if not row.fit.converged:
        cautions.add(f"{row.prefix}The fit did not converge, so it is not bootstrapped.")
        return
    checkpoint = given.checkpoint
    if checkpoint and row.levels:
        checkpoint = os.path.join(checkpoint, f"fit-{position + 1}")
    # The levels of --each are independent data, so they must not share random numbers.
    row.seed = (given.seed or 0) + (position if getattr(given, "each", None) else 0)
    row.drawn_by = given.bootstrap_method or ("resample" if given.cluster else "parametric")
    try:
        with cautions.prefixed(row.prefix):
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
            complain(f"\nFinished replicates are kept in {given.checkpoint}. Run this again to resume.")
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
        yield client
