"""The random terms of a formula: `(1 | tagger)`, `(1 | fishery:year)` and `rw(period, by=fishery)`."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.problem.parameters import RandomEffects
from jaxtag.terms.formula_syntax import MAX_LENGTH
from jaxtag.terms.grid import as_labels
from jaxtag.util import limits

_COLUMN = r"(?:`[^`]+`|[^\W\d]\w*)"
_CROSSED = rf"{_COLUMN}(?:\s*:\s*{_COLUMN})*"
_TERM = re.compile(
    rf"`[^`]+`|(?:(?<=~)|\+)\s*(?:\(\s*1\s*\|\s*(?P<groups>{_CROSSED}(?:\s*/\s*{_CROSSED})*)\s*\)"
    rf"|rw\(\s*(?P<time>{_COLUMN})\s*(?:,\s*by\s*=\s*(?P<by>{_CROSSED})\s*)?\))\s*(?=[-+]|$)"
)


class RandomTerm(NamedTuple):
    """Effects for the levels of `groups`; or, along the column `time`, a random walk for each of them."""

    groups: tuple[str, ...]
    time: str | None = None

    @property
    def columns(self) -> list[str]:
        return [*self.groups, *([self.time] if self.time else [])]

    @property
    def name(self) -> str:
        crossed = ":".join(self.groups)
        return f"rw({self.time}{f', by={crossed}' if crossed else ''})" if self.time else crossed


def split_formula(formula: str) -> tuple[str, list[RandomTerm]]:
    """The formula without its random terms, and those."""
    terms: list[RandomTerm] = []

    def names(text: str | None) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.strip("`") for name in re.findall(_COLUMN, text or "")))

    def taken(found: re.Match) -> str:
        before = re.sub("`[^`]+`", "", formula[: found.start()])
        if not (found["groups"] or found["time"]) or before.count("(") != before.count(")"):
            return found[0]
        if found["time"]:
            terms.append(RandomTerm(names(found["by"]), names(found["time"])[0]))
        nested = re.findall(_CROSSED, found["groups"] or "")  # a/b is a, and a:b
        terms.extend(RandomTerm(names(":".join(nested[: depth + 1]))) for depth in range(len(nested)))
        return " "

    rest = _TERM.sub(taken, formula) if len(formula) <= MAX_LENGTH else formula
    if re.search(r"\||\brw\s*\(", re.sub("`[^`]+`", "", rest)):
        raise DataError(
            f"The formula {formula[:200]!r} cannot be used: a random term is added with +, and is written "
            "(1 | tagger), (1 | fishery:year), rw(period) or rw(period, by=fishery). "
            "There are no random slopes."
        )
    return ("~ 1" if terms and rest.strip() == "~" else rest), list(dict.fromkeys(terms))


class Levels:
    """The levels of one random term in `frame`, and the effect that each row of any frame has."""

    def __init__(self, keyword: str, term: RandomTerm, frame: pd.DataFrame) -> None:
        self._keyword, self.term = keyword, term
        levels = frame[term.columns].drop_duplicates()
        what = f"The random term {term.name} of {keyword}"
        limits.within(len(levels), limits.MAX_EFFECTS, "levels", what, "Choose a column with fewer levels.")
        ranked = term.time is not None and getattr(levels[term.time].dtype, "ordered", False)
        if term.time is not None and not ranked and levels[term.time].dtype.kind not in "iuf":
            raise DataError(f"{what} needs numbers in {term.time!r}, to put its steps in order.")
        levels = levels.sort_values(term.columns)
        self._known, self._gaps = _keys(levels), np.ones(len(levels))
        self._origin = np.zeros(len(levels), bool)
        if term.time is not None:
            self._origin = (
                ~levels.duplicated(list(term.groups)).to_numpy()
                if term.groups
                else np.arange(len(levels)) == 0
            )
            times = levels[term.time].cat.codes if ranked else levels[term.time]
            self._gaps = np.diff(times.to_numpy(float), prepend=0.0)
        self.count = int((~self._origin).sum())
        if not self.count:
            raise DataError(f"{what} has one value of {term.time!r}, so it takes no step. Leave it out.")

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """−1 for an effect of 0. After those of the levels come a new group's, and then the average's."""
        if not set(self.term.columns) <= set(frame):
            return np.full(len(frame), self.count + 1)
        wanted = _keys(frame[self.term.columns])
        found = self._known.get_indexer(wanted)
        if self.term.time is not None and (found < 0).any():
            level = ",".join(wanted[int(found.argmin())])
            raise DataError(
                f"{self.term.name} of {self._keyword} has no effect at {level}, where there are no data."
            )
        return np.where(
            found < 0, self.count, np.where(self._origin, -1, np.cumsum(~self._origin) - 1)[found]
        )

    def effects(self, sd: int, first: int) -> RandomEffects:
        names, moving = np.array([",".join(level) for level in self._known], object), ~self._origin
        follows = np.append(False, moving[:-1]) & (self.term.time is not None)
        previous = np.where(follows[moving], np.arange(self.count) - 1, -1)
        levels, origins = tuple(names[moving]), tuple(names[self._origin])
        return RandomEffects(
            self.term.name, tuple(self.term.columns), sd, first, levels, previous, self._gaps[moving], origins
        )


def _keys(frame: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(as_labels(frame))
