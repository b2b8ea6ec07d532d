"""A table on its way to being tidy: its cells, the role of each column, and what has been found so far."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, Message, suggest
from jaxtag.tables.source.cell_faults import flag_cells
from jaxtag.tables.source.cells import Column
from jaxtag.tables.source.faults import VALUES_LISTED, Faults, Mask, name_rows, plural
from jaxtag.tables.source.grid import Grid
from jaxtag.tables.source.layout import Layout, Options
from jaxtag.tables.source.names import fold, spellings
from jaxtag.tables.source.provenance import Provenance


class Sheet:
    """Columns as typed. Methods that take a `role` also take a column's own name.

    `tidy` says that a reader made this frame, so that its provenance already tells its story.
    """

    def __init__(
        self,
        grid: Grid,
        origin: Provenance,
        layout: Layout,
        options: Options,
        *,
        separator: str | None = None,
        from_1904: bool = False,
        tidy: bool = False,
    ) -> None:
        self.origin, self.layout, self.options = origin, layout, options
        self.separator, self.from_1904, self.tidy = separator, from_1904, tidy
        self.source, self.index = origin.source, grid.index
        self.notes, self.set_aside = list(grid.notes), list(grid.set_aside)
        self.columns: dict[str, Column] = {}
        self.unnamed_first = grid.columns[0] if not grid.names[0] else None
        self._name_columns(grid)
        self.roles = self._match_roles()
        self.uneven = grid.uneven
        self.warnings: list[str] = []  # given when the table is finished
        self.faults = Faults(origin.attach(pd.DataFrame(index=self.index)))
        self.faults.add(
            grid.uneven,
            None,
            "the row has more or fewer cells than the header",
            "Give it a cell for each column, and quote any value that holds the separator.",
        )
        flag_cells(grid, layout, self.roles, self.faults)
        for doubt in grid.doubts:
            self.warn(doubt)

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def __getitem__(self, role: str) -> Column:
        return self.columns[self.name(role)]

    def name(self, role: str) -> str:
        """The user's name for a column."""
        return self.roles.get(role, role)

    def find(self, name: str) -> str | None:
        """The column of this name, ignoring case and spacing."""
        matches = spellings(name, self.columns)
        if len(matches) > 1:
            raise self._twice(name)
        return matches[0] if matches else None

    def chosen(self, role: str) -> bool:
        """Whether the user pointed to this role's column with `columns=`."""
        return role in self and fold(self.layout.mapping.get(role, "")) == fold(self.roles[role])

    def spare(self) -> list[str]:
        """The columns that have no role, and no role's name."""
        reserved = {fold(role) for role in self.layout.roles}
        return [
            name for name in self.columns if name not in self.roles.values() and fold(name) not in reserved
        ]

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def flag(self, mask: Mask, role: str, problem: str, cure: str) -> None:
        """Record a fault in a column, showing what was typed there."""
        mask = mask & ~self.uneven  # whatever else is wrong with those rows follows from that
        if mask.any():
            self.faults.add(mask, self.name(role), problem, cure, values=self[role].cells())

    def rows(self, mask: Mask, role: str | None = None) -> str:
        """The masked rows in words, with what was typed in a column."""
        values = None if role is None else self[role].cells()
        return name_rows(self.index, mask, values, locate=not self.origin.from_file)

    def refuse(self, mask: Mask, role: str, problem: str) -> DataError:
        """The error for a doubt about a whole column, which dropping rows would not settle."""
        first_few = mask & (np.cumsum(mask) <= 3)
        return DataError(
            f"{self.source}, column {self.name(role)!r}, {self.rows(first_few, role)}: " + problem
        )

    def leave_out(self, mask: Mask, reason: str) -> None:
        """Report rows that are sound but of no use."""
        if mask.any():
            first = self.rows(mask & (np.cumsum(mask) <= VALUES_LISTED))
            more = ", ..." if mask.sum() > VALUES_LISTED else "."
            self.set_aside.append(
                f"{plural(mask.sum(), 'row')} of {self.source} set aside, {reason}: {first}{more}"
            )

    def warn(self, sentence: str) -> None:
        """A doubt that changes the result if it is founded. A tidy table's was voiced when it was made."""
        if not self.tidy:
            self.note(sentence)
            self.warnings.append(f"{self.source}: " + sentence)

    def story(self) -> list[str]:
        """How the table was understood."""
        renamed = [f"{role} is {name!r}" for role, name in self.roles.items() if role != name]
        return [*self.origin.notes, *self.notes, *([f"Columns: {', '.join(renamed)}."] if renamed else [])]

    def finish(
        self,
        data: Mapping[str, Any],
        rows: np.ndarray,
        names: Mapping[str, str],
        *,
        whole: Collection[str] = (),
        selected: bool = False,
    ) -> pd.DataFrame:
        """The tidy table of these `rows` of `data`; if `selected`, `data` holds just those already.

        `names` gives the role behind a column that was derived, and `whole` the columns of integers.
        """
        index = self.index[rows]
        if not len(index):
            raise self.nothing_left()
        notes = () if self.tidy else tuple(self.story())
        origin = self.origin.extended(notes, (*self.faults.sentences(), *self.set_aside)).doubted(
            self.warnings
        )
        users = {name: self.name(names.get(name, name)) for name in data}
        origin = replace(origin, columns=tuple((users | dict(origin.columns)).items()))
        chosen = {name: values if selected else values[rows] for name, values in data.items()}
        typed = {name: v.astype(np.int64) if name in whole else _typed(v) for name, v in chosen.items()}
        return origin.attach(pd.DataFrame(typed, index=index, copy=False))

    def nothing_left(self) -> DataError:
        reasons = [self.faults.report(), *self.set_aside, f"No row of {self.source} is left."]
        return DataError(Message("\n").join(filter(None, reasons)))

    def _name_columns(self, grid: Grid) -> None:
        reserved = {fold(self.layout.mapping.get(role, role)) for role in self.layout.roles}
        for position, (name, column) in enumerate(zip(grid.names, grid.columns, strict=True), start=1):
            if name in self.columns:
                if fold(name) in reserved and fold(f"{name}_{position}") not in reserved:
                    raise self._twice(name)
                self.note(f"Column {position} repeats the name {name!r}, and is called '{name}_{position}'.")
                name = f"{name}_{position}"
            if name:
                self.columns[name] = column
            elif not column.blank.all():
                self.note(f"Column {position} has no name, and is not a covariate.")

    def _twice(self, name: str) -> DataError:
        return DataError(f"{self.source} has more than one column called {name!r}. Rename or remove one.")

    def _match_roles(self) -> dict[str, str]:
        mapping = self.layout.mapping
        roles = {r: name for r in self.layout.roles if r in mapping and (name := self.find(mapping[r]))}
        taken = list(roles.values())
        for role in self.layout.roles:
            # One name may serve two roles in different tables. Here the role's own name settles it.
            if role not in roles or taken.count(roles[role]) > 1:
                own = [name for name in self.columns if fold(name) == fold(role) and name not in taken]
                if len(own) > 1:
                    raise self._twice(role)
                if own:
                    roles[role] = own[0]
        for guess in () if self.tidy else self.layout.guesses:
            if not any(role in roles for role in (*guess.patterns, *guess.unless)):
                roles |= guess.among(name for name in self.columns if name not in roles.values())
        return roles

    def check_roles_differ(self) -> None:
        """Refuse a mapping that gives one column two meanings."""
        for name in self.roles.values():
            roles = [role for role in self.roles if self.roles[role] == name]
            if len(roles) > 1:
                raise DataError(
                    f"{self.source}: column {name!r} cannot be both {roles[0]} and {roles[1]}. Check columns."
                )


def check_mapping_used(mapping: Mapping[str, str], sheets: list[Sheet]) -> None:
    """Refuse a name in `columns=` that none of the tables has."""
    for key, name in mapping.items():
        table, _, role = key.rpartition(".")
        able = [s for s in sheets if role in s.layout.roles and table in ("", s.layout.name)] or sheets
        if not any(sheet.tidy or sheet.find(name) for sheet in able):
            hint = suggest(name, [column for sheet in able for column in sheet.columns])
            sources = " or ".join(dict.fromkeys(sheet.source for sheet in able))
            raise DataError(f"There is no column {name!r} (given for {role}) in {sources}. {hint}")


def _typed(values: Any) -> Any:
    """Through a Series, because pandas 2 would make an array's missing values the text "nan"."""
    return pd.Series(values, dtype="str").array if values.dtype == object else values
