"""Files and frames to checked, tidy tables."""

from jaxtag.tables.faults import Faults
from jaxtag.tables.first import COUNTS, Programme, Source, read_programme, read_recaptures
from jaxtag.tables.names import find_column
from jaxtag.tables.provenance import Provenance, provenance

__all__ = [
    "COUNTS",
    "Faults",
    "Programme",
    "Provenance",
    "Source",
    "find_column",
    "provenance",
    "read_programme",
    "read_recaptures",
]
