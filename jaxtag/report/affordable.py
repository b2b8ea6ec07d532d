"""How many profiles a report or a plot computes unasked. The model's size decides that, not the clock."""

from collections.abc import Sequence

from jaxtag.problem.result import Result

# Each limit of a profile costs about as much as a fit.
_MOST_PROFILED = 60  # parameters of one fit
_MOST_PROFILED_IN_ALL = 200
_BUDGET = 20_000_000  # the `_cost` of all the profiles
_CURVE = 8  # intervals, for the cost of a whole curve


def _interval_method(fits: int, parameters: int, cost: float = 0) -> str:
    """How to find all the intervals of some fits, where to profile one parameter of each has this `cost`."""
    few = parameters <= _MOST_PROFILED and fits * parameters <= _MOST_PROFILED_IN_ALL
    return "profile" if few and parameters * cost <= _BUDGET else "wald"


def method_for(fits: Sequence[Result]) -> str:
    """One method for all the intervals of these fits."""
    if all(is_profiled(fit) for fit in fits if fit.converged):
        return "profile"
    return _interval_method(len(fits), max(len(fit.params) for fit in fits), sum(map(_cost, fits)))


def profiled(fit: Result, curves: bool = False) -> list[str]:
    """The parameters to profile: the model's first, then those that have no Wald interval, then the rest."""
    names = fit.names
    if len(names) > _MOST_PROFILED:
        return []
    wanted = list(dict.fromkeys([*names[:1], *(name for name in fit.at_bound if name in names), *names]))
    wanted = wanted[: _BUDGET // max(_cost(fit) * (_CURVE if curves else 1), 1)]
    return [name for name in names if name in wanted]


def is_profiled(fit: Result) -> bool:
    """Whether the user has already paid for the profile limits of every parameter."""
    keys = (key for key in fit.memo if isinstance(key, tuple) and key[0] == "limits")
    return len({entry for key in keys for entry in key[2:]}) == len(fit.params)


def _cost(fit: Result) -> int:
    """That of one profile goes as that of a Hessian: the numbers in the largest array, for each parameter."""
    return fit.problem.size * len(fit.params)
