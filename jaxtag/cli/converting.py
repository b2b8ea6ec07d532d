"""`jaxtag convert`: a programme's files in another format."""

import os
from types import SimpleNamespace

from jaxtag.cli import values
from jaxtag.cli.terminal import RESULT, mention, say
from jaxtag.cli.wording import section_with_flags
from jaxtag.errors import DataError
from jaxtag.io.packages import folder, reading, writing
from jaxtag.io.packages.contents import Note
from jaxtag.report.render import text
from jaxtag.report.render.document import Block, Section


def convert(given: SimpleNamespace) -> int:
    files = [*given.files, *given.sources]
    if not files:
        raise DataError(
            "Name the files to convert, as in: jaxtag convert skj.tag skj.frq --to csv --out tables"
        )
    inputs = {values.real(values.file_of(file)) for file in files}
    inputs |= {values.real(os.path.join(file, name)) for file in files for name in folder.FILES}
    outputs = [given.out, *(os.path.join(given.out, name) for name in folder.FILES)]
    if inputs & set(map(values.real, outputs)):
        raise DataError(f"--out {given.out} would overwrite an input. Choose another name.")
    options = {name: value for name, value in values.reading(given).items() if value not in (None, {})}
    if given.period_length is not None:
        options["period_length"] = values.number("--period-length", given.period_length)
    contents = reading.read_files(files, **options)
    notes = writing.write(contents, given.out, given.to)
    sections = [Section(contents.source, _blocks(contents.notes)), Section(given.out, _blocks(notes))]
    say(text.document(map(section_with_flags, sections)))
    mention(f"Wrote {given.out}")
    return RESULT


def _blocks(notes: tuple[Note, ...] | list[Note]) -> list[Block]:
    doubts = [note.text for note in notes if note.doubt]
    return [[note.text for note in notes if not note.doubt], "Warnings:" * bool(doubts), doubts]
