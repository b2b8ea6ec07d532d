"""The names of a table's columns, from a header of one row or of two."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxtag.tables.source.cells import as_text, clean
from jaxtag.tables.source.formats.book import Span
from jaxtag.tables.source.layout import Layout, Row
from jaxtag.tables.source.names import fold

UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[-%#]|[cm]?m|k?g|t|tonnes|d|days?|yrs?|years?|units?|text|date|n|no\.|number|fish|count"
    r"|[dmy]+([-/.][dmy]+){2}"
)
_FIGURE = re.compile(r"[-+−.,]?\d")
_OPPOSITE = re.compile(r"(?i)\b(?:lost|loss|shed|missing)\b")  # under "Tags lost", "both" is not both kept


class Header(NamedTuple):
    """The first and the last row of a header, counted from 0, and the names that it gives."""

    first: int
    last: int
    names: list[str]


def texts_of(row: Row) -> list[str]:
    return [as_text(clean(cell)) for cell in row]


def is_figure(text: str) -> bool:
    """Whether a cell begins as a number or a date does."""
    return _FIGURE.match(text) is not None


def read_header(head: Sequence[Row], layout: Layout, merged: Sequence[Span] = ()) -> Header | None:
    """The header among the first rows, or None if they are blank."""
    at = layout.find_header(head)
    if at is None:
        return None
    single = Header(at, at, texts_of(head[at]))
    tops = [top for top in (at - 1, at, at - 2) if 0 <= top < len(head) - 1]
    doubles = [header for top in tops if (header := _double(head, top, layout, merged, single))]
    return max(doubles, key=lambda header: layout.recognised(header.names), default=single)


def joined_names(upper: list[str], lower: list[str], layout: Layout) -> list[str]:
    """One name for each column, from the heading over it and its own."""
    folded = [fold(name) for name in lower]
    names = []
    for above, own in zip(upper, lower, strict=True):
        both = f"{above} {own}".strip()
        if not (above and own) or layout.knows(both):
            names.append(both)
        elif layout.knows(f"{own} {above}"):
            names.append(f"{own} {above}")
        elif layout.knows(above) and upper.count(above) == 1 and UNIT.fullmatch(own):
            names.append(above)
        elif UNIT.fullmatch(own) and not layout.knows(own) and upper.count(above) == 1:
            names.append(above if own[0] in "([" else both)
        else:
            names.append(both if folded.count(fold(own)) > 1 or _OPPOSITE.search(above) else own)
    return names


def _double(
    head: Sequence[Row], top: int, layout: Layout, merged: Sequence[Span], single: Header
) -> Header | None:
    """This row and the next as one header, if they are that, and not a title, units or data."""
    typed, lower = texts_of(head[top]), texts_of(head[top + 1])
    width = max((position + 1 for row in (typed, lower) for position, t in enumerate(row) if t), default=0)
    typed, lower = ((row + [""] * width)[:width] for row in (typed, lower))
    upper = _spread(typed, lower, [span for span in merged if span.top == top])
    headings = set(upper) - {""}
    is_title = len(headings) == 1 and upper[0] and (all(upper) or sum(map(bool, upper)) == 1)
    if is_title or not headings or not any(lower):
        return None
    names = joined_names(upper, lower, layout)
    for above, own, name in zip(upper, lower, names, strict=True):
        alone = above and upper.count(above) == 1
        if alone and own and (is_figure(own) or (layout.knows(above) and not layout.knows(name))):
            return None
    if all(UNIT.fullmatch(own) for own in lower if own) and layout.recognised(names) <= layout.recognised(
        typed
    ):
        return None
    gain = layout.recognised(names) - layout.recognised(single.names)
    # Rows below a header of figures, as in a matrix, are told by their first column whatever it is called.
    completed = [position for position, own in enumerate(lower) if upper[position] and not own]
    if completed == [0] and not layout.knows(upper[0]) and any(map(is_figure, lower)):
        completed = []
    grouped = any(own and above and upper.count(above) > 1 for above, own in zip(upper, lower, strict=True))
    twice = len({fold(own) for own in lower if own}) < sum(map(bool, lower))
    opposite = any(
        _OPPOSITE.search(above) and layout.knows(own) for above, own in zip(upper, lower, strict=True)
    )
    if twice and any(map(is_figure, lower)) and not completed and gain <= 0:
        return None
    if gain > 0 or (grouped and (opposite or (gain == 0 and (completed or twice)))):
        return Header(top, top + 1, names)
    return None


def _spread(upper: list[str], lower: list[str], merged: list[Span]) -> list[str]:
    """The heading over each column. Where no cell is merged, as in text, a heading reaches to the next."""
    spread = list(upper)
    for span in merged:
        for position in range(span.left + 1, min(span.right + 1, len(upper))):
            spread[position] = upper[span.left]
    for position in range(1, 0 if merged else len(upper)):
        if not spread[position] and lower[position] and lower[position - 1]:
            spread[position] = spread[position - 1]
    return spread
