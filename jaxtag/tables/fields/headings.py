"""What the words of a column's heading say that it holds."""

import functools
import re

from jaxtag.tables.source.names import fold

_WORDS = {
    "release": "release released releases rel tagged tagging marked marking applied deployed put initial "
    "original originally inserted placed fitted",
    "recapture": "recapture recaptured recap rec recovery recovered return returned caught seen remaining "
    "retained present back",
    "lost": "lost loss losses shed shedding missing dropped gone",
    "tag": "tag tags",
    "first": "1 a first left",
    "second": "2 b second right",
    "number": "no num number nr nb",
    "count": "n count counts freq frequency total qty quantity cases individuals tally numbers recaptures "
    "recaps recoveries returns obs observed observations records",
    "fish": "fish animal individual specimen turtle seal shark",
    "id": "id code serial key row index record",
    "batch": "batch lot cohort group trip cruise experiment trial haul session event",
    "days": "days dal",
    "weeks": "weeks wks",
    "months": "months mths mos",
    "years": "years yrs",
    "day": "day",
    "month": "month mon",
    "quarter": "quarter qtr q",
    "half": "half semester",
    "year": "year yr season",
    "period": "period",
    "date": "date datetime",
    "bound": "min max lower upper start end",
    "area": "area region zone site station location",
    "percent": "% pct percent percentage",
    "remark": "comment comments note notes remark remarks",
    "other": "length len fl tl size cm mm weight wt kg age sex maturity condition depth lat lon latitude "
    "longitude temp temperature tagger boat vessel gear species type colour color position reward week hours "
    "per cpue catchability",
}
_TOPIC = {word: topic for topic, words in _WORDS.items() for word in words.split()}
_FILLERS = frozenset({"of", "at", "on", "in", "the", "with"})
_PIECE = re.compile("|".join(sorted((word for word in _TOPIC if len(word) > 2), key=len, reverse=True)))


@functools.lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """The words in lower case. "TagsLost", "tags_lost" and "tagslost" have the same."""
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:80]).casefold()):
        pieces = _PIECE.findall(word)
        rest = word.removesuffix("".join(pieces))
        found += [rest, *pieces] if pieces and rest in ("", "n", "no") else [word]
    return tuple(word for word in found if word and word not in _FILLERS)


def topics(heading: str) -> set[str]:
    """What the heading speaks of, such as "release" and "year". Words that are not known add nothing."""
    found = {_TOPIC[word] for word in words(heading) if word in _TOPIC}
    return found | {"bound"} if fold(heading).endswith(("from", "to")) else found


def says_only(heading: str, *allowed: str) -> bool:
    """Whether every word of the heading is of one of these topics."""
    return bool(words(heading)) and all(_TOPIC.get(word) in allowed for word in words(heading))


def names_a_fish(heading: str) -> bool:
    """Whether the heading is that of an id, such as "fish", "Tag No." or "tag_id"."""
    if not says_only(heading, "fish", "tag", "id", "number"):
        return False
    first, *rest = words(heading)
    return _TOPIC[first] != "number" and (first != "tags" or bool(rest))
