"""Casal2's release processes, and the tag loss of their categories."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtag.errors import cure
from jaxtag.io.packages.casal2.categories import Categories
from jaxtag.io.packages.casal2.cycle import SHARE, SHARES, Cycle
from jaxtag.io.packages.casal2.syntax import Block, Line
from jaxtag.io.packages.contents import ONE_AREA, Loss, Settings, span
from jaxtag.io.packages.parameters import set_losses
from jaxtag.io.packages.tokens import Field, fish, whole
from jaxtag.util.wording import listed

TYPES = ("tag_by_length", "tag_by_age", "tagging")
YEAR = whole("a year", 0, 1e6)
_RATE = Field("a rate of tag loss", 0, 1e3)
_SIZES = ["release_length", "release_age"]
_LATEST = 0.999999  # A release must be within its year.


def rows_by_year(block: Block, name: str) -> dict[int, tuple[Line, np.ndarray]]:
    """A table that has a row for each of the block's years. Rows of one year are put end to end."""
    if name not in block.tables:
        raise block.lacks(f"'table {name}'")
    years, rows = block.line("years").numbers(YEAR), dict[int, tuple[Line, np.ndarray]]()
    for line in block.tables[name]:
        if line.words[0].lower() != "year":
            values = line.numbers(fish(f"a year, and then its values of {name}"), 0)
            if values[0] not in years or len(values) < 2:
                raise line.error("expected one of the block's years, and then its values. Correct the row.")
            first, earlier = rows.get(int(values[0]), (line, np.zeros(0)))
            rows[int(values[0])] = first, np.append(earlier, values[1:])
    if lacking := [int(year) for year in years if year not in rows]:
        raise block.line("years").error(
            f"expected a row of {name} for {listed(lacking)}. Add it, or correct the years."
        )
    width = len(rows[int(years[0])][1])
    for line, values in rows.values():
        if len(values) != width:
            raise line.error(
                f"expected {width} values, as for {years[0]:.0f}, but found {len(values)}. Correct the row."
            )
    return {int(year): rows[int(year)] for year in years}


def read_releases(
    blocks: Sequence[Block], cohorts: Sequence[str], model: Block | None, cycle: Cycle, settings: Settings
) -> tuple[pd.DataFrame, float]:
    """A row for each cohort, time and class, and the total that the blocks state. `cohorts` is by block."""
    rows, classes, stated = [], [], 0.0
    for block, cohort in zip(blocks, cohorts, strict=True):
        survival = 1 - block.value("initial_mortality", Field("the initial mortality", 0, 1), 0)
        time = min(cycle.process_time.get(block.label, 0.0), _LATEST)
        for year, (line, numbers, total) in _numbers(block).items():
            stated += total
            sizes = _sizes(block, model, line, len(numbers))
            at = np.flatnonzero(numbers) if numbers.any() else [0]
            rows.append((cohort, year, time, survival, line.number, block.type == "tag_by_age"))
            classes.append(np.stack([sizes[at], numbers[at]]))
    keys = ["cohort", "release_period", "release_time", *_SIZES]
    table = pd.DataFrame(rows, columns=[*keys[:3], "tagging_survival", "line", "by_age"])
    table = table.iloc[np.repeat(np.arange(len(rows)), [each.shape[1] for each in classes])]
    (size, released), by_age = np.concatenate(classes, axis=1), table.pop("by_age").to_numpy()
    table = table.reset_index(drop=True).assign(
        release_length=np.where(by_age, np.nan, size),
        release_age=np.where(by_age, size, np.nan),
        released=released,
    )
    keys = [
        name for name in keys if table[name].notna().all() and (name != "release_time" or table[name].any())
    ]
    weight = table["released"] + 1e-300
    table = table.assign(weight=weight, alive=weight * table["tagging_survival"])
    sums = dict.fromkeys(["released", "weight", "alive"], "sum")
    table = (
        table.groupby(keys, as_index=False).agg(sums | {"line": "first"}).set_index("line").rename_axis(None)
    )
    survival = (table.pop("alive") / table.pop("weight")).round(12)
    if (survival < 1).any():
        table["tagging_survival"] = survival
        settings.note(f"tagging_survival is 1 − initial_mortality: {span(survival)}.", "tagging_survival")
    if "release_length" in table:
        settings.note("release_length is the middle of its class.")
    elif "release_age" not in table:
        settings.not_carried(
            "the lengths and ages at release, which the files do not give alike for all releases"
        )
    if idle := [block.label for block in blocks if cycle.runs and not cycle.runs[block.label]]:
        settings.doubt(
            f"No time step runs {listed(idle)}, so Casal2 does not release those fish. Here they count."
        )
    return table.assign(release_area=ONE_AREA), stated


