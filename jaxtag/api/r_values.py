"""The Python half of `jaxtag.R`: values cross to and from R as plain lists, which every reticulate converts.

reticulate's own conversion makes a logical NA true or false, fails on a Date that is NA, moves times to UTC,
and loses the names of a vector. Its older versions also fail on NumPy 2's arrays and pandas 3's frames.
"""

import inspect
import json
import sys
import warnings
from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, EarlyWarning, FitWarning
from jaxtag.tables.source.provenance import Provenance, has_provenance, provenance

Packed = dict[str, Any]  # a `kind`, and the lists from which `unpack` in jaxtag.R builds that kind of value

_MOST_INTEGER = 2**31 - 1


class Handle:
    """An object that stays in Python. reticulate cannot see into it, and so converts nothing by itself."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def attribute(self, name: str) -> Packed:
        return _outcome(lambda: getattr(self.value, name))

    def item(self, label: Any) -> Packed:
        return _outcome(lambda: self.value[label])

    def call(self, arguments: list[Any], keywords: dict[str, Any]) -> Packed:
        return _outcome(lambda: self.value(*_opened(arguments), **_opened(keywords)))

    def size(self) -> int:
        return len(self.value) if isinstance(self.value, Sized) else 1

    def text(self) -> Packed:
        return _outcome(lambda: repr(self.value))

    def names(self) -> list[str]:
        return [name for name in dir(self.value) if not name.startswith("_")]


def package() -> Handle:
    return Handle(sys.modules["jaxtag"])


def frame(names: list[str], columns: list[dict[str, Any]], rows: list[Any], origin: str | None) -> Handle:
    """An R data frame. Its row names become the index, so that messages name rows as R does."""
    table = pd.DataFrame(dict(enumerate(_column(**column) for column in columns)))
    table = table.set_axis(names, axis="columns").set_axis(rows)
    return Handle(table if origin is None else Provenance.from_dict(json.loads(origin)).attach(table))


def _column(kind: str, cells: list[Any], levels: list[str] | None = None) -> Any:
    """NA is None in `cells`."""
    if kind in ("factor", "ordered"):
        return pd.Categorical(cells, levels, ordered=kind == "ordered")
    if kind == "time":
        return np.array(cells, "datetime64[s]")
    if kind == "days":
        return pd.to_timedelta(np.array(cells, float), unit="D").round("s")
    if kind == "double" or (kind == "integer" and None in cells):
        return np.array(cells, float)
    return pd.Series(cells, dtype={"integer": "int64", "logical": "boolean", "character": "str"}.get(kind))


def _opened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _opened(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_opened(item) for item in value]
    return value.value if isinstance(value, Handle) else value


def _outcome(work: Callable[[], Any]) -> Packed:
    """The `value` or the `error`, and the `warnings`, for R to raise as its own."""
    said: list[str] = []

    def keep(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        said.append(str(message))
        if issubclass(category, EarlyWarning):
            print(message, file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = keep
        try:
            return {"value": _packed(work()), "warnings": said}
        except DataError as error:
            return {"error": str(error), "warnings": said}


def _packed(value: Any) -> Packed:
    if value is None:
        return {"kind": "null"}
    if isinstance(value, pd.DataFrame):
        return _packed_frame(value)
    if isinstance(value, pd.Series):
        return _packed_vector(value) | {"names": _labels(value.index)}
    if isinstance(value, str) and "\n" in value:
        return {"kind": "text", "cells": str(value)}
    if pd.api.types.is_scalar(value):
        return _packed_vector(pd.Series([value]))
    if hasattr(value, "__array__") and not inspect.isclass(value):
        array = np.asarray(value)
        shape = {"dim": list(array.shape)} if array.ndim > 1 else {}
        return _packed_vector(pd.Series(array.ravel("F"))) | shape
    if isinstance(value, Mapping):
        return {"kind": "list", "cells": list(map(_packed, value.values())), "names": _labels(value)}
    if type(value) in (list, tuple):  # A named tuple keeps its fields, as a handle.
        if all(map(pd.api.types.is_scalar, value)):
            return _packed_vector(pd.Series(value, dtype=object))
        return {"kind": "list", "cells": list(map(_packed, value))}
    if inspect.isroutine(value) or inspect.isclass(value):
        return {"kind": "function", "handle": Handle(value)}
    return {"kind": "figure" if hasattr(value, "savefig") else "object", "handle": Handle(value)}


def _packed_frame(table: pd.DataFrame) -> Packed:
    """A named index becomes columns. One of text, or of a tidy table's rows, becomes the row names."""
    index, tidy, more = table.index, has_provenance(table), dict[str, Any]()
    if index.nlevels > 1 or index.name is not None:
        table = table.reset_index(allow_duplicates=True)
    elif index.is_unique and (index.inferred_type == "string" or (tidy and provenance(table).from_file)):
        more["rows"] = index.tolist()
    if tidy:  # so that a fit to this table still tells which rows its reader left out
        origin = provenance(table)
        more["origin"] = json.dumps(replace(origin, from_file=origin.from_file and "rows" in more).to_dict())
    columns = [_packed_vector(column) for _, column in table.items()]
    return {"kind": "frame", "cells": columns, "names": _labels(table.columns), **more}


def _packed_vector(values: pd.Series) -> Packed:
    """`cells` are the values that are not missing, and `missing` the positions of the others."""
    present, more = values.dropna().infer_objects(), {}
    if isinstance(values.dtype, pd.CategoricalDtype):
        kind, cells = "ordered" if values.cat.ordered else "factor", _labels(present)
        more = {"levels": _labels(values.cat.categories)}
    elif (sort := present.dtype.kind) == "M":
        seconds = (present.dt.tz_localize(None) - pd.Timestamp(0)).dt.total_seconds()
        kind, cells = "time" if (seconds % 86400).any() else "date", seconds.tolist()
    elif sort == "b" or (sort in "iu" and (present.abs() <= _MOST_INTEGER).all()):
        kind, cells = "logical" if sort == "b" else "integer", present.tolist()
    elif sort in "iuf":
        kind, cells = "double", present.to_numpy(float).tolist()
    else:
        kind, cells = "character", _labels(present)
    return {"kind": kind, "cells": cells, "missing": np.flatnonzero(values.isna()).tolist(), **more}


def _labels(labels: Any) -> list[str]:
    return [", ".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels]
