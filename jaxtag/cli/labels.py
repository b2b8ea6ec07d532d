"""Reads labels from what is typed after a flag. A label may hold the comma, = or : that separates them.

So the text is tried against the known labels first. They are asked for only where it has two readings,
since finding them can mean reading the tables an extra time.
"""

import os
import re
from collections.abc import Callable, Iterable, Sequence

from jaxtag.errors import DataError

Known = Callable[[], Iterable[object]]
ALL = ""  # the label of a value that was given without one

_PLAIN_ROUTES = re.compile(r"[^,:>]+[:>][^,:>]+(?:,[^,:>]+[:>][^,:>]+)*")


def listed(text: str, known: Known = tuple) -> list[str]:
    """The labels between the commas. The longest run of them that is a known label stays whole."""
    parts, found = text.split(","), []
    names = _folded(known()) if len(parts) > 1 else set()
    while parts:
        size = next((n for n in range(len(parts), 1, -1) if _fold(",".join(parts[:n])) in names), 1)
        found.append(",".join(parts[:size]).strip())
        del parts[:size]
    return [label for label in found if label]


def by_label(flag: str, texts: Iterable[str], known: Known) -> dict[str, str]:
    """The values of a repeated flag that takes [LABEL,...=]VALUE."""
    found: dict[str, str] = {}
    for text in texts:
        labels, value = _labelled(text, known)
        for label in listed(labels, known) or [ALL]:
            if found.setdefault(label, value.strip()) != value.strip():
                raise DataError(f"{flag} is given twice for {label or 'all'}. Keep one.")
    return found


def routes(texts: Sequence[str], areas: Known) -> list[tuple[str, str]] | None:
    """FROM:TO or FROM>TO, the one that parameters are named by. "none" is no movement at all."""
    if [text.lower() for text in texts] == ["none"]:
        return []
    known = {} if all(map(_PLAIN_ROUTES.fullmatch, texts)) else _spellings(list(map(str, areas())))
    found = []
    for route in (route for text in texts for route in listed(text, known.keys)):
        ends, *others = known.get(_fold(route)) or [tuple(route.split(">" if ">" in route else ":"))]
        if others or len(ends) != 2 or not all(end.strip() for end in ends):
            raise DataError(
                f"--route takes FROM:TO, as in --route NSW:SA, or none; not {route!r}. "
                "It can be written 'FROM>TO' too, in quotes."
            )
        found.append((ends[0].strip(), ends[1].strip()))
    return found or None


def _labelled(text: str, known: Known) -> tuple[str, str]:
    outside = re.sub(r"\([^()]*\)", lambda match: " " * len(match[0]), text)  # A curve's values have = too.
    marks = [match.start() for match in re.finditer("=", outside)]
    if not marks or os.path.exists(text):
        return ALL, text
    names = _folded(known()) if len(marks) > 1 else set()
    whole = [at for at in marks if _folded(listed(text[:at], lambda: names)) <= names]
    at = max(whole, default=marks[0])
    return text[:at], text[at + 1 :]


def _spellings(areas: Sequence[str]) -> dict[str, list[tuple[str, ...]]]:
    """Each way to type a route, and the routes that it could mean."""
    found: dict[str, list[tuple[str, ...]]] = {}
    for ends in ((start, end) for start in areas for end in areas):
        for mark in (":", ">", " > "):
            found.setdefault(_fold(mark.join(ends)), []).append(ends)
    return found


def _fold(label: object) -> str:
    return str(label).strip().casefold()


def _folded(labels: Iterable[object]) -> set[str]:
    return set(map(_fold, labels))
