"""Numbers, labels and lists as they are written in messages."""

import math
import unicodedata
from collections.abc import Iterable

import numpy as np

MISSING = "-"
# These reorder the text around them, so that a row could show its numbers under the wrong headings.
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(value: object) -> str:
    """The text as typed, but with control characters spelled out, so that none can command a terminal."""
    text = str(value)
    return text if text.isprintable() else "".join(map(_spelled, text))


def _spelled(character: str) -> str:
    control = unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
    return (
        ascii(character)[1:-1]
        if control or unicodedata.bidirectional(character) in _REORDERING
        else character
    )


def number(value: float) -> str:
    """Four significant figures, and at least two decimals, so that log-likelihoods can be compared."""
    if math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.3e}"
    return f"{value:.2f}" if abs(value) >= 10 else f"{value:#.4g}"


def label(value: object) -> str:
    """A row's or a column's name. A number in one is a known value, so it is not padded with zeros."""
    if isinstance(value, tuple):
        return ", ".join(map(label, value))
    return f"{value:.10g}" if isinstance(value, float | np.floating) else printable(value)


def counted(count: float, noun: str) -> str:
    """'1 fit', '1,200 fits'."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names with commas between, and a count in place of the end of a long list."""
    every = [label(name) for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")
