"""`jaxtag show`, `aic` and `lr-test`: the commands that start from saved fits."""

import dataclasses
from collections.abc import Sequence
from types import SimpleNamespace

import pandas as pd

import jaxtag
from jaxtag.api.fit import Fit, Fits
from jaxtag.api.functions import bootstrapped
from jaxtag.api.records import record_of
from jaxtag.cli import studies
from jaxtag.cli.analysis import adjusted, present
from jaxtag.cli.answers import Answer
from jaxtag.cli.cache import use_cache
from jaxtag.cli.requests import check_request, check_shown_replicates
from jaxtag.cli.results import Results
from jaxtag.cli.shedding_sources import saved_fit
from jaxtag.cli.terminal import collected_warnings
from jaxtag.errors import DataError
from jaxtag.problem.result import SeparateFits
from jaxtag.report.render.document import Section
from jaxtag.resampling.replicates import Replicates, is_bootstrap_of


def show(given: SimpleNamespace) -> int:
    """Returns the exit status."""
    use_cache(given.no_cache)
    with collected_warnings() as cautions:
        loaded = {file: jaxtag.load(file) for file in given.files}
        result = loaded[given.files[0]]
        parent = bootstrapped(result) if isinstance(result, Fits) else None
        if isinstance(result, Fits) and parent is None and not isinstance(record_of(result), SeparateFits):
            check_shown_replicates(given, study=isinstance(record_of(result), Replicates))
            return studies.present(result, given, cautions)
        bootstraps = list(loaded.items())[parent is None :]
        check_request(given, drawn=bool(bootstraps))
        results = Results(adjusted(parent or result, given, cautions), [], given.level or 0.95, cautions)
        _add_bootstraps(results, bootstraps, given.files[0])
        return present(results.rows[0].fit.model, lambda: results, given, cautions)


def aic(given: SimpleNamespace) -> Answer:
    fits = {file: saved_fit(file) for file in given.files}
    table = jaxtag.aic_table(fits, given.criterion, c_hat=given.c_hat)
    return Answer([Section(f"Models by {given.criterion.upper().replace('CC', 'Cc')}", [table])], table)


def lr_test(given: SimpleNamespace) -> Answer:
    method = "bootstrap" if given.bootstrap else "chi-square" if given.chi_square else "mixture"
    if given.bootstrap and given.chi_square:
        raise DataError("--bootstrap cannot be used with --chi-square. Run them separately.")
    null, alternative = map(saved_fit, given.files)
    test = jaxtag.lr_test(null, alternative, method, n=given.bootstrap or 0, seed=given.seed)
    title = f"Likelihood-ratio test of {given.files[0]} against {given.files[1]}"
    return Answer([Section(title, [f"{test!r}."])], pd.DataFrame([dataclasses.asdict(test)]))


def _add_bootstraps(results: Results, loaded: Sequence[tuple[str, Fit | Fits]], first: str) -> None:
    for file, fits in loaded:
        rows = (row for row in results.rows if is_bootstrap_of(record_of(fits), record_of(row.fit)))
        row = next((row for row in rows if row.replicates is None), None)
        if row is None or not isinstance(fits, Fits):
            raise DataError(
                f"{file} is not a bootstrap of a fit in {first}, or is a second one. Show it by itself."
            )
        row.replicates = fits
