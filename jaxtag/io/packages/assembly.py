"""Puts what a parser found into one layout, and checks that it still holds every fish."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.io.packages.contents import CELL, RELEASE_COLUMNS, Contents, Note, Numbering, Settings, amount
from jaxtag.tables import Provenance
from jaxtag.util import limits
from jaxtag.util.wording import counted, listed

_MEASURES = ("release_time", "release_length", "release_age", "tagging_survival")


class Parsed(NamedTuple):
    """A file's releases and returns, by line. The totals are of its own numbers, before any rearranging."""

    source: str
    releases: pd.DataFrame
    returns: pd.DataFrame
    released: float
    returned: float


def assembled(
    package: str,
    source: str,
    parsed: Parsed,
    effort: pd.DataFrame | None,
    settings: Settings,
    numbering: Numbering,
) -> Contents:
    releases, returns = in_order(parsed.releases, parsed.returns, effort is None)
    limits.within(len(releases), limits.MAX_ROWS, "releases", source, "Pool the release groups.")
    found = (releases["released"].sum(), returns["returns"].sum())
    assert np.allclose(found, (parsed.released, parsed.returned), rtol=1e-9), "fish went missing"
    if effort is not None:
        effort = _allowing_returns(effort, returns, settings)
    elif len(returns):
        settings.note(
            "There is no catch or effort, so each fishery has one F for all periods. If it changed, use "
            + cure("catchability", ["fishery", "period"])
            + ".",
            "catchability",
        )
    _choose_family(releases, returns, settings)
    totals = (
        f"{package} files, with {amount(parsed.released)} fish released and {amount(parsed.returned)} "
        f"recaptured. {totals_of(releases, returns)}"
    )
    origin = Provenance(parsed.source, from_file=True)
    options = {"tags": 1} | settings.options if "tags" not in releases else settings.options
    notes = (Note(totals), *settings.notes)
    return Contents(
        package, source, origin.attach(releases), origin.attach(returns), effort, options, notes, numbering
    )


def totals_of(releases: pd.DataFrame, returns: pd.DataFrame) -> str:
    return (
        f"The tables have {amount(releases['released'].sum())} released, in "
        f"{counted(releases['cohort'].nunique(), 'cohort')}, and {amount(returns['returns'].sum())} returned."
    )


def in_order(
    releases: pd.DataFrame, returns: pd.DataFrame, name_fisheries: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Columns and rows in one order, and one row for each cell that is not 0.

    With `name_fisheries`, a fishery that has only zeros keeps the first.
    """
    measures = [name for name in _MEASURES if name in releases and releases[name].dtype.kind in "iuf"]
    releases = releases[list(dict.fromkeys([*RELEASE_COLUMNS, *measures, *releases]))]
    releases = releases.astype(dict.fromkeys(measures, float))
    releases = releases.astype(
        {"cohort": str, "release_area": str, "release_period": np.int64, "released": float}
    )
    keys = [name for name in dict.fromkeys([*CELL, *returns]) if name in returns and name != "returns"]
    labels = {name: _as_text(returns[name]) for name in CELL if name in returns and name != "period"}
    labels["cohort"] = labels["cohort"].set_categories(releases["cohort"].unique())
    typed = returns.astype({"period": np.int64, "returns": float}).assign(**labels, _line=returns.index)
    cells = typed.groupby(keys, observed=True, sort=False)
    table = cells["returns"].sum(min_count=1).reset_index().set_axis(cells["_line"].first().to_numpy())
    table = table.sort_values(keys)
    table = table.assign(**{name: table[name].cat.categories.take(table[name].cat.codes) for name in labels})
    kept = table["returns"] != 0
    if name_fisheries and "fishery" in table:
        kept |= ~table["fishery"].isin(table["fishery"][kept].unique()) & ~table["fishery"].duplicated()
    return releases, table[kept.to_numpy()]


def _as_text(labels: pd.Series) -> pd.Categorical:
    """Each distinct label is spelled once, which is far quicker than each row."""
    coded = pd.Categorical(labels)
    names = coded.categories.astype(str)
    return coded.rename_categories(names).reorder_categories(names.sort_values())


def effort_table(
    source: str, measure: str, values: np.ndarray, lines: np.ndarray, first: int, homes: Mapping[str, str]
) -> pd.DataFrame:
    """`values` and `lines` are by period, from `first`, and by fishery. `homes` has each fishery's area."""
    period, fishery = np.divmod(np.arange(values.size), len(homes))
    columns = {
        "period": period + first,
        "area": np.array(list(homes.values()), object)[fishery],
        "fishery": np.array(list(homes), object)[fishery],
        measure: values.ravel(),
    }
    table = pd.DataFrame(columns, index=lines.ravel()).astype({"area": str, "fishery": str})
    return Provenance(source, from_file=True).attach(table)


def with_areas(effort: pd.DataFrame, areas: int) -> pd.DataFrame:
    """A model knows of an area that nobody fishes only from a row of zero effort."""
    unfished = sorted({str(area) for area in range(1, areas + 1)} - set(effort["area"].unique()))
    rows = [
        effort.iloc[:1].assign(area=area, fishery=f"none in {area}", **{effort.columns[3]: 0.0})
        for area in unfished
    ]
    return pd.concat([effort, *rows])


def note_fishing(settings: Settings, measure: str) -> None:
    settings.note(
        f"F is catchability × {measure}, with one catchability for each fishery and no selectivity. It is "
        "not the assessment's own F, and mortality is estimated from the tags alone."
        + " F follows the catch only while the stock's size is steady."
        * (measure != "effort")
    )


def _allowing_returns(effort: pd.DataFrame, returns: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A tag that came back shows that a catch of 0 was not the whole catch."""
    measure, cell, back = effort.columns[3], ["period", "fishery"], returns[returns["returns"] > 0]
    belied = pd.MultiIndex.from_frame(effort[cell]).isin(pd.MultiIndex.from_frame(back[cell]))
    belied &= (effort[measure] == 0).to_numpy()
    if belied.any():
        names = [f"{row.fishery} in {row.period}" for row in effort[belied].head(50).itertuples()]
        settings.doubt(
            f"Tags came back where the {measure} is 0, in {counted(belied.sum(), 'cell')} (fishery and "
            f"period: {listed(names[:6])}{', ...' * (len(names) > 6)}). The {measure} there is taken as "
            "unknown, and is estimated. Check the dates and the fisheries of those returns."
        )
    if (late := back["returns"][back["period"] > effort["period"].max()].sum()) > 0:
        settings.note(f"{amount(late)} returns are after the last period of fishing, and are not fitted.")
    return effort.assign(**{measure: effort[measure].mask(belied)})


def _choose_family(releases: pd.DataFrame, returns: pd.DataFrame, settings: Settings) -> None:
    released = releases.groupby("cohort")["released"].sum()
    excess = returns.groupby("cohort")["returns"].sum().sub(released, fill_value=0)
    if len(over := excess.index[excess > 1e-9]):
        settings.note(f"More fish came back than were released in cohort {listed(over)}.")
    fractional = not math.isclose((returns["returns"] % 1).sum(), 0, abs_tol=1e-9)
    if "family" not in settings.options and (fractional or len(over)):
        settings.set(
            "The counts are taken as Poisson, since the multinomial cannot give them.", family="poisson"
        )
