"""What a model should say of its table of recaptures, given the columns and the options that it takes."""

import contextlib
from collections.abc import Iterable, Iterator

import pandas as pd

from jaxtag.errors import DataError, message_of
from jaxtag.tables.fields.likeness import near_pairs
from jaxtag.tables.fields.numerals import placeholder
from jaxtag.tables.schemas.tag_numbers import ORDER_OF_WRITING
from jaxtag.tables.source.faults import first_few, name_rows
from jaxtag.tables.source.provenance import provenance


@contextlib.contextmanager
def taking_only(*options: str) -> Iterator[None]:
    """Where a reader's error offers an option that its caller lacks, say where to give it."""
    try:
        yield
    except DataError as error:
        if not (others := [cure.name for cure in message_of(error).cures if cure.name not in options]):
            raise
        where = f"Give {' or '.join(dict.fromkeys(others))} to jaxtag.read_recaptures, and its table to this."
        raise DataError(message_of(error) + "\n" + where) from None


def query_used(table: pd.DataFrame, covariates: Iterable[str], by_tag: bool) -> pd.DataFrame:
    """The tidy table, with a warning of each likely slip that matters only to a model that uses it."""
    origin = provenance(table)
    doubts = [f"In column {name!r}, {slip}" for name in covariates for slip in _slips(table, name)]
    doubts += [note for note in origin.notes if by_tag and note.endswith(ORDER_OF_WRITING)]
    return origin.doubted(f"{origin.source}: {doubt}" for doubt in doubts).attach(table) if doubts else table


def _slips(table: pd.DataFrame, name: str) -> Iterator[str]:
    values = table[name]

    def where(value: object) -> str:
        rows = (values == value).to_numpy(bool)
        return name_rows(table.index, first_few(rows))

    if values.dtype.kind in "if":
        if (code := placeholder(values.to_numpy(float))) is not None:
            yield f"{code:g} is far from the other values: {where(code)}. If it means missing, make it blank."
    elif pd.api.types.is_string_dtype(values.dtype) and len(rows := values.value_counts()) <= 1000:
        for pair in near_pairs(rows.index):
            rare, usual = sorted(pair, key=rows.__getitem__)
            if 5 * rows[rare] <= rows[usual]:
                yield f"{rare!r} ({where(rare)}) and {usual!r} are two levels. Is one of them mistyped?"
