"""One period of dN/dt = N G, three ways.

A solver takes each area's total rate of loss, (..., area, period), and the rates of movement, (..., from, to,
period), both times the period's length. X is the matrix of the second, with minus the first on its diagonal.
It gives exp(X), which carries fish to the period's end, and the mean of exp(X u) over u in 0..1, which gives
their mean numbers within it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxtag.core.exponential import Step
from jaxtag.core.lanes import largest, stored
from jaxtag.core.safe import decay_between, decay_mean_slope

Exponential = Callable[[Array], Step]

# The closed form divides by gaps between eigenvalues. Nearer than this, its Hessian would lose over 1e-10.
_LEAST_GAP = 0.03


def generator(totals: Array, movement: Array) -> Array:
    """The matrix X."""
    identity = jnp.eye(totals.shape[-2], dtype=bool)[..., None]
    return stored(jnp.where(identity, -totals[..., None, :], movement))


def _expm(totals: Array, movement: Array, exponential: Exponential | None) -> Step:
    assert exponential is not None
    return exponential(generator(totals, movement))


def _decoupled(totals: Array, movement: Array, exponential: Exponential | None) -> Step:
    """Sibert's decoupling of two linked areas, which drain into a third that is integrated exactly.

    Periods where two eigenvalues all but meet are left to `exponential`. Without one, they are NaN.
    """
    if exponential is None:
        return _closed_form(totals, movement, jnp.nan)[0]
    closed, apart = _closed_form(totals, movement, 1.0)

    def mend(closed: Step) -> Step:
        step, mean = _expm(totals, movement, exponential)
        return jnp.where(apart, closed[0], step), jnp.where(apart, closed[1], mean)

    return jax.lax.cond(largest((~apart).astype("int32")) > 0, mend, lambda same: same, closed)


def _closed_form(totals: Array, movement: Array, otherwise: float) -> tuple[Step, Array]:
    """The two matrices, and where they hold: where the eigenvalues are apart, and away from zero."""
    a1, a2, a3 = stored(jnp.unstack(-totals, axis=-2))
    _, t12, t13, t21, _, t23, *_ = stored(jnp.unstack(movement.reshape(*movement.shape[:-3], 9, -1), axis=-2))
    centre, half = (a1 + a2) / 2, (a1 - a2) / 2
    squared = half**2 + t12 * t21
    root = jnp.sqrt(jax.lax.stop_gradient(jnp.abs(squared)))
    apart = squared > _LEAST_GAP**2
    for gap in (centre + root - a3, centre - root - a3, centre + root, a3):
        apart &= jnp.abs(gap) > _LEAST_GAP

    root = jnp.sqrt(jnp.where(apart, squared, otherwise))
    centre, third = jnp.where(apart, centre, -2.0), jnp.where(apart, a3, -2.0)
    slow, fast = stored((centre + root, centre - root))
    over_gap, over_slow, over_fast = stored((0.5 / root, 1 / (slow - third), 1 / (fast - third)))
    # The second row and column of (X − slow)(X − fast) vanish, but for these entries into the third area.
    into_first, into_second = stored((t13 * (a3 - a2) + t12 * t23, t23 * (a3 - a1) + t21 * t13))

    def matrix(at_slow: Array, at_fast: Array, at_third: Array) -> Array:
        """f(X) from f at the three eigenvalues, by Newton's divided differences."""
        level, slope = (at_slow + at_fast) / 2, (at_slow - at_fast) * over_gap
        bend = ((at_slow - at_third) * over_slow - (at_fast - at_third) * over_fast) * over_gap
        slope, bend = stored((slope, bend))
        zero = jnp.zeros_like(level)
        entries = [
            *(level + slope * half, slope * t12, slope * t13 + bend * into_first),
            *(slope * t21, level - slope * half, slope * t23 + bend * into_second),
            *(zero, zero, at_third),
        ]
        return jnp.stack(entries, -2).reshape(*totals.shape[:-2], 3, 3, -1)

    eigenvalues = (slow, fast, third)
    steps = [jnp.exp(value) for value in eigenvalues]
    means = stored([(step - 1) * (1 / value) for step, value in zip(steps, eigenvalues, strict=True)])
    return (matrix(*steps), matrix(*means)), apart[..., None, None, :]


def _hampton1991(totals: Array, movement: Array, exponential: Exponential | None) -> Step:
    """Eqs. 6-7 of Hampton (1991): the third area is fed as if no fish moved between the first two."""
    step, mean = _decoupled(totals, movement, exponential)
    losses, leaving = totals[..., :2, :], movement[..., :2, 2, :]
    third = jnp.broadcast_to(totals[..., 2:, :], losses.shape)
    log, factor = decay_between(losses, third)
    return (
        step.at[..., :2, 2, :].set(leaving * jnp.exp(log) * factor),
        mean.at[..., :2, 2, :].set(leaving * decay_mean_slope(losses, third)),
    )


def feeding_from_home(mean: Array, home: Array) -> Array:
    """Eq. 7 counts arrivals in the third area from the release area only. `home` is (slot, area, #step)."""
    counted = home[:, :, None] | jnp.eye(3, dtype=bool)[..., None] | (jnp.arange(3) < 2)[:, None]
    return jnp.where(counted, mean, 0.0)


SOLVERS: dict[str, Callable[[Array, Array, Exponential | None], Step]] = {
    "expm": _expm,
    "decoupled": _decoupled,
    "hampton1991": _hampton1991,
}
