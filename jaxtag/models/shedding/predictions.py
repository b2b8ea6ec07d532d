"""What a fitted retention curve, or a weighted average of several, says about the tags of a fish."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, one_of
from jaxtag.models.retention import checked_years
from jaxtag.models.shedding.cases import Cases, Covariates, Tags, covariate_rows, crossed, tag_labels
from jaxtag.models.shedding.layout import SheddingProblem
from jaxtag.models.shedding.uncertainty import Members, Quantity, Wanted, summarised
from jaxtag.util.arguments import require_whole

# The row of `SheddingKernel.losses` that each kind is made from, and how.
_KINDS: dict[str, tuple[int, str]] = {
    "shedding": (0, "lost"),
    "retention": (0, "kept"),
    "hazard": (1, "rate"),
}
_LONGEST_HORIZON = 200


def widest(members: Members) -> SheddingProblem:
    """The problem that has every covariate of the members."""
    return max((fit.problem for _, fit in members), key=lambda problem: len(problem.layout.covariates()))


def predict(
    members: Members, years: ArrayLike | None, kind: str, tags: Tags, at: Covariates, wanted: Wanted
) -> pd.DataFrame:
    if isinstance(years, str) and years in _KINDS:
        raise DataError(f"The first argument is the years at liberty. Write kind={years!r}.")
    one_of("kind", kind, _KINDS)
    problem = widest(members)
    times = np.arange(_horizon(problem, None) + 1.0) if years is None else checked_years(years).ravel()
    cases = crossed(problem, at, tag_labels(problem, tags), times)
    row, form = _KINDS[kind]
    (found,) = summarised(members, cases, [(_pick(row), form)], wanted)
    if kind == "hazard" and any(_may_be_steep(fit.problem) for _, fit in members):
        found.loc[cases.table["years"].to_numpy() == 0, ["se", "lower", "upper"]] = np.nan
    return cases.labelled(found.assign(extrapolated=cases.extrapolated))


def carrying(members: Members, years: ArrayLike, tags: int | str, at: Covariates) -> np.ndarray:
    problem, times = widest(members), checked_years(years)
    labels, needed = tag_labels(problem, [tags]), problem.layout.covariates()
    rows = covariate_rows(problem, at, complete=False)
    if len(rows) != 1 or not set(needed) <= set(rows):
        example = {name: problem.layout.rows[name].iloc[:1].tolist()[0] for name in needed}
        raise DataError(
            f"This fit's shedding depends on {', '.join(needed)}, so carrying needs one value of each, "
            f"as in at={example}. For several, use predict; for a curve for each group, fit_each."
        )
    if not times.size:
        return np.zeros(times.shape)
    return _carrying(members, crossed(problem, rows, labels, times.ravel())).reshape(times.shape)


def by_year(
    members: Members, horizon: int | None, tags: Tags, at: Covariates, wanted: Wanted
) -> pd.DataFrame:
    problem = widest(members)
    cases = crossed(
        problem, at, tag_labels(problem, tags, double=True), np.arange(_horizon(problem, horizon) + 1.0)
    )
    kept, rate = summarised(members, cases, [(_pick(0), "kept"), (_pick(2), "rate")], wanted)
    found = pd.concat([_named(kept, "carrying"), _named(rate, "loss_rate")], axis=1)
    return cases.labelled(found.assign(extrapolated=cases.extrapolated))


def equivalent_rate(
    members: Members, horizon: int, tags: Tags, at: Covariates, wanted: Wanted
) -> pd.DataFrame:
    horizon = require_whole("horizon", horizon, 1)
    problem = widest(members)
    times = np.arange(1.0, _horizon(problem, horizon) + 1)
    cases = crossed(problem, at, tag_labels(problem, tags), times)
    (found,) = summarised(members, cases, [(_least_squares_rate(times), "rate")], wanted)
    errors = np.exp(-np.outer(found["estimate"], times))
    errors -= _carrying(members, cases, quiet=True).reshape(errors.shape)
    found["largest_error"] = np.take_along_axis(errors, np.abs(errors).argmax(1)[:, None], 1)[:, 0]
    last = slice(len(times) - 1, None, len(times))
    labels = Cases(cases.table.iloc[last].rename(columns={"years": "horizon"}), cases.extrapolated[last])
    return labels.labelled(found.assign(extrapolated=labels.extrapolated))


def _may_be_steep(problem: SheddingProblem) -> bool:
    """At release, a Weibull hazard leaps from 0 to infinity as the shape passes 1, so it has no SE."""
    curve, table = CURVES[problem.kernel.curve], problem.parameters
    return curve.steep is not None and bool(table.estimated[table.of_keywords([str(curve.extra)])].any())


def _carrying(members: Members, cases: Cases, quiet: bool = False) -> np.ndarray:
    return np.sum([weight * cases.carrying(fit, quiet) for weight, fit in members], 0)


def _horizon(problem: SheddingProblem, horizon: int | None) -> int:
    if horizon is None:
        return int(np.clip(math.ceil(problem.layout.ages.max()), 1, _LONGEST_HORIZON))
    horizon = require_whole("horizon", horizon, 1)
    if horizon > _LONGEST_HORIZON:
        raise DataError(f"horizon is in years, and can be at most {_LONGEST_HORIZON}, not {horizon}.")
    return horizon


def _pick(row: int) -> Quantity:
    return lambda losses, slopes: (losses[..., row, :], slopes[row])


def _least_squares_rate(times: np.ndarray) -> Quantity:
    def quantity(losses: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exposure = losses[..., 0, :].reshape(*losses.shape[:-2], -1, len(times))
        chance = np.exp(-exposure)
        # The best rate lies between those that fit single years, and the sum of squares turns there.
        low, high = (exposure / times).min(-1), (exposure / times).max(-1)
        for _ in range(60):
            rate = (low + high) / 2
            fitted = np.exp(-rate[..., None] * times)
            rising = ((np.expm1(-exposure) - np.expm1(-rate[..., None] * times)) * fitted) @ times > 0
            low, high = np.where(rising, low, rate), np.where(rising, rate, high)
        if not slopes.size:
            return rate, slopes
        by_exposure = times * fitted * chance / ((fitted * (2 * fitted - chance)) @ times**2)[:, None]
        return rate, np.einsum("ct,ctp->cp", by_exposure, slopes[0].reshape(*exposure.shape, -1))

    return quantity


def _named(found: pd.DataFrame, name: str) -> pd.DataFrame:
    return found.rename(columns=lambda column: name if column == "estimate" else f"{name}_{column}")
