"""A user's own likelihood as a `Problem`."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxtag.errors import DataError
from jaxtag.models.custom.checks import check_indices, require_finite
from jaxtag.models.custom.inputs import read_start
from jaxtag.models.custom.likelihood import CustomKernel, CustomSampler, custom_kernel
from jaxtag.models.variants import as_given
from jaxtag.problem.likelihood import Data
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.problem import Capabilities, Problem, Sampler, Simulation, Spec


def build(
    loglik: Callable,
    start: Any,
    data: Any,
    lower: Any,
    upper: Any,
    simulate: Callable | None,
    fixed: Mapping[str, float] | None,
    priors: Mapping[str, str] | None,
) -> Problem:
    layout, free = read_start(start, lower, upper)
    kernel, arrays = custom_kernel(loglik, simulate, layout, free.constrained(fixed, priors).start, data)
    problem = _constrained(kernel, arrays, free, fixed, priors)
    require_finite(problem)
    check_indices(kernel, problem.parameters.start, arrays)
    return problem


def _constrained(
    kernel: CustomKernel,
    data: Data,
    free: Parameters,
    fixed: Mapping[str, float] | None,
    priors: Mapping[str, str] | None,
) -> Problem:
    """Builds the problem again without tracing the user's functions again: see `Traced`."""
    spec = Spec(
        "Model",
        functools.partial(_constrained, kernel, data, free),
        as_given({"fixed": fixed, "priors": priors}),
    )
    return Problem(
        spec, free.constrained(fixed, priors), kernel, kernel.loglik.size, data, kernel.layout, _CAPABILITIES
    )


def _table(problem: Problem, name: str | None = None) -> Any:
    return problem.layout.data([np.array(array) for array in problem.data["data"]])


def _fingerprint(problem: Problem) -> Data:
    return problem.data


def _sampler(problem: Problem, point: np.ndarray, method: str, cluster: str | None) -> Sampler:
    if method != "parametric" or problem.kernel.simulate is None:
        raise DataError(
            "Your own model can be redrawn only by its simulator. Give Model a "
            "simulate(key, params, data), and use method='parametric'."
        )
    return CustomSampler(problem.kernel.simulate, problem.layout.array_names, point, problem.data["data"])


def _aligned(problem: Problem, source: Problem) -> tuple[Problem, Problem] | None:
    ours, theirs = (
        str(jax.tree.map(lambda leaf: (np.shape(leaf), np.asarray(leaf).dtype.name), _table(each)))
        for each in (problem, source)
    )
    return (problem, source) if ours == theirs else None


_CAPABILITIES = Capabilities(_table, _fingerprint, Simulation(_sampler, _aligned))
