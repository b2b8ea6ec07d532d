"""The columns of the releases that are read as covariates, and that have a meaning in some models."""

import pandas as pd

from jaxtag.errors import DataError
from jaxtag.tables import Faults, provenance


def checked_column(releases: pd.DataFrame, name: str, needed_by: str = "") -> pd.Series:
    """The column as numbers. `needed_by` starts the error if it is absent."""
    if name not in releases:
        raise DataError(needed_by + f"{provenance(releases).source} has no column {name!r}. Add one.")
    values = pd.to_numeric(releases[name], errors="coerce")
    fit, wanted = values >= 0, "a number, 0 or more"
    if name in ("reporting", "tagging_survival"):
        fit, wanted = fit & (values <= 1), "a chance from 0 to 1"
    elif name == "mixing":
        fit, wanted = fit & (values % 1 == 0) & (values < 1e6), "a whole number of periods"
    faults = Faults(releases)
    advice = "Correct it" + ", or rename the column if it means something else." * (not needed_by)
    faults.add(~fit, name, f"this must be {wanted}", advice, values=releases[name].to_numpy())
    faults.refuse()
    return values
