"""Where a tidy table came from, how it was understood, and what was left out of it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from jaxtag.errors import warn

_KEY = "jaxtag"


@dataclass(frozen=True)
class Provenance:
    """The history of a tidy table, small enough to travel in its `attrs`.

    `notes` say how the source was understood, and `set_aside` which rows were left out and why.
    `warnings` are the doubts that would move an estimate if they were founded.
    `columns` pairs a tidy column with the user's name for it, for messages. With `from_file`, the
    index holds row numbers, which repeat where one row of the file gave several tidy rows.
    """

    source: str = "the table"
    notes: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    from_file: bool = False
    warnings: tuple[str, ...] = ()

    def user_name(self, column: str) -> str:
        """What the user's file calls a tidy column."""
        return dict(self.columns).get(column, column)

    def extended(self, notes: tuple[str, ...] = (), set_aside: tuple[str, ...] = ()) -> Self:
        """A copy with more sentences. A note already made is not repeated."""
        return replace(
            self, notes=tuple(dict.fromkeys(self.notes + notes)), set_aside=self.set_aside + set_aside
        )

    def doubted(self, sentences: Iterable[str]) -> Self:
        """A copy with more warnings, each of which is given as a `FitWarning`."""
        fresh = tuple(sentence for sentence in dict.fromkeys(sentences) if sentence not in self.warnings)
        for sentence in fresh:
            warn(sentence)
        return replace(self, warnings=self.warnings + fresh)

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with this provenance. The argument is left as it was, and no data are copied."""
        table = table.copy(deep=False)
        table.attrs = {_KEY: _Saved(self.to_dict())}
        return table

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON."""
        return {
            "source": self.source,
            "notes": list(self.notes),
            "set_aside": list(self.set_aside),
            "columns": dict(self.columns),
            "from_file": self.from_file,
            **({"warnings": list(self.warnings)} if self.warnings else {}),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        return cls(
            str(saved["source"]),
            _sentences(saved.get("notes", ())),
            _sentences(saved.get("set_aside", ())),
            tuple((str(tidy), str(user)) for tidy, user in saved.get("columns", {}).items()),
            bool(saved.get("from_file", False)),
            _sentences(saved.get("warnings", ())),
        )


def _sentences(saved: Iterable[object]) -> tuple[str, ...]:
    """As text. A `Message` stays one, and so keeps its cures."""
    return tuple(each if isinstance(each, str) else str(each) for each in saved)


class _Saved(dict[str, Any]):
    """Plain values, because pandas writes `attrs` to Parquet as JSON."""

    def __deepcopy__(self, memo: object) -> Self:
        # pandas deep-copies `attrs` in nearly every operation, and this is never changed.
        return self


def provenance(table: pd.DataFrame | pd.Series, default: str = "the table") -> Provenance:
    """A table's provenance. A frame that no reader made has an empty one, with `default` as its source."""
    return Provenance.from_dict(table.attrs[_KEY]) if has_provenance(table) else Provenance(default)


def has_provenance(table: pd.DataFrame | pd.Series) -> bool:
    """Whether the frame is, or was derived from, a table that a reader made."""
    return isinstance(table.attrs.get(_KEY), dict)
