"""The columns that have no role: numbers where they are numbers, and otherwise labels."""

import re
from typing import Any

import numpy as np

from jaxtag.tables.fields.labels import POOLED_WORDS, commonest_spellings
from jaxtag.tables.fields.numerals import distinct_numbers, readings
from jaxtag.tables.source.cells import MISSING_WORDS, TOTAL_WORDS, Column
from jaxtag.tables.source.faults import first_few, plural
from jaxtag.tables.source.sheet import Sheet

_PLACE = re.compile(r"(?i)area|region|zone|ocean|basin|stock|country|fishery|fleet")
_CODE = re.compile(r"(?m)^(?:0\d+|\d{16,})$")  # as numbers, these would lose zeros or their last digits
_INITIALS = re.compile(r"[A-Z]{2}")


def read_covariates(sheet: Sheet, names: list[str] | None = None) -> dict[str, Any]:
    """Each spare column as int64, float64 or strings, with NaN where it is missing. Categoricals stay so."""
    settled = dict(sheet.origin.columns) if sheet.tidy else {}
    covariates = {}
    for name in sheet.spare() if names is None else names:
        column = sheet[name]
        if column.categories is not None:
            covariates[name] = column.categories
        elif name in settled or _made_text(sheet, column):
            covariates[name] = _as_it_is(column)
        else:
            covariates[name] = _read(sheet, name)
    return covariates


def _made_text(sheet: Sheet, column: Column) -> bool:
    """Whole numbers held as text, in a frame that has numbers too, were made labels on purpose."""
    if column.is_numeric or not any(other.is_numeric for other in sheet.columns.values()):
        return False
    return all(isinstance(cell, str) and cell.isdecimal() for cell in column.values)


def _as_it_is(column: Column) -> np.ndarray:
    """A filtered tidy table must not change its types: of the labels 01 and 10, it may hold only 10."""
    if column.is_numeric:
        return column.cells()
    if not any(isinstance(cell, str) and cell for cell in column.values):
        if column.blank.all():
            return np.full(len(column.codes), np.nan, dtype=object)
        return readings(column.values)[0][column.codes]
    return np.where(column.blank, np.nan, np.array(column.texts, dtype=object)[column.codes])


def _read(sheet: Sheet, name: str) -> np.ndarray:
    column = sheet[name]
    if column.is_numeric:
        values = column.cells()
        return values if values.dtype.kind == "i" else np.where(np.isfinite(values), values, np.nan)
    missing = np.array([text.casefold() in MISSING_WORDS for text in column.texts])
    numbers = _as_numbers(sheet, name, missing)
    values = _as_labels(sheet, name, missing) if numbers is None else numbers
    absent = (values != values)[column.codes]
    if absent.any():
        sheet.note(f"Covariate {name!r} is missing in {plural(absent.sum(), 'row')}.")
    return values[column.codes]


def _as_numbers(sheet: Sheet, name: str, missing: np.ndarray) -> np.ndarray | None:
    column = sheet[name]
    sample = column.values[~missing][:200]
    if len(sample) and np.isnan(np.fmax(*readings(sample))).mean() > 0.5:
        return None
    if _CODE.search("\n".join(cell for cell in column.values.tolist() if isinstance(cell, str))):
        return None
    point, comma = readings(column.values)
    strays = np.isnan(point) & np.isnan(comma) & ~missing
    if not strays.any():
        point = distinct_numbers(sheet, name, point, comma)
        strays = np.isnan(point) & ~missing
    if strays.any():
        rows = strays[column.codes]
        where = sheet.rows(first_few(rows, 3), name)
        sheet.note(f"Covariate {name!r} is read as labels, because some of it is not numbers: {where}.")
        return None
    if np.isfinite(point).all() and (point % 1 == 0).all() and (np.abs(point) < 2**53).all():
        return point.astype(np.int64)
    return np.where(np.isfinite(point), point, np.nan)


def _level_key(text: str) -> str:
    return text.casefold().rstrip(".")


def _as_labels(sheet: Sheet, name: str, missing: np.ndarray) -> np.ndarray:
    column = sheet[name]
    labels = np.array(commonest_spellings(column, _level_key), dtype=object)
    changed = (labels != np.array(column.texts, dtype=object)) & ~missing
    if changed.any():
        examples = ", ".join(f"{column.texts[i]!r} as {labels[i]!r}" for i in np.flatnonzero(changed)[:3])
        sheet.note(f"In column {name!r}, spellings of one label are read alike: {examples}.")
    if "NA" in column.texts and (_PLACE.search(name) or all(map(_INITIALS.fullmatch, labels[~missing]))):
        sheet.note(f"In column {name!r}, NA is a label. Leave a cell blank where it is missing.")
        missing = missing & np.array([text.casefold() != "na" for text in column.texts])
    counted = len(labels) > 2 and ("both" in sheet or "count" in sheet)
    sums = TOTAL_WORDS | POOLED_WORDS if counted else TOTAL_WORDS
    if 1 < len(labels) < 1000 and (totals := column.among(sums)).any():
        sheet.warn(f"If column {name!r} marks totals of other rows, remove them: {sheet.rows(totals, name)}.")
    labels[missing] = np.nan
    return labels
