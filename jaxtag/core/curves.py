"""Retention curves: one tag is still on after t years with chance Q = initial_retention × exp(−H(t)).

A curve is its cumulative hazard H. `params` maps "rate" (per year), "initial_retention" and the curve's
extra parameter to values that broadcast against `years`. A curve with knots takes "knots" too, and its "rate"
is a sequence of such values, one longer. With an "age", H runs from when the tag was that many years old.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxtag.core import knotted
from jaxtag.core.safe import floating, floor_at_zero, log1p_mean
from jaxtag.core.shapes import Rows, RowsLike

Params = Mapping[str, Any]


class Knots(NamedTuple):
    """`names(knots)` labels a curve's rates. By default its knots are at these `quantiles` of the times."""

    names: Callable[[Sequence[float]], list[str]]
    quantiles: tuple[float, ...]


class Curve(NamedTuple):
    """A cumulative hazard `cumulative(years, rate[, extra])`, and all that the package needs to know of it.

    `extra` is the keyword of its other parameter, which lies from `lower` (or above it, if `positive`) to
    `upper`, in `units`. `start(rate, mean_years)` is a first guess of it.

    `kink(years, rate, extra)` is the time within 0..years at which the hazard has a corner, if it can have
    one. `steep(extra)` says whether the hazard at release is infinite, if it can be. A `memoryless` hazard
    does not change with time. A curve with `knots` is `cumulative(years, rates, knots)`.
    """

    cumulative: Callable[..., Array]
    extra: str | None = None
    start: Callable[[float, float], float] = lambda rate, mean_years: 1.0
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False
    units: str = ""
    kink: Callable[..., Array] | None = None
    steep: Callable[[Array], Array] | None = None
    memoryless: bool = False
    knots: Knots | None = None

    @property
    def takes(self) -> list[str]:
        """The keys of its `params`."""
        return [name for name in ("rate", "initial_retention", self.extra, self.knots and "knots") if name]


def _constant(years: Array, rate: Array) -> Array:
    """H = rate t."""
    return floor_at_zero(rate) * years


def _gamma(years: Array, rate: Array, heterogeneity: Array) -> Array:
    """H = log(1 + rate h t)/h: rates vary among tags with squared CV h, Hampton & Kirkwood's 1/b."""
    return _damped(_constant(years, rate), heterogeneity)


@jax.custom_jvp
def _damped(exposure: Array, heterogeneity: Array) -> Array:
    return exposure * log1p_mean(exposure * heterogeneity)[0]


@functools.partial(_damped.defjvp, symbolic_zeros=True)
def _damped_jvp(primals: tuple[Array, Array], steps: tuple[Array, Array]) -> tuple[Array, Array]:
    """Written out, because differentiating through the series makes a Hessian slow to compile."""
    (exposure, heterogeneity), (by_exposure, by_heterogeneity) = primals, steps
    changes = []
    if not isinstance(by_exposure, SymbolicZero):
        changes.append(by_exposure * (1 / (1 + exposure * heterogeneity)))
    if not isinstance(by_heterogeneity, SymbolicZero):
        changes.append(by_heterogeneity * (exposure**2 * log1p_mean(exposure * heterogeneity)[1]))
    return _damped(exposure, heterogeneity), functools.reduce(jnp.add, changes)


def _linear(years: Array, rate: Array, slope: Array) -> Array:
    """H = the integral of max(rate + slope t, 0), after Xiao et al."""
    last = rate + slope * years
    crosses = (rate < 0) != (last < 0)
    triangle = jnp.where(rate < 0, last**2, -(rate**2)) / (2 * jnp.where(crosses, slope, 1.0))
    return jnp.where(crosses, triangle, floor_at_zero(rate + last) * years / 2)


def _linear_kink(years: Array, rate: Array, slope: Array) -> Array:
    crosses = (rate < 0) != (rate + slope * years < 0)
    return jnp.where(crosses, -rate / jnp.where(crosses, slope, 1.0), years)


