"""The one rule for every parameter: "estimate", a number, columns, a formula, or a table."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxtag.errors import DataError, cure, one_of, suggest
from jaxtag.problem.basis import Basis
from jaxtag.problem.parameters import Held, Label, Parameters, firmness
from jaxtag.terms.formulas import Design, formula_columns, is_formula
from jaxtag.terms.grid import Grid, as_labels, label
from jaxtag.terms.random import Levels, split_formula
from jaxtag.terms.value_tables import ValueTable, key_columns
from jaxtag.util.arguments import is_number
from jaxtag.util.limits import MAX_PARAMETERS, within

Value: TypeAlias = float | str | Sequence[str] | pd.DataFrame

_LINKS: dict[str, tuple[Callable, Callable]] = {
    "log": (np.log, jnp.exp),
    "logit": (lambda p: np.log(p / (1 - p)), jax.nn.sigmoid),
    "identity": (lambda x: x, lambda x: x),
}


class Range(NamedTuple):
    """The values that a parameter can take. If `floored`, the likelihood itself copes with a negative one."""

    lower: float = 0.0
    upper: float = math.inf
    floored: bool = False

    @property
    def links(self) -> list[str]:
        """Those that suit, the default first."""
        if self.lower < 0:
            return ["identity", "log"]
        return ["logit", "log", "identity"] if self.upper == 1 else ["log", "identity"]


RATE, CHANCE = Range(), Range(0.0, 1.0)


class Term(NamedTuple):
    """The part of a rule that a compiled program depends on. The rest is data: see `Rule.array`.

    `random` has the number of effects of each random term. After a formula's coefficients come their
    standard deviations, and then the effects. After its design's columns come the codes of those.
    """

    keyword: str
    kind: str
    first: int
    size: int
    link: str
    range: Range
    random: tuple[int, ...] = ()

    @property
    def coefficients(self) -> int:
        return self.size - sum(count + 3 for count in self.random)

    @property
    def effects(self) -> list[slice]:
        """Each random term's entries, among the term's own: its levels, a new group, and the average."""
        ends = np.cumsum([self.coefficients + len(self.random), *(count + 2 for count in self.random)])
        return [slice(*pair) for pair in itertools.pairwise(ends.tolist())]

    def __call__(self, point: Array, data: Mapping[str, Any]) -> Array:
        """The parameter's value in each cell."""
        own, array = point[self.first : self.first + self.size], data[self.keyword]
        assert len(own) == self.size, "A model's own kernel takes a fit's full vector."
        if self.kind == "known":
            return jnp.asarray(array, point.dtype)
        if self.kind == "estimate":
            return own[0]
        if self.kind == "columns":
            if array.size * self.size <= 4096:  # The derivatives of a product are faster than a gather's.
                return jnp.where(array[..., None] == jnp.arange(self.size), own, 0.0).sum(-1)
            return own[array]
        count = self.coefficients
        linear = jnp.asarray(array[..., :count], point.dtype) @ own[:count]
        for at, effects in enumerate(self.effects, count):
            linear += jnp.append(own[at] * own[effects], 0.0)[jnp.asarray(array[..., at], jnp.int32)]
        value = _LINKS[self.link][1](linear)
        if self.link == self.range.links[0] or (self.range.floored and self.link == "identity"):
            return value
        return value * jnp.where((value < self.range.lower) | (value > self.range.upper), jnp.nan, 1.0)


def columns_of(keyword: str, value: Any) -> list[str]:
    """The columns that a parameter's value names."""
    if is_number(value) or (isinstance(value, str) and value == "estimate"):
        return []
    if isinstance(value, pd.DataFrame):
        return key_columns(keyword, value)
    if is_formula(value):
        fixed, random = split_formula(value)
        return list(
            dict.fromkeys([*formula_columns(fixed), *(name for term in random for name in term.columns)])
        )
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names)):
        raise DataError(
            f"{keyword} cannot be {value!r}. Give 'estimate', a number, a column, a list of columns or a "
            f"formula such as '~ length'. For known values by level, give a DataFrame of key columns and "
            "'value', or give the column and "
            + cure("fixed", {f"{keyword}[LEVEL]": "VALUE"}, f"fixed={{'{keyword}[LEVEL]': VALUE}}")
            + "."
        )
    return list(dict.fromkeys(names))


