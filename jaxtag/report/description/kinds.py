"""The description of a model of any kind."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from jaxtag.problem.problem import Problem
from jaxtag.report.description import returns, shedding


class _Describer(NamedTuple):
    """`units` are by keyword."""

    title: str = "A fitted likelihood"
    description: Callable[[Problem], list[str]] = lambda problem: ["A likelihood supplied by the user."]
    units: Callable[[Problem], dict[str, str]] = lambda problem: {}


_DESCRIBERS = {
    "Model": _Describer(),
    "SheddingModel": _Describer("Tag shedding", shedding.description, shedding.units),
    "ReturnsModel": _Describer(
        "Mortality, catchability and movement from tag returns", returns.description, returns.units
    ),
}


def title_of(problem: Problem) -> str:
    return _DESCRIBERS[problem.spec.kind].title


def described(problem: Problem) -> list[str]:
    """The model and its data, in sentences."""
    return _DESCRIBERS[problem.spec.kind].description(problem)


def units_of(problem: Problem, names: Iterable[str]) -> dict[str, str]:
    """The units of each parameter or keyword, or an empty string. A formula's coefficients have none."""
    known = _DESCRIBERS[problem.spec.kind].units(problem)
    groups = {label.name: label.group for label in problem.parameters.labels if not label.term}
    return {name: known.get(groups.get(name, name), "") for name in names}
