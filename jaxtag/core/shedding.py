"""Which tags a double-tagged fish carries, and the likelihood of recaptures given their times at liberty.

`a` and `b` are the parameters of the two tags' curves; `b=None` means like tags. An option that is None is
left out of the computation altogether. `dependence` multiplies the hazard of a tag whose companion is gone.
Parameters broadcast against `years`.
"""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxtag.core.curves import Params, check_curve
from jaxtag.core.like_tags import like_tags_loglik, marked_fish_loglik
from jaxtag.core.scaled import Scaled, add, on_one_scale
from jaxtag.core.shapes import Rows, RowsLike, Scalar
from jaxtag.core.states import STATES, Mortality, catch_rates
from jaxtag.core.transitions import Tags, advance, at_release, broadcast_years, lost_both


def _carried(tags: Tags, years: RowsLike, *, untagged: bool) -> dict[str, Scaled]:
    """The chance of each set of tags, were there no deaths. "none" is there only if `untagged`."""
    years = broadcast_years(tags, years)
    zero = jnp.zeros_like(years)
    if tags.dependence is not None:
        chances = advance(tags, at_release(tags, years), None, years)
        return chances | ({"none": Scaled(zero, lost_both(tags, years))} if untagged else {})

    def fates(exposure: Array, params: Params) -> tuple[Scaled, Array]:
        initial = zero + params["initial_retention"]
        return Scaled(-exposure, initial), (1 - initial) - initial * jnp.expm1(-exposure)

    of_a, of_b = tags.exposures(None, years)
    a_kept, a_lost = fates(of_a, tags.a)
    b_kept, b_lost = (a_kept, a_lost) if tags.b is None else fates(of_b, tags.b)
    chances = {
        "both": a_kept.times(b_kept.factor, b_kept.log),
        "a_only": a_kept.times(b_lost),
        "b_only": b_kept.times(a_lost),
    }
    return chances | ({"none": Scaled(zero, a_lost * b_lost)} if untagged else {})


def _seen(
    tags: Tags,
    years: RowsLike,
    reporting_a: RowsLike | None,
    reporting_b: RowsLike | None,
    permanent_mark: bool,
    mortality: Mortality | None,
) -> dict[str, Scaled]:
    """The weight of each state in which a fish can be seen: the numerators of Xiao et al.'s eq. 3."""
    if mortality is None:
        weights = _carried(tags, years, untagged=permanent_mark)
    else:
        weights = catch_rates(tags, years, mortality, untagged=permanent_mark)
    for state, reporting in (("a_only", reporting_a), ("b_only", reporting_b)):
        if reporting is not None:
            weights[state] = weights[state].times(reporting)
    return weights


def tag_probabilities(
    curve: str, years: RowsLike, a: Params, b: Params | None = None, dependence: RowsLike | None = None
) -> dict[str, Rows]:
    """The chances that a live fish carries "both", "a_only", "b_only" and "none".

    With `dependence` they are in closed form for like tags and for the constant curve. Otherwise they come
    from tanh-sinh quadrature. Against the differential equations, in float64, its absolute error is under
    1e-10 while each tag's cumulative hazard is under 30, and about 1e-6 for a steep Weibull curve at 300.
    """
    chances = _carried(Tags(curve, a, b, dependence), years, untagged=True)
    return {state: chance.value() for state, chance in chances.items()}


def carrying(
    curve: str, years: RowsLike, a: Params, b: Params | None = None, dependence: RowsLike | None = None
) -> Rows:
    """Compute the probability of carrying at least one of two tags: Q(2 − Q) for like, independent tags.

    Args:
        curve: "constant", "gamma", "linear" or "weibull".
        years: The times at liberty, in years.
        a: The parameters of tag A, as for `retention`.
        b: Those of tag B. By default the tags are alike.
        dependence: The factor on a tag's shedding rate once the other tag is lost. By default they are
            independent.

    Returns:
        The probability at each time.
    """
    both, a_only, b_only = _carried(Tags(curve, a, b, dependence), years, untagged=False).values()
    return both.value() + a_only.value() + b_only.value()


