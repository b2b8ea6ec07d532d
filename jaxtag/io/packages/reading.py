"""Reads a programme from the files of one assessment, or from its tables."""

import os
from collections.abc import Sequence
from typing import Any

from jaxtag.errors import DataError
from jaxtag.io.packages import folder, tidy
from jaxtag.io.packages.casal2 import reading as casal2
from jaxtag.io.packages.contents import CASAL2, MARK, MFCL, Contents
from jaxtag.io.packages.files import File, text_file
from jaxtag.io.packages.mark import reading as mark
from jaxtag.io.packages.mfcl import reading as mfcl
from jaxtag.io.packages.recognition import recognised
from jaxtag.io.packages.ss3 import reading as ss3


def package_file(path: str) -> tuple[str, str, File] | None:
    """The package, the file's part in it, and the file. None for any other file."""
    file = text_file(path)
    kind = file and recognised(file)
    return (*kind, file) if kind and file else None


def read_files(paths: Sequence[str | os.PathLike], **reading: Any) -> Contents:
    """`reading` are options for tables, such as `period_length`."""
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise DataError(
            "read_programme takes paths. For data frames, use jaxtag.Programme(releases, returns, effort)."
        )
    names = list({os.path.realpath(path): os.fsdecode(path) for path in paths}.values())
    if len(names) == 1 and os.path.isdir(os.path.expanduser(names[0])):
        _refuse_options(reading, names[0])
        return folder.read(names[0])
    found = {name: package_file(name) for name in names}
    if not any(found.values()):
        return tidy.of_files(names, reading)
    return of_package(
        [each for each in found.values() if each], [name for name in names if not found[name]], reading
    )


def of_package(
    found: Sequence[tuple[str, str, File]], others: Sequence[str], reading: dict[str, Any]
) -> Contents:
    package, _, first = found[0]
    for name in [*others, *(file.name for each, _, file in found if each != package)][:1]:
        raise DataError(
            f"{first.name} is a {package} file, but {name} is not one that holds tags or their settings. "
            "Give the files of one assessment."
        )
    _refuse_options(reading, first.name)
    source, files = ", ".join(sorted(file.name for *_, file in found)), dict[str, File]()
    if package == CASAL2:
        return casal2.read(source, [file for *_, file in found])
    for _, part, file in found:
        if files.setdefault(part.replace("tag section", "data"), file) is not file:
            raise DataError(
                f"{source}: there is more than one {package} {part} file. Give those of one assessment."
            )
    if package == MARK:
        return mark.read(source, first)
    needed = ".tag" if package == MFCL else "data"
    if needed not in files:
        parts = " and ".join(files)
        raise DataError(
            f"{source}: the tags are not in {package}'s {parts} file. Give its {needed} file too."
        )
    if package == MFCL:
        return mfcl.read(source, files[".tag"], files.get(".frq"), files.get(".ini"))
    read = ss3.read_alone if any(part == "tag section" for _, part, _ in found) else ss3.read
    return read(source, files["data"], files.get("control"))


def _refuse_options(reading: dict[str, Any], name: str) -> None:
    if reading:
        raise DataError(
            f"{next(iter(reading))} is for reading tables, and {name} does not need it. Leave it out."
        )
