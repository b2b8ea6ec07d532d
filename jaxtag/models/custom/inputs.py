"""Reads the starting values, the bounds and the data of a user's own model."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtag.core.trees import bounds_like, flattened, unflattened
from jaxtag.errors import DataError
from jaxtag.problem.parameters import Label, Parameters


@dataclass(frozen=True, eq=False)
class ParamsLayout:
    """How the vector, which is in the order that the user wrote, becomes the user's `params`."""

    like: Any
    places: tuple[int, ...]  # in the vector, of each number of the flattened pytree

    def params(self, point: Any) -> Any:
        return unflattened(self.like, point, self.places)


@dataclass(frozen=True, eq=False)
class DataLayout:
    """How a list of arrays becomes the user's `data`. `others` are its other leaves, by place."""

    structure: Any
    names: list[str]
    others: dict[int, Any]

    def data(self, arrays: list[Any]) -> Any:
        rest = iter(arrays)
        leaves = [self.others[at] if at in self.others else next(rest) for at in range(len(self.names))]
        return jax.tree.unflatten(self.structure, leaves)

    @property
    def array_names(self) -> list[str]:
        return [name for at, name in enumerate(self.names) if at not in self.others]


def read_start(start: Any, lower: Any, upper: Any) -> tuple[ParamsLayout, Parameters]:
    start = _plain(start.to_dict() if isinstance(start, pd.Series) else start)
    labels, keys = [], []
    for path, leaf in jax.tree.leaves_with_path(start):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "params"
        if np.asarray(leaf).dtype.kind not in "iuf" or not np.isfinite(leaf).all():
            raise DataError(f"start gives {name} as {leaf!r}. Give a finite number, or an array of them.")
        entries = [Label(name, tuple(map(str, at))) for at in np.ndindex(np.shape(leaf))]
        labels += entries
        keys += [list(start).index(path[0].key) if isinstance(start, dict) else 0] * len(entries)
    names = [label.name for label in labels]
    if not names or len(set(names)) < len(names):
        raise DataError("start must give each parameter once, as in {'mean': 0.0, 'sd': 1.0}.")
    like = jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), start)
    try:
        low = flattened(np, bounds_like(np, like, lower, -np.inf, "lower"))
        high = flattened(np, bounds_like(np, like, upper, np.inf, "upper"))
    except ValueError as error:
        raise DataError(str(error)) from None
    for at in np.flatnonzero(~(low <= high)):
        raise DataError(f"The bounds of {names[at]}, {low[at]:g} to {high[at]:g}, leave it no value.")
    order = np.argsort(keys, kind="stable")
    table = Parameters.of([labels[at] for at in order], flattened(np, start)[order], low[order], high[order])
    return ParamsLayout(like, tuple(np.argsort(order).tolist())), table


def read_data(data: Any, *, constant_integers: bool) -> tuple[DataLayout, list[np.ndarray]]:
    """The layout, and copies of the arrays, with floats as float64."""
    named, structure = jax.tree.flatten_with_path(_plain(data))
    arrays, others = [], {}
    for at, (_, leaf) in enumerate(named):
        kind = getattr(getattr(leaf, "dtype", None), "kind", "O")
        if isinstance(leaf, float) or kind == "f":
            arrays.append(np.array(leaf, np.float64))
        elif kind in "biuc" or (isinstance(leaf, int) and not constant_integers):
            arrays.append(np.array(leaf))
        else:
            others[at] = leaf
    return DataLayout(structure, [f"data{jax.tree_util.keystr(path)}" for path, _ in named], others), arrays


def _plain(tree: Any) -> Any:
    """A frame as a dict of its columns, and a column or a (nested) list of numbers as one array."""

    def whole(node: Any) -> bool:
        if not isinstance(node, list) or not node:
            return False
        rows = all(map(whole, node)) and len({np.shape(row) for row in node}) == 1
        return rows or all(isinstance(item, Real) for item in node)

    def plain(node: Any) -> Any:
        if isinstance(node, pd.DataFrame):
            return {name: plain(column) for name, column in node.items()}
        if isinstance(node, np.ma.MaskedArray):  # JAX would read the values under the mask.
            return np.ma.filled(node.astype(float), np.nan)
        return np.asarray(node) if whole(node) or isinstance(node, pd.Series | pd.Index) else node

    converted = jax.tree.map(plain, tree, is_leaf=whole)
    # JAX sorts the keys of a dict.
    return {key: converted[key] for key in tree} if type(tree) is dict else converted
