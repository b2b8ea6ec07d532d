"""Starting values for a shedding model, from its data."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxtag.core.curves import CURVES
from jaxtag.models.shedding.likelihood import PAIR_KEYWORDS
from jaxtag.problem.likelihood import Data
from jaxtag.problem.parameters import Parameters
from jaxtag.terms.rules import Rule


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
    guesses = {"rate": rate, "initial_retention": np.exp(-0.2 * exposure)}
    curve = CURVES[options["curve"]]
    guesses |= {str(curve.extra): curve.start(rate, mean_years)} | PAIR_KEYWORDS
    guesses["double_loss"] = 0.1 * rate

    free = Parameters.joined([rule.parameters(guesses[key]) for key, rule in rules.items()])
    table = free.constrained(options["fixed"], options["priors"])
    start = table.start.copy()
    for rule in rules.values():
        own = slice(rule.term.first, rule.term.first + rule.term.coefficients)
        moving = table.estimated[own]
        if rule.term.kind == "formula" and moving.any() and not moving.all():
            # The free terms take over the part that the fixed ones were to play.
            design = rule.array()[..., : len(moving)].reshape(-1, len(moving))
            rest = design @ free.start[own] - design[:, ~moving] @ start[own][~moving]
            start[own][moving] = np.linalg.lstsq(design[:, moving], rest)[0]
    lower = _lower_bounds(rules, table, len(years)) if can_be_floored(rules) else table.lower
    return replace(table, start=np.clip(start, lower, table.upper), lower=lower)


def can_be_floored(rules: Mapping[str, Rule]) -> bool:
    """Whether any values of the parameters would make a hazard negative."""
    return "slope" in rules or rules["rate"].term.link == "identity"


def _lower_bounds(rules: Mapping[str, Rule], table: Parameters, rows: int) -> np.ndarray:
    """A coefficient that makes up a hazard all alone is bounded by 0, below which the floor hides it."""
    active = (table.lower != 0) | (table.upper != 0)
    places = rules["rate"].plain_array().shape[:1]  # more than the two tags, if the curve has knots
    terms, reach = np.zeros((max([2, *places]), rows), int), {}
    for rule in (rules[key] for key in ("rate", "slope") if key in rules):
        array, term = rule.plain_array(), rule.term
        if term.kind == "known" or term.random or (term.kind == "formula" and term.link != "identity"):
            terms += term.kind == "formula" or array != 0
            continue
        for at in np.flatnonzero(active[rule.own]):
            column = array[..., at] if term.kind == "formula" else array == at
            terms += column != 0
            if (column >= 0).all():
                reach[term.first + at] = np.broadcast_to(column != 0, terms.shape)
    alone = [at for at, cells in reach.items() if table.estimated[at] and (terms[cells] == 1).all()]
    lower = table.lower.copy()
    lower[alone] = np.maximum(lower[alone], 0)
    return lower


def from_both_tags(data: Data, counts: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The years for which each row was followed, and its fish that had two tags at the start of them."""
    if "gap" not in data:
        return data["years"], counts
    both = data["had_a"] * data["had_b"] + 1e-9  # The others count only if there are none such.
    return data["gap"], {name: count * both for name, count in counts.items()}
