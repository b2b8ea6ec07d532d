"""The result of one fit, and the results of many."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from jaxtag.api.records import record_of
from jaxtag.errors import DataError
from jaxtag.inference import derived, intervals, residuals
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.io import writing
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.report import outputs
from jaxtag.resampling import bootstrap
from jaxtag.resampling import intervals as replicate_intervals
from jaxtag.resampling.replicates import Replicates, derived_values, whole_fit
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """Estimates, and what the data say about their precision. Made by `model.fit()` and `jaxtag.load`.

    Standard errors come from the exact Hessian, on the natural scale, with the parameters in `at_bound` held
    fixed. They are NaN where there is no honest value. An estimate that does not exist is infinite, and its
    fit has not `converged`.
    """

    def __init__(self, record: Result, model: Any) -> None:
        self._record, self._model = record, model

    @property
    def model(self) -> Any:
        return self._model

    @property
    def params(self) -> pd.Series:
        return self._record.params

    @property
    def se(self) -> pd.Series:
        return self._record.se

    @property
    def cov(self) -> pd.DataFrame:
        return self._record.cov

    @property
    def corr(self) -> pd.DataFrame:
        return self._record.corr

    @property
    def loglik(self) -> float:
        """The log-likelihood, with no prior in it."""
        return self._record.loglik

    @property
    def aic(self) -> float:
        """−2 loglik + 2 × the number of parameters that the data determine."""
        return self._record.aic

    @property
    def converged(self) -> bool:
        return self._record.converged

    @property
    def at_bound(self) -> list[str]:
        return self._record.at_bound

    @property
    def unidentified(self) -> list[str]:
        return list(self._record.unidentified)

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt this fit, with what to do about it."""
        return warnings_of(self._record)

    @working("Computing intervals")
    def confint(
        self, method: str = "profile", level: float = 0.95, *, names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Intervals, in the columns `lower` and `upper`, by "profile" likelihood or "wald".

        Where the data set no limit, a profile interval reaches the parameter's bound, which may be infinite.
        A Wald interval is cut off at the bounds, and is NaN where the SE is. `names` picks some
        parameters, which saves time in a large model.
        """
        return intervals.of_fit(self._record, method, level, names)

    @working("Profiling")
    def profile(self, names: str | Sequence[str] | None = None, points: int = 21) -> pd.DataFrame:
        """Profile curves, in the columns `parameter`, `value` and `deviance`.

        The deviance is twice the fall in the log-likelihood, with the other parameters fitted again. The 95%
        interval is where it stays under 3.84.
        """
        return intervals.curves(self._record, names, points)

    def derive(
        self, fn: Callable[[dict[str, Any]], Any], level: float = 0.95, *, scale: str = "identity"
    ) -> pd.DataFrame:
        """Any JAX function of the parameters: `estimate`, `se`, `lower` and `upper`, by the delta method.

        `fn` takes a dict with the keys of `params`, and gives a number, an array, or a dict of those. The
        interval is symmetric on `scale`: "identity", "log" or "logit". The SE is NaN where the data do not
        determine the quantity.
        """
        return derived.of_fit(self._record, fn, level, scale)

    def predict(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """What a built-in model expects. See the fits of `SheddingModel` and `ReturnsModel`."""
        raise DataError("Your own model has no built-in predictions. Use fit.derive(fn).")

    @working("Computing residuals")
    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """Observed and expected counts, with Pearson, deviance and randomised quantile residuals."""
        return residuals.of_fit(self._record, seed)

    @working("Bootstrap")
    def bootstrap(
        self,
        n: int,
        seed: int = 0,
        method: str = "parametric",
        *,
        cluster: str | None = None,
        se: bool = True,
        executor: Any = None,
        checkpoint: str | PathLike | None = None,
    ) -> "Fits":
        """Refit `n` data sets, drawn from the fit ("parametric") or from the data ("resample").

        Replicate i depends only on `seed` and i. `cluster` names a column whose levels are resampled whole.
        `se=False` skips the replicates' Hessians. `executor` is a Dask client or a `concurrent.futures`
        executor; without one, every local core is used. `checkpoint` is a folder that keeps finished work.
        """
        replicates = bootstrap.bootstrap(self._record, n, seed, method, cluster, se, executor, checkpoint)
        return Fits(replicates, self._model)

    def summary(self) -> str:
        """The model, the data, the estimates and any doubts, as text."""
        return outputs.summary(self._record)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """A matplotlib figure: the model over its data, or "residuals", "profiles" or "correlations"."""
        return outputs.plot(self._record, kind, **options)

    def report(self, path: str | PathLike, bootstrap: "Fits | None" = None) -> None:
        """Write one self-contained HTML page."""
        outputs.report(self._record, path, record_of(bootstrap))

    def to_csv(self, path: str | PathLike) -> None:
        """Write the estimates, their SEs and their intervals."""
        outputs.to_csv(self._record, path)

    def save(self, path: str | PathLike) -> None:
        """Write the data, the model and the estimates as JSON, for `jaxtag.load`."""
        if self._record.problem.spec.kind == "Model" or not type(self._model).__module__.startswith(
            "jaxtag."
        ):
            raise DataError(
                "The fit of your own model cannot be saved: its likelihood is code, and a saved file holds "
                "none. Keep the script, and write the estimates with fit.to_csv(path)."
            )
        writing.save(self._record, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return outputs.html(self._record)


class Fits:
    """Many fits, a row each: of `fit_each`, `sweep`, `bootstrap` or `study`. Failed fits stay, flagged.

    `fits[label]` is the whole `Fit` of one row, and a loop over `fits` gives each in turn.
    """

    params: pd.DataFrame
    se: pd.DataFrame
    loglik: pd.Series
    converged: pd.Series
    warnings: list[str]

    def __init__(self, record: Results, model: Any) -> None:
        self._record, self._model = record, model
        self.params, self.se, self.loglik = record.params, record.se, record.loglik
        self.converged, self.warnings = record.converged, record.warnings

    def __len__(self) -> int:
        return len(self.params)

    def __iter__(self) -> Iterator[Fit]:
        return (
            iter(self._members)
            if isinstance(self._whole, SeparateFits)
            else map(self.__getitem__, self.params.index)
        )

    @working("Fitting")
    def __getitem__(self, label: Hashable) -> Fit:
        if isinstance(fits := self._whole, SeparateFits):
            return self._members[self._position(label)]
        return self._model._fit_of(whole_fit(fits, self._position(label)))

    def table(self, i: Hashable, name: str | None = None) -> Any:
        """The data of row `i` of `params`, in the input layout. `name` picks one table of a joint model."""
        fits, position = self._whole, self._position(i)
        problem = (
            fits.members[position].problem if isinstance(fits, SeparateFits) else fits.draws.member(position)
        )
        return problem.capabilities.table(problem, name)

    @working("Computing intervals")
    def confint(
        self,
        method: str | None = None,
        level: float = 0.95,
        *,
        derive: Callable[[dict[str, Any]], Any] | None = None,
    ) -> pd.DataFrame:
        """Of a bootstrap, a row for each parameter, by "percentile" (the default) or "bca".

        With `derive`, the rows are instead those of `fit.derive(fn)`. `attrs["failed"]` of the result is the
        number of replicates that did not converge.

        Of other fits, a row for each fit and parameter, by "profile" (the default) or "wald".
        """
        if isinstance(fits := self._whole, Replicates) and fits.parent is not None:
            return replicate_intervals.of_bootstrap(fits, method or "percentile", level, derive)
        if derive is not None:
            raise DataError("derive= needs a bootstrap. For one of these fits, use fits[label].derive(fn).")
        if isinstance(fits, SeparateFits):
            return intervals.of_separate_fits(fits, method or "profile", level)
        return replicate_intervals.of_each(fits, method or "profile", level)

    def derive(self, fn: Callable[[dict[str, Any]], Any]) -> pd.DataFrame:
        """Any JAX function of the parameters, for each fit. It is NaN for those that did not converge."""
        if isinstance(fits := self._whole, SeparateFits):
            return derived.of_separate_fits(fits, fn)
        return derived.by_fit(derived_values(fits, fn), fits)

    def summary(self) -> str:
        return outputs.summary(self._record)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The distributions of replicates, or the estimates against the swept value or the level."""
        return outputs.plot(self._whole, kind, **options)

    def report(self, path: str | PathLike) -> None:
        """Write one self-contained HTML page."""
        outputs.report(self._whole, path)

    def to_csv(self, path: str | PathLike) -> None:
        """Write a row for each fit."""
        outputs.to_csv(self._record, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return outputs.html(self._record)

    @property
    def _whole(self) -> SeparateFits | Replicates:
        if not isinstance(self._record, SeparateFits | Replicates):
            raise DataError(
                "A checkpoint holds estimates, but no model or data. Use its params, se, loglik, converged, "
                "summary() or to_csv(). For more, repeat the call that wrote it, with the same checkpoint."
            )
        return self._record

    @functools.cached_property
    def _members(self) -> list[Fit]:
        return [self._model._fit_of(member) for member in cast(SeparateFits, self._record).members]

    def _position(self, label: Hashable) -> int:
        labels = self.params.index
        if isinstance(labels, pd.RangeIndex) and isinstance(label, int | np.integer) and label in labels:
            return labels.get_loc(label)
        for position, known in enumerate(labels):
            if known == label or str(known) == str(label):  # A table keeps True and False as text.
                return position
        raise DataError(f"No fit is labelled {label!r}. The labels run from {labels[0]} to {labels[-1]}.")
