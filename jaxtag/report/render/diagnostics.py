"""Plots that show whether to trust one fit: residuals, profiles and correlations."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxtag.report.render.figures import GUIDE, LITERAL, STYLES, Figure, finish, panels, thinned, wrapped
from jaxtag.util.wording import label

CUT_OFF = NormalDist().inv_cdf(0.975) ** 2
_MANY_POINTS = 1500  # past this, a vector file holds them as one image
_MOST_LEVELS = 18
_NUMBERED_UP_TO = 16
_MOST_CORRELATED = 50


def residuals(values: pd.Series, against: Mapping[str, pd.Series], note: str) -> Figure:
    """Standard normal residuals against each column, which is keyed by its axis label, and in a QQ plot."""
    figure, grid = panels([""] * (len(against) + 1))
    dots: dict[str, Any] = {"color": STYLES[0].color, "linestyle": "", "marker": "o", "markeredgewidth": 0}
    many = len(values) > _MANY_POINTS
    dots |= {"markersize": 2 if many else 4, "alpha": 0.35 if many else 0.7, "rasterized": many}
    for axes, (name, column) in zip(grid, against.items(), strict=False):
        axes.plot(_places(axes, column), values, **dots)
        axes.axhline(0, color="#1a1a1a", linewidth=0.8)
        axes.axhline(-(CUT_OFF**0.5), **GUIDE)
        axes.axhline(CUT_OFF**0.5, **GUIDE, label="95% of residuals should lie between these")
        axes.set_xlabel(wrapped(name, 36), fontsize=9.5, **LITERAL)
    normal = list(map(NormalDist().inv_cdf, (np.arange(len(values)) + 0.5) / len(values)))
    grid[-1].plot(normal, np.sort(values), **dots)
    grid[-1].axline((0, 0), slope=1, color="#1a1a1a", linewidth=0.8)
    grid[-1].set_xlabel("Standard normal quantile", fontsize=9.5)
    return finish(figure, y="Quantile residual (SDs)", notes=[note])


def _places(axes: Axes, column: pd.Series) -> np.ndarray:
    """Where each value of a column goes. Labels are spread a little, so that their points do not hide."""
    if column.dtype.kind in "iuf":
        places = column.to_numpy(float, na_value=np.nan)
        if column.name == "expected" and places.max() > 30:
            axes.set_xscale("symlog", linthresh=1, linscale=0.7)
            axes.xaxis.set_major_formatter("{x:g}")
        return places
    codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
    ticks = thinned(len(levels), _MOST_LEVELS)
    names = [wrapped(levels[tick], 18, 1) for tick in ticks]
    axes.set_xticks(ticks, names, rotation=90 if sum(map(len, names)) > 24 else 0, **LITERAL)
    # Not by a seeded stream, which the residuals' own could match, and so draw a trend that is not there.
    return codes + (np.arange(len(codes)) * 0.6180339887 % 1 - 0.5) / 2


def profiles(curves: pd.DataFrame, estimates: pd.DataFrame, notes: Sequence[str]) -> Figure:
    """`curves` is as `Fit.profile` gives it. `estimates` has `estimate`, `se` and `title`, by parameter."""
    figure, grid = panels(list(estimates["title"]), sharey=True)
    for axes, (name, row) in zip(grid, estimates.iterrows(), strict=True):
        own = curves[curves["parameter"] == name]
        axes.plot(own["value"], own["deviance"], color=STYLES[0].color, marker=".", label="profile")
        if np.isfinite(row["se"]) and len(own):
            values = np.linspace(own["value"].min(), own["value"].max(), 200)
            parabola = ((values - row["estimate"]) / row["se"]) ** 2
            axes.plot(values, parabola, color=STYLES[1].color, linestyle=":", label="as the SE implies")
        axes.axhline(CUT_OFF, **GUIDE, label="the 95% interval is below this")
        axes.plot(row["estimate"], 0, "^", color="#1a1a1a", label="estimate")
    grid[0].set_ylim(min(curves["deviance"].min(), 0) - 0.3, 7.6)
    return finish(figure, "Value at which it is held", "Twice the fall in log-likelihood", notes)


def correlations(matrix: pd.DataFrame) -> Figure:
    """The lower triangle. So that grey keeps the sign, it is a number or else a filled or open mark."""
    known = matrix.notna().any().to_numpy()
    notes = [] if known.all() else [f"Left out, as they have no SE: {(~known).sum()} of {len(known)}."]
    matrix = matrix.loc[known, known]
    if len(matrix) > _MOST_CORRELATED:
        strongest = (matrix.abs() - np.eye(len(matrix))).max().to_numpy()
        kept = np.sort(np.argsort(-strongest)[:_MOST_CORRELATED])
        notes.append(f"These are the {len(kept)} most correlated of {len(matrix):,}.")
        matrix = matrix.iloc[kept, kept]
    size, values = len(matrix) - 1, matrix.to_numpy()[1:, :-1]
    names = [wrapped(label(name), 36, 1) for name in matrix.index]
    cell = 0.5 if size < _NUMBERED_UP_TO else 0.17
    side = cell * size + 0.075 * max(map(len, names)) + 0.6
    figure = Figure(figsize=(max(side, 4.5), 0.88 * side + 0.5), layout="compressed")
    axes = figure.subplots(subplot_kw={"aspect": "equal"})
    rows, columns = np.tril_indices(size)
    if size < _NUMBERED_UP_TO:
        shade = np.where(np.tri(size, dtype=bool), np.abs(values), np.nan)
        axes.pcolormesh(*[np.arange(size + 1) - 0.5] * 2, shade, cmap="Blues", vmin=-0.05, vmax=1, ec="white")
        for row, column, value in zip(rows, columns, values[rows, columns], strict=True):
            text, ink = f"{round(value, 2) + 0.0:.2f}".replace("-", "−"), "w" if abs(value) > 0.6 else "k"
            axes.text(int(column), int(row), text, ha="center", va="center", fontsize=8.5, color=ink)
    else:
        for sign, name, face in ((1, "positive", STYLES[0].color), (-1, "negative", "white")):
            own = sign * values[rows, columns] > 0
            area = 100 * np.abs(values[rows, columns][own])
            axes.scatter(columns[own], rows[own], area, fc=face, ec=STYLES[sign < 0].color, label=name)
        notes.append("The area of a mark is the size of the correlation; 1 fills its cell.")
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5))
    font = 8.5 if size < _NUMBERED_UP_TO else 7.5
    axes.set_xticks(
        range(size), names[:-1], rotation=45, ha="right", rotation_mode="anchor", size=font, **LITERAL
    )
    axes.set_yticks(range(size), names[1:], size=font, **LITERAL)
    axes.spines[:].set_visible(False)
    axes.set_title("Correlations of the estimates", fontsize=9.5)
    return finish(figure, notes=notes)
