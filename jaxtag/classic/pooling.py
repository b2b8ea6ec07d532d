"""The bias from pooling groups that shed differently (Hearn, Leigh & Beverton 1991)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.classic.inputs import (
    Columns,
    PerGroup,
    Periods,
    Shedding,
    carrying,
    per_group,
    positive,
    read_double_tags,
)
from jaxtag.errors import DataError
from jaxtag.models.shedding.analyses.corrections import TOTAL, corrected_table, refuse_total
from jaxtag.tables import Source


def pooling_bias(retention: PerGroup | Sequence[float], released: PerGroup | Sequence[float]) -> pd.DataFrame:
    """Compute the bias from pooling groups that shed differently (Hearn, Leigh & Beverton 1991).

    Args:
        retention: Each group's probability Q that a tag is still on, at one time. A dict by group, or a list.
        released: The groups' sizes or shares x, in the same form.

    Returns:
        A row for each group, and a last row "total", with `share`, `retention` and these columns.

        - `weighting_factor` is 1 / Q(2 − Q), and in total 1 / Σ x·Q(2 − Q) (eq. 4).
        - `apparent_retention` is P = Σ x·Q² / Σ x·Q, which the pooled data show (eq. 5).
        - `apparent_weighting_factor` is 1 / P(2 − P) (eq. 6).
        - `bias` is the relative bias of the recaptures when they are corrected by P (eq. 7).
        - `single_tag_bias` is the same for single-tagged fish, Q / P − 1.

    Example:
        >>> jaxtag.classic.pooling_bias([0.9, 0.3], [500, 500])["bias"].round(2).tolist()
        [0.06, -0.46, -0.2]
    """
    retention, released = _as_dict("retention", retention), _as_dict("released", released)
    if not retention or len(retention) != len(released):
        raise DataError("retention and released must each have one value for every group.")
    refuse_total(retention)
    kept = np.array([positive("retention", value, at_most=1) for value in retention.values()])
    share = np.array([positive("released", value) for value in per_group("released", released, retention)])
    share /= share.sum()
    apparent = share @ kept**2 / (share @ kept)
    tagged = kept * (2 - kept)
    kept, tagged = np.append(kept, share @ kept), np.append(tagged, share @ tagged)
    return pd.DataFrame(
        {
            "share": np.append(share, 1),
            "retention": kept,
            "weighting_factor": 1 / tagged,
            "apparent_retention": apparent,
            "apparent_weighting_factor": 1 / (apparent * (2 - apparent)),
            "bias": tagged / (apparent * (2 - apparent)) - 1,
            "single_tag_bias": kept / apparent - 1,
        },
        index=pd.Index([*retention, TOTAL], name="group"),
    )


def corrected_recaptures(
    recaptures: Source,
    by: str,
    shedding: Mapping[Any, Shedding],
    pooled: Shedding,
    *,
    period: Periods = None,
    columns: Columns = None,
) -> pd.DataFrame:
    """Correct recaptures for fish that lost both tags: Table 5 of Hearn, Leigh & Beverton (1991).

    Args:
        recaptures: A recapture table, as for `SheddingModel`.
        by: The column of the groups.
        shedding: A `Retention` or a shedding fit for each group, as a dict.
        pooled: The `Retention` or shedding fit of all the groups together.
        period: A column, or breaks in years at liberty. By default, the whole years at liberty.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        For each period, a row for each group and one for their "total", with these columns.

        - `recaptures` is the number of fish returned.
        - `corrected` is Σ 1 / (probability of carrying a tag at the fish's own time), by the group's curve.
        - `pooled` is the same by the pooled curve.
        - `bias` is pooled / corrected − 1.
        - `flag` is set where a group has fewer than two recaptures, for which the paper gives no bias.
    """
    table, (group,) = read_double_tags(recaptures, [by], period, columns)
    table = table[table["both"] + table["one"] > 0]
    fish, years = (table["both"] + table["one"]).to_numpy(), table["years"].to_numpy()
    codes, levels = pd.factorize(table[group], sort=True)
    own = np.empty(len(table))
    for code, curve in enumerate(per_group("shedding", shedding, levels)):
        rows = codes == code
        own[rows] = carrying(f"shedding[{str(levels[code])!r}]", curve, years[rows], 2)
    return corrected_table(table[group], table["period"], fish, own, carrying("pooled", pooled, years, 2))


def _as_dict(argument: str, values: Any) -> dict[Any, Any]:
    if isinstance(values, Mapping | pd.Series):
        return dict(values.items())
    if np.ndim(values) != 1:
        raise DataError(f"{argument} must be a dict or a list with a value for each group, not {values!r}.")
    return dict(enumerate(values))
