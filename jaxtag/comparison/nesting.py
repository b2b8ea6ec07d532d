"""Whether two fits are of the same data, and where one model lies inside another."""

import itertools
import re
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxtag.errors import DataError
from jaxtag.optimize.objective import OneByOne
from jaxtag.util.arguments import is_number

if TYPE_CHECKING:
    from jaxtag.api.fit import Fit

_MOST_TRIED = 512


def require_same_data(first: "Fit", second: "Fit", names: str) -> None:
    (ours, layout), (theirs, other_layout) = (jax.tree.flatten(f._model._observed()) for f in (first, second))
    same = str(layout) == str(other_layout) and all(
        np.array_equal(a, b, equal_nan=np.asarray(a).dtype.kind == "f")
        for a, b in zip(ours, theirs, strict=True)
    )
    if not same:
        raise DataError(
            f"{names} are fits of different data, so their likelihoods cannot be compared. Fit both to the "
            "same rows, with the same options for which observations count."
        )


def embedded(null: "Fit", alternative: "Fit") -> np.ndarray | None:
    """The alternative's parameters that reproduce the null fit, or None if their names do not lead to any.

    Names only suggest values. A point is accepted when the two log-likelihoods agree there.
    """
    model = alternative._model
    table, choices = model._parameters, []
    for name, lower, upper in zip(table.names, table.lower, table.upper, strict=True):
        values = [value for value in _suggested(name, null) if lower <= value <= upper]
        choices.append([lower] if lower == upper else values)
    objective = OneByOne(model._likelihood, [model._data])
    for choice in itertools.islice(itertools.product(*choices), _MOST_TRIED):
        point = table.basis.point(np.array(choice, float))
        loglik = model._reported(objective(2, point[None], np.zeros(1, int)).value[0], point)
        if abs(loglik - null.loglik) < 1e-7 + 1e-11 * abs(null.loglik):
            return point
    return None


def follows(name: str, estimated: list[str]) -> bool:
    """Whether an entry of a larger model takes its value from one of a smaller model's `estimated`."""
    return any(other == name or _covers(other, name) for other in estimated)


def _keyword(name: str) -> str:
    """`rate` from `rate[A]` or `rate:length`; `shedding[NSW].rate` from `shedding[NSW].rate[A]`."""
    return re.sub(r"(\[[^\[]*\]|:.*)$", "", name, count=1)


def _suggested(name: str, null: "Fit") -> list[float]:
    """The values that an entry of a larger model may have under `null`."""
    known = dict(zip(null._model._parameters.names, null._values.tolist(), strict=True))
    if name in known:
        return [known[name]]
    word = _keyword(name)
    given: Any = null._model._options.get(word)
    shared = [float(given)] if is_number(given) else [v for key, v in known.items() if _covers(key, name)]
    if name == f"{word}:Intercept" and shared:
        with np.errstate(all="ignore"):
            value = np.float64(shared[0])
            linked = [np.log(value), np.log(value / (1 - value)), value]
        return [float(each) for each in linked if np.isfinite(each)]
    if name.startswith(f"{word}:"):
        return [0.0]
    return shared or [0.0, 1.0]  # An option that is left out adds nothing, or multiplies by 1.


def _covers(wider: str, name: str) -> bool:
    """Whether `name` is a part of `wider`, as `rate[A,male]` is of `rate[A]` and of `rate`."""
    word = _keyword(name)
    if _keyword(wider) != word or wider.startswith(f"{word}:"):
        return False
    levels, own = (set(each.removeprefix(word).strip("[]").split(",")) - {""} for each in (wider, name))
    return levels <= own
