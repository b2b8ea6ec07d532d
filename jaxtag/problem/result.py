"""The records of one fit, and of many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.core.newton import Search, Status
from jaxtag.problem.curvature import Curvature
from jaxtag.problem.problem import Problem


class LocalOptima(NamedTuple):
    """The other maxima that one fit's `starts` searches found, highest first."""

    starts: int
    point: np.ndarray
    value: np.ndarray


class Origin(NamedTuple):
    """The `arguments` of `model.fit`; or the `file` that a fit was loaded from, and the `warnings` in it."""

    arguments: Mapping[str, Any] | None = None
    file: str | None = None
    warnings: Sequence[str] = ()


class Robust(NamedTuple):
    """The variance of the score, as a sum of `parts`, each estimated on its `df`.

    It is the information itself, if the model is right. `c_hat` is by source, and `clusters` their number.
    """

    method: str
    cluster: str | None
    parts: np.ndarray
    df: np.ndarray
    c_hat: Mapping[str, float]
    clusters: int
    warnings: Sequence[str]


@dataclass(frozen=True, eq=False)
class Result:
    """One fit. `search` and `curvature` are in the coordinates of the search, the rest on the user's scale.

    `full` is the point with the modes of any random effects, which is what a model's own kernel takes.
    `values` are where the search ended, and `diverging` is 1 or −1 for each that goes on to infinity.
    With `robust`, only `curvature_of_values` allows for it: see `inference.variance` for the rest.
    `memo` keeps what is costly and may never be asked for, such as profile limits.
    """

    problem: Problem
    search: Search
    full: np.ndarray
    curvature: Curvature
    curvature_of_values: Curvature
    values: np.ndarray
    diverging: np.ndarray
    loglik: float
    unidentified: list[str]
    local_optima: LocalOptima | None = None
    robust: Robust | None = None
    origin: Origin = field(default_factory=Origin)
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def point(self) -> np.ndarray:
        return self.search.point

    @property
    def estimated(self) -> np.ndarray:
        return self.problem.parameters.estimated

    @property
    def names(self) -> list[str]:
        return self.problem.parameters.estimated_names

    @property
    def estimates(self) -> np.ndarray:
        """The values, with infinity for those that diverge."""
        return np.where(self.diverging == 0, self.values, np.copysign(np.inf, self.diverging))

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.estimates[self.estimated], self.names, name="estimate")

    @property
    def se(self) -> pd.Series:
        errors = self.curvature_of_values.se[self.estimated] if self.converged else np.nan
        return pd.Series(errors, self.names, name="se", dtype=float)

    @property
    def cov(self) -> pd.DataFrame:
        known = self.se.notna().to_numpy()
        inverse = self.curvature_of_values.inverse[np.ix_(self.estimated, self.estimated)]
        return pd.DataFrame(np.where(np.outer(known, known), inverse, np.nan), self.names, self.names)

    @property
    def corr(self) -> pd.DataFrame:
        return self.cov / np.outer(self.se, self.se)

    @property
    def converged(self) -> bool:
        return bool(self.search.status == Status.CONVERGED)

    @property
    def at_bound(self) -> list[str]:
        return self.problem.parameters.named(self.curvature.at_bound)

    @property
    def rank(self) -> int:
        """How many parameters the data determine."""
        return int(self.estimated.sum()) - (int(self.curvature.flat_count) if self.converged else 0)

    @property
    def aic(self) -> float:
        return 2 * (self.rank - self.loglik)


class Call(NamedTuple):
    """The public method that made some fits, and its arguments."""

    method: str
    arguments: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Results:
    """Many fits, a row each."""

    params: pd.DataFrame
    se: pd.DataFrame
    loglik: pd.Series
    converged: pd.Series
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.params)


@dataclass(frozen=True, eq=False)
class SeparateFits(Results):
    """Fits of the problems that `problem` was split or swept into."""

    members: Sequence[Result]
    problem: Problem
    call: Call
