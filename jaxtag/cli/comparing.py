"""--select, --compare and --search-hazard: the analyses that fit several models, and report on one."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.model import fits_of_parts, parts_of
from jaxtag.api.records import record_of
from jaxtag.cli import values
from jaxtag.cli.terminal import Cautions
from jaxtag.report.findings import findings_of
from jaxtag.report.render.document import Section

# Each flag, and the tables that it adds to those of --show.
TABLES = {
    "select": ("models", "tests"),
    "compare": ("estimates", "tests", "recaptures"),
    "search_hazard": ("models",),
}


@dataclass(frozen=True)
class Finding:
    """`fit` is the chosen or the pooled one. `plain` holds the keys that it adds to that fit's JSON."""

    fit: Fit
    sections: list[Section]
    plain: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def findings(
    model: Any, columns: list[str], given: SimpleNamespace, cautions: Cautions
) -> tuple[Fit | Fits, list[Finding]]:
    """The fit to report, or one for each level of the `columns` of --each, and what was found for each."""
    if not columns:
        finding = _finding(model, given, cautions)
        return finding.fit, [finding]
    index, parts = parts_of(model, columns)
    found = []
    for levels, part in zip(index.to_frame().to_dict("records"), parts, strict=True):
        with cautions.about(levels):
            found.append(_finding(part, given, cautions))
    return fits_of_parts(model, columns, index, [finding.fit for finding in found]), found


def _finding(model: Any, given: SimpleNamespace, cautions: Cautions) -> Finding:
    if given.select:
        result = model.select_curve(**values.alpha(given))
        fit, key, outcome = result.fit, "selection", {"selected": result.selected}
        if len(result.selected) > 1:
            (shown,) = (number for number in result.selected if result.fits[number] is fit)
            cautions.add(f"Models 2 and 3 cannot be told apart. The estimates are model {shown}'s, by AIC.")
    elif given.search_hazard:
        tag = given.search_tag and given.search_tag.upper()
        result = model.search_hazard(given.search_hazard, tag=tag, **values.alpha(given))
        fit, key, outcome = result.fit, "search", {"selected": result.selected}
    else:
        result = model.compare_groups(given.compare, period=values.period(given), **values.alpha(given))
        fit, key, outcome = result.pooled, "comparison", {"may_pool": result.may_pool}
        if result.tests["rejected"].iloc[0]:
            cautions.add(
                "The estimates are of the pooled fit, which the test rejects. To fit the groups apart, use "
                "--each, or give their column to a parameter with --set."
            )
    plain = outcome | {"verdict": result.verdict, "tables": result.tables}
    return Finding(fit, findings_of(record_of(result)), {key: plain}, result.tables)
