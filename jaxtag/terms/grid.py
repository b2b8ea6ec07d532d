"""The cells over which a parameter may vary, and the covariates of each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, suggest
from jaxtag.tables.source.names import fold, spellings
from jaxtag.tables.source.provenance import has_provenance, provenance

_MOST_SAMPLED = 1_000_000  # Saved fits depend on this, if they have more fish.


class Column(NamedTuple):
    """`values.iloc[place]` is the covariate in each cell. `place` broadcasts, and is −1 for unknown."""

    values: pd.Series
    place: np.ndarray
    gap: str = ""  # what to tell the user if a cell that matters has no value


def labels(names: Sequence[str], place: np.ndarray) -> Column:
    """A built-in column, whose levels keep their order."""
    return Column(pd.Series(pd.Categorical(names, list(dict.fromkeys(names)))), place)


def along(axis: int, rank: int, values: np.ndarray) -> np.ndarray:
    """A vector laid along one axis of a grid."""
    return np.reshape(values, [-1 if each == axis else 1 for each in range(rank)])


@dataclass(frozen=True, eq=False)
class Grid:
    """`live` marks the cells that can affect the likelihood. Only those give a parameter its levels.

    `fish`, where cells hold any, is the number in each. It broadcasts like `live`.
    """

    columns: Mapping[str, Column]
    live: np.ndarray
    fish: np.ndarray | None = None

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.columns)

    def find(self, name: str, keyword: str) -> str:
        """A column's own spelling."""
        matches = spellings(name, self.columns)
        if len(matches) != 1:
            hint = suggest(name, [*self.columns, "estimate"])
            raise DataError(f"{keyword} cannot vary by {name!r}, which is not one of its columns. {hint}")
        return matches[0]

    def frame(self, names: Sequence[str], keyword: str) -> tuple[pd.DataFrame, np.ndarray]:
        """The named covariates of the live cells, and each cell's row in that frame (0 if it is not live).

        Axes along which none of the covariates varies keep the length 1.
        """
        columns = {name: self.columns[self.find(name, keyword)] for name in names}
        shape = np.broadcast_shapes(
            (1,) * self.live.ndim, *(column.place.shape for column in columns.values())
        )
        live = np.broadcast_to(
            self.live.any(tuple(a for a, n in enumerate(shape) if n == 1), keepdims=True), shape
        )
        count = int(live.sum())
        frame, read = pd.DataFrame(index=pd.RangeIndex(count)), []
        for name, column in columns.items():
            place = np.broadcast_to(column.place, shape)[live]
            values = column.values.iloc[np.maximum(place, 0)]
            if (place < 0).any() or values.isna().any():
                raise DataError(
                    f"{keyword} varies by {name!r}, but {column.gap or 'some values are missing.'}"
                )
            frame[name] = values.array
            if has_provenance(values):
                read.append(values)
        if read and all(values.index.equals(read[0].index) for values in read):  # for messages to name rows
            frame = provenance(read[0]).attach(frame.set_axis(read[0].index))
        rows = np.zeros(math.prod(shape), np.int32)
        rows[live.ravel()] = np.arange(count)
        return frame, rows.reshape(shape)

    def sample(self, names: Sequence[str], keyword: str) -> pd.DataFrame:
        """What a formula takes its centres, scales and knots from: a row a fish, or else the distinct rows.

        Neither depends on padding, or on how the cells are laid out.
        """
        frame, rows = self.frame(names, keyword)
        if self.fish is None or not names:
            return frame.drop_duplicates()
        cells, fish = (part.ravel() for part in np.broadcast_arrays(rows, self.fish))
        repeats = np.bincount(cells, fish, len(frame))
        thinned = np.ceil(repeats * min(1.0, _MOST_SAMPLED / repeats.sum()))
        return frame.iloc[np.repeat(np.arange(len(frame)), thinned.astype(int))]


def label(level: Any) -> str:
    """A level as it appears in a parameter's name."""
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def as_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """So that 1, 1.0 and "1" are one level."""
    return pd.DataFrame({name: frame[name].astype("category").map(label) for name in frame})


def padded_size(size: int, small: Sequence[int]) -> int:
    """The next of a few sizes, so that data of a similar size share a compiled program."""
    step = 2 ** max(size.bit_length() - 3, 0)
    return next((each for each in small if each >= size), -(-size // step) * step)
