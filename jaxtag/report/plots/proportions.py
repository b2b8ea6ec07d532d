"""The proportion of tags shed, fitted and observed, by time at liberty."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.inference.derived import delta
from jaxtag.models.shedding import predictions
from jaxtag.models.shedding.layout import SheddingProblem, is_timed, shown_years
from jaxtag.models.shedding.likelihood import PAIR_KEYWORDS, SheddingKernel
from jaxtag.models.shedding.observed import shed_limits, shed_share
from jaxtag.models.shedding.uncertainty import Wanted
from jaxtag.optimize.compiling import run
from jaxtag.problem.result import Result
from jaxtag.report.plots.display import YEARS, Names, as_list
from jaxtag.report.plots.groups import Group, groups, time_classes
from jaxtag.report.render.overlays import Overlay, Panel, Series
from jaxtag.tables import COUNTS

_TIMES = 60  # along a curve
_AVERAGED = 16  # fish, whose curves stand for a group in which they differ


class Proportions:
    """`problem` is the fit's own, or a part of a joint one whose parameters begin at `first`.

    Curve and points are one statistic, of the chances and of the counts, so they compare under any model.
    """

    def __init__(self, fit: Result, problem: SheddingProblem, first: int = 0) -> None:
        self._fit, self._problem, self._first = fit, problem, first

    @functools.cached_property
    def _tags(self) -> tuple[str | None, ...]:
        """Each tag has its own proportion if they differ, and every record says which was left."""
        problem = self._problem
        return ("A", "B") if problem.kernel.unlike and not np.any(problem.data.get("one", 0)) else (None,)

    @property
    def _apparent(self) -> bool:
        problem = self._problem
        paired = set(problem.layout.rules) & set(PAIR_KEYWORDS)
        paired -= {"double_loss"} if problem.layout.marked.all() else set()
        return bool(paired or problem.kernel.mortality or problem.kernel.unlike != any(self._tags))

    def _is_predicted(self, group: Group) -> bool:
        """Whether the group's curve is one that `predict` gives, with its profile limits."""
        return (
            self._fit.problem is self._problem
            and not self._apparent
            and len(self._kinds_of_fish(group)[0]) == 1
        )

    def overlay(self, by: Names = None) -> Overlay:
        problem = self._problem
        found = groups(problem, None if by is None else as_list(by))
        notes, y = [], "Proportion of tags shed"
        if self._apparent:
            y = "Apparent proportion of tags shed"
            notes.append("Points and curve are what the recaptures imply if tags are alike and independent.")
        if "gap" in problem.data or not is_timed(problem.layout.table):
            return self._without_curve(found, y, notes)
        if any(len(self._kinds_of_fish(group)[0]) > 1 for group in found):
            notes.append("Where the fish of a group have different curves, their mean is drawn.")
        panels = self._panels(found, self._shed_series)
        profiled = all(map(self._is_predicted, found))
        notes += band_notes(self._fit, profiled)
        return Overlay(panels, YEARS, y, notes, shared=True, each=len(self._tags))

    def _panels(self, found: list[Group], series: Callable[[Group], list[Series]]) -> list[Panel]:
        noun = "sightings" if "gap" in self._problem.data else "fish"
        return [
            Panel(group.title, functools.partial(series, group), f"n = {group.counts.sum():,.0f} {noun}")
            for group in found
        ]

    def _without_curve(self, found: list[Group], y: str, notes: list[str]) -> Overlay:
        """Where no one curve describes the points, the line joins what is expected of each."""

        def series(group: Group) -> list[Series]:
            points = {tag: self._points(group, tag, True) for tag in self._tags}
            if "gap" not in self._problem.data:  # A whole number has one tick.
                points = {tag: own.assign(x=0) for tag, own in points.items()}
            return [
                Series(
                    f"tag {tag}" if tag else "",
                    own[["x"]].assign(y=own["expected"]),
                    own.drop(columns="expected"),
                )
                for tag, own in points.items()
            ]

        panels = self._panels(found, series)
        if "gap" not in self._problem.data:
            return Overlay(panels, "No time at liberty is known", y, notes, shared=True)
        notes = [
            *notes,
            "Of animals last seen with both tags. The line joins what is expected of each point.",
        ]
        return Overlay(
            panels, "Time since the previous sighting (years)", y, notes, shared=True, each=len(self._tags)
        )

    def _shed_series(self, group: Group) -> list[Series]:
        years, data = self._grid(group)
        if self._is_predicted(group):
            fish = self._problem.layout.rows.iloc[group.rows[:1], 1:]
            at = fish if len(fish.columns) else None
            curves = pd.concat(
                [
                    predictions.predict([(1.0, self._fit)], years, "shedding", tag, at, Wanted())
                    for tag in self._tags
                ]
            )
        else:  # The band is symmetric in the logarithm of the cumulative hazard.
            exposure = delta(
                self._fit,
                _Exposure(
                    self._problem.kernel, self._tags, self._first, bool(self._problem.layout.marked.all())
                ),
                data,
                "log",
            )
            curves = -np.expm1(-exposure[["estimate", "lower", "upper"]])
        curves = curves[["estimate", "lower", "upper"]].rename(columns={"estimate": "y"})
        return [
            Series(
                f"tag {tag}" if tag else "",
                curves.iloc[at * _TIMES : (at + 1) * _TIMES].assign(x=years),
                self._points(group, tag, len(data["share"]) > 1 or self._problem.layout.nodes is not None),
            )
            for at, tag in enumerate(self._tags)
        ]

    def _kinds_of_fish(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """A row of the data for each combination of covariates in the group, and its share of the fish."""
        _, first, kinds = np.unique(self._kind_of_row[group.rows], return_index=True, return_inverse=True)
        return group.rows[first], np.bincount(kinds, group.counts.sum(1)) / group.counts.sum()

    @functools.cached_property
    def _kind_of_row(self) -> np.ndarray:
        rows = self._problem.layout.rows
        if rows.shape[1] == 1:
            return np.zeros(len(rows), int)
        return rows.groupby(list(rows.columns[1:]), observed=True).ngroup().to_numpy()

    def _grid(self, group: Group) -> tuple[np.ndarray, dict[str, Any]]:
        """Times along a curve, and the kernel's data for each of a few fish at each of them."""
        problem = self._problem
        rows, share = self._kinds_of_fish(group)
        if len(rows) > _AVERAGED:
            rows = rows[np.searchsorted(share.cumsum(), (np.arange(_AVERAGED) + 0.5) / _AVERAGED)]
            share = np.full(_AVERAGED, 1 / _AVERAGED)
        elif len(rows) > 1:  # Of one length, all such groups share a program.
            rows, share = np.resize(rows, _AVERAGED), np.pad(share, (0, _AVERAGED - len(rows)))
        years, each = times_to(shown_years(problem)[group.rows].max()), np.repeat(rows, _TIMES)
        data = {
            "years": np.tile(years, len(rows)),
            "share": share,
            **problem.layout.data_at(problem.layout.rows.iloc[each]),
        }
        if problem.kernel.mortality:
            data |= {name: problem.data[name][each] for name in ("fishing", "natural")}
            data["starts"] = problem.data["starts"]
        return years, data

    def _points(self, group: Group, tag: str | None, mixed: bool) -> pd.DataFrame:
        problem = self._problem
        years, fish = shown_years(problem)[group.rows], group.counts.sum(1)
        untagged = bool(problem.layout.marked.all())
        total = functools.partial(np.bincount, time_classes(years, fish))
        counts = _by_state(untagged, dict(zip(COUNTS, map(total, group.counts.T), strict=True)))
        with np.errstate(invalid="ignore"):
            points = pd.DataFrame({"x": total(fish * years) / total(fish), "y": shed_share(counts, tag)})
            points["fish"] = total(fish)
            points["lower"], points["upper"] = shed_limits(counts, tag, 0.95)
            if mixed:
                expected = {name: total(fish * chance[group.rows]) for name, chance in self._chances.items()}
                points["expected"] = shed_share(_by_state(untagged, expected | {"one": 0}), tag)
        return points[points["y"].notna()]

    @functools.cached_property
    def _chances(self) -> dict[str, np.ndarray]:
        problem = self._problem
        return run(
            SheddingKernel.chances,
            (problem.kernel,),
            self._fit.full[self._first :],
            problem.data,
        )


def band_notes(fit: Result, profiled: bool = True) -> list[str]:
    if fit.unidentified:
        return ["Some parameters are NOT IDENTIFIED: where a curve has no band, others fit as well."]
    held = fit.at_bound and not profiled
    return ["The band holds a parameter on its bound, so it may be too narrow."] if held else []


def times_to(longest: float, knots: Sequence[float] = ()) -> np.ndarray:
    """Closer together early on, where a curve bends most, and on both sides of each knot."""
    corners = [knot * side for knot in knots if knot < longest for side in (1 - 1e-9, 1)]
    return np.sort(np.r_[(longest or 1.0) * np.linspace(0, 1, _TIMES) ** 1.5, corners])


def _by_state(untagged: bool, counts: dict[str, Any]) -> dict[str, Any]:
    """Counts as `shed_share` takes them: "one" is all the fish with one tag, and "none" needs marks."""
    counts = counts | {"one": counts["one"] + counts["a_only"] + counts["b_only"]}
    return {name: count for name, count in counts.items() if name != "none" or untagged}


@dataclass(frozen=True)
class _Exposure:
    """−log(1 − the proportion shed that the recaptures should show), for each of `tags` at each time."""

    kernel: SheddingKernel
    tags: tuple[str | None, ...]
    first: int
    untagged: bool

    def __call__(self, point: Array, data: dict[str, Any]) -> Array:
        chances = self.kernel.chances(point[self.first :], data)
        mean = {name: data["share"] @ chance.reshape(-1, _TIMES) for name, chance in chances.items()}
        mean = _by_state(self.untagged, mean | {"one": 0})
        return -jnp.log1p(-jnp.stack([shed_share(mean, tag) for tag in self.tags]))
