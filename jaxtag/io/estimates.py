"""A fit's estimates and curvature by parameter name, and the check that they belong to a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.core.newton import Status, begin
from jaxtag.errors import DataError
from jaxtag.inference.diagnostics import warnings_of
from jaxtag.inference.fitting import result_of
from jaxtag.io.own_model import is_own
from jaxtag.io.values import decode, decode_numbers, encode, encode_numbers
from jaxtag.optimize import divergence
from jaxtag.optimize.objective import evaluate
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result
from jaxtag.util.wording import listed

# These words are part of the format, so they do not follow the names in `Status`.
STATUSES = {
    "converged": Status.CONVERGED,
    "iteration limit": Status.ITERATION_LIMIT,
    "not finite": Status.NOT_FINITE,
    "stalled": Status.STALLED,
    "unbounded": Status.UNBOUNDED,
}


def estimates_table(fit: Result, limits: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each parameter, as in a CSV file. `limits` are its `lower` and `upper`, if it has any."""
    table = pd.DataFrame({"estimate": fit.params, "se": fit.se})
    table = table if limits is None else table.join(limits[["lower", "upper"]])
    flags = {name: table.index.isin(getattr(fit, name)) for name in ("at_bound", "unidentified")}
    return table.assign(**flags, converged=fit.converged).rename_axis("parameter")


def encode_estimates(fit: Result) -> dict[str, Any]:
    search, free = fit.search, fit.estimated
    gradient, hessian = fit.problem.parameters.basis.derivatives(search.gradient, search.hessian)
    return {
        "status": next(word for word, status in STATUSES.items() if status == search.status),
        "loglik": encode(fit.loglik, str),
        "parameters": list(fit.names),
        "values": encode_numbers(fit.values[free]),
        "infinite": list(fit.params.index[np.isinf(fit.params)]),
        "se": encode_numbers(fit.se.to_numpy()),
        "gradient": encode_numbers(gradient[free]),
        "hessian": [encode_numbers(row[free]) for row in hessian[free]],
        "warnings": list(warnings_of(fit)),
    } | (
        {} if fit.robust is None else {"robust": {"method": fit.robust.method, "cluster": fit.robust.cluster}}
    )


def decode_estimates(problem: Problem, saved: Mapping[str, Any]) -> tuple[Result, str]:
    """The fit as it ended, and how it disagrees with the model's likelihood: "" if it does not."""
    table, status, loglik = problem.parameters, STATUSES[saved["status"]], float(decode(saved["loglik"], []))
    at = positions(problem, saved["parameters"])
    basis, values = table.basis, table.start.copy()
    values[at] = decode_numbers(saved["values"]).reshape(len(at))
    if not ((table.lower <= values) & (values <= table.upper) & np.isfinite(values)).all():
        raise DataError("an estimate is missing, or outside its bounds.")
    point = basis.point(values)

    unknown = (0.0, 0 * point, 0 * np.outer(point, point))  # A user's own likelihood is not in the file.
    value, true_gradient, true_hessian = map(
        np.array, unknown if is_own(problem) else evaluate(problem, point)
    )
    computed = basis.derivatives(true_gradient, true_hessian)
    gradient, hessian = (part.copy() for part in computed)
    gradient[at] = decode_numbers(saved["gradient"]).reshape(len(at))
    hessian[np.ix_(at, at)] = np.reshape([decode_numbers(row) for row in saved["hessian"]], (len(at),) * 2)
    here = float(problem.reported(value, point))

    disagreement = ""
    if status == Status.NOT_FINITE:
        value = np.array(-np.inf)
    elif is_own(problem):
        value = value + (loglik - here)
    elif not abs(here - loglik) <= 1e-6 + 1e-11 * abs(value):
        disagreement = f"the log-likelihood at the estimates is {here:.6f}, but was saved as {loglik:.6f}"
    elif status == Status.CONVERGED and not _alike(values, gradient, hessian, *computed):
        disagreement = "the slope or the curvature at the estimates is not the one that was saved"
    else:
        value = value + (loglik - here)
    if len(basis.entries):  # On the user's scale, a formula's curvature has lost digits to rounding.
        gradient, hessian = true_gradient, true_hessian
    ended = {"value": value, "gradient": gradient, "hessian": hessian, "status": np.int32(status)}
    ended["creeps"] = np.array([name in saved["infinite"] for name in table.names], np.int32)
    search = begin(np, point, table.lower, table.upper)._replace(running=np.False_, **ended)
    away, infinite = divergence.of_values(search, table), (search.creeps > 0) & (status == Status.UNBOUNDED)
    if ((away != 0) != infinite).any():  # The file says which estimates are infinite.
        away = np.sign(values) * infinite
    return result_of(problem, search, divergence.Values(values, away)), disagreement


def positions(problem: Problem, names: list[str]) -> np.ndarray:
    table = problem.parameters
    if sorted(names) != sorted(table.estimated_names):
        odd = sorted(set(names) ^ set(table.estimated_names))
        raise DataError(f"its estimates and its model differ in these parameters: {listed(odd or names)}.")
    place = {name: position for position, name in enumerate(table.names)}
    return np.array([place[name] for name in names], int)


def _alike(
    point: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    true_gradient: np.ndarray,
    true_hessian: np.ndarray,
) -> bool:
    """Whether two sets of derivatives differ by no more than two machines' arithmetic could."""
    with np.errstate(all="ignore"):
        # The inverse of a length: an SE, or the value itself where the data say nothing.
        scale = np.sqrt(np.abs(np.diagonal(true_hessian))) + 1 / np.abs(point)
        steeper = ~np.isclose(
            gradient, true_gradient, 0, 1e-3 * np.nan_to_num(scale, nan=1e100, posinf=1e100), True
        )
        room = 1e-4 * np.nan_to_num(np.outer(scale, scale), nan=1e100, posinf=1e100)
        return not (steeper.any() or (~np.isclose(hessian, true_hessian, 0, room, True)).any())
