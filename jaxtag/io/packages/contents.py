"""The record of one programme: its tables, the options that its files imply, and what was assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import Message

SS3, MFCL, CASAL2, MARK = "Stock Synthesis", "MULTIFAN-CL", "Casal2", "MARK"
ONE_AREA = "all"
RELEASE_COLUMNS = ["cohort", "release_area", "release_period", "released"]
CELL = ["cohort", "period", "recapture_area", "fishery"]


class Note(NamedTuple):
    """It no longer holds once the user gives the option that it is `about`. Each fit warns of a `doubt`."""

    text: str
    about: str | None = None
    doubt: bool = False


class Loss(NamedTuple):
    """The arguments of a constant `Retention`, which would import JAX."""

    rate: float
    initial_retention: float = 1.0


@dataclass
class Settings:
    """The options and the notes, while the files are read."""

    options: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def note(self, text: str, about: str | None = None) -> None:
        self.notes.append(Note(text, about))

    def doubt(self, text: str, about: str | None = None) -> None:
        self.notes.append(Note(text, about, True))

    def set(self, text: str, **options: Any) -> None:
        """Take some options, with a note about the first."""
        self.options |= options
        self.note(text, next(iter(options)))

    def add_entries(self, option: str, entries: Mapping[str, Any]) -> None:
        """Add to `fixed` or `priors`."""
        if entries:
            self.options[option] = {**self.options.get(option, {}), **entries}

    def not_carried(self, *settings: str) -> None:
        self.note("Not carried over: " + Message("; ").join(settings) + ".")


class Numbering(NamedTuple):
    """How the files numbered things, so that they are written back in the same way.

    `month` is the month of a period, from 0, at which things are dated. `bins` are the first, the count and
    the width of the length classes, and `by_length` has the returns by their `release_length`.
    """

    seasons: int | None = None
    fisheries: Mapping[str, int] | None = None
    month: int | None = None
    bins: tuple[float, int, float] | None = None
    by_length: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Contents:
    """Each table has its provenance, and the files' line numbers as its index.

    `releases` starts with `RELEASE_COLUMNS`, and may have several rows for a cohort. `returns` has `CELL` and
    `returns`, which is NaN where a cell was not observed. `options` are those of `ReturnsModel`, with a
    `Loss` for each `Retention`.
    """

    package: str
    source: str
    releases: pd.DataFrame
    returns: pd.DataFrame
    effort: pd.DataFrame | None
    options: Mapping[str, Any]
    notes: tuple[Note, ...]
    numbering: Numbering = field(default_factory=Numbering)
    tables: tuple | None = None  # the sources and options of a programme that was read from tables


def amount(value: float) -> str:
    """A number of fish, which may be fractional."""
    return f"{value:,.2f}".rstrip("0").rstrip(".")


def span(values: np.ndarray) -> str:
    low, high = f"{np.min(values):.5g}", f"{np.max(values):.5g}"
    return low if low == high else f"{low} to {high}"
