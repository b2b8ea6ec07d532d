"""What becomes of a fish in one period: its chances of surviving, of being caught and of being recovered.

They are for a fish that has mixed, and that starts the period in a given area.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtag.core.cells import Cells
from jaxtag.core.selectivity import SELECTIVITIES
from jaxtag.core.slices import Method, Period, through_period
from jaxtag.errors import DataError
from jaxtag.inference.derived import delta
from jaxtag.models.returns.grids import sizes
from jaxtag.models.returns.options import CHANCES, SELECTIVITY
from jaxtag.models.returns.routes import reachable
from jaxtag.models.returns.structure import ReturnsProblem
from jaxtag.problem.likelihood import Data
from jaxtag.problem.result import Result
from jaxtag.terms.rules import Rule, Term
from jaxtag.util import limits

KINDS = ("survival", "exploitation", "recovery")
VALUES = ["estimate", "se", "lower", "upper"]
_OF_DEATHS = ("mortality", "catchability", "movement", "effort", *SELECTIVITY)


@dataclass(frozen=True)
class _Fate:
    """Data have a lane for each row of the prediction."""

    kind: str
    terms: tuple[Term, ...]
    moves: str
    selectivity: str | None

    def __call__(self, point: Array, data: Data) -> Array:
        value = {term.keyword: term(point, data) for term in self.terms}
        fishing = value["catchability"] * jnp.where(
            data["unknown"], value.get("effort", 0.0), data["known_effort"]
        )
        if self.selectivity is not None:
            fishing *= SELECTIVITIES[self.selectivity](data["size"], *(value[name] for name in SELECTIVITY))
        movement = jnp.where(data["routes"], value["movement"], 0.0) if "movement" in value else None
        fishing, home = fishing * data["share"], data["home"]
        after, present = through_period(
            home,
            Period(data["years"], value["mortality"], movement),
            Cells(0, fishery_area=data["fishery_area"]).by_area(fishing, len(home)),
            Method(self.moves, "expm", "forward"),
        )
        if self.kind == "survival":
            return after.sum(0)
        caught = (fishing * present[:, data["fishery_area"]]).sum(0)
        if self.kind == "recovery":
            caught *= value["reporting"] * data["known_reporting"] * value["tagging_survival"]
        return caught.sum(0)


def predict(fit: Result, kind: str, level: float) -> pd.DataFrame:
    """By period and area, and by whatever else of the fish its rates vary by."""
    problem, layout, options = fit.problem, fit.problem.layout.detail, fit.problem.spec.options
    keywords = (*_OF_DEATHS, *CHANCES) if kind == "recovery" else _OF_DEATHS
    rules = [rule for keyword, rule in problem.layout.rules.items() if keyword in keywords]
    rows, spell, area = _rows(problem, rules, kind)
    size = len(rows) * len(fit.full) * max(len(layout.areas) ** 2, len(layout.fisheries))
    advice = "Its rates vary by too much for one table. Predict each parameter."
    limits.within(size, limits.MAX_CELLS, "rows × parameters × rates", f"The {kind}", advice)
    period = layout.period[spell]
    start, end, share = layout.calendar.slices(period, np.zeros(len(period)))
    data = {rule.keyword: _picked(problem, rule, spell) for rule in rules} | {
        "home": (area == np.arange(len(layout.areas))[:, None]).astype(float),
        "years": (end - start) * layout.lengths[period],
        "share": share,
        "unknown": layout.unknown[:, period],
        "known_effort": layout.effort[:, period] * layout.lengths[period],
        "known_reporting": layout.stated_reporting()[:, period],
        "routes": layout.linked[..., None] & reachable(layout.linked)[area].T[:, None],
        "fishery_area": layout.fishery_area,
    }
    if options["selectivity"] is not None:
        data["size"] = sizes(layout, options["growth"], options["max_age"])[spell]
    fate = _Fate(kind, tuple(rule.term for rule in rules), options["moves"], options["selectivity"])
    return labelled(rows, delta(fit, fate, data, "logit", level))


def labelled(rows: pd.DataFrame, values: pd.DataFrame) -> pd.DataFrame:
    """Estimates beside their labels. A covariate may have the name of one of our columns."""
    plain = {name + "_" * (name in VALUES): rows[name].to_numpy() for name in rows}
    return pd.DataFrame(plain, np.arange(len(rows))).join(values.reset_index(drop=True))


def _rows(
    problem: ReturnsProblem, rules: list[Rule], kind: str
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The labels of each row, a spell that has its rates, and its area."""
    structure, layout, options = problem.layout, problem.layout.detail, problem.spec.options
    steps = structure.steps
    # Only such fish meet every rate of their period.
    whole = layout.active & ~layout.mixing & (layout.calendar.absent(layout.cohort, layout.period) == 0)
    if kind == "recovery":
        whole &= (steps.observed | ~steps.fished(steps.of_step)).all(0)[steps.step]
    spell, area = np.nonzero(whole[:, None] & reachable(layout.linked)[layout.release_area[layout.cohort]])
    if not len(spell):
        raise DataError(f"No fish is fitted through a whole period, so there is no {kind} to predict.")
    labels: dict[str, Any] = {"period": layout.period[spell] + layout.first}
    labels["area"] = pd.Categorical.from_codes(area, pd.Index(layout.areas))
    of_fish = {
        *structure.grids["tagging_survival"].columns,
        "age",
        *["length"] * (options["growth"] is not None),
    }
    for rule in rules:
        grid = structure.grids[rule.keyword]
        for name in (grid.find(column, rule.keyword) for column in rule.columns):
            if name in of_fish:
                place = grid.columns[name].place.ravel()[_places(problem, rule, spell)]
                labels[name] = grid.columns[name].values.array[place]
    if options["selectivity"] is not None:
        size = sizes(layout, options["growth"], options["max_age"])[spell]
        labels["mean_age" if options["growth"] is None else "length"] = size
    rows = pd.DataFrame(labels).drop_duplicates().sort_values(list(labels))
    return rows, spell[rows.index], area[rows.index]


def _places(problem: ReturnsProblem, rule: Rule, spell: np.ndarray) -> np.ndarray:
    """Where these spells are along the last axis of a keyword's grid."""
    steps = problem.layout.steps
    if rule.keyword == "tagging_survival":
        return problem.layout.detail.cohort[spell]
    return steps.step[spell] if rule.keyword == "reporting" else steps.matrix[steps.step[spell]]


def _picked(problem: ReturnsProblem, rule: Rule, spell: np.ndarray) -> np.ndarray:
    """A term's data for these spells."""
    array, axis = np.asarray(problem.data[rule.keyword]), -2 if rule.term.kind == "formula" else -1
    return (
        array if not array.ndim or array.shape[axis] == 1 else array.take(_places(problem, rule, spell), axis)
    )
