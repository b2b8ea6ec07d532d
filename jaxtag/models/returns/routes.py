"""The routes between a programme's areas, and where they lead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure, suggest
from jaxtag.tables import Programme
from jaxtag.tables.source.formats.frames import as_pandas
from jaxtag.tables.source.names import fold


def reachable(linked: np.ndarray) -> np.ndarray:
    """Whether a fish can get from each area to each, given which are linked directly."""
    reach = linked | np.eye(len(linked), dtype=bool)
    for _ in range(len(linked).bit_length()):
        reach = reach @ reach
    return reach


def fewest_moves(linked: np.ndarray) -> np.ndarray:
    """How many routes a fish must take from each area to each. It is infinite where none leads."""
    moves, reach = np.full(linked.shape, np.inf), np.eye(len(linked), dtype=bool)
    for count in range(len(linked)):
        moves[reach & (moves > count)] = count
        reach = reach @ linked
    return moves


def routes_of(given: Any, programme: Programme) -> list[tuple[str, str]]:
    areas = programme.areas
    if given is None:
        starts = dict.fromkeys(programme.releases["release_area"])
        return [(start, end) for start in starts for end in areas if end != start]
    given = as_pandas(given, "routes")
    spelling = {fold(area): area for area in areas} | {area: area for area in areas}
    routes: list[tuple[str, str]] = []
    for route in (
        given.to_numpy() if isinstance(given, pd.DataFrame) else [given] if isinstance(given, str) else given
    ):
        ends = [
            str(end).strip() for end in (route.split(">") if isinstance(route, str) else np.atleast_1d(route))
        ]
        for end in ends if len(ends) == 2 else ():
            if end not in spelling and fold(end) not in spelling:
                raise DataError(
                    f"routes names the unknown area {end!r}. {suggest(end, areas)} "
                    "Declare an unfished area with rows of zero effort."
                )
        pair = tuple(spelling.get(end, spelling.get(fold(end), end)) for end in ends)
        if len(pair) != 2 or pair[0] == pair[1] or pair in routes:
            raise DataError(
                f"routes cannot hold {route!r}. Give each once, as a pair (from, to) of two areas."
            )
        routes.append((pair[0], pair[1]))
    return routes


def sink_last(areas: Sequence[str], routes: list[tuple[str, str]], solver: str) -> list[str]:
    sinks = [area for area in areas if all(start != area for start, _ in routes)]
    if len(areas) != 3 or not sinks:
        raise DataError(
            f"The {solver} solver is for three areas, one of which no route leaves. This model has "
            f"{len(areas)} areas and {len(routes)} routes. Use " + cure("solver", "expm") + "."
        )
    return [*(area for area in areas if area != sinks[-1]), sinks[-1]]
