"""The recaptures beside what a shedding fit expects of them: proportions shed, residuals and a test."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.comparison.likelihood_ratio import chi_square_tail
from jaxtag.errors import DataError
from jaxtag.inference.residuals import Observations
from jaxtag.models.periods import fish_periods
from jaxtag.models.shedding.likelihood import SheddingKernel
from jaxtag.optimize.compiling import run
from jaxtag.util.arguments import normal_limit

if TYPE_CHECKING:
    from collections.abc import Sequence

    from jaxtag.api.shedding import SheddingFit
    from jaxtag.models.shedding.layout import LaidOut


def _cells(model: "LaidOut", point: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The outcomes that every record can be classed by, and their observed and expected (row, outcome)."""
    counts, size = model._counts(), len(model._rows)
    if "a_only" in counts and "one" in counts:
        if counts["one"].any():
            counts["one"] = counts["one"] + counts.pop("a_only") + counts.pop("b_only")
        else:
            del counts["one"]
    chances = run(SheddingKernel.chances, (model._kernel,), point, model._data)
    expected = [chances[name] * model._totals() for name in counts]
    return list(counts), np.column_stack(list(counts.values()))[:size], np.column_stack(expected)[:size]


def observations(model: "LaidOut", point: np.ndarray) -> Observations:
    outcomes, observed, expected = _cells(model, point)
    rows = np.flatnonzero(observed.any(1))
    group = np.repeat(rows, len(outcomes))
    labels = model._rows.iloc[group].rename(columns={"outcome": "outcome_"})
    labels.attrs = {}
    return Observations(
        labels.assign(outcome=outcomes * len(rows)), observed[rows].ravel(), expected[rows].ravel(), group
    )


def default_breaks(years: np.ndarray) -> list[float]:
    """Hampton & Kirkwood's classes: single years up to 5, then doubling. A short study has finer ones."""
    longest = float(years.max())
    width = 1.0 if longest >= 2.5 or len(np.unique(years)) < 4 else 0.5 if longest >= 1.5 else 0.25
    breaks = [0.0]
    while breaks[-1] <= longest:
        breaks.append(breaks[-1] + (width if breaks[-1] < 5 else breaks[-1]))
    return breaks


def observed_shedding(fit: "SheddingFit", period: "Sequence[float] | None", level: float) -> pd.DataFrame:
    normal_limit(level)
    if isinstance(period, str):
        raise DataError(f"period must be rising breaks in years, such as [0, 1, 3], not {period!r}.")
    model = fit._model
    outcomes, observed, expected = _cells(model, fit._point)
    used = observed.any(1)
    rows, levels, fish = model._rows[used], model._covariates(levels_only=True), observed[used].sum(1)
    classes = fish_periods(rows, default_breaks(rows["years"].to_numpy()) if period is None else period)
    codes = classes.cat.codes.to_numpy()
    _, first, group = np.unique(
        np.column_stack([model._strata()[used], codes]), return_index=True, return_inverse=True, axis=0
    )
    bounds, recaptures = classes.cat.categories[codes[first]], np.bincount(group, fish)
    times = {"years_from": bounds.left, "years_to": bounds.right}
    times |= {
        "years": np.bincount(group, fish * rows["years"]) / recaptures,
        "recaptures": recaptures.astype(int),
    }
    seen, fitted = (
        {name: np.bincount(group, column[used]) for name, column in zip(outcomes, cells.T, strict=True)}
        for cells in (observed, expected)
    )
    tables = []
    for tag in ["A", "B"] if model._unlike and "a_only" in outcomes else [None]:
        with np.errstate(invalid="ignore"):
            lower, upper = shed_limits(seen, tag, level)
            shares = {"shed": shed_share(seen, tag), "lower": lower, "upper": upper}
            columns = ({"tags": tag} if tag else {}) | times | shares | {"fitted": shed_share(fitted, tag)}
        labels = rows[levels].iloc[first].rename(columns={name: f"{name}_" for name in columns})
        tables.append(labels.assign(**{name: np.asarray(values) for name, values in columns.items()}))
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {}
    return table


def shed_share(counts: dict[str, Any], tag: str | None) -> Any:
    """The proportion of `tag`, or of like tags, that these counts show to be shed. JAX arrays serve too."""
    lost, kept = _trials(counts, tag)
    return _of_tags(lost / (lost + kept), counts, tag)


