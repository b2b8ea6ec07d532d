"""The rows of one sheet of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from jaxtag.errors import DataError, suggest
from jaxtag.tables.source.layout import HEAD_ROWS, Layout, Row
from jaxtag.tables.source.names import fold
from jaxtag.util import limits


def open_sheet(
    data: bytes, wanted: str | None, layout: Layout, source: str
) -> tuple[Iterator[Row], str, bool]:
    """A sheet's rows, its name, and whether the workbook counts its dates from 1904."""
    book = _open(data, source)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    title = _choose(sheets, layout, source) if wanted is None else _named(sheets, wanted, source)
    return _rows(sheets[title], source), title, book.epoch.year == 1904


def _open(data: bytes, source: str) -> Any:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.within(size, limits.MAX_WORKBOOK_BYTES, "bytes unzipped", source, "Save the sheet as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    except DataError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise _unreadable(source) from error


def _unreadable(source: str) -> DataError:
    return DataError(f"{source} cannot be read as an .xlsx workbook. Save it again as .xlsx or CSV.")


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a size smaller than the sheet
    try:
        for row in sheet.iter_rows(values_only=True):
            # TRUE as text, because Python takes True and 1 for the same value.
            cells = ["" if cell is None else str(cell) if isinstance(cell, bool) else cell for cell in row]
            while cells and cells[-1] == "":
                cells.pop()
            yield cells
    except Exception as error:
        raise _unreadable(source) from error


def _named(sheets: dict[str, Any], wanted: str, source: str) -> str:
    matches = [wanted] if wanted in sheets else [title for title in sheets if fold(title) == fold(wanted)]
    if len(matches) != 1:
        raise DataError(f"{source} has no sheet {wanted!r}. {suggest(wanted, sheets)}")
    return matches[0]


def heads(data: bytes, source: str) -> dict[str, list[Row]]:
    """The first rows of each sheet that is not empty."""
    return _heads({sheet.title: sheet for sheet in _open(data, source).worksheets}, source)


def _heads(sheets: dict[str, Any], source: str) -> dict[str, list[Row]]:
    found = {title: list(islice(_rows(sheet, source), HEAD_ROWS)) for title, sheet in sheets.items()}
    if not (found := {title: head for title, head in found.items() if any(head)}):
        raise DataError(f"{source} is empty. Check that it was saved.")
    return found


def _choose(sheets: dict[str, Any], layout: Layout, source: str) -> str:
    """The one sheet that has the needed columns or, failing that, is named for the table."""
    headers = {title: head[layout.find_header(head) or 0] for title, head in _heads(sheets, source).items()}
    candidates = (
        [title for title, header in headers.items() if layout.fits(header)]
        or [title for title, header in headers.items() if sum(cell != "" for cell in header) > 2]  # not notes
        or list(headers)
    )
    # Whole names only: "Recaptures 2019" beside "2020" is not all of the recaptures.
    named = [title for title in candidates if fold(title).removesuffix("s") in layout.sheet_names]
    for titles in (candidates, named):
        if len(titles) == 1:
            return titles[0]
    raise DataError(
        f"{source} has several sheets that could hold the {layout.name}: {', '.join(map(repr, candidates))}. "
        f'Name one, as in "{source}#{candidates[0]}".'
    )
