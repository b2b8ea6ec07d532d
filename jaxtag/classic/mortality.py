"""Natural mortality from a completed experiment (Hearn, Sandland & Hampton 1987; Hampton 1991)."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtag.classic.inputs import (
    Columns,
    PerGroup,
    Shedding,
    carrying,
    no_dropping,
    per_group,
    positive,
    recapture_faults,
    tidy_recaptures,
)
from jaxtag.classic.jackknife import jackknife, padded
from jaxtag.core.hsh import HSHStatus, hsh_root
from jaxtag.errors import DataError, warn
from jaxtag.models.shedding.vague import is_vague
from jaxtag.tables import COUNTS, Source, find_column, provenance, read_table
from jaxtag.tables.fields.dates import ANY_DAY

_CAUTION = (
    "HSH assumes that no tagged fish outlived the experiment, and that all stayed exposed to fishing. "
    "Where old fish are lightly fished it overestimates M, and the jackknife does not remove this bias: "
    "in Hampton's (1991) simulation of southern bluefin, a true M of 0.23 came out as 0.42-0.43."
)
_hsh_root = jax.jit(hsh_root)


@dataclass(frozen=True)
class HSHEstimate:
    """Natural mortality from a completed experiment, as `hsh` gives it.

    Attributes:
        mortality: The root of the equation, per year, or NaN if there is no positive root.
        bias_corrected: The jackknife estimate, per year.
        se: The jackknife standard error, per year.
        released: The number of fish released.
        returns: The number of fish returned.
        largest_share: The proportion of the releases that the most influential single return stands for.
        flag: Why this result is doubtful, or an empty string.
        caution: The assumptions of the method, which hold for every result.
    """

    mortality: float
    bias_corrected: float
    se: float
    released: float
    returns: int
    largest_share: float
    flag: str
    caution: str = _CAUTION

    def __repr__(self) -> str:
        lines = [
            f"HSH natural mortality per year, from {self.returns:,} returns of {self.released:,.0f} fish",
            f"  plain root      {self.mortality:.4f}",
            f"  bias-corrected  {self.bias_corrected:.4f}  (jackknife SE {self.se:.4f})",
        ]
        return "\n".join(lines + [textwrap.fill(text, 100) for text in (self.flag, self.caution) if text])


def hsh(
    returns: Source,
    released: float | PerGroup,
    *,
    by: str | None = None,
    shedding: Shedding | Mapping[Any, Shedding | None] | None = None,
    tags: int | str | Mapping[Any, int | str] = 2,
    reporting: float | PerGroup = 1.0,
    tagging_survival: float | PerGroup = 1.0,
    columns: Columns = None,
) -> HSHEstimate:
    """Estimate natural mortality from a completed experiment (Hearn, Sandland & Hampton 1987).

    M solves released = Σ exp(M × years) / (reporting × tagging_survival × w). The sum is over the returns,
    and w is the probability of still carrying a tag. The jackknife leaves out each released fish in turn, and
    takes shedding and reporting as known.

    Args:
        returns: A recapture table with exact times at liberty. It need not say which tags were left.
        released: The number of fish released, or with `by`, a dict by cohort.
        by: The column of the cohorts, to pool several. The next four arguments may then be dicts by cohort.
        shedding: A `Retention` or a shedding fit. By default no tag is shed.
        tags: What was put on each fish: 2, 1, "A" or "B".
        reporting: The probability that a caught, tagged fish is reported.
        tagging_survival: The probability of surviving tagging.
        columns: Your names for jaxtag's columns, such as `{"days": "DAL"}`.

    Returns:
        An `HSHEstimate`, per year. Where there is no positive root it holds NaN, with a `FitWarning`.
    """
    table = _read_returns(returns, by, columns)
    options = {
        "shedding": shedding,
        "tags": tags,
        "reporting": reporting,
        "tagging_survival": tagging_survival,
    }
    cohorts = _cohorts(table, by, released, options)
    parts = [_weighted(table[table["cohort"] == name], **cohort) for name, cohort in cohorts.items()]
    years, weight, count = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    estimate = _estimate(years, weight, count, sum(cohort["released"] for cohort in cohorts.values()))
    if estimate.flag:
        warn(estimate.flag)
    return estimate


def with_outcome(table: pd.DataFrame) -> pd.DataFrame:
    """The reader of recaptures wants to know which tags were left, and HSH does not."""
    if _has(table, "tags"):
        name = find_column(table, "tags")
        return table.assign(**{name: table[name].astype(object).fillna("one")})
    return table if any(_has(table, name) for name in ("tag_a", "tag_b", *COUNTS)) else table.assign(tags=1)


def _read_returns(returns: Source, by: str | None, columns: Columns) -> pd.DataFrame:
    """`cohort`, `years` and `count` of the rows that hold fish."""
    with no_dropping():
        table = read_table(returns, columns=columns)
    if _has(table, "returns"):
        raise DataError(
            f"{provenance(table).source} has a column 'returns', but HSH takes a row for each fish. "
            "If it counts fish returned at that exact time, use columns={'count': 'returns'}."
        )
    table = tidy_recaptures(with_outcome(table))
    groups = [find_column(table, by)] if by is not None else []
    recapture_faults(table, groups).refuse()
    count = table[list(COUNTS)].sum(axis="columns")
    origin, vague = provenance(table), count[is_vague(table)].sum()
    if vague and not any(ANY_DAY in note for note in origin.notes):  # Vague dates have had their warning.
        warn(
            f"{origin.source}: {vague:,.0f} fish have only a range of times at liberty, and are put at its "
            "midpoint. HSH leans on the latest returns, so the estimate may be far out. Give exact times."
        )
    cohort = table[groups[0]].astype(str) if groups else ""
    return table[["years"]].assign(cohort=cohort, count=count)[count > 0]


def _has(table: pd.DataFrame, name: str) -> bool:
    try:
        find_column(table, name)
    except DataError:
        return False
    return True


def _cohorts(
    table: pd.DataFrame, by: str | None, released: Any, options: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """The releases and options of each cohort, including those from which nothing was returned."""
    by_cohort = [name for name, value in options.items() if isinstance(value, Mapping | pd.Series)]
    if by is None:
        if by_cohort or isinstance(released, Mapping | pd.Series):
            raise DataError("Values are given by cohort. Name the column of cohorts with by=.")
        return {"": {"label": "", "released": positive("released", released), **options}}
    per_group("released", released, table["cohort"].unique())
    return {
        str(name): {
            "label": f"[{str(name)!r}]",
            "released": positive(f"released[{name!r}]", size),
            **options,
            **{option: per_group(option, options[option], [name])[0] for option in by_cohort},
        }
        for name, size in released.items()
    }


def _weighted(
    returns: pd.DataFrame,
    label: str,
    released: float,
    shedding: Shedding | None,
    tags: int | str,
    reporting: float,
    tagging_survival: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One cohort's distinct times, the caught fish that a return then stands for, and the returns."""
    years, row = np.unique(returns["years"].to_numpy(float), return_inverse=True)
    count = np.bincount(row, returns["count"].to_numpy(float))
    if count.sum() > released:
        raise DataError(f"released{label} is {released:g}, but there are {count.sum():,.0f} returns.")
    seen = np.full_like(years, positive(f"reporting{label}", reporting, at_most=1))
    seen *= positive(f"tagging_survival{label}", tagging_survival, at_most=1)
    if shedding is not None and len(years):
        seen *= carrying(f"shedding{label}", shedding, years, tags)
    return years, 1 / seen, count


def _estimate(years: np.ndarray, weight: np.ndarray, count: np.ndarray, released: float) -> HSHEstimate:
    with jax.enable_x64(True):
        solution = _hsh_root(padded(years), padded(weight * count), released)
        root, status = float(solution.mortality), int(solution.status)
    returns = int(count.sum())
    if status != HSHStatus.FOUND:
        flag = (
            "There is no root: no fish was returned after time zero."
            if status == HSHStatus.NO_LATER_RETURNS
            else f"There is no positive root: corrected for shedding and reporting, the returns stand for "
            f"{weight @ count:,.0f} fish, of {released:,.0f} released. Check reporting and shedding."
        )
        return HSHEstimate(np.nan, np.nan, np.nan, released, returns, np.nan, flag)
    corrected, se = jackknife(root, years, weight, count, released)
    largest_share = float(np.max(weight * np.exp(root * years)) / released)
    flag = ""
    if np.isnan(se):
        flag = "There is no jackknife: without one of the fish the equation has no root."
    elif corrected <= 0:
        flag = (
            "The bias-corrected estimate is not positive, so neither estimate can be trusted. "
            f"One return stands for {largest_share:.0%} of the fish released."
        )
    return HSHEstimate(root, corrected, se, released, returns, largest_share, flag)
