"""Recognises the input files of other programs, which are text but not tables."""

import re

from jaxtag.errors import DataError, cure

_SIGNS = {
    "MULTIFAN-CL": rb"#\s*(?:RELEASE GROUPS|TAG RECOVERIES|Definition of fisheries|ini version number)",
    "Stock Synthesis": rb"#V3\.\d\d|[^\n#]*#_(?:StartYr|styr|EndYr|endyr|Nseas)\b"
    rb"|# Stock Synthesis tag section",
    "Casal2": rb"@(?:model|process|observation|categories|catchability|estimate)\b|!include ",
    "MARK": rb"(?:/\* MARK )?recovery matrix(?:\s+group\s*=|,)"
    rb"|(?:/\*[^\n]*?\*/\s*)?[01.]{4,}(?:[ \t]+-?[\d.]+)+[ \t]*;[ \t\r]*$",
}


def package_of(data: bytes) -> str | None:
    """The package whose customary words the start of the file has."""
    for package, sign in _SIGNS.items():
        if re.search(rb"(?im)^[ \t]{0,20}(?:" + sign + rb")", data[:5000]):
            return package
    return None


def refuse_foreign(data: bytes, source: str) -> None:
    if package := package_of(data):
        raise DataError(
            f"{source} is a {package} input file, and not a table. Read it with "
            + cure("from", source, f"jaxtag.read_programme({source!r})")
            + ", together with the other files of its assessment."
        )
