"""Writes a programme in one of the formats."""

import os

from jaxtag.errors import one_of
from jaxtag.io.packages import folder
from jaxtag.io.packages.contents import Contents, Note
from jaxtag.io.packages.mark import writing as mark
from jaxtag.io.packages.mfcl import writing as mfcl
from jaxtag.io.packages.ss3 import writing as ss3
from jaxtag.util.files import write_whole

_WRITERS = {"ss3": ss3.text_of, "mfcl": mfcl.text_of, "mark": mark.text_of}


def write(contents: Contents, path: str | os.PathLike, format: str) -> list[Note]:
    """Gives notes on what the format could not hold."""
    one_of("format", format, [*_WRITERS, "csv"])
    if format == "csv":
        return folder.write(contents, path)
    text, notes = _WRITERS[format](contents)
    write_whole(path, text)
    return notes
