"""CSV files in which a label stays a label when a spreadsheet opens them."""

import re
from os import PathLike
from typing import Any

import pandas as pd

from jaxtag.util.files import write_whole

# Where a cell could begin, in any locale's reading of the file, and would then be taken for a formula.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])|^(?=[\t\r])""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")


def _inert(value: Any) -> Any:
    if pd.api.types.is_number(value) or value is None or value is pd.NA:
        return value
    return str(value) if _NUMBER.fullmatch(str(value)) else _FORMULA.sub("'", str(value))


def write_csv(frame: pd.DataFrame, path: str | PathLike, index: bool = True) -> None:
    """Write every digit of each number, and an apostrophe before text that would run as a formula."""
    table = frame.reset_index(drop=not index, allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biuf":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert))
    text = table.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    # Excel reads UTF-8 only after a byte-order mark, which R does not expect: so only where it is needed.
    write_whole(path, text if text.isascii() else "\ufeff" + text)
