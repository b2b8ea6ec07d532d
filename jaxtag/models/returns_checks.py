"""Returns that a model calls impossible, and doubts about its fit that only the model can see."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtag.models.returns_layout import Layout, reachable
from jaxtag.models.rules import Rule
from jaxtag.tables import Faults, provenance
from jaxtag.tables.faults import plural

if TYPE_CHECKING:
    from jaxtag.models.returns import ReturnsModel

_ABRUPT = 10  # so many returns in one period are not followed by none at all


def ceiling(rule: Rule, upper: np.ndarray) -> np.ndarray:
    """The largest value that a keyword can take in each cell of its grid, given its entries' upper bounds."""
    term = rule.term
    if term.kind == "formula":
        return np.array(term.range.upper)
    if term.kind == "known":
        return rule.array()
    return np.asarray(upper[term.first + rule.array().astype(int)])


def impossible_returns(model: "ReturnsModel") -> Faults:
    """The rows of the returns that no parameter values could explain."""
    layout, data = model._cells, model._data
    most = {keyword: ceiling(rule, model._parameters.upper) for keyword, rule in model._rules.items()}
    table, cell = layout.programme.returns, layout.cell_of_return
    cohort, fishery, period = cell
    faults = Faults(table)
    some, early = layout.used_returns & (table["returns"].to_numpy() > 0), layout.mixing[cohort, period]

    def add(mask: np.ndarray, problem: str, cure: str) -> None:
        faults.add(some & mask & ~faults.bad, "returns", problem, cure, values=table["returns"].to_numpy())

    cure = "Add that fishery's effort, or leave the count blank to treat the cell as not observed."
    add(~early & (layout.effort[fishery, period] == 0), "the fishery has no effort in that period", cure)
    layer = data.get("layer", np.zeros(layout.active.shape, int))
    unfished = np.broadcast_to(most["catchability"] == 0, (layer.max() + 1, *layout.shape[1:]))
    unfished = unfished[layer[cohort, period], fishery, period]
    add(~early & unfished, "catchability is fixed at 0 there", "Estimate it, or give a value above 0.")

    ends = (layout.release_area[cohort], layout.fishery_area[fishery])
    add(~reachable(data["routes"])[ends], "no route leads there from the release area", "Add one to routes.")
    moving = (data["routes"][None, ..., None] & (most.get("movement", 0.0) > 0)).any((0, 3))
    add(~reachable(moving)[ends], "movement is fixed at 0 on every way there", "Estimate it on one of them.")

    seen = np.broadcast_to(model._seen(most), layout.shape)
    cure = "Give reporting, tagging survival and tag retention above 0."
    add(seen[cell] == 0, "no fish caught there could be returned", cure)
    overdrawn = (layout.taken_early(seen) >= 1) & (layout.returns * layout.fitted).any((1, 2))
    add(
        early & overdrawn[cohort],
        "after correction for reporting and lost tags, the returns while mixing stand for the whole cohort, "
        "yet more came back later",
        "Check the reporting rate, pool small cohorts, or shorten mixing.",
    )
    return faults


def cautions(model: "ReturnsModel", point: np.ndarray) -> list[str]:
    layout = model._cells
    found = [_shared(model, "catchability", "fishery"), _shared(model, "movement", "route")]
    if model._options["last_period"] is None:
        found.append(_outlasting(layout))
    unseen = layout.active[:, None] & layout.mixing[:, None] & ~layout.observed
    if unseen.any():
        found.append(
            f"{plural(unseen.sum(), 'cell')} of the mixing period had no count, so the fish caught there stay in "
            "their cohorts, and catchability comes out too low. Give the counts, or use mixing=0 to let effort "
            "account for those fish."
        )
    return [text for text in (*found, _emptied(model, point)) if text]


def _shared(model: "ReturnsModel", keyword: str, unit: str) -> str:
    """Columns replace the default, so `catchability="period"` quietly gives all fisheries one value."""
    rule = model._rules.get(keyword)
    if rule is None or not rule.columns:
        return ""
    grid = model._grids[keyword]
    names = [grid.find(name, keyword) for name in rule.columns]
    if unit in names:
        return ""
    rows = grid.frame([*dict.fromkeys(names), unit], keyword)[0].drop_duplicates()
    sharing = rows[unit][rows.duplicated(names, keep=False)].unique()
    units = "fisheries" if unit == "fishery" else "routes"
    if rule.term.kind == "formula":
        # A formula may pool on purpose, as "~ gear" does. It is in doubt only if it tells none apart.
        if len(sharing) < 2 or len(rows) < len(rows[names].drop_duplicates()) * rows[unit].nunique() / 2 + 1:
            return ""
        cure = f"If they differ, add the term {unit} to the formula."
    else:
        cure = f"If they differ, use {keyword}={[unit, *names]}."
    listed = ", ".join(sharing[:8]) + (", ..." if len(sharing) > 8 else "")
    return f"Several {units} share one {keyword}: {listed}. {cure}" if len(sharing) else ""


def _outlasting(layout: Layout) -> str:
    """Periods past the end of the returns table count as having no returns, which raises mortality."""
    returns = layout.programme.returns
    end = int(returns["period"].max())
    later = np.arange(layout.shape[2]) > end - layout.first
    silent = int((later & (layout.effort > 0).any(0) & (layout.active & ~layout.mixing).any(0)).sum())
    abrupt = returns["returns"][returns["period"] == end].sum() >= _ABRUPT
    if silent < (1 if abrupt else max(3, layout.periods / 5)):
        return ""
    return (
        f"{provenance(returns).source} ends in period {end}, but effort goes on to {layout.last}, and the later "
        f"periods count as having had no returns. If returns were compiled only to period {end}, mortality is "
        f"too high: give last_period={end}. If none came back, give last_period={layout.last}."
    )


def _emptied(model: "ReturnsModel", point: np.ndarray) -> str:
    """A cohort that its early returns use up can have had no later ones, so only those are looked at."""
    layout, returns = model._cells, model._data["returns"]
    exposed = model._fitted & (layout.effort > 0)
    suspect = (returns * layout.mixing[:, None]).any((1, 2)) & ~(returns * exposed).any((1, 2))
    suspect &= (exposed & layout.reached[..., None]).any((1, 2))
    if not suspect.any():
        return ""
    emptied = np.flatnonzero(suspect & ~(model._means(point)[0] * exposed).any((1, 2)))
    if not len(emptied):
        return ""
    return (
        f"The returns while mixing stand for all the fish of {plural(len(emptied), 'cohort')} "
        f"({', '.join(layout.names[emptied[:8]])}), which therefore add nothing to the fit. Check the reporting "
        "rate, pool small cohorts, or shorten mixing."
    )
