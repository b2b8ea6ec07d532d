"""Cells as formulas and workbooks name them, such as B12."""

import re
from functools import cache

_SUMMARY = re.compile(
    r"(?:of:)?=?\+?(?:SUM|AVERAGE|MEDIAN|MIN|MAX|COUNTA?|SUBTOTAL)\((?:\d+[,;] ?)?"
    r"(?:\[?\.?\$?([A-Z]+)\$?\d+:\.?\$?\1\$?\d+\]?|[\w.]*\[[^\[\].]+\])\)"
)


@cache
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def position(reference: str) -> tuple[int, int]:
    """The row and the column, counted from 0."""
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column(letters.upper()[:4])


def sums_own_column(formula: str, column: int) -> bool:
    """Whether a formula is a total or the like of the column that it stands in, as AutoSum writes it."""
    found = _SUMMARY.fullmatch(formula)
    return found is not None and (found[1] is None or _column(found[1][:4]) == column)
