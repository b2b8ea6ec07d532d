"""The effort table of a programme: a row for each fishery and period."""

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, cure
from jaxtag.tables.fields.covariates import read_covariates
from jaxtag.tables.fields.hints import lacks, require, warn_near_miss
from jaxtag.tables.fields.kinds import SEASON
from jaxtag.tables.fields.labels import Vocabulary, fishery_homes, flag_copies, positions
from jaxtag.tables.fields.numerals import placeholder, read_amounts, read_shares
from jaxtag.tables.fields.periods import Clock, finer_periods, read_times, within_reach
from jaxtag.tables.source.faults import Mask, first_few, plural
from jaxtag.tables.source.names import naming
from jaxtag.tables.source.sheet import Sheet


class Effort:
    """The columns of an effort table, a value for each of its rows. `place` gives them their periods."""

    def __init__(self, sheet: Sheet, labels: Vocabulary, period_length: float | None) -> None:
        self.sheet = sheet
        require(sheet, "period", "area")
        self.measure = _measure(sheet)
        self.times = read_times(sheet, "period", period_length)
        areas = labels.read(sheet, "area")
        self.data: dict[str, np.ndarray] = {
            "period": self.times.values,
            "area": areas,
            "fishery": labels.read(sheet, "fishery") if "fishery" in sheet else areas,
            "effort": read_amounts(sheet, self.measure, needed=False),
        }
        if (unknown := np.isnan(self.data["effort"]) & ~sheet.faults.bad).any():
            where = sheet.rows(first_few(unknown))
            sheet.note(f"Unknown, and not 0: the {self.measure} of {plural(unknown.sum(), 'row')} ({where}).")
        self.data |= _season(sheet)
        if "reporting" in sheet:
            self.data["reporting"] = reporting = read_shares(sheet, "reporting")
            sheet.flag(
                reporting > 1,
                "reporting",
                "the reporting rate is above 1",
                "Write 80% with its sign, or as 0.8.",
            )
        warn_near_miss(sheet, "reporting", ("reportrate", "reprate", "lambda"))
        if (code := placeholder(self.data["effort"])) is not None:
            where = sheet.rows(self.data["effort"] == code)
            sheet.warn(
                f"{code:g} is far above all the other {self.measure}, in {where}. If it means missing, "
                "correct it."
            )
        self.data |= read_covariates(sheet)
        self.homes = fishery_homes(sheet, self.data["fishery"], areas, "area")

    def place(self, clock: Clock, first: float) -> None:
        """Give each row its period. `first` is that of the first release, or NaN."""
        sheet, data = self.sheet, self.data
        data["period"] = within_reach(sheet, "period", clock.periods(self.times, sheet, "period"), first)
        advice = "Add them up, or tell them apart with a column fishery."
        if self.times.dated:
            advice += " Or give a shorter " + cure("period_length") + "."
        advice += finer_periods(sheet, "period", self.times)
        flag_copies(
            sheet, [data["period"], data["fishery"]], list(data.values()), "period and fishery", advice
        )
        if (holes := self._holes(first)).any():
            sheet.faults.harm = (
                f"Dropping {sheet.rows(holes)} would say that the fishery did not fish then. Correct the "
                "row, or delete it if that is so."
            )

    def _holes(self, first: float) -> Mask:
        """The bad rows that no sound row stands in for."""
        periods, good = self.data["period"], ~self.sheet.faults.bad
        cells = [periods, self.data["fishery"]]
        holes = ~good & (periods >= first) & (positions([cell[good] for cell in cells], cells) == -1)
        holes |= ~good & (positions([cells[1][good]], cells[1:]) == -1)  # a fishery's only rows
        return holes & (self.data["fishery"] != "")

    def check_complete(self, first: float) -> None:
        """An absent row means no fishing, so neither a dropped row nor a whole period may leave a hole."""
        sheet, periods, good = self.sheet, self.data["period"], ~self.sheet.faults.bad
        if self._holes(first).any():
            raise DataError(sheet.faults.report() + "\n" + sheet.faults.harm)
        absent = np.setdiff1d(np.arange(first, periods[good].max(initial=first) + 1), periods[good])
        if absent.size:
            listed = ", ".join(f"{period:.0f}" for period in absent[:10]) + ", ..." * (absent.size > 10)
            advice: str = f"Add a row, with {self.measure} 0 if nobody fished."
            if absent.size >= max(2, len(np.unique(periods[good])) - 1):
                advice = (
                    "If the periods are in another unit, number them 0, 1, 2, ..., and give their length in "
                    "years as " + cure("period_length") + f". If not: {advice}"
                )
            raise DataError(
                f"{sheet.source} has no row at all for period {listed}. It needs every period from the "
                f"first release, in {first:.0f}, to its last, in {sheet.rows(self._last(), 'period')}. "
                + advice
            )

    def _last(self) -> np.ndarray:
        periods = np.where(self.sheet.faults.bad, -np.inf, self.data["period"])
        return np.arange(len(periods)) == periods.argmax()

    def tidy(self) -> pd.DataFrame:
        names = {"effort": self.measure, "fishery": "fishery" if "fishery" in self.sheet else "area"}
        return self.sheet.finish(self.data, ~self.sheet.faults.bad, names, whole=["period"])


def _season(sheet: Sheet) -> dict[str, np.ndarray]:
    """A row that gives neither end of its season fishes all through the period."""
    given = {role: read_shares(sheet, role, needed=False) for role in SEASON if role in sheet}
    for role in SEASON:
        warn_near_miss(sheet, role)
    if not given:
        return {}
    blank = np.isnan(list(given.values())).all(0)
    for role, shares in given.items():
        sheet.flag(np.isnan(shares) & ~blank & ~sheet.faults.bad, role, "the value is missing", "Fill it in.")
        advice = "Give the share of the period that has passed: 0.5 is its middle."
        sheet.flag(shares > 1, role, "this is past the end of the period", advice)
    start, end = (
        np.where(blank, at, given.get(role, at)) for at, role in zip((0.0, 1.0), SEASON, strict=True)
    )
    advice = "If it runs into the next period, give that part in a row of that period."
    sheet.flag(
        (end < start) & ~sheet.faults.bad, next(iter(given)), "the season ends before it starts", advice
    )
    return dict(zip(SEASON, (start, end), strict=True))


def _measure(sheet: Sheet) -> str:
    found = [role for role in ("effort", "catch") if role in sheet]
    found = [role for role in found if sheet.chosen(role)] or found
    if not found:
        raise lacks(sheet, "'effort' or 'catch'", ["effort", "catch"])
    if len(found) > 1:
        raise DataError(
            f"{sheet.source} has both effort and catch. Remove one, or say which drives the fishing, as in "
            + naming("effort", sheet.name("effort"))
            + "."
        )
    return found[0]
