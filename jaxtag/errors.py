"""The exception and the warning that users catch, and the messages that they carry."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self


class Cure(NamedTuple):
    """An option to set or a method to call: its name, its value (`...` for none), and its Python spelling."""

    name: str
    value: Any
    python: str


class Message(str):
    """Text that keeps its cures as data, so that the command line can spell them as flags.

    `+` and `Message(separator).join` keep them. An f-string or a slice gives plain text.
    """

    parts: tuple[str | Cure, ...]

    def __new__(cls, *parts: str | Cure) -> Self:
        flat = tuple(each for part in parts for each in (part.parts if isinstance(part, Message) else [part]))
        self = super().__new__(cls, "".join(p.python if isinstance(p, Cure) else p for p in flat))
        self.parts = flat
        return self

    def __add__(self, other: str) -> "Message":
        return Message(self, other) if isinstance(other, str) else NotImplemented

    def __radd__(self, other: str) -> "Message":
        return Message(other, self) if isinstance(other, str) else NotImplemented

    def __reduce__(self) -> tuple:
        return Message, self.parts

    def join(self, items: Iterable[str]) -> "Message":
        return Message(*[part for item in items for part in (self, item)][1:])

    @property
    def cures(self) -> list[Cure]:
        return [part for part in self.parts if isinstance(part, Cure)]

    def spelled(self, spell: Callable[[Cure], str]) -> str:
        """The text, with each cure as `spell` writes it."""
        return "".join(spell(part) if isinstance(part, Cure) else part for part in self.parts)


def cure(name: str, value: Any = ..., python: str | None = None) -> Message:
    """A cure to add to a message. It reads `name=value`, or the bare name, unless `python` spells it."""
    return Message(Cure(name, value, python or (name if value is ... else f"{name}={value!r}")))


PROFILE = cure("confint", "profile", "fit.confint()")
QUASI = cure("robust", "quasi", 'fit.robust("quasi")')
MORE_STARTS = cure("starts", 50, "model.fit(starts=50)")


def message_of(problem: object) -> Message:
    """The message of an exception, a warning or a text, with any cures that it has."""
    said = problem.args[0] if isinstance(problem, Exception) and len(problem.args) == 1 else problem
    return said if isinstance(said, Message) else Message(str(problem))


class DataError(ValueError):
    """The input cannot be used as it is. The message says where the fault is, and what to do."""


class FitWarning(UserWarning):
    """A result is doubtful. The message says why, and what to do."""


class EarlyWarning(FitWarning):
    """Given before long work, which the user may then want to stop. It must not be held back."""


def warn(message: str, category: type[FitWarning] = FitWarning) -> None:
    """Give a `FitWarning` that points at the user's own line of code."""
    level, frame = 1, inspect.currentframe()
    ours = ("jaxtag", "contextlib")  # The second wraps methods that show progress.
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence naming the nearest of `known` to a misspelt name, or else listing them."""
    by_folded = {str(item).casefold(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    names = [repr(item) for item in by_folded.values()]
    return f"Choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}." if names else ""


def one_of(option: str, value: object, known: Iterable[str]) -> None:
    """Refuse an option's value unless it is among `known`."""
    choices = list(known)
    if value not in choices:
        raise DataError(f"{option} cannot be {value!r}. {suggest(value, choices)}")
