"""The stated limits. Each is well above real use, and is checked before memory is allocated."""

from jaxtag.errors import DataError

MAX_FILE_BYTES = 250_000_000  # as it is saved, and again once decompressed
MAX_WORKBOOK_BYTES = 500_000_000  # once unzipped
MAX_R_TEXTS = 10_000_000  # cells of text in a file of R data, each of which takes 400 bytes to parse
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000  # a release-by-period matrix has a column for each period
MAX_TABLE_CELLS = 40_000_000  # rows times columns of one input table
MAX_COUNT = 1e12  # fish in one row; float64 counts exactly far beyond this
MAX_YEARS = 200.0  # at liberty
MAX_AREAS = 100
MAX_FISHERIES = 500
MAX_PERIODS = 1_500  # under 1900, so that calendar years cannot be mixed with periods counted from 0
MAX_COHORTS = 20_000
MAX_CELLS = 20_000_000  # numbers in any one array that a returns model stores
MAX_PARAMETERS = 2000
MAX_EFFECTS = 50_000  # levels of one random term
MAX_CROSSED_EFFECTS = 300  # random effects that share observations, and so need a dense matrix
MAX_EFFECT_CELLS = 3_000_000  # those, times the numbers in a model's largest array

SMALLER = "Keep only the columns you need, or collapse equal rows into one with a count."


def within(size: float, limit: float, what: str, where: str, cure: str) -> None:
    """Refuse a size that is past its limit."""
    if size > limit:
        raise DataError(f"{where}: {size:,.0f} {what} is past the limit of {limit:,.0f}. " + cure)


def check_table(rows: int, columns: int, source: str) -> None:
    """Refuse a table that is past the limits."""
    within(rows, MAX_ROWS, "rows", source, "Collapse equal rows into one with a count.")
    within(columns, MAX_COLUMNS, "columns", source, "Keep only the columns you need.")
    within(rows * columns, MAX_TABLE_CELLS, "cells", source, "Keep only the columns you need.")
