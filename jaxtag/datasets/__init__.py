"""Tables from the published papers, in jaxtag's input layout, each with its credit."""

from importlib import resources

import pandas as pd

from jaxtag.errors import DataError, suggest

__all__ = ["load", "names", "source"]

_BAGLIN = (
    "Baglin, Farber, Lenarz & Mason (1980), Shedding rates of plastic and metal dart tags from "
    "Atlantic bluefin tuna, Thunnus thynnus. Fishery Bulletin 78: 179-185."
)
_HAMPTON_KIRKWOOD = (
    "Hampton & Kirkwood (1990), Tag shedding by southern bluefin tuna Thunnus maccoyii. "
    "Fishery Bulletin 88: 313-321."
)
_HAMPTON = (
    "Hampton (1991), Estimation of southern bluefin tuna Thunnus maccoyii natural mortality and "
    "movement rates from tagging experiments. Fishery Bulletin 89: 591-610."
)

_SOURCES = {
    "abt_double_tag_returns": (
        f"{_BAGLIN} Table 1: returns of double-tagged Atlantic bluefin. `released` repeats on each row of "
        "a tag type and release year; `days` is the mean time at liberty, blank where nothing was returned."
    ),
    "sbt_double_tag_returns": (
        f"{_HAMPTON_KIRKWOOD} Table 2: 10,416 recaptures of double-tagged southern bluefin in eight "
        "experiments, by whole years at liberty."
    ),
    "sbt_double_tag_estimates": (
        f"{_HAMPTON_KIRKWOOD} Tables 3 and 4: the selected models and their estimates, as printed; "
        "heterogeneity is 1/b. Table 3 is from ungrouped records, which the paper does not print. Table 4 "
        "is from the grouped data of Table 2, by Kirkwood's 1981 estimator; it gives experiment 4 an "
        "initial retention of 0.96 although model 1 has none to estimate."
    ),
    **{
        f"sbt_analysis_{analysis.lower()}_{table}": f"{_HAMPTON} Analysis {analysis}, {content}."
        for analysis, returns_table in [("A", 4), ("B", 5)]
        for table, content in [
            ("releases", "Table 1: double-tagged southern bluefin released"),
            ("returns", f"Table {returns_table}: returns by year at liberty"),
            ("catch", f"Table {returns_table}: catch in thousands of tonnes"),
        ]
    },
    "sbt_analysis_estimates": (
        f"{_HAMPTON} Tables 8 (analysis A) and 12 (analysis B): estimates with one natural mortality, at "
        "six reporting rates. Two standard errors of Table 8 are misprints. That of catchability[SA] at "
        "reporting 1, printed ten times too large, is corrected here; that of movement[NSW>SA] at "
        "reporting 0.5, which repeats the one of movement[SA>NSW], is left as printed."
    ),
}


def names() -> list[str]:
    """Return the names that `load` and `source` take, in alphabetical order."""
    return sorted(_SOURCES)


def source(name: str) -> str:
    """Say where a published table is from.

    Args:
        name: One of `names()`.

    Returns:
        The paper to credit, and what the table holds.
    """
    _require_known(name)
    return _SOURCES[name]


def load(name: str) -> pd.DataFrame:
    """Load a published table.

    Args:
        name: One of `names()`.

    Returns:
        A new DataFrame.

    Example:
        >>> sbt = jaxtag.datasets.load("sbt_double_tag_returns")
        >>> int(sbt["both"].sum() + sbt["one"].sum())
        10416
    """
    _require_known(name)
    with (resources.files(__name__) / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def _require_known(name: str) -> None:
    if name not in names():
        raise DataError(f"There is no data set {name!r}. {suggest(name, names())}")
