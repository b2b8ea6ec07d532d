"""--average: predictions from several shedding curves, weighted by AIC."""

from types import SimpleNamespace
from typing import Any

from jaxtag.api.records import record_of
from jaxtag.cli import labels, values
from jaxtag.cli.answers import Answer
from jaxtag.cli.results import shown
from jaxtag.cli.showing import shedding_tables
from jaxtag.errors import one_of
from jaxtag.report.findings import findings_of


def average(model: Any, given: SimpleNamespace) -> Answer:
    makers = shedding_tables(given) | {"models": lambda averaged: averaged.models}
    names = [name for name, _ in values.tables(given.show)]
    for name in names:
        one_of("--show, with --average,", name, makers)
    if given.select:
        result = model.select_curve(**values.alpha(given)).average()
    else:
        curves = labels.listed(given.average.lower())
        result = model.average_curves(curves) if curves else model.average_curves()
    tables = {name: makers[name](result) for name in dict.fromkeys(["shedding", *names])}
    sections = [*findings_of(record_of(result)), *shown({"averaged_shedding": tables["shedding"]})]
    answer = Answer(sections, tables["shedding"], {"verdict": result.verdict, **result.tables}, tables=tables)
    return answer.of(record_of(model).inputs()["recaptures"])
