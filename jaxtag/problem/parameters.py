"""The table of a model's named, bounded parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxtag.errors import DataError, suggest
from jaxtag.problem.basis import Basis
from jaxtag.problem.priors import TERMS, parse_prior
from jaxtag.util.arguments import is_number

Held = Sequence[tuple[str, float]]  # see `held_keys`


def is_level(name: str, key: object) -> bool:
    """Whether an entry is one of a key's levels, as "rate[A]" is of "rate"."""
    return name.startswith(f"{key}[") and name.endswith("]")


def held_keys(options: Mapping[str, Any]) -> Held:
    """The keys of a model's `fixed` and `priors`, which `Parameters.constrained` judges, and their firmness.

    That is 1/sd for a normal prior, and infinite for whatever sets a bound.
    """
    fixed, priors = (
        dict(options[key]) if hasattr(options[key], "keys") else {} for key in ("fixed", "priors")
    )
    held = [(str(key), math.inf) for key in fixed]
    for key, text in priors.items():
        weights, least, _ = parse_prior(str(key), text)
        held.append((str(key), math.sqrt(-2 * weights[1]) if least == -math.inf else math.inf))
    return held


def firmness(name: str, held: Held) -> float:
    """The greatest that `held` gives to one entry, or 0."""
    return max((firm for key, firm in held if name == key or is_level(name, key)), default=0.0)


@dataclass(frozen=True, eq=False)
class Parameters:
    """One entry for each element of the vector that a likelihood takes.

    A fixed entry stays in the vector, with equal bounds, so that fixing one compiles nothing. The vector
    is in the coordinates of `basis`, which leave each bound as it is on the user's scale.
    """

    names: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior: np.ndarray
    basis: Basis = field(default_factory=Basis)

    @classmethod
    def of(cls, names: Sequence[str], start: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Self:
        first, low, high = (np.broadcast_to(part, len(names)).astype(float) for part in (start, lower, upper))
        return cls(tuple(names), np.clip(first, low, high), low, high, np.zeros((len(names), TERMS)))

    @classmethod
    def joined(cls, parts: Sequence["Parameters"]) -> Self:
        fields = ("start", "lower", "upper", "prior")
        start, lower, upper, prior = (np.concatenate([getattr(part, f) for part in parts]) for f in fields)
        basis = Basis.joined([part.basis for part in parts], [len(part.names) for part in parts])
        return cls(tuple(name for part in parts for name in part.names), start, lower, upper, prior, basis)

    @property
    def estimated(self) -> np.ndarray:
        return self.lower < self.upper

    @property
    def estimated_names(self) -> list[str]:
        return self.named(self.estimated)

    @property
    def has_prior(self) -> bool:
        return bool(self.prior[self.estimated].any())

    def named(self, mask: np.ndarray) -> list[str]:
        return [name for name, chosen in zip(self.names, mask, strict=True) if chosen]

    def prefixed(self, prefix: str) -> Self:
        return replace(self, names=tuple(prefix + name for name in self.names))

    def matching(self, key: str, option: str) -> list[int]:
        """The entry of this name, or else a keyword's levels: "rate" finds "rate[A]" and "rate[B]"."""
        if key in self.names:
            return [self.names.index(key)]
        levels = [i for i, name in enumerate(self.names) if is_level(name, key)]
        if not levels:
            raise DataError(
                f"{option} names {key!r}, which is not estimated here. {suggest(key, self.names)}"
            )
        return levels

    def constrained(self, fixed: Mapping[str, float] | None, priors: Mapping[str, str] | None) -> Self:
        """The table with a model's `fixed` and `priors`. An entry's own name overrides its keyword's."""
        start, lower, upper, prior = (
            self.start.copy(),
            self.lower.copy(),
            self.upper.copy(),
            self.prior.copy(),
        )
        for index, text in self._by_entry(priors, "priors").items():
            prior[index], least, most = parse_prior(self.names[index], text)
            lower[index], upper[index] = max(lower[index], least), min(upper[index], most)
            if not least < start[index] < most:
                start[index] = (lower[index] + min(upper[index], lower[index] + 1)) / 2
        for index, value in self._by_entry(fixed, "fixed").items():
            start[index] = lower[index] = upper[index] = self._checked(index, value, "fixed")
            prior[index] = 0
        held = ((lower != self.lower) | (upper != self.upper))[self.basis.entries]
        assert (self.basis.matrix == np.eye(len(held)))[held].all(), "make_rules was not told what is held"
        return replace(self, start=start, lower=lower, upper=upper, prior=prior)

    def vector(self, values: Mapping[str, Any], option: str, *, complete: bool = True) -> np.ndarray:
        """The point from values by name. Unless `complete`, those left out keep it near the start."""
        given = self._by_entry(values, option)
        missing = [name for i, name in enumerate(self.names) if self.estimated[i] and i not in given]
        if complete and missing:
            raise DataError(f"{option} lacks {', '.join(missing)}. Give a value for every parameter.")
        if not given:
            return self.start.copy()
        whole, left_out = self.basis.values(self.start.copy()), self.estimated
        for index, value in given.items():
            if self.estimated[index] or self.names[index] in values:
                whole[index], left_out[index] = self._checked(index, value, option), False
        return np.clip(self.basis.nearest(whole, self.start, left_out), self.lower, self.upper)

    def estimates(self, points: np.ndarray) -> np.ndarray:
        """The values of the estimated parameters at these points, on the user's scale."""
        return self.basis.values(points)[..., self.estimated]

    def _by_entry(self, values: Mapping[str, Any] | None, option: str) -> dict[int, Any]:
        if values is not None and not hasattr(values, "keys"):
            raise DataError(f"{option} must be a dict by parameter name, not {values!r}.")
        given = {} if values is None else dict(values)
        keys = sorted(given, key=lambda key: key in self.names)
        return {index: given[key] for key in keys for index in self.matching(key, option)}

    def _checked(self, index: int, value: Any, option: str) -> float:
        lower, upper = self.lower[index], self.upper[index]
        if not (is_number(value) and math.isfinite(value) and lower <= value <= upper):
            raise DataError(
                f"{option} gives {self.names[index]} as {value!r}. Give a number from {lower:g} to {upper:g}."
            )
        return float(value)
