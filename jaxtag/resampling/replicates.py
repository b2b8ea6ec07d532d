"""The record of a bootstrap or a study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np
import pandas as pd

from jaxtag.core.newton import Status
from jaxtag.errors import DataError
from jaxtag.inference import derived
from jaxtag.inference.fitting import result_of
from jaxtag.optimize.objective import OneByOne
from jaxtag.optimize.solve import Refits, solve
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Call, Result, Results
from jaxtag.resampling.job import Draws
from jaxtag.util.wording import listed

_RARE = 0.01  # a smaller share of replicates on a ridge is left to the summary


@dataclass(frozen=True, eq=False)
class Replicates(Results):
    """The points of `refits` are in the coordinates of the search. A bootstrap has its `parent` fit."""

    draws: Draws
    refits: Refits
    call: Call
    parent: Result | None

    @property
    def problem(self) -> Problem:
        return self.draws.problem


def replicates_of(draws: Draws, refits: Refits, call: Call, parent: Result | None = None) -> Replicates:
    """The points of `refits` are values on the user's scale."""
    table, index = draws.problem.parameters, pd.RangeIndex(len(refits.value), name="replicate")
    rows = tabulated(refits, pd.Index(table.names), table.estimated, index)
    refits = refits._replace(point=np.clip(table.basis.point(refits.point), table.lower, table.upper))
    return Replicates(**vars(rows), draws=draws, refits=refits, call=call, parent=parent)


def tabulated(refits: Refits, names: pd.Index, estimated: np.ndarray, index: pd.Index) -> Results:
    converged, warnings = refits.status == Status.CONVERGED, []
    if failed := int((~converged).sum()):
        endless = int((refits.status == Status.UNBOUNDED).sum())
        why = f" In {endless:,}, an estimate does not exist." if endless else ""
        warnings.append(f"{failed:,} of {len(index):,} replicates did not converge.{why}")
    if refits.unidentified.any():
        loose = refits.unidentified & converged[:, None]
        if (count := int(loose.any(1).sum())) >= _RARE * len(index):
            warnings.append(
                f"In {count:,} of {len(index):,} replicates the data do not determine one or more of "
                f"{listed(names[loose.any(0)])}. Those values are arbitrary, and their SEs are NaN."
            )
    return Results(
        params=pd.DataFrame(refits.point[:, estimated], index, names[estimated]),
        se=pd.DataFrame(refits.se[:, estimated], index, names[estimated]),
        loglik=pd.Series(refits.value, index, name="loglik", copy=True),
        converged=pd.Series(converged, index, name="converged", copy=True),
        warnings=warnings,
    )


def whole_fit(fits: Replicates, position: int) -> Result:
    """One replicate, with all that a fit has."""
    problem = fits.draws.member(position)
    table, start = problem.parameters, fits.refits.point[position][None]
    return result_of(problem, solve(OneByOne.of(problem), start, table.lower, table.upper).take(0))


def derived_values(fits: Replicates, fn: Callable) -> pd.DataFrame:
    """A user's function at each replicate's estimates."""
    table = fits.problem.parameters
    return derived.values(fn, table.names, table.basis.values(fits.refits.point))


def is_bootstrap_of(bootstrap: object, fit: object) -> TypeGuard[Replicates]:
    """Either may have been saved and loaded, which can change the last digits."""
    return (
        isinstance(bootstrap, Replicates)
        and isinstance(fit, Result)
        and (parent := bootstrap.parent) is not None
        and parent.names == fit.names
        and np.allclose([*parent.params, parent.loglik], [*fit.params, fit.loglik], 1e-12, 0)
    )


def require_bootstrap_of(bootstrap: object, fit: object) -> Replicates:
    if not is_bootstrap_of(bootstrap, fit):
        raise DataError("bootstrap must be the result of this fit's own bootstrap(n).")
    return bootstrap
