"""The regions, the fisheries, and the catch and effort of a .frq file."""

from typing import NamedTuple

import numpy as np

from jaxtag.io.packages.files import File
from jaxtag.io.packages.mfcl.tag import MONTH
from jaxtag.io.packages.tokens import Field, Tokens, whole
from jaxtag.util import limits
from jaxtag.util.wording import counted

_VERSIONS = (4, 5, 6)


class Fishing(NamedTuple):
    """`region` is each fishery's. A catch or an effort under 0 is unknown."""

    name: str
    regions: int
    region: np.ndarray
    groups: int
    routes: list[tuple[str, str]]
    records: np.ndarray  # year, month, week, fishery, catch and effort
    lines: np.ndarray


def read_fishing(file: File) -> Fishing:
    tokens = Tokens(file)
    regions = tokens.integer("the number of regions", 1, limits.MAX_AREAS)
    fisheries = tokens.integer("the number of fisheries", 1, limits.MAX_FISHERIES)
    names = ("movement flag", "number of tag groups", "first year", "number of species", "age data flag")
    names += ("recruitments in a year", "month of recruitment", "version")  # type: ignore[assignment]
    _, groups, _, species, _, seasons, _, version = (tokens.integer(f"the {name}") for name in names)
    if version not in _VERSIONS or species > 1:
        raise tokens.error(
            f"this .frq file is of version {version}{f', with {species} species' * (species > 1)}. Only "
            "versions 4 to 6, with one species, can be read. Give the .tag file alone, or write this one as "
            "version 6.",
            tokens.at - 1,
        )
    tokens.vector(regions, Field("the size of a region", 0))
    region = tokens.vector(fisheries, whole("a fishery's region", 1, regions)).astype(int)
    linked = tokens.vector(regions * (regions - 1) // 2, whole("whether two regions adjoin", 0, 1)) > 0
    pairs = [
        (str(one + 1), str(other + 1)) for one, other in np.transpose(np.triu_indices(regions, 1))[linked]
    ]
    tokens.vector(5 * fisheries, whole("a fishery's flag", -1e9))
    tokens.vector(seasons * regions, whole("a flag of a season and region", 0, 1))
    tokens.vector(
        tokens.integer("the number of movements in a year", 0, 48), whole("a movement's week", 0, 53)
    )
    count, bins = tokens.integer("the number of records", 1), []
    for kind in ("length", "weight"):
        bins.append(tokens.integer(f"the number of {kind} classes"))
        tokens.vector(3, Field(f"the first, the width or the factor of the {kind} classes"))
    if version >= 5:
        tokens.vector(2, whole("an age flag", -1e9))
    fields = [
        whole("a record's year", 0, 1e6),
        MONTH,
        whole("its week", 0, 5),
        whole("its fishery", 1, fisheries),
    ]
    fields += [
        Field("its catch", -1, 1e30),
        Field("its effort", -1, 1e30),
        *[Field("its penalty")] * (version >= 6),
    ]
    records, starts = _records(tokens, count, fields, [size for size in bins if size])
    routes = [route for pair in pairs for route in (pair, pair[::-1])]
    return Fishing(file.name, regions, region, groups, routes, records[:, :6], tokens.lines(starts))


def _records(
    tokens: Tokens, count: int, fields: list[Field], samples: list[int]
) -> tuple[np.ndarray, list[int]]:
    """Each record ends with its samples, and a sample that is absent is one negative number."""
    words, at, starts = tokens.words, tokens.at, list[int]()
    tokens.need(count * (len(fields) + len(samples)), f"at least {counted(count, 'record')}")
    while len(starts) < count and at + len(fields) <= len(words):
        starts.append(at)
        at += len(fields)
        for size in samples:
            at += 1 if at < len(words) and words[at].startswith(b"-") else size
    records = tokens.rows_at(starts, fields)
    if len(starts) < count or at > len(words):
        raise tokens.error(
            f"the file ends in or after record {len(starts):,}, but its header counts {count:,}. Give the "
            "whole file, or correct the count.",
            len(words),
        )
    tokens.at = at
    tokens.require_end(f"the {counted(count, 'record')} that the header counts")
    return records, starts
