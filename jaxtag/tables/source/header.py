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
# Of folded names. Under "Tags lost" or "Release", the column "Both" does not count fish that kept both tags.
_NOT_KEPT = re.compile(
    r"(?:n|no|number)?(?:of)?(?:tags?)?(?:lost|loss|shed|missing|applied|puton|(?:at)?release[ds]?|tagging)"
    r"(?:tags?|data|details|info|information)?"
)
_OUTCOME = re.compile(r"both|one|none|[ab]only|tag(?!g).*")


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
            names.append(both if folded.count(fold(own)) > 1 or _is_not_kept(above, own, layout) else own)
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
    gain = layout.recognised(names) - layout.recognised(single.names)
    if gain <= 0 and (top + 1 < single.first or all(UNIT.fullmatch(own) for own in lower if own)):
        return None
    is_needed = any(_is_not_kept(above, own, layout) for above, own in zip(upper, lower, strict=True))
    if gain > 0 or is_needed or (gain == 0 and _says_more(upper, lower, names, layout)):
        return Header(top, top + 1, names)
    return None


def _is_not_kept(above: str, own: str, layout: Layout) -> bool:
    return layout.name == "recaptures" and bool(
        _NOT_KEPT.fullmatch(fold(above)) and _OUTCOME.fullmatch(fold(own))
    )


def _says_more(upper: list[str], lower: list[str], names: list[str], layout: Layout) -> bool:
    """Whether the upper row changes a column's role, names a column alone, or tells two columns apart."""
    columns = list(zip(upper, lower, names, strict=True))
    if any(own and name not in (above, own) and layout.knows(name) for above, own, name in columns):
        return True
    if not any(above and own and upper.count(above) > 1 for above, own, _ in columns):
        return False
    alone = [position for position, (above, own, _) in enumerate(columns) if above and not own]
    if any(map(is_figure, lower)):  # a matrix, whose first column needs no name
        return alone not in ([], [0]) or (alone == [0] and layout.knows(upper[0]))
    return bool(alone) or len({fold(own) for own in lower if own}) < sum(map(bool, lower))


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