def _weibull(years: Array, rate: Array, shape: Array) -> Array:
    """H = (rate t)^shape.

    At rate t = 0 the slope in rate t is 1 for shape 1 and 0 above it. Below shape 1 it is infinite, and
    1 stands in for it: finite, and of the sign that lets a fit leave rate 0.
    """
    exposure = _constant(years, rate)
    zero = exposure == 0
    # Two logarithms, or derivatives in the rate would overflow at the tiny times of a quadrature.
    power = jnp.exp(shape * (jnp.log(jnp.where(zero, 1.0, rate)) + jnp.log(jnp.where(zero, 1.0, years))))
    at_zero = jnp.where(shape <= 1, exposure, jnp.where(shape == 2, exposure**2, 0.0))
    return jnp.where(zero, at_zero, power)


GAMMA = Curve(_gamma, "heterogeneity", lambda rate, mean_years: 0.5, lower=0.0)
CURVES: dict[str, Curve] = {
    "constant": Curve(_constant, memoryless=True),
    "gamma": GAMMA,
    "linear": Curve(
        _linear,
        "slope",
        lambda rate, mean_years: 0.1 * rate / mean_years,
        units="per year per year",
        kink=_linear_kink,
    ),
    "weibull": Curve(_weibull, "shape", lower=0.0, positive=True, steep=lambda shape: shape < 1),
    "piecewise": Curve(knotted.piecewise, knots=Knots(knotted.piecewise_names, (1 / 3, 2 / 3))),
    "spline": Curve(knotted.spline, knots=Knots(knotted.spline_names, (1 / 3, 2 / 3, 0.95))),
}


def check_curve(curve: str, params: Params) -> None:
    """Refuse, while tracing, a curve or a parameter that would otherwise be missed or ignored."""
    if curve not in CURVES:
        raise ValueError(f"curve must be one of {', '.join(map(repr, CURVES))}, not {curve!r}.")
    wanted = CURVES[curve].takes
    if set(params) - {"age"} != set(wanted):
        raise ValueError(f"The {curve} curve takes the parameters {wanted}, but was given {list(params)}.")
    if "knots" in wanted and not 1 < len(params["knots"]) + 1 == len(params["rate"]):
        raise ValueError(f"The {curve} curve takes one knot or more, and one rate more than knots.")


def arguments(curve: str, params: Params) -> list[Any]:
    """What the curve's `cumulative` takes after the years."""
    if CURVES[curve].knots:
        return [[floating(value) for value in params[name]] for name in ("rate", "knots")]
    return [floating(params[name]) for name in ("rate", CURVES[curve].extra) if name]


def _ages(years: RowsLike, params: Params) -> Rows:
    return floating(years) + params["age"] if "age" in params else floating(years)


def cumulative_hazard(curve: str, years: RowsLike, params: Params) -> Rows:
    """H(t). A hazard that would be negative is floored at zero."""
    cumulative, others = CURVES[curve].cumulative, arguments(curve, params)
    total = cumulative(_ages(years, params), *others)
    return total - cumulative(floating(params["age"]), *others) if "age" in params else total


def hazard(curve: str, years: RowsLike, params: Params) -> Rows:
    """dH/dt, per year. At t = 0 a Weibull hazard of shape below 1 is unbounded, and given as `rate`."""
    ages, others = _ages(years, params), arguments(curve, params)
    return jax.jvp(lambda t: CURVES[curve].cumulative(t, *others), (ages,), (jnp.ones_like(ages),))[1]


def retention(curve: str, years: RowsLike, params: Params) -> Rows:
    """Compute Q(t), the probability that one tag is still on. `jaxtag.Retention` has the formulas.

    Args:
        curve: "constant", "gamma", "linear" or "weibull".
        years: The times at liberty, in years.
        params: A dict of "rate" (per year), "initial_retention" and, if the curve has one, its
            "heterogeneity", "slope" or "shape". The values broadcast against `years`.

    Returns:
        The probability at each time.

    Example:
        >>> kept = jaxtag.core.retention("constant", 2.0, {"rate": 0.2, "initial_retention": 0.9})
        >>> round(float(kept), 2)
        0.6
    """
    check_curve(curve, params)
    return jnp.exp(-cumulative_hazard(curve, years, params)) * params["initial_retention"]


def kinks(curve: str, years: RowsLike, params: Params) -> list[Rows]:
    """The times within 0..years at which an integral over the hazard must be split."""
    kink, ages, others = CURVES[curve].kink, _ages(years, params), arguments(curve, params)
    found = [jnp.where(ages < knot, ages, knot) for knot in params.get("knots", ())]
    found += [kink(ages, *others)] if kink else []
    return [corner - params["age"] for corner in found] if "age" in params else found
