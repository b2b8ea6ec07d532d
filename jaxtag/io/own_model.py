"""What a file keeps of a user's own `Model`: its parameters, and none of its code or data."""

from collections.abc import Mapping
from typing import Any, NoReturn

from jaxtag.errors import DataError
from jaxtag.io.values import decode, decode_numbers, encode, encode_numbers
from jaxtag.problem.parameters import Label, Parameters
from jaxtag.problem.problem import Capabilities, Problem, Simulation, Spec

_VECTORS = ("start", "lower", "upper")


def is_own(problem: Problem) -> bool:
    return problem.spec.kind == "Model"


def encode_own_model(problem: Problem) -> dict[str, Any]:
    table = problem.parameters
    return {
        "labels": [[label.keyword, *label.levels] for label in table.labels],
        **{name: encode_numbers(getattr(table, name)) for name in _VECTORS},
        **{name: encode(problem.spec.options[name], str) for name in ("fixed", "priors")},
    }


def decode_own_model(saved: Mapping[str, Any]) -> Problem:
    """A problem that refuses whatever needs the likelihood or the data."""
    labels = [Label(str(keyword), tuple(map(str, levels))) for keyword, *levels in saved["labels"]]
    options = {name: decode(saved[name], []) for name in ("fixed", "priors")}
    table = Parameters.of(labels, *(decode_numbers(saved[name]) for name in _VECTORS)).constrained(**options)
    capabilities = Capabilities(_no_code, _no_code, Simulation(_no_code, _no_code))
    return Problem(Spec("Model", _no_code, options), table, _no_code, 1, {}, None, capabilities)


def _no_code(*_: Any, **__: Any) -> NoReturn:
    raise DataError(
        "This needs the likelihood and the data of your own model, which a saved file does not hold. The "
        "estimates, their SEs, and percentile and Wald intervals are here. For more, run your script again."
    )
