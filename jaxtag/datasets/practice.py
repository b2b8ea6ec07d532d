"""The tutorial's workbook: a simulated double-tagging trial, typed up as such records are."""

import datetime
import io
import math
import random
from typing import Any

RATES = {"North": 0.10, "South": 0.25}  # of shedding per year, by boat
INITIAL_RETENTION = 0.95
_FISH = 3000
_FISHING, _MORTALITY, _YEARS = 0.15, 0.25, 6
_START = datetime.date(2015, 1, 1)


def workbook() -> bytes:
    """An .xlsx file with a sheet of releases and one of recaptures, three of which have a slip."""
    import openpyxl

    releases, recaptures = _records()
    recaptures[40][1:] = [91207, None]  # a tag that was never put on
    recaptures[120][0] = "14/03/2014"  # before its release
    recaptures.append(recaptures[200])  # entered twice
    book = openpyxl.Workbook(write_only=True)
    for title, header, rows in [
        ("Releases", ["Date Released", "Tag 1", "Tag 2", "Boat", "Length"], releases),
        ("Recaptures", ["Date Recaptured", "Tag 1", "Tag 2"], recaptures),
    ]:
        sheet = book.create_sheet(title)
        sheet.column_dimensions["A"].width = 18
        for row in [[f"{title} of a tagging trial (simulated data)"], [], header, *rows]:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _records() -> tuple[list[list[Any]], list[list[Any]]]:
    uniform = random.Random(1).random  # The one stream that Python promises never to change.
    releases, recaptures = [], []
    for fish in range(_FISH):
        day = _START + datetime.timedelta(fish * 365 // _FISH)
        boat = "North" if uniform() < 0.5 else "South"
        tags = [10001 + 2 * fish, 10002 + 2 * fish if uniform() < 0.95 else None]
        releases.append([day, *tags, boat, round(45 + 20 * (uniform() + uniform()))])
        years = -math.log(1 - uniform()) / (_FISHING + _MORTALITY)
        retention = INITIAL_RETENTION * math.exp(-RATES[boat] * years)
        kept = [tag for tag in tags if tag and uniform() < retention]
        if kept and years < _YEARS and uniform() < _FISHING / (_FISHING + _MORTALITY):
            recaptures.append((day + datetime.timedelta(round(365.25 * years)), kept))
    return releases, [[f"{day:%d/%m/%Y}", *kept] for day, kept in sorted(recaptures)]
