"""The results of many fits."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from jaxtag.core.newton import Status
from jaxtag.errors import DataError
from jaxtag.optimize.objective import OneByOne
from jaxtag.optimize.solve import Refits, solve
from jaxtag.resampling.job import Draws
from jaxtag.util.progress import working
from jaxtag.util.wording import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxtag.api.fit import Fit
    from jaxtag.api.model import Model

_RARE = 0.01  # a smaller share of replicates on a ridge is left to the summary


class Fits:
    """Many fits, a row each: of `fit_each`, `sweep`, `bootstrap` or `study`. Failed fits stay, flagged.

    `fits[label]` is the whole `Fit` of one row, and a loop over `fits` gives each in turn.
    """

    params: pd.DataFrame
    se: pd.DataFrame
    loglik: pd.Series
    converged: pd.Series
    warnings: list[str]
    _fits: Sequence["Fit"] = ()  # of `fit_each` and `sweep`
    _draws: Draws | None = None  # of `bootstrap` and `study`, with `_refits`
    _refits: Refits
    _parent: "Fit | None" = None  # of `bootstrap`
    _model: "Model | None" = None  # the one that was split or swept
    _call: tuple[str, dict[str, Any]] | None = None  # the method that made these fits, and its arguments

    @classmethod
    def _of_fits(cls, fits: Sequence["Fit"], index: pd.Index) -> Self:
        self = cls()
        self._fits = fits
        self.params = pd.DataFrame([fit.params for fit in fits]).set_axis(index)
        self.se = pd.DataFrame([fit.se for fit in fits]).set_axis(index)
        self.loglik = pd.Series([fit.loglik for fit in fits], index, name="loglik")
        self.converged = pd.Series([fit.converged for fit in fits], index, name="converged")
        self.warnings = [
            f"{_in_words(index, at)}: {text}"
            for at, fit in zip(index, fits, strict=True)
            for text in fit.warnings
        ]
        return self

    @classmethod
    def _of_replicates(cls, draws: Draws, refits: Refits, parent: "Fit | None") -> Self:
        """`refits` holds values on the user's scale, and `_refits` the same in the search's coordinates."""
        self = cls()
        self._draws, self._parent = draws, parent
        table, index = draws.model._parameters, pd.RangeIndex(len(refits.value), name="replicate")
        self._set_replicates(refits, pd.Index(table.names), table.estimated, index)
        self._refits = refits._replace(
            point=np.clip(table.basis.point(refits.point), table.lower, table.upper)
        )
        return self

    def _set_replicates(
        self, refits: Refits, names: pd.Index, estimated: np.ndarray, index: pd.Index
    ) -> None:
        self._refits = refits
        self.params = pd.DataFrame(refits.point[:, estimated], index, names[estimated])
        self.se = pd.DataFrame(refits.se[:, estimated], index, names[estimated])
        self.loglik = pd.Series(refits.value, index, name="loglik")
        self.converged = pd.Series(refits.status == Status.CONVERGED, index, name="converged")
        self.warnings = []
        if failed := int((refits.status != Status.CONVERGED).sum()):
            endless = int((refits.status == Status.UNBOUNDED).sum())
            why = f" In {endless:,}, an estimate does not exist." if endless else ""
            self.warnings.append(f"{failed:,} of {len(index):,} replicates did not converge.{why}")
        if refits.unidentified.any():
            loose = refits.unidentified & (refits.status == Status.CONVERGED)[:, None]
            if (count := int(loose.any(1).sum())) >= _RARE * len(index):
                self.warnings.append(
                    f"In {count:,} of {len(index):,} replicates the data do not determine one or more of "
                    f"{listed(names[loose.any(0)])}. Those values are arbitrary, and their SEs are NaN."
                )

    def __len__(self) -> int:
        return len(self.params)

    @working("Fitting")
    def __getitem__(self, label: Hashable) -> "Fit":
        position = self._position(label)
        if self._draws is None:
            return self._fits[position]
        model = self._draws.member(position)
        table, start = model._parameters, self._refits.point[position][None]
        search = solve(OneByOne(model._likelihood, [model._data]), start, table.lower, table.upper)
        return model._fit_type(model, search.take(0))

    def table(self, i: Hashable, name: str | None = None) -> Any:
        """The data of row `i` of `params`, in the input layout. `name` picks one table of a joint model."""
        position = self._position(i)
        model = self._fits[position]._model if self._draws is None else self._draws.member(position)
        return model._table(name)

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
        from jaxtag.inference import intervals
        from jaxtag.resampling import intervals as percentiles

        if self._parent is not None:
            return percentiles.of_bootstrap(self, method or "percentile", level, derive)
        if derive is not None:
            raise DataError("derive= needs a bootstrap. For one of these fits, use fits[label].derive(fn).")
        return intervals.of_fits(self, method or "profile", level)

    def derive(self, fn: Callable[[dict[str, Any]], Any]) -> pd.DataFrame:
        """Any JAX function of the parameters, for each fit. It is NaN for those that did not converge."""
        from jaxtag.inference import derived

        return derived.of_fits(self, fn)

    def summary(self) -> str:
        from jaxtag.report import outputs

        return outputs.summary(self)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """The distributions of replicates, or the estimates against the swept value or the level."""
        from jaxtag.report import outputs

        return outputs.plot(self, kind, **options)

    def report(self, path: str | PathLike) -> None:
        """Write one self-contained HTML page."""
        from jaxtag.report import outputs

        outputs.report(self, path, None)

    def to_csv(self, path: str | PathLike) -> None:
        """Write a row for each fit."""
        from jaxtag.report import outputs

        outputs.to_csv(self, path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        from jaxtag.report import outputs

        return outputs.html(self)

    def _position(self, label: Hashable) -> int:
        labels = self.params.index
        if isinstance(labels, pd.RangeIndex) and isinstance(label, int | np.integer) and label in labels:
            return labels.get_loc(label)
        for position, known in enumerate(labels):
            if known == label or str(known) == str(label):  # A table keeps True and False as text.
                return position
        raise DataError(f"No fit is labelled {label!r}. The labels run from {labels[0]} to {labels[-1]}.")

    def __iter__(self) -> Iterator["Fit"]:
        return iter(self._fits) if self._draws is None else map(self.__getitem__, self.params.index)


def _in_words(index: pd.Index, label: Hashable) -> str:
    """Such as "experiment 3", or "reporting 0.9, tagging_survival 1"."""
    levels = label if isinstance(label, tuple) and index.nlevels > 1 else (label,)
    pairs = zip(index.names, levels, strict=True)
    return ", ".join(str(level) if name is None else f"{name} {level}" for name, level in pairs)
