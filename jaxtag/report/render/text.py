"""Numbers, tables and sections as plain text."""

import textwrap
import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.report.render.document import Code, Section
from jaxtag.util.wording import MISSING, label, number, printable

WIDTH = 100


class Text(str):
    """A string that shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


class Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool
    is_label: bool


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return number(float(value))
    return MISSING if value is None or value is pd.NA or value is pd.NaT else printable(value)


def columns(frame: pd.DataFrame, index: bool | None = None) -> list[Column]:
    """A frame's cells as text. By default the index is shown, unless it only numbers the rows."""
    if index is None:
        index = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index)
    found = [
        Column(
            label(name or ""), [label(value) for value in frame.index.get_level_values(level)], False, True
        )
        for level, name in enumerate(frame.index.names if index else [])
    ]
    for name, values in frame.items():
        found.append(
            Column(label(name), [_cell(value) for value in values], values.dtype.kind in "iuf", False)
        )
    return found


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def table(frame: pd.DataFrame, index: bool | None = None, width: int = WIDTH) -> str:
    """Aligned columns under their headings. A table wider than `width` continues below, with its labels."""
    labels: list[list[str]] = []
    parts: list[list[list[str]]] = [[]]
    for column in columns(frame, index):
        cells = [column.heading, *column.cells]
        size = max(map(_width, cells))
        padding = [" " * (size - _width(cell)) for cell in cells]
        padded = [
            pad + cell if column.numeric else cell + pad for cell, pad in zip(cells, padding, strict=True)
        ]
        if column.is_label:
            labels.append(padded)
            continue
        if parts[-1] and sum(_width(other[0]) + 2 for other in labels + parts[-1]) + size > width:
            parts.append([])
        parts[-1].append(padded)
    return "\n\n".join(
        "\n".join("  ".join(row).rstrip() for row in zip(*labels, *part, strict=True)) for part in parts
    )


def _wrapped(sentence: str, bullet: str = "") -> str:
    lines = textwrap.wrap(printable(sentence), WIDTH - 4, break_long_words=False, break_on_hyphens=False)
    return bullet + f"\n{' ' * len(bullet)}".join(lines)


def document(sections: Iterable[Section]) -> Text:
    """Each section's title, with its blocks indented under it."""
    shown = []
    for section in sections:
        lines = []
        for block in section.filled:
            if isinstance(block, str):
                lines.append(_wrapped(block))
            elif isinstance(block, list):
                lines += [_wrapped(item, "- ") for item in block]
            elif isinstance(block, Code):
                lines += map(printable, block.text.split("\n"))
            elif isinstance(block, pd.DataFrame):
                lines.append(table(block) + "\n")
        if lines:
            title = printable(section.title.upper() if section.alarming else section.title)
            shown.append(f"{title}\n" + textwrap.indent("\n".join(lines).rstrip(), "  "))
    return Text("\n\n".join(shown))
