"""The quick way through a large text file whose rows are all alike."""

import io

import numpy as np
import pandas as pd

from jaxtag.tables.source.cells import Column

MIN_BYTES = 100_000  # below this, the general reader is as quick
_CHUNK_CELLS = 1_000_000


def read_even_rows(data: bytes, separator: str, skip: int, width: int) -> list[Column] | None:
    """The columns below the first `skip` lines, or None unless each line is one row of `width` cells.

    pandas' parser fills out short rows, may cut long ones, and joins lines within quotes. The order of the
    separators and the line ends proves that it did none of these.
    """
    if separator == " " or width < 2 or b"\0" in data or data.count(b"\r") != data.count(b"\r\n"):
        return None
    *head, body = data.split(b"\n", skip)
    body = body.rstrip(b"\r\n")
    rows = body.count(b"\n") + 1
    marks = body.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")})) + b"\n"
    even = len(marks) == rows * width and marks[width - 1 :: width] == b"\n" * rows
    if not even or any(line.count(b'"') % 2 for line in head):
        return None
    parts: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in range(width)]
    try:
        with pd.read_csv(
            io.BytesIO(body),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(1, _CHUNK_CELLS // width),
        ) as chunks:
            for chunk in chunks:
                if chunk.shape[1] != width:
                    return None
                for part, (_, cells) in zip(parts, chunk.items(), strict=True):
                    codes, values = pd.factorize(cells.to_numpy())
                    part.append((codes.astype(np.int32), values))
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    columns = [_joined(part) for part in parts]
    if len(columns[0][1]) != rows or any(separator in "".join(values) for values, _ in columns):
        return None
    return [Column.of_cells(values.tolist(), codes) for values, codes in columns]


def _joined(part: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """One list of distinct values for all the chunks of a column, and each row's place in it."""
    place, values = pd.factorize(np.concatenate([values for _, values in part]))
    starts = np.cumsum([0, *(len(values) for _, values in part[:-1])])
    codes = np.concatenate([codes + start for (codes, _), start in zip(part, starts, strict=True)])
    return values, place[codes].astype(np.int32)
