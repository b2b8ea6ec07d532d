"""Fitted curves, with their bands, over what was observed."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxtag.errors import DataError
from jaxtag.report.render.figures import STYLES, Figure, Style, finish, paged, panels


class Series(NamedTuple):
    """Each frame has `x` and `y`, and may have `lower` and `upper`. `points` may have `expected` too."""

    name: str
    curve: pd.DataFrame
    points: pd.DataFrame | None = None


class Panel(NamedTuple):
    """`series` is called only if the panel is on the page that is drawn."""

    title: str
    series: Callable[[], Sequence[Series]]


class Overlay(NamedTuple):
    """With `shared`, the panels have one y axis. `line` is what the legend calls a curve."""

    panels: Sequence[Panel]
    x: str
    y: str
    notes: Sequence[str] = ()
    shared: bool = False
    from_zero: bool = True
    across: int | None = None
    line: str = "fitted"


def side_by_side(parts: Mapping[str, Overlay]) -> Overlay:
    """Overlays of one kind as one, with each one's name before the titles of its panels."""
    joined = [
        Panel(", ".join(filter(None, [name, panel.title])), panel.series)
        for name, part in parts.items()
        for panel in part.panels
    ]
    notes = dict.fromkeys(note for part in parts.values() for note in part.notes)
    return next(iter(parts.values()))._replace(panels=joined, notes=list(notes))


def draw(overlay: Overlay, page: int = 1) -> Figure:
    shown, others = paged(overlay.panels, page)
    if not shown:
        raise DataError("There is nothing to plot.")
    figure, grid = panels([panel.title for panel in shown], overlay.across, sharey=overlay.shared)
    for axes, panel in zip(grid, shown, strict=True):
        for position, series in enumerate(panel.series()):
            _series(axes, series, STYLES[position % len(STYLES)], overlay.line)
    for axes in grid if overlay.from_zero else ():
        top = 1.05 * max(each.dataLim.y1 for each in (grid if overlay.shared else [axes]))
        top = top if top > 0 else 1.0
        axes.set_ylim(-0.03 * top, top)
    return finish(figure, overlay.x, overlay.y, [*overlay.notes, others])


def _series(axes: Axes, series: Series, style: Style, line: str) -> None:
    curve, points, prefix = series.curve, series.points, f"{series.name}: " if series.name else ""
    banded = "lower" in curve and curve["lower"].notna().any()
    # A value with no neighbour makes no line.
    known = np.pad(curve["y"].notna().to_numpy(), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    marks = {"marker": "_", "markersize": 12, "markevery": alone.tolist()} if alone.any() else {}
    name = (prefix + line if line else series.name) + (", with 95% band" if banded else "")
    axes.plot(curve["x"], curve["y"], color=style.color, linestyle=style.line, label=name, **marks)
    if banded:
        axes.fill_between(curve["x"], curve["lower"], curve["upper"], color=style.color, alpha=0.18, lw=0)
        for edge in ("lower", "upper"):  # In grey, the dash tells overlapping bands apart.
            axes.plot(curve["x"], curve[edge], color=style.color, linestyle=style.line, linewidth=0.4)
        axes.vlines(curve["x"][alone], curve["lower"][alone], curve["upper"][alone], style.color)
    if curve["x"].dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        if len(curve) == 1:
            axes.set_xlim(curve["x"].iloc[0] - 0.9, curve["x"].iloc[0] + 0.9)
    if points is None:
        return
    ink = style.color if series.name else "#1a1a1a"
    if "lower" in points:
        axes.vlines(points["x"], points["lower"], points["upper"], ink, linewidth=0.8, alpha=0.6)
        for end in ("lower", "upper") if series.name else ():  # The bars of two series can hide each other.
            axes.plot(points["x"], points[end], "_", color=ink, markersize=4 if style is STYLES[0] else 8)
    name = prefix + "observed" + (", with 95% interval" if "lower" in points else "")
    face = ink if style is STYLES[0] else "white"
    axes.plot(points["x"], points["y"], style.marker, color=ink, mfc=face, markersize=4, label=name)
    if "expected" in points:
        name = f"{prefix}fitted to the fish of each point"
        axes.plot(points["x"], points["expected"], "x", color=style.color, markersize=5, label=name)
