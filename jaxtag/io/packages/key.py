"""The comments in which jaxtag keeps what a format has no place for: labels, covariates and the clock.

Each is one line, as in `jaxtag area 1 "North"`: a kind, a number and some JSON.
"""

import json
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from jaxtag.errors import DataError
from jaxtag.io.packages.assembly import Parsed
from jaxtag.io.packages.contents import ONE_AREA, RELEASE_COLUMNS, Settings
from jaxtag.io.packages.files import File, fault

_ENTRY = re.compile(rb"(?m)^(?:#|/\*) jaxtag (\w+) (-?\d{1,9}) (.*?)(?: \*/)?$")
_UNSAFE = re.compile(r"[^ -~]|[#*;]")  # could end a comment or a record, or start another


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(value)


def _is_whole(value: Any, low: float = -1e9, high: float = 1e9) -> bool:
    return isinstance(value, int) and low <= value <= high


def _is_size(value: Any) -> bool:
    return isinstance(value, int | float) and 0 <= value < math.inf


_CHECKS: dict[str, Callable[[Any], bool]] = {
    "clock": lambda clock: (
        _is_whole(clock["seasons"], 1, 366)
        and _is_whole(clock["first"])
        and _is_whole(clock["last"])
        and _is_size(clock["years"])
        and clock["years"] > 0
    ),
    "period": _is_size,
    "column": _is_name,
    "area": _is_name,
    "fishery": lambda pair: isinstance(pair, list) and len(pair) == 2 and all(map(_is_name, pair)),
    "length": _is_size,
    "group": lambda group: (
        _is_name(group["cohort"])
        and not set(group) & set(RELEASE_COLUMNS[1:])
        and not any(isinstance(value, list | dict) for value in group.values())
    ),
    "unobserved": lambda cell: isinstance(cell, list) and len(cell) == 3 and all(map(_is_whole, cell)),
}


def entry(kind: str, number: int, value: Any) -> str:
    return inert(f"jaxtag {kind} {number} {json.dumps(value, default=str)}")


def inert(text: str) -> str:
    """Text that stays inside one comment of any format."""
    return _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def remarks(sentences: Iterable[str]) -> Iterator[str]:
    for sentence in sentences:
        yield from ("Note: " + line for line in textwrap.wrap(inert(sentence), 100))


class Key:
    """The entries of a file, by kind and number. It is false if jaxtag did not write the file."""

    def __init__(self, file: File) -> None:
        self._name = file.name
        self.entries: dict[str, dict[int, Any]] = {kind: {} for kind in _CHECKS}
        self._line = 0
        for found in _ENTRY.finditer(file.data):
            self._line = self._line or file.line_at(found.start())
            try:
                kind, value = found[1].decode(), json.loads(found[3])
                sound = _CHECKS[kind](value)
            except (ValueError, KeyError, TypeError, RecursionError):
                sound = False
            if not sound:
                raise self._damaged("this comment is damaged", file.line_at(found.start()))
            self.entries[kind][int(found[2])] = value

    def __bool__(self) -> bool:
        return bool(self._line)

    def get(self, kind: str, number: int) -> Any:
        if number not in self.entries[kind]:
            raise self._damaged(f"the comments that start here lack 'jaxtag {kind} {number}'", self._line)
        return self.entries[kind][number]

    @property
    def clock(self) -> dict[str, Any]:
        return self.get("clock", 1)

    @property
    def fisheries(self) -> dict[str, int]:
        """Each one's number, by its label."""
        return {name: number for number, (name, _) in self.entries["fishery"].items()}

    def restored(self, parsed: Parsed, settings: Settings) -> Parsed:
        """The tables, whose cohorts, areas and fisheries are numbers, with their labels and other columns."""
        releases, returns = parsed.releases, parsed.returns
        if blanks := list(self.entries["unobserved"].values()):
            blank = pd.DataFrame(blanks, [self._line] * len(blanks), ["cohort", "period", "fishery"])
            returns = pd.concat([returns, blank[blank["cohort"].isin(releases["cohort"].unique())]])
        groups = pd.DataFrame([self.get("group", int(number)) for number in releases["cohort"]])
        labels = dict(zip(releases["cohort"], groups["cohort"], strict=True))
        if len(set(labels.values())) < len(labels):
            raise self._damaged("the comments that start here give two groups one label", self._line)
        releases = releases.assign(release_area=self._labels("area", releases["release_area"]))
        for name in groups:
            releases[name] = groups[name].to_numpy()
        columns = [*RELEASE_COLUMNS, *(name for name in self.entries["column"].values() if name in releases)]
        returns = returns.assign(
            cohort=returns["cohort"].map(labels),
            recapture_area=self._labels("fishery", returns["fishery"], 1),
            fishery=self._labels("fishery", returns["fishery"], 0),
        )
        settings.set(
            "The labels, the fisheries' areas and the periods are from the comments that jaxtag wrote.",
            period_length=self.entries["period"] or self.clock["years"],
            last_period=self.clock["last"],
        )
        return parsed._replace(releases=releases[list(dict.fromkeys(columns))], returns=returns)

    def _labels(self, kind: str, numbers: pd.Series, part: int | None = None) -> pd.Series:
        found = {number: self.get(kind, int(number)) for number in numbers.unique()}
        return numbers.map(found if part is None else {at: pair[part] for at, pair in found.items()})

    def _damaged(self, problem: str, line: int) -> DataError:
        return fault(
            self._name, line, f"{problem}. Restore it, or delete every comment that starts 'jaxtag'."
        )


def in_one_area(parsed: Parsed, settings: Settings, lacking: str) -> Parsed:
    """For a file that does not say where its fisheries are."""
    releases = parsed.releases
    areas = releases["release_area"].unique()
    if len(areas) > 1:
        releases = releases.assign(region=releases["release_area"], release_area=ONE_AREA)
    (settings.doubt if len(areas) > 1 else settings.note)(
        f"Without {lacking}, the fisheries' areas are not known. All fish and fisheries are taken to be in "
        "one area, with no movement." + " The release areas are in the column 'region'." * (len(areas) > 1)
    )
    periods = [*releases["release_period"], *parsed.returns["period"].unique()]
    settings.set("Fish are followed until the last recapture or release.", last_period=int(max(periods)))
    returns = parsed.returns.assign(recapture_area=releases["release_area"].iloc[0])
    return parsed._replace(releases=releases, returns=returns)
