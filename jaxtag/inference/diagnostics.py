"""The reasons to doubt a fit that hold for any model, each in words, with what to do."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.inference import intervals
from jaxtag.util.arguments import normal_limit
from jaxtag.util.wording import counted, listed

if TYPE_CHECKING:
    from jaxtag.api.fit import Fit
    from jaxtag.optimize.multistart import Rivals

INSIDE_INTERVAL = normal_limit(0.95) ** 2 / 2  # the fall in the log-likelihood at a 95% limit
_FEW_PARAMETERS = 20  # With more, the profiles for one sentence could take minutes.


def of_fit(fit: "Fit") -> list[str]:
    found = []
    if (away := fit._away).any():
        found.append(_no_estimate(fit, away))
    elif not fit.converged and fit.unidentified:
        found.append(
            f"Not identified: the data hardly determine {listed(fit.unidentified, 30)}. The search stopped "
            "on a nearly flat ridge along which they change, so the fit did not converge. Do not use its "
            "values. Fix some of these parameters, or simplify the model."
        )
    elif not fit.converged:
        found.append(
            f"The fit did not converge: {Status(int(fit._search.status)).message}. Do not use its values. "
            "Fix a parameter, simplify the model, or give other starting values with start={...}."
        )
    if fit.converged and fit.unidentified:
        found.append(_ridge(fit))
    if fit._rivals is not None:
        found.append(_other_maxima(fit, fit._rivals))
    return found


def _no_estimate(fit: "Fit", away: np.ndarray) -> str:
    table = fit._model._parameters
    entries = np.flatnonzero(away)
    moves = [f"{table.names[entry]} {'grows' if away[entry] > 0 else 'falls'}" for entry in entries]
    known = "" if table.estimated.sum() > _FEW_PARAMETERS else f" {_one_sided_limits(fit, away)}"
    return (
        f"The estimate does not exist, so the fit did not converge: the likelihood keeps rising as "
        f"{listed(moves)} without limit.{known} fit.confint() gives intervals for every parameter."
    )


def _one_sided_limits(fit: "Fit", away: np.ndarray) -> str:
    table, entries, limits = fit._model._parameters, np.flatnonzero(away), []
    # One tail of 5% is that of a two-sided 90% interval.
    for entry, (lower, upper) in zip(
        entries, intervals.limits(fit, entries, normal_limit(0.9)).ends[0], strict=True
    ):
        rises = away[entry] > 0
        limit, bound = (lower, table.lower[entry]) if rises else (upper, table.upper[entry])
        if limit != bound:
            limits.append(f"{table.names[entry]} is {'above' if rises else 'below'} {limit:.4g}")
    if not limits:
        return "The data set no limit on the other side either."
    return f"The data give only a one-sided limit: with 95% confidence, {listed(limits)}."


def _ridge(fit: "Fit") -> str:
    names, flat = fit.unidentified, int(fit._curvature.flat_count)
    determined = len(names) - flat
    some = f" The data give only {counted(determined, 'combination')} of these {len(names)}." * (
        determined > 0
    )
    fix = f"Fix {flat} of them" if determined else "Fix them" if flat > 1 else "Fix it"
    return (
        f"Not identified: the data do not determine {listed(names, 30)}. Other values fit as well, so "
        f"there is no SE.{some} {fix}, or simplify the model. fit.confint() shows the range "
        "that the data allow."
    )


def _other_maxima(fit: "Fit", rivals: "Rivals") -> str:
    table, point, fall = fit._model._parameters, rivals.point[0], fit._search.value - rivals.value[0]
    furthest = np.argsort(-np.abs(point - fit._point) * fit._curvature.scale)[:4]
    values = table.basis.values(point)
    place = listed(f"{table.names[at]} = {values[at]:.4g}" for at in sorted(furthest) if table.estimated[at])
    height = "is as high" if fall < 1e-4 else f"is {fall:.3g} lower in log-likelihood"
    cure = "That is too low to matter."
    if fall < INSIDE_INTERVAL:
        cure = "The data cannot tell the two apart, and the SEs and intervals may describe only this one."
    return (
        f"The likelihood has several optima: {rivals.starts} starts found {len(rivals.value) + 1} maxima, "
        f"and this fit is the highest. The next, at {place}, {height}. {cure}"
    )
