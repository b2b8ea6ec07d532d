"""The model of a double-tagging experiment."""

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, one_of
from jaxtag.inference.compiling import run
from jaxtag.inference.model import Model
from jaxtag.inference.objectives import Data
from jaxtag.inference.parameters import Parameters, is_number
from jaxtag.inference.replicates import Sampler
from jaxtag.models.grid import Column, Grid, along, labels, padded_size
from jaxtag.models.rules import CHANCE, RATE, Range, Value, columns_of, make_rules
from jaxtag.models.shedding_draws import OutcomeSampler, Resampler
from jaxtag.models.shedding_kernel import PAIR_KEYWORDS, SheddingKernel
from jaxtag.models.splitting import levels_of, require_values
from jaxtag.tables import COUNTS, Faults, Source, find_column, read_recaptures
from jaxtag.tables.names import fold

_ROW_SIZES = (64, 128, 256, 512, 1024, 2048)


class SheddingModel(Model):
    """Tag shedding, from the tags that double-tagged fish still carried when they were recaptured.

    `curve` is "constant", "gamma", "linear" or "weibull": see `Retention`. Each parameter is "estimate", a
    known number, a column or a list of columns, or a formula. The built-in column `tag` gives tags A and B
    their own values. With `permanent_mark`, fish that lost both tags are seen too.
    """

    _kernel: SheddingKernel

    def __init__(
        self,
        recaptures: Source,
        curve: str = "constant",
        *,
        rate: Value = "estimate",
        initial_retention: Value = "estimate",
        heterogeneity: Value | None = None,
        shape: Value | None = None,
        slope: Value | None = None,
        dependence: Value = 1,
        reporting_a: Value = 1,
        reporting_b: Value = 1,
        permanent_mark: bool = False,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
        link: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
        on_bad: str = "raise",
    ) -> None:
        one_of("curve", curve, CURVES)
        values: dict[str, Any] = {"rate": rate, "initial_retention": initial_retention}
        ranges = {"rate": Range(floored=True), "initial_retention": CHANCE}
        for name, extra in (("gamma", heterogeneity), ("weibull", shape), ("linear", slope)):
            keyword = str(CURVES[name].extra)
            if name == curve:
                values[keyword] = "estimate" if extra is None else extra
                ranges[keyword] = Range(CURVES[name].lower, CURVES[name].upper)
            elif extra is not None:
                raise DataError(f"The {curve} curve has no {keyword}. Leave it out, or use curve={name!r}.")
        for keyword, value in zip(PAIR_KEYWORDS, (dependence, reporting_a, reporting_b), strict=True):
            if not (is_number(value) and value == 1):
                values[keyword], ranges[keyword] = value, RATE
        self._options = {"curve": curve, **values, "permanent_mark": bool(permanent_mark)}
        self._options |= {"fixed": fixed, "priors": priors, "link": link}
        self._ranges = ranges

        used = {keyword: columns_of(keyword, value) for keyword, value in values.items()}
        by_tag = [keyword for keyword, names in used.items() if "tag" in map(fold, names)]
        for keyword in set(by_tag) & set(PAIR_KEYWORDS):
            raise DataError(f"{keyword} belongs to the pair of tags, so it cannot vary by 'tag'.")
        self._unlike = bool(by_tag)
        table = read_recaptures(recaptures, columns=columns, on_bad=on_bad)
        named = (name for names in used.values() for name in names if fold(name) != "tag")
        covariates = list(dict.fromkeys(find_column(table, name) for name in named))
        self._recaptures = self._checked(table, covariates, on_bad)
        self._lay_out(covariates)

    def _checked(self, table: pd.DataFrame, covariates: list[str], on_bad: str) -> pd.DataFrame:
        """The table, once it is known to hold no fish that this model calls impossible."""
        faults = Faults(table)
        fish = table[list(COUNTS)].sum(axis=1).to_numpy()
        for name in covariates:
            if name in COUNTS:
                raise DataError(f"{name!r} is the outcome, so no parameter can depend on it.")
            cure = "Fill it in, or use a model without this column."
            faults.add(table[name].isna() & (fish > 0), name, "the covariate is missing", cure)
        if not self._options["permanent_mark"]:
            cure = "If such fish can be recognised, use permanent_mark=True (--permanent-mark)."
            faults.add(table["none"] > 0, "none", "the fish came back with no tag", cure)
        retained = self._options["initial_retention"]
        if is_number(retained) and retained == 1:
            problem = "a tag was lost in no time at liberty, but initial_retention is 1"
            cure = "Estimate initial_retention, or give the part of a day for which the fish was free."
            faults.add((table["years"] == 0) & (fish > table["both"]), "years", problem, cure)
        table = faults.settle(on_bad)
        if not table[list(COUNTS)].to_numpy().any():
            raise DataError("The table has no recaptured fish: every count is 0.")
        return table

    def _lay_out(self, covariates: Sequence[str], least_rows: int = 0, outcomes: Sequence[str] = ()) -> None:
        """Collapse the fish to counts on distinct rows, pad those, and build the kernel and its data."""
        self._fish = fish = self._recaptures[self._recaptures[list(COUNTS)].to_numpy().any(1)]
        keys = list(dict.fromkeys(["years", *covariates]))
        self._row_of_fish = fish.groupby(keys, sort=True, observed=True).ngroup().to_numpy()
        self._rows = fish[keys].iloc[np.unique(self._row_of_fish, return_index=True)[1]]
        size = padded_size(max(len(self._rows), least_rows), _ROW_SIZES)
        counts = {name: np.bincount(self._row_of_fish, fish[name], size) for name in COUNTS}
        present = {"both", *outcomes, *(name for name in COUNTS if counts[name].any())}
        present |= {"a_only", "b_only"} if present & {"a_only", "b_only"} else {"one"}
        present |= {"none"} if self._options["permanent_mark"] else set()

        place = np.where(np.arange(size) < len(self._rows), np.arange(size), 0)
        grid = self._grid(self._rows, place)
        specifications = {key: (self._options[key], allowed, grid) for key, allowed in self._ranges.items()}
        self._rules = make_rules(specifications, self._options["link"])
        self._kernel = SheddingKernel(
            self._options["curve"],
            tuple(rule.term for rule in self._rules.values()),
            tuple(name for name in COUNTS if name in present),
            self._unlike,
            self._options["permanent_mark"],
        )
        years = np.ones(size)
        years[: len(self._rows)] = self._rows["years"]
        self._data = {"years": years, **{name: counts[name] for name in self._kernel.outcomes}}
        self._data |= {keyword: rule.array() for keyword, rule in self._rules.items()}
        self._size = size
        guesses = _guesses(years, counts, self._options["permanent_mark"])
        parameters = Parameters.joined([rule.parameters(guesses[key]) for key, rule in self._rules.items()])
        self._parameters = parameters.constrained(self._options["fixed"], self._options["priors"])

    def _grid(self, rows: pd.DataFrame, place: np.ndarray | None = None) -> Grid:
        """The (tag, row) grid of any table of covariates."""
        place = np.arange(len(rows)) if place is None else place
        columns = {name: Column(rows[name], place[None]) for name in rows if fold(name) != "tag"}
        columns["tag"] = labels(["A", "B"], along(0, 2, np.arange(2)))
        return Grid(columns, np.ones((1, len(place)), bool))

    def _data_at(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each term's array for other rows of covariates."""
        grid = self._grid(rows)
        return {keyword: rule.array(grid) for keyword, rule in self._rules.items()}

    def _relaid(
        self, covariates: Sequence[str], least_rows: int = 0, outcomes: Sequence[str] = ()
    ) -> "SheddingModel":
        twin = self._rebuilt() if self._redrawn else copy.copy(self)
        twin._lay_out(list(dict.fromkeys([*self._rows.columns, *covariates])), least_rows, outcomes)
        return twin

    def _arguments(self) -> dict[str, Any]:
        return {"recaptures": self._table() if self._redrawn else self._recaptures, **self._options}

    def _keywords(self) -> Sequence[str]:
        return [*dict.fromkeys([*self._ranges, *PAIR_KEYWORDS])]

    def _inputs(self) -> dict[str, pd.DataFrame]:
        return {"recaptures": self._arguments()["recaptures"]}

    def _counts(self) -> dict[str, np.ndarray]:
        return {name: self._data[name] for name in self._kernel.outcomes}

    def _table(self, name: str | None = None) -> pd.DataFrame:
        if name not in (None, "recaptures"):
            raise DataError(f"A shedding model has one table, not {name!r}. Leave the name out.")
        counts = {key: count[: len(self._rows)].astype(np.int64) for key, count in self._counts().items()}
        table = self._rows.reset_index(drop=True).assign(**counts)
        table.attrs = {}
        return table[["years", *counts, *self._rows.columns[1:]]]

    def _observed(self) -> Any:
        years = self._data["years"]
        counts = {name: (years[count > 0], count[count > 0]) for name, count in self._counts().items()}
        pooled = {name: pd.Series(n).groupby(at).sum() for name, (at, n) in counts.items() if len(n)}
        by_time = {name: (total.index.to_numpy(), total.to_numpy()) for name, total in pooled.items()}
        return {**by_time, "permanent_mark": np.array(self._kernel.permanent_mark)}

    def _sample_size(self) -> float:
        return float(np.sum(list(self._counts().values())))

    def _layout(self) -> Hashable:
        rows = pd.util.hash_pandas_object(self._rows[sorted(self._rows)], index=False)
        return rows.to_numpy().tobytes(), self._kernel.outcomes, self._size

    def _aligned(self, source: Model) -> tuple[Model, Model]:
        if not isinstance(source, SheddingModel):
            return super()._aligned(source)
        covariates = list(dict.fromkeys([*self._rows.columns, *source._rows.columns]))
        for model in (self, source):
            require_values(model._fish, [find_column(model._fish, name) for name in covariates])
        return Model._aligned(self._relaid(covariates), source._relaid(covariates))

    def _split(self, columns: list[str]) -> tuple[pd.Index, list[Model]]:
        table = self._arguments()["recaptures"]
        fish = table[table[list(COUNTS)].to_numpy().any(1)]
        index, groups = levels_of(fish, columns)
        parts = [self._part(recaptures=fish.iloc[rows]) for rows in groups]
        rows = max(len(part._rows) for part in parts)
        if (
            rows <= _ROW_SIZES[-1] or len(parts) < 50
        ):  # Padding to one size costs less than compiling for each.
            for part in parts:
                if part._size < rows or part._kernel.outcomes != self._kernel.outcomes:
                    part._lay_out(part._rows.columns, rows, self._kernel.outcomes)
        return index, list(parts)

    def _sampler(self, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
        counts = self._counts()
        if method == "resample":
            return self._resampler(cluster)
        chances = run(SheddingKernel.chances, (self._kernel,), point, self._data)
        # Whether the record says which tag was left does not depend on the tag.
        single = sum(counts[name].sum() for name in ("a_only", "b_only", "one") if name in counts)
        unnamed = (
            counts["one"].sum() / single if "one" in counts and single else float("a_only" not in counts)
        )
        shares = {"a_only": 1 - unnamed, "b_only": 1 - unnamed, "one": unnamed}
        fish = np.sum(list(counts.values()), 0)
        return OutcomeSampler(fish, {name: chances[name] * shares.get(name, 1.0) for name in counts})

    def _resampler(self, cluster: str | None) -> Resampler:
        outcomes = self._kernel.outcomes
        if cluster is None:
            flat = np.concatenate(list(self._counts().values()))
            places = np.flatnonzero(flat)
            return Resampler(
                outcomes, self._size, flat[places], np.arange(len(places)), places, np.ones(len(places))
            )
        column = find_column(self._table() if self._redrawn else self._fish, cluster)
        require_values(self._fish, [column])
        codes, levels = pd.factorize(self._fish[column], sort=True)
        if len(levels) < 2:
            raise DataError(f"{column!r} has one level, so there are no clusters to resample.")
        counts = self._fish[list(outcomes)].to_numpy(float)
        fish, outcome = np.nonzero(counts)
        places = outcome * self._size + self._row_of_fish[fish]
        return Resampler(
            outcomes, self._size, np.ones(len(levels)), codes[fish], places, counts[fish, outcome]
        )

    def _description(self) -> list[str]:
        words = {
            "both": "both tags",
            "a_only": "only A",
            "b_only": "only B",
            "one": "one tag",
            "none": "no tag",
        }
        carried = ", ".join(
            f"{count.sum():,.0f} with {words[name]}" for name, count in self._counts().items()
        )
        seen = "every fish is recognised" if self._kernel.permanent_mark else "fish with no tag are not seen"
        return [
            f"Tag shedding, {self._kernel.curve} curve; {seen}.",
            f"{self._sample_size():,.0f} recaptures, up to {self._rows['years'].max():.3g} years at liberty: {carried}.",
            f"Rates are per year: {'; '.join(rule.in_words() for rule in self._rules.values())}.",
        ]


def _guesses(years: np.ndarray, counts: Data, permanent_mark: bool) -> dict[str, float]:
    """Starting values, from the share of tags lost and the mean time at liberty."""
    fish = sum(counts.values())
    single = fish.sum() - counts["both"].sum() - counts["none"].sum()
    kept, lost = 2 * counts["both"].sum() + 1, single + 0.5
    if permanent_mark:
        kept, lost = kept + single, lost + 2 * counts["none"].sum()
    exposure = np.log1p(lost / kept)
    rate = 0.8 * exposure / max(float(years @ fish / fish.sum()), 1e-3)
    others = {"heterogeneity": 0.5, "shape": 1.0, "slope": 1e-3 * rate} | dict.fromkeys(PAIR_KEYWORDS, 1.0)
    return {"rate": rate, "initial_retention": np.exp(-0.2 * exposure), **others}
