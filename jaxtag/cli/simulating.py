"""`jaxtag simulate`: a tagging programme, fish by fish."""

import functools
import re
from types import SimpleNamespace
from typing import Any

import jaxtag
from jaxtag.cli import labels, values
from jaxtag.cli.answers import Answer
from jaxtag.cli.building import labels_in
from jaxtag.cli.shedding_sources import known_shedding
from jaxtag.cli.studies import simulated
from jaxtag.cli.wording import RETURNS_PARAMETERS
from jaxtag.errors import DataError
from jaxtag.tables.schemas.plan import read_plan

_ENTRY = re.compile(r"([^\[]*)(?:\[(.+)\])?", re.DOTALL)


def simulate(given: SimpleNamespace) -> Answer:
    columns, period_length = values.columns(given), values.period_length(given.period_length)

    @functools.cache
    def places() -> list[str]:
        cohorts, _, effort, _ = read_plan(given.releases, given.effort, columns, period_length)
        return labels_in([cohorts] if effort is None else [cohorts, effort])

    table = jaxtag.simulate_fish(
        given.releases,
        given.effort,
        **_rates(given, places),
        shedding=values.one_or_each(given, "shedding", places, known_shedding),
        tags=values.tags(given.tags),
        period_length=period_length,
        columns=columns,
        growth=None if given.growth is None else jaxtag.Growth(**values.growth(given.growth)),
        **values.taken(given, "last_period", "seed"),
        replicates=given.repeat,
    )
    return simulated(table, len(table), given)


def _rates(given: SimpleNamespace, areas: labels.Known) -> dict[str, Any]:
    """Each keyword's one value, or its values by the labels in brackets."""
    found: dict[str, dict[Any, float]] = {}
    for name, value in values.numbers("--set", given.set, "mortality=0.2").items():
        entry = _ENTRY.fullmatch(name)
        keyword = values.keyword("--set", entry[1] if entry else name, RETURNS_PARAMETERS[:5])
        label: Any = entry and entry[2]
        keys = labels.routes([label], areas) if label and keyword == "movement" else [label]
        found.setdefault(keyword, {}).update(dict.fromkeys(keys or (), value))
    for keyword in ("mortality", "catchability"):
        if keyword not in found:
            raise DataError(f"A simulation needs the true {keyword}, as in --set {keyword}=0.2.")
    for keyword, entries in found.items():
        if None in entries and len(entries) > 1:
            raise DataError(f"Give --set {keyword} once for all, or once for each label, and not both.")
    return {keyword: entries.get(None, entries) for keyword, entries in found.items()}
