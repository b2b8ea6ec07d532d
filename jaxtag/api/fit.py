"""The result of one fit, and the results of many."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from jaxtag.api.records import record_of
from jaxtag.errors import DataError, warn
from jaxtag.inference import derived, effects, intervals, residuals
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.inference.robust import robust
from jaxtag.io import writing
from jaxtag.problem.result import Result, Results, Robust, SeparateFits
from jaxtag.report import outputs
from jaxtag.resampling import bootstrap
from jaxtag.resampling import intervals as replicate_intervals
from jaxtag.resampling.replicates import Replicates, derived_values, whole_fit
from jaxtag.util.arguments import as_int
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The estimates of one fit, with their precision. `model.fit()` and `jaxtag.load` return one.

    Read `warnings` before you quote an estimate. `print(fit)` shows the summary.

    Example:
        >>> fit.params.round(2).to_dict()
        {'rate': 0.05, 'initial_retention': 0.92}
        >>> fit.converged
        True
    """

    def __init__(self, record: Result, model: Any) -> None:
        self._record, self._model = record, model

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def params(self) -> pd.Series:
        """The estimates by name, in each parameter's own units. One that does not exist is infinite."""
        return self._record.params

    @property
    def se(self) -> pd.Series:
        """The standard errors by name, from the exact Hessian with the parameters in `at_bound` held fixed.

        They are NaN for a parameter that is on a bound or unidentified, and if the fit did not converge.
        """
        return self._record.se

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates. It is NaN where `se` is."""
        return self._record.cov

    @property
    def corr(self) -> pd.DataFrame:
        """The correlation matrix of the estimates. It is NaN where `se` is."""
        return self._record.corr

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, without any prior."""
        return self._record.loglik

    @property
    def aic(self) -> float:
        """−2 loglik + 2 × the number of parameters that the data determine."""
        return self._record.aic

    @property
    def converged(self) -> bool:
        """Whether the search found a maximum. It is False if an estimate does not exist."""
        return self._record.converged

    @property
    def at_bound(self) -> list[str]:
        """The names of the estimates that lie on a bound. Use profile intervals if there are any."""
        return self._record.at_bound

    @property
    def unidentified(self) -> list[str]:
        """The names of the parameters that the data do not determine. Their values are arbitrary."""
        return list(self._record.unidentified)

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt this fit, with what to do about it."""
        return warnings_of(self._record)

    @working("Computing intervals")
    def confint(
        self, method: str = "profile", level: float = 0.95, *, names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Compute confidence intervals for the parameters.

        Args:
            method: "profile" for profile likelihood, or "wald" for the normal approximation, which is quicker
                but poor near a bound.
            level: The confidence level, between 0 and 1.
            names: The parameters wanted, by default all. Asking for a few saves time in a large model.

        Returns:
            A row for each parameter, with `lower` and `upper`. Where the data set no limit, a profile
            interval reaches the parameter's bound, which may be infinite. A Wald interval is cut off at the
            bounds, and is NaN where the standard error is.

        Example:
            >>> fit.confint().loc["rate"].round(2).to_dict()
            {'lower': 0.03, 'upper': 0.07}
        """
        return intervals.of_fit(self._record, method, level, names)

    @working("Profiling")
    def profile(self, names: str | Sequence[str] | None = None, points: int = 21) -> pd.DataFrame:
        """Compute profile likelihood curves.

        Args:
            names: The parameters wanted, by default all.
            points: The number of values along each curve.

        Returns:
            The columns `parameter`, `value` and `deviance`. The deviance is twice the fall in the
            log-likelihood, with the other parameters fitted again. It is under 3.84 within the 95% interval.
        """
        return intervals.curves(self._record, names, points)

    def derive(
        self, fn: Callable[[dict[str, Any]], Any], level: float = 0.95, *, scale: str = "identity"
    ) -> pd.DataFrame:
        """Estimate a function of the parameters, with a standard error by the delta method.

        Args:
            fn: A JAX function. It takes a dict by parameter name, and returns a number, an array or a dict of
                those.
            level: The confidence level, between 0 and 1.
            scale: The scale on which the interval is symmetric: "identity", "log" or "logit".

        Returns:
            A row for each quantity, with `estimate`, `se`, `lower` and `upper`. The standard error is NaN
            where the data do not determine the quantity.

        Example:
            >>> half_life = fit.derive(lambda p: 0.693 / p["rate"], scale="log")
            >>> half_life["estimate"].round(1).tolist()
            [13.7]
        """
        return derived.of_fit(self._record, fn, level, scale)

    @working("Adjusting the errors")
    def robust(self, method: str = "quasi", *, cluster: str | None = None) -> Self:
        """The same estimates, with errors that allow for more scatter than the model has.

        Args:
            method: "quasi" multiplies the variances by c-hat, which each source of a joint fit has its own
                of. "sandwich" takes them from the differences between clusters, and needs about 20 or more.
            cluster: For the sandwich, the column whose levels are independent of each other: of the
                recaptures, or of the releases, where "cohort" always serves.

        Returns:
            A fit whose SEs, intervals, predictions, tests, report and saved file all allow for the scatter.
            Its intervals use the t distribution, and its tests F.
        """
        adjusted = robust(self._record, method, cluster)
        for text in cast(Robust, adjusted.robust).warnings:
            warn(text)
        return type(self)(adjusted, self._model)

    def effects(self) -> pd.DataFrame:
        """The random effects, each at its most likely value given the data.

        Returns:
            A row for each level of each random term: `term`, `level`, and its `estimate` and `se` on the
            scale of the formula's link. The SE includes the doubt about the parameters.
        """
        return effects.table(self._record)

    def predict(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Only the built-in models predict: see `SheddingFit.predict` and `ReturnsFit.predict`.

        Args:
            *args: Not used.
            **kwargs: Not used.

        Raises:
            DataError: For the fit of your own `Model`. Use `derive` instead.
        """
        raise DataError("Your own model has no built-in predictions. Use fit.derive(fn).")

    @working("Computing residuals")
    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """Compute the residuals of a built-in model.

        Args:
            seed: The seed for the randomised quantile residuals.

        Returns:
            A row for each cell, with its labels, the `observed` and `expected` counts, and the `pearson`,
            `deviance` and `quantile` residuals. Only the last are standard normal for small counts. They are
            NaN in the last cell of a multinomial.
        """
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
        """Draw new data sets, and fit the model to each.

        Args:
            n: The number of replicates.
            seed: The seed of the random numbers. The data of replicate i depend only on it and on i.
            method: "parametric" draws from the fitted model. "resample" draws fish from the data, with
                replacement.
            cluster: With "resample", a column whose levels are resampled whole, such as the tagging trip.
            se: False skips the standard errors of the replicates, which saves time.
            executor: A Dask client or a `concurrent.futures` executor. By default every local core is used.
            checkpoint: A folder that keeps the finished replicates. Repeat the call to resume from it.

        Returns:
            `Fits` with a row for each replicate. Its `confint` gives the bootstrap intervals.

        Example:
            >>> replicates = fit.bootstrap(200, seed=1)
            >>> replicates.confint().columns.tolist()
            ['lower', 'upper']
        """
        replicates = bootstrap.bootstrap(self._record, n, seed, method, cluster, se, executor, checkpoint)
        return Fits(replicates, self._model)

    def summary(self) -> str:
        """Return the model, the data, the estimates and any warnings, as text."""
        return outputs.summary(self._record)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw a figure of the fit.

        Args:
            kind: Any fit has "profiles" and "correlations". A built-in model has "fit" (the default) and
                "residuals". A shedding fit adds "retention" and "hazard". A returns fit adds "fishing",
                "attrition" (returns by time at liberty), "cohorts" (residuals by cohort and period) and,
                where the model has them, "movement", "selectivity" and "shedding". A fit with random
                effects adds "effects".
            **options: `by` names columns to group by, in "fit" and "residuals". `names` picks parameters, in
                "profiles" and "correlations". `at` sets covariates, in "retention" and "hazard". `page=2`
                draws the next 24 panels. The manual's page on results has the others.

        Returns:
            A matplotlib `Figure`. Use its `savefig` to write it to a file.
        """
        return outputs.plot(self._record, kind, **options)

    def report(self, path: str | PathLike, bootstrap: "Fits | None" = None) -> None:
        """Write one self-contained HTML page, with the estimates, intervals, warnings and plots.

        Args:
            path: The file to write.
            bootstrap: A bootstrap of this fit, to include in the page.
        """
        outputs.report(self._record, path, record_of(bootstrap))

    def to_csv(self, path: str | PathLike) -> None:
        """Write a row for each parameter, with its estimate, standard error and 95% profile interval.

        Args:
            path: The CSV file to write.
        """
        outputs.to_csv(self._record, path)

    def save(self, path: str | PathLike) -> None:
        """Write the model, the estimates and every column of the data as JSON, for `jaxtag.load`.

        Args:
            path: The file to write.

        Raises:
            DataError: For the fit of your own `Model`, because a saved file holds no code.
        """
        if self._record.problem.spec.kind == "Model" or not type(self._model).__module__.startswith(
            "jaxtag."
        ):
            raise DataError(
                "The fit of your own model cannot be saved: its likelihood is code, and a saved file holds "
                "none. Keep the script, and write the estimates with fit.to_csv(path)."
            )
        outputs.check_destination(self._record, path, "json")
        writing.save(self._record, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return outputs.html(self._record)


class Fits:
    """Many fits, from `fit_each`, `sweep`, `bootstrap`, `study` or `jaxtag.load`. Failed fits stay, flagged.

    A fit's label is its level, its swept value or its replicate number. `fits[label]` is that whole `Fit`, a
    loop over `fits` gives each in turn, and `len(fits)` is their number.

    Attributes:
        params: The estimates, with a row for each fit and a column for each parameter.
        se: Their standard errors, in the same layout.
        loglik: The log-likelihood of each fit.
        converged: Whether each fit converged.
        warnings: Each reason to doubt these fits, with what to do about it.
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
        """Get the data of one fit.

        Args:
            i: The label of the fit, as in the index of `params`.
            name: Which table of a returns model, such as "releases" or "shedding[NSW]". By default, the
                returns.

        Returns:
            The table, in the input layout. For your own `Model`, its `data`.
        """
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
        """Compute the confidence intervals of a bootstrap, or those of each fit.

        Args:
            method: For a bootstrap, "percentile" (the default) or "bca" (bias-corrected and accelerated). For
                other fits, "profile" (the default) or "wald".
            level: The confidence level, between 0 and 1.
            derive: For a bootstrap only, a function as in `Fit.derive`. The intervals are then of its values.

        Returns:
            The columns `lower` and `upper`. A bootstrap has a row for each parameter, and `attrs["failed"]`
            is the number of replicates that did not converge. Other fits have a row for each fit and
            parameter.
        """
        if isinstance(fits := self._whole, Replicates) and fits.parent is not None:
            return replicate_intervals.of_bootstrap(fits, method or "percentile", level, derive)
        if derive is not None:
            raise DataError("derive= needs a bootstrap. For one of these fits, use fits[label].derive(fn).")
        if isinstance(fits, SeparateFits):
            return intervals.of_separate_fits(fits, method or "profile", level)
        return replicate_intervals.of_each(fits, method or "profile", level)

    def derive(self, fn: Callable[[dict[str, Any]], Any]) -> pd.DataFrame:
        """Compute a function of the parameters in each fit.

        Args:
            fn: A JAX function. It takes a dict by parameter name, and returns a number, an array or a dict of
                those.

        Returns:
            A row for each fit and a column for each quantity. It is NaN for a fit that did not converge.
        """
        if isinstance(fits := self._whole, SeparateFits):
            return derived.of_separate_fits(fits, fn)
        return derived.by_fit(derived_values(fits, fn), fits)

    def summary(self) -> str:
        """Return the estimates and any warnings, as text."""
        return outputs.summary(self._record)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw a figure of the fits.

        Args:
            kind: A bootstrap or a study has "distributions". `fit_each` and `sweep` have "estimates" (the
                default), against the level or the swept value, and "fit", which shows each fit over its data.
            **options: `names` picks parameters. `method` is "profile" or "wald", in "estimates". `by` names
                columns to group by, in "fit". `page=2` draws the next 24 panels.

        Returns:
            A matplotlib `Figure`.
        """
        return outputs.plot(self._whole, kind, **options)

    def report(self, path: str | PathLike) -> None:
        """Write one self-contained HTML page about these fits.

        Args:
            path: The file to write.
        """
        outputs.report(self._whole, path)

    def to_csv(self, path: str | PathLike) -> None:
        """Write a row for each fit, with its estimates, standard errors, log-likelihood and convergence.

        Args:
            path: The CSV file to write.
        """
        outputs.to_csv(self._record, path)

    @working("Saving")
    def save(self, path: str | PathLike) -> None:
        """Write these fits, with their model and its data, as JSON. `jaxtag.load` opens them with no refit.

        A file holds no code. So of your own `Model` it keeps the numbers, and not the likelihood or the data.

        Args:
            path: The file to write.

        Example:
            >>> fit.bootstrap(200, seed=1).save("bootstrap.json")
            >>> len(jaxtag.load("bootstrap.json"))
            200
        """
        outputs.check_destination(self._record, path, "json")
        writing.save(self._record, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return outputs.html(self._record)

    @property
    def _whole(self) -> SeparateFits | Replicates:
        if not isinstance(self._record, SeparateFits | Replicates):
            raise DataError(
                "A checkpoint holds estimates, but no model or data. Use its params, se, loglik, converged, "
                "summary(), to_csv() or save(). For more, repeat the call that wrote it, with the same "
                "checkpoint."
            )
        return self._record

    @functools.cached_property
    def _members(self) -> list[Fit]:
        return [self._model._fit_of(member) for member in cast(SeparateFits, self._record).members]

    def _position(self, label: Hashable) -> int:
        label, labels = as_int(label), self.params.index
        if isinstance(labels, pd.RangeIndex) and isinstance(label, int | np.integer) and label in labels:
            return labels.get_loc(label)
        for position, known in enumerate(labels):
            if known == label or str(known) == str(label):  # A table keeps True and False as text.
                return position
        raise DataError(f"No fit is labelled {label!r}. The labels run from {labels[0]} to {labels[-1]}.")
