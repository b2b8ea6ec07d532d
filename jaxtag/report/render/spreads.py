"""Plots of many values: the distributions of replicates, and estimates or random effects side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxtag.report.render.figures import (
    GUIDE,
    LITERAL,
    STYLES,
    Figure,
    Style,
    Title,
    finish,
    panels,
    thinned,
    whole_ticks,
    wrapped,
)
from jaxtag.util.wording import counted, label

_MOST_TICKS = 26


def distributions(
    draws: pd.DataFrame, titles: Sequence[Title], marks: pd.Series, bounds: pd.DataFrame, notes: Sequence[str]
) -> Figure:
    """A histogram of each column, with its entry of `marks`. `bounds` has `lower` and `upper`, by column."""
    figure, grid = panels(titles)
    for axes, (name, column) in zip(grid, draws.items(), strict=True):
        values, mark = column.to_numpy(), marks.get(name, np.nan)
        low, first, third, high = np.quantile(values, [0.025, 0.25, 0.75, 0.975])
        # A few wild replicates would squeeze all the others into one bar.
        reach = max(high - low, third - first)
        near = values[(values >= low - reach) & (values <= high + reach)] if reach else values
        span = (near.min(), near.max())
        if span[1] - span[0] <= 1e-9 * abs(span[1]):
            span = (span[0] - (0.05 * abs(span[0]) or 0.05), span[1] + (0.05 * abs(span[1]) or 0.05))
        counts, edges = np.histogram(near, int(np.clip(len(near) ** 0.5, 5, 40)), span)
        axes.stairs(counts, edges, fill=True, color="#9db8d6")
        axes.axvline(low, **GUIDE, label="2.5% and 97.5%")
        axes.axvline(high, **GUIDE)
        if np.isfinite(mark):
            axes.axvline(mark, color="#1a1a1a", linewidth=1.6, label=str(marks.name))
        held = ((values <= bounds.at[name, "lower"]) | (values >= bounds.at[name, "upper"])).sum()
        counted_apart = {"on a bound": held, "off the axis": len(values) - len(near)}
        if remark := ", ".join(f"{count:,} {where}" for where, count in counted_apart.items() if count):
            axes.set_title(f"{axes.get_title()}\n{remark}", fontsize=9.5, **LITERAL)
    return finish(figure, "Estimate", "Replicates", notes)


def estimates(
    tables: Mapping[tuple[str, str], pd.DataFrame],
    index: pd.Index,
    swept: str,
    interval: str,
    notes: Sequence[str],
) -> Figure:
    """A panel for each table, which has `estimate`, `lower`, `upper` and `at_bound` for each row of `index`.

    With `swept`, the label of the index's first level, that is the x axis and the other levels are series.
    """
    notes = list(notes)
    lines: dict[str, np.ndarray] = {"": np.arange(len(index))}
    if swept:
        places = index.get_level_values(0).to_numpy(float)
        others = [
            ", ".join(f"{n} {label(v)}" for n, v in zip(index.names[1:], at[1:], strict=True))
            for at in index.to_frame().to_numpy(object)
        ]
        order = np.argsort(places, kind="stable")
        lines = {name: order[np.array(others)[order] == name] for name in dict.fromkeys(others)}
        if len(lines) > len(STYLES):
            notes.append(f"The first {len(STYLES)} of {counted(len(lines), 'combination')} are drawn.")
    else:
        places = np.arange(len(index), dtype=float)
    ticks = thinned(len(index), _MOST_TICKS)
    names = [wrapped(index[tick], 24, 1) for tick in ticks]
    upright = not swept and sum(map(len, names)) + len(names) > 30
    height = 2.4 + 0.07 * max(map(len, names)) if upright else None
    figure, grid = panels(
        list(tables), min(len(tables), 2) if len(ticks) > 14 and not swept else None, height
    )
    for axes, table in zip(grid, tables.values(), strict=True):
        for position, ((name, rows), style) in enumerate(zip(lines.items(), STYLES, strict=False)):
            nudge = 0.012 * np.ptp(places) * (position - (min(len(lines), len(STYLES)) - 1) / 2)
            key = name or f"estimate, with {interval}"
            _intervals(axes, places[rows] + nudge, table.iloc[rows], style, key, bool(swept))
        if not swept:
            axes.set_xticks(ticks, names, rotation=90 if upright else 0, **LITERAL)
            axes.set_xlim(-0.6, len(index) - 0.4)
    if len(lines) > 1:
        notes.append(f"Each bar is a {interval}.")
    x = swept or ", ".join(label(name) for name in index.names if name is not None)
    return finish(figure, x, "Estimate", notes)


def effects(tables: Mapping[str, pd.DataFrame], notes: Sequence[str]) -> Figure:
    """A panel for each table, which has `estimate`, `lower` and `upper`, by level.

    Where the levels are numbers, they are the times of a random walk.
    """
    longest = max(len(wrapped(level, 20, 1)) for table in tables.values() for level in table.index)
    figure, grid = panels(list(tables), min(len(tables), 2), 2.6 + 0.07 * longest)
    for axes, table in zip(grid, tables.values(), strict=True):
        walk = table.index.dtype.kind in "iuf"
        x = table.index.to_numpy() if walk else np.arange(len(table))
        axes.axhline(0, **GUIDE)
        _intervals(axes, x, table.assign(at_bound=False), STYLES[0], "effect, with 95% interval", walk)
        if not walk:
            ticks = thinned(len(table), _MOST_TICKS if len(tables) > 1 else 40)
            names = [wrapped(table.index[at], 20, 1) for at in ticks]
            axes.set_xticks(ticks, names, rotation=90 * (len(" ".join(names)) > 40), **LITERAL)
        elif (x % 1 == 0).all():
            whole_ticks(axes)
    return finish(figure, y="Effect, on the scale of the link", notes=notes)


def _intervals(axes: Axes, x: np.ndarray, table: pd.DataFrame, style: Style, name: str, joined: bool) -> None:
    y, held = table["estimate"].to_numpy(), table["at_bound"].to_numpy(bool)
    ends = table[["lower", "upper"]].to_numpy().T
    # One loose limit must not flatten the rest of the panel, so it ends in an arrow.
    known = np.isfinite(ends).all(0)
    room = np.ptp(y[np.isfinite(y)]) if np.isfinite(y).any() else 0.0
    room = 6 * max(room, np.median(np.ptp(ends[:, known], 0)) if known.any() else np.abs(y[y == y]).sum())
    drawn = np.clip(ends, y - (room or 1.0), y + (room or 1.0))
    axes.vlines(x, drawn[0], drawn[1], style.color, linewidth=1.1)
    for end, cut, arrow in zip(ends, drawn, "v^", strict=True):
        if (longer := (end != cut) & np.isfinite(cut)).any():
            axes.plot(x[longer], cut[longer], arrow, color="#555555", ms=5, label="the interval goes further")
    line = style.line if joined else ""
    axes.plot(x, y, color=style.color, marker=style.marker, markersize=4.5, linestyle=line, label=name)
    if held.any():
        axes.plot(x[held], y[held], "o", color="#1a1a1a", mfc="white", markersize=6, label="on a bound")
