"""The result of one fit."""

import functools
from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtag.core.newton import Search, Status
from jaxtag.errors import DataError
from jaxtag.inference import diagnostics
from jaxtag.optimize import divergence, ridges
from jaxtag.optimize.objective import OneByOne
from jaxtag.problem.curvature import Curvature, examine
from jaxtag.util.progress import working

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxtag.api.fits import Fits
    from jaxtag.api.model import Model
    from jaxtag.optimize.multistart import Rivals
    from jaxtag.report.plots.display import Display


class Fit:
    """Estimates, and what the data say about their precision. Made by `model.fit()` and `jaxtag.load`.

    Standard errors come from the exact Hessian, on the natural scale, with the parameters in `at_bound` held
    fixed. They are NaN where there is no honest value. An estimate that does not exist is infinite, and its
    fit has not `converged`.
    """

    def __init__(self, model: "Model", search: Search, values: divergence.Values | None = None) -> None:
        self._model, self._search, self._point = model, search, search.point
        self._call: dict[str, Any] = {}  # the arguments of `model.fit`
        self._file: str | None = None  # the path that it was loaded from
        self._limits: dict[tuple, Any] = {}  # profile limits, once found
        self._rivals: Rivals | None = None  # other maxima that the user should hear of
        table = model._parameters
        self._estimated, self._names = table.estimated, table.estimated_names
        at = (search.point[None], search.gradient[None], search.hessian[None], table.lower, table.upper)
        found = examine(*at)
        self._curvature, self._shown = (
            Curvature(*(field[0] for field in each)) for each in (found, found.of_values(table.basis))
        )
        # `_point` and `_curvature` are in the coordinates of the search; the rest is on the user's scale.
        self._values, self._away = values or (
            table.basis.values(search.point),
            divergence.of_values(search, table),
        )

    @property
    def model(self) -> "Model":
        return self._model

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._estimates[self._estimated], self._names, name="estimate")

    @property
    def se(self) -> pd.Series:
        errors = self._shown.se[self._estimated] if self.converged else np.nan
        return pd.Series(errors, self._names, name="se", dtype=float)

    @property
    def cov(self) -> pd.DataFrame:
        known = self.se.notna().to_numpy()
        inverse = self._shown.inverse[np.ix_(self._estimated, self._estimated)]
        return pd.DataFrame(np.where(np.outer(known, known), inverse, np.nan), self._names, self._names)

    @property
    def corr(self) -> pd.DataFrame:
        return self.cov / np.outer(self.se, self.se)

    @functools.cached_property
    def loglik(self) -> float:
        """The log-likelihood, with no prior in it."""
        return float(self._model._reported(self._search.value, self._point))

    @property
    def aic(self) -> float:
        """−2 loglik + 2 × the number of parameters that the data determine."""
        return 2 * (self._rank - self.loglik)

    @property
    def converged(self) -> bool:
        return bool(self._search.status == Status.CONVERGED)

    @property
    def at_bound(self) -> list[str]:
        return self._model._parameters.named(self._curvature.at_bound)

    @property
    def unidentified(self) -> list[str]:
        table = self._model._parameters
        if self.converged:
            return table.named(self._shown.unidentified)
        return table.named(ridges.along(self._search, table.lower, table.upper, table.basis))

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Each reason to doubt this fit, with what to do about it."""
        return diagnostics.of_fit(self) + self._model._cautions(self._point)

    @property
    def _estimates(self) -> np.ndarray:
        """The values, with infinity in place of wherever a runaway was stopped."""
        return np.where(self._away == 0, self._values, np.copysign(np.inf, self._away))

    @functools.cached_property
    def _at_top(self) -> bool:
        """Whether `loglik` is a maximum, or else the limit that it nears as an estimate runs off."""
        if self._search.status != Status.UNBOUNDED:
            return self.converged
        objective = OneByOne(self._model._likelihood, [self._model._data])
        return divergence.levelled_off(objective, self._search, self._model._parameters)

    @property
    def _rank(self) -> int:
        return len(self._names) - (int(self._curvature.flat_count) if self.converged else 0)

    @working("Computing intervals")
    def confint(
        self, method: str = "profile", level: float = 0.95, *, names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Intervals, in the columns `lower` and `upper`, by "profile" likelihood or "wald".

        Where the data set no limit, a profile interval reaches the parameter's bound, which may be infinite.
        A Wald interval is cut off at the bounds, and is NaN where the SE is. `names` picks some
        parameters, which saves time in a large model.
        """
        from jaxtag.inference import intervals

        return intervals.of_fit(self, method, level, names)

    @working("Profiling")
    def profile(self, names: str | Sequence[str] | None = None, points: int = 21) -> pd.DataFrame:
        """Profile curves, in the columns `parameter`, `value` and `deviance`.

        The deviance is twice the fall in the log-likelihood, with the other parameters fitted again. The 95%
        interval is where it stays under 3.84.
        """
        from jaxtag.inference import intervals

        return intervals.curves(self, names, points)

    def derive(
        self, fn: Callable[[dict[str, Any]], Any], level: float = 0.95, *, scale: str = "identity"
    ) -> pd.DataFrame:
        """Any JAX function of the parameters: `estimate`, `se`, `lower` and `upper`, by the delta method.

        `fn` takes a dict with the keys of `params`, and gives a number, an array, or a dict of those. The
        interval is symmetric on `scale`: "identity", "log" or "logit". The SE is NaN where the data do not
        determine the quantity.
        """
        from jaxtag.inference import derived

        return derived.of_fit(self, fn, level, scale)

    def predict(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """What a built-in model expects. See the fits of `SheddingModel` and `ReturnsModel`."""
        raise DataError("Your own model has no built-in predictions. Use fit.derive(fn).")

    @working("Computing residuals")
    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """Observed and expected counts, with Pearson, deviance and randomised quantile residuals."""
        from jaxtag.inference import residuals

        return residuals.table(self._model._observations(self._point), seed)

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
        from jaxtag.resampling import bootstrap as studies

        return studies.bootstrap(self, n, seed, method, cluster, se, executor, checkpoint)

    def summary(self) -> str:
        """The model, the data, the estimates and any doubts, as text."""
        from jaxtag.report import outputs

        return outputs.summary(self)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """A matplotlib figure: the model over its data, or "residuals", "profiles" or "correlations"."""
        from jaxtag.report import outputs

        return outputs.plot(self, kind, **options)

    def report(self, path: str | PathLike, bootstrap: "Fits | None" = None) -> None:
        """Write one self-contained HTML page."""
        from jaxtag.report import outputs

        outputs.report(self, path, bootstrap)

    def to_csv(self, path: str | PathLike) -> None:
        """Write the estimates, their SEs and their intervals."""
        from jaxtag.report import outputs

        outputs.to_csv(self, path)

    def save(self, path: str | PathLike) -> None:
        """Write the data, the model and the estimates as JSON, for `jaxtag.load`."""
        from jaxtag.io import writing

        writing.save(self, path)

    def _display(self) -> "Display":
        from jaxtag.report.plots.display import Display

        return Display(self)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        from jaxtag.report import outputs

        return outputs.html(self)
