"""One period of dN/dt = N G, three ways.

A solver takes X = G × the period's length, shaped (..., from, to, period). It gives exp(X), which carries
fish to the period's end, and the mean of exp(X u) over u in 0..1, which gives their mean numbers within it.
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


def _expm(x: Array, exponential: Exponential | None) -> Step:
    assert exponential is not None
    return exponential(x)


def _decoupled(x: Array, exponential: Exponential | None) -> Step:
    """Sibert's decoupling of two linked areas, which drain into a third that is integrated exactly.

    Periods where two eigenvalues all but meet are left to `exponential`. Without one, they are NaN.
    """
    if exponential is None:
        return _closed_form(x, jnp.nan)[0]
    closed, apart = _closed_form(x, 1.0)

    def mend(x: Array, closed: Step) -> Step:
        step, mean = exponential(x)
        return jnp.where(apart, closed[0], step), jnp.where(apart, closed[1], mean)

    return jax.lax.cond(largest((~apart).astype("int32")) > 0, mend, lambda _, same: same, x, closed)


def _closed_form(x: Array, otherwise: float) -> tuple[Step, Array]:
    """The two matrices, and where they hold: where the eigenvalues are apart, and away from zero."""
    entries = stored(jnp.unstack(x.reshape(*x.shape[:-3], 9, -1), axis=-2))
    a1, t12, t13, t21, a2, t23, _, _, a3 = entries
    centre, half = (a1 + a2) / 2, (a1 - a2) / 2
    squared = half**2 + t12 * t21
    root = jnp.sqrt(jax.lax.stop_gradient(jnp.abs(squared)))
    apart = squared > _LEAST_GAP**2
    for gap in (centre + root - a3, centre - root - a3, centre + root, a3):
        apart &= jnp.abs(gap) > _LEAST_GAP

    root = jnp.sqrt(jnp.where(apart, squared, otherwise))
    centre, third = jnp.where(apart, centre, -2.0), jnp.where(apart, a3, -2.0)
    slow, fast = centre + root, centre - root
    over_gap, over_slow, over_fast = 0.5 / root, 1 / (slow - third), 1 / (fast - third)
    # The second row and column of (X − slow)(X − fast) vanish, but for these entries into the third area.
    into_first, into_second = t13 * (a3 - a2) + t12 * t23, t23 * (a3 - a1) + t21 * t13

    def matrix(at_slow: Array, at_fast: Array, at_third: Array) -> Array:
        """f(X) from f at the three eigenvalues, by Newton's divided differences."""
        level, slope = (at_slow + at_fast) / 2, (at_slow - at_fast) * over_gap
        bend = ((at_slow - at_third) * over_slow - (at_fast - at_third) * over_fast) * over_gap
        zero = jnp.zeros_like(level)
        entries = [
            *(level + slope * half, slope * t12, slope * t13 + bend * into_first),
            *(slope * t21, level - slope * half, slope * t23 + bend * into_second),
            *(zero, zero, at_third),
        ]
        return jnp.stack(stored(entries), -2).reshape(x.shape)

    eigenvalues = (slow, fast, third)
    steps = [jnp.exp(value) for value in eigenvalues]
    means = [(step - 1) * (1 / value) for step, value in zip(steps, eigenvalues, strict=True)]
    return (matrix(*steps), matrix(*means)), apart[..., None, None, :]


def _hampton1991(x: Array, exponential: Exponential | None) -> Step:
    """Eqs. 6-7 of Hampton (1991): the third area is fed as if no fish moved between the first two."""
    step, mean = _decoupled(x, exponential)
    losses = -jnp.stack([x[..., 0, 0, :], x[..., 1, 1, :]], -2)
    third, leaving = jnp.broadcast_to(-x[..., 2:, 2, :], losses.shape), x[..., :2, 2, :]
    log, factor = decay_between(losses, third)
    return (
        step.at[..., :2, 2, :].set(leaving * jnp.exp(log) * factor),
        mean.at[..., :2, 2, :].set(leaving * decay_mean_slope(losses, third)),
    )


SOLVERS: dict[str, Callable[[Array, Exponential | None], Step]] = {
    "expm": _expm,
    "decoupled": _decoupled,
    "hampton1991": _hampton1991,
}