class Rule:
    """How one keyword of a model takes its values from the parameter vector, from position `first` on.

    A formula's entries are coordinates in an orthogonal `basis`, which allows for those that are `held`.
    """

    def __init__(
        self,
        keyword: str,
        value: Value,
        allowed: Range,
        link: str | None,
        grid: Grid,
        first: int,
        held: Held = (),
    ) -> None:
        self.keyword, self.value, self.columns = keyword, value, columns_of(keyword, value)
        self._range, self._grid, self.basis = allowed, grid, Basis()
        self.random: list[Levels] = []
        self.table: ValueTable | None = None
        frame, _ = grid.frame(self.columns, keyword)
        if self.columns and frame.empty:
            raise DataError(
                f"{keyword} acts on no fish in these data, so it cannot vary. Give it as a number."
            )
        if is_formula(value):
            one_of(f"The link of {keyword}", link or allowed.links[0], allowed.links)
            fixed, terms = split_formula(str(value))
            if terms and link not in (None, allowed.links[0]):
                raise DataError(
                    f"With random effects, {keyword} needs the {allowed.links[0]} link to stay in its range."
                )
            # Only a function, such as center(length), learns anything from the values.
            self._design = Design(fixed, grid.sample(self.columns, keyword) if "(" in fixed else frame)
            kind, self.labels = "formula", [Label(keyword, term=name) for name in self._design.names]
            firm = np.array([firmness(each.name, held) for each in self.labels])
            self.basis = Basis.of_design(self._design.matrix(frame.drop_duplicates()), firm)
            self.random = [Levels(keyword, term, frame) for term in terms]
            self.labels += [Label(keyword, term=f"sd({term.name})") for term in terms]
        elif link is not None:
            raise DataError(f"link names {keyword}, which has no formula. Give one, or leave the link out.")
        elif isinstance(value, pd.DataFrame):
            self.table = ValueTable(keyword, value, allowed.lower, allowed.upper, frame)
            self.levels = pd.DataFrame({"group": (groups := self.table.groups or [])})
            kind, self.labels = "columns" if groups else "known", [Label(keyword, (name,)) for name in groups]
        elif self.columns:
            levels = frame.drop_duplicates()
            advice = "Choose a column with fewer levels, or use a formula."
            within(len(levels), MAX_PARAMETERS, "levels", f"{keyword} by {', '.join(self.columns)}", advice)
            self.levels = levels.sort_values(self.columns)
            rows = self.levels.itertuples(index=False)
            kind, self.labels = "columns", [Label(keyword, tuple(map(label, row))) for row in rows]
        elif isinstance(value, str):
            kind, self.labels = "estimate", [Label(keyword)]
        else:
            number = float(value)  # type: ignore[arg-type]
            if not (math.isfinite(number) and allowed.lower <= number <= allowed.upper):
                raise DataError(
                    f"{keyword} must be from {allowed.lower:g} to {allowed.upper:g}, not {number:g}."
                )
            kind, self.labels = "known", []
        self.names = [each.name for each in self.labels]
        counts = tuple(levels.count for levels in self.random)
        size = len(self.names) + sum(count + 2 for count in counts)
        self.term = Term(keyword, kind, first, size, link or allowed.links[0], allowed, counts)

    def array(self, grid: Grid | None = None) -> np.ndarray:
        """The data that `term` needs to give the values on the model's own grid, or on another."""
        return self._array(grid, self.basis.design)

    def plain_array(self) -> np.ndarray:
        """As `array`, but with a formula's columns as the user wrote them."""
        return self._array(None, np.asarray)

    def _array(self, grid: Grid | None, recast: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if self.term.kind in ("known", "estimate") and self.table is None:
            return np.array(self.value if self.term.kind == "known" else 0.0, float)
        grid = grid or self._grid
        present = [name for name in self.columns if name not in self.group_columns or grid.has(name)]
        frame, rows = grid.frame(present, self.keyword)
        if self.table is not None:
            return self.table.entries(frame)[rows]
        if self.term.kind == "formula":
            advice = "Use fewer terms, or columns that vary less."
            within(
                rows.size * len(self.names), 1e8, "cells × terms", f"The formula of {self.keyword}", advice
            )
            codes = [levels.codes(frame) for levels in self.random]
            return np.column_stack([recast(self._design.matrix(frame)), *codes])[rows]
        known, wanted = (pd.MultiIndex.from_frame(as_labels(table)) for table in (self.levels, frame))
        codes = known.get_indexer(wanted)
        if (codes < 0).any():
            name = Label(self.keyword, wanted[int(codes.argmin())]).name
            raise DataError(f"The model has no {name}: its data lack that level. {suggest(name, self.names)}")
        return codes.astype(np.int32)[rows]

    def parameters(self, guess: ArrayLike) -> Parameters:
        """The rule's entries, started near `guess`, which is in range and broadcasts over the grid."""
        if not self.names:
            return Parameters.of([], 0.0, 0.0, 0.0)
        array, formula = self.array(), self.term.kind == "formula"
        shape = array.shape[:-1] if formula else array.shape or (1,) * self._grid.live.ndim
        live, guess = np.broadcast_arrays(self._grid.live, np.asarray(guess, float))
        axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
        weight = np.broadcast_to(live.sum(axes, keepdims=True), shape)
        total = np.broadcast_to(guess.sum(axes, keepdims=True, where=live), shape)
        if not weight.any():
            weight, total = np.ones(shape), np.full(shape, guess.mean())
        if formula:
            used = weight > 0
            # One level for all keeps the start inside the range on any link.
            level = np.median(total[used] / weight[used])
            target = total[used] / weight[used] if self.term.link == "log" else np.full(used.sum(), level)
            count = self.term.coefficients
            start = np.linalg.lstsq(array[used][:, :count], _LINKS[self.term.link][0](target))[0]
            table = replace(Parameters.of(self.labels[:count], start, -math.inf, math.inf), basis=self.basis)
            return self._with_random(table) if self.random else table
        codes = np.broadcast_to(array, shape).astype(int).ravel()
        start = np.bincount(codes, total.ravel()) / np.bincount(codes, weight.ravel())
        return Parameters.of(self.labels, start, self._range.lower, self._range.upper)

    def _with_random(self, coefficients: Parameters) -> Parameters:
        count, places = self.term.coefficients, self.term.effects
        random = tuple(levels.effects(count + at, places[at].start) for at, levels in enumerate(self.random))
        # The identity link is in the parameter's own units, where its start is the only guide to a size.
        size = 1.0 if self.term.link != "identity" else float(np.abs(coefficients.start).max()) or 1.0
        starts = [size * (0.2 / np.sqrt(each.variance.mean()) if each.origins else 0.4) for each in random]
        labels = [
            Label(self.keyword, term=f"{each.name}[{at}]")
            for each in random
            for at in range(len(each.levels) + 2)
        ]
        parts = (
            Parameters.of(self.labels[count:], starts, 0.0, math.inf),
            Parameters.of(labels, 0.0, -math.inf, math.inf),
        )
        return replace(Parameters.joined([coefficients, *parts]), random=random)

    @property
    def group_columns(self) -> list[str]:
        """Those that only name the groups of random effects. A prediction without them is an average."""
        if not self.random:
            return []
        terms = [levels.term for levels in self.random]
        needed = {
            *formula_columns(self._design.formula),
            *(name for term in terms if term.time for name in term.columns),
        }
        return [name for name in self.columns if name not in needed]

    @property
    def own(self) -> slice:
        """The rule's part of the parameter vector."""
        return slice(self.term.first, self.term.first + self.term.size)

    def span(
        self, lower: np.ndarray, upper: np.ndarray, array: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value in each cell, for parameter vectors between these. In NumPy."""
        array, own = self.array() if array is None else array, self.own
        if self.term.kind == "known":
            return array, array
        if self.term.kind != "formula":
            return lower[own][array.astype(int)], upper[own][array.astype(int)]
        with np.errstate(all="ignore"):
            count, bounds = self.term.coefficients, np.array([lower[own], upper[own]])
            design = array[..., :count]
            ends = np.where(design == 0, 0.0, [design * bound[:count] for bound in bounds])
            least, most = ends.min(0).sum(-1), ends.max(0).sum(-1)
            for at, effects in enumerate(self.term.effects, count):
                low, high = np.pad(bounds[:, effects], [(0, 0), (0, 1)])[:, array[..., at].astype(int)]
                least = least + np.nan_to_num(bounds[1, at] * low, neginf=-np.inf)
                most = most + np.nan_to_num(bounds[1, at] * high, posinf=np.inf)
            if self.term.link == "logit":
                return 1 / (1 + np.exp(-least)), 1 / (1 + np.exp(-most))
            return (np.exp(least), np.exp(most)) if self.term.link == "log" else (least, most)

    @property
    def level_columns(self) -> list[str]:
        """Those of `columns` that are read as levels, not as numbers."""
        if self.term.kind != "formula":
            return self.columns
        walks = [name for levels in self.random if levels.term.time for name in levels.term.columns]
        return list(dict.fromkeys([*self._design.level_columns, *walks]))

    def in_words(self) -> str:
        if self.table is not None:
            how = "estimated for the groups of a table" if self.names else "taken from a table"
            return f"{self.keyword} {how}, by {' and '.join(self.columns)}"
        if self.term.kind == "formula":
            return f"{self.keyword} {str(self.value).strip()} ({self.term.link} link)"
        if self.term.kind == "columns":
            return f"{self.keyword} estimated by {' and '.join(self.columns)}"
        return (
            f"{self.keyword} estimated" if self.names else f"{self.keyword} taken as {float(self.array()):g}"
        )


def make_rules(
    specifications: Mapping[str, tuple[Value, Range, Grid]],
    link: Mapping[str, str] | None,
    held: Held,
) -> dict[str, Rule]:
    """A rule for each keyword, laid end to end in the parameter vector. `held` is from `held_keys`."""
    if link is not None and not isinstance(link, Mapping):
        raise DataError(f"link must be a dict by parameter, as in {{'rate': 'identity'}}, not {link!r}.")
    for keyword in link or {}:
        one_of("A key of link", keyword, specifications)
    rules: dict[str, Rule] = {}
    size = count = 0
    for keyword, (value, allowed, grid) in specifications.items():
        rules[keyword] = Rule(keyword, value, allowed, (link or {}).get(keyword), grid, size, held)
        size, count = size + rules[keyword].term.size, count + len(rules[keyword].names)
        within(count, MAX_PARAMETERS, "parameters", "This model", "Let fewer things vary.")
    return rules


def averaged(terms: Sequence[Term], function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """A function of the point at nodes that span the effects of new groups, and the weights of those nodes.

    They are Gauss-Hermite's. Rows of known groups have the same value at every node.
    """
    ends = [term.first + effects.stop for term in terms for effects in term.effects]
    nodes, weights = np.polynomial.hermite_e.hermegauss({1: 25, 2: 11, 3: 7}.get(len(ends), 3))
    grid = np.indices((len(nodes),) * len(ends)).reshape(len(ends), -1)
    places = np.subtract.outer(ends, [2, 1])

    def at(node: Array) -> Array:
        return function(point.at[places].add(node[:, None]))

    shares = (weights / weights.sum())[grid].prod(0)
    return jax.vmap(at)(jnp.asarray(nodes[grid.T], point.dtype)), jnp.asarray(shares, point.dtype)