def _numbers(block: Block) -> dict[int, tuple[Line, np.ndarray, float]]:
    if "numbers" in block.tables:
        return {year: (line, row, row.sum()) for year, (line, row) in rows_by_year(block, "numbers").items()}
    rows, totals = rows_by_year(block, "proportions"), block.line("n").numbers(fish("a number released"))
    if len(totals) not in (1, len(rows)):
        raise block.line("n").error(f"expected one number, or one for each of {len(rows)} years. Correct it.")
    found = {}
    for (year, (line, shares)), total in zip(rows.items(), np.broadcast_to(totals, len(rows)), strict=True):
        if total and abs(shares.sum() - 1) > 0.01:
            raise line.error(
                f"expected proportions that sum to 1, but they sum to {shares.sum():.4g}. Correct them."
            )
        found[year] = line, shares * (total / shares.sum() if total else 0), float(total)
    return found


def _sizes(block: Block, model: Block | None, line: Line, width: int) -> np.ndarray:
    """The age or the length of each column, or NaN. The classes may repeat, for each category."""
    if block.type == "tag_by_age":
        owner = block if "min_age" in block.keys or model is None else model
        low, high = (owner.line(name).numbers(whole("an age", 0, 1e4))[0] for name in ("min_age", "max_age"))
        choices = [np.arange(low, high + 1)]
    elif bins := block.get("length_bins") or (model and model.get("length_bins")):
        edges = bins.numbers(Field("a length", 0, 1e6))
        middles = edges + np.append(np.diff(edges), np.diff(edges)[-1:] if len(edges) > 1 else 0) / 2
        choices = [middles, middles[:-1]]  # with a plus group, and without
    else:
        return np.full(width, np.nan)
    for sizes in choices:
        if len(sizes) and width % len(sizes) == 0:
            return np.tile(sizes, width // len(sizes))
    raise line.error(
        f"expected a value for each of {len(choices[-1])} classes, but found {width}. Correct the row."
    )


def read_losses(
    blocks: Sequence[Block],
    categories: Categories,
    cohort_of: Mapping[str, str],
    cycle: Cycle,
    settings: Settings,
) -> dict[str, int]:
    """Sets the shedding, and gives the tags on each cohort's fish."""
    rates, double = dict.fromkeys(cohort_of, 0.0), set()
    for block in blocks:
        if block.type in TYPES and "loss_rate" in block.keys:
            rates |= dict.fromkeys(categories.all_in(block.line("to")), block.value("loss_rate", _RATE, 0))
    for block in blocks:
        if block.type == "tag_loss_empirical":
            problem = (
                f"Not carried over: the empirical tag loss {block.label}. Mortality will include that loss."
            )
            settings.doubt(f"{problem} Give " + cure("shedding") + ".", "shedding")
        if block.type != "tag_loss" or (cycle.runs and not cycle.runs[block.label]):
            continue
        names, line = categories.all_in(block.line("categories")), block.line("tag_loss_rate")
        values, shares = line.numbers(_RATE), block.get(*SHARES)
        if len(values) not in (1, len(names)):
            raise line.error(f"expected one rate, or one for each of {len(names)} categories. Correct it.")
        times = shares.numbers(SHARE).sum() if shares else max(cycle.runs[block.label], 1)
        for name, rate in zip(names, np.broadcast_to(values, len(names)), strict=True):
            rates[name] = rates.get(name, 0.0) + rate * times
        kind = "".join(block.words("tag_loss_type")).lower() or "single"
        if not kind.startswith(("single", "double")):
            raise block.line("tag_loss_type").error("expected 'single' or 'double'. Correct it.")
        double |= {cohort_of.get(name) for name in names if kind != "single"}
    by_cohort = pd.Series({name: rates[name] for name in cohort_of}).groupby(dict(cohort_of))
    if (by_cohort.nunique() > 1).any():
        settings.doubt(
            "Categories of one cohort differ in their tag loss. Their mean rate is used.", "shedding"
        )
    mean = by_cohort.mean().round(12)
    text = "This is Casal2's rate for one tag, at all sizes, and it acts from the release."
    set_losses(settings, list(mean.index), [Loss(rate) for rate in mean.tolist()], text)
    return {cohort: 1 + (cohort in double) for cohort in mean.index}
