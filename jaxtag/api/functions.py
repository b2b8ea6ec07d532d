"""The public functions that take or give fits."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtag.api.fit import Fit, Fits
from jaxtag.api.model import Model
from jaxtag.api.returns import ReturnsModel
from jaxtag.api.shedding import SheddingModel
from jaxtag.comparison import criteria, likelihood_ratio
from jaxtag.comparison.likelihood_ratio import LikelihoodRatio
from jaxtag.errors import DataError
from jaxtag.io import reading
from jaxtag.problem.result import Result, SeparateFits
from jaxtag.resampling.checkpoint.loading import load_checkpoint
from jaxtag.resampling.replicates import Replicates
from jaxtag.util.progress import working

_MODELS: dict[str, type[Model]] = {kind.__name__: kind for kind in (Model, ReturnsModel, SheddingModel)}


@working("Testing")
def lr_test(
    null: Fit, alternative: Fit, method: str = "mixture", *, n: int = 999, seed: int = 0
) -> LikelihoodRatio:
    """Test a model against a larger one, by the likelihood ratio.

    Args:
        null: The fit of the smaller model, which must be a special case of the larger.
        alternative: The fit of the larger model, to the same data.
        method: The reference distribution. "mixture" allows for a null model that puts parameters on their
            bounds, and is otherwise the plain "chi-square". "bootstrap" fits both models to data sets drawn
            from the null.
        n: The number of data sets, for "bootstrap".
        seed: The seed of the random numbers, for "bootstrap".

    Returns:
        A `LikelihoodRatio`, with `statistic`, `df`, `p_value` and `reference`.

    Example:
        >>> no_immediate_loss = model.sweep(initial_retention=[1])[1]
        >>> jaxtag.lr_test(no_immediate_loss, fit).df
        1
    """
    pair = _result(null), _result(alternative)
    test = likelihood_ratio.lr_test(*pair, method, n, seed)
    likelihood_ratio.warn_of_scatter(*pair)
    return test


def aic_table(
    fits: Mapping[str, Fit] | Sequence[Fit], criterion: str = "aic", *, c_hat: float | None = None
) -> pd.DataFrame:
    """Rank fits of the same data by an information criterion.

    Args:
        fits: A list of fits, or a dict of them by name.
        criterion: "aic", "aicc" or "qaic". The sample size of AICc is the number of fish: those recaptured
            for shedding, and those released for returns.
        c_hat: The overdispersion for QAIC, 1 or more. Above 1, it counts as one more parameter. By default it
            is Pearson's chi-square over its degrees of freedom in the largest model, which is unreliable if
            most expected counts are small.

    Returns:
        A row for each fit, best first, with `loglik`, `parameters` (those that the data determine), `aic`,
        `aicc`, `qaic` and `c_hat`. `delta` and `weight` are by `criterion`.
    """
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise DataError("aic_table needs a list of fits, or a dict of them by name.")
    named = fits.items() if isinstance(fits, Mapping) else enumerate(fits)
    return criteria.aic_table({name: _result(fit) for name, fit in named}, criterion, c_hat)


def load(path: str | os.PathLike) -> Fit | Fits:
    """Open a saved fit, saved fits, or the finished replicates of a checkpoint.

    Args:
        path: A file that `fit.save` or `fits.save` wrote, or the folder of a checkpoint.

    Returns:
        For a file, the `Fit` or the `Fits`, with the model and its data. They are checked, but not fitted
        again. For a checkpoint, `Fits` that have `params`, `se`, `loglik` and `converged`, but no model.

    Example:
        >>> fit.save("fit.json")
        >>> jaxtag.load("fit.json").converged
        True
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load takes the path of a saved fit, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    with working("Loading"):
        folder = Path(os.path.expanduser(name))
        result = load_checkpoint(folder) if os.path.isdir(folder) else reading.load(name)
    if not isinstance(result, Result | SeparateFits | Replicates):
        return Fits(result, None)
    model = object.__new__(_MODELS[result.problem.spec.kind])
    model._record = result.problem
    return model._fit_of(result) if isinstance(result, Result) else Fits(result, model)


def bootstrapped(fits: Fits) -> Fit | None:
    """The fit that these are a bootstrap of, if they are one."""
    record = fits._record
    return fits._model._fit_of(record.parent) if isinstance(record, Replicates) and record.parent else None


def _result(fit: Any) -> Any:
    """Anything but a fit is left as it is, so that the error can name its class."""
    return fit._record if isinstance(fit, Fit) else fit
