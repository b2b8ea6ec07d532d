"""Spells out Casal2's short ways of naming categories, and finds those that make one cohort."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence

from jaxtag.io.packages.casal2.syntax import Block, Line
from jaxtag.tables.fields.labels import place_key
from jaxtag.tables.source.faults import quoted


class Categories:
    def __init__(self, blocks: Sequence[Block]) -> None:
        block = next((block for block in blocks if block.kind == "categories"), None)
        self._format = "".join(block.words("format")).lower().split(".") if block else []
        self._names: list[str] = []
        for word in block.words("names") if block else []:
            assert block is not None
            self._names += _spelled(block.line("names"), word)
            block.line("names").require_few(len(self._names))

    def groups(self, line: Line) -> list[list[str]]:
        """The categories of a line. Those that a + pools are in one list."""
        found = []
        for word in re.sub(r" ?\+ (?=\S)| \+", "+", " ".join(line.words[1:])).split():
            names = [name for part in word.split("+") if part for name in self._matching(line, part)]
            found += [names] if "+" in word else [[name] for name in names]
        if not (found and all(found)):
            raise line.error("expected the names of categories. Add them.")
        return found

    def all_in(self, line: Line) -> list[str]:
        return [name for group in self.groups(line) for name in group]

    def _matching(self, line: Line, word: str) -> list[str]:
        segment, equals, pattern = word.rpartition("=")
        if not equals and "*" not in word:
            return _spelled(line, word)
        parts = pattern.split(".")
        if equals and segment.lower() in self._format:
            parts = [pattern if name == segment.lower() else "*" for name in self._format]
        elif equals and segment.lower() != "format":
            parts = [""]
        allowed = [None if part == "*" else set(line.expanded([part])) for part in parts]
        found = [
            name
            for name in self._names
            if all(each is None or part in each for part, each in zip(name.split("."), allowed, strict=False))
        ]
        if not found:
            raise line.error(
                f"{quoted(word)} is no category. Correct it, or give the file with the @categories block."
            )
        return found


def _spelled(line: Line, word: str) -> list[str]:
    """male,female.2001:2002 is four names."""
    parts = [line.expanded([part]) for part in word.split(".")]
    line.require_few(math.prod(map(len, parts)))
    return [".".join(name) for name in itertools.product(*parts)]


def cohorts_of(together: Iterable[Sequence[str]]) -> dict[str, str]:
    """Each category's cohort. Categories that are ever counted `together` cannot be told apart."""
    members: dict[str, frozenset[str]] = {}
    for names in together:
        joined = frozenset(names).union(*(members.get(name, ()) for name in names))
        members |= dict.fromkeys(joined, joined)
    cohorts = set(members.values())
    labels = {cohort: _shared(cohort) for cohort in cohorts}
    if len({place_key(label) for label in labels.values()} - {""}) < len(cohorts):
        labels = {cohort: "+".join(sorted(cohort)) for cohort in cohorts}
    return {name: labels[cohort] for name, cohort in members.items()}


def _shared(names: Iterable[str]) -> str:
    segments = zip(*(name.split(".") for name in names), strict=False)
    return ".".join(parts[0] for parts in segments if len(set(parts)) == 1)
