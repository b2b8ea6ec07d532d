import itertools

import openpyxl
import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes as a new file, and gives its path."""
    numbers = itertools.count()

    def save(content, name=None):
        path = tmp_path / (name or f"table{next(numbers)}.csv")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Saves lists of rows as the sheets of a workbook, and gives its path."""

    def save(epoch=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        book.epoch = epoch or book.epoch
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return str(tmp_path / "book.xlsx")

    return save
