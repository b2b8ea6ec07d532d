"""A table with no fixed layout."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxtag.tables import kinds
from jaxtag.tables.covariates import read_covariates
from jaxtag.tables.layout import Layout, Options, checked_mapping
from jaxtag.tables.reader import Source, read_sheet
from jaxtag.tables.sheet import check_mapping_used


def read_table(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Any table, each column as numbers or as labels. `columns` renames those of them that it has."""
    mapping = checked_mapping(columns, columns if isinstance(columns, Mapping) else ())
    layout = Layout("data", tuple(mapping), (), (), mapping, (*kinds.RECAPTURE_NAMES, *kinds.PROGRAMME_NAMES))
    sheet = read_sheet(source, layout, Options(None, decimal, encoding))
    # The names may be shared with other tables, so only one that no layout knows must be here.
    check_mapping_used({k: v for k, v in mapping.items() if k not in kinds.PROGRAMME_NAMES}, [sheet])
    sheet.check_roles_differ()
    sheet.faults.settle()
    names = sheet.roles | {name: name for name in sheet.spare()}
    values = read_covariates(sheet, list(names.values()))
    return sheet.finish({ours: values[name] for ours, name in names.items()}, np.ones(len(sheet), bool), {})
