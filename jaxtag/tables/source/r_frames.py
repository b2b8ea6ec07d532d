"""What reticulate does to the NA of an R data frame, where that does not come through `jaxtag.R`."""

import inspect
import sys
from collections.abc import Collection

import numpy as np
import pandas as pd

_INTEGER_NA = -(2**31)


def with_missing(series: pd.Series) -> pd.Series:
    """An integer NA arrives as the lowest 32-bit integer."""
    if not (isinstance(series.dtype, np.dtype) and series.dtype.kind == "i"):
        return series
    missing = series.to_numpy() == _INTEGER_NA
    return series.mask(missing) if missing.any() else series


def doubts(frame: pd.DataFrame, used: Collection[str]) -> list[str]:
    """A logical NA arrives as true or as false, and nothing tells it from a real one."""
    logical = [repr(name) for name, dtype in frame.dtypes.items() if name in used and dtype == np.dtype(bool)]
    if not (logical and _called_from_r()):
        return []
    return [
        f"reticulate has made any NA in the logical column {' or '.join(logical)} TRUE or FALSE. To keep "
        'them, load jaxtag with source(file.path(reticulate::import("jaxtag")$`__path__`, "jaxtag.R")).'
    ]


def _called_from_r() -> bool:
    """Whether reticulate is running, and no Python code of the user's stands between it and jaxtag."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_back is not None:
        frame = frame.f_back
    outermost = frame.f_globals.get("__name__", "") if frame else ""
    return "rpytools" in sys.modules and outermost.partition(".")[0] in ("jaxtag", "contextlib", "rpytools")