def shed_limits(
    counts: dict[str, np.ndarray], tag: str | None, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The exact binomial (Clopper-Pearson) interval of `shed_share`."""
    from scipy.special import betaincinv

    lost, kept = _trials(counts, tag)
    lower = np.where(lost > 0, betaincinv(lost, kept + 1, (1 - level) / 2), 0.0)
    upper = np.where(kept > 0, betaincinv(lost + 1, kept, (1 + level) / 2), 1.0)
    return _of_tags(lower, counts, tag), _of_tags(upper, counts, tag)


def _of_tags(share: Any, counts: dict[str, Any], tag: str | None) -> Any:
    """With no permanent mark, fish with one like tag are 2P/(1 + P) of those seen, for a chance shed P."""
    return share / (2 - share) if tag is None and "none" not in counts else share


def _trials(counts: dict[str, np.ndarray], tag: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The two sides of a binomial count whose chance depends only on the shedding of `tag`, or of either."""
    both, none = counts["both"], counts.get("none")
    if tag is None:
        single = counts["one"] if "one" in counts else counts["a_only"] + counts["b_only"]
        return (single, both) if none is None else (single + 2 * none, single + 2 * both)
    own, other = (counts[name] for name in ("a_only", "b_only")[:: 1 if tag == "A" else -1])
    return (other, both) if none is None else (other + none, own + both)


@dataclass(frozen=True, eq=False)
class GoodnessOfFit:
    """Pearson's test. `table` has the classes of time, with their observed and expected counts."""

    statistic: float
    df: int
    p_value: float
    table: pd.DataFrame

    @property
    def c_hat(self) -> float:
        """The overdispersion: the statistic over its degrees of freedom, or NaN if there is no test."""
        return math.nan if math.isnan(self.p_value) else self.statistic / self.df

    def __repr__(self) -> str:
        if self.df < 1:
            return "There are too few recaptures, or too few times at liberty, to test the fit."
        return (
            f"Pearson's chi-square over {len(self.table)} classes of time at liberty is {self.statistic:.2f} "
            f"on {self.df} df: c-hat {self.c_hat:.2f}, p = {self.p_value:.3g}."
        )


def goodness_of_fit(fit: "SheddingFit", min_expected: float) -> GoodnessOfFit:
    """Successive times are pooled within each level, into about ten classes or as few as the counts need."""
    model = fit._model
    outcomes, observed, expected = _cells(model, fit._point)
    strata, years, levels = model._strata(), model._rows["years"].to_numpy(), model._covariates(True)
    records, statistic, df = [], 0.0, -fit._rank
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)  # in order of time
        # An outcome that is rare throughout joins the next rarest. One that cannot happen is no cell.
        cells = [[at] for at in np.argsort(expected[rows].sum(0)) if expected[rows, at].sum() > 1e-9]
        while len(cells) > 2 and expected[rows][:, cells[0]].sum() < min_expected:
            cells[:2] = [cells[0] + cells[1]]
        if len(cells) < 2:
            continue
        seen, fitted = (
            np.column_stack([n[rows][:, cell].sum(1) for cell in cells]) for n in (observed, expected)
        )
        if fitted.sum(0).min() < min_expected:
            continue
        for part in _classes(years[rows], fitted, min_expected):
            statistic += float(((seen[part].sum(0) - fitted[part].sum(0)) ** 2 / fitted[part].sum(0)).sum())
            df += len(cells) - 1
            own = rows[part]
            record = {name: model._rows[name].iloc[own[0]] for name in levels}
            record |= {"years_from": years[own[0]], "years_to": years[own[-1]]}
            for at, name in enumerate(outcomes):
                record |= {name: int(observed[own, at].sum()), f"{name}_expected": expected[own, at].sum()}
            records.append(record)
    p_value = chi_square_tail(statistic, df) if df > 0 and fit.converged else math.nan
    return GoodnessOfFit(statistic, max(df, 0), p_value, pd.DataFrame(records))


def _classes(years: np.ndarray, expected: np.ndarray, least: float) -> list[slice]:
    """Runs of rows that split no time, each expecting `least` of every cell."""
    total = np.vstack([np.zeros(expected.shape[1]), np.cumsum(expected, 0)])
    ends = np.flatnonzero(np.diff(years, append=np.inf) > 0) + 1
    size = total[-1].sum() / 10 if len(ends) > 20 else 0.0
    cuts = [0]
    while True:
        taken, left = total[ends] - total[cuts[-1]], total[-1] - total[ends]
        enough = (taken.min(1) >= least) & (taken.sum(1) >= size) & (left.min(1) >= least)
        if not enough.any():
            return [slice(*pair) for pair in zip(cuts, [*cuts[1:], len(years)], strict=True)]
        cuts.append(int(ends[enough.argmax()]))
