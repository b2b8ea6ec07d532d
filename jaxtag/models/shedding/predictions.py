"""What a fitted retention curve, or a weighted average of several, says about the tags of a fish."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtag.errors import DataError, one_of
from jaxtag.models.retention import checked_years
from jaxtag.models.shedding.cases import Cases, Covariates, Tags, covariate_rows, crossed, tag_labels
from jaxtag.models.shedding.uncertainty import Members, Quantity, Wanted, summarised
from jaxtag.util.arguments import require_whole
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from jaxtag.api.fits import Fits
    from jaxtag.models.shedding.layout import LaidOut

# The row of `SheddingKernel.losses` that each kind is made from, and how.
_KINDS: dict[str, tuple[int, str]] = {
    "shedding": (0, "lost"),
    "retention": (0, "kept"),
    "hazard": (1, "rate"),
}
_LONGEST_HORIZON = 200


class Predictions:
    """The methods that a `SheddingFit` and a `CurveAverage` share.

    `tags` is what a fish was released with: 2, 1, "A" or "B", or a list of those. `at` gives covariates, as
    a table or as a dict of values to cross. One that it leaves out takes each of its levels in the data, or
    its mean if it is a number in a formula. The columns of the result show which.

    SEs are by the delta method, and hold a parameter that is on a bound fixed. Intervals are by "profile"
    likelihood, which does not, or by `method="wald"`, which is quicker: symmetric in the logarithm of the
    cumulative hazard or the rate. With `bootstrap`, this fit's own, both come from its replicates.
    """

    def _members(self) -> Members:
        raise NotImplementedError

    @property
    def _design(self) -> "LaidOut":
        return max((fit._model for _, fit in self._members()), key=lambda model: len(model._covariates()))

    @working("Predicting")
    def predict(
        self,
        years: ArrayLike | None = None,
        kind: str = "shedding",
        *,
        tags: Tags = None,
        at: Covariates = None,
        level: float = 0.95,
        method: str = "profile",
        bootstrap: "Fits | None" = None,
    ) -> pd.DataFrame:
        """The chance of "shedding" by each time, that of "retention", or the "hazard" per year then.

        These are of one tag, unless `tags` is 2: then shedding is the loss of both. The columns are
        `estimate`, `se`, `lower`, `upper`, and `extrapolated`, for times past the last recapture of such
        fish. `years` is by default each whole year until then.
        """
        if isinstance(years, str) and years in _KINDS:
            raise DataError(f"The first argument is the years at liberty. Write kind={years!r}.")
        one_of("kind", kind, _KINDS)
        times = np.arange(self._horizon(None) + 1.0) if years is None else checked_years(years).ravel()
        cases = crossed(self._design, at, tag_labels(self._design, tags), times)
        row, form = _KINDS[kind]
        (found,) = summarised(self._members(), cases, [(_pick(row), form)], Wanted(level, method, bootstrap))
        if kind == "hazard" and any(
            name.startswith("shape") for _, fit in self._members() for name in fit._names
        ):
            # At release, a Weibull hazard leaps from 0 to infinity as the shape passes 1.
            found.loc[cases.table["years"].to_numpy() == 0, ["se", "lower", "upper"]] = np.nan
        return cases.labelled(found.assign(extrapolated=cases.extrapolated))

    def carrying(self, years: ArrayLike, tags: int | str = 2, *, at: Covariates = None) -> np.ndarray:
        """The chance that a fish released with `tags` still carries one, as an array shaped like `years`.

        Where the model has covariates, `at` must give one value of each.
        """
        model, times = self._design, checked_years(years)
        labels, needed = tag_labels(model, [tags]), model._covariates()
        rows = covariate_rows(model, at, complete=False)
        if len(rows) != 1 or len(rows.columns) < len(needed):
            example = {name: model._rows[name].iloc[:1].tolist()[0] for name in needed}
            raise DataError(
                f"This fit's shedding depends on {', '.join(needed)}, so carrying needs one value of each, "
                f"as in at={example}. For several, use predict; for a curve for each group, fit_each."
            )
        if not times.size:
            return np.zeros(times.shape)
        cases = crossed(model, rows, labels, times.ravel())
        return self._carrying(cases).reshape(times.shape)

    def _carrying(self, cases: Cases, quiet: bool = False) -> np.ndarray:
        return np.sum([weight * cases.carrying(fit, quiet) for weight, fit in self._members()], 0)

    @working("Predicting")
    def by_year(
        self,
        horizon: int | None = None,
        *,
        tags: Tags = None,
        at: Covariates = None,
        level: float = 0.95,
        method: str = "profile",
        bootstrap: "Fits | None" = None,
    ) -> pd.DataFrame:
        """For single and double tags, and each whole year at liberty up to `horizon`: what assessments use.

        `carrying` is the chance of still having a tag. `loss_rate` is the rate at which fish lose their last
        tag over the year that follows, so the next `carrying` is this one × exp(−loss_rate). Each has its
        `_se`, `_lower` and `_upper`.
        """
        times = np.arange(self._horizon(horizon) + 1.0)
        cases = crossed(self._design, at, tag_labels(self._design, tags, double=True), times)
        quantities = [(_pick(0), "kept"), (_pick(2), "rate")]
        parts = summarised(self._members(), cases, quantities, Wanted(level, method, bootstrap))
        names = ("carrying", "loss_rate")
        found = pd.concat([_named(part, name) for part, name in zip(parts, names, strict=True)], axis=1)
        return cases.labelled(found.assign(extrapolated=cases.extrapolated))

    @working("Predicting")
    def equivalent_rate(
        self,
        horizon: int,
        *,
        tags: Tags = 2,
        at: Covariates = None,
        level: float = 0.95,
        method: str = "profile",
        bootstrap: "Fits | None" = None,
    ) -> pd.DataFrame:
        """The one constant rate, with no immediate loss, that best stands in for `tags` over `horizon` years.

        exp(−rate × t) is fitted by least squares to the chance of carrying a tag at years 1 to `horizon`.
        Beside `estimate`, `se`, `lower` and `upper`, `largest_error` is the stand-in's chance minus the true
        one, in the year where they differ most.
        """
        require_whole("horizon", horizon, 1)
        times = np.arange(1.0, self._horizon(horizon) + 1)
        cases = crossed(self._design, at, tag_labels(self._design, tags), times)
        quantities = [(_least_squares_rate(times), "rate")]
        (found,) = summarised(self._members(), cases, quantities, Wanted(level, method, bootstrap))
        errors = np.exp(-np.outer(found["estimate"], times))
        errors -= self._carrying(cases, quiet=True).reshape(errors.shape)
        found["largest_error"] = np.take_along_axis(errors, np.abs(errors).argmax(1)[:, None], 1)[:, 0]
        last = slice(len(times) - 1, None, len(times))
        labels = Cases(cases.table.iloc[last].rename(columns={"years": "horizon"}), cases.extrapolated[last])
        return labels.labelled(found.assign(extrapolated=labels.extrapolated))

    def _horizon(self, horizon: int | None) -> int:
        if horizon is None:
            return int(np.clip(math.ceil(self._design._rows["years"].max()), 1, _LONGEST_HORIZON))
        require_whole("horizon", horizon, 1)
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
