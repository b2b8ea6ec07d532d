"""Builds a model from the flags."""

import functools
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import click
import pandas as pd

import jaxtag
from jaxtag.cli import labels, values
from jaxtag.cli.shedding_sources import SheddingSources
from jaxtag.cli.values import taken
from jaxtag.cli.wording import RETURNS_PARAMETERS, SHEDDING_PARAMETERS
from jaxtag.tables import find_column, read_programme, read_table, select_rows

_LABELS = ("release_area", "recapture_area", "area", "cohort")


def shedding_model(given: SimpleNamespace) -> "jaxtag.SheddingModel":
    settings = values.pairs("--set", given.set, "rate=tagger")
    table = recaptures(given, **taken(given, "total_mortality", "fish"))
    keywords = _keywords(settings, _links(given), SHEDDING_PARAMETERS, given, table.keys)
    curve = given.curve or ("gamma" if given.select else "constant")
    keywords["permanent_mark"] = given.permanent_mark or given.permanent_mark is not None
    keywords["knots"] = None if given.knots is None else values.number_list("--knots", given.knots)
    keywords["mortality"] = given.mortality and read_table(
        given.mortality, **taken(given, "decimal", "encoding")
    )
    return jaxtag.SheddingModel(table, curve, **keywords, **taken(given, "on_bad", "total_mortality", "fish"))


def returns_model(given: SimpleNamespace) -> "jaxtag.ReturnsModel":
    reading = values.reading(given) | {"on_bad": given.on_bad}
    own_reading: dict[str, Any] = reading | {"columns": SheddingSources.others(reading["columns"])}
    settings, links = values.pairs("--set", given.set, "reporting=0.8"), _links(given)
    period_length = values.period_length(given.period_length)
    files = (given.releases, given.returns, given.effort)
    programme = jaxtag.read_programme(*given.sources) if given.sources else None

    @functools.cache
    def tables() -> list[pd.DataFrame]:
        read = programme or read_programme(*files, period_length=period_length, whole=False, **own_reading)
        return [table for table in (read.releases, read.returns, read.effort) if table is not None]

    def places() -> list[str]:
        return labels_in(tables())

    def columns() -> list[str]:
        return [name for table in tables() for name in table]

    sources = SheddingSources(given, reading | taken(given, "na", "release_date"), settings, links, places)
    keywords = _keywords(sources.others(settings), sources.others(links), RETURNS_PARAMETERS, given, columns)
    keywords |= own_reading | dict(
        shedding=sources.build(),
        routes=labels.routes(given.route, lambda: labels_in(tables(), _LABELS[:-1])),
        tags=values.tags(given.tags),
        period_length=period_length,
        growth=None if given.growth is None else jaxtag.Growth(**values.growth(given.growth)),
        **taken(given, "solver", "family", "moves", "selectivity", "seeding", "mixing_rule", "pool_late"),
        **taken(given, "mixing", "max_periods", "last_period", "max_age"),
    )
    if programme is None:
        return jaxtag.ReturnsModel(*files, **keywords)
    return programme.model(**{name: value for name, value in keywords.items() if _is_typed(name, value)})


def labels_in(tables: Sequence[pd.DataFrame], columns: Sequence[str] = _LABELS) -> list[str]:
    """The areas and the cohorts that a programme's tidy tables name."""
    found = (table[name].dropna().unique() for table in tables for name in columns if name in table)
    return list(dict.fromkeys(str(label) for some in found for label in some))


def recaptures(given: SimpleNamespace, read: pd.DataFrame | None = None, **options: Any) -> pd.DataFrame:
    """The tidy table of FILE, or of what has been `read` from it, with the rows that --where keeps."""
    table = jaxtag.read_recaptures(
        values.in_sheet(given.file, given.sheet) if read is None else read,
        on=given.on or None,
        **taken(given, "releases", "on_bad", "na", "release_date"),
        **values.reading(given) | options,
    )
    for column, text in values.pairs("--where", given.where, "experiment=5").items():
        table = select_rows(table, column, labels.listed(text, table[find_column(table, column)].unique))
    return table


def _is_typed(keyword: str, value: Any) -> bool:
    """A flag that was left at its default must not replace what the files say."""
    name = {"routes": "route", "columns": "column"}.get(keyword, keyword)
    source = click.get_current_context().get_parameter_source(name)
    return value is not None if source is None else source is click.core.ParameterSource.COMMANDLINE


def _links(given: SimpleNamespace) -> dict[str, str]:
    return values.pairs("--link", given.link, "rate=identity")


def _keywords(
    settings: dict[str, str],
    links: dict[str, str],
    known: Sequence[str],
    given: SimpleNamespace,
    columns: labels.Known,
) -> dict[str, Any]:
    """The parameters' keywords, with `fixed`, `priors` and `link`. To set one entry is to fix it."""
    fixed: dict[str, float] = {}
    keywords: dict[str, Any] = {}
    for name, text in settings.items():
        if values.is_entry(name):
            fixed[name] = values.number(f"--set {name}", text)
        elif values.is_table(text):
            table = read_table(text, **taken(given, "decimal", "encoding"))
            keywords[values.keyword("--set", name, known)] = table
        else:
            keywords[values.keyword("--set", name, known)] = values.parameter_value(name, text, columns)
    return keywords | {
        "fixed": fixed or None,
        "priors": values.pairs("--prior", given.prior, "'reporting=beta(30, 20)'") or None,
        "link": {values.keyword("--link", name, known): link.lower() for name, link in links.items()} or None,
    }
