"""The sixteen states of a double-tagged fish: eqs. 1-2 of Xiao, Brown, Walker & Punt (1999).

A fish carries both tags, only A, only B or none, and is alive, caught and reported, caught and not
reported, or dead of other causes. Unlike in the paper, its death rates may depend on the tags it carries.
"""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.curves import Params, hazard
from jaxtag.core.safe import decay_mean
from jaxtag.core.scaled import Scaled, add
from jaxtag.core.shapes import Rows, RowsLike
from jaxtag.core.transitions import Tags, advance, at_release, broadcast_years, quadrature

STATES = ("both", "a_only", "b_only", "none")


class Mortality(NamedTuple):
    """Known death rates that depend on the tags carried, and are constant within intervals of time.

    Leading axes, if there are any, give each fish its own rates.

    Attributes:
        starts: The years at liberty at which each interval begins, rising from 0. The last interval has no
            end. Shape (..., intervals).
        fishing: Fishing mortality F, per year. It broadcasts to (..., intervals, 4), where the last axis is
            for fish with both tags, only A, only B and none.
        natural: Natural mortality M, per year, likewise.
    """

    starts: Annotated[ArrayLike, "#*rows pieces"]
    fishing: Annotated[ArrayLike, "#*rows #pieces #4"]
    natural: Annotated[ArrayLike, "#*rows #pieces #4"]


class _Piece(NamedTuple):
    """Arrays shaped like `years`. A piece is cut off at `years`, so it may be empty."""

    start: Array
    stop: Array
    current: Array
    fishing: dict[str, Array]
    natural: dict[str, Array]

    @property
    def deaths(self) -> dict[str, Array]:
        return {state: self.fishing[state] + self.natural[state] for state in STATES}


def _pieces(tags: Tags, years: RowsLike, mortality: Mortality) -> _Piece:
    """All the pieces, along a new first axis."""
    starts, fishing, natural = map(jnp.asarray, mortality)
    starts, fishing, natural, _ = jnp.broadcast_arrays(starts[..., None], fishing, natural, jnp.zeros(4, int))
    years = broadcast_years(tags, years, (starts + fishing + natural)[..., 0, 0])

    def spread(values: Array, column: int) -> Array:
        by_fish = jnp.broadcast_to(values[..., column], (*years.shape, values.shape[-2]))
        return jnp.moveaxis(by_fish, -1, 0).astype(years.dtype)

    start = spread(starts, 0)
    stop = jnp.concatenate([start[1:], jnp.full_like(start[:1], jnp.inf)])
    return _Piece(
        start=jnp.where(years < start, years, start),
        stop=jnp.where(years < stop, years, stop),
        current=(start <= years) & (years < stop),
        fishing={state: spread(fishing, column) for column, state in enumerate(STATES)},
        natural={state: spread(natural, column) for column, state in enumerate(STATES)},
    )


def _cross(
    tags: Tags, before: Mapping[str, Scaled], piece: _Piece
) -> tuple[dict[str, Scaled], dict[str, Array]]:
    """Each live state's chance at the end of a piece, and the expected years spent in it during the piece."""
    deaths, span = piece.deaths, piece.stop - piece.start
    times, weights = quadrature(tags, piece.start, piece.stop)
    during = advance(tags, before, jnp.broadcast_to(piece.start, times.shape), times, deaths)
    lived = {state: jnp.sum(weights * chance.value(), axis=0) for state, chance in during.items()}

    last_tag_shed = [
        during[state].times(weights * tags.alone * hazard(tags.curve, times, params))
        for state, params in (("a_only", tags.a), ("b_only", tags.other))
    ]
    left = piece.stop - times
    arrivals = sum(flow.value() for flow in last_tag_shed)
    lived["none"] = before["none"].value() * span * decay_mean(deaths["none"] * span) + jnp.sum(
        arrivals * left * decay_mean(deaths["none"] * left), axis=0
    )
    survivors = [_total(flow.times(log=-deaths["none"] * left)) for flow in last_tag_shed]
    none = add(before["none"].times(log=-deaths["none"] * span), *survivors)
    return advance(tags, before, piece.start, piece.stop, deaths) | {"none": none}, lived


def _total(terms: Scaled) -> Scaled:
    peak = jax.lax.stop_gradient(terms.log.max(axis=0))
    return Scaled(peak, jnp.sum(terms.times(log=-peak).value(), axis=0))


def catch_rates(tags: Tags, years: RowsLike, mortality: Mortality, *, untagged: bool) -> dict[str, Scaled]:
    """F × P by state: the rate at which fish are caught at `years`. "none" is there only if `untagged`."""
    pieces = _pieces(tags, years, mortality)
    released = at_release(tags, pieces.start[0])
    if not untagged:
        del released["none"]

    def step(before: dict[str, Scaled], piece: _Piece) -> tuple[dict[str, Scaled], None]:
        if untagged:
            return _cross(tags, before, piece)[0], None
        return advance(tags, before, piece.start, piece.stop, piece.deaths), None

    alive, _ = jax.lax.scan(step, released, pieces)
    fishing = {state: jnp.where(pieces.current, pieces.fishing[state], 0.0).sum(axis=0) for state in alive}
    return {state: alive[state].times(fishing[state]) for state in STATES if state in alive}


def state_probabilities(
    curve: str,
    years: RowsLike,
    a: Params,
    b: Params | None = None,
    *,
    mortality: Mortality,
    dependence: RowsLike | None = None,
    reporting: Mapping[str, RowsLike] | None = None,
    tagging_survival: RowsLike = 1.0,
) -> dict[str, dict[str, Rows]]:
    """Compute the probabilities of a double-tagged fish's sixteen states: eqs. 1-2 of Xiao et al. (1999).

    Args:
        curve: "constant", "gamma", "linear" or "weibull".
        years: The times at liberty, in years.
        a: The parameters of tag A, as for `retention`.
        b: Those of tag B. By default the tags are alike.
        mortality: The death rates, as a `Mortality`.
        dependence: The factor on a tag's shedding rate once the other tag is lost. By default they are
            independent.
        reporting: The probability that a caught fish is reported, as a dict by its tags. Where it is not
            given, it is 1 for a fish with a tag and 0 for one with none.
        tagging_survival: The probability of surviving tagging. The sixteen probabilities sum to it.

    Returns:
        Arrays, as `result[fate][tags]`. The fates are "alive", "reported", "unreported" and "dead", which are
        the paper's P, C, U and D. The tags are "both", "a_only", "b_only" and "none", as carried now or at
        death.
    """
    tags = Tags(curve, a, b, dependence)
    reported = {"both": 1.0, "a_only": 1.0, "b_only": 1.0, "none": 0.0, **(reporting or {})}
    pieces = _pieces(tags, years, mortality)
    released = at_release(tags, pieces.start[0])
    alive, lived = jax.lax.scan(lambda before, piece: _cross(tags, before, piece), released, pieces)

    def removed(rates: Mapping[str, Array]) -> dict[str, Array]:
        return {state: jnp.sum(rates[state] * lived[state], axis=0) * tagging_survival for state in STATES}

    caught = removed(pieces.fishing)
    return {
        "alive": {state: alive[state].value() * tagging_survival for state in STATES},
        "reported": {state: caught[state] * reported[state] for state in STATES},
        "unreported": {state: caught[state] * (1 - reported[state]) for state in STATES},
        "dead": removed(pieces.natural),
    }
