"""Casal2's configuration files as blocks, with their includes."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxtag.errors import DataError
from jaxtag.io.packages.contents import Settings
from jaxtag.io.packages.files import File, fault, text_file
from jaxtag.io.packages.tokens import Field, as_number
from jaxtag.tables.source.faults import quoted
from jaxtag.util.wording import listed

_OPENING = re.compile(r"#|/\*|^\s*\{")
_MOST_VALUES = 10_000  # that one line may expand to
_DEEPEST = 50


class Line(NamedTuple):
    file: str
    number: int
    words: list[str]

    def error(self, problem: str) -> DataError:
        return fault(self.file, self.number, problem)

    def numbers(self, expected: Field, start: int = 1) -> np.ndarray:
        """The values from word `start` on, with ranges (2002:2007) and repeats (0*5) spelled out."""
        words = self.words[start:]
        try:
            values = np.array(words, float)
        except ValueError:
            words = self.expanded(words)
            values = np.array([as_number(word) for word in words])
        sound = (values >= expected.low) & (values <= expected.high) & np.isfinite(values)
        if expected.whole:
            sound &= values == np.floor(values)
        if not (sound.all() and words):
            found = quoted(words[sound.argmin()]) if words else "nothing"
            raise self.error(f"expected {expected}, but found {found}. Correct it.")
        return values

    def expanded(self, words: Sequence[str]) -> list[str]:
        found: list[str] = []
        for word in filter(None, ",".join(words).split(",")):
            if ends := re.fullmatch(r"(\d{1,9}):(\d{1,9})", word):
                first, last = int(ends[1]), int(ends[2])
                self.require_few(len(found) + abs(last - first))
                found += map(str, range(first, last + 1) if first <= last else range(first, last - 1, -1))
            elif repeat := re.fullmatch(r"([^*]+)\*(\d{1,9})", word):
                self.require_few(len(found) + int(repeat[2]))
                found += [repeat[1]] * int(repeat[2])
            else:
                found.append(word)
        return found

    def require_few(self, count: int) -> None:
        if count > _MOST_VALUES:
            raise self.error(
                f"this stands for over {_MOST_VALUES:,} values. Correct the range or the repeat."
            )


@dataclass
class Block:
    """Its kind, its keys and the names of its tables are in lower case."""

    head: Line
    kind: str
    label: str
    keys: dict[str, Line] = field(default_factory=dict)
    tables: dict[str, list[Line]] = field(default_factory=dict)

    @property
    def type(self) -> str:
        return "".join(self.words("type")).lower()

    def get(self, *names: str) -> Line | None:
        """The line of the first of these keys that it has."""
        return next((self.keys[name] for name in names if name in self.keys), None)

    def line(self, name: str) -> Line:
        if name not in self.keys:
            raise self.lacks(repr(name))
        return self.keys[name]

    def words(self, name: str) -> list[str]:
        return self.keys[name].words[1:] if name in self.keys else []

    def value(self, name: str, expected: Field, default: float) -> float:
        values = self.keys[name].numbers(expected) if name in self.keys else [default]
        if len(set(values)) > 1:
            raise self.keys[name].error(f"expected one value of {name}. Give one for the whole block.")
        return float(values[0])

    def lacks(self, what: str) -> DataError:
        return self.head.error(
            f"expected {what} in the block {quoted(self.label)}. Add it, or give the whole file."
        )


def read_blocks(files: Sequence[File], settings: Settings) -> list[Block]:
    blocks: list[Block] = []
    table: list[Line] | None = None
    includes = _Includes(files)
    for line in includes.lines():
        first = line.words[0].lower()
        if table is not None and first != "table" and not first.startswith("@"):
            table = None if first == "end_table" else table
            if table is not None:
                table.append(line)
        elif table is not None:
            break
        elif first.startswith("@"):
            blocks.append(Block(line, first[1:], " ".join(line.words[1:2])))
        elif not blocks or first == "end_table" or not first[0].isalpha():
            raise line.error(f"expected a block or a keyword, but found {quoted(line.words[0])}. Correct it.")
        elif first == "table":
            table, opening = blocks[-1].tables.setdefault("".join(line.words[1:2]).lower(), []), line
        elif blocks[-1].keys.setdefault(first, line) is not line and "tag" in blocks[-1].type:
            raise line.error(
                f"{quoted(first)} is given twice in one block. Remove one, or start a new block."
            )
    if table is not None:
        raise opening.error("expected 'end_table' at the end of this table. Add it, or give the whole file.")
    if includes.absent:
        settings.doubt(
            f"These included files are absent: {listed(includes.absent)}. Any tags or settings in them were "
            "not read. Check the totals, or add the files."
        )
    return blocks


class _Includes:
    """Each file is read once, whether it is given, included or both."""

    def __init__(self, files: Sequence[File]) -> None:
        self._files = sorted(files, key=lambda file: (b"!include" not in file.data, file.name))
        self._folders = [Path(os.path.expanduser(file.name)).parent for file in self._files]
        self._seen: set[Path] = set()
        self.absent: list[str] = []

    def lines(self) -> Iterator[Line]:
        for file in self._files:
            yield from self._of(file, ())

    def _of(self, file: File, above: tuple[Path, ...]) -> Iterator[Line]:
        path = _real(file.name)
        if path in self._seen:
            return
        self._seen.add(path)
        for number, text in _uncommented(file):
            line = Line(file.name, number, text.split())
            if line.words[0].lower() != "!include":
                yield line
            elif included := self._included(line, text.strip()[8:].strip().strip("\"'"), (*above, path)):
                yield from self._of(included, (*above, path))

    def _included(self, line: Line, name: str, above: tuple[Path, ...]) -> File | None:
        if not name or not name.isprintable():
            raise line.error("expected the name of a file to include. Correct it.")
        folders = [Path(os.path.expanduser(line.file)).parent, *self._folders]
        places = [folder / name.replace("\\", "/") for folder in folders]
        inside = [at for at in places if any(_real(at).is_relative_to(_real(each)) for each in self._folders)]
        if not inside:
            raise line.error(
                f"the include {quoted(name)} leaves the folder of the files given. Copy that file into the "
                "folder, or give it too."
            )
        place = next((at for at in inside if os.path.isfile(at)), None)
        if place is None:
            self.absent.append(name)
            return None
        if _real(place) in above or len(above) > _DEEPEST:
            raise line.error(f"the include {quoted(name)} makes a loop, or is nested too deep. Remove it.")
        if _real(place) in self._seen:
            return None
        if (file := text_file(str(place))) is None:
            raise line.error(f"the include {quoted(name)} is not text. Correct its name.")
        return file


def _real(path: str | Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _uncommented(file: File) -> Iterator[tuple[int, str]]:
    """The lines that hold anything. Old files have comments in braces."""
    closing, opened = "", 0
    for number, text in enumerate(file.text.split("\n"), start=1):
        kept, at = [], 0
        while at < len(text):
            if closing:
                end = text.find(closing, at)
                at, closing = (len(text), closing) if end < 0 else (end + len(closing), "")
                continue
            found = _OPENING.search(text, at)
            kept.append(text[at : found.start() if found else None])
            if not found or found[0] == "#":
                break
            at, closing, opened = found.end(), "*/" if found[0] == "/*" else "}", number
        if (bare := " ".join(kept)).strip():
            yield number, bare
    if closing:
        raise fault(file.name, opened, f"this comment is never closed. End it with {closing}.")
