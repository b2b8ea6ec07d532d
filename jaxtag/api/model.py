"""The base of every model, which is also a user's own likelihood."""

import copy
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, ClassVar, Self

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
from jaxtag.problem.result import Call, Result
from jaxtag.resampling import bootstrap
from jaxtag.util.progress import working


class Model:
    """Your own likelihood, with the standard errors, intervals and checks of the built-in ones.

    `loglik(params, data)` is pure JAX and returns one number. `start` is a dict, or any pytree, of numbers
    and arrays; an array `beta` is reported as `beta[0]`, `beta[1]`, .... `lower` and `upper` need name only
    the parameters that have a bound. `data` is any pytree: a DataFrame arrives as a dict of its columns, a
    list of numbers as an array, and text or other objects as they are. For `bootstrap` and `study`, give
    `simulate(key, params, data)`, which draws new `data` of the same shapes from a JAX random key.

    The model keeps the data, and the values of the variables that the functions read, as they are now.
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
        """The log-likelihood, in pure JAX and with no prior. `params` has the keys of `fit.params`.

        It is computed in the precision of `params`, as far as the caller's JAX settings allow. The bounds
        are not checked.
        """
        return loglik(self._record, params)

    @working("Fitting")
    def fit(self, *, start: Mapping[str, float] | None = None, starts: int = 1) -> Fit:
        """Maximise the likelihood.

        Starting values come from the data; `start` replaces any of them. With `starts` above 1, and whenever
        the first search fails, searches also begin from scattered points and the best is kept.
        """
        return self._fit_of(fitting.fit_one(self._record, start, starts))

    @working("Fitting each level")
    def fit_each(self, column: str | Sequence[str]) -> Fits:
        """One independent fit for each level of a column, or each combination of several."""
        index, parts = variants.split(self._record, column)
        return Fits(fitting.fit_many(parts, index, self._record, Call("fit_each", {"column": column})), self)

    @working("Fitting each value")
    def sweep(self, **values: Sequence[float]) -> Fits:
        """One fit for each known value: `sweep(reporting=[1, 0.9])`. Several names are crossed."""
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
        """Fit `n` data sets drawn at `truth` from this model, or from `source`. See `Fit.bootstrap`."""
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


def fit_together(models: Sequence[Model]) -> list[Fit]:
    """Fit the models with no warning. Those that share a program go as one batch."""
    results = fitting.fit_quietly([model._record for model in models])
    return [model._fit_of(result) for model, result in zip(models, results, strict=True)]
