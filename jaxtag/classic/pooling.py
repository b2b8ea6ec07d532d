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
    """What pooling does at a time when the groups' tags have these chances Q of being on: eqs. 4-7.

    `released` gives the groups' sizes or shares x. Both are dicts by group, or lists in one order.
    The result has a row for each group and a last, "total", for all together:

        weighting_factor           1 / Q(2 − Q); in total 1 / Σ x·Q(2 − Q)     (eq. 4)
        apparent_retention         P = Σ x·Q² / Σ x·Q, what pooled data show   (eq. 5)
        apparent_weighting_factor  1 / P(2 − P)                                (eq. 6)
        bias                       of the recaptures corrected by P, relative  (eq. 7)
        single_tag_bias            the same for single-tagged fish, Q / P − 1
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
    """Recaptures corrected for fish that lost both tags, by each group's curve and by the pooled one.

    This is the paper's Table 5. `shedding` holds a `Retention` or a shedding fit for each level of the
    column `by`, and `pooled` the one for all together; `period` is as in `chapman`. Each period has a
    row for each group and one for their "total":

        recaptures  the fish returned
        corrected   Σ 1 / (chance of carrying a tag at the fish's own time), by the group's curve
        pooled      the same by the pooled curve
        bias        pooled / corrected − 1
        flag        set where a group has under two recaptures, for which the paper gives no bias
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
