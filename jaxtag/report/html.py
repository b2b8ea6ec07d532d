"""What a report holds, and in what order."""

import contextlib
import datetime
import functools
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata

import numpy as np
import pandas as pd

from jaxtag._version import __version__
from jaxtag.errors import DataError, FitWarning, message_of, warn
from jaxtag.inference import intervals
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.report import summary
from jaxtag.report.description.kinds import title_of
from jaxtag.report.plots.batch import display_of, plots_of
from jaxtag.report.plots.display import METHOD_WORDS, Plots, interval_method
from jaxtag.report.render.document import Block, Code, Picture, Section
from jaxtag.report.render.figures import page_style
from jaxtag.report.render.page import page
from jaxtag.report.script import script
from jaxtag.resampling.replicates import Replicates, require_bootstrap_of
from jaxtag.tables import provenance
from jaxtag.util.progress import progress

_LIBRARIES = ("jax", "jaxlib", "numpy", "pandas", "scipy", "formulaic", "matplotlib")
_MOST_TESTED = 40  # fits


class Report:
    def __init__(
        self, result: Result | Results, bootstrap: object, level: float, cautions: Sequence[str]
    ) -> None:
        assert isinstance(result, Result | SeparateFits | Replicates)
        self._result, self._level = result, level
        self._bootstrap = None if bootstrap is None else require_bootstrap_of(bootstrap, result)
        own = warnings_of(result) if isinstance(result, Result) else result.warnings
        self._cautions = [*own, *(self._bootstrap.warnings if self._bootstrap else []), *cautions]
        # Whatever is computed from a failed fit repeats that it failed.
        self._failed = isinstance(result, Result) and not result.converged

    def page(self, command: str, extra: Sequence[Section], reword: Callable[[Section], Section]) -> str:
        result, bootstrap = self._result, self._bootstrap
        pictures = self._pictures(plots_of(result)) + (
            self._pictures(plots_of(bootstrap)) if bootstrap else []
        )
        with self._noting_warnings(), page_style(), progress("Report", len(pictures) + 1) as advance:
            body, appendices = self._of_fit(result) if isinstance(result, Result) else self._of_fits(result)
            plots = []
            for picture in pictures:
                advance(1)
                plots.append(picture())
        cautions = list(dict.fromkeys(self._cautions))
        answer, *others = (section for section in body if not section.alarming)
        sections = [
            Section("Warnings", [cautions or "None."], alarming=bool(cautions)),
            replace(answer, blocks=[*answer.blocks, *plots[:1]]),
            *(section for section in others if not section.notes),
            *extra,
            Section("More plots", plots[1:]),
            *appendices,
            Section("To reproduce this", [Code(command or script(result, bootstrap))]),
            Section("Versions", [_versions()]),
            *(section for section in others if section.notes),
        ]
        merged: dict[str, Section] = {}
        for section in map(reword, sections):
            first = merged.get(section.title)
            merged[section.title] = (
                replace(first, blocks=[*first.blocks, *section.blocks]) if first else section
            )
        return page(*self._headings(), list(merged.values()))

    def _of_fit(self, fit: Result) -> tuple[list[Section], list[Section]]:
        """The sections before the plots, and those after."""
        spread = [summary.replicates(self._bootstrap)] if self._bootstrap else []
        if not (fit.converged or np.isinf(fit.params).any()):
            return summary.of_fit(fit) + spread, []
        method = interval_method(1, len(fit.params))
        sections = summary.of_fit(fit, self._intervals(fit, method), self._legend(method)) + spread
        if not fit.converged:
            return sections, []
        blocks = display_of(fit).goodness()
        return [*sections, Section("Goodness of fit", blocks)], display_of(fit).appendices(self._level)

    def _of_fits(self, fits: Results) -> tuple[list[Section], list[Section]]:
        if not isinstance(fits, SeparateFits):
            return summary.of_fits(fits, whole=True), []
        method, index, tables = interval_method(*fits.params.shape), fits.params.index, {}
        for at, fit in zip(index, fits.members, strict=True):
            if fit.converged and len(fit.params):
                parts = [fit.params, self._intervals(fit, method), summary.notes(fit)]
                tables[at] = pd.concat(parts, axis=1)
        sections = summary.of_fits(fits, whole=True)
        if not tables:
            return sections, []
        table = pd.concat(tables, names=[*index.names, "parameter"])
        table = table if table["note"].any() else table.drop(columns="note")
        return [*sections, self._goodness(fits)], [Section("Intervals", [self._legend(method), table])]

    def _goodness(self, fits: SeparateFits) -> Section:
        lines = []
        for position, fit in enumerate(fits.members[:_MOST_TESTED]):
            blocks = display_of(fit).goodness() if fit.converged else []
            name = summary.row_in_words(fits, position)
            lines += [f"{name}: {block}" for block in blocks[:1]]
        cut = f"Only the first {_MOST_TESTED} fits were tested." if lines and len(fits) > _MOST_TESTED else ""
        return Section("Goodness of fit", [lines, cut])

    def _intervals(self, fit: Result, method: str) -> pd.DataFrame:
        return intervals.of_fit(fit, method, self._level)

    def _legend(self, method: str) -> str:
        words = f"lower and upper are the limits of {100 * self._level:g}% {METHOD_WORDS[method]} intervals."
        return words + " There are too many parameters to profile here." * (method != "profile")

    def _pictures(self, display: Plots) -> list[Callable[[], Block]]:
        def picture(kind: str, caption: str) -> Block:
            try:
                return Picture(display.plot(kind, {}), caption)
            except DataError as error:
                return f"There is no {kind!r} plot. {error}"

        captions = {name: kind.caption for name, kind in display.kinds().items() if kind.caption}
        return [functools.partial(picture, *entry) for entry in captions.items()]

    @contextlib.contextmanager
    def _noting_warnings(self) -> Iterator[None]:
        """A doubt that only the profiles or the tests bring to light belongs on the page too."""
        with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
            yield
        for each in caught or []:
            if not issubclass(each.category, FitWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif message_of(each.message) not in self._cautions and not self._failed:
                self._cautions.append(message_of(each.message))
                warn(message_of(each.message))

    def _headings(self) -> tuple[str, str]:
        problem = self._result.problem
        origins = [provenance(table) for table in problem.inputs().values()]
        files = ", ".join(dict.fromkeys(origin.source for origin in origins if origin.from_file))
        today = datetime.date.today().isoformat()
        return title_of(problem), f"{f'From {files}. ' if files else ''}Written by jaxtag on {today}."


def _versions() -> str:
    found = {"jaxtag": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    listing = ", ".join(f"{name} {version}" for name, version in found.items())
    return f"{listing}, on {platform.system()} {platform.machine()}."
