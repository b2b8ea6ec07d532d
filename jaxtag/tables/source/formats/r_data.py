"""R's .rds and .rda files. They are parsed as data: no function or promise in them is evaluated."""

import datetime
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables.source.cells import as_text
from jaxtag.tables.source.formats.book import Book, SavedFrame
from jaxtag.tables.source.formats.failures import optional, reading
from jaxtag.tables.source.text import unknown_encoding
from jaxtag.util import limits

_KIND = "a file of R data"
_CURE = "In R, save the data frame alone, with saveRDS or write.csv."
_MARK = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
)
_TEXT_MARKS = (b"\0\4\0\t", b"\0\0\x80\t", b"\0\0\x40\t", b"\t\0\4\0", b"\n262153")  # one begins each text
_LATIN1, _UTF8 = 4, 8
_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_LATEST_DAY = 2_900_000  # about the year 9999


def is_r_data(data: bytes) -> bool:
    return _MARK.match(data) is not None


def open_book(data: bytes, source: str, encoding: str | None) -> Book:
    """The data frames and matrices, by name. One that was saved alone has the name ""."""
    parser = optional("rdata.parser", "r", source, _KIND)
    limits.within(sum(map(data.count, _TEXT_MARKS)), limits.MAX_R_TEXTS, "texts", source, limits.SMALLER)
    with reading(source, _KIND, _CURE):
        # Unexpanded, a sequence such as 1:1e9 is three numbers.
        parsed = parser.parse_data(data, expand_altrep=False)
        objects = _Objects(source, encoding or parsed.extra.encoding or "utf-8")
        tables = dict(objects.tables(parsed.object, ""))
    if not tables:
        raise DataError(f"{source} holds no data frame or matrix. {_CURE}")

    def open_table(title: str) -> SavedFrame:
        with reading(source, _KIND, _CURE):
            return objects.frame(tables[title])

    return Book(_KIND, "object", list(tables), open_table)


def _kind(item: Any) -> str:
    return item.info.type.name


