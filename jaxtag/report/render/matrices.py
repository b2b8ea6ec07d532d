"""Tables drawn as shaded cells: movement between areas, and residuals by cohort and period."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize, PowerNorm

from jaxtag.report.render.figures import LITERAL, Figure, finish, paged, panels, thinned, whole_ticks, wrapped

_MOST_WRITTEN = 12  # areas or periods across a panel, for its cells to hold their numbers
_MOST_AREAS_NAMED = 40
_COHORTS = 50  # in a panel
_PANELS = 6


def movement(matrices: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]], y: str, notes: list[str]) -> Figure:
    """A panel for each title. It has the values to shade and the texts to write, each by (from, to)."""
    areas = next(iter(matrices.values()))[0].index
    written = len(areas) <= _MOST_WRITTEN
    across = 1 if len(areas) > 4 else min(len(matrices), 2)
    figure, grid = panels(list(matrices), across, float(np.clip(0.6 * len(areas) + 1, 2.6, 7)))
    figure.set_figwidth(max(figure.get_figwidth(), min(0.95 * len(areas) + 1.8, 12) if written else 9))
    top = max(np.nanmax(values.to_numpy(), initial=0) for values, _ in matrices.values())
    norm = PowerNorm(0.5, 0, top or 1)  # Slow routes stay apart from one another.
    ticks = thinned(len(areas), _MOST_AREAS_NAMED)
    names = [wrapped(areas[tick], 12 if written else 24, 2 if written else 1) for tick in ticks]
    for axes, (values, texts) in zip(grid, matrices.values(), strict=True):
        mesh = _shade(axes, values, np.arange(len(areas)), "Blues", norm, texts if written else None)
        axes.set_xticks(ticks, names, rotation=0 if written else 90, **LITERAL)
        axes.set_yticks(ticks, names, **LITERAL)
    return _with_scale(finish(figure, "To", "From", notes), mesh, y)


def cohorts(residuals: pd.Series, names: Sequence[str], x: str, notes: list[str], page: int) -> Figure:
    """`residuals` are indexed by row and period, and `names` are those of the rows."""
    parts = np.array_split(np.arange(len(names)), -(-len(names) // _COHORTS))
    shown, others = paged(parts, page, _PANELS)
    rows = len(shown[0])
    figure, grid = panels([""] * len(shown), min(len(shown), 2), max(2.2, 0.115 * rows + 1))
    figure.set_figwidth(7.5 if len(shown) == 1 else 10)
    reach = max(3.0, float(residuals.abs().quantile(0.95)))
    for axes, part in zip(grid, shown, strict=True):
        table = residuals.loc[part[0] : part[-1]].unstack()
        periods = np.arange(table.columns.min(), table.columns.max() + 1)
        table = table.reindex(columns=periods)
        texts = table.map(lambda value: f"{round(value, 1) + 0.0:.1f}".replace("-", "−"), na_action="ignore")
        written = len(periods) <= _MOST_WRITTEN and len(shown) == 1
        mesh = _shade(axes, table, periods, "coolwarm", Normalize(-reach, reach), texts if written else None)
        labels = [wrapped(names[at], 34, 1) for at in part]
        axes.set_yticks(range(len(part)), labels, fontsize=8.5 if rows < 16 else 6.5, **LITERAL)
        whole_ticks(axes)
    finish(figure, x, "Cohort (fish released)", [*notes, others])
    return _with_scale(figure, mesh, "Quantile residual (SDs)", "both")


def _shade(
    axes: Axes, values: pd.DataFrame, x: np.ndarray, colours: str, norm: Normalize, texts: pd.DataFrame | None
) -> QuadMesh:
    """The first row is at the top. A missing value is left white."""
    edges = np.append(x, x[-1] + 1) - 0.5, np.arange(len(values) + 1) - 0.5
    style = {"rasterized": True} if texts is None else {"ec": "#d9d9d9", "linewidth": 0.3}
    mesh = axes.pcolormesh(*edges, values.to_numpy(float), cmap=colours, norm=norm, **style)
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    if texts is not None:
        shades = mesh.to_rgba(np.ma.masked_invalid(values.to_numpy(float)))
        dark = (shades[..., :3] @ [0.3, 0.59, 0.11] < 0.5) & (shades[..., 3] > 0)
        for row, column in np.argwhere(texts.notna().to_numpy()):
            ink = "white" if dark[row, column] else "black"
            axes.text(x[column], row, texts.iat[row, column], ha="center", va="center", size=7.5, color=ink)
    return mesh


def _with_scale(figure: Figure, mesh: QuadMesh, title: str, extend: str = "neither") -> Figure:
    shrink = min(1.0, 4 / figure.get_figheight())
    bar = figure.colorbar(mesh, ax=figure.axes, shrink=shrink, aspect=25, pad=0.02, extend=extend)
    bar.set_label(title, fontsize=9.5)
    bar.ax.tick_params(labelsize=8.5)
    return figure
