"""A table with no fixed layout."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxtag.tables.fields import kinds
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.source.layout import Layout, Options, checked_mapping
from jaxtag.tables.source.reader import Source, read_sheet
from jaxtag.tables.source.sheet import check_mapping_used


def read_table(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Any table, each column as numbers or as labels. `columns` renames those of them that it has."""
    mapping = checked_mapping(columns, columns if isinstance(columns, Mapping) else ())
    mapping = {ours.rpartition(".")[2]: name for ours, name in mapping.items()}
    layout = Layout("data", tuple(mapping), (), (), mapping, (*kinds.RECAPTURE_NAMES, *kinds.PROGRAMME_NAMES))
    sheet = read_sheet(source, layout, Options(None, decimal, encoding))
    # A programme's names are shared among its tables, so this one need not have them all.
    shared = {role for kind in ("releases", "effort") for role in kinds.layout(kind, {}).roles}
    check_mapping_used({ours: name for ours, name in mapping.items() if ours not in shared}, [sheet])
    sheet.check_roles_differ()
    sheet.faults.settle()
    names = sheet.roles | {name: name for name in sheet.spare()}
    values = read_covariates(sheet, list(names.values()))
    return sheet.finish({ours: values[name] for ours, name in names.items()}, np.ones(len(sheet), bool), {})
