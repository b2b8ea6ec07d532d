"""Options and tables as strict JSON, and back again exactly. docs/results.md describes the format."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.source.provenance import Provenance, has_provenance, provenance
from jaxtag.util import limits

_NUMERIC = {"bool", "float16", "float32", "float64"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_TIMES = {f"datetime64[{unit}]" for unit in ("s", "ms", "us", "ns")}


def encode(value: Any, other: Callable[[Any], Any]) -> Any:
    """A value as JSON. Whatever JSON lacks becomes an object with one key. `other` encodes unknown types."""
    if isinstance(value, pd.Timestamp):
        return {"timestamp": value.isoformat()}
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right, value.closed], other)}
    if isinstance(value, Mapping | pd.Series):
        return {"dict": [encode(list(pair), other) for pair in value.items()]}
    if hasattr(value, "tolist"):  # NumPy's and JAX's numbers and arrays
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        items = [encode(item, other) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    return other(value)


def decode(saved: Any, objects: list[Any]) -> Any:
    """The inverse of `encode`. {"object": i} stands for `objects[i]`."""
    if isinstance(saved, list):
        return [decode(item, objects) for item in saved]
    if not isinstance(saved, dict):
        return saved
    match list(saved.items()):
        case [("float", "nan" | "inf" | "-inf" as word)]:
            return float(word)
        case [("tuple", list(items))]:
            return tuple(decode(items, objects))
        case [("dict", list(pairs))]:
            return dict(decode(pairs, objects))
        case [("timestamp", str(text))]:
            return pd.Timestamp(text)
        case [("interval", list(parts))]:
            return pd.Interval(*decode(parts, objects))
        case [("object", int(position))] if 0 <= position < len(objects):
            return objects[position]
    raise DataError(f"a value is of no known kind: {str(saved)[:60]!r}.")


def encode_numbers(values: np.ndarray) -> list:
    """A vector, with null for NaN."""
    numbers = values.tolist()
    for position in np.flatnonzero(~np.isfinite(values)):
        numbers[position] = None if np.isnan(values[position]) else {"float": str(numbers[position])}
    return numbers


def decode_numbers(saved: list, dtype: str = "float64") -> np.ndarray:
    kinds: dict[str, set[type]] = {"b": {bool}, "f": {int, float, dict, type(None)}}
    allowed = kinds.get(np.dtype(dtype).kind, {int})
    present = set(map(type, saved))
    if not present <= allowed:
        raise DataError(f"a list of {dtype} holds something else.")
    return np.array(decode(saved, []) if dict in present else saved, dtype).reshape(len(saved))


def _encode_column(values: pd.Series | pd.Index) -> dict[str, Any]:
    dtype = str(values.dtype)
    if dtype in _NUMERIC:
        return {"dtype": dtype, "values": encode_numbers(values.to_numpy())}
    if dtype == "category":
        coded = pd.Categorical(values)
        levels = _encode_column(coded.categories)
        return {"dtype": dtype, "levels": levels, "ordered": coded.ordered, "values": coded.codes.tolist()}
    cells = values.to_numpy(object, na_value=None).tolist()
    if dtype != "str":  # A label of a rare type is kept as its text, which is what names a parameter.
        cells = [encode(cell, str) for cell in cells]
    if isinstance(values.dtype, pd.IntervalDtype):
        dtype = "interval"
    return {"dtype": dtype if dtype in {"str", "interval", *_TIMES} else "object", "values": cells}


def _decode_column(saved: Mapping[str, Any]) -> pd.Index:
    dtype, cells = saved["dtype"], saved["values"]
    if not isinstance(cells, list):
        raise DataError("a column's values are not a list.")
    limits.within(len(cells), limits.MAX_ROWS, "rows", "a table", "")
    if dtype in _NUMERIC:
        return pd.Index(decode_numbers(cells, dtype))
    if dtype == "category":
        levels, codes = _decode_column(saved["levels"]), decode_numbers(cells, "int64")
        return pd.CategoricalIndex(pd.Categorical.from_codes(codes, levels, bool(saved["ordered"])))
    if dtype not in {"str", "interval", "object", *_TIMES}:
        raise DataError(f"a column has the unknown dtype {str(dtype)[:40]!r}.")
    cells = [np.nan if cell is None else decode(cell, []) for cell in cells]
    return pd.Index(cells, dtype=dtype, tupleize_cols=False)


def encode_table(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "provenance": provenance(table).to_dict() if has_provenance(table) else None,
        "index": _encode_column(table.index.to_flat_index()),
        "columns": [{"name": str(name), **_encode_column(values)} for name, values in table.items()],
    }


def decode_table(saved: Mapping[str, Any]) -> pd.DataFrame:
    limits.within(len(saved["columns"]), limits.MAX_COLUMNS, "columns", "a table", "")
    index = _decode_column(saved["index"])
    columns = {str(column["name"]): _decode_column(column) for column in saved["columns"]}
    if len(columns) < len(saved["columns"]) or any(len(values) != len(index) for values in columns.values()):
        raise DataError("a table's columns repeat a name, or differ in length.")
    table = pd.DataFrame(columns).set_axis(index)
    return table if saved["provenance"] is None else Provenance.from_dict(saved["provenance"]).attach(table)
