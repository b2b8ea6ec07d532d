"""A fitted shedding curve, as the simpler curve that an assessment package takes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxtag.errors import DataError, cure, one_of
from jaxtag.util import limits
from jaxtag.util.arguments import is_number, require_whole

_TIMES = 241
_LOGIT_LIMIT = 20.0
_RATES = np.append(0, np.geomspace(1e-6, 100, 400))


class Simpler(NamedTuple):
    """The share `kept` at first, and then a `rate` per year. `error` is its largest, after `when` years."""

    kept: float
    rate: float
    error: float
    when: float


def check_export(format: str, horizon: object, period_length: object, groups: object) -> None:
    one_of("format", format, ["ss3", "mfcl", "casal2"])
    for name, value in (("horizon", horizon), ("period_length", period_length)):
        if value is not None and not (is_number(value) and 0 < value <= limits.MAX_YEARS):  # type: ignore[operator]
            raise DataError(
                cure(name) + f" must be a number of years above 0, up to {limits.MAX_YEARS:g}, not {value!r}."
            )
    if period_length is not None and format != "mfcl":
        raise DataError("Only MULTIFAN-CL has rates per period. Leave out " + cure("period_length") + ".")
    limits.within(require_whole("groups", groups, 1), limits.MAX_COHORTS, "groups", "groups", "Give fewer.")


def shedding_text(
    carrying: Callable[[np.ndarray], np.ndarray],
    format: str,
    tags: int | str,
    observed: float,
    horizon: float | None,
    period_length: float | None,
    groups: int,
) -> str:
    """`carrying` is the chance of still having a tag, by years. `observed` is the longest time at liberty."""
    horizon = horizon or max(math.ceil(observed), 1)
    years, double = np.linspace(0, horizon, _TIMES), tags == 2
    chances = carrying(years)
    curve = _simpler(years, chances, double and format == "casal2")
    fish = "two tags" if double else "one tag" if tags == 1 else f"tag {tags}"
    lines = [
        f"# Tag loss of fish released with {fish}, from jaxtag. It is fitted by least squares to the chance",
        f"# of still carrying a tag, from 0 to {horizon:g} years at liberty.",
        f"# Largest error in that chance: {curve.error:+.4f}, after {curve.when:.3g} years.",
    ]
    if horizon > math.ceil(observed):
        lines.append(f"# The curve is extrapolated past the last recapture, at {observed:.3g} years.")
    if format == "ss3":
        lines += _ss3(curve, groups)
    elif format == "mfcl":
        lines += _mfcl(curve, groups, period_length or 0.25)
    else:
        lines += _casal2(curve, double)
    return "\n".join(lines) + "\n"


def _simpler(years: np.ndarray, chances: np.ndarray, double: bool) -> Simpler:
    def best(rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        one = np.exp(-rates[:, None] * years)
        shape = one * (2 - one) if double else one
        kept = np.minimum(shape @ chances / (shape**2).sum(1), 1)
        return kept, kept[:, None] * shape - chances

    rates = _RATES
    for _ in range(10):  # Each pass narrows the bracket twentyfold.
        at = int((best(rates)[1] ** 2).sum(1).argmin())
        rate, rates = rates[at], np.linspace(rates[max(at - 1, 0)], rates[min(at + 1, len(rates) - 1)], 41)
    (kept,), (errors,) = best(np.array([rate]))
    worst = np.abs(errors).argmax()
    return Simpler(round(kept, 10), round(rate, 10), round(errors[worst], 6) + 0.0, years[worst])


def _ss3(curve: Simpler, groups: int) -> list[str]:
    if curve.rate >= 1:
        raise DataError(
            f"These tags are lost at {curve.rate:.3g} per year, but Stock Synthesis holds that rate as a "
            "logit, and so only under 1. A longer "
            + cure("horizon")
            + " gives a lower rate, if shedding slows with time."
        )
    lines = [
        f"# Initial loss {1 - curve.kept:.6g}, which leaves out any death from tagging. Chronic loss "
        f"{curve.rate:.6g} per year.",
        "# These rows hold their logits, fixed. They are the first of the control file's tag parameters.",
    ]
    for name, value in (("init", 1 - curve.kept), ("chronic", curve.rate)):
        odds = max(value, 1e-300) / max(1 - value, 1e-300)
        logit = min(max(math.log(odds), -_LOGIT_LIMIT), _LOGIT_LIMIT)
        row = f"-25 25 {logit:.6f} {logit:.6f} 99 0 -4 0 0 0 0 0 0 0"
        lines += [f"{row} # TG_loss_{name}_{number + 1}" for number in range(groups)]
    return lines


def _mfcl(curve: Simpler, groups: int, period_length: float) -> list[str]:
    return [
        f"# For the initial loss, multiply the numbers released in the .tag file by {curve.kept:.6g}.",
        f"# The rate is per model period of {period_length:.4g} years. It goes in a .ini file of version "
        "1004 or",
        "# later, with one value for each release group, and needs parest flag 360.",
        "# tag shed rate",
        " ".join([f"{curve.rate * period_length:.6g}"] * groups),
    ]


def _casal2(curve: Simpler, double: bool) -> list[str]:
    return [
        "# In each release process. It leaves out any death from tagging:",
        f"initial_mortality {1 - curve.kept:.6g}",
        "",
        "# Add your categories, selectivities, year and time_step_proportions. The rate is per year, for "
        "one tag.",
        *["# Casal2 counts the years from 'year', so give each year's releases a process of their own."]
        * double,
        "@process tag_loss",
        "type tag_loss",
        f"tag_loss_rate {curve.rate:.6g}",
        f"tag_loss_type {'double' if double else 'single'}",
    ]
