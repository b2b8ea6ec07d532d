"""A .tag file."""

import re

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.io.packages.contents import MFCL, Contents, Note
from jaxtag.io.packages.groups import Groups, figures
from jaxtag.io.packages.key import entry
from jaxtag.util import limits

Bins = tuple[float, int, float]


def text_of(contents: Contents) -> tuple[str, list[Note]]:
    groups = Groups(contents, MFCL)
    table, seasons = groups.table, groups.seasons()
    if 12 % seasons or abs(seasons * groups.years - 1) > 0.005:
        raise DataError(
            f"{MFCL} dates its tags by year and month, and periods of {groups.years:.4g} years do not "
            "divide a year into whole months. Use a "
            + cure("period_length")
            + " of 1, 1/2, 1/3, 1/4, 1/6 or 1/12."
        )
    step, numbers = 12 // seasons, range(1, len(table) + 1)
    month = (step - 1) // 2 if contents.numbering.month is None else contents.numbering.month

    def date(period: int) -> tuple[int, int]:
        return period // seasons, period % seasons * step + month + 1

    groups.note_calendar(seasons, f"month {date(groups.first)[1]}")
    areas, fisheries, entries = groups.places()
    bins, released, named = _classes(groups)
    returns = _by_length(groups, bins, released)
    if (returns["returns"] % 1 > 0).any():
        groups.note(
            f"Some recaptures are fractional. They are written as they are, but {MFCL} counts whole fish.",
            True,
        )
    entries += named + groups.unobserved(numbers, fisheries)
    rows = list[list[str]]([] for _ in numbers)
    for each in returns.itertuples():
        rows[each.group].append(
            figures(
                bins[0] + each.length * bins[2], fisheries[each.fishery], *date(each.period), each.returns
            )
        )
    held = [] if "release_length" in table else ["release_length"]  # One length is kept unrounded.
    lines = [
        "# RELEASE GROUPS    STARTING LENGTH    NUMBER INTERVALS    INTERVAL LENGTH",
        figures(len(table), *bins),
        *(f"# {comment}" for comment in groups.comments(numbers, seasons, held, entries)),
        "# TAG RECOVERIES",
        "# " + figures(*numbers),
        figures(*map(len, rows)),
    ]
    programmes = table["program"].astype(str) if "program" in table else [""] * len(table)
    for at, (area, period, name) in enumerate(
        zip(table["release_area"], table["release_period"], programmes, strict=True)
    ):
        named_as = f"   Tag_program {re.sub(r'[^A-Za-z0-9-]', '_', name)}" if name else ""
        lines += [
            f"# {at + 1} - RELEASE REGION    YEAR    MONTH{named_as}",
            figures(areas[area], *date(period)),
        ]
        lines += [
            figures(*released[at]),
            "# LENGTH RELEASE    FISHERY    RECAP YEAR    RECAP MONTH    NUMBER",
            *rows[at],
        ]
    return "\n".join(lines) + "\n", groups.notes


def _class_of(lengths: pd.Series, bins: Bins) -> np.ndarray:
    return np.floor((lengths.to_numpy(float) - bins[0]) / bins[2] + 1e-9).astype(np.int64)


def _classes(groups: Groups) -> tuple[Bins, np.ndarray, list[str]]:
    """The classes, each group's releases in them, and entries for lengths that are not their middles."""
    releases = groups.contents.releases
    if "release_length" not in releases:
        groups.note(
            f"The releases have no release_length, so every length is written as 0. {MFCL} needs true ones.",
            True,
        )
        return (0.0, 1, 1.0), groups.table[["released"]].to_numpy(), []
    lengths = pd.to_numeric(releases["release_length"], errors="coerce")
    if not lengths.between(0, 1e5).all():
        raise DataError(f"{MFCL} needs a release_length from 0 to 100,000 for every release. Fill them in.")
    first = float(np.floor(lengths.min()))
    bins = groups.contents.numbering.bins or (first, int(lengths.max() - first) + 1, 1.0)
    limits.within(
        len(groups.table) * bins[1], limits.MAX_CELLS, "length classes", "The .tag file", "Use a larger unit."
    )
    if groups.contents.numbering.bins is None:
        groups.note("Lengths are in classes of width 1, which must be made those of the .frq file.")
    classes, released = _class_of(lengths, bins), np.zeros((len(groups.table), bins[1]))
    np.add.at(
        released,
        (pd.Index(groups.table["cohort"]).get_indexer(releases["cohort"]), classes),
        releases["released"],
    )
    own = lengths.groupby(classes).agg(["min", "max"])
    own = own[(own["min"] == own["max"]) & (own["min"] != bins[0] + (own.index + 0.5) * bins[2])]
    return bins, released, [entry("length", int(at) + 1, float(length)) for at, length in own["min"].items()]


def _by_length(groups: Groups, bins: Bins, released: np.ndarray) -> pd.DataFrame:
    """The returns, each with the class of its `length` at release."""
    if (known := groups.contents.numbering.by_length) is not None:
        known = known.astype({"cohort": str, "fishery": str})
        group = pd.Index(groups.table["cohort"]).get_indexer(known["cohort"])
        return known.assign(group=group, length=_class_of(known["release_length"], bins))
    if ((released > 0).sum(1)[groups.returns["group"]] > 1).any():
        groups.note(
            "The returns do not say at which length each fish was released, so each is written at its "
            "group's commonest. Only the groups' totals are right: do not fit them by length or by age.",
            True,
        )
    return groups.returns.assign(length=released.argmax(1)[groups.returns["group"]])
