"""Recognises the input files of other programs, which are text but not tables."""

import re

from jaxtag.errors import DataError

_SIGNS = {
    "a MULTIFAN-CL": rb"#\s*(?:RELEASE GROUPS|TAG RECOVERIES|Definition of fisheries|ini version number)",
    "a Stock Synthesis": rb"#V3\.\d\d|[^\n#]*#_(?:StartYr|styr|EndYr|endyr|Nseas)\b",
    "a Casal2": rb"@(?:model|process|observation|categories|catchability|estimate)\b|!include ",
    "a MARK": rb"recovery matrix\s+group\s*="
    rb"|(?:/\*[^\n]*?\*/\s*)?[01.]{4,}(?:[ \t]+-?[\d.]+)+[ \t]*;[ \t\r]*$",
}


def refuse_foreign(data: bytes, source: str) -> None:
    for kind, sign in _SIGNS.items():
        if re.search(rb"(?im)^[ \t]{0,20}(?:" + sign + rb")", data[:5000]):
            raise DataError(
                f"{source} is {kind} input file, and not a table. Save its releases and returns as tables "
                "with a header row: see the manual's page on input tables."
            )
