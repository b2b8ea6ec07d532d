"""The table of a model's named, bounded parameters."""

import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxtag.errors import DataError, cure, suggest
from jaxtag.problem.basis import Basis
from jaxtag.problem.priors import TERMS, parse_prior
from jaxtag.util.arguments import is_number

Held = Sequence[tuple[str, float]]  # see `held_keys`


class Label(NamedTuple):
    """What one entry of the vector is: a keyword's value at some `levels`, or the coefficient of a `term`.

    `component` names the part of a joint model that it belongs to, such as "shedding[NSW]".
    """

    keyword: str
    levels: tuple[str, ...] = ()
    term: str = ""
    component: str = ""

    @property
    def group(self) -> str:
        """The name that all the entries of its keyword share."""
        return f"{self.component}.{self.keyword}" if self.component else self.keyword

    @property
    def name(self) -> str:
        if self.term:
            return f"{self.group}:{self.term}"
        return f"{self.group}[{','.join(self.levels)}]" if self.levels else self.group


class RandomEffects(NamedTuple):
    """One random term of a formula. Its standard deviation is the entry `sd` of the vector.

    The entries from `first` on are its effects, in standard deviations, one for each of `levels`. Each is
    normal about the `previous` one, or about 0 where that is −1, with the `variance` given. The `origins`
    of a random walk are the levels whose effect is 0. Two more entries follow, which the data do not use:
    for a new group, and for the average over groups.
    """

    name: str
    columns: tuple[str, ...]
    sd: int
    first: int
    levels: tuple[str, ...]
    previous: np.ndarray
    variance: np.ndarray
    origins: tuple[str, ...] = ()

    @property
    def entries(self) -> np.ndarray:
        return self.first + np.arange(len(self.levels))

    @property
    def new(self) -> int:
        return self.first + len(self.levels)

    def shifted(self, by: int) -> Self:
        return self._replace(sd=self.sd + by, first=self.first + by)


def is_level(name: str, key: object) -> bool:
    """Whether a key that a user typed stands for this entry among others, as "rate" does for "rate[A]"."""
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

    labels: tuple[Label, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    prior: np.ndarray
    basis: Basis = field(default_factory=Basis)
    random: tuple[RandomEffects, ...] = ()

    @classmethod
    def of(cls, labels: Sequence[Label], start: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Self:
        first, low, high = (
            np.broadcast_to(part, len(labels)).astype(float) for part in (start, lower, upper)
        )
        return cls(tuple(labels), np.clip(first, low, high), low, high, np.zeros((len(labels), TERMS)))

    @classmethod
    def joined(cls, parts: Sequence["Parameters"]) -> Self:
        fields = ("start", "lower", "upper", "prior")
        start, lower, upper, prior = (np.concatenate([getattr(part, f) for part in parts]) for f in fields)
        basis = Basis.joined([part.basis for part in parts], [len(part.names) for part in parts])
        firsts = itertools.accumulate((len(part.labels) for part in parts), initial=0)
        random = tuple(
            each.shifted(at) for part, at in zip(parts, firsts, strict=False) for each in part.random
        )
        labels = tuple(each for part in parts for each in part.labels)
        return cls(labels, start, lower, upper, prior, basis, random)

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(label.name for label in self.labels)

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

    @property
    def estimated_labels(self) -> list[Label]:
        return [label for label, free in zip(self.labels, self.estimated, strict=True) if free]

    @property
    def latent(self) -> np.ndarray:
        """Which entries are random effects, and so no parameters of the marginal likelihood."""
        latent = np.zeros(len(self.labels), bool)
        for each in self.random:
            latent[each.first : each.new + 2] = True
        return latent

    def without_effects(self) -> Self:
        kept = ~self.latent
        basis = self.basis._replace(entries=(np.cumsum(kept) - 1)[self.basis.entries])
        labels = tuple(itertools.compress(self.labels, kept))
        return type(self)(
            labels, self.start[kept], self.lower[kept], self.upper[kept], self.prior[kept], basis
        )

    def of_keywords(self, keywords: Collection[str]) -> np.ndarray:
        """Which entries belong to these keywords of the model itself, and not of its parts."""
        return np.array([label.group in keywords for label in self.labels], bool)

    def excluding(self, entries: Mapping[str, Any] | None, keywords: Collection[str]) -> dict[str, Any]:
        """A model's `fixed`, `priors` or `link`, without the keys that speak of these keywords."""
        names = self.named(self.of_keywords(keywords))
        return {
            key: value
            for key, value in dict(entries or {}).items()
            if key not in keywords and not any(name == key or is_level(name, key) for name in names)
        }

    def within(self, component: str) -> Self:
        """The table as a part of a joint model's."""
        return replace(self, labels=tuple(label._replace(component=component) for label in self.labels))

    def matching(self, key: str, option: str) -> list[int]:
        """The entry of this name, or else a keyword's levels: "rate" finds "rate[A]" and "rate[B]"."""
        known = np.flatnonzero(~self.latent).tolist()
        levels = [i for i in known if self.names[i] == key] or [
            i for i in known if is_level(self.names[i], key)
        ]
        if not levels:
            raise DataError(
                cure(option)
                + f" names {key!r}, which is not estimated here. {suggest(key, self.named(~self.latent))}"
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
        for index, text in self.by_entry(priors, "priors").items():
            prior[index], least, most = parse_prior(self.names[index], text)
            lower[index], upper[index] = max(lower[index], least), min(upper[index], most)
            if not least < start[index] < most:
                start[index] = (lower[index] + min(upper[index], lower[index] + 1)) / 2
        for index, value in self.by_entry(fixed, "fixed").items():
            start[index] = lower[index] = upper[index] = self._checked(index, value, "fixed")
            prior[index] = 0
        held = ((lower != self.lower) | (upper != self.upper))[self.basis.entries]
        assert (self.basis.matrix == np.eye(len(held)))[held].all(), "make_rules was not told what is held"
        return replace(self, start=start, lower=lower, upper=upper, prior=prior)

    def vector(self, values: Mapping[str, Any], option: str, *, complete: bool = True) -> np.ndarray:
        """The point from values by name. Unless `complete`, those left out keep it near the start."""
        given = self.by_entry(values, option)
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

    def by_entry(self, values: Mapping[str, Any] | None, option: str) -> dict[int, Any]:
        """The values of a dict by name, by position in the vector. `option` is its name in an error."""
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


def stacked(tables: Sequence[Parameters]) -> np.ndarray:
    """The starts, the lower bounds and the upper bounds, each with a row for each table."""
    return np.stack([[table.start, table.lower, table.upper] for table in tables], 1)
