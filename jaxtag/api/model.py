"""The base of every model, which is also a user's own likelihood."""

import copy
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from jax import Array

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.records import record_of
from jaxtag.inference import fitting
from jaxtag.models import variants
from jaxtag.models.custom.build import build
from jaxtag.problem.loglik import loglik
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Call, Result, SeparateFits
from jaxtag.resampling import bootstrap
from jaxtag.util.progress import working


class Model:
    """Your own likelihood, with the standard errors, intervals and checks of the built-in models.

    The model keeps the data, and the values of the variables that the functions read, as they are now.
    `SheddingModel` and `ReturnsModel` have all the methods of this class.

    Args:
        loglik: A pure JAX function `loglik(params, data)` that returns one number.
        start: The starting values, as a dict (or any pytree) of numbers and arrays. An array `beta` is
            reported as `beta[0]`, `beta[1]` and so on.
        data: Any pytree. A DataFrame arrives in `loglik` as a dict of its columns, a list of numbers as an
            array, and text or other objects as they are.
        lower: The lower bounds, laid out like `start`. Name only the parameters that have one.
        upper: The upper bounds, likewise.
        simulate: A function `simulate(key, params, data)` that draws new data of the same shapes from a JAX
            random key. `bootstrap` and `study` need it.
        fixed: Values at which to hold parameters, by name.
        priors: Priors by parameter name: "beta(a, b)", "normal(mean, sd)", "lognormal(meanlog, sdlog)" or
            "gamma(shape, rate)". The estimate is then a posterior mode.

    Example:
        >>> import jax.numpy as jnp
        >>> def loglik(params, years):
        ...     return jnp.sum(jnp.log(params["z"]) - params["z"] * years)
        >>> own = jaxtag.Model(loglik, {"z": 1.0}, [0.5, 1.5, 4.0], lower={"z": 0})
        >>> own.fit().params.round(2).to_dict()
        {'z': 0.5}
    """

    _fit_type: ClassVar[type[Fit]] = Fit
    _record: Problem

    def __init__(
        self,
        loglik: Callable[[Any, Any], Array],
        start: Any,
        data: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        simulate: Callable[[Array, Any, Any], Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, str] | None = None,
    ) -> None:
        self._record = build(loglik, start, data, lower, upper, simulate, fixed, priors)

    @property
    def arrays(self) -> Any:
        """The prepared data, as a pytree. A built-in model's suit the likelihoods of `jaxtag.core`."""
        return self._record.capabilities.table(self._record, None)

    def loglik(self, params: Mapping[str, Any]) -> Array:
        """Compute the log-likelihood in pure JAX, so that it works under `jit`, `grad` and `vmap`.

        Args:
            params: A value for each name in `fit.params`. The bounds are not checked.

        Returns:
            One number, without any prior. It has the precision of `params`, as far as your JAX settings
            allow.
        """
        return loglik(self._record, params)

    @working("Fitting")
    def fit(self, *, start: Mapping[str, float] | None = None, starts: int = 1) -> Fit:
        """Estimate the parameters by maximum likelihood.

        Args:
            start: Starting values by parameter name. They replace the model's own, which a built-in model
                takes from the data.
            starts: The number of searches. Those after the first begin at scattered points, and the best is
                kept. Some are added automatically if the first search fails or is doubtful.

        Returns:
            A `Fit`. The built-in models give a `SheddingFit` or a `ReturnsFit`. A doubtful fit is returned
            too, with a `FitWarning`.
        """
        return self._fit_of(fitting.fit_one(self._record, start, starts))

    @working("Fitting each level")
    def fit_each(self, column: str | Sequence[str]) -> Fits:
        """Fit a built-in model separately to each level of a column.

        Args:
            column: A column of the recaptures, or of the releases for a returns model. With a list of
                columns, each combination of their levels is fitted.

        Returns:
            `Fits`, labelled by level.
        """
        index, parts = variants.split(self._record, column)
        return Fits(fitting.fit_many(parts, index, self._record, Call("fit_each", {"column": column})), self)

    @working("Fitting each value")
    def sweep(self, **values: Sequence[float]) -> Fits:
        """Fit the model once for each assumed value of a parameter, as a sensitivity analysis.

        Args:
            **values: A list of known values for each parameter keyword or name, as in `reporting=[1, 0.9]`.
                With several, every combination is fitted.

        Returns:
            `Fits`, labelled by those values.

        Example:
            >>> model.sweep(initial_retention=[0.9, 1]).params["rate"].round(2).to_dict()
            {0.9: 0.03, 1.0: 0.15}
        """
        lists = {name: np.atleast_1d(each).tolist() for name, each in values.items()}
        index, parts = variants.swept(self._record, lists)
        return Fits(fitting.fit_many(parts, index, self._record, Call("sweep", lists)), self)

    @working("Study")
    def study(
        self,
        truth: Mapping[str, float],
        n: int,
        seed: int = 0,
        source: "Model | None" = None,
        *,
        se: bool = True,
        executor: Any = None,
        checkpoint: str | PathLike | None = None,
    ) -> Fits:
        """Run a simulation study: draw data sets at known values, and fit this model to each.

        Args:
            truth: The true value of every estimated parameter of the model that draws the data, by name.
            n: The number of data sets.
            seed: The seed of the random numbers.
            source: The model that draws the data, by default this one. It must be of the same kind, and built
                on the same tables.
            se: False skips the standard errors of the replicates, which saves time.
            executor: A Dask client or a `concurrent.futures` executor. By default every local core is used.
            checkpoint: A folder that keeps the finished replicates. Repeat the call to resume from it.

        Returns:
            `Fits` with a row for each data set.
        """
        return Fits(
            bootstrap.study(self._record, truth, n, seed, record_of(source), se, executor, checkpoint), self
        )

    def __repr__(self) -> str:
        estimated = ", ".join(self._record.parameters.estimated_names)
        return f"<{type(self).__name__} estimating {estimated or 'nothing'}>"

    def _holding(self, problem: Problem) -> Self:
        """This model, or one of its class for a problem that was made from its own."""
        if problem is self._record:
            return self
        twin = copy.copy(self)
        twin._record = problem
        return twin

    def _fit_of(self, result: Result) -> Any:
        return self._fit_type(result, self._holding(result.problem))


def parts_of(model: Model, columns: Sequence[str]) -> tuple[pd.Index, list[Model]]:
    """The models that `fit_each` would fit, for the command line to analyse in turn."""
    index, parts = variants.split(model._record, columns)
    return index, [model._holding(part) for part in parts]


def fits_of_parts(model: Model, columns: Sequence[str], index: pd.Index, fits: Sequence[Fit]) -> Fits:
    """A fit for each of the `parts_of` a model, as if from `fit_each`."""
    call = Call("fit_each", {"column": columns})
    return Fits(fitting.gathered([fit._record for fit in fits], index, model._record, call), model)


def each_robust(fits: Fits, method: str, cluster: str | None) -> Fits:
    """Separate fits, with robust errors for those that converged."""
    whole = cast(SeparateFits, fits._record)
    members = [(fit.robust(method, cluster=cluster) if fit.converged else fit)._record for fit in fits]
    return Fits(fitting.gathered(members, fits.params.index, whole.problem, whole.call), fits._model)


def fit_together(models: Sequence[Model]) -> list[Fit]:
    """Fit the models with no warning. Those that share a program go as one batch."""
    results = fitting.fit_quietly([model._record for model in models])
    return [model._fit_of(result) for model, result in zip(models, results, strict=True)]
