"""Tells from its content which of a package's files this is."""

import re

import numpy as np

from jaxtag.io.packages.contents import CASAL2, MARK, MFCL, SS3
from jaxtag.io.packages.files import File
from jaxtag.io.packages.ss3 import control, section
from jaxtag.io.packages.tokens import as_numbers
from jaxtag.tables.source.foreign import package_of

_HEAD = 200_000  # bytes, outside comments
_BY_COMMENT = {
    (MFCL, ".tag"): rb"RELEASE GROUPS|TAG RECOVERIES",
    (MFCL, ".ini"): rb"ini version|number of age classes",
    (MFCL, ".frq"): rb"Definition of fisheries",
}
_BY_NAME = {
    **{ending: (MFCL, ending) for ending in (".tag", ".frq", ".ini")},
    ".csl2": (CASAL2, "configuration"),
    ".inp": (MARK, "input"),
}


def recognised(file: File) -> tuple[str, str] | None:
    """The package and the file's part in it. Its name counts only if it is too damaged to show that."""
    package = package_of(file.data)
    if package in (CASAL2, MARK):
        return package, "configuration" if package == CASAL2 else "input"
    if found := _by_start(file, package):
        return found
    for kind, comment in _BY_COMMENT.items():
        if re.search(rb"(?im)^[ \t]{0,20}#[ \t]*(?:" + comment + rb")", file.data[:5000]):
            return kind
    if package == SS3:
        return SS3, "control" if re.search(rb"(?i)growth_?pattern|TG_custom", file.data) else "data"
    return next((kind for ending, kind in _BY_NAME.items() if file.name.lower().endswith(ending)), None)


def _by_start(file: File, package: str | None) -> tuple[str, str] | None:
    bare = re.sub(rb"#[^\n]*", b"", file.data)
    head = bare[:_HEAD].lstrip()
    if re.match(rb"(?i)@\w|!include", head):
        return CASAL2, "configuration"
    uncommented = re.sub(rb"(?s)/\*.*?(?:\*/|$)", b" ", head).lstrip()
    if re.match(
        rb"(?i)recovery\s+matrix|[012.]{2,}(?:[ \t]+[-\d.e]+)+[ \t]*;|\"?ch\"?(?:[ \t][^\n,]*)?\n\"?[01]{2}",
        uncommented,
    ):
        return MARK, "input"
    if re.match(rb"@\w|!include", uncommented):
        return CASAL2, "configuration"
    values = as_numbers(head.split()[:30_000])
    if not len(values) or np.isnan(values[0]):
        return None
    if _is_data(values):
        return SS3, "data"
    marked = rb"(?im)^[ \t]*\d[ \t]*#[^\n]{0,80}?"
    if re.search(marked + control.MARKER, file.data):
        return SS3, "control"
    if (switch := re.search(marked + section.MARKER, file.data)) and package != MFCL:
        alone = not re.sub(rb"#[^\n]*", b"", file.data[: switch.start()]).strip()
        return SS3, "tag section" if alone else "data"
    if package == SS3:
        return None
    first_line = len(head.partition(b"\n")[0].split())
    if (
        first_line == 1
        and len(values) > 7
        and 1000 <= values[0] < 1100
        and 0 < values[1] < 1000 > values[2] >= 0
    ):
        return (MFCL, ".ini") if len(head.split(b"\n", 3)[-1].split(b"\n")[0].split()) > 1 else None
    if _is_tag(values, bare):
        return MFCL, ".tag"
    return (MFCL, ".frq") if first_line == 10 and _is_frq(values) else None


def _whole(values: np.ndarray, low: float, high: float) -> bool:
    return bool(((values >= low) & (values <= high) & (values == np.floor(values))).all())


def _is_data(values: np.ndarray) -> bool:
    """Years, seasons and their months, and then a fleet's name where one of the two versions has it."""
    if len(values) < 9 or not (_whole(values[1:2], values[0], 1e6) and _whole(values[2:3], 1, 60)):
        return False
    words = np.flatnonzero(np.isnan(values))
    return bool(
        len(words) and words[0] - values[2] in (7, 14) and 0 < values[3 : 3 + int(values[2])].sum() < 12.5
    )


def _is_tag(values: np.ndarray, bare: bytes) -> bool:
    if len(values) < 9 or not _whole(values[[0, 2]], 1, 1e6):
        return False
    groups, rows = int(values[0]), values[4 : 4 + int(values[0])]
    return _whole(rows, 0, 1e9) and len(bare.split()) == 4 + groups * (4 + values[2]) + 5 * rows.sum()


def _is_frq(values: np.ndarray) -> bool:
    if not (_whole(values[:2], 1, 1000) and _whole(values[2:3], 0, 1) and _whole(values[9:10], 1, 20)):
        return False
    regions, fisheries = values[:2].astype(int)
    return len(values) > 10 + regions + 6 * fisheries and _whole(
        values[10 + regions :][:fisheries], 1, regions
    )
