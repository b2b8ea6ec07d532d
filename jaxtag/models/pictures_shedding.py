"""The plots of a shedding fit, and its own parts of a report."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.inference.compiling import run
from jaxtag.inference.derived import delta
from jaxtag.inference.presenting_display import Display, Kind, Names, as_list
from jaxtag.models.pictures_groups import Group, groups, time_classes, wilson
from jaxtag.models.shedding_kernel import PAIR_KEYWORDS, TAG_CODES, SheddingKernel
from jaxtag.report.document import Section
from jaxtag.report.overlays import Overlay, Panel, Series
from jaxtag.tables import COUNTS

if TYPE_CHECKING:
    from jaxtag.models.shedding_fit import SheddingFit

_TIMES = 60  # along a curve
_AVERAGED = 16  # fish, whose curves stand for a group in which they differ
_YEARS = "Time at liberty (years)"
_STATES = ("both", "a_only", "b_only", "none")
# The tags that each outcome shows to be on, and those whose fate it shows. Without a permanent mark a tag's
# fate is seen only if its companion is on, which gives Chapman's estimate of retention.
_Tally = tuple[dict[str, int], dict[str, int]]
_BY_COMPANION: dict[str, _Tally] = {
    "": ({"both": 2}, {"both": 2, "a_only": 1, "b_only": 1, "one": 1}),
    "tag A": ({"both": 1}, {"both": 1, "b_only": 1}),
    "tag B": ({"both": 1}, {"both": 1, "a_only": 1}),
}
_BY_MARK: dict[str, _Tally] = {
    "": ({"both": 2, "a_only": 1, "b_only": 1, "one": 1}, dict.fromkeys(COUNTS, 2)),
    "tag A": ({"both": 1, "a_only": 1}, dict.fromkeys(_STATES, 1)),
    "tag B": ({"both": 1, "b_only": 1}, dict.fromkeys(_STATES, 1)),
}


class SheddingDisplay(Display):
    fit: "SheddingFit"
    title = "Tag shedding"

    def residual_axes(self) -> dict[str, str]:
        covariates = {name: name for name in self.fit._model._rows.columns[1:4]}
        return {"years": _YEARS, "expected": "Expected number (fish)", **covariates}

    def overlays(self) -> dict[str, Kind]:
        caption = (
            "The fitted curve over the recaptures, which are pooled in classes of time where they are many."
        )
        retention = "The chance that a tag is still on, and that a double-tagged fish still has one."
        return {
            "fit": Kind(self._shares, caption),
            "retention": Kind(self._retention, retention * (not self._share_is_retention)),
        }

    def sections(self, level: float) -> list[Section]:
        return []

    @property
    def _by_tag(self) -> bool:
        """Whether the tags differ, and every record says which was left."""
        model = self.fit._model
        return model._kernel.unlike and not np.any(model._data.get("one", 0))

    @property
    def _share_is_retention(self) -> bool:
        kernel, pair = self.fit._model._kernel, set(self.fit._model._rules) & set(PAIR_KEYWORDS)
        return not (pair or kernel.mortality) and kernel.unlike == self._by_tag

    def _shares(self, by: Names = None) -> Overlay:
        y = "Tag retention (share still on)"
        if not self._share_is_retention:
            marked = self.fit._model._kernel.permanent_mark
            y = f"Share still on, of tags {'on recaptured fish' if marked else 'whose companion is on'}"
        return self._overlay(by, self._share_series, y)

    def _retention(self, by: Names = None) -> Overlay:
        return self._overlay(by, self._retention_series, "Chance of being carried")

    def _overlay(self, by: Names, series: Callable[[Group], list[Series]], y: str) -> Overlay:
        found = groups(self.fit._model, None if by is None else as_list(by))
        notes = []
        if any(len(self._kinds_of_fish(group)[0]) > 1 for group in found):
            notes.append("Where the fish of a panel have different curves, their mean is drawn.")
        if self.fit.at_bound:
            notes.append("A band holds fixed any parameter that is on a bound, so it may be too narrow.")
        panels = [Panel(group.title, functools.partial(series, group)) for group in found]
        return Overlay(panels, _YEARS, y, notes, shares=True)

    def _share_series(self, group: Group) -> list[Series]:
        kernel = self.fit._model._kernel
        tallies = _BY_MARK if kernel.permanent_mark else _BY_COMPANION
        years, data = self._grid(group)
        found = []
        for name in ("tag A", "tag B") if self._by_tag else ("",):
            weights = np.array([[part.get(state, 0.0) for state in _STATES] for part in tallies[name]], float)
            curve = self._curve(_Share(kernel), years, data | {"tally": weights})
            found.append(Series(name, curve, self._points(group, tallies[name], len(data["share"]) > 1)))
        return found

    def _retention_series(self, group: Group) -> list[Series]:
        kernel = self.fit._model._kernel
        years, data = self._grid(group)
        tags = {"tag A": "A", "tag B": "B"} if kernel.unlike else {"one tag": "1"}
        return [
            Series(name, self._curve(_Carried(kernel), years, data | {"tags": np.int32(TAG_CODES[code])}))
            for name, code in (tags | {"at least one of two": "2"}).items()
        ]

    def _curve(self, function: Callable, years: np.ndarray, data: dict[str, Any]) -> pd.DataFrame:
        return delta(self.fit, function, data, "logit").rename(columns={"estimate": "y"}).assign(x=years)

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
        seen = model._data["years"][group.rows]
        years = seen.max() * np.linspace(0, 1, _TIMES) ** 1.5
        if any("years" in rule.columns for rule in model._rules.values()):  # It may have no value between.
            years = np.quantile(np.unique(seen), np.linspace(0, 1, _TIMES), method="nearest")
        each, times = np.repeat(rows, _TIMES), np.tile(years, len(rows))
        data = {"years": times, "share": share, **model._data_at(model._rows.iloc[each].assign(years=times))}
        if model._kernel.mortality:
            data |= {name: model._data[name][each] for name in ("fishing", "natural")}
            data["starts"] = model._data["starts"]
        return years, data

    def _points(self, group: Group, tally: _Tally, mixed: bool) -> pd.DataFrame:
        model = self.fit._model
        years, fish = model._data["years"][group.rows], group.counts.sum(1)
        classes = time_classes(years, fish)
        total = functools.partial(np.bincount, classes)
        on, seen = (total(group.counts @ [part.get(name, 0) for name in COUNTS]) for part in tally)
        with np.errstate(all="ignore"):
            if tally is _BY_COMPANION[""]:  # The trials are fish, of which a share Q/(2 − Q) have both tags.
                limits = 2 / (1 + 1 / wilson(on / 2, total(fish)))
            else:
                limits = wilson(on, seen)
            points = pd.DataFrame({"x": total(fish * years) / total(fish), "y": on / seen})
            points["lower"], points["upper"] = limits
            if mixed:
                chances = self._chances
                parts = (sum(part.get(state, 0) * chances[state] for state in _STATES) for part in tally)
                points["expected"] = np.divide(
                    *(total(fish * np.asarray(part)[group.rows]) for part in parts)
                )
        return points[seen > 0]

    @functools.cached_property
    def _chances(self) -> dict[str, np.ndarray]:
        model = self.fit._model
        return run(SheddingKernel.chances, (model._kernel,), self.fit._point, model._data)


@dataclass(frozen=True)
class _Share:
    """The share of tags that a tally should find on, at each time of a grid."""

    kernel: SheddingKernel

    def __call__(self, point: Array, data: dict[str, Any]) -> Array:
        chances = self.kernel.chances(point, data)
        on, seen = data["tally"] @ jnp.stack([_averaged(chances[state], data) for state in _STATES])
        return on / seen


@dataclass(frozen=True)
class _Carried:
    kernel: SheddingKernel

    def __call__(self, point: Array, data: dict[str, Any]) -> Array:
        return _averaged(self.kernel.carrying(point, data), data)


def _averaged(values: Array, data: dict[str, Any]) -> Array:
    return data["share"] @ values.reshape(-1, _TIMES)
