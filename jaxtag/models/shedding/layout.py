"""A shedding model's fish as counts on padded rows, and what `inference` asks of a model."""

import copy
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jaxtag.api.model import Model
from jaxtag.core.transitions import QUADRATURE_NODES
from jaxtag.errors import DataError
from jaxtag.models.shedding import checks, simulation
from jaxtag.models.shedding.likelihood import PAIR_KEYWORDS, SheddingKernel
from jaxtag.models.shedding.mortality import mortality_arrays
from jaxtag.models.shedding.starts import starting_table
from jaxtag.models.splitting import levels_of, require_values
from jaxtag.optimize.objective import Data
from jaxtag.problem.parameters import Held, held_keys
from jaxtag.resampling.job import Sampler
from jaxtag.tables import COUNTS, find_column
from jaxtag.tables.source.names import fold
from jaxtag.terms.grid import Column, Grid, along, labels, padded_size
from jaxtag.terms.rules import Range, make_rules

if TYPE_CHECKING:
    from jaxtag.inference.residuals import Observations
    from jaxtag.models.returns.arrays import SheddingArrays

ROW_SIZES = (64, 128, 256, 512, 1024, 2048)


class LaidOut(Model):
    """`_rows` has the distinct times and covariates of the fish, and `_data` their counts, padded."""

    _kernel: SheddingKernel
    _ranges: dict[str, Range]  # of the keywords in use
    _unlike: bool
    _reading: dict[str, Any]  # the arguments that said where and how to read the tables
    _held: Held = ()  # keys that a returns model around this one fixes, or gives priors

    def _lay_out(
        self,
        table: pd.DataFrame,
        covariates: Iterable[str],
        least_rows: int = 0,
        outcomes: Iterable[str] = (),
        part: bool = False,
    ) -> None:
        """Build the kernel, its data and the parameters. A `part` may lack entries that the options name."""
        options, tallies = self._options, table[list(COUNTS)].to_numpy(float)
        has_fish = tallies.any(1)
        if not has_fish.any():
            raise DataError("The table has no recaptured fish: every count is 0.")
        keys = list(dict.fromkeys(["years", *covariates]))
        fish = table[keys][has_fish]
        row_of_fish = fish.groupby(keys, sort=True, observed=True).ngroup().to_numpy()
        self._as_read = table, row_of_fish
        self._rows = rows = fish.iloc[np.unique(row_of_fish, return_index=True)[1]]
        size = padded_size(max(len(rows), least_rows), ROW_SIZES)
        counts = {
            name: np.bincount(row_of_fish, n[has_fish], size)
            for name, n in zip(COUNTS, tallies.T, strict=True)
        }
        present = {"both", *outcomes, *(name for name in COUNTS if counts[name].any())}
        named = present & {"a_only", "b_only"} or (self._unlike and "one" not in present)
        present |= {"a_only", "b_only"} if named else {"one"}
        present |= {"none"} if options["permanent_mark"] else set()

        place = np.where(np.arange(size) < len(rows), np.arange(size), 0)
        grid = self._grid(rows, place, np.sum(list(counts.values()), 0)[None])
        specifications = {key: (options[key], allowed, grid) for key, allowed in self._ranges.items()}
        self._rules = make_rules(specifications, options["link"], [*held_keys(options), *self._held])
        self._kernel = SheddingKernel(
            options["curve"],
            tuple(rule.term for rule in self._rules.values()),
            tuple(name for name in COUNTS if name in present),
            self._unlike,
            options["permanent_mark"],
            "mortality" in options,
        )
        years = np.ones(size)
        years[: len(rows)] = rows["years"]
        self._data = {"years": years, **{name: counts[name] for name in self._kernel.outcomes}}
        self._data |= {keyword: rule.array() for keyword, rule in self._rules.items()}
        if self._kernel.mortality:
            self._data |= mortality_arrays(options["mortality"], rows.iloc[place], options["permanent_mark"])
        self._size = size * self._work_per_row()
        self._counts_as_read = self._counts()
        if part:
            self._options = options = options | {key: self._entries_here(key) for key in ("fixed", "priors")}
        self._parameters = starting_table(self._rules, years, counts, options)

    def _work_per_row(self) -> int:
        kernel = self._kernel
        if kernel.mortality:
            integrated = kernel.curve != "constant" or kernel.permanent_mark
            return 4 * len(self._data["starts"]) * (QUADRATURE_NODES if integrated else 1)
        integrated = "dependence" in self._rules and kernel.unlike and kernel.curve != "constant"
        return QUADRATURE_NODES if integrated else 1

    def _entries_here(self, option: str) -> dict[str, Any] | None:
        known = {*self._rules, *(name for rule in self._rules.values() for name in rule.names)}
        return {
            key: value for key, value in dict(self._options[option] or {}).items() if key in known
        } or None

    def _grid(
        self, rows: pd.DataFrame, place: np.ndarray | None = None, fish: np.ndarray | None = None
    ) -> Grid:
        """The (tag, row) grid of any table of covariates."""
        place = np.arange(len(rows)) if place is None else place
        columns = {name: Column(rows[name], place[None]) for name in rows if fold(name) != "tag"}
        columns["tag"] = labels(["A", "B"], along(0, 2, np.arange(2)))
        return Grid(columns, np.ones((1, len(place)), bool), fish)

    def _data_at(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each term's array for other rows of covariates."""
        grid = self._grid(rows)
        return {keyword: rule.array(grid) for keyword, rule in self._rules.items()}

    # A replicate has only the columns that the model uses, since its draws pool the fish of each row.

    @property
    def _recaptures(self) -> pd.DataFrame:
        """The tidy table."""
        if not self._redrawn:
            return self._as_read[0]
        size = len(self._rows)
        counts = {name: self._data.get(name, np.zeros(size))[:size].astype(np.int64) for name in COUNTS}
        table = self._rows.reset_index(drop=True).assign(**counts)
        table.attrs = {}
        return table[["years", *COUNTS, *self._rows.columns[1:]]]

    @property
    def _fish(self) -> pd.DataFrame:
        """The rows of the tidy table that have any fish."""
        table = self._recaptures
        return table[table[list(COUNTS)].to_numpy().any(1)]

    @property
    def _row_of_fish(self) -> np.ndarray:
        return np.flatnonzero(self._totals()) if self._redrawn else self._as_read[1]

    def _counts(self) -> dict[str, np.ndarray]:
        return {name: self._data[name] for name in self._kernel.outcomes}

    def _totals(self) -> np.ndarray:
        return np.sum(list(self._counts().values()), 0)

    def _covariates(self, levels_only: bool = False) -> list[str]:
        """The columns of the table on which a parameter depends."""
        used = (rule.level_columns if levels_only else rule.columns for rule in self._rules.values())
        found = (find_column(self._rows, name) for names in used for name in names if fold(name) != "tag")
        return list(dict.fromkeys(found))

    def _strata(self) -> np.ndarray:
        """For each of `_rows`, a code for its levels of the model's columns."""
        levels = self._covariates(levels_only=True)
        if not levels:
            return np.zeros(len(self._rows), int)
        return self._rows.groupby(levels, observed=True).ngroup().to_numpy()

    def _on(self, table: pd.DataFrame, *layout: Any, **options: Any) -> Self:
        """This model on a checked table, laid out as `_lay_out` is told."""
        twin = copy.copy(self)
        twin._redrawn, twin._reading = False, {}
        twin._lay_out(table, *layout, **options)
        return twin

    def _within(self, name: str, held: Held) -> Self:
        """This model as the part `name` of a joint one, whose `fixed` and `priors` have the keys `held`."""
        own = [(key.removeprefix(f"{name}."), firm) for key, firm in held if key.startswith(f"{name}.")]
        if not (own and len(self._parameters.basis.entries)):
            return self
        twin = copy.copy(self)
        twin._held = own
        return twin._on(self._recaptures, self._rows.columns, 0, self._kernel.outcomes)

    # What `inference` builds on.

    @property
    def arrays(self) -> "SheddingArrays":
        """The `years`, `counts` and `covariates` of the distinct rows, for `jaxtag.core.shedding_loglik`."""
        from jaxtag.models.returns.arrays import shedding_arrays

        return shedding_arrays(self)  # type: ignore[arg-type]

    def _arguments(self) -> dict[str, Any]:
        return {"recaptures": self._recaptures, **self._options}

    def _keywords(self) -> Sequence[str]:
        return [*dict.fromkeys([*self._ranges, *PAIR_KEYWORDS])]

    def _inputs(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, table in self._arguments().items() if isinstance(table, pd.DataFrame)}

    def _table(self, name: str | None = None) -> pd.DataFrame:
        if name not in (None, "recaptures"):
            raise DataError(f"A shedding model has one table, not {name!r}. Leave the name out.")
        return self._recaptures.drop(columns=[name for name in COUNTS if name not in self._kernel.outcomes])

    def _observed(self) -> Any:
        """The counts at each time. Models that differ in their covariates still describe the same fish."""
        found: dict[str, Any] = {"permanent_mark": np.array(self._kernel.permanent_mark)}
        for name, count in self._counts().items():
            if count.any():
                times, codes = np.unique(self._data["years"][count > 0], return_inverse=True)
                found[name] = times, np.bincount(codes, count[count > 0])
        return found

    def _sample_size(self) -> float:
        return float(self._totals().sum())

    def _layout(self) -> Hashable:
        rows = pd.util.hash_pandas_object(self._rows[sorted(self._rows)], index=False)
        return rows.to_numpy().tobytes(), self._kernel.outcomes, len(self._data["years"])

    def _aligned(self, source: Model) -> tuple[Model, Model]:
        if not isinstance(source, LaidOut):
            return super()._aligned(source)
        if source._kernel.permanent_mark != self._kernel.permanent_mark:
            raise DataError("source and this model must agree on permanent_mark, which says what is seen.")
        covariates = list(dict.fromkeys([*self._rows.columns, *source._rows.columns]))
        outcomes = {*self._kernel.outcomes, *source._kernel.outcomes}
        twins = []
        for model in (self, source):
            require_values(model._fish, [find_column(model._fish, name) for name in covariates])
            twins.append(model._on(model._recaptures, covariates, 0, outcomes))
        return Model._aligned(*twins)

    def _split(self, columns: list[str]) -> tuple[pd.Index, list[Model]]:
        if "tag" in map(fold, columns) and "tag" not in map(fold, self._recaptures):
            raise DataError("Each fish had both tags, so they cannot be fitted apart. Use rate='tag'.")
        fish, row_of_fish = self._fish, self._row_of_fish
        index, groups = levels_of(fish, columns)
        sizes = [len(np.unique(row_of_fish[rows])) for rows in groups]
        # Padding all to one size costs less than compiling for each, unless many are far smaller.
        least = max(sizes) if max(sizes) <= ROW_SIZES[-1] or len(groups) < 50 else 0
        layout = (self._rows.columns, least, self._kernel.outcomes)
        return index, [self._on(fish.iloc[rows], *layout, part=True) for rows in groups]

    def _sampler(self, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
        if method == "resample":
            return simulation.resampler(self, cluster)
        return simulation.sampler(self, point)

    def _with_data(self, varying: Data) -> Self:
        return super()._with_data({name: np.asarray(counts, float) for name, counts in varying.items()})

    def _observations(self, point: np.ndarray) -> "Observations":
        from jaxtag.models.shedding.observed import observations

        return observations(self, point)

    def _cautions(self, point: np.ndarray) -> list[str]:
        return checks.cautions(self, point)

    def _rugged(self, point: np.ndarray) -> bool:
        """Each fish whose hazard meets the floor may put a corner, and another maximum, in the likelihood."""
        return bool(self._totals()[checks.floored(self, point, self._data).any(0)].any())

    def _units(self) -> dict[str, str]:
        return {"rate": "per year"} | ({"slope": "per year per year"} if "slope" in self._rules else {})

    def _description(self) -> list[str]:
        totals = {name: count.sum() for name, count in self._counts().items()}
        carried = ", ".join(f"{n:,.0f} with {checks.CARRIED[name]}" for name, n in totals.items())
        seen = "every fish is recognised" if self._kernel.permanent_mark else "fish with no tag are not seen"
        longest = self._data["years"][self._totals() > 0].max(initial=0)
        return [
            f"Tag shedding, {self._kernel.curve} curve; {seen}.",
            f"{math.fsum(totals.values()):,.0f} recaptures, up to {longest:.3g} years at liberty: {carried}.",
            f"Rates are per year: {'; '.join(rule.in_words() for rule in self._rules.values())}.",
            *["Death rates that depend on the tags carried are taken as known."] * self._kernel.mortality,
        ]
