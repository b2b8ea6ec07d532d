"""Chapman's estimate of retention in each period, and lines through its logarithm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.classic.inputs import Columns, Grouping, Periods, positive, read_double_tags
from jaxtag.errors import warn
from jaxtag.tables import Source
from jaxtag.tables.fields.dates import DAYS_PER_YEAR

_NO_DOUBLES = "no fish in a period kept both tags: use wider periods"
_ONE_TIME = "all recaptures are at one time: a line needs two periods"
_NEGATIVE_RATE = "negative rate: retention appears to rise with time"
_ABOVE_ONE = "initial retention above 1"


def chapman(
    recaptures: Source, *, by: Grouping = None, period: Periods = None, columns: Columns = None
) -> pd.DataFrame:
    """Estimate retention in each period, with no curve assumed: eqs. 1-3 of Hearn, Leigh & Beverton (1991).

    Args:
        recaptures: A recapture table, as for `SheddingModel`.
        by: A column, or a list of columns, whose levels are kept apart.
        period: A column, or breaks in years at liberty. By default, the whole years at liberty.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        A row for each group and period with a recapture. It has the mean `years` at liberty, the counts
        `both` and `one`, and these columns. Where no fish kept both tags, the last two are infinite.

        - `retention` is Q = 2·both / (2·both + one).
        - `weighting_factor` is 1 / Q(2 − Q), the number of caught fish that one return stands for.
        - `lost_both` is one² / (4·both), the number of fish caught with no tag left.

    Example:
        >>> jaxtag.classic.chapman(sbt[sbt.experiment == 7])["retention"].head(3).round(2).tolist()
        [0.9, 0.86, 0.83]
    """
    table, _ = _by_period(recaptures, by, period, columns)
    lost_both = table["one"] ** 2 / (4 * table["both"])
    weighting_factor = 1 + lost_both / (table["both"] + table["one"])
    return table.assign(weighting_factor=weighting_factor, lost_both=lost_both)


def shedding_regression(
    recaptures: Source,
    *,
    by: Grouping = None,
    period: Periods = None,
    weighted: bool = False,
    days_per_year: float = DAYS_PER_YEAR,
    columns: Columns = None,
) -> pd.DataFrame:
    """Fit the regression of Baglin et al. (1980): log Q = log(initial_retention) − rate × years.

    Each period is one point: the retention Q from `chapman`, at the mean time at liberty.

    Args:
        recaptures: A recapture table, as for `SheddingModel`.
        by: A column, or a list of columns, whose levels are kept apart.
        period: A column, or breaks in years at liberty. By default, the whole years at liberty.
        weighted: Whether to weight each period by its number of recaptures.
        days_per_year: The rate is per this many days. Baglin et al. used 365.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        A row for each group, with `periods`, `recaptures`, `initial_retention`, `rate` and `flag`. An
        impossible estimate is reported as it is, with the reason in `flag` and a `FitWarning`.
    """
    table, groups = _by_period(recaptures, by, period, columns)
    rows = [
        {**key, "periods": len(points), **_line(points, weighted, days_per_year)}
        for key, points in _each_group(table, groups)
    ]
    return _with_warning(pd.DataFrame(rows), groups)


def two_period_estimates(
    recaptures: Source,
    *,
    by: Grouping = None,
    period: Periods = None,
    days_per_year: float = DAYS_PER_YEAR,
    columns: Columns = None,
) -> pd.DataFrame:
    """Estimate the shedding rate between successive periods: Tables 7 and 8 of Baglin et al. (1980).

    The estimates show whether the rate is constant.

    Args:
        recaptures: A recapture table, as for `SheddingModel`.
        by: A column, or a list of columns, whose levels are kept apart.
        period: A column, or breaks in years at liberty. By default, the whole years at liberty.
        days_per_year: The rate is per this many days. Baglin et al. used 365.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        A row for each group and pair of periods, with `from_period`, `to_period`, `recaptures`,
        `initial_retention`, `rate` and `flag`. Only a group's first pair estimates initial retention, so it
        is NaN for the others.
    """
    table, groups = _by_period(recaptures, by, period, columns)
    rows = []
    for key, points in _each_group(table, groups):
        for start in range(max(len(points) - 1, 1)):
            pair = points.sort_values("years").iloc[start : start + 2]
            span = {"from_period": pair["period"].iloc[0], "to_period": pair["period"].iloc[-1]}
            rows.append({**key, **span, **_line(pair, False, days_per_year, from_release=start == 0)})
    return _with_warning(pd.DataFrame(rows), [*groups, "from_period"])


def _by_period(
    recaptures: Source, by: Grouping, period: Periods, columns: Columns
) -> tuple[pd.DataFrame, list[str]]:
    table, groups = read_double_tags(recaptures, by, period, columns)
    fish = table["both"] + table["one"]
    sums = (
        table.assign(years=table["years"] * fish)[fish > 0].groupby([*groups, "period"], observed=True).sum()
    )
    sums["years"] /= sums["both"] + sums["one"]
    sums["retention"] = 2 * sums["both"] / (2 * sums["both"] + sums["one"])
    return sums.reset_index(), groups


def _each_group(table: pd.DataFrame, groups: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    for key, rows in table.groupby(groups, observed=True) if groups else [((), table)]:
        yield dict(zip(groups, key, strict=True)), rows


def _line(
    points: pd.DataFrame, weighted: bool, days_per_year: float, from_release: bool = True
) -> dict[str, Any]:
    years = points["years"].to_numpy() * DAYS_PER_YEAR / positive("days_per_year", days_per_year)
    fish = (points["both"] + points["one"]).to_numpy()
    result = {"recaptures": fish.sum(), "initial_retention": np.nan, "rate": np.nan}
    if np.allclose(years, years[0], rtol=1e-12, atol=0):
        return result | {"flag": _ONE_TIME}
    if (points["both"] == 0).any():
        return result | {"flag": _NO_DOUBLES}
    log_retention = np.log(points["retention"].to_numpy())
    # polyfit's weights multiply the residuals, not their squares.
    slope, intercept = np.polyfit(years, log_retention, 1, w=np.sqrt(fish) if weighted else None)
    rounding = 1e-12
    flags = {_NEGATIVE_RATE: slope > rounding, _ABOVE_ONE: from_release and intercept > rounding}
    return result | {
        "initial_retention": np.exp(intercept) if from_release else np.nan,
        "rate": -slope,
        "flag": "; ".join(flag for flag, raised in flags.items() if raised),
    }


def _with_warning(result: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    lines = [
        ", ".join([*(f"{name} {row[name]}" for name in key), row["flag"]])
        for row in result[result["flag"] != ""].to_dict("records")
    ]
    if lines:
        warn(
            f"Doubtful shedding estimates ({' | '.join(lines)}). Few recaptures, or pooled groups that "
            "shed differently, can do this. SheddingModel keeps its estimates in range."
        )
    return result
