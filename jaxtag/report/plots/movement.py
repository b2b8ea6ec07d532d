"""The movement between each pair of areas, as a matrix."""

import numpy as np
import pandas as pd

from jaxtag.models.returns import predictions
from jaxtag.models.returns.fates import VALUES
from jaxtag.problem.result import Result
from jaxtag.report.plots.display import NotApplicable, in_order, in_words
from jaxtag.report.render import matrices
from jaxtag.report.render.figures import Figure

_MOST_PANELS = 6


def matrix(fit: Result) -> Figure:
    """A panel for each level of what else movement varies by or, if those are many, one of them all."""
    layout = fit.problem.layout.detail
    if "movement" not in fit.problem.layout.rules or not layout.routes:
        cause = "one area" if len(layout.areas) == 1 else "no route between its areas"
        raise NotApplicable(f"This model has {cause}, so there is no movement to plot.")
    table = predictions.parameter(fit, "movement", 0.95, ["route"])
    areas = in_order(layout.areas)
    ends = {">".join(pair): tuple(map(areas.index, pair)) for pair in layout.routes}
    table.index = pd.MultiIndex.from_tuples([ends[route] for route in table["route"]])
    # What has one value along each route, as the area left does, makes no panels.
    others = table.drop(columns=["route", *VALUES])
    keys = [name for name in others if others[name].groupby(level=[0, 1]).nunique().max() > 1]
    groups = list(table.groupby(keys, observed=True)) if keys else [((), table)]
    steps, notes = fit.problem.spec.options["moves"] != "continuous", []
    if len(groups) > _MOST_PANELS:
        spans = table["estimate"].groupby(level=[0, 1]).agg(estimate="median", lower="min", upper="max")
        found = {f"The median and the range over {', '.join(keys)}": _cells(spans, areas, False)}
        notes.append("The range is not an interval. The predictions of movement have each value.")
    else:
        found = {
            in_words(dict(zip(keys, levels, strict=True))): _cells(rows, areas, steps)
            for levels, rows in groups
        }
        if table["se"].gt(0).any():
            notes.append("Below each estimate is its 95% interval, by the delta method.")
        if table["se"].isna().any() and fit.converged:
            loose = " or NOT IDENTIFIED" * bool(fit.unidentified)
            notes.append(f"An estimate with no SE is on a bound{loose}.")
    notes.append("An empty cell has no route that fish take.")
    return matrices.movement(found, "Share that moves in a period" if steps else "Movement (per year)", notes)


def _cells(rows: pd.DataFrame, areas: list[str], staying: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The values and their texts. With `staying`, the diagonal has the share that does not move."""
    shape = (len(areas),) * 2
    values, texts = np.full(shape, np.nan), np.full(shape, None, object)
    for at, estimate, lower, upper in rows[["estimate", "lower", "upper"]].itertuples():
        span = "no SE" if np.isnan(lower) else f"{_short(lower)}–{_short(upper)}" * bool(lower < upper)
        values[at], texts[at] = estimate, f"{estimate:.3g}\n{span}".strip()
    for at in np.flatnonzero(np.isfinite(values).any(1)) if staying else ():
        texts[at, at] = f"{max(1 - np.nansum(values[at]), 0):.3g}\nstay"
    return pd.DataFrame(values, areas, areas), pd.DataFrame(texts, areas, areas)


def _short(value: float) -> str:
    return f"{value:.0f}" if 10 <= value < 1e5 else f"{value:.2g}"
