"""How many recaptures give a wanted precision."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtag.api.fits import Fits
from jaxtag.errors import DataError, FitWarning
from jaxtag.models.shedding.analyses.variants import Findings, keyword_of
from jaxtag.models.shedding.simulation import chances_of_records
from jaxtag.optimize.objective import OneByOne
from jaxtag.report.render.document import Section
from jaxtag.util.arguments import is_number, require_whole
from jaxtag.util.wording import listed

if TYPE_CHECKING:
    from jaxtag.models.shedding.build import SheddingModel

Precision = float | Mapping[str, float] | None

_ROUNDS = 6
_MOST = 1e9
_FAILING = 0.02  # the share of simulated experiments that may give no estimate


class Plan(Findings):
    """`recaptures` is the number needed, and `confirmed` says whether simulation bore it out.

    `first_guess` is the number that the expected information asks for. `precision` has each parameter's
    `truth` and `wanted_se`, and at `recaptures`, its `expected_se`, `simulated_se` and simulated `bias`.
    `study` has the simulated fits.
    """

    def __init__(self, first_guess: int, recaptures: int, precision: pd.DataFrame, study: Fits) -> None:
        self.first_guess, self.recaptures, self.precision, self.study = (
            first_guess,
            recaptures,
            precision,
            study,
        )
        self.confirmed = _shortfall(precision, study) == 1
        self.verdict = (
            f"{recaptures:,} recaptures give the wanted precision, as {len(study):,} simulations confirm."
            if self.confirmed
            else f"Even {recaptures:,} recaptures did not give the wanted precision in simulation."
        )
        if self.confirmed and recaptures > first_guess:
            self.verdict += f" Large-sample theory asks for only {first_guess:,}."
        cure = "Simplify the model, or plan for a wider range of times at liberty."
        self._warn([] if self.confirmed else [f"{self.verdict} {cure}"])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"precision": self.precision}

    def _body(self) -> list[Section]:
        failed = int((~self.study.converged).sum())
        note = f"{failed:,} of the simulated experiments gave no estimate, and are left out." * bool(failed)
        return [Section("Plan", [self.verdict, self.precision, note])]


def plan(
    model: "SheddingModel", point: np.ndarray, cv: Precision, se: Precision, replicates: int, seed: int
) -> Plan:
    require_whole("replicates", replicates, 50)
    table = model._parameters
    if table.has_prior:
        raise DataError("A plan is for what the recaptures alone can tell. Leave the priors out.")
    wanted = _wanted(model, table.basis.values(point), cv, se)
    truth = pd.Series(table.estimates(point), table.estimated_names)
    one_fish = _errors_of_one_fish(model, point)
    first_guess = size = math.ceil(np.nanmax((one_fish / wanted) ** 2))
    if first_guess > _MOST:
        raise DataError(
            f"That precision needs about {first_guess:.1e} recaptures. Ask for less, or simplify."
        )
    for attempt in range(_ROUNDS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # The failures are counted below.
            study = _with_recaptures(model, size).study(truth.to_dict(), replicates, seed, se=False)
        good = study.params[study.converged.to_numpy()]
        columns = {"truth": truth, "wanted_se": wanted, "expected_se": one_fish / math.sqrt(size)}
        precision = pd.DataFrame(columns | {"simulated_se": good.std(), "bias": good.mean() - truth})
        if (factor := _shortfall(precision, study)) == 1 or attempt == _ROUNDS - 1:
            break
        size = math.ceil(size * factor)
    return Plan(first_guess, size, precision.rename_axis("parameter"), study)


def _shortfall(precision: pd.DataFrame, study: Fits) -> float:
    """By how much to multiply the recaptures: 1 if the SEs are as wanted, but for the simulation's noise."""
    ratio = (precision["simulated_se"] / precision["wanted_se"]).max()
    if (~study.converged).mean() > _FAILING or math.isnan(ratio):
        return 2.0
    # The SD of n normal values has a relative error of 1/√(2n).
    return 1.0 if ratio <= 1 + 2 / math.sqrt(2 * len(study)) else min(ratio**2, 2.0)


def _wanted(model: "SheddingModel", truth: np.ndarray, cv: Precision, se: Precision) -> np.ndarray:
    """The SE wanted of each estimated parameter, or NaN."""
    table = model._parameters
    wanted = np.full(len(truth), np.nan)
    rates = [name for name in table.estimated_names if keyword_of(name) == "rate"]
    for option, given in (("cv", cv), ("se", se)):
        if given is None:
            continue
        entries = given if isinstance(given, Mapping) else dict.fromkeys(rates, given)
        for at, value in table._by_entry(entries, option).items():
            if not (is_number(value) and 0 < value < math.inf):
                raise DataError(f"{option} must be above 0, as 0.1 is, not {value!r}.")
            if option == "cv" and truth[at] == 0 and table.estimated[at]:
                raise DataError(f"{table.names[at]} is 0, so it has no CV. Give its se instead.")
            wanted[at] = np.fmin(wanted[at], value * abs(truth[at]) if option == "cv" else value)
    if np.isnan(wanted[table.estimated]).all():
        raise DataError("Say what precision is wanted of an estimated parameter, as in cv={'rate': 0.1}.")
    return wanted[table.estimated]


def _errors_of_one_fish(model: "SheddingModel", point: np.ndarray) -> np.ndarray:
    """The SEs times √recaptures, from the Hessian at the expected counts."""
    share, table = model._totals() / model._sample_size(), model._parameters
    expected = {name: share * chance for name, chance in chances_of_records(model, point).items()}
    objective = OneByOne(model._likelihood, [{**model._data, **expected}])
    information = -objective(2, point[None], np.zeros(1, int)).hessian[0][np.ix_(*[table.estimated] * 2)]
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


def _with_recaptures(model: "SheddingModel", size: int) -> "SheddingModel":
    """The model with this many fish, spread over its rows as evenly in proportion as whole fish can be."""
    fish = np.diff(np.floor(np.cumsum(model._totals()) * size / model._sample_size() + 0.5), prepend=0)
    return model._with_data({name: fish * (name == "both") for name in model._kernel.outcomes})
