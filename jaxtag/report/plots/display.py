"""The plots of one fit. A built-in model adds its own, and its own parts of a report, in a subclass."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, one_of, suggest
from jaxtag.inference import effects, intervals, residuals
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result
from jaxtag.report.affordable import profiled
from jaxtag.report.description.kinds import units_of
from jaxtag.report.render import diagnostics, overlays, spreads
from jaxtag.report.render.document import Block, Section
from jaxtag.report.render.figures import Figure, paged, stamp
from jaxtag.tables import find_column
from jaxtag.util.arguments import normal_limit
from jaxtag.util.wording import label

Names = str | Sequence[str] | None
NOT_CONVERGED = "NOT CONVERGED"
METHOD_WORDS = {"profile": "profile-likelihood", "wald": "Wald"}
YEARS = "Time at liberty (years)"
_MOST_TERMS = 8  # panels of random effects on a page
_OF_OVERLAYS = ("page", "separate")


class NotApplicable(DataError):
    """This result has no plot of that kind. A report leaves it out without a word."""


class Kind(NamedTuple):
    """A kind of plot. `make` gives a figure or an overlay. With no `caption`, a report leaves it out."""

    make: Callable[..., Figure | overlays.Overlay]
    caption: str = ""


class View(NamedTuple):
    """A plot of a report."""

    kind: str
    caption: str
    options: Mapping[str, Any] = {}


class Plots:
    """Some kinds of plot, of which the first is the default."""

    def kinds(self) -> dict[str, Kind]:
        raise NotImplementedError

    def views(self) -> list[View]:
        """The plots of a report, with the main one first."""
        return [View(name, kind.caption) for name, kind in self.kinds().items() if kind.caption]

    def plot(self, kind: str | None, options: Mapping[str, Any]) -> Figure:
        made = self._made(kind, options)
        if isinstance(made, overlays.Overlay):
            made = overlays.draw(made, **{name: options[name] for name in _OF_OVERLAYS if name in options})
        return self._marked(made)

    def figures(self, view: View) -> list[Figure]:
        made = self._made(view.kind, view.options)
        return list(
            map(self._marked, overlays.draw_all(made) if isinstance(made, overlays.Overlay) else [made])
        )

    def _marked(self, figure: Figure) -> Figure:
        return figure

    def _made(self, kind: str | None, options: Mapping[str, Any]) -> Figure | overlays.Overlay:
        kinds = self.kinds()
        if not kinds:
            raise DataError("There is nothing to plot: no parameter has an estimate.")
        kind = next(iter(kinds)) if kind is None else kind
        one_of("The kind of plot", kind, kinds)
        signature = inspect.signature(kinds[kind].make, eval_str=True)
        known = [*signature.parameters, *_OF_OVERLAYS * (signature.return_annotation is overlays.Overlay)]
        for name in options:
            if name not in known:
                raise DataError(f"The {kind!r} plot has no option {name!r}. {suggest(name, known)}")
        return kinds[kind].make(**{name: options[name] for name in options if name in signature.parameters})


class Display(Plots):
    def __init__(self, fit: Result) -> None:
        self.fit = fit

    def residual_axes(self) -> dict[str, str]:
        """Columns of the residuals, and their axis labels. A model with none has no residuals."""
        return {}

    def residual_rows(self, table: pd.DataFrame, by: list[str]) -> tuple[pd.DataFrame, str]:
        """The residuals to plot against the columns `by`, and a sentence on what their sign means."""
        return table, "Above 0, the count is higher than expected."

    def overlays(self) -> dict[str, Kind]:
        """The model over its data, as "fit", and any other curves that it implies."""
        return {}

    def goodness(self) -> list[Block]:
        """A converged fit's test against its data, as a sentence and any tables."""
        return []

    def appendices(self, level: float) -> list[Section]:
        """Tables that end the report of a converged fit."""
        return []

    def kinds(self) -> dict[str, Kind]:
        kinds = self.overlays()
        if self.residual_axes():
            kinds["residuals"] = Kind(
                self._residuals,
                "Randomised quantile residuals, which are standard normal if the model is right. A trend "
                "means that it lacks something, and too wide a scatter that its SEs are too small.",
            )
        if len(self.fit.params):
            kinds["profiles"] = Kind(self._profiles)
        correlated = "Correlations. Two estimates near 1 or −1 are poorly told apart by these data."
        kinds["correlations"] = Kind(self._correlations, correlated if self.fit.se.count() > 1 else "")
        kinds["effects"] = Kind(self._effects, "Each random effect, at its most likely value given the data.")
        return kinds

    def views(self) -> list[View]:
        caption = (
            "Profiles: each parameter is held, and the others are fitted again. Where a profile leaves its "
            "parabola, trust the interval and not the SE."
        )
        names = profiled(self.fit, curves=True)
        return super().views() + [View("profiles", caption, {"names": names})] * bool(names)

    def _marked(self, figure: Figure) -> Figure:
        return figure if self.fit.converged else stamp(figure, NOT_CONVERGED)

    def _residuals(self, by: Names = None, seed: int = 0) -> Figure:
        table, labels = residuals.of_fit(self.fit, seed), self.residual_axes()
        names = [] if by is None else [find_column(table, name) for name in as_list(by)]
        table, note = self.residual_rows(table[np.isfinite(table["quantile"])], names)
        if table.empty:
            raise DataError("There is no residual to plot.")
        if by is None:
            varied = [name for name in labels if name in table and table[name].nunique() > 1]
            # Of two columns that order the rows alike, one is enough.
            orders = {name: pd.factorize(table[name], sort=True)[0].tobytes() for name in varied}
            names = list(pd.Series(orders, dtype=object).drop_duplicates().index)
        against = {labels.get(name, name): table[name] for name in names}
        return diagnostics.residuals(table["quantile"], against, note)

    def _profiles(self, names: Names = None, points: int = 21, page: int = 1) -> Figure:
        fit = self.fit
        if not fit.converged:
            raise DataError("This fit did not converge, so it has no profiles. See its warnings.")
        shown, others = paged(chosen(fit.params.index, names), page)
        estimates = pd.DataFrame({"estimate": fit.params, "se": fit.se}).loc[list(shown)]
        prior = "The curves include the priors." * fit.problem.parameters.has_prior
        curves = intervals.curves(fit, shown, points)
        return diagnostics.profiles(
            curves, estimates.assign(title=titled(fit.problem, shown)), [prior, others]
        )

    def _correlations(self, names: Names = None) -> Figure:
        shown = chosen(self.fit.params.index, names)
        if self.fit.se[shown].count() < 2:
            raise DataError("There are no correlations to plot: fewer than two parameters have an SE.")
        return diagnostics.correlations(self.fit.corr.loc[shown, shown])

    def _effects(self, page: int = 1) -> Figure:
        terms = self.fit.problem.conditional.parameters.random
        if not terms:
            raise NotApplicable("This model has no random effects to plot.")
        if not self.fit.converged:
            raise DataError("This fit did not converge, so it has no random effects. See its warnings.")
        table, found = effects.table(self.fit), {}
        reach = normal_limit(0.95) * table["se"]
        table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
        for term, (name, rows) in zip(terms, table.groupby("term", sort=False), strict=True):
            if not term.origins:
                found[f"{name} ({len(rows):,} levels)"] = rows.set_index("level").sort_values("estimate")
                continue
            # The level of a random walk is any groups, and then its time.
            parts = rows["level"].str.rpartition(",") if len(term.columns) > 1 else {0: "", 2: rows["level"]}
            times = pd.to_numeric(parts[2], errors="coerce")
            rows = rows.assign(group=parts[0], time=parts[2] if times.isna().any() else times)
            for group, walk in rows.groupby("group", sort=False):
                found[f"{name} {group}".strip()] = walk.set_index("time")
        vanished = "Where an SD is estimated as 0, so is each effect." * any(
            self.fit.full[term.sd] == 0 for term in terms
        )
        shown, others = paged(list(found), page, _MOST_TERMS)
        return spreads.effects({title: found[title] for title in shown}, [vanished, others])


