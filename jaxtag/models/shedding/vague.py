"""Times at liberty that are known only to lie in a range: the quadrature that averages over them.

Each range has as many Gauss-Legendre nodes as it needs, from one for an exact time and three for a month, so
a few wide classes do not slow a table of dates. While the hazard is under 3 a year, the chances are right to
about six figures. The corner of a floored linear hazard moves with the parameters, and costs one or two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtag.tables.fields.kinds import RANGE
from jaxtag.terms.grid import padded_size

_REACH = 25.0  # A range is followed until Z × years has grown by this, and e^−25 of its fish are left.
# A span up to each relative width has so many nodes. One that begins near a singular hazard has more, which
# are crowded towards its start: they are Gauss-Legendre's in the fourth root of time.
_WIDTHS, _ORDERS, _CROWDED = (0.0, 0.1, 0.25, 1.0), (1, 3, 4, 6, 8), (1, 8, 10, 13, 16)


class Nodes(NamedTuple):
    """Times, the `row` that each is for, in order, and `weights` that sum to 1 within each row."""

    years: np.ndarray
    weights: np.ndarray
    row: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """For each row, of a value at each node."""
        return np.bincount(self.row, self.weights * values)


def is_vague(table: pd.DataFrame) -> np.ndarray:
    """Which rows have a range of times."""
    if "years_to" not in table:
        return np.zeros(len(table), bool)
    return table["years_from"].to_numpy() < table["years_to"].to_numpy()


def nodes_of(
    ranges: pd.DataFrame, total_mortality: float, knots: Sequence[float] = (), singular: bool = False
) -> Nodes:
    """The weights are exp(−Zt). A `singular` hazard may change without limit just after release."""
    start, end, taper = (ranges[name].to_numpy(float) if name in ranges else 0.0 for name in RANGE)
    start, end, taper = np.broadcast_arrays(start, end, taper)
    first, scale = np.maximum(start, 0), 2 / max(total_mortality, 2)
    last = np.minimum(end, first + _REACH / total_mortality) if total_mortality else end
    corners = [start + taper, end - taper] if taper.any() else []
    row, low, high = _spans(first, last, scale, [*knots, *corners])

    width = (high - low) / scale
    crowded = singular & (high > 3 * low)
    if singular:
        width = np.where(crowded, width, np.maximum(width, (high - low) / (4 * np.where(low > 0, low, 1.0))))
    size = np.searchsorted(_WIDTHS, width)
    orders = np.where(crowded, np.take(_CROWDED, size), np.take(_ORDERS, size))
    span = np.repeat(np.arange(len(row)), orders)
    place, weights = np.zeros((2, len(span)))
    for order in np.unique(orders):
        own = orders[span] == order
        abscissae, shares = np.polynomial.legendre.leggauss(order)
        place[own], weights[own] = (np.resize(each, own.sum()) for each in ((abscissae + 1) / 2, shares))
    power = np.where(crowded, 4.0, 1.0)[span]
    row, low, high = row[span], low[span] ** (1 / power), high[span] ** (1 / power)
    root = low + place * (high - low)
    years = root**power
    weights *= np.where(high > low, (high - low) * power * root ** (power - 1), 1.0)
    weights *= np.exp(-total_mortality * (years - first[row]))
    # The difference of two vague dates is likeliest in the middle of its range.
    edge = np.minimum(years - start[row], end[row] - years)
    weights *= np.divide(edge, taper[row], out=np.ones(len(row)), where=edge < taper[row])
    return Nodes(years, weights / np.bincount(row, weights)[row], row)


def node_arrays(nodes: Nodes, rows: int) -> dict[str, np.ndarray]:
    """The kernel's data, for so many padded rows. A row of padding has one node, and spare ones no weight."""
    row = np.append(nodes.row, np.arange(nodes.row[-1] + 1, rows))
    spare = (0, padded_size(len(row), (256, 1024)) - len(row))
    years, weights = (np.append(part, np.ones(len(row) - len(part))) for part in (nodes.years, nodes.weights))
    return {
        "node_years": np.pad(years, spare, "edge"),
        "node_weights": np.pad(weights, spare),
        "node_row": np.pad(row, spare, "edge").astype(np.int32),
        "first_node": np.searchsorted(row, np.arange(rows)).astype(np.int32),
    }


def _spans(
    first: np.ndarray, last: np.ndarray, scale: float, corners: Sequence[float | np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each range cut at the corners, and where its length doubles: the row, start and end of each part."""
    doublings = int(np.ceil(np.log2(max((last - first).max() / scale, 1))))
    cuts = [*corners, *(first + scale * 2**power for power in range(doublings))]
    rows, lows = [np.arange(len(first))], [first]
    for cut in (np.broadcast_to(each, first.shape) for each in cuts):
        inside = np.flatnonzero((first + 1e-9 < cut) & (cut < last - 1e-9))
        rows, lows = [*rows, inside], [*lows, cut[inside]]
    row, low = np.concatenate(rows), np.concatenate(lows)
    order = np.lexsort((low, row))
    row, low = row[order], low[order]
    high = np.where(np.diff(row, append=-1) == 0, np.roll(low, -1), last[row])
    kept = (high > low) | (first == last)[row]
    return row[kept], low[kept], high[kept]
