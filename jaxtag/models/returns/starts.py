"""Starting values for a returns model, from the number of returns and their mean time at liberty."""

from typing import Any

import numpy as np

from jaxtag.core.families import Family
from jaxtag.models.returns.expected import Seen
from jaxtag.models.returns.grids import sizes
from jaxtag.models.returns.impossible import ceiling
from jaxtag.models.returns.layout import CellLayout
from jaxtag.models.returns.options import CHANCES, Options
from jaxtag.models.returns.routes import reachable
from jaxtag.models.returns.steps import Placing
from jaxtag.models.returns.structure import Structure
from jaxtag.problem.parameters import Parameters
from jaxtag.util.arguments import is_number


def started(structure: Structure, options: Options, family: Family) -> list[Parameters]:
    """Each rule's entries, started from the data. Reporting that `fixed` holds low counts as known."""
    rules, layout, fixed = structure.rules, structure.detail, options["fixed"]
    table = Parameters.joined([rule.parameters(0.5) for rule in rules.values()])
    if hasattr(fixed, "keys"):
        others = table.excluding(fixed, CHANCES)
        chances = {key: value for key, value in dict(fixed).items() if key not in others}
        table = table.constrained(chances, None)
    most = {key: ceiling(rules[key], table) for key in CHANCES}
    unknown = [key for key in CHANCES if set(rules[key].names) & set(table.estimated_names)]
    start = _guesses(layout, structure.steps, structure.seen(most), unknown)
    start["dispersion"] = 0.3 / max(structure.cells.released.max(), 1) if family.closed else 0.05
    period = layout.period[structure.steps.of_matrix]
    start["effort"] = layout.effort[:, period] * layout.lengths[period] if "effort" in rules else 0.0
    if options["moves"] != "continuous":
        start["movement"] = min(
            start["movement"] * layout.period_length, 0.5 / max(layout.linked.sum(1).max(), 1)
        )
    if options["selectivity"] is not None:
        start |= _selectivity(layout, options)
    return [rule.parameters(start[key]) for key, rule in rules.items()]


def _selectivity(layout: CellLayout, options: Options) -> dict[str, float]:
    """A gentle curve that rises over the smaller fish that came back, so that every size can be caught."""
    size = sizes(layout, options["growth"], options["max_age"])
    fish = np.bincount(layout.spell, layout.returns, len(size)) + 1e-9 * layout.active + 1e-300
    mean = np.average(size, weights=fish)
    spread = max(np.sqrt(np.average((size - mean) ** 2, weights=fish)), mean / 10)
    low, high = max(mean - spread, mean / 4), mean + spread / 2
    # With one of the two known, the other must start on its own side of it.
    if is_number(options["selectivity_50"]):
        high = options["selectivity_50"] + high - low
    elif is_number(options["selectivity_95"]):
        low = options["selectivity_95"] * low / high
    return {"selectivity_50": low, "selectivity_95": high}


def _guesses(layout: CellLayout, steps: Placing, most_seen: Seen, unknown: list[str]) -> dict[str, Any]:
    """A value for each keyword.

    `most_seen` is the chance that a caught fish is returned, if the `unknown` chances are at their highest.
    """
    # However the returns were caught, the fish that they stand for cannot outnumber those released.
    most = most_seen.at(layout.spell, layout.fishery)
    caught = layout.by_cohort(
        np.divide(layout.returns, most, out=np.zeros(len(most)), where=most > 0), layout.spell
    )
    needed = min((caught / np.maximum(layout.released, 1)).max(), 0.98)
    share = max(0.7, (1 + needed) / 2) if unknown else 1.0
    rates = _rates(layout, steps, most_seen._replace(visible=most_seen.visible * share))
    taken = layout.taken_early(most * share)[layout.returned_later].max(initial=0)
    if 0 < taken < 1:  # Deaths while mixing must leave some fish for the later returns.
        years = layout.by_cohort(layout.mixing).max() * layout.period_length
        rates["mortality"] = min(rates["mortality"], -0.5 * np.log(taken) / years)
    chance = share ** (1 / len(unknown)) if unknown else 1.0
    return rates | {"reporting": chance, "tagging_survival": chance}


def _rates(layout: CellLayout, steps: Placing, seen: Seen) -> dict[str, Any]:
    returns, years, cohort = layout.returns - layout.early, layout.years, layout.cohort
    span = layout.periods * layout.period_length
    delay = np.full(len(layout.released), span)
    np.minimum.at(delay, cohort[layout.counted], years[layout.counted])
    delay = np.maximum(delay - layout.period_length / 2, 0)
    total = (returns.sum() + 1) / (returns @ (years - delay[cohort])[layout.spell] + span / 2)
    total = min(total, 3 / (1 + delay[layout.released > 0].min(initial=span)))

    areas = len(layout.areas)
    moved = layout.release_area[cohort[layout.spell]] != layout.fishery_area[layout.fishery]
    away = (returns @ moved + 0.5) / (returns.sum() + 1) if layout.routes else 0.0
    leaving = total * min(away / (1 - away), 1.0)
    reach = reachable(layout.linked)
    alive, staying = layout.released[cohort] * np.exp(-total * years) * seen.visible, np.exp(-leaving * years)
    spread = (reach / reach.sum(1, keepdims=True)).T @ steps.by_home(alive * (1 - staying))
    present = (steps.by_home(alive * staying) + spread)[layout.fishery_area]
    exposed = present * seen.reporting * steps.exposed * layout.effort[:, steps.period]
    exposure = exposed.sum(1) * layout.period_length
    caught = np.bincount(layout.fishery, returns, len(exposure))
    most = 3 / layout.period_length / np.maximum(layout.effort.max(1), 1e-300)
    catchability = np.minimum((caught + 0.3) / np.maximum(exposure, 1e-300), most)
    catchability = np.where(exposure > 0, catchability, np.minimum(most / 100, 1.0))
    return {
        "mortality": 0.4 * total,
        "catchability": catchability[:, None],
        "movement": max(leaving, 1e-3 * total) / max(len(layout.routes) / areas, 1.0),
    }
