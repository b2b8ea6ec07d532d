"""The plots of a shedding fit, and its own parts of a report."""

import functools
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.inference.compiling import run
from jaxtag.inference.derived import delta
from jaxtag.inference.presenting_display import Display, Kind, Names, as_list
from jaxtag.models.pictures_groups import Group, groups, rounded, shed_limits, shed_share, time_classes
from jaxtag.models.shedding_cases import Covariates, covariate_rows, tag_labels
from jaxtag.models.shedding_kernel import PAIR_KEYWORDS, SheddingKernel
from jaxtag.report.document import Block, Section
from jaxtag.report.overlays import Overlay, Panel, Series
from jaxtag.tables import COUNTS

if TYPE_CHECKING:
    from jaxtag.models.shedding_fit import SheddingFit

_TIMES = 60  # along a curve
_AVERAGED = 16  # fish, whose curves stand for a group in which they differ
_YEARS = "Time at liberty (years)"
_MOST_ROWS = 120  # of a table in a report
_PREDICTED = {"retention": "Chance of being carried", "hazard": "Shedding rate (per year)"}


class SheddingDisplay(Display):
    fit: "SheddingFit"
    title = "Tag shedding"
    residual_note = "Above 0, more fish than expected had both tags, or the outcome that a panel names."

    def residual_axes(self) -> dict[str, str]:
        covariates = {name: name for name in self.fit._model._rows.columns[1:4]}
        return {"years": _YEARS, "expected": "Expected number (fish)", "outcome": "Outcome", **covariates}

    def overlays(self) -> dict[str, Kind]:
        caption = (
            "The fitted curve over the recaptures, which are pooled in classes of time if they are many."
        )
        retention = "The chance that a tag is still on, and that a double-tagged fish still has one."
        return {
            "fit": Kind(self._shed, caption),
            "retention": Kind(self._retention, retention),
            "hazard": Kind(self._hazard),
        }

    def goodness(self) -> tuple[list[Block], float]:
        test = self.fit.goodness_of_fit()
        return [str(test)], test.p_value

    def appendices(self, level: float) -> list[Section]:
        model = self.fit._model
        kinds = covariate_rows(model, None)
        horizon = int(np.clip(np.ceil(model._rows["years"].max()), 1, 10))
        shown = kinds.iloc[: _MOST_ROWS // ((horizon + 1) * len(tag_labels(model, None, double=True)))]
        table = self.fit.by_year(horizon, at=shown if len(shown.columns) else None, level=level)
        table = table.drop(columns=["carrying_se", "loss_rate_se"]).astype({"years": int})
        table = table if table["extrapolated"].any() else table.drop(columns="extrapolated")
        words = (
            "carrying is the chance that a fish released with these tags still has one. loss_rate is the rate "
            "at which such fish lose their last tag over the next year. Each is followed by its "
            f"{100 * level:g}% limits, which hold fixed any parameter that is on a bound."
        )
        words += f" These are the first {len(shown)} of {len(kinds):,} groups." * (len(shown) < len(kinds))
        table = table.rename(columns=lambda name: re.sub("^(carrying|loss_rate)_", "", name))
        return [Section("Tags carried, by year", [words, table])]

    @functools.cached_property
    def _tags(self) -> tuple[str | None, ...]:
        """Each tag has its own proportion if they differ, and every record says which was left."""
        model = self.fit._model
        return ("A", "B") if model._unlike and not np.any(model._data.get("one", 0)) else (None,)

    def _shed(self, by: Names = None) -> Overlay:
        model = self.fit._model
        found = groups(model, None if by is None else as_list(by))
        notes, y = [], "Proportion of tags shed"
        if (
            set(model._rules) & set(PAIR_KEYWORDS)
            or model._kernel.mortality
            or model._unlike != any(self._tags)
        ):
            y = "Apparent proportion of tags shed"
            notes.append("Points and curve are what the recaptures imply if tags are alike and independent.")
        if any(len(self._kinds_of_fish(group)[0]) > 1 for group in found):
            notes.append("Where the fish of a panel have different curves, their mean is drawn.")
        panels = [Panel(group.title, functools.partial(self._shed_series, group)) for group in found]
        return Overlay(panels, _YEARS, y, notes + self._band_notes, shared=True)

    def _retention(self, at: Covariates = None) -> Overlay:
        return self._predicted("retention", at)._replace(from_zero=False)

    def _hazard(self, at: Covariates = None) -> Overlay:
        return self._predicted("hazard", at)

    @property
    def _band_notes(self) -> list[str]:
        return ["The band holds a parameter on its bound, so it may be too narrow."] * bool(self.fit.at_bound)

    def _predicted(self, kind: str, at: Covariates) -> Overlay:
        rows = covariate_rows(self.fit._model, at)
        panels = []
        for position in range(len(rows)):
            row = rows.iloc[[position]]
            title = ", ".join(f"{name} {rounded(row[name].iloc[0])}" for name in row)
            panels.append(Panel(title, functools.partial(self._predicted_series, kind, row)))
        return Overlay(panels, _YEARS, _PREDICTED[kind], self._band_notes, shared=True, line="")

    def _predicted_series(self, kind: str, row: pd.DataFrame) -> list[Series]:
        model, found = self.fit._model, []
        years = _times(model._rows["years"].max())
        for tags in tag_labels(model, None, double=kind == "retention"):
            table = self.fit.predict(years, kind, tags=tags, at=row if len(row.columns) else None)
            curve = table[["lower", "upper"]].assign(x=years, y=table["estimate"])
            found.append(Series({1: "one tag", 2: "at least one of two"}.get(tags, f"tag {tags}"), curve))
        return found

    def _shed_series(self, group: Group) -> list[Series]:
        years, data = self._grid(group)
        # The band is symmetric in the logarithm of the cumulative hazard, as those of `predict` are.
        exposure = delta(self.fit, _Exposure(self.fit._model._kernel, self._tags), data, "log")
        curves = -np.expm1(-exposure[["estimate", "lower", "upper"]]).rename(columns={"estimate": "y"})
        return [
            Series(
                f"tag {tag}" if tag else "",
                curves.iloc[at * _TIMES : (at + 1) * _TIMES].assign(x=years),
                self._points(group, tag, len(data["share"]) > 1),
            )
            for at, tag in enumerate(self._tags)
        ]

    def _kinds_of_fish(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """A row of the data for each combination of covariates in the group, and its share of the fish."""
        _, first, kinds = np.unique(self._kind_of_row[group.rows], return_index=True, return_inverse=True)
        return group.rows[first], np.bincount(kinds, group.counts.sum(1)) / group.counts.sum()

    @functools.cached_property
    def _kind_of_row(self) -> np.ndarray:
        rows = self.fit._model._rows
        if rows.shape[1] == 1:
            return np.zeros(len(rows), int)
        return rows.groupby(list(rows.columns[1:]), observed=True).ngroup().to_numpy()

    def _grid(self, group: Group) -> tuple[np.ndarray, dict[str, Any]]:
        """Times along a curve, and the kernel's data for each of a few fish at each of them."""
        model = self.fit._model
        rows, share = self._kinds_of_fish(group)
        if len(rows) > _AVERAGED:
            rows = rows[np.searchsorted(share.cumsum(), (np.arange(_AVERAGED) + 0.5) / _AVERAGED)]
            share = np.full(_AVERAGED, 1 / _AVERAGED)
        elif len(rows) > 1:  # Of one length, all such groups share a program.
            rows, share = np.resize(rows, _AVERAGED), np.pad(share, (0, _AVERAGED - len(rows)))
        years, each = _times(model._data["years"][group.rows].max()), np.repeat(rows, _TIMES)
        data = {"years": np.tile(years, len(rows)), "share": share, **model._data_at(model._rows.iloc[each])}
        if model._kernel.mortality:
            data |= {name: model._data[name][each] for name in ("fishing", "natural")}
            data["starts"] = model._data["starts"]
        return years, data

    def _points(self, group: Group, tag: str | None, mixed: bool) -> pd.DataFrame:
        model = self.fit._model
        years, fish = model._data["years"][group.rows], group.counts.sum(1)
        total = functools.partial(np.bincount, time_classes(years, fish))
        counts = _by_state(model._kernel, dict(zip(COUNTS, map(total, group.counts.T), strict=True)))
        with np.errstate(invalid="ignore"):
            points = pd.DataFrame({"x": total(fish * years) / total(fish), "y": shed_share(counts, tag)})
            points["lower"], points["upper"] = shed_limits(counts, tag, 0.95)
            if mixed:
                expected = {name: total(fish * chance[group.rows]) for name, chance in self._chances.items()}
                points["expected"] = shed_share(_by_state(model._kernel, expected | {"one": 0}), tag)
        return points[points["y"].notna()]

    @functools.cached_property
    def _chances(self) -> dict[str, np.ndarray]:
        model = self.fit._model
        return run(SheddingKernel.chances, (model._kernel,), self.fit._point, model._data)


def _times(longest: float) -> np.ndarray:
    """Closer together early on, where a curve bends most."""
    return (longest or 1.0) * np.linspace(0, 1, _TIMES) ** 1.5


def _by_state(kernel: SheddingKernel, counts: dict[str, Any]) -> dict[str, Any]:
    """Counts as `shed_share` takes them: "one" is all the fish with one tag, and "none" needs a mark."""
    counts = counts | {"one": counts["one"] + counts["a_only"] + counts["b_only"]}
    return {name: count for name, count in counts.items() if name != "none" or kernel.permanent_mark}


@dataclass(frozen=True)
class _Exposure:
    """−log(1 − the proportion shed that the recaptures should show), for each of `tags` at each time."""

    kernel: SheddingKernel
    tags: tuple[str | None, ...]

    def __call__(self, point: Array, data: dict[str, Any]) -> Array:
        chances = self.kernel.chances(point, data)
        mean = {name: data["share"] @ chance.reshape(-1, _TIMES) for name, chance in chances.items()}
        mean = _by_state(self.kernel, mean | {"one": 0})
        return -jnp.log1p(-jnp.stack([shed_share(mean, tag) for tag in self.tags]))
