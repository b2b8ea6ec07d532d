"""Whether two fits are of the same data, and where one model lies inside another."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxtag.errors import DataError, warn
from jaxtag.inference.diagnostics import at_maximum
from jaxtag.optimize.objective import OneByOne
from jaxtag.problem.parameters import Label
from jaxtag.problem.result import Result
from jaxtag.util.arguments import is_number

_MOST_TRIED = 512


def require_comparable(fits: Mapping[str, Result]) -> None:
    first = next(iter(fits))
    for name, fit in fits.items():
        title = name[0].upper() + name[1:]
        if not isinstance(fit, Result):
            raise DataError(f"{title} is a {type(fit).__name__}, not a Fit. Give the result of model.fit().")
        if fit.problem.parameters.has_prior:
            warn(
                f"{title} has a prior, so its log-likelihood is that of a posterior mode and not a maximum. "
                "The comparison is only a rough guide: make it without priors."
            )
        if not at_maximum(fit):
            raise DataError(
                f"{title} did not converge, so its log-likelihood means nothing. See its warnings."
            )
        _require_same_data(fits[first], fit, f"{first[0].upper() + first[1:]} and {name}")


def _require_same_data(first: Result, second: Result, names: str) -> None:
    (ours, layout), (theirs, other_layout) = (
        jax.tree.flatten(each.capabilities.fingerprint(each)) for each in (first.problem, second.problem)
    )
    same = str(layout) == str(other_layout) and all(
        np.array_equal(a, b, equal_nan=np.asarray(a).dtype.kind == "f")
        for a, b in zip(ours, theirs, strict=True)
    )
    if not same:
        raise DataError(
            f"{names} are fits of different data, so their likelihoods cannot be compared. Fit both to the "
            "same rows, with the same options for which observations count."
        )


def embedded(null: Result, alternative: Result) -> np.ndarray | None:
    """The alternative's parameters that reproduce the null fit, or None if their labels do not lead to any.

    Labels only suggest values. A point is accepted when the two log-likelihoods agree there.
    """
    problem = alternative.problem
    table, choices = problem.parameters, []
    for label, lower, upper in zip(table.labels, table.lower, table.upper, strict=True):
        values = [value for value in _suggested(label, null) if lower <= value <= upper]
        choices.append([lower] if lower == upper else values)
    objective = OneByOne.of(problem)
    for choice in itertools.islice(itertools.product(*choices), _MOST_TRIED):
        point = table.basis.point(np.array(choice, float))
        loglik = problem.reported(objective(2, point[None], np.zeros(1, int)).value[0], point)
        if abs(loglik - null.loglik) < 1e-7 + 1e-11 * abs(null.loglik):
            return point
    return None


def follows(label: Label, estimated: Sequence[Label]) -> bool:
    """Whether an entry of a larger model takes its value from one of a smaller model's `estimated`."""
    return any(other == label or (not label.term and _covers(other, label)) for other in estimated)


def _suggested(label: Label, null: Result) -> list[float]:
    """The values that an entry of a larger model may have under `null`."""
    known = dict(zip(null.problem.parameters.labels, null.values.tolist(), strict=True))
    if label in known:
        return [known[label]]
    given: Any = null.problem.spec.options.get(label.group)
    shared = [float(given)] if is_number(given) else [v for key, v in known.items() if _covers(key, label)]
    if label.term == "Intercept" and shared:
        with np.errstate(all="ignore"):
            value = np.float64(shared[0])
            linked = [np.log(value), np.log(value / (1 - value)), value]
        return [float(each) for each in linked if np.isfinite(each)]
    if label.term:
        return [0.0]
    return shared or [0.0, 1.0]  # An option that is left out adds nothing, or multiplies by 1.


def _covers(wider: Label, label: Label) -> bool:
    """Whether `label` is a part of `wider`, as `rate[A,male]` is of `rate[A]` and of `rate`."""
    return wider.group == label.group and not wider.term and set(wider.levels) <= set(label.levels)
