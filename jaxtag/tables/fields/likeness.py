"""Finds labels that differ by one slip of the keyboard."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

# Parts that tell places apart on purpose: numbers, Roman numerals as in VIIb, and letters as in "Area A".
_DELIBERATE = re.compile(
    r"\d+[a-z]?\b|\d+|\b[IVX]+[a-z]?\b|(?<=[a-z ._-])[A-Z]{1,2}\b|(?<=[ ._-])[a-z]{1,2}\b"
)
_SHORTEST = 4  # letters. Of shorter labels, such as GOA and GOM, many differ by one.


def near_pairs(labels: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs that differ only in accents, or by one letter added, changed, or swapped with the next."""
    letters, alike = {}, defaultdict(list)
    for label in dict.fromkeys(labels):
        marks = tuple(part.casefold() for part in _DELIBERATE.findall(label[:80]))
        rest = unicodedata.normalize("NFKD", _DELIBERATE.sub("", label[:80])).casefold()
        letters[label] = text = "".join(filter(str.isalpha, rest))
        for shorter in {text, *(text[:at] + text[at + 1 :] for at in range(len(text)))}:
            alike[marks, shorter].append(label)
    pairs = {pair: None for group in alike.values() for pair in combinations(group, 2)}
    return [(a, b) for a, b in pairs if _one_slip(letters[a], letters[b])]


def _one_slip(first: str, second: str) -> bool:
    if max(len(first), len(second)) < _SHORTEST:
        return False
    if len(first) != len(second):
        return True
    at = [i for i, (a, b) in enumerate(zip(first, second, strict=True)) if a != b]
    return len(at) < 2 or (at == [at[0], at[0] + 1] and sorted(first) == sorted(second))


def abbreviates(first: str, second: str) -> bool:
    """Whether one label could be short for the other, as N or NB is for North Bank, and 1 for Area 1."""
    short, long = sorted((first.casefold().rstrip("."), second.casefold()), key=len)
    parts = re.findall(r"[^\W\d_]+|\d+", long)
    if short.isdecimal():
        return len(parts) > 1 and short.lstrip("0") == parts[-1].lstrip("0")
    return long.startswith(short) or short == "".join(part[0] for part in parts)
