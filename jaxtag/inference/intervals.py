"""Intervals and profile curves of fits, as frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtag.core.newton import Search
from jaxtag.errors import MORE_STARTS, DataError, one_of, warn
from jaxtag.inference.profile import Limits, Profiler, has_maximum
from jaxtag.inference.reparameterise import Peaks, holding
from jaxtag.inference.variance import Widening, widening
from jaxtag.optimize.divergence import directions
from jaxtag.optimize.objective import OneByOne
from jaxtag.problem.parameters import Parameters
from jaxtag.problem.result import Result, SeparateFits
from jaxtag.util.arguments import normal_limit, require_whole, t_limit

Names = str | Sequence[str] | None
METHODS = ("profile", "wald")
COLUMNS = ["lower", "upper"]
_HIGHER = 1e-3  # a profile that rises by this much has found a better maximum than the fit's
_ROUNDING = 1e-5
_LEVEL = 0.3
_DRAWN_TO = 2.7  # the root of the deviance, a little past the 99% limit


def of_fit(fit: Result, method: str, level: float, names: Names = None) -> pd.DataFrame:
    one_of("method", method, METHODS)
    table, entries = fit.problem.parameters, _entries(fit, names)
    labels = [table.names[entry] for entry in entries]
    if method == "wald":
        reach = t_limit(level, _widening(fit, np.flatnonzero(table.estimated)).df)
        ends = wald(fit.params.to_numpy(), fit.se.to_numpy(), table, reach)
        return pd.DataFrame(ends, fit.names, COLUMNS).loc[labels]
    if fit.robust is None or not len(entries):
        return pd.DataFrame(_profile_ends(fit, entries, normal_limit(level)), labels, COLUMNS, copy=True)
    each = zip(entries[:, None], _widening(fit, entries).reach(level).tolist(), strict=True)
    return pd.DataFrame(np.concatenate([_profile_ends(fit, *pair) for pair in each]), labels, COLUMNS)


def _widening(fit: Result, entries: np.ndarray) -> Widening:
    table = fit.problem.parameters
    return widening(fit, table.basis.slopes(np.eye(len(table.names))[entries]))


def of_separate_fits(fits: SeparateFits, method: str, level: float) -> pd.DataFrame:
    tables, index = [of_fit(fit, method, level) for fit in fits.members], fits.params.index
    return pd.concat(tables, keys=index, names=[*index.names, "parameter"])


def curves(fit: Result, names: Names, points: int) -> pd.DataFrame:
    """Profiles out to a little past the 99% limits, or some way toward a limit that is infinite."""
    points = require_whole("points", points, 3)
    if not has_maximum(fit.search):
        raise DataError("This fit did not converge, so it has no profiles. See its warnings.")
    entries = _entries(fit, names)
    factors = _widening(fit, entries).factor.round(9)
    frame = pd.concat(
        _curves(each, entries[factors == factor][some], points, factor)
        for factor in np.unique(factors).tolist() or [1.0]
        for some, each in holding(_peaks(fit), entries[factors == factor])
    )
    frame.loc[frame["deviance"].abs() < _ROUNDING, "deviance"] = 0.0
    frame = frame[np.isfinite(frame["deviance"])].drop_duplicates(["entry", "value"])
    frame = frame.sort_values(["entry", "value"], ignore_index=True)
    frame.insert(0, "parameter", np.array(fit.problem.parameters.names)[frame.pop("entry")])
    return frame


def _curves(batch: Peaks, entries: np.ndarray, points: int, factor: float) -> pd.DataFrame:
    """The deviance is divided by the square of `factor`, a robust fit's widening."""
    table, profiler, peak = batch.table, Profiler(*batch), batch.peaks.take(0)
    estimate, away = peak.point[entries, None], directions(peak)[entries]
    if away.any():  # A divergent estimate's curve is drawn around the place where it levels off.
        knees = profiler.limits(entries[away != 0], _LEVEL).ends[0]
        knee = np.where(away[away != 0] > 0, knees[:, 0], knees[:, 1])
        estimate[away != 0, 0] = np.where(np.isfinite(knee), knee, table.start[entries[away != 0]])
    spans = profiler.limits(entries, _DRAWN_TO * factor).ends[0] - estimate
    known = np.where(np.isfinite(spans), np.abs(spans), 0.0).max(1, keepdims=True, initial=0.0)
    width = np.maximum(known, np.abs(estimate))
    width = np.where(width > 0, width, 1.0) * np.where(away, 1, 4)[:, None]
    spans = np.where(np.isfinite(spans), spans, width * [-1, 1])

    each, members = np.repeat(entries, 2), np.zeros(2 * len(entries), int)
    here = profiler.at_peak(members, each)
    values, heights = [], []
    for share in np.linspace(0, 1, points // 2 + 1):
        values.append(np.clip((estimate + share * spans).ravel(), table.lower[each], table.upper[each]))
        here = profiler.moved(here, members, each, values[-1])
        here = profiler.checked(here, np.full(len(each), share == 1), members, each, widely=True)
        heights.append(here.value)
    frame = pd.DataFrame({"entry": np.tile(each, len(values)), "value": np.concatenate(values)})
    return frame.assign(deviance=2 * (peak.value - np.concatenate(heights)) / factor**2)


def _entries(fit: Result, names: Names) -> np.ndarray:
    table = fit.problem.parameters
    if names is None:
        return np.flatnonzero(table.estimated)
    wanted = [names] if isinstance(names, str) else names
    found = dict.fromkeys(entry for name in wanted for entry in table.matching(name, "The request"))
    entries = np.array([entry for entry in found if table.estimated[entry]], int)
    if found and not len(entries):
        raise DataError(f"{', '.join(wanted)} is fixed in this model, so it has no interval or profile.")
    return entries


def wald(estimate: np.ndarray, se: np.ndarray, table: Parameters, reach: np.ndarray | float) -> np.ndarray:
    lower, upper = table.lower[table.estimated, None], table.upper[table.estimated, None]
    return np.clip(estimate[..., None] + (reach * se)[..., None] * [-1, 1], lower, upper)


def _peaks(fit: Result) -> Peaks:
    problem = fit.problem
    peak = Search(*(np.asarray(field)[None] for field in fit.search))
    return Peaks(OneByOne.of(problem), problem.parameters, peak)


def limits(fit: Result, entries: np.ndarray, reach: float) -> Limits:
    return limits_of_batch(_peaks(fit), entries, reach)


def limits_of_batch(batch: Peaks, entries: np.ndarray, reach: float) -> Limits:
    count = len(batch.peaks.value)
    ends, highest = np.empty((count, len(entries), 2)), np.full(count, -np.inf)
    for some, each in holding(batch, entries):
        ends[:, some], met = Profiler(*each).limits(entries[some], reach)
        highest = np.maximum(highest, met)
    return Limits(ends, highest)


def _profile_ends(fit: Result, entries: np.ndarray, reach: float) -> np.ndarray:
    if (key := ("limits", reach, *entries.tolist())) not in fit.memo:
        fit.memo[key] = limits(fit, entries, reach)
    ends, highest = fit.memo[key]
    if highest[0] > fit.search.value + _HIGHER:
        warn(
            f"The profiles met a log-likelihood {highest[0] - fit.search.value:.3g} above the fit's, so the "
            "fit is not the highest maximum and these intervals are wrong. Use " + MORE_STARTS + "."
        )
    return ends[0]
