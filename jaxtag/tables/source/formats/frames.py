"""Frames of other libraries, such as polars and Arrow, as pandas' own."""

from typing import Any, Protocol

import pandas as pd

from jaxtag.tables.source.formats.failures import optional
from jaxtag.util import limits


class ArrowFrame(Protocol):
    """A frame of polars, pyarrow or another library that can hand its columns over."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def as_pandas(value: Any, name: str) -> Any:
    """An argument that may be a table: a pandas frame if it is any kind of frame, and else as it is."""
    plain = isinstance(value, str | int | float | list | tuple | dict | None)
    return value if plain or (frame := to_pandas(value, name)) is None else frame


def to_pandas(table: object, source: str) -> pd.DataFrame | None:
    """The frame, with rows numbered from 0, or None if this is not a frame."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return None
    import narwhals.stable.v2 as nw

    frame: Any = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.head(limits.MAX_ROWS + 1).collect()
    elif frame is table and hasattr(table, "__arrow_c_stream__"):
        frame = nw.from_native(optional("pyarrow", "parquet", source, "Arrow data").table(table))
    if not isinstance(frame, nw.DataFrame):
        return None
    limits.check_table(*frame.shape, source)
    # Column by column, because polars' own conversion needs pyarrow.
    columns = {}
    for column in frame.iter_columns():
        if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
            columns[column.name] = column.to_numpy()
        elif isinstance(column.dtype, nw.Enum):
            columns[column.name] = pd.Categorical(column.to_list(), column.dtype.categories)
        elif isinstance(column.dtype, nw.Categorical):
            columns[column.name] = _categorical(column, frame.implementation.is_pyarrow())
        else:
            columns[column.name] = pd.Series(column.to_list(), dtype=object)
    return pd.DataFrame(columns)


def _categorical(column: Any, has_own_levels: bool) -> pd.Categorical:
    """Arrow keeps the order of a column's levels. In polars, all such columns share one list of them."""
    return column.to_pandas().array if has_own_levels else pd.Categorical(column.to_list())