def outcome_probabilities(
    curve: str,
    years: RowsLike,
    a: Params,
    b: Params | None = None,
    *,
    dependence: RowsLike | None = None,
    reporting_a: RowsLike | None = None,
    reporting_b: RowsLike | None = None,
    permanent_mark: bool = False,
    mortality: Mortality | None = None,
) -> dict[str, Rows]:
    """Compute the probability of each set of tags on a recaptured fish: eq. 3 of Xiao et al. (1999).

    Args:
        curve: "constant", "gamma", "linear" or "weibull".
        years: The times at liberty, in years.
        a: The parameters of tag A, as for `retention`.
        b: Those of tag B. By default the tags are alike.
        dependence: The factor on a tag's shedding rate once the other tag is lost. By default they are
            independent.
        reporting_a: The reporting rate of fish with only tag A, relative to fish with both. By default 1.
        reporting_b: The same for fish with only tag B.
        permanent_mark: Whether a fish with no tag is seen too, as readily as one with both.
        mortality: A `Mortality`, if death rates depend on the tags carried.

    Returns:
        A dict of arrays for "both", "a_only", "b_only", "none" and "one", which is the sum of "a_only" and
        "b_only". They are conditional on the fish being seen, and all 0 where no fish can be seen.
    """
    weights = _seen(Tags(curve, a, b, dependence), years, reporting_a, reporting_b, permanent_mark, mortality)
    _, factors = on_one_scale(*weights.values())
    total = sum(factors[1:], factors[0])
    total = jnp.where(total == 0, 1.0, total)
    chances = dict.fromkeys(STATES, jnp.zeros_like(total))
    chances |= {state: factor / total for state, factor in zip(weights, factors, strict=True)}
    return chances | {"one": chances["a_only"] + chances["b_only"]}


def shedding_loglik(
    curve: str,
    years: RowsLike,
    counts: Mapping[str, RowsLike],
    a: Params,
    b: Params | None = None,
    *,
    dependence: RowsLike | None = None,
    reporting_a: RowsLike | None = None,
    reporting_b: RowsLike | None = None,
    permanent_mark: bool = False,
    mortality: Mortality | None = None,
) -> Scalar:
    """Compute the log-likelihood of double-tag recaptures, given their times at liberty.

    Args:
        curve: "constant", "gamma", "linear" or "weibull".
        years: The times at liberty, in years.
        counts: The numbers of fish, each shaped like `years`, as a dict by outcome: any of "both", "one",
            "a_only", "b_only" and "none".
        a: The parameters of tag A, as for `retention`.
        b: Those of tag B. By default the tags are alike.
        dependence: The factor on a tag's shedding rate once the other tag is lost. By default they are
            independent.
        reporting_a: The reporting rate of fish with only tag A, relative to fish with both. By default 1.
        reporting_b: The same for fish with only tag B.
        permanent_mark: Whether a fish with no tag is seen too, as readily as one with both.
        mortality: A `Mortality`, if death rates depend on the tags carried.

    Returns:
        The sum over fish of the logarithm of `outcome_probabilities`, with no binomial coefficient. A row
        with no fish adds nothing, and an impossible fish gives −inf.
    """
    check_curve(curve, a)
    if unknown := set(counts) - {*STATES, "one"}:
        raise ValueError(f"counts has {sorted(unknown)}, but the outcomes are {[*STATES, 'one']}.")
    plain = all(option is None for option in (b, dependence, reporting_a, reporting_b, mortality))
    if plain and not permanent_mark and set(counts) <= {"both", "one"}:
        return like_tags_loglik(curve, years, counts.get("both", 0.0), counts.get("one", 0.0), a)
    if plain and permanent_mark and set(counts) <= {"both", "one", "none"}:
        return marked_fish_loglik(curve, years, counts, a)

    weights = _seen(Tags(curve, a, b, dependence), years, reporting_a, reporting_b, permanent_mark, mortality)
    log, (both, *others) = on_one_scale(*weights.values())
    rest = sum(others[1:], others[0])
    # log(both + rest), by log1p where the chance of both is so near 1 that the sum would round it away.
    mostly_both = both > rest
    larger, smaller = jnp.where(mostly_both, both, rest), jnp.where(mostly_both, rest, both)
    larger = jnp.where(larger == 0, 1.0, larger)
    beyond_larger = jnp.log1p(smaller / larger)
    log_larger = log + jnp.log(larger)

    def rows(outcome: str, count: RowsLike) -> Array:
        if outcome == "none" and not permanent_mark:
            return jnp.where(jnp.greater(count, 0), -jnp.inf, jnp.zeros_like(log))
        weight = add(weights["a_only"], weights["b_only"]) if outcome == "one" else weights[outcome]
        against_larger = weight.times(log=-log_larger).loglik(count)
        if outcome == "both":
            against_larger = jnp.where(mostly_both, 0.0, against_larger)
        return against_larger - count * beyond_larger

    return jnp.sum(sum((rows(outcome, count) for outcome, count in counts.items()), jnp.zeros_like(log)))
