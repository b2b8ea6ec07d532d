"""The kernel for fish that do not share their rates or their timing, or whose returns are summed.

It follows every release through one lag after another: see `lags`.
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from jaxtag.core.catch_equation import ROOT, fishing_for, limited
from jaxtag.core.cells import Cells
from jaxtag.core.derivatives import second_order
from jaxtag.core.families import FAMILIES, Chances
from jaxtag.core.lanes import laid_out
from jaxtag.core.observation import left_after_mixing
from jaxtag.core.selectivity import SELECTIVITIES
from jaxtag.core.slices import Method, Period, through_period
from jaxtag.models.returns.likelihood import ReturnsKernel, Values
from jaxtag.models.returns.parts import parts
from jaxtag.problem.likelihood import Data

SOLVED = ("exact", "unadjusted")
_OF_FISHING = ("catchability", "effort", "selectivity_50", "selectivity_95", "reporting")
_BY_LAG = ("years", "share", "known_effort", "unknown_effort", "known_reporting", "size")
_IN_CACHE = 50_000  # numbers in an array of one lag, over all the columns of a Hessian's pass
_KEPT = 50_000  # cells, up to which a gradient stores each lag's work, and does not repeat it

Lag = dict[
    str, Any
]  # the values of one lag, by name. The lane is last, and has the length 1 if all share them.


@dataclass(frozen=True)
class StepwiseKernel(ReturnsKernel):
    """Data are `Lags.arrays` in place of those of the steps."""

    moves: str = "continuous"
    selectivity: str | None = None
    mixing_rule: str = "proportional"
    ordered: tuple[tuple[int, int], ...] = ()

    @property
    def fast_path(self) -> None:
        return None

    @property
    def linear_in(self) -> tuple[str, ...]:
        return () if self.mixing_rule in SOLVED else super().linear_in

    def __call__(self, point: Array, data: Data) -> Array:
        walk = _Walk(self, point, data)
        chances, _ = walk.chances()
        found = Chances(chances, walk.cells.by_cohort(chances), chances)
        logliks = FAMILIES[self.family].loglik(
            walk.later, found, walk.at_risk, walk.values("dispersion"), walk.cells
        )
        return (
            walk.values.floats("weight") @ logliks + data.get("other_weight", 1) * walk.values.other_logliks()
        )

    def parts(self, data: Data) -> list[list[Data]]:
        return parts(self.terms, {part.name: part.kernel.terms for part in self.joint}, data)

    def second_order(self, point: Array, data: Data) -> tuple[Array, Array, Array]:
        """The columns of one pass share the work that no parameter's direction enters."""
        passes = -(-len(point) // max(_IN_CACHE // data["known_effort"][0].size, 2))
        return second_order(lambda at: self(at, data), point, -(-len(point) // max(passes, 1)))

    def in_cells(self, point: Array, data: Data) -> tuple[Array, Array, Array]:
        """The chances, (cohort, fishery, lag); their dispersion; and each cohort's highest F while mixing."""
        walk = _Walk(self, point, data)
        chances, strain = walk.chances()
        return chances, walk.values("dispersion"), strain


class _Walk:
    """The steps from a point to the chances of return."""

    def __init__(self, kernel: StepwiseKernel, point: Array, data: Data) -> None:
        self._kernel, self._data, self.values = kernel, data, Values(kernel, point, data)
        self._released = self.values.floats("released")
        self._derivatives = "reverse" if kernel.quick else "any"
        self.cells = Cells(len(self._released))
        counts = self.values.floats("returns").at[data["spell"]].get(mode="fill", fill_value=0).swapaxes(1, 2)
        self.later, self.at_risk = jnp.where(data["fitted"], counts, 0.0), self._released
        if "mixing" in data:
            self._early = jnp.where(data["mixing"].T[:, None], counts[..., : len(data["mixing"])], 0.0)
            self.at_risk = self._released - self.cells.by_cohort(self._early)

    def chances(self) -> tuple[Array, Array]:
        data, (constant, timed) = self._data, self._lags()
        numbers, mixing = self.values.floats("home"), len(data.get("mixing", ()))
        left, strain = jnp.ones_like(self._released), jnp.zeros_like(self._released)
        earlier = []
        if mixing:
            early = {name: values[:mixing] for name, values in timed.items()}
            early |= {"mixing": data["mixing"], "returning": data["returning"], "early": self._early.T}
            solved = self._kernel.mixing_rule in SOLVED
            numbers, (first, more) = self._scan(
                self._solved if solved else self._unfished, numbers, constant, early
            )
            left = left_after_mixing(None if solved else more.T, self.cells, self._released, self._early)
            strain, earlier = more.max(0) if solved else strain, [first]
        later = {name: values[mixing:] for name, values in timed.items()}
        chances = jnp.concatenate([*earlier, self._scan(self._fished, numbers, constant, later)[1]])
        last = data["fitted"].shape[-1] - 1
        if len(chances) > last + 1:
            chances = jnp.concatenate([chances[:last], chances[last:].sum(0, keepdims=True)])
        return jnp.where(data["fitted"], laid_out(laid_out(chances).T) * left[:, None, None], 0.0), strain

    def _lags(self) -> tuple[Lag, Lag]:
        """The values that all lags share, and those that have a first axis of lags."""
        values, data, kernel = self.values, self._data, self._kernel
        lags, lanes = data["moving"].shape
        found = {key: jnp.atleast_2d(values(key)) for key in ("mortality", *_OF_FISHING) if key in values}
        if "movement" in values:
            found["movement"] = jnp.where(data["routes"], values("movement"), 0.0)
        timed = {name: values.floats(name) for name in _BY_LAG if name in data}
        timed["visible"] = values.carrying() * values("tagging_survival")
        if kernel.moves != "continuous":
            timed["moving"] = data["moving"] & (data["from_start"] | (kernel.moves == "end"))
        for name in [name for name, value in found.items() if value.shape[-1] > 1]:
            value = found.pop(name)
            timed[name] = jnp.moveaxis(value.reshape(*value.shape[:-1], lags, lanes), -2, 0)
        return found, timed

    def _scan(self, one_lag: Any, numbers: Array, constant: Lag, timed: Lag) -> tuple[Array, Any]:
        def step(numbers: Array, now: Lag) -> tuple[Array, Any]:
            return one_lag(numbers, constant | now)

        keep = jax.checkpoint_policies.save_only_these_names("present", ROOT)
        large = self._data["known_effort"].size > _KEPT
        return jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False, policy=keep) if large else step, numbers, timed
        )

    def _fished(self, numbers: Array, lag: Lag) -> tuple[Array, Array]:
        fishing = _catchable(lag) * self._selected(lag)
        numbers, present = self._advance(numbers, lag, fishing, self._derivatives)
        return numbers, self._returned(lag, fishing * _reported(lag), present)

    def _unfished(self, numbers: Array, lag: Lag) -> tuple[Array, tuple[Array, Array]]:
        """A lag in which effort does not act on the fish that mix. It also gives their `returnable` share."""
        ordinary, pattern = self._while_mixing(lag)
        numbers, present = self._advance(numbers, lag, ordinary, self._derivatives)
        alive = jnp.broadcast_to(present.sum(1, keepdims=True), present.shape)
        exposed = self._summed(pattern * lag["share"].sum(0))
        returnable = self._returned(lag, pattern * _reported(lag), alive) / jnp.where(
            exposed > 0, exposed, 1.0
        )
        return numbers, (self._returned(lag, ordinary * _reported(lag), present), returnable)

    def _solved(self, numbers: Array, lag: Lag) -> tuple[Array, tuple[Array, Array]]:
        """A lag in which the fish that mix are fished just enough to give their returns."""
        ordinary, pattern = self._while_mixing(lag)
        places = lag["returning"][:, None] == jnp.arange(len(lag["early"]))[:, None]

        def at_places(values: Array) -> Array:
            return jnp.where(places, values, 0.0).sum(1)

        def follow(derivatives: str, rates: Array, inputs: tuple) -> tuple[Array, Any]:
            numbers, lag, ordinary, pattern = inputs
            own = pattern * self._in_detail(jnp.where(places, rates[:, None], 0.0).sum(0))
            own = limited(own) if "pool" in self._data else own
            reported = _reported(lag) if self._kernel.mixing_rule == "exact" else 1.0
            after, present = self._advance(numbers, lag, ordinary + own, derivatives)
            return at_places(self._returned(lag, own * reported, present)) * self._released, (after, present)

        rates, (numbers, present) = fishing_for(
            at_places(lag["early"]),
            functools.partial(follow, "forward"),
            functools.partial(follow, self._derivatives),
            (numbers, lag, ordinary, pattern),
            order=2 if self._kernel.quick else 4,
        )
        return numbers, (self._returned(lag, ordinary * _reported(lag), present), rates.max(0))

    def _while_mixing(self, lag: Lag) -> tuple[Array, Array]:
        """The F of the fish that have mixed, and how the others' F varies about its mean in each sum."""
        mixing = lag["mixing"][self._data["pool"]] if "pool" in self._data else lag["mixing"]
        catchable, pattern = _catchable(lag), self._selected(lag)
        ordinary = jnp.where(mixing, 0.0, catchable * pattern)
        if "shared" in self._data:
            pattern = (
                pattern * jnp.where(self._data["shared"][:, None], catchable, 1.0) * self._data["reached"]
            )
        pattern = jnp.broadcast_to(pattern, ordinary.shape)
        mean = self._in_detail(self._summed(pattern))
        return ordinary, pattern / jnp.where(mean > 0, mean, 1.0)

    def _selected(self, lag: Lag) -> Array:
        if self._kernel.selectivity is None:
            return jnp.ones((), self._released.dtype)
        return SELECTIVITIES[self._kernel.selectivity](
            lag["size"], lag["selectivity_50"], lag["selectivity_95"]
        )

    def _advance(self, numbers: Array, lag: Lag, fishing: Array, derivatives: str) -> tuple[Array, Array]:
        kernel = self._kernel
        period = Period(lag["years"], lag["mortality"], lag.get("movement"), lag.get("moving"))
        by_area = fishing * lag["share"]
        if "fishery_area" in self._data:  # A fused sum takes a tenth of the time of so thin a `matmul`.
            within = jnp.arange(len(numbers))[:, None] == self._data["fishery_area"]
            by_area = (within[..., None] * by_area[:, None]).sum(2)
        after, present = through_period(
            numbers, period, by_area, Method(kernel.moves, kernel.solver, derivatives)
        )
        return after, checkpoint_name(present, "present")

    def _returned(self, lag: Lag, rates: Array, present: Array) -> Array:
        """The chance of a return by (fishery, cohort), at these rates of being caught and reported."""
        visible = present * lag["visible"][:, None]
        visible = visible[:, self._data["fishery_area"]] if "fishery_area" in self._data else visible
        return self._summed(rates * (visible * lag["share"]).sum(0))

    def _summed(self, values: Array) -> Array:
        """From (fishery, lane) to the cells' (fishery, cohort): a sum over fisheries, of a mean by fish."""
        data, (cohorts, fisheries, _) = self._data, self._data["fitted"].shape
        if "group" in data:
            values = jax.ops.segment_sum(values, data["group"], fisheries)
        if "pool" in data:
            values = jax.ops.segment_sum((values * self.values.floats("portion")).T, data["pool"], cohorts).T
        return values

    def _in_detail(self, values: Array) -> Array:
        """From (fishery, cohort) of the cells to (fishery, lane)."""
        values = values[self._data["group"]] if "group" in self._data else values
        return values[:, self._data["pool"]] if "pool" in self._data else values


def _catchable(lag: Lag) -> Array:
    """The F of fully selected fish, per period."""
    unknown = lag["effort"] * lag["unknown_effort"] if "effort" in lag else 0.0
    return lag["catchability"] * (lag["known_effort"] + unknown)


def _reported(lag: Lag) -> Array:
    return lag["reporting"] * lag.get("known_reporting", 1.0)