def in_order(labels: Iterable[str]) -> list[str]:
    """Labels as the user gave them or, if they are all whole numbers, in rising order."""
    labels = list(labels)
    return sorted(labels, key=int) if all(str(each).isdecimal() for each in labels) else labels


def in_words(levels: Mapping[str, Any]) -> str:
    """'season wet, length 52.5'."""
    return ", ".join(f"{name} {rounded(level)}" for name, level in levels.items())


def rounded(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else label(value)


def as_list(names: str | Sequence[str]) -> list[str]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [str(names)]


def chosen(every: Iterable[str], names: Names) -> list[str]:
    """The parameters that a user names, where a keyword stands for all its levels or coefficients."""
    every, found = list(every), []
    for name in every if names is None else as_list(names):
        own = (
            [name] if name in every else [each for each in every if each.startswith((f"{name}[", f"{name}:"))]
        )
        if not own:
            raise DataError(f"names has {name!r}, which is not estimated here. {suggest(name, every)}")
        found += own
    if not found:
        raise DataError("There is no parameter to plot.")
    return list(dict.fromkeys(found))


def titled(problem: Problem, names: Iterable[str]) -> list[tuple[str, str]]:
    """Each parameter's name, and a line for its units."""
    return [(name, unit and f"({unit})") for name, unit in units_of(problem, names).items()]
