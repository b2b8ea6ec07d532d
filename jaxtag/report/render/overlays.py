"""Fitted curves, with their bands, over what was observed."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from jaxtag.errors import DataError
from jaxtag.report.render.figures import PANELS, STYLES, Figure, Style, finish, paged, panels, whole_ticks

_MOST_BANDED = 4  # series of several groups in one panel
_MOST_COUNTED = 2  # panels, for their points to have room for a number


class Series(NamedTuple):
    """Each frame has `x` and `y`, and may have `lower` and `upper`.

    `points` may also have the `expected` value of each, and the number of `fish` behind it.
    """

    name: str
    curve: pd.DataFrame | None
    points: pd.DataFrame | None = None


class Panel(NamedTuple):
    """`series` is called only if the panel is on the page that is drawn. `size` is the sample's, in words."""

    title: str
    series: Callable[[], Sequence[Series]]
    size: str = ""


class Overlay(NamedTuple):
    """With `shared`, the panels have one y axis. `line` and `band` are what the legend calls those.

    Panels that may be drawn as one say how many series `each` has.
    """

    panels: Sequence[Panel]
    x: str
    y: str
    notes: Sequence[str] = ()
    shared: bool = False
    from_zero: bool = True
    across: int | None = None
    line: str = "fitted"
    band: str = "band"
    log: bool = False
    each: int | None = None


def side_by_side(parts: Mapping[str, Overlay]) -> Overlay:
    """Overlays of one kind as one, with each one's name before the titles of its panels."""
    joined = [
        panel._replace(title=", ".join(filter(None, [name, panel.title])))
        for name, part in parts.items()
        for panel in part.panels
    ]
    notes = dict.fromkeys(note for part in parts.values() for note in part.notes)
    counts = [part.each or 0 for part in parts.values()]
    each = max(counts) if all(counts) else None
    return next(iter(parts.values()))._replace(panels=joined, notes=list(notes), each=each)


def draw(overlay: Overlay, page: int = 1, separate: bool = False) -> Figure:
    """Groups share one panel if they may and each can have a style of its own, unless `separate`."""
    shown, others = paged(overlay.panels, page)
    if not shown:
        raise DataError("There is nothing to plot.")
    if _overlaid(overlay) and not separate:
        figure, grid = panels([""], height=4.2)
        others = _together(grid[0], shown)
    else:
        figure, grid = panels(
            [(panel.title, panel.size) for panel in shown], overlay.across, sharey=overlay.shared
        )
        counted = False
        for axes, panel in zip(grid, shown, strict=True):
            found = panel.series()
            for position, series in enumerate(found):
                _apart(axes, series, STYLES[position % len(STYLES)], overlay)
            counted |= len(found) == 1 and len(shown) <= _MOST_COUNTED and _sizes(axes, found[0].points)
        others = "Above each point is its sample size." if counted else others
    for axes in grid:
        if overlay.log:
            _logarithmic(axes)
        elif overlay.from_zero:
            top = 1.07 * max(each.dataLim.y1 for each in (grid if overlay.shared else [axes]))
            top = top if top > 0 else 1.0
            axes.set_ylim(-0.03 * top, top)
    return finish(figure, overlay.x, overlay.y, [*overlay.notes, others])


def draw_all(overlay: Overlay) -> list[Figure]:
    """For a report: every page, if they are few, and each group apart if together they lose their bands."""
    if _overlaid(overlay) > _MOST_BANDED:
        once = [panel._replace(series=functools.cache(panel.series)) for panel in overlay.panels]
        return [draw(overlay._replace(panels=once), separate=separate) for separate in (False, True)]
    return [draw(overlay, page) for page in ((1, 2) if PANELS < len(overlay.panels) <= 2 * PANELS else (1,))]


def _overlaid(overlay: Overlay) -> int:
    """The number of series, if the panels can be drawn as one, and otherwise 0."""
    count = len(overlay.panels) * (overlay.each or 0)
    return count if len(overlay.panels) > 1 and count <= len(STYLES) else 0


def _apart(axes: Axes, series: Series, style: Style, overlay: Overlay) -> None:
    curve, points, prefix = series.curve, series.points, f"{series.name}: " if series.name else ""
    if curve is not None and len(curve):
        name = prefix + overlay.line if overlay.line else series.name
        _curve(axes, curve, style, name + f", with 95% {overlay.band}" * _has_limits(curve))
    if points is None or points.empty:
        return
    name = prefix + "observed" + ", with 95% interval" * ("lower" in points)
    _points(axes, points, style if series.name else style._replace(color="#1a1a1a"), name, style is STYLES[0])
    for end in ("lower", "upper") if series.name and "lower" in points else ():  # Bars can hide each other.
        axes.plot(points["x"], points[end], "_", color=style.color, markersize=4 if style is STYLES[0] else 8)
    _crosses(axes, points, style, f"{prefix}fitted to the fish of each point")


