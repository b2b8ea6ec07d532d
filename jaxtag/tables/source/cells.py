"""One column of a table as it was typed. Each distinct value is held, and so parsed, only once."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtag.tables.source.faults import Mask

Cell = str | int | float
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Texts = NDArray[np.object_]

DASHES = frozenset({"-", "--", "–", "—"})
EMPTY_WORDS = DASHES | {"", "na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "."}
_ERRORS = {"#ref!", "#n/a", "#value!", "#div/0!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
MISSING_WORDS = EMPTY_WORDS | _ERRORS | {"unk", "unknown", "?", "??"}
TOTAL_WORDS = frozenset({"total", "totals", "subtotal", "sub-total", "grand total"})

# Terminal colour codes, control characters other than white space, and zero-width marks.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b\u200e\u200f\ufeff]")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def clean(value: Any) -> Cell:
    """A number as a number, and anything else as tidy text. Blank is ""; a date is ISO text."""
    if isinstance(value, str):
        if value.isascii() and value.isprintable() and "  " not in value:
            return value.strip()
        visible = _INVISIBLE.sub("", value).translate(_FULL_WIDTH)
        return " ".join(unicodedata.normalize("NFC", visible).split())
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | Decimal):
        return float(value)
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1)} days"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return clean(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _are_clean(values: Sequence[Any]) -> bool:
    """Whether all are text that `clean` would leave alone, tested in one go."""
    try:
        whole = "|".join(["", *values, ""])
    except TypeError:
        return False
    return whole.isascii() and whole.isprintable() and not any(gap in whole for gap in ("  ", " |", "| "))


def as_text(cell: Cell) -> str:
    """A cell as a label: the number 1.0 is "1"."""
    if isinstance(cell, str):
        return cell
    return "" if cell != cell else str(int(cell)) if cell % 1 == 0 else str(cell)


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `values[codes[i]]`. `values` is numeric, or an object array of cleaned cells."""

    values: NDArray[Any]
    codes: NDArray[Any]
    categories: pd.Categorical | None = None  # of a frame's column, whose levels and their order are meant

    @classmethod
    def of_cells(cls, values: Sequence[Any], codes: NDArray[Any]) -> Self:
        cells = values if _are_clean(values) else [clean(value) for value in values]
        return cls(np.array(cells, dtype=object), codes)

    @classmethod
    def of_objects(cls, cells: NDArray[np.object_]) -> Self:
        """A column of cells that are clean already."""
        codes, values = pd.factorize(cells)
        return cls(values, codes)

    @classmethod
    def of_series(cls, series: pd.Series | pd.Index) -> Self:
        try:
            codes, values = series.factorize(use_na_sentinel=False)
        except TypeError:  # cells that hold lists or dicts
            codes, values = series.map(str).factorize(use_na_sentinel=False)
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "if":
            return cls(np.asarray(values, np.int64 if series.dtype.kind == "i" else np.float64), codes)
        categories = series.array if isinstance(series.dtype, pd.CategoricalDtype) else None
        return replace(cls.of_cells(values.tolist(), codes), categories=categories)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype != object

    @cached_property
    def texts(self) -> list[str]:
        """The distinct values as text."""
        return [value if type(value) is str else as_text(value) for value in self.values.tolist()]

    @cached_property
    def blank(self) -> Mask:
        """The rows with nothing in them."""
        return (np.isnan(self.values) if self.is_numeric else self.values == "")[self.codes]

    def map(self, function: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
        """`function` of each row's text."""
        return np.array([function(text) for text in self.texts], dtype=dtype)[self.codes]

    def among(self, words: frozenset[str]) -> Mask:
        """The rows that hold one of these lower-case words, in any case."""
        return self.map(lambda text: text.casefold() in words, bool)

    def text(self, row: int) -> str:
        """One row's value as text."""
        return as_text(self.values[self.codes[row]])

    def cells(self) -> NDArray[Any]:
        """Each row's value."""
        return self.values[self.codes]

    def take(self, rows: NDArray[Any]) -> "Column":
        """These rows (positions or a mask), without the values that they do not hold."""
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.values[used], codes, None if self.categories is None else self.categories[rows])


class ColumnBuilder:
    """Gathers a column a chunk at a time, so that a large file is never held as a string for each cell."""

    def __init__(self) -> None:
        self._code_of: dict[Any, int] = {}
        self._chunks = [np.zeros(0, np.int32)]

    def extend(self, cells: Sequence[Any]) -> None:
        code_of = self._code_of
        self._chunks.append(np.array([code_of.setdefault(cell, len(code_of)) for cell in cells], np.int32))

    def finish(self) -> Column:
        values, self._code_of = list(self._code_of), {}
        return Column.of_cells(values, np.concatenate(self._chunks))
