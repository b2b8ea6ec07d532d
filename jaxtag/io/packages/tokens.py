"""Reads the words of an ADMB input file in order, and checks each against what is expected there."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxtag.errors import DataError
from jaxtag.io.packages.files import File, fault
from jaxtag.tables.source.faults import quoted
from jaxtag.util import limits

_MISCOUNTED = "Correct it, or the count or the missing value before it."


class Field(NamedTuple):
    """What one word must be."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    whole: bool = False

    def __str__(self) -> str:
        span = f" from {self.low:,.10g}" * math.isfinite(self.low)
        span += f" to {self.high:,.10g}" if math.isfinite(self.high) else " up" * bool(span)
        return f"{self.name} ({'a whole number' if self.whole else 'a number'}{span.replace(',', '')})"


def whole(name: str, low: float = 0, high: float = 1e9) -> Field:
    return Field(name, low, high, True)


def fish(name: str) -> Field:
    return Field(name, 0, limits.MAX_COUNT)


def as_number(word: bytes | str) -> float:
    """NaN for any other word."""
    try:
        return math.nan if "_" in str(word) else float(word)
    except ValueError:
        return math.nan


def as_numbers(words: Sequence[bytes]) -> np.ndarray:
    try:
        if b"_" not in b"".join(words):
            return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        pass
    return np.fromiter(map(as_number, words), float, len(words))


class Tokens:
    """The words outside `#` comments. `at` is the position of the next one."""

    def __init__(self, file: File) -> None:
        self.file, self.at = file, 0
        bare = re.sub(rb"#[^\n]*", b"", file.data) + b"\n"
        self.words = bare.split()
        codes = np.frombuffer(bare, np.uint8)
        space = (codes == 32) | ((codes >= 9) & (codes <= 13))
        word_ends = np.flatnonzero(space[1:] & ~space[:-1])
        self.line_ends = np.searchsorted(word_ends, np.flatnonzero(codes == 10))  # the words up to each

    @property
    def left(self) -> int:
        return len(self.words) - self.at

    def lines(self, positions: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.line_ends, np.minimum(positions, len(self.words) - 1), "right") + 1

    def error(self, problem: str, position: int | None = None) -> DataError:
        return fault(self.file.name, int(self.lines(self.at if position is None else position)), problem)

    def seek(self, comment: bytes) -> bool:
        """Go to the first lone number that is followed, on its line, by a comment with this pattern."""
        found = re.search(rb"(?im)^[ \t]*\d+[ \t]*#[^\n]{0,80}?(?:" + comment + rb")", self.file.data)
        if found:
            self.at = int(self.line_ends[self.file.line_at(found.start()) - 1]) - 1
        return bool(found)

    def need(self, count: int, what: str) -> None:
        if count > self.left:
            raise self.error(
                f"expected {what} from here, which is {count:,} values, but the file ends after "
                f"{max(self.left, 0):,}, at line {self.lines(len(self.words))}. Give the whole file, or "
                "correct the count."
            )

    def skip(self, count: int, what: str) -> None:
        self.need(count, what)
        self.at += count

    def word(self, what: str) -> str:
        self.skip(1, what)
        return self.words[self.at - 1].decode("utf-8", "replace")

    def integer(self, name: str, low: float = 0, high: float = 1e9) -> int:
        return int(self.vector(1, whole(name, low, high))[0])

    def vector(self, count: int, field: Field) -> np.ndarray:
        return self.table(count, [field], field.name)[0][:, 0]

    def table(self, rows: int, fields: Sequence[Field], what: str) -> tuple[np.ndarray, np.ndarray]:
        """The next rows, and the position of each."""
        start, size = self.at, rows * len(fields)
        self.skip(size, what)
        starts = np.arange(start, self.at, len(fields))
        return self._checked(self.words[start : self.at], starts, fields), starts

    def rows_at(self, starts: Sequence[int], fields: Sequence[Field]) -> np.ndarray:
        """The rows that begin at these positions."""
        words = [word for start in starts for word in self.words[start : start + len(fields)]]
        return self._checked(words, starts, fields)

    def require(self, sound: np.ndarray, starts: np.ndarray, problem: str) -> None:
        """Refuse the first row that is not sound."""
        if not sound.all():
            raise self.error(problem, int(starts[sound.argmin()]))

    def require_end(self, what: str) -> None:
        if self.left:
            raise self.unexpected(f"the end of the file, after {what}")

    def unexpected(self, expected: object, position: int | None = None) -> DataError:
        position = self.at if position is None else position
        found = quoted(self.words[position].decode("utf-8", "replace"))
        return self.error(f"expected {expected}, but found {found}. {_MISCOUNTED}", position)

    def _checked(self, words: list[bytes], starts: ArrayLike, fields: Sequence[Field]) -> np.ndarray:
        values = as_numbers(words).reshape(-1, len(fields))
        _, low, high, integral = zip(*fields, strict=True)
        sound = np.isfinite(values) & (values >= low) & (values <= high)
        sound &= (values == np.floor(values)) | ~np.array(integral)
        if not sound.all():
            row, column = divmod(int(sound.argmin()), len(fields))
            raise self.unexpected(fields[column], int(np.asarray(starts)[row]) + column)
        return values
