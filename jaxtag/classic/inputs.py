"""What the classic estimators share: recaptures by group and period, and arguments given per group."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxtag.errors import DataError, Message, cure, message_of, suggest, warn
from jaxtag.models.periods import Periods, periods_of
from jaxtag.tables import Faults, Source, find_column, provenance, read_recaptures
from jaxtag.tables.fields.dates import ANY_DAY, DAYS_PER_YEAR
from jaxtag.tables.fields.kinds import RANGE, SINCE
from jaxtag.tables.schemas.in_use import taking_only
from jaxtag.tables.source.faults import DROP_HINT

Columns = Mapping[str, str] | None
Grouping = str | Sequence[str] | None
PerGroup = Mapping[Any, float] | pd.Series

_MONTH = 31 / DAYS_PER_YEAR  # A date with no day may lie across a break without harm.
_RESULT_COLUMNS = {"period", "years", "both", "one", "retention", "initial_retention", "rate", "flag", "bias"}


class Shedding(Protocol):
    """A `Retention`, or a shedding fit."""

    def carrying(self, years: Any, tags: Any = 2) -> Any: ...


def read_double_tags(
    recaptures: Source, by: Grouping, period: Periods, columns: Columns, whole_ranges: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """The grouping columns, `period`, `years`, `both` and `one`; and the names of the grouping columns.

    A class of time that one of the breaks cuts in two gives a warning, or with `whole_ranges` an error.
    """
    table = tidy_recaptures(recaptures, columns)
    groups = [find_column(table, name) for name in ([by] if isinstance(by, str) else by or [])]
    if clash := _RESULT_COLUMNS.intersection(groups):
        raise DataError(f"by cannot be {clash.pop()!r}, a column of the result. Rename that column.")
    faults = recapture_faults(table, groups)
    one = table["one"] + table["a_only"] + table["b_only"]
    periods = periods_of(table, period, one + table["both"] > 0, faults)
    if "years_to" in table and not isinstance(period, str | None):
        first, last = (table[end].to_numpy() for end in RANGE[:2])
        breaks = np.asarray(period)
        cut = np.searchsorted(breaks, first + _MONTH, "right") < np.searchsorted(breaks, last - _MONTH)
        if whole_ranges:
            faults.add(cut, "years", "the range of times spans a break", "Give other breaks, with period=.")
        elif count := (one + table["both"])[cut].sum():
            warn(
                f"{provenance(table).source}: the range of times of {count:,.0f} fish spans a break. They "
                "are counted in the period that holds its midpoint. Give other breaks, with "
                + cure("period", python="period=")
                + "."
            )
    faults.refuse()
    if not (one + table["both"]).any():
        raise DataError(f"{provenance(table).source} holds no recaptured fish.")
    return table[groups].assign(period=periods, years=table["years"], both=table["both"], one=one), groups


def tidy_recaptures(recaptures: Source, columns: Columns = None) -> pd.DataFrame:
    """`read_recaptures`, for an estimator that has none of its other options."""
    with taking_only("columns"), no_dropping():
        return read_recaptures(recaptures, columns=columns)


@contextlib.contextmanager
def no_dropping() -> Iterator[None]:
    """These estimators have no `on_bad`, so a reader's errors must not offer it as theirs."""
    try:
        yield
    except DataError as error:
        message = message_of(error)
        if not message.endswith(DROP_HINT):
            raise
        faults = message.parts[: -len(DROP_HINT.parts)]
        raise DataError(Message(*faults, "Correct these rows, or remove them.")) from None


def recapture_faults(table: pd.DataFrame, groups: list[str]) -> Faults:
    """The rows that belong to no group, or whose fish these estimators would count twice."""
    source, faults = provenance(table).source, Faults(table)
    if SINCE[0] in table:
        raise DataError(f"{source} holds successive sightings, which only SheddingModel can allow for.")
    if table["years"].isna().all():
        raise DataError(
            f"{source} has no column for the time at liberty, such as 'days'. For the plain share of tags "
            "retained, use SheddingModel."
        )
    for note in provenance(table).notes:
        if ANY_DAY in note:
            warn(f"{source}: {note} This method uses the middle of it.")
    for name in groups:
        faults.add(table[name].isna(), name, "the group is blank", "Fill it in, or remove the row.")
    faults.add(
        table["none"] > 0,
        None,
        "a fish has no tag left, and this method estimates such fish from the others",
        "Remove these fish.",
    )
    return faults


def per_group(argument: str, values: Any, groups: Iterable[Any]) -> list[Any]:
    """The value for each group, from a dict or Series. Keys match by their text, so that 1 finds "1"."""
    if not isinstance(values, Mapping | pd.Series):
        raise DataError(f"{argument} must be a dict with an entry for each group, not {values!r}.")
    by_text = {str(key): value for key, value in values.items()}
    if len(by_text) < len(values):
        raise DataError(f"{argument} names a group more than once. Give one value for each.")
    found = []
    for group in groups:
        if str(group) not in by_text:
            raise DataError(f"{argument} has no entry for {str(group)!r}. {suggest(group, by_text)}")
        found.append(by_text[str(group)])
    return found


def positive(argument: str, value: Any, at_most: float = np.inf) -> float:
    """A finite number above zero."""
    if not (isinstance(value, Real) and np.isfinite(float(value)) and 0 < float(value) <= at_most):
        limit = f" and at most {at_most:g}" if np.isfinite(at_most) else ""
        raise DataError(f"{argument} must be a number above 0{limit}, not {value!r}.")
    return float(value)


def carrying(argument: str, shedding: Shedding, years: NDArray, tags: Any) -> NDArray:
    """The chance that fish returned at these times still carried a tag, fit to divide by."""
    if not hasattr(shedding, "carrying"):
        raise DataError(f"{argument} must be a Retention or a shedding fit, not {shedding!r}.")
    chance = np.asarray(shedding.carrying(years, tags), dtype=float).reshape(years.shape)
    if not np.all(chance > 0):
        raise DataError(
            f"{argument} gives no chance of carrying a tag after {years[~(chance > 0)].min():g} years, "
            "yet a fish was returned then. Check the curve, and the unit of the times."
        )
    return chance
