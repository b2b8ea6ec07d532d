"""Which of the sheets of a workbook, or of the objects that R saved, holds the table."""

from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

from jaxtag.errors import DataError, message_of, suggest
from jaxtag.tables.source.formats.book import Book, SavedFrame, Worksheet
from jaxtag.tables.source.header import read_header, texts_of
from jaxtag.tables.source.layout import HEAD_ROWS, Layout
from jaxtag.tables.source.leftovers import is_like
from jaxtag.tables.source.names import fold


class _Start(NamedTuple):
    """A table's header and its first row of data, which is empty if it has none."""

    names: list[str]
    data: list[str]


def named(titles: Collection[str], wanted: str, noun: str, source: str) -> str:
    """The title that the user means."""
    matches = [wanted] if wanted in titles else [title for title in titles if fold(title) == fold(wanted)]
    if len(matches) != 1:
        raise DataError(f"{source} has no {noun} {wanted!r}. {suggest(wanted, titles)}")
    return matches[0]


def several(titles: list[str], noun: str, what: str, source: str) -> DataError:
    return DataError(
        f"{source} has several {noun}s that could hold the {what}: {', '.join(map(repr, titles))}. "
        f'Name one, as in "{source}#{titles[0]}".'
    )


def filled_titles(book: Book, source: str) -> list[str]:
    """The tables that hold anything."""
    return list(_starts(book, Layout("data", (), (), ()), source))


def choose(book: Book, layout: Layout, source: str) -> tuple[str, list[str]]:
    """The one table that has the needed columns or, failing that, is named for them; and any doubt."""
    starts = _starts(book, layout, source)
    headers = {title: start.names for title, start in starts.items()}
    fitting = [title for title, header in headers.items() if layout.fits(header)]
    candidates = (
        [title for title in fitting if starts[title].data]  # not a blank form
        or fitting
        or [title for title, header in headers.items() if sum(map(bool, header)) > 2]  # not notes
        or list(headers)
    )
    # Whole names only: "Recaptures 2019" beside "2020" is not all of the recaptures.
    own = [title for title in candidates if layout.is_called(title)]
    if len(candidates) > 1 and len(own) != 1:
        raise several(candidates, book.noun, layout.name, source)
    chosen = (own or candidates)[0]
    others = [
        t for t, start in starts.items() if t != chosen and _holds_more(start, t, starts[chosen], layout)
    ]
    if not others:
        return chosen, []
    return chosen, [
        f"Only the {book.noun} {chosen!r} is read, yet {', '.join(map(repr, others))} may hold more "
        f"{layout.name}. To use them all, put their rows under one header. To use one, name it, as in "
        f'"{source}#{chosen}".'
    ]


def _starts(book: Book, layout: Layout, source: str) -> dict[str, _Start]:
    try:
        starts = {title: start for title in book.titles if (start := _start(book.open(title), layout))}
    except DataError as error:
        if len(book.titles) == 1:
            raise
        hint = f' To read one {book.noun} alone, name it, as in "{source}#{book.titles[0]}".'
        raise DataError(message_of(error) + hint) from error
    if not starts:
        raise DataError(f"{source} is empty. Check that it was saved.")
    return starts


def _start(table: Worksheet | SavedFrame, layout: Layout) -> _Start | None:
    if isinstance(table, SavedFrame):
        frame = table.frame
        return _Start(texts_of(frame.columns), texts_of(frame.iloc[0]) if len(frame) else [])
    head = list(islice(table.rows(), HEAD_ROWS))
    if (header := read_header(head, layout, table.markup.merged)) is None:
        return None
    return _Start(header.names, next(filter(any, map(texts_of, head[header.last + 1 :])), []))


def _holds_more(other: _Start, title: str, chosen: _Start, layout: Layout) -> bool:
    """Whether a table that was passed over looks like more of the chosen one."""
    if layout.recognised(other.names) < 2 and is_like(other.names, chosen.data):  # it has no header
        return sum(map(bool, other.names)) <= sum(map(bool, chosen.names))
    own, theirs = ({fold(name) for name in start.names if name} for start in (chosen, other))
    if not other.data or own == theirs:
        return bool(other.data)
    if layout.is_another_kind(other.names, title):
        return False
    alike = len(own & theirs) > len(own | theirs) / 2 or layout.is_called(title, in_part=True)
    return layout.fits(other.names) or (alike and layout.recognised(other.names) > 0 and len(theirs) > 1)
