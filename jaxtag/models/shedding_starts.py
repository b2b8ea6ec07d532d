"""Starting values for a shedding model, from its data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxtag.inference.parameters import Parameters
from jaxtag.models.rules import Rule
from jaxtag.models.shedding_kernel import PAIR_KEYWORDS


def starting_table(
    rules: Mapping[str, Rule],
    years: np.ndarray,
    counts: Mapping[str, np.ndarray],
    options: Mapping,
) -> Parameters:
    """The parameters, started where every fish is possible, from the share of tags lost and the mean time."""
    fish = np.sum(list(counts.values()), 0)
    single = fish.sum() - counts["both"].sum() - counts["none"].sum()
    kept, lost = 2 * counts["both"].sum() + 1, single + 0.5
    if options["permanent_mark"]:
        kept, lost = kept + single, lost + 2 * counts["none"].sum()
    exposure, mean_years = np.log1p(lost / kept), max(float(years @ fish / fish.sum()), 1e-3)
    rate = 0.8 * exposure / mean_years
    guesses = {"rate": rate, "initial_retention": np.exp(-0.2 * exposure), "slope": 1e-3 * rate}
    guesses |= {"heterogeneity": 0.5, "shape": 1.0} | dict.fromkeys(PAIR_KEYWORDS, 1.0)

    free = Parameters.joined([rule.parameters(guesses[key]) for key, rule in rules.items()])
    table = free.constrained(options["fixed"], options["priors"])
    start = table.start.copy()
    for rule in rules.values():
        own = slice(rule.term.first, rule.term.first + rule.term.size)
        moving = table.estimated[own]
        if rule.term.kind == "formula" and moving.any() and not moving.all():
            # The free terms take over the part that the fixed ones were to play.
            design = rule.array().reshape(-1, rule.term.size)
            rest = design @ free.start[own] - design[:, ~moving] @ start[own][~moving]
            start[own][moving] = np.linalg.lstsq(design[:, moving], rest)[0]
    return replace(table, start=np.clip(start, table.lower, table.upper))
