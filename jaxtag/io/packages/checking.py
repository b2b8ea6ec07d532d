"""What `jaxtag check` says of a package's files."""

from collections.abc import Sequence

from jaxtag.errors import DataError, message_of
from jaxtag.io.packages.contents import CASAL2, MARK
from jaxtag.io.packages.files import File
from jaxtag.io.packages.mfcl.frq import read_fishing
from jaxtag.io.packages.reading import of_package, package_file
from jaxtag.tables import Checked
from jaxtag.util.wording import counted

Found = tuple[str, str, File]
_WITHOUT_TAGS = {
    ".frq": "It holds the catch and the effort. To read the tags, give the .tag file too.",
    ".ini": "It holds the reporting rates. To check those, give the .tag and .frq files too.",
    "control": "It holds the tag parameters. To check those, give the data file too.",
}


def checked_packages(paths: Sequence[str]) -> tuple[list[Checked], list[str]]:
    """A result for each assessment among these files, and the paths that are of no package."""
    found = {path: _found(path) for path in paths}
    by_package: dict[str, list[Found]] = {}
    for each in filter(None, found.values()):
        by_package.setdefault(each[0], []).append(each)
    checked = []
    for package, files in by_package.items():
        parts = [part for _, part, _ in files]
        one_assessment = len(set(parts)) == len(parts) and package != MARK and set(parts) - set(_WITHOUT_TAGS)
        checked += (
            [_checked(files)] if one_assessment or package == CASAL2 else [_checked([each]) for each in files]
        )
    return checked, [path for path in paths if not found[path]]


def _found(path: str) -> Found | None:
    try:
        return package_file(path)
    except DataError:  # The check of tables has the options that may open it, and else says why not.
        return None


def _checked(files: list[Found]) -> Checked:
    package, part, file = files[0]
    source = ", ".join(file.name for *_, file in files)
    parts = list(dict.fromkeys(part for _, part, _ in files))
    kind = f"{package} {' and '.join(parts)}{' file' * (parts != ['tag section'])}{'s' * (len(files) > 1)}"
    try:
        if len(files) == 1 and part in _WITHOUT_TAGS:
            return Checked(
                source, kind, _described(file) if part == ".frq" else (), warnings=(_WITHOUT_TAGS[part],)
            )
        contents = of_package(files, [], {})
    except DataError as error:
        return Checked(source, kind, faults=message_of(error))
    notes, doubts = (
        tuple(note.text for note in contents.notes if note.doubt == doubt) for doubt in (False, True)
    )
    return Checked(source, kind, notes, table=contents.releases, warnings=doubts)


def _described(frq: File) -> tuple[str]:
    fishing = read_fishing(frq)
    years = fishing.records[:, 0]
    return (
        f"{counted(len(years), 'record')} from {years.min():.0f} to {years.max():.0f}, of "
        f"{len(fishing.region)} fisheries in {counted(fishing.regions, 'region')}. It counts "
        f"{counted(fishing.groups, 'release group')}.",
    )