def _pairs(item: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of a pairlist, in which R keeps attributes and the objects of an .rda file."""
    while item is not None and _kind(item) == "LIST":
        yield (_symbol(item.tag) if item.tag else ""), item.value[0]
        item = item.value[1]


def _symbol(item: Any) -> str:
    return (item.referenced_object or item).value.value.decode(errors="replace")


def _attributes(item: Any) -> dict[str, Any]:
    return dict(_pairs(item.value[2] if _kind(item) == "ALTREP" else item.attributes))


class _Objects:
    """Turns the parsed objects of one file into pandas' own."""

    def __init__(self, source: str, encoding: str) -> None:
        self.source, self.encoding = source, encoding

    def tables(self, item: Any, name: str) -> Iterator[tuple[str, Any]]:
        """The tables in an object, and in any plain list within it."""
        attributes = _attributes(item)
        if "data.frame" in self._words(attributes, "class"):
            yield name, item
        elif _kind(item) == "LIST":
            for key, value in _pairs(item):
                yield from self.tables(value, key)
        elif _kind(item) == "VEC" and "class" not in attributes:
            keys = self._words(attributes, "names") or [""] * len(item.value)
            for number, (key, value) in enumerate(zip(keys, item.value, strict=True), start=1):
                label = key if key and keys.count(key) == 1 else str(number)
                yield from self.tables(value, f"{name}${label}" if name else label)
        elif "dimnames" in attributes:
            labelled = [_kind(names) != "NILVALUE" for names in attributes["dimnames"].value]
            if labelled[1:] == [True]:
                yield name, item

    def frame(self, item: Any) -> SavedFrame:
        attributes = _attributes(item)
        if "data.frame" not in self._words(attributes, "class"):
            return SavedFrame(self._matrix(item, attributes["dimnames"]))
        names, labels = self._words(attributes, "names"), self._vector(attributes["row.names"])
        numbered = len(labels) in (0, 2) and pd.isna(labels[:1]).all()  # R then keeps only their number
        size = int(abs(labels[1])) if numbered and len(labels) else len(labels)
        limits.check_table(size, len(names), self.source)
        doubts: list[str] = []
        columns = [
            self._column(each, name, size, doubts) for name, each in zip(names, item.value, strict=True)
        ]
        frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis="columns")
        return SavedFrame(frame if numbered else frame.set_axis(labels), tuple(doubts))

    def _matrix(self, item: Any, names: Any) -> pd.DataFrame:
        rows, columns = map(int, self._vector(_attributes(item)["dim"]))
        limits.check_table(rows, columns, self.source)
        labels, headings = (None if _kind(each) == "NILVALUE" else self._vector(each) for each in names.value)
        frame = pd.DataFrame(self._vector(item, rows * columns).reshape(columns, rows).T, labels, headings)
        title = self._words(_attributes(names), "names")[:1]  # as table and xtabs give one
        return frame.rename_axis(title[0]) if any(title) and labels is not None else frame

    def _column(self, item: Any, name: str, size: int, doubts: list[str]) -> Any:
        attributes = _attributes(item)
        classes = self._words(attributes, "class")
        if "POSIXlt" in classes:
            parts = dict(zip(self._words(attributes, "names"), map(self._vector, item.value), strict=True))
            date = {"year": parts["year"] + 1900, "month": parts["mon"] + 1, "day": parts["mday"]}
            return pd.to_datetime(date, errors="coerce").array
        if _kind(item) in ("VEC", "CPLX") or len(values := self._vector(item)) != size:
            return np.full(size, "(not a single value)", dtype=object)  # such as the geometry of a map
        if "factor" in classes:
            levels = pd.Index(self._vector(attributes["levels"]), dtype=object)
            labels = np.array([*levels, None], dtype=object)[np.nan_to_num(values).astype(int) - 1]
            return pd.Categorical(labels, levels.dropna().unique(), ordered="ordered" in classes)
        if "Date" in classes or "dates" in classes:
            return _moments(np.floor(values) * 86400).tz_localize(None)
        if "POSIXct" in classes:
            return _on_the_clock(
                _moments(values), "".join(self._words(attributes, "tzone")[:1]), name, doubts
            )
        if "difftime" in classes:
            return pd.to_timedelta(values * _DAYS_IN[self._words(attributes, "units")[0]], unit="D").round(
                "s"
            )
        if "integer64" in classes:
            whole = values.view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min).astype(object)
        return values

    def _words(self, attributes: dict[str, Any], name: str) -> list[str]:
        return [word or "" for word in self._vector(attributes[name])] if name in attributes else []

    def _vector(self, item: Any, most: int | None = None) -> np.ndarray:
        """NA is NaN among numbers, and otherwise None."""
        kind, values = _kind(item), item.value
        if kind == "ALTREP":
            return self._expanded(_symbol(values[0].value[0]), values[1], most)
        if kind == "STR":
            return np.array([self._text(each) for each in values], dtype=object)
        if kind == "LGL":
            return np.where(np.ma.getmaskarray(values), np.array(None), np.ma.getdata(values))
        if np.ma.is_masked(values):
            return values.astype(float).filled(np.nan)
        return np.asarray(values, {"INT": np.int64, "REAL": np.float64}[kind])

    def _expanded(self, form: str, state: Any, most: int | None) -> np.ndarray:
        """A vector that R keeps in a short form."""
        if form in ("compact_intseq", "compact_realseq"):
            size, start, step = state.value
            limits.within(size, most or limits.MAX_ROWS, "values", self.source, limits.SMALLER)
            return (start + step * np.arange(size)).astype(np.int64)
        values = self._vector(state.value[0], most)
        if form == "deferred_string":
            return np.array([as_text(value) or None for value in values.tolist()], dtype=object)
        if not form.startswith("wrap_"):
            raise NotImplementedError(form)
        return values

    def _text(self, item: Any) -> str | None:
        flags = item.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        if item.value is None or item.value.isascii():
            return (item.value and item.value.decode()) or None
        try:
            return item.value.decode(encoding)
        except (UnicodeError, LookupError):
            raise unknown_encoding(f"{self.source}, at {item.value[:40]!r}", encoding) from None


def _moments(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Seconds since 1970. One that no calendar holds, such as the min of no dates, is missing."""
    possible = np.where(np.abs(seconds) < _LATEST_DAY * 86400, np.floor(seconds), np.nan)
    return pd.DatetimeIndex(possible.astype("datetime64[s]"), tz="UTC")  # pandas 2's own unit ends in 2262


def _on_the_clock(moments: pd.DatetimeIndex, zone: str, name: str, doubts: list[str]) -> pd.DatetimeIndex:
    """The times as R prints them: in the column's own zone, or else in this computer's."""
    if zone:
        return moments.tz_convert(zone).tz_localize(None)
    codes, distinct = moments.factorize()
    local = pd.DatetimeIndex([datetime.datetime.fromtimestamp(each.timestamp()) for each in distinct])
    times = set(local.time)
    if 0 < len(times) <= 2 and times != {datetime.time()}:  # two, with summer time
        doubts.append(
            f"Column {name!r} names no time zone, and its times look like midnight in a zone other than this "
            "computer's, so its dates may be a day out. In R, use as.Date with the right tz, and save again."
        )
    return local.take(codes, allow_fill=True, fill_value=pd.NaT)
