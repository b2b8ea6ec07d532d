"""The exception and the warning that users catch, and the hint that messages share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable


class DataError(ValueError):
    """The input cannot be used as it is. The message says where, and what to do."""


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
