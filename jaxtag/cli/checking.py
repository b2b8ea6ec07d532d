"""`jaxtag check`: how files are understood."""

from types import SimpleNamespace
from typing import Any

import pandas as pd

from jaxtag.cli.plain import strict_json
from jaxtag.cli.terminal import BAD_INPUT, RESULT, say
from jaxtag.cli.values import in_sheet, reading
from jaxtag.cli.wording import with_flags
from jaxtag.io.packages.checking import checked_packages
from jaxtag.report.render import text
from jaxtag.report.render.document import Block, Section
from jaxtag.tables import COUNTS, Checked, check_file
from jaxtag.util.wording import counted

_ROWS_SHOWN = 5
_USED_BY = {
    "recaptures": "recaptures of double-tagged fish, for jaxtag shedding",
    "release sheet": "a release sheet, for jaxtag shedding --releases",
    "releases": "cohorts released, for jaxtag returns --releases",
    "returns": "returns, for jaxtag returns --returns",
    "effort": "effort or catch, for jaxtag returns --effort",
    None: "not understood",
}


def check_files(given: SimpleNamespace) -> int:
    options: dict[str, Any] = reading(given) | {"releases": given.releases, "on": given.on or None}
    options |= {"kind": given.kind and given.kind.replace("_", " "), "period_length": given.period_length}
    options |= {"na": given.na, "release_date": given.release_date}
    options |= {"total_mortality": given.total_mortality, "fish": given.fish}
    packages, others = checked_packages([in_sheet(file, given.sheet) for file in given.files])
    tables = [*packages, *(check_file(*others, **options) if others else ())]
    if given.json:
        say(strict_json([_plain(table) for table in tables]))
    else:
        say(text.document(_section(table) for table in tables))
    # A workbook may hold sheets of notes beside its tables.
    known = [table for table in tables if table.kind or table.source in given.files] or tables
    return BAD_INPUT if any(table.faults for table in known) else RESULT


def _section(checked: Checked) -> Section:
    notes = [note for note in checked.notes if not any(text.endswith(note) for text in checked.warnings)]
    blocks: list[Block] = [[with_flags(note) for note in (*notes, *checked.set_aside)]]
    if (table := checked.table) is not None:
        usable = f"{counted(len(table), 'row')} can be used"
        if checked.kind not in _USED_BY:
            usable = f"The releases have {counted(len(table), 'row')}"
        if checked.kind == "recaptures":
            table = table.drop(columns=[name for name in COUNTS[1:] if not table[name].any()])
            usable += f", with {table.filter(COUNTS).to_numpy().sum():,.0f} fish"
        blocks += [f"{usable}.", _first_rows(table)]
    if checked.warnings:
        blocks += ["Warnings:", [with_flags(warning) for warning in checked.warnings]]
    for line in with_flags(checked.faults).splitlines() or ["No fault was found."]:
        blocks.append([line[2:]] if line.startswith("- ") else line)
    return Section(
        f"{checked.source}: {_USED_BY.get(checked.kind, f'{checked.kind}, for jaxtag returns --from')}",
        blocks,
    )


def _first_rows(table: pd.DataFrame) -> pd.DataFrame:
    first = table.head(_ROWS_SHOWN).rename_axis("row")
    return first.assign(**{name: days.dt.date for name, days in first.select_dtypes("datetime").items()})


def _plain(checked: Checked) -> dict[str, Any]:
    table = checked.table
    first = [] if table is None else _first_rows(table)
    return {
        "source": checked.source,
        "kind": checked.kind,
        "rows": 0 if table is None else len(table),
        "notes": checked.notes,
        "set_aside": checked.set_aside,
        "faults": with_flags(checked.faults).splitlines(),
        "warnings": [with_flags(warning) for warning in checked.warnings],
        "first_rows": first,
    }
