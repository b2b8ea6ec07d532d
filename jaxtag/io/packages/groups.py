"""A programme as the writers need it: numbered release groups, areas and fisheries, on a calendar."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.io.packages.contents import RELEASE_COLUMNS, Contents, Note, amount
from jaxtag.io.packages.key import entry, remarks
from jaxtag.util.wording import counted, listed

# Columns that change a fit, and that no format holds.
_OF_MODEL = ("release_time", "tagging_survival", "reporting", "mixing", "tags")


def numbered(labels: Iterable[str]) -> dict[str, int]:
    """Labels that are all numbers keep them."""
    names = list(dict.fromkeys(labels))
    own = all(re.fullmatch(r"[1-9][0-9]{0,5}", name) for name in names)
    return {name: int(name) if own else at + 1 for at, name in enumerate(names)}


class Groups:
    """`table` has a row for each cohort, with the columns that its releases agree on.

    `returns` are the observed ones, and have the position of their `group`. `notes` gather what the file
    lacks.
    """

    def __init__(self, contents: Contents, package: str) -> None:
        self.contents, self.package, self.notes = contents, package, list[Note]()
        releases, returns = contents.releases, contents.returns
        cohorts = releases.groupby("cohort", sort=False)
        self._varying = [name for name, most in cohorts.nunique(dropna=False).max().items() if most > 1]
        self.require_alike("release_period")
        table = cohorts.first().assign(released=cohorts["released"].sum()).reset_index()
        self.table = table.drop(columns=[name for name in self._varying if name not in RELEASE_COLUMNS])
        returns = returns.assign(group=pd.Index(table["cohort"]).get_indexer(returns["cohort"]))
        self.returns, self.blank = returns[returns["returns"].notna()], returns[returns["returns"].isna()]
        self.first = int(table["release_period"].min())
        stated = contents.options.get("last_period")
        ends = returns if contents.effort is None else contents.effort
        self.last = int(
            (ends["period"].max() if len(ends) else table["release_period"].max())
            if stated is None
            else stated
        )
        length = contents.options.get("period_length", 1.0)
        self._lengths = dict(length) if isinstance(length, Mapping | pd.Series) else {}
        self.years = float(np.mean(list(self._lengths.values())) if self._lengths else length)

    def note(self, text: str, doubt: bool = False) -> None:
        self.notes.append(Note(text, doubt=doubt))

    def require_alike(self, *columns: str) -> None:
        for name in (name for name in columns if name in self._varying):
            counts = self.contents.releases.groupby("cohort", sort=False)[name].nunique(dropna=False)
            raise DataError(
                f"{self.package} needs one {name} for each release group, but the returns of cohort "
                f"{listed(counts.index[counts > 1], 5)} are summed over several. Give the returns by {name}, "
                "or write the format 'csv'."
            )

    def seasons(self) -> int:
        """The periods in a year, or 1 if they do not divide it."""
        count = round(1 / self.years)
        return count if 1 <= count <= 366 and abs(count * self.years - 1) < 0.005 else 1

    def places(self) -> tuple[dict[str, int], dict[str, int], list[str]]:
        """The numbers of the areas and of the fisheries, and their entries for the key."""
        self.require_alike("release_area")
        returns, effort = self.contents.returns, self.contents.effort
        if "fishery" not in returns or "recapture_area" not in returns:
            raise DataError(
                f"{self.package} needs each return's fishery, but these are summed over several. Give the "
                "returns by fishery, or pool the fisheries in the effort table."
            )
        pairs = [] if effort is None else [effort[["fishery", "area"]].to_numpy()]
        homes = dict(np.concatenate([*pairs, returns[["fishery", "recapture_area"]].to_numpy()]))
        areas = numbered([*self.table["release_area"], *homes.values()])
        own = self.contents.numbering.fisheries or {}
        homes = {name: area for name, area in homes.items() if name in own or not own}
        homes = {name: area for name, area in homes.items() if name != f"none in {area}"}
        fisheries = {name: own[name] for name in homes} if own else numbered(homes)
        entries = [entry("area", number, name) for name, number in areas.items()]
        entries += [entry("fishery", number, [name, homes[name]]) for name, number in fisheries.items()]
        if any(name != str(number) for name, number in (*areas.items(), *fisheries.items())):
            self.note("The areas and the fisheries are numbered as the comments at the top of the file say.")
        return areas, fisheries, entries

    def unobserved(
        self, numbers: Sequence[int], fisheries: Mapping[str, int] | None, mixing: int = 0
    ) -> list[str]:
        """Entries for the blank cells. Those within the `mixing` periods will not be fitted anyway."""
        blank = self.blank
        fishery = [1] * len(blank) if fisheries is None else blank["fishery"].map(fisheries).tolist()
        lag = blank["period"].to_numpy() - self.table["release_period"].to_numpy()[blank["group"]]
        if fitted := int((lag >= mixing).sum()):
            self.note(
                f"{counted(fitted, 'cell')} of the returns are blank, and so not observed. {self.package} "
                "has no way to say that, and will take them as 0.",
                True,
            )
        cells = zip(
            np.asarray(numbers)[blank["group"]].tolist(), blank["period"].tolist(), fishery, strict=True
        )
        return [entry("unobserved", at + 1, list(cell)) for at, cell in enumerate(cells)]

    def comments(
        self, numbers: Sequence[int], seasons: int, held: Sequence[str], entries: list[str]
    ) -> list[str]:
        """The notes and the key. `held` are the columns and the options that the format itself holds."""
        contents, table = self.contents, self.table
        columns = [str(name) for name in contents.releases if name not in RELEASE_COLUMNS]
        others = [name for name in columns if name not in held]
        if lost := [name for name in others if name not in table]:
            self.note(f"Not written, since they differ within a cohort: {listed(lost)}.")
        if unused := [name for name in others if name in _OF_MODEL]:
            self.note(f"{self.package} will not use these columns of the releases: {listed(unused)}.", True)
        unheld = [
            name for name in contents.options if name not in (*held, "period_length", "last_period", "on_bad")
        ]
        if unheld := ["the catch or effort"] * (contents.effort is not None) + unheld:
            self.note(f"This format does not hold {listed(unheld, 30)}.")
        kept = table[["cohort", *(name for name in others if name in table)]]
        dated = kept.select_dtypes("datetime").astype(str)
        rows = kept.assign(**dated).to_dict("records")
        clock = {"years": self.years, "seasons": seasons, "first": self.first, "last": self.last}
        released, returned = amount(table["released"].sum()), amount(self.returns["returns"].sum())
        totals = f"{released} fish released, and {returned} recaptured."
        return [
            *remarks([totals, *(note.text for note in self.notes)]),
            entry("clock", 1, clock),
            *(entry("period", int(period), float(years)) for period, years in self._lengths.items()),
            *entries,
            *(entry("column", at + 1, name) for at, name in enumerate(columns)),
            *(entry("group", int(number), row) for number, row in zip(numbers, rows, strict=True)),
        ]

    def spacing(self) -> str:
        """The years from the start of each period to that of the next, in words."""
        lengths = [f"{self._lengths.get(at, self.years):.4g}" for at in range(self.first, self.last + 1)]
        return ", ".join(lengths if len(set(lengths)) > 1 else lengths[:1])

    def note_calendar(self, seasons: int, place: str) -> None:
        if len(set(self._lengths.values())) > 1 and not self.contents.package.startswith(self.package):
            self.note(
                f"The periods are of unequal lengths, which this file cannot tell {self.package}. They are "
                f"dated as if a year had {seasons}. Check the dates against the assessment's own calendar.",
                True,
            )
        if seasons > 1 or self.first < 1000:
            self.note(
                f"Period {self.first}, of the first release, is written as year {self.first // seasons}, "
                f"{place}. If the assessment counts its years otherwise, renumber the periods."
            )


def figures(*values: float) -> str:
    """A line of numbers, each with all its digits and no exponent."""
    return " ".join(str(int(each)) if each % 1 == 0 else np.format_float_positional(each) for each in values)
