"""Pearson's chi-square tests of whether groups are returned alike, with no continuity correction."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtag.classic.inputs import (
    Columns,
    PerGroup,
    Periods,
    no_dropping,
    per_group,
    positive,
    read_double_tags,
)
from jaxtag.errors import DataError, warn
from jaxtag.tables import Faults, Source, find_column, read_table

_SPARSE = "expected counts are small, so the p-value is rough"
_NOTHING_TO_COMPARE = "there is nothing to compare: one group, or one outcome, holds all the fish"


@dataclass(frozen=True, eq=False)
class ChiSquareTest:
    """Pearson's chi-square test, from `recovery_test` or `return_pattern_test`.

    Attributes:
        statistic: The chi-square statistic, with no continuity correction.
        df: Its degrees of freedom.
        p_value: The p-value, or NaN if there is nothing to compare.
        flag: Why the test is doubtful, or an empty string.
        table: The counts that were tested, with a row for each group.
    """

    statistic: float
    df: int
    p_value: float
    flag: str
    table: pd.DataFrame

    def __repr__(self) -> str:
        verdict = f"chi-square {self.statistic:.3f} on {self.df} df, p = {self.p_value:.3g}"
        return f"{self.table.to_string()}\n{verdict}{f' ({self.flag})' if self.flag else ''}"


def recovery_test(groups: Source, by: str, *, columns: Columns = None) -> ChiSquareTest:
    """Compare the proportions recovered after mixing: eq. 9 of Hearn, Leigh & Beverton (1991).

    A group that sheds more tags should be recovered less often.

    Args:
        groups: A table with the column of the groups, `released`, `recovered` (after the mixing period) and
            optionally `during_mixing`. The rows of one group are added up.
        by: The column of the groups.
        columns: Your names for jaxtag's columns, such as `{"released": "Tagged"}`.

    Returns:
        A `ChiSquareTest`. Its table has `recovery_rate`, which is recovered / (released − during_mixing).
    """
    with no_dropping():
        table = read_table(groups, columns=columns)
    group = find_column(table, by)
    counts = _read_counts(table, group).groupby(pd.Index(table[group]), sort=False, observed=True).sum()
    at_large = counts["released"] - counts["during_mixing"]
    test = _pearson(np.column_stack([counts["recovered"], at_large - counts["recovered"]]))
    _warn([test["flag"]])
    return ChiSquareTest(**test, table=counts.assign(recovery_rate=counts["recovered"] / at_large))


def return_rate_tests(
    recaptures: Source, released: PerGroup, by: str, *, period: Periods = None, columns: Columns = None
) -> pd.DataFrame:
    """Compare the groups' return rates in each period: Tables 2 and 3 of Baglin et al. (1980).

    A return rate is the period's returns over the fish not returned before it. Periods are taken in sorted
    order. Labels with no number in them are put in the order of their times at liberty.

    Args:
        recaptures: A recapture table, as for `SheddingModel`.
        released: The number of fish released, as a dict by group.
        by: The column of the groups.
        period: A column, or breaks in years at liberty. By default, the whole years at liberty.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        A row for each period, with `return_rate[GROUP]`, `statistic`, `df`, `p_value` and `flag`.
    """
    counts, releases = _returns_by_group(recaptures, released, by, period, columns)
    returns = counts["both"] + counts["one"]
    at_large = releases - (returns.cumsum() - returns)
    tests = [
        _pearson(np.column_stack([returned, exposed - returned]))
        for returned, exposed in zip(returns.to_numpy(), at_large.to_numpy(), strict=True)
    ]
    _warn([test["flag"] for test in tests])
    rates = (returns / at_large).rename(columns=lambda group: f"return_rate[{group}]")
    return rates.join(pd.DataFrame(tests, index=rates.index)).rename_axis(columns=None).reset_index()


def return_pattern_test(
    recaptures: Source, released: PerGroup, by: str, *, period: Periods = None, columns: Columns = None
) -> ChiSquareTest:
    """Compare the groups' whole patterns of return: Tables 6 and 8 of Baglin et al. (1980).

    Each group's fish are classed as returned with both tags or with one in each period, or as not returned.
    So the test responds to differences in fishing as well as in shedding.

    Args:
        recaptures: A recapture table, as for `SheddingModel`.
        released: The number of fish released, as a dict by group.
        by: The column of the groups.
        period: A column, or breaks in years at liberty. By default, the whole years at liberty.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        A `ChiSquareTest`.
    """
    counts, releases = _returns_by_group(recaptures, released, by, period, columns)
    cells = {f"{when}: {tags}": counts[tags].loc[when] for when in counts.index for tags in ("both", "one")}
    table = pd.DataFrame(cells)
    table["not returned"] = releases - table.sum(axis="columns")
    test = _pearson(table.to_numpy(float))
    _warn([test["flag"]])
    return ChiSquareTest(**test, table=table)


def _read_counts(table: pd.DataFrame, group: str) -> pd.DataFrame:
    known = {"released", "recovered", "during_mixing"}
    faults = Faults(table)
    faults.add(table[group].isna(), group, "the group is blank", "Fill it in.")
    counts = pd.DataFrame(index=table.index)
    for name in ("released", "during_mixing", "recovered"):
        try:
            cells = table[find_column(table, name)]
        except DataError:
            # With no other column to be a misspelling of it, an absent mixing period is meant.
            if name != "during_mixing" or len(table.columns) > len(known):
                raise
            cells = pd.Series(0, table.index)
        counts[name] = numbers = pd.to_numeric(cells, errors="coerce").to_numpy()
        bad = ~(np.isfinite(numbers) & (numbers >= 0))
        faults.add(bad, name, "this is not a number of fish", "Give zero or more.", values=cells)
    too_many = counts["recovered"] + counts["during_mixing"] > counts["released"]
    faults.add(too_many, "recovered", "more fish were recovered than released", "Correct the counts.")
    faults.refuse()
    return counts


def _returns_by_group(
    recaptures: Source, released: PerGroup, by: str, period: Periods, columns: Columns
) -> tuple[pd.DataFrame, pd.Series]:
    """Returns with a row per period and columns (both or one, group); and the releases of each group."""
    table, (group,) = read_double_tags(recaptures, [by], period, columns)
    per_group("released", released, table[group].unique())
    # A group with no returns is known from `released` alone, and belongs in the test.
    releases = pd.Series({str(key): positive(f"released[{key!r}]", n) for key, n in released.items()})
    table = table[table["both"] + table["one"] > 0].astype({group: str})
    counts = table.groupby(["period", group], observed=True)[["both", "one"]].sum().unstack(fill_value=0)
    layout = pd.MultiIndex.from_product([["both", "one"], releases.index], names=[None, group])
    counts = counts.reindex(_periods_in_order(table, group), columns=layout, fill_value=0)
    for name, returned in (counts["both"] + counts["one"]).sum().items():
        if returned > releases[name]:
            raise DataError(f"{name!r} has {returned} returns, but released is {releases[name]:g}.")
    return counts, releases


def _periods_in_order(table: pd.DataFrame, group: str) -> pd.Index:
    """Text is sorted by the numbers in it, as in "year 9", "year 10". With none, it is sorted by time."""
    times = table.groupby(["period", group], observed=True)["years"].mean().unstack()
    periods = times.index
    if getattr(periods, "ordered", False) or not all(isinstance(label, str) for label in periods):
        return periods
    if all(any(map(str.isdigit, label)) for label in periods):
        return pd.Index(sorted(periods, key=_words_and_numbers), name=periods.name)
    backward = (times < times.cummax()).any(axis=None)
    return times.mean(axis="columns").sort_values(kind="stable").index if backward else periods


def _words_and_numbers(label: str) -> list[str | float]:
    return [float(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", label))]


def _pearson(observed: NDArray) -> dict[str, Any]:
    """The test of independence. An empty row or column holds no information, and takes no df."""
    from scipy import stats

    observed = observed[observed.sum(axis=1) > 0][:, observed.sum(axis=0) > 0]
    if min(observed.shape) < 2:
        return {"statistic": np.nan, "df": 0, "p_value": np.nan, "flag": _NOTHING_TO_COMPARE}
    statistic, p_value, df, expected = stats.chi2_contingency(observed, correction=False)
    sparse = expected.min() < 1 or np.mean(expected < 5) > 0.2  # Cochran's rule
    flag = _SPARSE if sparse else ""
    return {"statistic": float(statistic), "df": int(df), "p_value": float(p_value), "flag": flag}


def _warn(flags: list[str]) -> None:
    if raised := sorted(set(flags) - {""}):
        warn(f"Doubtful chi-square test: {'; '.join(raised)}. Wider periods or larger groups may help.")
