"""The releases table of a programme: a row for each cohort, or for each date or length class of one."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.dates import read_dates
from jaxtag.tables.fields.headings import topics, words
from jaxtag.tables.fields.hints import require, warn_near_miss
from jaxtag.tables.fields.kinds import OF_MODEL
from jaxtag.tables.fields.labels import Vocabulary, first_of_group, flag_copies, group_codes
from jaxtag.tables.fields.numerals import read_amounts, read_shares
from jaxtag.tables.fields.outcomes import NONE, read_tags
from jaxtag.tables.fields.period_names import months_in
from jaxtag.tables.fields.periods import Clock, Times, finer_periods, month_and_day, read_times, within_reach
from jaxtag.tables.schemas.matrix import period_columns
from jaxtag.tables.source.cells import Floats, Integers
from jaxtag.tables.source.faults import Mask
from jaxtag.tables.source.names import fold
from jaxtag.tables.source.sheet import Sheet
from jaxtag.util import limits

ONLY_AREA = "all"
_APART = ("release_time", "release_length", "release_age", "tags")  # tell apart the releases of one cohort
_TAGS = np.array(["2", "A", "B", "1", "", ""], dtype=object)  # by outcome; the last is for UNKNOWN


def _counts_tags(sheet: Sheet, name: str) -> bool:
    """Whether a column such as "Tags per fish" says that some fish had one tag."""
    about_tags = "tag" in topics(name) or "tagged" in words(name)
    return about_tags and "type" not in words(name) and {"1"} <= set(sheet[name].texts[:3]) <= {"1", "2"}


class Releases:
    """The columns of a releases table, a value for each of its rows. `place` gives them their periods."""

    def __init__(
        self, sheet: Sheet, labels: Vocabulary, period_length: float | None, *, needs_area: bool = True
    ) -> None:
        self.sheet = sheet
        require(sheet, *["release_area"] * needs_area, "released")
        areas = np.full(len(sheet), ONLY_AREA, dtype=object)
        self.data: dict[str, np.ndarray] = {
            "release_area": labels.read(sheet, "release_area") if "release_area" in sheet else areas,
            "release_period": np.zeros(len(sheet)),
            "released": read_amounts(sheet, "released"),
        }
        sheet.flag(
            self.data["released"] > limits.MAX_COUNT, "released", "this is too many fish", "Correct it."
        )
        self.key = ["release_area", "release_period", *["cohort"] * ("cohort" in sheet)]
        self._read_optional(labels)
        self.role = next((role for role in ("release_period", "release_date") if role in sheet), None)
        self.times = read_times(sheet, self.role, period_length) if self.role else Times(np.zeros(len(sheet)))
        if self.role is None:
            sheet.note("With no release_period, every cohort is released in period 0.")
            warn_near_miss(sheet, "release_period", ("period",))
        self.cohort_row = np.arange(len(sheet))  # the row that each row is added into
        self.identity = self.cohort_row  # the first row of the same fish, be this one a part of it or a copy

    def _read_optional(self, labels: Vocabulary) -> None:
        sheet, data = self.sheet, self.data
        if "cohort" in sheet:
            data["cohort"] = labels.read(sheet, "cohort")
        if "release_age" in sheet:
            data["release_age"] = read_amounts(sheet, "release_age")
        if "tags" in sheet:
            outcome = read_tags(sheet)
            sheet.flag(outcome == NONE, "tags", "fish were released with no tag", "Use 2, 1, A or B.")
            data["tags"] = _TAGS[outcome]
        counting_tags = [fold(name) for name in sheet.spare() if _counts_tags(sheet, name)]
        warn_near_miss(sheet, "tags", ("tag", "ntags", *counting_tags))
        returns = period_columns(sheet)  # a matrix with a column of releases serves as both tables
        self.covariates = read_covariates(sheet, [name for name in sheet.spare() if name not in returns])
        for role in OF_MODEL:
            if role in sheet:
                (self.covariates[role],) = read_covariates(sheet, [sheet.name(role)]).values()
        warn_near_miss(sheet, "tagging_survival")

    @property
    def kept(self) -> Mask:
        """The rows that stand for a sound release."""
        return ~self.sheet.faults.bad & (self.cohort_row == np.arange(len(self.sheet)))

    @property
    def first(self) -> float:
        """The period of the first release."""
        return float(np.fmin.reduce(self.data["release_period"]))

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(values) for name, values in (self.data | self.covariates).items()}

    def place(self, clock: Clock, apart: Collection[str] = ()) -> None:
        """Give each row its period and its time, and check that the releases can be told apart.

        `apart` are the covariates that the returns are recorded by.
        """
        sheet = self.sheet
        if self.role is not None:
            counted = self.role == "release_date" and clock.first_day is None
            periods = self._counted(clock) if counted else clock.periods(self.times, sheet, self.role)
            periods = within_reach(sheet, self.role, periods, Times(periods).middle)
            periods = within_reach(sheet, self.role, periods, Times(periods).earliest)
            self.data["release_period"] = periods
        self._read_time(clock)
        names = [*self.key, *_APART, *apart, *(self.covariates if sheet.tidy else ())]
        names += OF_MODEL if self.role == "release_date" else ()
        key = [values for name, values in self.columns.items() if name in names]
        rest = [values for name, values in self.columns.items() if name not in names]
        self.identity = first_of_group(key)
        if self.role == "release_date":
            self._add_up()
        else:
            cure = "Add them up, or tell them apart with a column cohort in the releases and the returns."
            flag_copies(
                sheet,
                key,
                rest,
                "release area and period",
                cure + finer_periods(sheet, "release_period", self.times),
            )
        cure = "Pool those that share an area and a period, or round their dates and lengths."
        limits.within(self.kept.sum(), limits.MAX_COHORTS, "cohorts", sheet.source, cure)

    def _read_time(self, clock: Clock) -> None:
        """The share of its period that had passed at each release: from its date, if that says."""
        sheet, time = self.sheet, self._dated_time(clock)
        if time is not None and "release_time" in sheet:
            sheet.note(f"Column {sheet.name('release_time')!r} is not used, since the dates give the time.")
        elif "release_time" in sheet:
            time = read_shares(sheet, "release_time")
            advice = "Give the share of the period that had passed, from 0 to under 1: 0.5 is its middle."
            sheet.flag(time >= 1, "release_time", "this is not within the period", advice)
        elif time is None and self.role == "release_period" and "release_date" in sheet:
            sheet.warn(
                f"Column {sheet.name('release_date')!r} does not say when in its period each release was, "
                "since the periods are not those of the calendar. Fish are taken as released at the start. "
                "If they were not, add a column release_time, with the share of the period that had passed."
            )
        if time is not None and ((time > 0).any() or "release_time" in sheet):
            self.data["release_time"] = time

    def _dated_time(self, clock: Clock) -> Floats | None:
        if "release_date" not in self.sheet or clock.first_day is None:
            return None
        if self.role == "release_date":
            return clock.share(self.times.values)
        days = read_dates(self.sheet, "release_date", False, by_month=bool(months_in(clock.period_length)))
        agree = (
            clock.periods(Times(days, dated=True), self.sheet, "release_date") == self.data["release_period"]
        )
        return clock.share(days) if (agree | self.sheet.faults.bad).all() else None

    def _counted(self, clock: Clock) -> Floats:
        """Beside numbered periods, dates will do only if they are whole periods apart."""
        days, step = self.times.values, months_in(clock.period_length)
        start = np.fmin.reduce(days, keepdims=True)
        (month, day), (first_month, first_day) = month_and_day(days), month_and_day(start)
        off = (day != first_day) | ((month - first_month) % step != 0) if step else days != start
        if (off := off & np.isfinite(days)).any():
            problem = (
                "the other tables number their periods, and nothing says which of them holds this date. "
                "Add a column release_period, or give the other tables' periods as dates."
            )
            raise self.sheet.refuse(off, "release_date", problem)
        self.sheet.note("Period 0 starts on the day of the first release.")
        return (month - first_month) // (step or 1)

    def spoil(self, cohort: Integers, failed: Mask) -> None:
        """A cohort stands or falls whole, since its returns cannot be shared among its rows."""
        spoilt = np.isin(cohort, cohort[failed]) & ~self.sheet.faults.bad
        self.sheet.faults.add(spoilt, None, "another row of the same cohort cannot be used", "")

    def _add_up(self) -> None:
        """Dated rows of like fish are one release."""
        sheet, first = self.sheet, self.identity
        self.spoil(first_of_group([self.data[name] for name in self.key]), sheet.faults.bad)
        if (first == self.cohort_row).all():
            return
        sheet.note("Rows of one area and date are added up into one release.")
        for name, values in list(self.covariates.items()):
            codes = group_codes([np.asarray(values)])
            if (codes != codes[first]).any():
                sheet.note(f"Column {name!r} differs within a release, and is not used.")
                del self.covariates[name]
        self.data["released"] = np.bincount(first, self.data["released"])[first]
        self.cohort_row = first

    def release_days(self) -> Floats | None:
        """Each row's release date, if the table has them."""
        if self.role == "release_date":
            return self.times.values
        return read_times(self.sheet, "release_date", None).values if "release_date" in self.sheet else None

    def tidy(self) -> pd.DataFrame:
        names = {"release_period": self.role} if self.role else {}
        return self.sheet.finish(self.data | self.covariates, self.kept, names, whole=["release_period"])
