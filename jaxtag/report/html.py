"""What a report holds, and in what order."""

import contextlib
import datetime
import os
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata

import numpy as np
import pandas as pd

from jaxtag._version import __version__
from jaxtag.errors import PROFILE, DataError, FitWarning, message_of, warn
from jaxtag.inference import intervals
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.report import affordable, summary
from jaxtag.report.description.kinds import title_of
from jaxtag.report.plots.batch import display_of, plots_of
from jaxtag.report.plots.display import METHOD_WORDS, NotApplicable, Plots, View
from jaxtag.report.render.document import Block, Code, Picture, Section
from jaxtag.report.render.figures import page_style
from jaxtag.report.render.page import page
from jaxtag.report.script import script
from jaxtag.resampling.replicates import Replicates, require_bootstrap_of
from jaxtag.tables import provenance
from jaxtag.util.progress import progress
from jaxtag.util.wording import counted, listed

_LIBRARIES = ("jax", "jaxlib", "numpy", "pandas", "scipy", "formulaic", "matplotlib")
_MOST_TESTED = 40  # fits
_FIRST_WARNINGS = 750  # characters. More would push the estimates off the first screen.


class Report:
    def __init__(
        self, result: Result | Results, bootstrap: object, level: float, cautions: Sequence[str]
    ) -> None:
        assert isinstance(result, Result | SeparateFits | Replicates)
        self._result, self._level = result, level
        self._bootstrap = None if bootstrap is None else require_bootstrap_of(bootstrap, result)
        own = warnings_of(result) if isinstance(result, Result) else result.warnings
        if isinstance(result, Replicates) and result.parent is not None:
            own = [*warnings_of(result.parent), *own]
        self._cautions = [*own, *(self._bootstrap.warnings if self._bootstrap else []), *cautions]
        # Whatever is computed from a failed fit repeats that it failed.
        self._failed = isinstance(result, Result) and not result.converged

    def page(self, command: str, extra: Sequence[Section], reword: Callable[[Section], Section]) -> str:
        result, bootstrap = self._result, self._bootstrap
        displays = [plots_of(each) for each in (result, bootstrap) if each is not None]
        views = [(display, view) for display in displays for view in display.views()]
        with self._noting_warnings(), page_style(), progress("Report", len(views) + 1) as advance:
            body, appendices = self._of_fit(result) if isinstance(result, Result) else self._of_fits(result)
            plots: list[Block] = []
            for display, view in views:
                advance(1)
                plots += _pictures(display, view)
        main = next((block for block in plots if isinstance(block, Picture)), None)
        first, more = _parted(list(dict.fromkeys(self._cautions)))
        answer, *others = (section for section in body if not section.alarming)
        sections = [
            Section(
                "Warnings",
                [
                    first or "None.",
                    f"{counted(len(more), 'more warning')}: see below the estimates." * bool(more),
                ],
                alarming=bool(first),
            ),
            answer,
            Section("More warnings", [more], alarming=True),
            *(section for section in others if not section.notes),
            *extra,
            Section("More plots", [block for block in plots if block is not main]),
            *appendices,
            Section("To reproduce this", [Code(command or script(result, bootstrap))]),
            Section("Versions", [_versions()]),
            *(section for section in others if section.notes),
        ]
        merged: dict[str, Section] = {}
        for section in map(reword, sections):
            same = merged.get(section.title)
            merged[section.title] = replace(same, blocks=[*same.blocks, *section.blocks]) if same else section
        return page(*self._headings(), list(merged.values()), main)

    def _of_fit(self, fit: Result) -> tuple[list[Section], list[Section]]:
        """The sections before the plots, and those after."""
        spread = [summary.replicates(self._bootstrap)] if self._bootstrap else []
        if not (fit.converged or np.isinf(fit.params).any()):
            return summary.of_fit(fit) + spread, []
        sections = summary.of_fit(fit, *self._intervals(fit))
        sections[2:2] = spread  # after the warnings and the estimates
        if not fit.converged:
            return sections, []
        blocks = display_of(fit).goodness()
        return [*sections, Section("Goodness of fit", blocks)], display_of(fit).appendices(self._level)

    def _of_fits(self, fits: Results) -> tuple[list[Section], list[Section]]:
        if not isinstance(fits, SeparateFits):
            return summary.of_fits(fits, whole=True), []
        method, index, tables = affordable.method_for(fits.members), fits.params.index, {}
        for at, fit in zip(index, fits.members, strict=True):
            if fit.converged and len(fit.params):
                parts = [fit.params, intervals.of_fit(fit, method, self._level), summary.notes(fit)]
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

    def _intervals(self, fit: Result) -> tuple[pd.DataFrame, str]:
        """By profile as far as that is affordable, and a legend that says which are."""
        names = fit.names if affordable.is_profiled(fit) else affordable.profiled(fit)
        if len(names) == len(fit.names):
            return intervals.of_fit(fit, "profile", self._level), self._legend("profile")
        table = intervals.of_fit(fit, "wald", self._level)
        if names:
            table.loc[names] = intervals.of_fit(fit, "profile", self._level, names)
            table["method"] = np.where(table.index.isin(names), "profile", "Wald")
        return table, self._legend("wald", names)

    def _legend(self, method: str, profiled: Sequence[str] = ()) -> str:
        words = f"lower and upper are the limits of {100 * self._level:g}% {METHOD_WORDS[method]} intervals"
        if method == "profile":
            return f"{words}."
        but = f", but for {listed(profiled, 6)}, which {'is' if len(profiled) == 1 else 'are'} by profile"
        return (
            f"{words}{but * bool(profiled)}. Profiles of so large a model are slow. To have them all here, "
            "ask first for " + PROFILE + "."
        )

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
        paths = (path for origin in origins if origin.from_file for path in origin.source.split(", "))
        files = ", ".join(dict.fromkeys(map(os.path.basename, paths)))
        today = datetime.date.today().isoformat()
        return title_of(problem), f"{f'From {files}. ' if files else ''}Written by jaxtag on {today}."


def _parted(cautions: list[str]) -> tuple[list[str], list[str]]:
    """The warnings that come before the estimates, and those that follow them."""
    count = max(int((np.cumsum([len(text) for text in cautions]) <= _FIRST_WARNINGS).sum()), 1)
    return cautions[:count], cautions[count:]


def _pictures(display: Plots, view: View) -> list[Block]:
    try:
        return [Picture(page, view.caption) for page in display.figures(view)]
    except NotApplicable:
        return []
    except DataError as error:
        return [f"There is no {view.kind!r} plot. " + message_of(error)]


def _versions() -> str:
    found = {"jaxtag": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    listing = ", ".join(f"{name} {version}" for name, version in found.items())
    return f"{listing}, on {platform.system()} {platform.machine()}."
