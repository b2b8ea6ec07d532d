"""A retention curve whose parameters are known."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxtag.core.curves import CURVES, retention
from jaxtag.core.shedding import carrying
from jaxtag.errors import DataError, cure, one_of

_MOST_KNOTS = 30


@dataclass(frozen=True, repr=False)
class Retention:
    """A known retention curve, for like tags. To estimate a curve, use `SheddingModel`.

    One tag is still on after t years with probability initial_retention × exp(−H), where H is

    - "constant": rate × t;
    - "gamma": log(1 + rate × heterogeneity × t) / heterogeneity;
    - "linear": the integral of rate + slope × t, which is not allowed below zero;
    - "weibull": (rate × t)^shape;
    - "piecewise" and "spline": the integral of a rate that changes in steps, or smoothly, with `knots`.

    Each argument is kept as an attribute of the same name.

    Args:
        curve: One of those names.
        rate: The shedding rate, per year. It is required. With `knots` it is a list, one longer than they
            are, in the order in which a fit gives them.
        initial_retention: The probability that a tag is not lost immediately after tagging.
        heterogeneity: For "gamma", the squared coefficient of variation of the rate among tags: 1/b in
            Hampton & Kirkwood (1990).
        shape: For "weibull", above 1 if the rate rises with time and below 1 if it falls.
        slope: For "linear", the change in the rate, per year per year.
        dependence: The factor on a tag's shedding rate once the other tag is lost. 1 is independence.
        knots: For "piecewise" and "spline", rising times in years.
        double_loss: The rate per year of events that take every tag a fish has.

    Example:
        >>> curve = jaxtag.Retention("gamma", rate=0.78, heterogeneity=1 / 0.26)
        >>> curve.carrying([1, 5]).round(2).tolist()
        [0.91, 0.74]
    """

    curve: str = "constant"
    _: KW_ONLY
    rate: float | Sequence[float] | None = None
    initial_retention: float = 1.0
    heterogeneity: float | None = None
    shape: float | None = None
    slope: float | None = None
    dependence: float = 1.0
    knots: Sequence[float] | None = None
    double_loss: float = 0.0

    def __post_init__(self) -> None:
        one_of("curve", self.curve, CURVES)
        refuse_foreign(
            self.curve, {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        )
        curve = CURVES[self.curve]
        # A linear hazard may start below zero, where it is floored, and rise later.
        rises = isinstance(self.slope, Real) and self.slope > 0
        if curve.knots:
            self._settle_rates()
        else:
            self._settle("rate", -math.inf if rises else 0.0, math.inf)
        self._settle("double_loss", 0.0, math.inf)
        self._settle("initial_retention", 0.0, 1.0, above=True)
        self._settle("dependence", 0.0, math.inf)
        if curve.extra:
            self._settle(curve.extra, curve.lower, curve.upper, above=curve.positive)

    def _settle_rates(self) -> None:
        if self.knots is None:
            raise DataError(f"A {self.curve} Retention needs knots, in years, as in knots=[1, 3].")
        knots, rates = checked_knots(self.knots), _numbers(self.rate)
        if len(rates) != len(knots) + 1 or (rates < 0).any():
            raise DataError(
                f"With these knots, rate must be a list of {len(knots) + 1} numbers from 0 up, "
                f"not {self.rate!r}."
            )
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "rate", tuple(rates.tolist()))

    def _settle(self, name: str, lower: float, upper: float, above: bool = False) -> None:
        """Check one parameter, and keep it as a plain float."""
        value = getattr(self, name, None)
        if value is None:
            raise DataError(f"A {self.curve} Retention needs {name}. Give it as a number: {name}=...")
        number = np.asarray(value) if np.isscalar(value) or hasattr(value, "dtype") else np.asarray(None)
        if number.ndim or number.dtype.kind not in "iuf" or not np.isfinite(number):
            raise DataError(
                f"{name} must be one finite number, not {value!r}. A Retention is a known curve: "
                "to estimate one, use SheddingModel."
            )
        if not lower <= number <= upper or (above and number == lower):
            least = f"above {lower:g}" if above else f"at least {lower:g}"
            most = f" and at most {upper:g}" if upper < math.inf else ""
            raise DataError(f"{name} must be {least}{most}, not {float(number):g}.")
        object.__setattr__(self, name, float(number))

    @property
    def params(self) -> dict[str, Any]:
        """The parameters of one tag's curve, as `jaxtag.core` takes them."""
        return {name: getattr(self, name) for name in CURVES[self.curve].takes}

    def carrying(self, years: ArrayLike, tags: int | str = 2) -> np.ndarray:
        """Compute the probability that a fish still carries at least one tag.

        Args:
            years: The times at liberty, in years.
            tags: The number of tags put on, 2 or 1. The tags are alike, so "A" and "B" mean 1.

        Returns:
            An array shaped like `years`.
        """
        if np.ndim(tags) or tags not in (1, 2, "1", "2", "A", "B"):
            raise DataError(f"tags must be 1, 2, 'A' or 'B', what was put on each fish, not {tags!r}.")
        times = checked_years(years)
        with jax.enable_x64(True):
            if tags not in (2, "2"):
                chance = _one_tag(self.curve, times, self.params)
            else:
                dependence = None if self.dependence == 1 else self.dependence
                chance = _two_tags(self.curve, times, self.params, None, dependence)
        return np.asarray(np.array(chance) * np.exp(-self.double_loss * times))

    def __repr__(self) -> str:
        values = self.params | {"dependence": self.dependence, "double_loss": self.double_loss}
        defaults = {"initial_retention": 1.0, "dependence": 1.0, "double_loss": 0.0}
        shown = [f"{name}={value!r}" for name, value in values.items() if value != defaults.get(name)]
        return f"Retention({self.curve!r}, {', '.join(shown)})"


