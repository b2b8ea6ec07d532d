"""The start of a Stock Synthesis data file: its years, seasons, fleets and catch."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.io.packages.assembly import effort_table, with_areas
from jaxtag.io.packages.contents import Settings
from jaxtag.io.packages.files import File, fault
from jaxtag.io.packages.tokens import Field, Tokens, as_number, whole
from jaxtag.tables.fields.labels import place_key
from jaxtag.util import limits
from jaxtag.util.wording import counted, listed

VERSIONS = ("3.30", "3.24")
_CATCH = Field("a catch", 0, 1e30)
_EQUILIBRIUM = -999


class Fleets(NamedTuple):
    """`lengths` are the seasons', in years. `fishing` marks the fleets that are no survey or predator."""

    version: str
    years: tuple[int, int]
    lengths: np.ndarray
    areas: int
    names: np.ndarray
    area: np.ndarray
    fishing: np.ndarray
    catch: np.ndarray  # year, season, fleet, catch and line


def stated_version(file: File) -> str | None:
    found = re.search(rb"(?m)^#V(\d\.\d\d)", file.data[:5000])
    if found and found[1].decode() not in VERSIONS:
        raise fault(
            file.name,
            file.line_at(found.start()),
            f"this is Stock Synthesis version {found[1].decode()}, and only 3.30 and 3.24 can be read. "
            "Convert the files to one of those.",
        )
    return found[1].decode() if found else None


def read_fleets(tokens: Tokens, settings: Settings) -> Fleets:
    stated_version(tokens.file)
    first = tokens.integer("the start year", -9000, 1e6)
    last = tokens.integer("the end year", first, first + limits.MAX_PERIODS - 1)
    seasons = tokens.integer("the number of seasons", 1, limits.MAX_PERIODS // (last - first + 1))
    months = tokens.vector(seasons, Field("the months in a season", 1e-3, 12.1))
    # Under 11.9 months, a "year" is only as long as its months.
    lengths = months / (months.sum() if months.sum() >= 11.9 else 12)
    tokens.need(5, "the model's dimensions")
    older = np.isnan(as_number(tokens.words[tokens.at + 4]))  # The names come sooner in 3.24.
    areas, names, area, fishing, catch = _older(tokens) if older else _newer(tokens, settings)
    if len({place_key(name) for name in names}) < len(names):
        names = [str(number + 1) for number in range(len(names))]
    version = VERSIONS[int(older)]
    return Fleets(version, (first, last), lengths, areas, np.array(names, object), area, fishing, catch)


def _newer(tokens: Tokens, settings: Settings) -> tuple:
    tokens.vector(1, whole("the number of subseasons", 1))
    tokens.vector(1, Field("the spawning month"))
    tokens.integer("the number of sexes", -1, 2)
    tokens.integer("the oldest age")
    areas = tokens.integer("the number of areas", 1, limits.MAX_AREAS)
    count = tokens.integer("the number of fleets", 1, limits.MAX_FISHERIES)
    fields = [whole("a fleet's type", 1, 4), Field("its timing"), whole("its area", 1, areas)]
    fields += [Field("its units of catch"), Field("its multiplier flag")]
    rows, names = [], []
    for _ in range(count):
        rows.append(tokens.table(1, fields, "a fleet")[0][0])
        names.append(tokens.word("the fleet's name"))
    kind, _, area, _, _ = np.array(rows).astype(int).T
    tokens.skip(6 * int((kind == 2).sum()), "the settings of the bycatch fleets")
    if bycatch := [name for name, each in zip(names, kind, strict=True) if each == 2]:
        settings.note(f"The F of the bycatch fleets ({listed(bycatch)}) follows their rows of catch too.")
    ends = (at for at in range(tokens.at, len(tokens.words)) if tokens.words[at].startswith(b"-9999"))
    if (end := next(ends, None)) is None:
        raise tokens.error("the catch starts here, but no row of -9999 ends it. Give the whole file.")
    fields = [whole("a year of catch", -9000), whole("its season", -1), whole("its fleet", 1, count), _CATCH]
    catch, starts = tokens.table((end - tokens.at) // 5, [*fields, Field("its SE")], "the catch")
    if tokens.at != end:
        raise tokens.unexpected("a row of 5 values, or the -9999 that ends the catch")
    tokens.skip(5, "the row that ends the catch")
    return areas, names, area, kind <= 2, np.column_stack([catch[:, :4], tokens.lines(starts)])


def _older(tokens: Tokens) -> tuple:
    tokens.integer("the spawning season")
    fisheries = tokens.integer("the number of fisheries", 1, limits.MAX_FISHERIES)
    count = fisheries + tokens.integer("the number of surveys", 0, limits.MAX_FISHERIES)
    areas = tokens.integer("the number of areas", 1, limits.MAX_AREAS)
    names = tokens.word("the fleets' names").strip("%").split("%")
    if len(names) != count or not all(names):
        raise tokens.unexpected(f"{counted(count, 'name')} joined by %", tokens.at - 1)
    tokens.vector(count, Field("a fleet's timing"))
    area = tokens.vector(count, whole("a fleet's area", 1, areas)).astype(int)
    tokens.vector(fisheries, whole("a fishery's units of catch", 1, 3))
    tokens.vector(fisheries, Field("the SE of a fishery's catch"))
    tokens.integer("the number of sexes", 1, 2)
    tokens.integer("the oldest age")
    tokens.vector(fisheries, Field("an equilibrium catch"))
    rows = tokens.integer("the number of rows of catch")
    fields = [_CATCH] * fisheries + [whole("a year of catch", -9000), whole("its season")]
    wide, starts = tokens.table(rows, fields, f"{counted(rows, 'row')} of catch")
    row, fleet = np.divmod(np.arange(rows * fisheries), fisheries)
    catch = np.column_stack([wide[row, -2:], fleet + 1, wide[row, fleet], tokens.lines(starts)[row]])
    return areas, names, area, np.arange(count) < fisheries, catch


def catch_table(source: str, fleets: Fleets, returning: np.ndarray, settings: Settings) -> pd.DataFrame:
    """The catch of the fishing fleets, and of any other whose number is among `returning`."""
    (first, last), seasons = fleets.years, len(fleets.lengths)
    year, season, fleet, line = fleets.catch[:, [0, 1, 2, 4]].astype(np.int64).T
    inside = (year >= first) & (year <= last)
    if outside := int((~inside & (year != _EQUILIBRIUM)).sum()):
        settings.note(f"{counted(outside, 'row')} of catch outside the model's years: not used, as there.")
    used = inside & fleets.fishing[fleet - 1]
    # Season 0 is spread over the year, and a season past the last is the last.
    catch = np.zeros((last - first + 1, seasons + 1, len(fleets.names)))
    at = (year[used] - first, season[used].clip(0, seasons), fleet[used] - 1)
    np.add.at(catch, at, fleets.catch[used, 3])
    lines = np.full(catch.shape, line.min(initial=1))
    lines[at] = line[used]
    kept = fleets.fishing | np.isin(np.arange(len(fleets.names)) + 1, returning)
    values = (catch[:, 1:] + catch[:, :1] / seasons)[..., kept]
    homes = dict(zip(fleets.names[kept], map(str, fleets.area[kept]), strict=True))
    return with_areas(
        effort_table(source, "catch", values, lines[:, 1:, kept], first * seasons, homes), fleets.areas
    )
