"""A programme from a .tag file, with its .frq and .ini files if they are given."""

import math

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.io.packages.assembly import Parsed, assembled, effort_table, note_fishing, with_areas
from jaxtag.io.packages.contents import MFCL, Contents, Numbering, Settings
from jaxtag.io.packages.files import File, fault
from jaxtag.io.packages.key import Key, in_one_area
from jaxtag.io.packages.mfcl.frq import Fishing, read_fishing
from jaxtag.io.packages.mfcl.ini import no_mixing, read_ini
from jaxtag.io.packages.mfcl.tag import Tags, read_tags
from jaxtag.io.packages.parameters import note_absent
from jaxtag.util import limits
from jaxtag.util.wording import counted


def read(source: str, tag: File, frq: File | None, ini: File | None) -> Contents:
    if ini and not frq:
        raise DataError(
            f"{ini.name} can be read only with the .frq file, which counts the fisheries. Add that."
        )
    settings, fishing = Settings(), read_fishing(frq) if frq else None
    tags = read_tags(tag, fishing.regions, len(fishing.region)) if fishing else read_tags(tag)
    key = Key(tag._replace(data=b"") if fishing else tag)
    months = (fishing.records[:, 1] if fishing else np.append(tags.groups[:, 2], tags.back[:, 3])).astype(int)
    step = math.gcd(12, *np.unique(months - months[0]).tolist())
    step = math.gcd(step, max(12 // key.clock["seasons"], 1)) if key else step
    parsed, effort, numbers = _tables(tags, step, key), None, None
    if key:
        parsed, numbers = key.restored(parsed, settings), key.fisheries
    else:
        _note_clock(step, tags, months, settings)
    if fishing:
        effort = _effort(fishing, tags, parsed, step, settings)
        areas = fishing.region[parsed.returns["fishery"] - 1]
        parsed = parsed._replace(returns=parsed.returns.assign(recapture_area=areas))
    elif not key:
        parsed = in_one_area(parsed, settings, "the .frq file")
    if ini and fishing:
        columns = read_ini(ini, _met(parsed, effort, len(fishing.region)), step / 12, settings)
        group = parsed.releases["cohort"] - 1
        by_row = {name: values[group] for name, values in columns.items()}
        parsed = parsed._replace(releases=parsed.releases.assign(**by_row))
    else:
        note_absent(settings, ".ini")
        if "mixing" not in parsed.releases:
            no_mixing(settings)
    settings.not_carried(
        "the run script's flags, which set the likelihood, the longest time at liberty (give "
        + cure("max_periods")
        + "), the fisheries whose returns are summed and the bound on reporting",
        "natural mortality, growth, selectivity and movement",
    )
    by_length = parsed.returns.dropna(subset="returns") if "release_length" in parsed.releases else None
    numbering = Numbering(12 // step, numbers, int(months[0] - 1) % step, tags.bins, by_length)
    parsed = parsed._replace(returns=parsed.returns.drop(columns="release_length"))
    return assembled(MFCL, source, parsed, effort, settings, numbering)


def _periods(dates: np.ndarray, step: int) -> np.ndarray:
    year, month = dates.T
    return ((year * 12 + month - 1) // step).astype(np.int64)


def _tables(tags: Tags, step: int, key: Key) -> Parsed:
    (first, _, width), tokens = tags.bins, tags.tokens
    start, period = _periods(tags.groups[:, 1:], step), _periods(tags.back[:, 2:4], step)
    problem = "this recapture is before its group's release. Correct its year or month."
    tokens.require(period >= start[tags.group_of], tags.back_at, problem)
    filled = tags.released > 0
    filled[:, 0] |= ~filled.any(1)  # A group with no fish keeps its place.
    group, size = np.nonzero(filled)

    def lengths(classes: np.ndarray) -> np.ndarray:
        own = pd.Series(classes + 1).map(key.entries["length"]).to_numpy(float)
        return np.where(np.isnan(own), first + (classes + 0.5) * width, own)

    releases = {
        "cohort": group + 1,
        "release_area": tags.groups[group, 0],
        "release_period": start[group],
        "released": tags.released[group, size],
        "release_length": lengths(size),
    }
    releases |= {"program": np.array(tags.programmes)[group]} if tags.programmes else {}
    returns = {
        "cohort": tags.group_of + 1,
        "period": period,
        "fishery": tags.back[:, 1].astype(int),
        "release_length": lengths(np.floor((tags.back[:, 0] - first) / width + 1e-9).astype(np.int64)),
        "returns": tags.back[:, 4],
    }
    return Parsed(
        tokens.file.name,
        pd.DataFrame(releases, tokens.lines(tags.group_at)[group]),
        pd.DataFrame(returns, tokens.lines(tags.back_at)),
        tags.released.sum(),
        tags.back[:, 4].sum(),
    )


def _note_clock(step: int, tags: Tags, months: np.ndarray, settings: Settings) -> None:
    number = f"year × {12 // step} + its place in the year, from 0" if step < 12 else "the year"
    settings.set(
        f"A period is {counted(step, 'month')}, since the dates are in month "
        f"{', '.join(map(str, np.unique(months)))}. Its number is {number}. Fish are released at its start.",
        period_length=step / 12,
    )
    settings.note(
        f"release_length is the middle of a class of width {tags.bins[2]:g}. Each group's returns are summed "
        "over its lengths. The releases are taken as already reduced for any initial loss."
    )


def _effort(fishing: Fishing, tags: Tags, parsed: Parsed, step: int, settings: Settings) -> pd.DataFrame:
    if fishing.groups != len(tags.groups):
        raise tags.tokens.error(
            f"this file has {counted(len(tags.groups), 'release group')}, but {fishing.name} counts "
            f"{fishing.groups}. Give the files of one assessment, or correct the count.",
            0,
        )
    period, fishery = _periods(fishing.records[:, :2], step), fishing.records[:, 3].astype(int) - 1
    first, last = int(period.min()), int(period.max())
    if last - first >= limits.MAX_PERIODS:
        line = fishing.lines[np.abs(period - np.median(period)).argmax()]
        raise fault(
            fishing.name, line, f"the records span over {limits.MAX_PERIODS:,} periods. Correct this year."
        )
    start = _periods(tags.groups[:, 1:], step)
    problem = f"this release is before the first record of {fishing.name}. Correct its year."
    tags.tokens.require(start >= first, tags.group_at, problem)
    count = len(fishing.region)
    cell, back = (period - first) * count + fishery, parsed.returns
    recorded = np.isin((back["period"] - first) * count + back["fishery"] - 1, cell) | (tags.back[:, 4] == 0)
    problem = (
        f"{fishing.name} has no record of this fishery and date. Correct the recapture, or add the record."
    )
    tags.tokens.require(recorded, tags.back_at, problem)

    unknown = (fishing.records[period >= start.min(), 4:] < 0).sum(0)
    column = int(unknown[1] <= unknown[0])
    measure, other = ("catch", "effort")[column], ("effort", "catch")[column]
    values, lines = np.zeros((last - first + 1, count)), np.full((last - first + 1, count), fishing.lines[0])
    np.add.at(
        values.reshape(-1),
        cell,
        np.where(fishing.records[:, 4 + column] < 0, np.nan, fishing.records[:, 4 + column]),
    )
    lines.reshape(-1)[cell] = fishing.lines
    note_fishing(settings, measure)
    settings.note(
        f"Since the first release, the {measure} is unknown in {counted(unknown[column], 'record')} and the "
        f"{other} in {unknown[1 - column]:,}, so the {measure} is used. An unknown value is estimated, and a "
        "period with no record had no fishing."
    )
    if fishing.regions > 1:
        settings.set(
            f"Fish move along the {counted(len(fishing.routes), 'route')} between adjoining regions, "
            "continuously, at one rate each. MULTIFAN-CL moves them in steps, so its coefficients are on "
            "another scale.",
            routes=fishing.routes,
        )
    homes = {str(number + 1): str(region) for number, region in enumerate(fishing.region)}
    return with_areas(effort_table(fishing.name, measure, values, lines, first, homes), fishing.regions)


def _met(parsed: Parsed, effort: pd.DataFrame, fisheries: int) -> np.ndarray:
    """By group and fishery, whether the fishery fishes after the release."""
    ends = effort[effort.iloc[:, 3] != 0].groupby("fishery")["period"].max()
    last = ends.reindex([str(number + 1) for number in range(fisheries)]).to_numpy(float)
    groups = parsed.releases.groupby("cohort").agg({"release_period": "first", "released": "sum"}).to_numpy()
    return (groups[:, :1] <= last) & (groups[:, 1:] > 0)
