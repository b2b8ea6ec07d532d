"""The reasons to doubt a fit that hold for any model, each in words, with what to do."""

from typing import TYPE_CHECKING

import numpy as np

from jaxtag.core.newton import Status
from jaxtag.inference import intervals
from jaxtag.inference.levels import normal_limit
from jaxtag.report.text import counted, listed

if TYPE_CHECKING:
    from jaxtag.inference.fit import Fit
    from jaxtag.inference.multistart import Rivals

INSIDE_INTERVAL = normal_limit(0.95) ** 2 / 2  # the fall in the log-likelihood at a 95% limit


def of_fit(fit: "Fit") -> list[str]:
    found = []
    if fit._away.any():
        found.append(_no_estimate(fit))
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


def _no_estimate(fit: "Fit") -> str:
    away, table = fit._away, fit._model._parameters
    entries = np.flatnonzero(away)
    # One tail of 5% is that of a two-sided 90% interval.
    ends = intervals.limits(fit, entries, normal_limit(0.9)).ends[0]
    moves, limits = [], []
    for entry, (lower, upper) in zip(entries, ends, strict=True):
        name, rises = table.names[entry], away[entry] > 0
        moves.append(f"{name} {'grows' if rises else 'falls'}")
        limit, bound = (lower, table.lower[entry]) if rises else (upper, table.upper[entry])
        if limit != bound:
            limits.append(f"{name} is {'above' if rises else 'below'} {limit:.4g}")
    known = "The data set no limit on the other side either."
    if limits:
        known = f"The data give only a one-sided limit: with 95% confidence, {listed(limits)}."
    return (
        f"The estimate does not exist, so the fit did not converge: the likelihood keeps rising as "
        f"{listed(moves)} without limit. {known} fit.confint() gives intervals for every parameter."
    )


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
