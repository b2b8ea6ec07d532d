"""Builds a model from the flags."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import click
import pandas as pd

import jaxtag
from jaxtag.cli import values
from jaxtag.cli.shedding_sources import SheddingSources
from jaxtag.cli.wording import RETURNS_PARAMETERS, SHEDDING_PARAMETERS
from jaxtag.tables import find_column, read_table, select_rows


def shedding_model(given: SimpleNamespace) -> "jaxtag.SheddingModel":
    settings = values.pairs("--set", given.set, "rate=tagger")
    keywords = _keywords(settings, _links(given), SHEDDING_PARAMETERS, given)
    curve = given.curve or ("gamma" if given.select else "constant")
    keywords["permanent_mark"] = given.permanent_mark or given.permanent_mark is not None
    keywords["knots"] = None if given.knots is None else values.number_list("--knots", given.knots)
    return jaxtag.SheddingModel(
        _recaptures(given), curve, **keywords, **_taken(given, "on_bad", "total_mortality", "fish")
    )


def returns_model(given: SimpleNamespace) -> "jaxtag.ReturnsModel":
    reading = values.reading(given) | {"on_bad": given.on_bad}
    settings, links = values.pairs("--set", given.set, "reporting=0.8"), _links(given)
    sources = SheddingSources(given, reading | _taken(given, "na", "release_date"), settings, links)
    keywords = _keywords(sources.others(settings), sources.others(links), RETURNS_PARAMETERS, given)
    keywords |= reading | {"columns": sources.others(reading["columns"])}
    keywords |= dict(
        shedding=sources.build(),
        routes=values.routes(given.route),
        tags=values.tags(given.tags),
        period_length=values.period_length(given.period_length),
        growth=None if given.growth is None else jaxtag.Growth(**values.growth(given.growth)),
        **_taken(given, "solver", "family", "moves", "selectivity", "seeding", "mixing_rule", "pool_late"),
        **_taken(given, "mixing", "max_periods", "last_period", "max_age"),
    )
    if not given.sources:
        return jaxtag.ReturnsModel(given.releases, given.returns, given.effort, **keywords)
    typed = {name: value for name, value in keywords.items() if _is_typed(name, value)}
    return jaxtag.read_programme(*given.sources).model(**typed)


def _is_typed(keyword: str, value: Any) -> bool:
    """A flag that was left at its default must not replace what the files say."""
    name = {"routes": "route", "columns": "column"}.get(keyword, keyword)
    source = click.get_current_context().get_parameter_source(name)
    return value is not None if source is None else source is click.core.ParameterSource.COMMANDLINE


def _recaptures(given: SimpleNamespace) -> pd.DataFrame:
    table = jaxtag.read_recaptures(
        values.in_sheet(given.file, given.sheet),
        on=given.on or None,
        **_taken(given, "releases", "on_bad", "na", "release_date", "total_mortality", "fish"),
        **values.reading(given),
    )
    for column, text in values.pairs("--where", given.where, "experiment=5").items():
        # A label may hold a comma.
        whole = "," in text and text.casefold() in map(
            str.casefold, map(str, table[find_column(table, column)].unique())
        )
        table = select_rows(table, column, [text] if whole else values.listed(text))
    return table


def _links(given: SimpleNamespace) -> dict[str, str]:
    return values.pairs("--link", given.link, "rate=identity")


def _keywords(
    settings: dict[str, str], links: dict[str, str], known: Sequence[str], given: SimpleNamespace
) -> dict[str, Any]:
    """The parameters' keywords, with `fixed`, `priors` and `link`. To set one entry is to fix it."""
    fixed: dict[str, float] = {}
    keywords: dict[str, Any] = {}
    for name, text in settings.items():
        if values.is_entry(name):
            fixed[name] = values.number(f"--set {name}", text)
        elif values.is_table(text):
            table = read_table(text, **_taken(given, "decimal", "encoding"))
            keywords[values.keyword("--set", name, known)] = table
        else:
            keywords[values.keyword("--set", name, known)] = values.parameter_value(name, text)
    return keywords | {
        "fixed": fixed or None,
        "priors": values.pairs("--prior", given.prior, "'reporting=beta(30, 20)'") or None,
        "link": {values.keyword("--link", name, known): link.lower() for name, link in links.items()} or None,
    }


def _taken(given: SimpleNamespace, *names: str) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names}
