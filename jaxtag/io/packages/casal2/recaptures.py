"""Casal2's recapture observations: the returns, the fish scanned, and the chance of detection."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.io.packages.assembly import effort_table
from jaxtag.io.packages.casal2.categories import Categories
from jaxtag.io.packages.casal2.cycle import Cycle
from jaxtag.io.packages.casal2.releases import rows_by_year
from jaxtag.io.packages.casal2.syntax import Block
from jaxtag.io.packages.contents import ONE_AREA, Settings
from jaxtag.io.packages.parameters import set_parameter
from jaxtag.io.packages.tokens import Field
from jaxtag.util import limits
from jaxtag.util.wording import listed

TYPES = ("tag_recapture_by_length", "tag_recapture_by_age")
_CELL = ["cohort", "period", "fishery"]


class Observation(NamedTuple):
    """`tagged` are the released categories that each part of a row counts."""

    block: Block
    tagged: list[list[str]]


def observation_of(block: Block, categories: Categories, released: Collection[str]) -> Observation:
    """Older files have no tagged_categories, and name them under one of the other keys."""
    names = (
        ["tagged_categories"]
        if "tagged_categories" in block.keys
        else ["categories", "target_categories", "categories2"]
    )
    lines = [block.keys[name] for name in names if name in block.keys] or [block.line("tagged_categories")]
    line = min(lines, key=lambda line: sum(name not in released for name in categories.all_in(line)))
    tagged = [[name for name in group if name in released] for group in categories.groups(line)]
    if not all(tagged):
        raise line.error(
            "no release puts fish into these tagged categories. Give the file that has their releases. Fish "
            "that reach a category by a transition, as between areas, cannot be read."
        )
    return Observation(block, tagged)


def read_recaptures(
    observations: Sequence[Observation],
    cohort_of: Mapping[str, str],
    start: Mapping[str, int],
    settings: Settings,
) -> tuple[pd.DataFrame, float]:
    """A row for each observed cohort, year and time step, and the files' total. `start` is by cohort."""
    rows, stated, covered = [], 0.0, dict[tuple, set[str]]()
    for block, tagged in observations:
        recaptured, scanned = (rows_by_year(block, name) for name in ("recaptured", "scanned"))
        detection = block.value("detection", Field("the chance of detection", 0, 1), 1)
        step, among = "".join(block.words("time_step")[:1]) or "scanned", " ".join(block.words("categories"))
        for year, (line, counts) in recaptured.items():
            sample_line, sample = scanned[year]
            if len(counts) % len(tagged) or len(sample) != len(counts):
                problem = f"expected as many values as scanned has, in {len(tagged)} equal parts for the"
                raise line.error(f"{problem} categories. Correct one of the rows.")
            if counts.any() and not sample.any():
                raise sample_line.error(
                    "fish were recaptured in this year, but none was scanned. Correct the row."
                )
            stated += counts.sum()
            parts = zip(
                tagged, *(each.reshape(len(tagged), -1).sum(1) for each in (counts, sample)), strict=True
            )
            for at, (names, back, seen) in enumerate(parts):
                cohort = cohort_of[names[0]]
                if year < start[cohort] and back:
                    raise line.error(
                        "these recaptures are before their release. Correct the year or the categories."
                    )
                if year >= start[cohort]:
                    covered.setdefault((cohort, year, step), set()).update(names)
                    rows.append(
                        (
                            cohort,
                            year,
                            step,
                            f"{among} {at}",
                            "+".join(names),
                            back,
                            seen,
                            seen * detection,
                            line.number,
                        )
                    )
    members = pd.Series(dict(cohort_of)).value_counts()
    if partial := sorted({cell[0] for cell, names in covered.items() if len(names) < members[cell[0]]}):
        settings.doubt(
            f"In some years only part of the categories of cohort {listed(partial)} is observed, but its "
            "releases are not split by category. The others count as not recaptured, so F is too low."
        )
    table = pd.DataFrame(rows, columns=[*_CELL, "among", "tagged", "returns", "scanned", "detected", "line"])
    # One sample that was searched for two kinds of tagged fish counts once.
    for keys, how in ((["among", "tagged"], "sum"), (["among"], "max"), ([], "sum")):
        sums = {"returns": "sum", "scanned": how, "detected": how, "line": "first"}
        table = table.groupby([*_CELL, *keys], as_index=False).agg(sums)
    return table, stated


def fishing_of(
    source: str, observed: pd.DataFrame, start: Mapping[str, int], cycle: Cycle, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The returns, blank where not observed, and the fish scanned as the catch. Sets the reporting."""
    first, last, steps = (
        min(start.values()),
        int(observed["period"].max()),
        list(observed["fishery"].unique()),
    )
    limits.within(last - first + 1, limits.MAX_PERIODS, "years", source, "Correct the years of the tags.")
    limits.within(
        len(start) * (last - first + 1) * len(steps), limits.MAX_ROWS, "cells", source, "Pool cohorts."
    )
    grid = [
        (cohort, *cell)
        for cohort, year in start.items()
        for cell in itertools.product(range(year, last + 1), steps)
    ]
    cells = pd.DataFrame(grid, columns=_CELL).merge(observed, "left")
    lines = cells["line"].fillna(observed["line"].min()).astype(int).to_numpy()
    most, at = (
        np.zeros((last - first + 1, len(steps))),
        (cells["period"] - first, pd.Index(steps).get_indexer(cells["fishery"])),
    )
    np.maximum.at(most, at, cells["scanned"].fillna(0))
    reporting = (cells["detected"] / np.where(most[at] > 0, most[at], np.nan)).round(12).clip(upper=1)
    usual = reporting.median() if reporting.notna().any() else 1.0
    words = set_parameter(
        settings, "reporting", source, cells[_CELL].assign(value=reporting.fillna(usual), group="")
    )
    settings.note(
        f"reporting is detection, times any share of the year's scanned fish that a cohort has: {words}.",
        "reporting",
    )
    effort = effort_table(
        source, "catch", most, np.full(most.shape, lines.min()), first, dict.fromkeys(steps, ONE_AREA)
    )
    spans = np.array([cycle.step_span.get(step, (0.0, 1.0)) for step in effort["fishery"]])
    if (spans != (0, 1)).any():
        effort = effort.assign(season_start=spans[:, 0], season_end=spans[:, 1])
    returns = cells[[*_CELL, "returns"]].assign(recapture_area=ONE_AREA).set_axis(lines)
    return returns, effort
