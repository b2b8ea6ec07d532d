"""Doubts about a programme whose tables are possible as they stand, but more likely mistyped."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.tables.fields.durations import LONG_YEARS
from jaxtag.tables.fields.likeness import abbreviates, near_pairs
from jaxtag.tables.source.faults import first_few, name_rows
from jaxtag.tables.source.provenance import provenance

_LONG_GAP = 20  # periods
_UNIT = "Number the periods 0, 1, 2, ..., and give their length in years as " + cure("period_length")


def doubts_of_periods(
    releases: pd.DataFrame, returns: pd.DataFrame, has_effort: bool, period_length: float
) -> Iterator[str]:
    """Periods that seem to be in another unit, or that leave gaps which would count as fished."""
    fish = returns["returns"].fillna(0).to_numpy()
    periods = np.union1d(releases["release_period"], returns["period"])
    gaps = np.diff(periods)
    at_liberty = (
        returns["period"] - returns.get("release_period", releases["release_period"].max())
    ).to_numpy() * period_length
    if not has_effort and len(gaps) > 1 and gaps.max() > max(_LONG_GAP, 2 * (gaps.sum() - gaps.max())):
        at = gaps.argmax()
        yield (
            f"nothing is released or returned between periods {periods[at]} and {periods[at + 1]}, and "
            "all those between count as fished, with no returns. Check that neither is mistyped."
        )
    elif not has_effort and len(gaps) > 2 and gaps.mean() > 1.8 and fish.sum() > 5 * len(periods):
        yield (
            f"only {len(periods)} of the {gaps.sum() + 1} periods from {periods[0]} to {periods[-1]} have a "
            "row, and the others count as fished, with no returns. If nobody fished then, give an effort "
            "table. If the periods are in another unit: " + _UNIT + "."
        )
    elif fish[at_liberty > LONG_YEARS].sum() > fish.sum() / 10:
        yield (
            f"with periods of {period_length:g} years, many fish were at liberty for over {LONG_YEARS} "
            "years. Check " + cure("period_length") + ", which is in years: a month is 1/12."
        )
    elif period_length != 1 and periods[0] >= 1900 and periods[-1] < 2050:
        yield (
            f"the periods {periods[0]} to {periods[-1]} look like calendar years, but each is taken to be "
            f"{period_length:.4g} years long. If they are years, give " + cure("period_length", 1) + "."
        )


def doubts_of_labels(
    releases: pd.DataFrame, returns: pd.DataFrame, effort: pd.DataFrame | None
) -> Iterator[str]:
    """Areas and fisheries that are probably another one, spelt in a second way."""
    fished = (returns, "recapture_area") if effort is None else (effort, "area")
    fisheries = (fished[0], "fishery")
    told = set()
    for noun, columns in (("areas", [(releases, "release_area"), fished]), ("fisheries", [fisheries])):
        rows = [Counter(table[name].value_counts().to_dict()) for table, name in columns]
        for pair in near_pairs(label for each in rows for label in each):
            # Two labels that are as common as each other, wherever they occur, are both meant.
            if frozenset(pair) in told or all(
                3 * min(map(each.__getitem__, pair)) >= max(map(each.__getitem__, pair)) for each in rows
            ):
                continue
            told.add(frozenset(pair))
            rare, usual = sorted(pair, key=lambda label: sum(each[label] for each in rows))
            table, name = next(column for column, each in zip(columns, rows, strict=True) if each[rare])
            found = (table[name] == rare).to_numpy()
            yield (
                f"{provenance(table).source}: {rare!r}, in {name_rows(table.index, first_few(found))}, and "
                f"{usual!r} count as two {noun}. If they are one, spell them alike."
            )
    released_in, fished_in = set(releases["release_area"]), set(fished[0][fished[1]])
    for area in sorted(released_in - fished_in):
        others = sorted(fished_in - released_in)
        alike = [other for other in others if abbreviates(area, other)]
        if alike and frozenset((area, alike[0])) not in told:
            yield (
                f"{provenance(releases).source}: release area {area!r} has no fishery, so nobody fishes "
                f"there. Did you mean {alike[0]!r}?"
            )
