"""The pure JAX side of a shedding model: from the parameter vector and the data to chances and a likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxtag.core.curves import retention
from jaxtag.core.shedding import carrying, outcome_probabilities, shedding_loglik
from jaxtag.inference.objectives import Data
from jaxtag.models.rules import Term

PAIR_KEYWORDS = ("dependence", "reporting_a", "reporting_b")


@dataclass(frozen=True)
class SheddingKernel:
    """Data are `years`, a count for each of `outcomes`, and each term's array, on a grid of (tag, row).

    Options at their neutral value have no term, and so cost nothing.
    """

    curve: str
    terms: tuple[Term, ...]
    outcomes: tuple[str, ...]
    unlike: bool
    permanent_mark: bool

    def __call__(self, point: Array, data: Data) -> Array:
        a, b, pair = self.values(point, data)
        years = jnp.asarray(data["years"], point.dtype)
        counts = {outcome: jnp.asarray(data[outcome], point.dtype) for outcome in self.outcomes}
        which = jnp.zeros((), point.dtype)
        if b is None and not pair and "a_only" in counts:  # Either tag is as likely to be the one left.
            named = counts.pop("a_only") + counts.pop("b_only")
            counts["one"], which = counts.get("one", 0.0) + named, -math.log(2) * named.sum()
        return which + shedding_loglik(
            self.curve, years, counts, a, b, permanent_mark=self.permanent_mark, **pair
        )

    def values(
        self, point: Array, data: Data
    ) -> tuple[dict[str, Array], dict[str, Array] | None, dict[str, Any]]:
        """The parameters in each row: of tag A, of tag B if it differs, and of the pair."""
        values = {term.keyword: term(point, data) for term in self.terms}
        a, b = (
            {key: value[tag] if value.ndim else value for key, value in values.items()} for tag in (0, -1)
        )
        pair = {key: a.pop(key) for key in PAIR_KEYWORDS if key in a}
        return a, {key: b[key] for key in a} if self.unlike else None, pair

    def chances(self, point: Array, data: Data) -> dict[str, Array]:
        """The chance of each outcome in each row, given that the fish is seen."""
        a, b, pair = self.values(point, data)
        return outcome_probabilities(
            self.curve, data["years"], a, b, permanent_mark=self.permanent_mark, **pair
        )

    def carrying(self, point: Array, data: Data) -> Array:
        """The chance of still having a tag, for fish released with `tags`: 2 for both, 0 for A or 1 for B."""
        a, b, pair = self.values(point, data)
        years, tags = jnp.asarray(data["years"], point.dtype), data["tags"]
        single = retention(self.curve, years, a)
        if b is not None:
            single = jnp.where(tags == 1, retention(self.curve, years, b), single)
        return jnp.where(tags == 2, carrying(self.curve, years, a, b, pair.get("dependence")), single)
