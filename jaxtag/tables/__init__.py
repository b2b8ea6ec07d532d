"""Files and frames to checked, tidy tables."""

from jaxtag.tables.fields.kinds import COUNTS
from jaxtag.tables.schemas.check import Checked, check_file
from jaxtag.tables.schemas.plain import read_table
from jaxtag.tables.schemas.programme import Programme, read_programme
from jaxtag.tables.schemas.recaptures import read_recaptures
from jaxtag.tables.schemas.selecting import select_rows
from jaxtag.tables.source.faults import Faults
from jaxtag.tables.source.names import find_column
from jaxtag.tables.source.provenance import Provenance, provenance
from jaxtag.tables.source.reader import Source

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
