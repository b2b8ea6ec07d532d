"""What a kind of table is expected to hold, and how to find its header among the rows of a file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from jaxtag.errors import DataError, cure, one_of, suggest
from jaxtag.tables.source.cells import as_text, clean
from jaxtag.tables.source.names import fold

Row = Sequence[Any]

HEAD_ROWS = 100  # the header is looked for in this many rows


@dataclass(frozen=True)
class Options:
    """What the user said about points that a file may leave open."""

    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            one_of("decimal", self.decimal, [".", ","])
        if self.dayfirst not in (None, True, False):
            raise DataError(f"dayfirst cannot be {self.dayfirst!r}. Use True, False or None.")


@dataclass(frozen=True)
class Guess:
    """Other names for roles that come together, as patterns. Not tried if a role in `unless` is there."""

    patterns: Mapping[str, str]
    unless: tuple[str, ...] = ()

    def among(self, names: Iterable[str]) -> dict[str, str]:
        """Each role's column, if each has exactly one."""
        short = {name: fold(name) for name in names if len(name) < 60}
        found = {
            role: [name for name, folded in short.items() if re.fullmatch(pattern, folded)]
            for role, pattern in self.patterns.items()
        }
        return {role: f[0] for role, f in found.items()} if all(len(f) == 1 for f in found.values()) else {}


@dataclass(frozen=True)
class Layout:
    """A kind of table. A role is a column with a meaning to jaxtag, such as `days`."""

    name: str
    roles: tuple[str, ...]
    needs: tuple[tuple[str, ...], ...]  # a sheet of this kind has one role from each group
    sheet_names: tuple[str, ...]  # words by which a worksheet's name says that it is of this kind
    mapping: Mapping[str, str] = field(default_factory=dict)  # role to the user's name
    others: tuple[str, ...] = ()  # further names that mark the header
    guesses: tuple[Guess, ...] = ()
    relatives: tuple["Layout", ...] = ()  # the other kinds of table, which may share a workbook with it

    @cached_property
    def _known(self) -> set[str]:
        mapped = [self.mapping[role] for role in self.roles if role in self.mapping]
        return {fold(name) for name in (*self.roles, *mapped, *self.others)}

    @cached_property
    def _guessed(self) -> re.Pattern[str]:
        return re.compile("|".join(f"(?:{p})" for guess in self.guesses for p in guess.patterns.values()))

    def knows(self, name: str) -> bool:
        """Whether a column of this name may have a role."""
        folded = fold(name)
        return 0 < len(folded) < 60 and (folded in self._known or bool(self._guessed.fullmatch(folded)))

    def is_called(self, title: str, in_part: bool = False) -> bool:
        """Whether a sheet's name says that it is of this kind. In part, "Recaptures 2019" does."""
        folded = fold(title)
        return (
            folded.startswith(self.sheet_names) if in_part else folded.removesuffix("s") in self.sheet_names
        )

    def is_another_kind(self, header: Row, title: str = "") -> bool:
        """Whether a table is better taken for one of the other kinds."""
        own = self.recognised(header) if self.fits(header) else 0
        called = self.is_called(title, in_part=True)
        return any(
            other.recognised(header) > own or (other.is_called(title, in_part=True) and not called)
            for other in (replace(each, mapping=self.mapping) for each in self.relatives)
            if other.fits(header) or (title and other.is_called(title))
        )

    def recognised(self, row: Row) -> int:
        """How many expected names the row holds."""
        return len(self._known & self._names(row))

    def _names(self, row: Row) -> set[str]:
        names = _folded(row)
        wordy = [name for name in names if name[:1].isalpha()]
        return names | {fold(role) for guess in self.guesses if wordy for role in guess.among(wordy)}

    def fits(self, header: Row) -> bool:
        """Whether a header has the columns that this kind of table cannot do without."""
        names = self._names(header)
        return all(
            any({fold(role), fold(self.mapping.get(role, role))} & names for role in group)
            for group in self.needs
        )

    def find_header(self, head: Sequence[Row]) -> int | None:
        """The row with the most expected names, or else the first that is about as full as any."""
        filled = [sum(clean(cell) != "" for cell in row) for row in head]
        if not any(filled):
            return None
        scores = [self.recognised(row) for row in head]
        if max(scores) >= 2:  # one is no proof: "both" is also a value
            return scores.index(max(scores))
        enough = max(max(filled) - 1, min(2, max(filled)))
        return next(position for position, count in enumerate(filled) if count >= enough)


def checked_mapping(columns: Mapping[str, str] | None, roles: Iterable[str]) -> dict[str, str]:
    """The `columns` option, with its keys spelled as the roles are."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise DataError('columns takes a dict from our names to yours, such as {"days": "DAL"}.')
    by_folded = {fold(role): role for role in roles}
    for key, name in columns.items():
        if fold(key) not in by_folded:
            hint = suggest(key, [role for role in by_folded.values() if "." not in role])
            if fold(name) in by_folded:
                hint = "Our name comes first: " + cure("columns", {name: key}) + "."
            raise DataError(f"columns: {key!r} is not the name of a column that jaxtag reads. " + hint)
    return {by_folded[fold(key)]: as_text(clean(name)) for key, name in columns.items()}


def _folded(row: Row) -> set[str]:
    return {fold(clean(cell)) for cell in row if isinstance(cell, str)}
