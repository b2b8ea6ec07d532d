"""What a report holds, and in what order."""

import contextlib
import datetime
import functools
import platform
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata

import numpy as np
import pandas as pd

from jaxtag._version import __version__
from jaxtag.api.fit import Fit
from jaxtag.api.fits import Fits
from jaxtag.errors import DataError, FitWarning, warn
from jaxtag.report import summary
from jaxtag.report.plots.batch import FitsDisplay
from jaxtag.report.plots.display import METHOD_WORDS, Plots, interval_method
from jaxtag.report.render.document import Block, Code, Picture, Section
from jaxtag.report.render.figures import page_style
from jaxtag.report.render.page import page
from jaxtag.report.script import script
from jaxtag.tables import provenance
from jaxtag.util.progress import progress

_LIBRARIES = ("jax", "jaxlib", "numpy", "pandas", "scipy", "formulaic", "matplotlib")
_POOR_FIT = 0.05
_MOST_TESTED = 40  # fits
_DEPARTURE = (
    "The data depart from the model by more than chance (see Goodness of fit), so the intervals are too "
    "narrow and the estimates may be biased. Look for a pattern in the residuals, and let the model allow "
    "for it."
)


class Report:
    def __init__(
        self, result: Fit | Fits, bootstrap: Fits | None, level: float, cautions: Sequence[str]
    ) -> None:
        if bootstrap is not None and not _is_bootstrap_of(bootstrap, result):
            raise DataError("bootstrap must be what this fit's own bootstrap(n) returned.")
        self._result, self._bootstrap, self._level = result, bootstrap, level
        self._cautions = [*result.warnings, *(bootstrap.warnings if bootstrap else []), *cautions]
        # Whatever is computed from a failed fit repeats that it failed.
        self._failed = isinstance(result, Fit) and not result.converged

    def page(self, command: str, extra: Sequence[Section], reword: Callable[[Section], Section]) -> str:
        result, bootstrap = self._result, self._bootstrap
        display = result._display() if isinstance(result, Fit) else FitsDisplay(result)
        pictures = self._pictures(display) + (self._pictures(FitsDisplay(bootstrap)) if bootstrap else [])
        with self._noting_warnings(), page_style(), progress("Report", len(pictures) + 1) as advance:
            body, appendices = self._of_fit(result) if isinstance(result, Fit) else self._of_fits(result)
            plots = []
            for picture in pictures:
                advance(1)
                plots.append(picture())
        cautions = list(dict.fromkeys(self._cautions))
        sections = [
            Section("Warnings", [cautions or "None."], alarming=bool(cautions)),
            *(section for section in body if not section.alarming),
            *extra,
            Section("Plots", plots),
            *appendices,
            Section("To reproduce this", [Code(command or script(result, bootstrap))]),
            Section("Versions", [_versions()]),
        ]
        return page(*self._headings(), [reword(section) for section in sections])

    def _of_fit(self, fit: Fit) -> tuple[list[Section], list[Section]]:
        """The sections before the plots, and those after."""
        spread = [summary.replicates(self._bootstrap)] if self._bootstrap else []
        if not (fit.converged or np.isinf(fit.params).any()):
            return summary.of_fit(fit) + spread, []
        method = interval_method(1, len(fit.params))
        sections = summary.of_fit(fit, self._intervals(fit, method), self._legend(method)) + spread
        if not fit.converged:
            return sections, []
        blocks, p_value = fit._display().goodness()
        if p_value < _POOR_FIT:
            self._cautions.append(_DEPARTURE)
        return [*sections, Section("Goodness of fit", blocks)], fit._display().appendices(self._level)

    def _of_fits(self, fits: Fits) -> tuple[list[Section], list[Section]]:
        method, index, tables = interval_method(*fits.params.shape), fits.params.index, {}
        for at, fit in zip(index, fits._fits, strict=False):
            if fit.converged and len(fit.params):
                parts = [fit.params, self._intervals(fit, method), summary.notes(fit)]
                tables[at] = pd.concat(parts, axis=1)
        sections = summary.of_fits(fits, whole=True)
        if not tables:
            return sections, []
        table = pd.concat(tables, names=[*index.names, "parameter"])
        table = table if table["note"].any() else table.drop(columns="note")
        return [*sections, self._goodness(fits)], [Section("Intervals", [self._legend(method), table])]

    def _goodness(self, fits: Fits) -> Section:
        lines, poor = [], []
        for position, fit in enumerate(fits._fits[:_MOST_TESTED]):
            blocks, p_value = fit._display().goodness() if fit.converged else ([], np.nan)
            name = summary.row_in_words(fits, position)
            lines += [f"{name}: {block}" for block in blocks[:1]]
            poor += [name] if p_value < _POOR_FIT else []
        if poor:
            self._cautions.append(f"{'; '.join(poor)}: {_DEPARTURE}")
        cut = f"Only the first {_MOST_TESTED} fits were tested." if lines and len(fits) > _MOST_TESTED else ""
        return Section("Goodness of fit", [lines, cut])

    def _intervals(self, fit: Fit, method: str) -> pd.DataFrame:
        return fit.confint(method, self._level)[["lower", "upper"]]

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
            elif str(each.message) not in self._cautions and not self._failed:
                self._cautions.append(str(each.message))
                warn(str(each.message))

    def _headings(self) -> tuple[str, str]:
        result = self._result
        if isinstance(result, Fit):
            fit, model = result, result._model
        else:
            fit = result._parent or result[result.params.index[0]]
            model = summary.source_model(result) or fit._model
        origins = [provenance(table) for table in model._inputs().values()]
        files = ", ".join(dict.fromkeys(origin.source for origin in origins if origin.from_file))
        today = datetime.date.today().isoformat()
        return fit._display().title, f"{f'From {files}. ' if files else ''}Written by jaxtag on {today}."


def _is_bootstrap_of(bootstrap: object, result: Fit | Fits) -> bool:
    if not (isinstance(bootstrap, Fits) and isinstance(result, Fit)) or bootstrap._parent is None:
        return False
    return bootstrap._parent.params.equals(result.params) and bootstrap._parent.loglik == result.loglik


def _versions() -> str:
    found = {"jaxtag": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    listing = ", ".join(f"{name} {version}" for name, version in found.items())
    return f"{listing}, on {platform.system()} {platform.machine()}."