def _together(axes: Axes, groups: Sequence[Panel]) -> str:
    """Draw every group's series, and say what the marks are."""
    found = [(_name(panel, series), series) for panel in groups for series in panel.series()]
    hidden = ["lower", "upper"] * (len(found) > _MOST_BANDED)
    for at, ((name, (_, curve, points)), style) in enumerate(zip(found, STYLES, strict=False)):
        name = f" {name}"  # A legend leaves out a name that begins with an underscore.
        if curve is not None:
            _curve(axes, curve.drop(columns=hidden, errors="ignore"), style, name)
        if points is not None:
            # Bars at one time would hide each other, so each group's are moved a little.
            shift = 0.0 if hidden else 0.03 * (at - (len(found) - 1) / 2)
            _points(axes, points.drop(columns=hidden, errors="ignore"), style, name, not at % 2, shift)
            _crosses(axes, points, style, "")
    seen = [series.points for _, series in found if series.points is not None]
    words = ["Lines are fitted, and points observed."] * bool(seen)
    words += ["A cross is fitted to the fish of its point."] * any("expected" in each for each in seen)
    limits = "Bands and bars" if seen else "Bands"
    words.append("Separate panels have the intervals." if hidden else f"{limits} are 95% intervals.")
    return " ".join(words)


def _name(group: Panel, series: Series) -> str:
    return ", ".join(filter(None, [group.title, series.name])) + f" ({group.size})" * bool(group.size)


def _has_limits(frame: pd.DataFrame) -> bool:
    return "lower" in frame and bool(frame["lower"].notna().any())


def _curve(axes: Axes, curve: pd.DataFrame, style: Style, name: str) -> None:
    # A value with no neighbour makes no line.
    known = np.pad(curve["y"].notna().to_numpy(), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    marks = {"marker": "_", "markersize": 12, "markevery": alone.tolist()} if alone.any() else {}
    axes.plot(curve["x"], curve["y"], color=style.color, linestyle=style.line, label=name, **marks)
    if _has_limits(curve):
        axes.fill_between(curve["x"], curve["lower"], curve["upper"], color=style.color, alpha=0.18, lw=0)
        for edge in ("lower", "upper"):  # In grey, the dash tells overlapping bands apart.
            axes.plot(curve["x"], curve[edge], color=style.color, linestyle=style.line, linewidth=0.4)
        axes.vlines(curve["x"][alone], curve["lower"][alone], curve["upper"][alone], style.color)
    if curve["x"].dtype.kind in "iu":
        whole_ticks(axes)
        if len(curve) == 1:
            axes.set_xlim(curve["x"].iloc[0] - 0.9, curve["x"].iloc[0] + 0.9)


def _points(
    axes: Axes, points: pd.DataFrame, style: Style, name: str, filled: bool, shift: float = 0
) -> None:
    """`shift` moves them sideways, in inches."""
    ink, x = style.color, points["x"]
    bars = (
        [axes.vlines(x, points["lower"], points["upper"], ink, lw=0.8, alpha=0.6)]
        if "lower" in points
        else []
    )
    face = ink if filled else "white"
    marks = axes.plot(x, points["y"], marker=style.marker, ls="", color=ink, mfc=face, ms=4, label=name)
    for mark in (*bars, *marks) if shift else ():
        mark.set_transform(axes.transData + ScaledTranslation(shift, 0, axes.figure.dpi_scale_trans))


def _crosses(axes: Axes, points: pd.DataFrame, style: Style, name: str) -> None:
    if "expected" in points:
        axes.plot(points["x"], points["expected"], "x", color=style.color, markersize=5, label=name)


def _sizes(axes: Axes, points: pd.DataFrame | None) -> bool:
    """Write the number of fish above each point, if it is known."""
    if points is None or "fish" not in points:
        return False
    for x, top, fish in points[["x", "upper", "fish"]].to_numpy():
        place: dict[str, Any] = {"xytext": (0, 2), "textcoords": "offset points", "ha": "center"}
        axes.annotate(f"{fish:,.0f}", (x, top), size=7, color="#555555", **place)
    return True


def _logarithmic(axes: Axes) -> None:
    """The axis is linear below 1, so that a count of 0 has a place."""
    low, high = axes.dataLim.y0, 1.3 * max(axes.dataLim.y1, 1)
    low = low / 1.3 if low > 1 else -0.1
    axes.set_yscale("symlog", linthresh=1, linscale=0.4)
    for steps in (range(1, 10), [1, 2, 5], [1]):
        ticks = np.append(0, np.outer(10.0 ** np.arange(12), steps))
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) <= 8:
            break
    axes.set_yticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    axes.set_ylim(low, high)
