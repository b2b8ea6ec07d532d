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
from jaxtag.resampling.checkpoint.loading import load_checkpoint
from jaxtag.util.progress import working

_MODELS: dict[str, type[Model]] = {"ReturnsModel": ReturnsModel, "SheddingModel": SheddingModel}


@working("Testing")
def lr_test(
    null: Fit, alternative: Fit, method: str = "mixture", *, n: int = 999, seed: int = 0
) -> LikelihoodRatio:
    """Test a fit against that of a larger model, of which it must be a special case.

    `df` counts only what the data determine. With "mixture", the p-value allows for a null that puts
    parameters on their bounds, and is otherwise that of the plain "chi-square". "bootstrap" fits both models
    to `n` data sets drawn from the null.
    """
    return likelihood_ratio.lr_test(_result(null), _result(alternative), method, n, seed)


def aic_table(
    fits: Mapping[str, Fit] | Sequence[Fit], criterion: str = "aic", *, c_hat: float | None = None
) -> pd.DataFrame:
    """Fits of the same data, best first by `criterion`: "aic", "aicc" or "qaic". `delta` and `weight` use it.

    `parameters` counts those that the data determine. QAIC divides the log-likelihood by the overdispersion
    `c_hat`, and counts that as one more parameter if it is above 1. By default it is Pearson's chi-square
    over its degrees of freedom in the largest model, which is unreliable if most expected counts are small.
    """
    if not isinstance(fits, Mapping | list | tuple) or not fits:
        raise DataError("aic_table needs a list of fits, or a dict of them by name.")
    named = fits.items() if isinstance(fits, Mapping) else enumerate(fits)
    return criteria.aic_table({name: _result(fit) for name, fit in named}, criterion, c_hat)


def load(path: str | os.PathLike) -> Fit | Fits:
    """The fit that `fit.save(path)` wrote, with its model and data. It is checked, but not fitted again.

    For the folder of a checkpoint, it gives the `params`, `se`, `loglik` and `converged` of the finished
    replicates, as `Fits` that have no model.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"load takes the path of a saved fit, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    if not os.path.isdir(os.path.expanduser(name)):
        return load_fit(name)
    return Fits(load_checkpoint(Path(name).expanduser()), None)


@working("Loading")
def load_fit(name: str) -> Fit:
    result = reading.load_fit(name)
    model = object.__new__(_MODELS[result.problem.spec.kind])
    model._record = result.problem
    return model._fit_of(result)


def _result(fit: Any) -> Any:
    """Anything but a fit is left as it is, so that the error can name its class."""
    return fit._record if isinstance(fit, Fit) else fit
