"""The pure JAX side of a shedding model: from parameters and data to chances and a likelihood."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxtag.core.curves import CURVES, cumulative_hazard, hazard, retention
from jaxtag.core.shedding import carrying, outcome_probabilities, shedding_loglik, tag_probabilities
from jaxtag.core.states import STATES, Mortality
from jaxtag.core.transitions import Tags
from jaxtag.core.weights import Weights, counts_loglik, shares, tag_weights
from jaxtag.models.shedding.interpolation import interpolated_times
from jaxtag.problem.likelihood import Data, Interpolation
from jaxtag.terms.rules import Term, averaged

# The parameters of the pair of tags, with the values at which they have no effect.
PAIR_KEYWORDS = {"dependence": 1.0, "reporting_a": 1.0, "reporting_b": 1.0, "double_loss": 0.0}
TAG_CODES = {"2": 2, "1": 0, "A": 0, "B": 1}
CORNER = 1e-5  # per year


@dataclass(frozen=True)
class SheddingKernel:
    """Data are `years`, a count for each of `outcomes`, and each term's array, on a grid of (tag, row).

    Options at their neutral value have no term, and so cost nothing. With `mortality`, the data have
    the fields of a `Mortality` too. With `knots`, the rate's first axis is (tag, piece), flattened.

    How the fish were observed is told by what else the data have. Without any of these, a row is of fish
    that were seen once, at an exact time, which is what predictions and fitted curves ask for.

    - `marked`: 1 in the rows whose fish have the `permanent_mark`, if only some do.
    - `node_years` and the other `node_arrays`: the times that a row's vague time is averaged over.
    - `gap` and the other `sighting_arrays`: the years since the previous sighting, and the tags on then.
    """

    curve: str
    terms: tuple[Term, ...]
    outcomes: tuple[str, ...]
    unlike: bool
    permanent_mark: bool
    mortality: bool = False
    knots: tuple[float, ...] = ()

    @property
    def linear_in(self) -> tuple[str, ...]:
        return self.outcomes

    def __call__(self, point: Array, data: Data) -> Array:
        counts = {outcome: jnp.asarray(data[outcome], point.dtype) for outcome in self.outcomes}
        if _needs_weights(data):
            return counts_loglik(self._weights(point, data), counts)
        a, b, pair = self.values(point, data)
        pair |= self._deaths(point, data)
        years = jnp.asarray(data["years"], point.dtype)
        which = jnp.zeros((), point.dtype)
        if b is None and not pair and "a_only" in counts:  # Either tag is as likely to be the one left.
            named = counts.pop("a_only") + counts.pop("b_only")
            counts["one"], which = counts.get("one", 0.0) + named, -math.log(2) * named.sum()
        return which + shedding_loglik(
            self.curve, years, counts, a, b, permanent_mark=self.permanent_mark, **pair
        )

    def values(
        self, point: Array, data: Data
    ) -> tuple[dict[str, Any], dict[str, Any] | None, dict[str, Any]]:
        """The parameters in each row: of tag A, of tag B if it differs, and of the pair."""
        values: dict[str, Any] = {term.keyword: term(point, data) for term in self.terms}
        if self.terms[0].link == "identity":
            values["rate"] = _round_corner(values["rate"], values.get("slope", 0.0))
        a, b = (
            {key: value[tag] if value.ndim else value for key, value in values.items()} for tag in (0, -1)
        )
        if self.knots:
            rates = values["rate"].reshape(-1, len(self.knots) + 1, values["rate"].shape[-1])
            for own, tag in ((a, 0), (b, -1)):
                own |= {"rate": list(rates[tag]), "knots": self.knots}
        pair = {key: a.pop(key) for key in PAIR_KEYWORDS if key in a}
        return a, {key: b[key] for key in a} if self.unlike else None, pair

    def chances(self, point: Array, data: Data) -> dict[str, Array]:
        """The chance of each outcome in each row, given that the fish is seen."""
        return shares(self._weights(point, data)) if _needs_weights(data) else self._seen_once(point, data)

    def carrying(self, point: Array, data: Data) -> Array:
        """The chance of still having a tag, for fish released with `tags`: 2 for both, 0 for A or 1 for B.

        For a fish of no known group, it is the mean over the random effects.
        """
        if not self._random:
            return self._carrying(point, data)
        chances, weights = averaged(self.terms, lambda at: self._carrying(at, data), point)
        return weights @ chances

    @property
    def _random(self) -> bool:
        return any(term.random for term in self.terms)

    def _carrying(self, point: Array, data: Data) -> Array:
        a, b, pair = self.values(point, data)
        years, tags = jnp.asarray(data["years"], point.dtype), data["tags"]
        single = retention(self.curve, years, a)
        if b is not None:
            single = jnp.where(tags == 1, retention(self.curve, years, b), single)
        chance = jnp.where(tags == 2, carrying(self.curve, years, a, b, pair.get("dependence")), single)
        return chance * jnp.exp(-pair["double_loss"] * years) if "double_loss" in pair else chance

    def losses(self, point: Array, data: Data) -> Array:
        """For the fish of `carrying`, three rows: −log of that chance, its slope, and its rise in a year."""
        if not self._random:
            return self._losses(point, data)
        losses, weights = averaged(self.terms, lambda at: self._losses(at, data), point)
        exposure, rate, rise = losses.swapaxes(0, 1)
        # Taken about the least, so that a tiny exposure keeps its digits and a huge one does not underflow.
        least = jax.lax.stop_gradient(exposure.min(0))
        beyond = -jnp.log1p(weights @ jnp.expm1(least - exposure))
        tagged = weights[:, None] * jnp.exp(least + beyond - exposure)
        rate, rise = (tagged * rate).sum(0), -jnp.log1p((tagged * jnp.expm1(-rise)).sum(0))
        return jnp.stack([least + beyond, rate, rise])

    def _losses(self, point: Array, data: Data) -> Array:
        a, b, pair = self.values(point, data)
        years, tags = data["years"] + jnp.array([[0.0], [1.0]]), data["tags"]
        both_tags = (a, a if b is None else b)
        exposures = [
            cumulative_hazard(self.curve, years, own) - jnp.log(own["initial_retention"]) for own in both_tags
        ]
        hazards = [hazard(self.curve, years[0], own) for own in both_tags]
        chances = tag_probabilities(self.curve, years, a, b, pair.get("dependence"))
        tagged = chances["both"] + chances["a_only"] + chances["b_only"]
        rare = chances["none"] < 0.5
        lost = jnp.where(rare, -jnp.log1p(-jnp.where(rare, chances["none"], 0.0)), -jnp.log(tagged))
        last_tag_shed = hazards[0] * chances["a_only"][0] + hazards[1] * chances["b_only"][0]
        exposure = jnp.where(tags == 2, lost, jnp.where(tags == 1, exposures[1], exposures[0]))
        double_rate = pair.get("dependence", 1.0) * last_tag_shed / tagged[0]
        rate = jnp.where(tags == 2, double_rate, jnp.where(tags == 1, hazards[1], hazards[0]))
        if (curve := CURVES[self.curve]).steep is not None:
            steep = [
                (tags != 1 - code) & curve.steep(own[str(curve.extra)]) for code, own in enumerate(both_tags)
            ]
            rate = jnp.where((years[0] == 0) & (steep[0] | steep[1]), jnp.nan, rate)
        if "double_loss" in pair:
            exposure, rate = exposure + pair["double_loss"] * years, rate + pair["double_loss"]
        return jnp.stack([exposure[0], rate, exposure[1] - exposure[0]])

    def interpolation(self, data: Data) -> Interpolation | None:
        """A few times that stand in for all, where the chances are smooth and depend on time alone."""
        cornered = self.mortality or self.knots or CURVES[self.curve].kink
        return None if cornered else interpolated_times(data, self.outcomes)

    def _seen_once(self, point: Array, data: Data) -> dict[str, Array]:
        a, b, pair = self.values(point, data)
        pair |= self._deaths(point, data)
        return outcome_probabilities(
            self.curve, data["years"], a, b, permanent_mark=self.permanent_mark, **pair
        )

    def _weights(self, point: Array, data: Data) -> Weights:
        """In each row, the weight of each set of tags with which a fish can be seen."""
        marked = jnp.asarray(data.get("marked", self.permanent_mark), point.dtype)
        if self.mortality:
            weights = {state: each for state, each in self._seen_once(point, data).items() if state in STATES}
        else:
            weights = self._carried(point, data, marked)
        return (
            weights | {"none": jnp.where(marked > 0, weights["none"], 0.0)} if "marked" in data else weights
        )

    def _carried(self, point: Array, data: Data, marked: Array) -> Weights:
        values, row = self.values(point, data), data.get("node_row")
        if row is not None:
            values = jax.tree.map(lambda each: each[row] if jnp.size(each) > 1 else each, values)
        a, b, pair = values
        tags = Tags(self.curve, a, b, pair.get("dependence"))
        if "gap" in data:
            tags = _since_last_seen(tags, data, point.dtype)

        def shift(exposure: Array) -> Array:
            """A row's own, and not each node's. The chance of no tag cannot underflow, and so needs none."""
            return (
                exposure * (1 - marked) if row is None else (exposure[data["first_node"]] * (1 - marked))[row]
            )

        years = jnp.asarray(data.get("node_years", data.get("gap", data["years"])), point.dtype)
        weights = tag_weights(tags, years, pair.get("double_loss"), self.permanent_mark, shift)
        for state, keyword in (("a_only", "reporting_a"), ("b_only", "reporting_b")):
            if keyword in pair:
                weights[state] = weights[state] * pair[keyword]
        if row is None:
            return weights
        total = functools.partial(
            jax.ops.segment_sum, num_segments=len(data["years"]), indices_are_sorted=True
        )
        share = jnp.asarray(data["node_weights"], point.dtype)
        alike = b is None and pair.keys().isdisjoint(("reporting_a", "reporting_b"))
        sums = {state: total(share * weight, row) for state, weight in weights.items()}
        return sums | {"b_only": sums["a_only"]} if alike else sums

    def _deaths(self, point: Array, data: Data) -> dict[str, Any]:
        if not self.mortality:
            return {}
        return {"mortality": Mortality(*(jnp.asarray(data[key], point.dtype) for key in Mortality._fields))}


def _needs_weights(data: Data) -> bool:
    """Whether the data have something that the likelihood of `jaxtag.core` has no place for."""
    return any(name in data for name in ("marked", "node_years", "gap", "double_loss"))


def _since_last_seen(tags: Tags, data: Data, dtype: Any) -> Tags:
    """A sighting is a recapture of a fish that was released at the one before.

    Its tags had ages then. An old one was surely retained at first, and a missing one surely not.
    """

    def own(params: Any, tag: str) -> dict[str, Any]:
        initial = jnp.where(data[f"new_{tag}"] > 0, params["initial_retention"], 1.0)
        age = data.get(f"age_{tag}", data.get("age_a"))
        params = {**params, "initial_retention": initial * jnp.asarray(data[f"had_{tag}"], dtype)}
        return params if age is None else params | {"age": jnp.asarray(age, dtype)}

    same_hazard = tags.b is None and "age_b" not in data
    return tags._replace(a=own(tags.a, "a"), b=own(tags.other, "b"), same_hazard=same_hazard)


def _round_corner(rate: Array, slope: Any) -> Array:
    """With no slope in time, the floor puts a corner in the likelihood wherever a fish's rate passes 0.

    The maximum is often on one, where Newton's method would never settle. Within `CORNER` of 0, a parabola
    stands in for the floor, which moves that fish's rate by at most CORNER/4.
    """
    near = (jnp.abs(rate) < CORNER) & (rate != 0) & (slope == 0)
    return jnp.where(near, (rate + CORNER) ** 2 / (4 * CORNER), rate)
