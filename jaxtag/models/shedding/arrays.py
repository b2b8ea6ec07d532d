"""A shedding model's checked data, without its padding, for the likelihoods of `jaxtag.core`."""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.models.shedding.combinations import require_times
from jaxtag.models.shedding.layout import SheddingProblem


class SheddingArrays(NamedTuple):
    """The checked data of a `SheddingModel`, with like fish in one row. `model.arrays` gives it.

    Attributes:
        years: The time at liberty of each row, in years.
        counts: The number of fish in each row, by outcome, as `core.shedding_loglik` takes them.
        covariates: The columns that the model's parameters name. One that is not numeric is numbered from 0,
            in the sorted order of its levels.
    """

    years: Annotated[np.ndarray, "row"]
    counts: dict[str, Annotated[np.ndarray, "row"]]
    covariates: dict[str, Annotated[np.ndarray, "row"]]


def shedding_arrays(problem: SheddingProblem) -> SheddingArrays:
    rows = problem.layout.rows
    require_times(problem)
    for option, key in (("fish", "gap"), ("total_mortality", "node_years"), ("permanent_mark", "marked")):
        if key in problem.data:
            raise DataError(
                f"core.shedding_loglik has no place for this model's {option}, so these arrays would give it "
                "a wrong likelihood. Use model.loglik, which is pure JAX too."
            )

    def numbers(column: pd.Series) -> np.ndarray:
        numeric = pd.api.types.is_numeric_dtype(column)
        return np.array(column.tolist()) if numeric else pd.factorize(column, sort=True)[0]

    return SheddingArrays(
        years=np.array(problem.data["years"][: len(rows)]),
        counts={name: np.array(problem.data[name][: len(rows)]) for name in problem.kernel.outcomes},
        covariates={name: numbers(rows[name]) for name in rows if name != "years"},
    )
