"""The reasons to doubt a fit that hold for any model, each in words, with what to do."""

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.errors import PROFILE, EarlyWarning, cure, warn
from jaxtag.inference import intervals
from jaxtag.inference.assumptions import concerns_of
from jaxtag.inference.marginal import breaks_down
from jaxtag.optimize import divergence
from jaxtag.optimize.objective import OneByOne
from jaxtag.optimize.ridges import stopped_early
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import LocalOptima, Result
from jaxtag.util.arguments import normal_limit
from jaxtag.util.wording import counted, listed

INSIDE_INTERVAL = normal_limit(0.95) ** 2 / 2  # the fall in the log-likelihood at a 95% limit
_FEW_PARAMETERS = 20  # With more, or with random effects, the profiles for one sentence could take minutes.


def warn_before_fitting(problem: Problem) -> None:
    """Of options that are probably not what the user meant, and that make a fit slow."""
    if (checks := problem.capabilities.checks) is not None:
        for text in checks.before(problem):
            warn(text, EarlyWarning)


def warnings_of(fit: Result) -> list[str]:
    """Each reason to doubt a fit, with its cure."""
    if "warnings" not in fit.memo:
        checks = fit.problem.capabilities.checks
        own = [] if checks is None else checks.after(fit.problem, fit.point)
        own += [concern.text for concern in concerns_of(fit)] + list(
            fit.robust.warnings if fit.robust else []
        )
        # A saved fit's come first. The others take their place where they are equal, to keep their cures.
        found = {text: text for text in [*fit.origin.warnings, *_of_search(fit), *own]}
        fit.memo["warnings"] = list(found.values())
    return fit.memo["warnings"]


def at_maximum(fit: Result) -> bool:
    """Whether `loglik` is a maximum, or else the limit that it nears as an estimate diverges."""
    if fit.search.status != Status.UNBOUNDED:
        return fit.converged
    if "at_maximum" not in fit.memo:
        fit.memo["at_maximum"] = divergence.levelled_off(
            OneByOne.of(fit.problem), fit.search, fit.problem.parameters
        )
    return fit.memo["at_maximum"]


def _of_search(fit: Result) -> list[str]:
    found = []
    if breaks_down(fit.problem, fit.point):
        found.append(
            "The Laplace approximation fails here, because the distribution of some random effect is far "
            "from normal given the data. Do not use these values. This happens to a chance near 0 or 1, "
            "such as an initial retention with almost no immediate loss: leave its random effect out."
        )
    elif (diverging := fit.diverging).any():
        found.append(_no_estimate(fit, diverging))
    elif not fit.converged and fit.unidentified:
        found.append(
            f"Not identified: the data hardly determine {listed(fit.unidentified, 30)}. The search stopped "
            "on a nearly flat ridge along which they change, so the fit did not converge. Do not use its "
            "values. Fix some of these parameters, or simplify the model."
        )
    elif not fit.converged:
        why = (
            "still improving slowly" if stopped_early(fit.search) else Status(int(fit.search.status)).message
        )
        found.append(
            f"The fit did not converge: {why}. Do not use its values. "
            "Fix a parameter, simplify the model, or give other starting values with "
            + cure("start", python="start={...}")
            + "."
        )
    if fit.converged and fit.unidentified:
        found.append(_ridge(fit))
    if fit.local_optima is not None:
        found.append(_other_maxima(fit, fit.local_optima))
    return found


def _no_estimate(fit: Result, diverging: np.ndarray) -> str:
    table = fit.problem.parameters
    entries = np.flatnonzero(diverging)
    moves = [f"{table.names[entry]} {'grows' if diverging[entry] > 0 else 'falls'}" for entry in entries]
    slow = table.estimated.sum() > _FEW_PARAMETERS or fit.problem.marginal is not None
    known = "" if slow else f" {_one_sided_limits(fit, diverging)}"
    return (
        f"The estimate does not exist, so the fit did not converge: the likelihood keeps rising as "
        f"{listed(moves)} without limit.{known} " + PROFILE + " gives intervals for every parameter."
    )


def _one_sided_limits(fit: Result, diverging: np.ndarray) -> str:
    table, entries, limits = fit.problem.parameters, np.flatnonzero(diverging), []
    # One tail of 5% is that of a two-sided 90% interval.
    for entry, (lower, upper) in zip(
        entries, intervals.limits(fit, entries, normal_limit(0.9)).ends[0], strict=True
    ):
        rises = diverging[entry] > 0
        limit, bound = (lower, table.lower[entry]) if rises else (upper, table.upper[entry])
        if limit != bound:
            limits.append(f"{table.names[entry]} is {'above' if rises else 'below'} {limit:.4g}")
    if not limits:
        return "The data set no limit on the other side either."
    return f"The data give only a one-sided limit: with 95% confidence, {listed(limits)}."


def _ridge(fit: Result) -> str:
    names, flat = fit.unidentified, int(fit.curvature.flat_count)
    determined = len(names) - flat
    some = f" The data give only {counted(determined, 'combination')} of these {len(names)}." * (
        determined > 0
    )
    fix = f"Fix {flat} of them" if determined else "Fix them" if flat > 1 else "Fix it"
    return (
        f"Not identified: the data do not determine {listed(names, 30)}. Other values fit as well, so "
        f"there is no SE.{some} {fix}, or simplify the model. " + PROFILE + " shows the range "
        "that the data allow."
    )


def _other_maxima(fit: Result, optima: LocalOptima) -> str:
    table, point, fall = fit.problem.parameters, optima.point[0], fit.search.value - optima.value[0]
    furthest = np.argsort(-np.abs(point - fit.point) * fit.curvature.scale)[:4]
    values = table.basis.values(point)
    place = listed(f"{table.names[at]} = {values[at]:.4g}" for at in sorted(furthest) if table.estimated[at])
    height = "is as high" if fall < 1e-4 else f"is {fall:.3g} lower in log-likelihood"
    advice = "That is too low to matter."
    if fall < INSIDE_INTERVAL:
        advice = "The data cannot tell the two apart, and the SEs and intervals may describe only this one."
    return (
        f"The likelihood has several optima: {optima.starts} starts found {len(optima.value) + 1} maxima, "
        f"and this fit is the highest. The next, at {place}, {height}. {advice}"
    )
