"""`jaxtag classic`: the work of each of its commands, under the name of its function in the library."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag import classic
from jaxtag.classic.mortality import with_outcome
from jaxtag.cli import building, labels, values
from jaxtag.cli.answers import Answer
from jaxtag.cli.shedding_sources import known_shedding
from jaxtag.errors import DataError
from jaxtag.report.render.document import Section
from jaxtag.tables import find_column, read_table


def hsh(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given, with_outcome(_plain_table(given)), columns=None)
    known = _levels(table, given.by)
    options = {
        "shedding": values.one_or_each(given, "shedding", known, known_shedding),
        "tags": values.one_or_each(given, "tags", known, lambda _, text: values.tags(text)),
        **{name: values.one_or_each(given, name, known) for name in ("reporting", "tagging_survival")},
    }
    stated = {name: value for name, value in options.items() if value is not None}
    estimate = classic.hsh(table, values.one_or_each(given, "released", known), by=given.by, **stated)
    row = pd.DataFrame([dataclasses.asdict(estimate)]).drop(columns="caution")
    blocks = [_unflagged(row), "Rates are per year, and se is by the jackknife.", estimate.caution]
    return _answer("Natural mortality by HSH", row, "mortality", table, blocks)


def kirkwood(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    estimate = classic.kirkwood(
        table,
        given.curve,
        initial_retention="estimate" if given.initial_retention is None else given.initial_retention,
        period=values.period(given),
    )
    rows = pd.DataFrame({"estimate": estimate.params, "se": estimate.se}).rename_axis("parameter")
    blocks = [rows, f"Rates are per year. The weighted sum of squares is {estimate.rss:.4g}.", estimate.table]
    answer = _answer(
        "Kirkwood's grouped estimate", rows.assign(flag=estimate.flag), "estimate", table, blocks
    )
    plain = {**answer.plain, "rss": estimate.rss, "classes": estimate.table}
    return dataclasses.replace(answer, plain=plain, found="no minimum" not in estimate.flag)


def chapman(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    return _answer(
        "Retention in each period", classic.chapman(table, **_groups(given, table)), "years", table
    )


def shedding_regression(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    options = _groups(given, table) | values.taken(given, "weighted", "days_per_year")
    return _answer("Shedding by regression", classic.shedding_regression(table, **options), "rate", table)


def two_period_estimates(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    rows = classic.two_period_estimates(table, **_groups(given, table), days_per_year=given.days_per_year)
    return _answer("Shedding between successive periods", rows, "rate", table)


def return_rate_tests(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    released = _each(given, "released", _levels(table, given.by))
    rows = classic.return_rate_tests(table, released, given.by, period=values.period(given))
    return _answer("Chi-square tests of the return rates", rows, "p_value", table)


def return_pattern_test(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    released = _each(given, "released", _levels(table, given.by))
    test = classic.return_pattern_test(table, released, given.by, period=values.period(given))
    return _of_test("Chi-square test of the patterns of return", test, table)


def recovery_test(given: SimpleNamespace) -> Answer:
    table = _plain_table(given)
    return _of_test("Chi-square test of the recovery rates", classic.recovery_test(table, given.by), table)


def corrected_recaptures(given: SimpleNamespace) -> Answer:
    table = building.recaptures(given)
    curves = _each(given, "shedding", _levels(table, given.by), known_shedding)
    pooled = known_shedding("--pooled", given.pooled)
    rows = classic.corrected_recaptures(table, given.by, curves, pooled, period=values.period(given))
    return _answer("Recaptures, corrected for fish that lost both tags", rows, "corrected", table)


def pooling_bias(given: SimpleNamespace) -> Answer:
    def known() -> list[str]:
        return [text.rpartition("=")[0] for text in given.retention]

    rows = classic.pooling_bias(_each(given, "retention", known), _each(given, "released", known))
    return Answer([Section("The bias from pooling", [rows])], rows)


def _answer(
    title: str, rows: pd.DataFrame, result: str, data: pd.DataFrame, blocks: list[Any] | None = None
) -> Answer:
    """Something was found if the column `result` has a value. By default, the `rows` are what is printed."""
    sections = [Section(title, blocks or [_unflagged(rows)])]
    return Answer(sections, rows, found=bool(rows[result].notna().any())).of(data)


def _of_test(title: str, test: Any, data: pd.DataFrame) -> Answer:
    row = pd.DataFrame([{name: getattr(test, name) for name in ("statistic", "df", "p_value", "flag")}])
    answer = _answer(title, row, "p_value", data, [_unflagged(row), test.table])
    return dataclasses.replace(answer, plain={**answer.plain, "counts": test.table})


def _unflagged(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns="flag") if "flag" in rows and not rows["flag"].any() else rows


def _plain_table(given: SimpleNamespace) -> pd.DataFrame:
    file = values.in_sheet(given.file, given.sheet)
    return read_table(file, columns=values.columns(given), **values.taken(given, "decimal", "encoding"))


def _levels(table: pd.DataFrame, column: str | None) -> labels.Known:
    return tuple if column is None else table[find_column(table, column)].unique


def _each(
    given: SimpleNamespace, name: str, known: labels.Known, read: Any = values.number
) -> dict[str, Any]:
    if not isinstance(found := values.one_or_each(given, name, known, read), dict):
        raise DataError(f"Give --{name} once for each group, as in --{name} GROUP={getattr(given, name)[0]}.")
    return found


def _groups(given: SimpleNamespace, table: pd.DataFrame) -> dict[str, Any]:
    by = [name for text in given.by for name in labels.listed(text, table.keys)]
    return {"by": by, "period": values.period(given)}
