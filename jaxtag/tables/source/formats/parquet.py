"""Parquet files."""

import io

import pandas as pd

from jaxtag.tables.source.formats.book import SavedFrame
from jaxtag.tables.source.formats.failures import optional, reading
from jaxtag.util import limits

KIND = "a Parquet file"


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\0" in data[:100])


def read(data: bytes, source: str) -> SavedFrame:
    parquet = optional("pyarrow.parquet", "parquet", source, KIND)
    with reading(source, KIND):
        file = parquet.ParquetFile(io.BytesIO(data))
        groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
        chunks = [group.column(number) for group in groups for number in range(group.num_columns)]
        limits.check_table(sum(group.num_rows for group in groups), file.metadata.num_columns, source)
        cells = sum(chunk.num_values for chunk in chunks)  # a cell may hold a list
        limits.within(cells, limits.MAX_TABLE_CELLS, "cells", source, limits.SMALLER)
        size = sum(chunk.total_uncompressed_size for chunk in chunks)
        limits.within(size, limits.MAX_FILE_BYTES, "bytes unpacked", source, limits.SMALLER)
        # The file holds a repeated text once. Written out for each row, it could be far past the limit.
        texts = [field.name for field in file.schema_arrow if str(field.type).endswith(("string", "binary"))]
        delta = {chunk.path_in_schema for chunk in chunks if "DELTA" in "".join(chunk.encodings)}
        texts = [name for name in texts if name not in delta]  # which pyarrow can only write out
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", read_dictionary=texts)
        frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
        for name in set(texts).intersection(frame.select_dtypes("category")):
            levels = frame[name].cat.categories.astype(object)
            frame[name] = frame[name].cat.set_categories(levels, rename=True).astype(object)
    return SavedFrame(frame)
