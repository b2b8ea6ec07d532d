"""Files and frames to checked, tidy tables."""

from jaxtag.tables.check import Checked, check_file
from jaxtag.tables.faults import Faults
from jaxtag.tables.kinds import COUNTS
from jaxtag.tables.names import find_column
from jaxtag.tables.plain import read_table
from jaxtag.tables.programme import Programme, read_programme
from jaxtag.tables.provenance import Provenance, provenance
from jaxtag.tables.reader import Source
from jaxtag.tables.recaptures import read_recaptures
from jaxtag.tables.selecting import select_rows

__all__ = [
    "COUNTS",
    "Checked",
    "Faults",
    "Programme",
    "Provenance",
    "Source",
    "check_file",
    "find_column",
    "provenance",
    "read_programme",
    "read_recaptures",
    "read_table",
    "select_rows",
]
