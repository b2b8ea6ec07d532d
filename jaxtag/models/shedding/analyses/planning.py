"""How many recaptures give a wanted precision."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxtag.errors import DataError, FitWarning
from jaxtag.inference.diagnostics import warn_before_fitting
from jaxtag.models.shedding.analyses.variants import Analysis, warned
from jaxtag.models.shedding.layout import SheddingProblem, fish_count, totals_of
from jaxtag.models.shedding.simulation import chances_of_records
from jaxtag.optimize.objective import evaluate
from jaxtag.resampling import bootstrap
from jaxtag.resampling.replicates import Replicates
from jaxtag.util.arguments import is_number, require_whole
from jaxtag.util.wording import listed

Precision = float | Mapping[str, float] | None

_ROUNDS = 6
_MOST = 1e9
_FAILING = 0.02  # the share of simulated experiments that may give no estimate


@dataclass(frozen=True, eq=False)
class SampleSize(Analysis):
    """The record of `Plan`."""

    first_guess: int
    recaptures: int
    confirmed: bool
    precision: pd.DataFrame
    study: Replicates


def plan(
    problem: SheddingProblem, point: np.ndarray, cv: Precision, se: Precision, replicates: int, seed: int
) -> SampleSize:
    warn_before_fitting(problem)
    replicates, seed = require_whole("replicates", replicates, 50), require_whole("seed", seed, 0)
    table = problem.parameters
    if "fish" in problem.spec.options:
        raise DataError(
            "A plan counts independent recaptures, and the sightings of one animal are not. For so many "
            "animals, build a model of simulate(truth, n=...), and use its study(truth, ...)."
        )
    if table.has_prior:
        raise DataError("A plan is for what the recaptures alone can tell. Leave the priors out.")
    if problem.marginal is not None:
        raise DataError(
            "With random effects, precision depends on the number of groups too. Use model.study."
        )
    wanted = _wanted(problem, table.basis.values(point), cv, se)
    truth = pd.Series(table.estimates(point), table.estimated_names)
    one_fish = _errors_of_one_fish(problem, point)
    first_guess = size = math.ceil(np.nanmax((one_fish / wanted) ** 2))
    if first_guess > _MOST:
        raise DataError(
            f"That precision needs about {first_guess:.1e} recaptures. Ask for less, or simplify."
        )
    for attempt in range(_ROUNDS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # The failures are counted below.
            study = bootstrap.study(
                _with_recaptures(problem, size), truth.to_dict(), replicates, seed, None, False, None, None
            )
        good = study.params[study.converged.to_numpy()]
        columns = {"truth": truth, "wanted_se": wanted, "expected_se": one_fish / math.sqrt(size)}
        precision = pd.DataFrame(columns | {"simulated_se": good.std(), "bias": good.mean() - truth})
        if (factor := _shortfall(precision, study)) == 1 or attempt == _ROUNDS - 1:
            break
        size = math.ceil(size * factor)
    if factor == 1:
        verdict = f"{size:,} recaptures give the wanted precision, as {len(study):,} simulations confirm."
        verdict += f" Large-sample theory asks for only {first_guess:,}." * (size > first_guess)
    else:
        verdict = f"Even {size:,} recaptures did not give the wanted precision in simulation."
    cautions = [f"{verdict} Simplify the model, or plan for a wider range of times at liberty."] * (
        factor != 1
    )
    return SampleSize(
        verdict, warned(cautions), first_guess, size, factor == 1, precision.rename_axis("parameter"), study
    )


def _shortfall(precision: pd.DataFrame, study: Replicates) -> float:
    """By how much to multiply the recaptures: 1 if the SEs are as wanted, but for the simulation's noise."""
    ratio = (precision["simulated_se"] / precision["wanted_se"]).max()
    if (~study.converged).mean() > _FAILING or math.isnan(ratio):
        return 2.0
    # The SD of n normal values has a relative error of 1/√(2n).
    return 1.0 if ratio <= 1 + 2 / math.sqrt(2 * len(study)) else min(ratio**2, 2.0)


def _wanted(problem: SheddingProblem, truth: np.ndarray, cv: Precision, se: Precision) -> np.ndarray:
    """The SE wanted of each estimated parameter, or NaN."""
    table = problem.parameters
    wanted = np.full(len(truth), np.nan)
    rates = table.named(table.estimated & table.of_keywords(["rate"]))
    for option, given in (("cv", cv), ("se", se)):
        if given is None:
            continue
        entries = given if isinstance(given, Mapping) else dict.fromkeys(rates, given)
        for at, value in table.by_entry(entries, option).items():
            if not (is_number(value) and 0 < value < math.inf):
                raise DataError(f"{option} must be above 0, as 0.1 is, not {value!r}.")
            if option == "cv" and truth[at] == 0 and table.estimated[at]:
                raise DataError(f"{table.names[at]} is 0, so it has no CV. Give its se instead.")
            wanted[at] = np.fmin(wanted[at], value * abs(truth[at]) if option == "cv" else value)
    if np.isnan(wanted[table.estimated]).all():
        raise DataError("Say what precision is wanted of an estimated parameter, as in cv={'rate': 0.1}.")
    return wanted[table.estimated]


def _errors_of_one_fish(problem: SheddingProblem, point: np.ndarray) -> np.ndarray:
    """The SEs times √recaptures, from the Hessian at the expected counts."""
    share, table = totals_of(problem) / fish_count(problem), problem.parameters
    expected = {name: share * chance for name, chance in chances_of_records(problem, point).items()}
    information = -evaluate(problem.with_data(expected), point).hessian[np.ix_(*[table.estimated] * 2)]
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.diag(information))
        scaled = information / np.outer(scale, scale)
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] < 1e-9:
        raise DataError(
            "At these values, no number of such recaptures would determine all of "
            f"{listed(table.estimated_names)}. Use more times at liberty, a simpler model, or a rate above 0."
        )
    slopes = table.basis.slopes(np.eye(len(point)))[np.ix_(*[table.estimated] * 2)] / scale
    return np.sqrt(np.vecdot(slopes @ np.linalg.inv(scaled), slopes))


def _with_recaptures(problem: SheddingProblem, size: int) -> SheddingProblem:
    """The model with this many fish, spread over its rows as evenly in proportion as whole fish can be."""
    fish = np.diff(np.floor(np.cumsum(totals_of(problem)) * size / fish_count(problem) + 0.5), prepend=0)
    return problem.with_data({name: fish * (name == "both") for name in problem.kernel.outcomes})
