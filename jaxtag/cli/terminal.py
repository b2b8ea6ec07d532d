"""Results go to standard output; errors and warnings go to standard error."""

import contextlib
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from jaxtag.cli.wording import section_with_flags, with_flags
from jaxtag.errors import DataError, EarlyWarning, FitWarning, message_of

if TYPE_CHECKING:
    from jaxtag.report.render.document import Section

RESULT, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PLAIN = str.maketrans({"−": "-", "–": "-", "×": "x", "±": "+/-", "≥": ">=", "≤": "<=", "∞": "inf"})


def say(text: str) -> None:
    """Print a result."""
    _write(sys.stdout, text)


def complain(text: str) -> None:
    """Print an error or a warning, with flags in place of Python's keywords."""
    _write(sys.stderr, with_flags(text))


def complain_of(error: DataError | OSError) -> None:
    if isinstance(error, DataError):
        complain("Error: " + message_of(error))
    else:
        complain(f"Error: {error.filename or 'the output'}: {error.strerror or error}.")


def mention(text: str) -> None:
    """Print a remark that is no part of the result."""
    _write(sys.stderr, text)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    text = _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)  # a label must not drive the terminal
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = unicodedata.normalize("NFKC", text.translate(_PLAIN))
        text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # The reader has seen enough, but the files that were asked for are still due.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def prefix_of(levels: Mapping[str, Any]) -> str:
    """'experiment 5: ', as the library begins a warning about one of several fits."""
    return ", ".join(f"{column} {level}" for column, level in levels.items()) + ": " * bool(levels)


class Cautions:
    """The library's warnings, held back so that those in a summary are not printed twice.

    An `EarlyWarning` is printed at once.
    """

    def __init__(self) -> None:
        self.all: list[str] = []
        self._told: set[str] = set()
        self._prefix = ""
        self._started = False

    def add(self, message: object, *_: Any, **__: Any) -> None:
        text = self._prefix + message_of(message)
        if text not in self.all and "are in fits.warnings" not in text:  # The output has those.
            self.all.append(text)
        if isinstance(message, EarlyWarning):
            self.tell()

    def withdraw(self, texts: Collection[str]) -> None:
        """Forget warnings that have since been answered."""
        self.all = [text for text in self.all if text not in texts]

    @contextlib.contextmanager
    def about(self, levels: Mapping[str, Any]) -> Iterator[None]:
        """Say which of several fits the warnings of this block are about."""
        self._prefix = prefix_of(levels)
        try:
            yield
        finally:
            self._prefix = ""

    def show(self, sections: Sequence["Section"]) -> None:
        """Print results, and then the warnings that they do not hold."""
        from jaxtag.report.render.text import document

        for section in sections:
            self._told.update(text for block in section.blocks if isinstance(block, list) for text in block)
        # A terminal leaves the end of its output in view, so there the warnings come last.
        ordered = sorted(sections, key=lambda section: (section.alarming, section.notes))
        if shown := document(map(section_with_flags, ordered)):
            say("\n" * self._started + shown)
            self._started = True
        self.tell()

    def tell(self) -> None:
        for text in self.all:
            if text not in self._told:
                complain("Warning: " + text)
        self._told.update(self.all)


@contextlib.contextmanager
def collected_warnings() -> Iterator[Cautions]:
    """Every warning is printed by the end of the block, unless a summary had it."""
    cautions = Cautions()
    with warnings.catch_warnings(action="always", category=FitWarning):
        warnings.showwarning = cautions.add
        try:
            yield cautions
        finally:
            cautions.tell()
