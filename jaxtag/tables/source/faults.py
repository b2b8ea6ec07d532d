"""Collects the bad rows of a table, so that the user hears of them all at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from jaxtag.errors import DataError, Message, cure, one_of
from jaxtag.tables.source.provenance import provenance

Mask = NDArray[np.bool_]

ROWS_LISTED = 500
VALUES_LISTED = 10
DROP_HINT = "To go on without these rows, use " + cure("on_bad", "drop") + "."


def plural(count: float, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def quoted(value: Any) -> str:
    """A cell as a message shows it: short, and with control characters escaped."""
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:37] + "...") if value.strip() else "blank"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "blank"
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)[:40]


def first_few(mask: Mask, count: int = VALUES_LISTED) -> Mask:
    """The first of the masked rows, as examples."""
    return mask & (np.cumsum(mask) <= count)


def name_rows(index: pd.Index, mask: Mask, values: ArrayLike | None = None, *, locate: bool = False) -> str:
    """'rows 2, 5-9': the masked rows by their labels, the first few with their values.

    With `locate`, labels that repeat in the index are given with their positions.
    """
    positions = np.flatnonzero(mask)
    listed = positions[:ROWS_LISTED]
    names = [str(label) for label in index[listed]]
    if locate and index.has_duplicates:
        names = [f"{name} at position {i}" for name, i in zip(names, listed, strict=True)]
    shown = []
    if values is not None:
        cells = pd.Series(values).iloc[positions[:VALUES_LISTED]]
        shown = [f"{name} ({quoted(cell)})" for name, cell in zip(names, cells, strict=False)]
    text = ", ".join(shown + _ranges(list(dict.fromkeys(names[len(shown) :]))))
    more = f" and {len(positions) - len(names):,} more" if len(positions) > len(names) else ""
    return f"row{'' if len(positions) == 1 else 's'} {text}{more}"


def _ranges(names: list[str]) -> list[str]:
    runs: list[list[str]] = []
    for name in names:
        if runs and name.isdecimal() and runs[-1][-1].isdecimal() and int(name) == int(runs[-1][-1]) + 1:
            runs[-1].append(name)
        else:
            runs.append([name])
    return [", ".join(run) if len(run) < 3 else f"{run[0]}-{run[-1]}" for run in runs]


@dataclass(frozen=True)
class _Fault:
    mask: Mask
    column: str | None
    problem: str
    cure: str
    values: ArrayLike | None


class Faults:
    """The bad rows of one table. `add` each kind of fault, then `settle` once.

    `harm` says why going on without these rows would give a wrong answer. Dropping is then not offered.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self.bad: Mask = np.zeros(len(table), dtype=bool)
        self.harm = ""
        self._faults: list[_Fault] = []

    def add(
        self, mask: ArrayLike, column: str | None, problem: str, cure: str, *, values: ArrayLike | None = None
    ) -> None:
        """Record that the masked rows have a `problem` in `column` (None for the row as a whole).

        `problem` is a clause, such as "the time is negative"; `cure` is a sentence. `values`, one for
        each row of the table, are shown beside the row numbers.
        """
        rows = np.array(mask, dtype=bool)
        if rows.any():
            self.bad = self.bad | rows
            self._faults.append(_Fault(rows, column, _clause(problem), _sentence(cure), values))

    def excuse(self, mask: Mask) -> None:
        """Forget the faults of rows that will not be used anyway."""
        kept = (replace(fault, mask=fault.mask & ~mask) for fault in self._faults)
        self._faults = [fault for fault in kept if fault.mask.any()]
        self.bad = self.bad & ~mask

    def report(self) -> str:
        """Every fault, a line for each kind, under the name of the source. Empty if there is none."""
        if not self._faults:
            return ""
        lines = ["- " + self._describe(fault) + (fault.cure and " " + fault.cure) for fault in self._faults]
        heading = f"{provenance(self.table).source}: {plural(self.bad.sum(), 'row')} cannot be used."
        return Message("\n").join([heading, *lines])

    def refuse(self) -> None:
        """Raise the `report`, if there is one."""
        if report := self.report():
            raise DataError(report)

    def sentences(self) -> tuple[str, ...]:
        """What `set_aside` says of these rows. A row with several faults counts under its first."""
        counted = np.zeros_like(self.bad)
        sentences = []
        for fault in self._faults:
            fresh = fault.mask & ~counted
            counted |= fresh
            if fresh.any():
                source = provenance(self.table).source
                sentences.append(
                    f"{plural(fresh.sum(), 'row')} of {source} dropped: " + self._describe(fault, fresh)
                )
        return tuple(sentences)

    def settle(self, on_bad: str = "raise") -> pd.DataFrame:
        """The table if it has no fault. Otherwise raise, or with "drop" return the good rows."""
        raise_faults([self], on_bad)
        if not self._faults:
            return self.table
        if self.bad.all():
            raise DataError(self.report() + "\nNo row is left.")
        return provenance(self.table).extended(set_aside=self.sentences()).attach(self.table[~self.bad])

    def _describe(self, fault: _Fault, mask: Mask | None = None) -> str:
        origin = provenance(self.table)
        mask = fault.mask if mask is None else mask
        rows = name_rows(self.table.index, mask, fault.values, locate=not origin.from_file)
        column = f", column {origin.user_name(fault.column)!r}" if fault.column else ""
        return f"{rows}{column}: " + fault.problem + "."


def raise_faults(collected: list[Faults], on_bad: str) -> None:
    """Unless bad rows are to be dropped, raise one error for the faults of all these tables."""
    one_of("on_bad", on_bad, ["raise", "drop"])
    reports = [report for faults in collected if on_bad == "raise" and (report := faults.report())]
    if reports:
        hint = [faults.harm for faults in collected if faults.harm]
        if not hint and not any(faults.bad.all() and faults.bad.any() for faults in collected):
            hint = [DROP_HINT]
        raise DataError(Message("\n").join(reports + hint))


def _clause(text: str) -> str:
    return text if isinstance(text, Message) else text.strip().removesuffix(".")


def _sentence(text: str) -> str:
    if isinstance(text, Message):  # written as a sentence, and a slice would lose its cures
        return text
    text = text.strip()
    return text[:1].upper() + text[1:] + ("" if not text or text[-1] in ".?" else ".")