def refuse_foreign(curve: str, arguments: Mapping[str, Any]) -> None:
    """Refuse a value for the extra parameter, or the knots, of another curve."""
    for name, owner in CURVES.items():
        for key in owner.takes:
            if key not in CURVES[curve].takes and arguments.get(key) is not None:
                raise DataError(
                    f"The {curve} curve has no {key}. Leave it out, or use " + cure("curve", name) + "."
                )


def checked_knots(knots: object) -> tuple[float, ...]:
    """A curve's knots, as plain floats."""
    times = _numbers(knots)
    # Closer knots would give two rates one name.
    if not 0 < len(times) <= _MOST_KNOTS or (np.diff(times, prepend=0) <= 1e-4 * times).any():
        raise DataError(
            f"knots must be from 1 to {_MOST_KNOTS} rising times above 0, in years, as in "
            + cure("knots", [1, 3])
            + f", not {knots!r}."
        )
    return tuple(times.tolist())


def _numbers(given: Any) -> np.ndarray:
    """A list of finite numbers, or one number, as a vector. Anything else gives an empty one."""
    try:
        numbers = np.atleast_1d(given)
    except ValueError:
        return np.zeros(0)
    sound = numbers.ndim == 1 and numbers.dtype.kind in "iuf" and np.isfinite(numbers).all()
    return numbers.astype(float) if sound else np.zeros(0)


def checked_years(years: ArrayLike) -> np.ndarray:
    """Times at liberty, as an array of floats."""
    try:
        if np.asarray(years).dtype.kind in "mM":
            raise TypeError("dates and durations have units of their own")
        times = np.asarray(years, dtype=float)
    except (TypeError, ValueError):
        raise DataError("years must be numbers: the times at liberty, in years.") from None
    bad = times[~(np.isfinite(times) & (times >= 0))]
    if bad.size:
        raise DataError(f"years must be finite and not negative, but one is {bad[0]:g}.")
    return times


_one_tag = jax.jit(retention, static_argnums=0)
_two_tags = jax.jit(carrying, static_argnums=0)
