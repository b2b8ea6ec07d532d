"""The cells of a worksheet that make their rows bad, once it is known what their columns mean."""

from collections.abc import Mapping

from jaxtag.tables.source.faults import Faults
from jaxtag.tables.source.grid import Grid
from jaxtag.tables.source.layout import Layout
from jaxtag.tables.source.names import fold

RECALCULATE = "Open the workbook in a spreadsheet, recalculate it, and save it."

_AMOUNTS = (
    "both one aonly bonly none count released returns effort catch recovered duringmixing seeded returned"
)
_UNMERGE = "Unmerge it, and give each cell its own number."


def flag_cells(grid: Grid, layout: Layout, roles: Mapping[str, str], faults: Faults) -> None:
    """A merged number of fish would be counted several times, and a formula with no result not at all."""
    role_of = {name: role for role, name in roles.items()}

    def is_amount(name: str) -> bool:
        if name in role_of or not layout.needs:
            return fold(role_of.get(name, name)) in _AMOUNTS.split()
        # A wide table has a column of amounts for each period, or for each fishery.
        if layout.name == "effort" and not layout.fits(grid.names):
            return True
        return layout.name in ("returns", "effort") and any(map(str.isdigit, name))

    for position, rows in grid.merged_down.items():
        if is_amount(name := grid.names[position]):
            faults.add(
                grid.index.isin(rows), name, "one merged cell gives a number for several rows", _UNMERGE
            )
    for position, rows in grid.merged_across.items():
        problem = "one merged cell gives a number for several columns"
        faults.add(grid.index.isin(rows), grid.names[position], problem, _UNMERGE)
    for position, rows in grid.uncalculated.items():
        if (name := grid.names[position]) in role_of or is_amount(name):
            faults.add(grid.index.isin(rows), name, "the formula has no saved result", RECALCULATE)
