"""The first and second derivatives of exp(X) and its mean, in a few entries of X. Matrices are in lanes.

With φₖ = Σⱼ Xʲ/(j + k)!, exp(X) is φ₀ and its mean is φ₁. The derivative of φ₁ in the entry (a, b) is
Σₘ Xᵐ[:, a] φₘ₊₂[b, :], a sum of outer products. Second derivatives are wanted only of the one number
⟨Λ, φ₀⟩ + ⟨Γ, φ₁⟩. With Cₘ = Λ/m! + Γ/(m + 1)!, Uₘ = Cₘᵀ + Uₘ₊₁X and Tₘ = Uₘ + X Tₘ₊₁, its gradient is T₁ᵀ.
Its second derivative in (a, b) and (c, d) is Σₘ Xᵐ[b, c] Tₘ₊₂[d, a], plus the same with the entries swapped.
A large X is halved until the series holds, and all this is carried through each doubling.
"""

import math
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtag.core.exponential import Step, halved, series
from jaxtag.core.lanes import laid_out, largest, product

_TERMS = 20  # At the series' largest norm, the first that is left out is under 1e-12 of a second derivative.
_COEFFICIENTS = np.array([[1 / math.factorial(m + k) for k in (0, 1)] for m in range(_TERMS + 1, 1, -1)])


class Expansion(NamedTuple):
    """The derivatives of the two matrices, and the `gradient` of the one number and `half` of its Hessian."""

    survival: Annotated[Array, "entry from to lane"]
    mean: Annotated[Array, "entry from to lane"]
    gradient: Annotated[Array, "entry lane"]
    half: Annotated[Array, "entry entry lane"]


def expansion(x: Array, rows: Array, columns: Array, weights: Step) -> Expansion:
    """Expands about `x`, in the entries (`rows`, `columns`). The `weights` are Λ and Γ."""
    x, doublings, scale = halved(x)
    most = largest(doublings)
    # From here on the second matrix is the integral over the doubled spans, and so has no factor of a half.
    matrices, weights = series(x), (weights[0], weights[1] * scale)

    def pulled_back(level: int | Array, matrices: Step) -> Step:
        """The weights on the `matrices` of one level. The doublings commute, so any order will do."""

        def through(index: Array, state: tuple[Step, Step]) -> tuple[Step, Step]:
            (survival, integral), (first, second) = state
            flipped = _flipped(survival)
            new = (
                product(first, flipped) + product(flipped, first) + product(second, _flipped(integral)),
                second + product(flipped, second),
            )
            return _doubled(state[0]), _if(index < doublings, new, state[1])

        return jax.lax.fori_loop(level, most, through, (matrices, weights))[1]

    def double(index: Array, state: tuple[Step, Step, Array]) -> tuple[Step, Step, Array]:
        (survival, integral), (of_survival, of_integral), half = state
        doubled = _doubled(state[0])
        first, second = pulled_back(index + 1, doubled)
        pull = product(first, _flipped(of_survival)) + product(second, _flipped(of_integral))
        new = (
            product(of_survival, survival) + product(survival, of_survival),
            of_integral + product(of_survival, integral) + product(survival, of_integral),
        )
        due = index < doublings
        crossed = jnp.einsum("eijl,fijl->efl", of_survival, pull)
        return doubled, _if(due, new, state[1]), half + jnp.where(due, crossed, 0.0)

    small = _of_series(x, rows, columns, matrices[1], pulled_back(0, matrices))
    _, (survival, integral), half = jax.lax.fori_loop(0, most, double, (matrices, small[:2], small.half))
    return Expansion(survival * scale, integral * scale**2, small.gradient * scale[0], half * scale**2)


def _of_series(x: Array, rows: Array, columns: Array, mean: Array, weights: Step) -> Expansion:
    identity = jnp.broadcast_to(jnp.eye(len(x), dtype=x.dtype)[..., None], x.shape)
    first, second = laid_out(tuple(map(_flipped, weights)))

    def lower(state: tuple, terms: Array) -> tuple[tuple, tuple]:
        power, phi, u, t = state
        phi = terms[0] * identity + product(phi, x)
        u = terms[0] * first + terms[1] * second + product(u, x)
        t = u + product(x, t)
        return (product(power, x), phi, u, t), (power, phi, t)

    zero = jnp.zeros_like(x)
    coefficients = jnp.asarray(_COEFFICIENTS, x.dtype)
    (_, _, u, t), (powers, phis, ts) = jax.lax.scan(lower, (identity, zero, zero, zero), coefficients)
    phis, ts = phis[::-1], ts[::-1]
    gradient = (first + second / 2 + product(u, x) + product(x, t))[columns, rows]

    by_column = [each.transpose(2, 0, 1, 3) for each in (powers, ts)]
    by_row = [each.transpose(1, 0, 2, 3) for each in (powers, phis)]

    def in_entry(entry: tuple[Array, Array]) -> tuple[Array, Array]:
        power_in, t_in = (each[entry[0]] for each in by_column)
        power_out, phi_out = (each[entry[1]] for each in by_row)
        crossed = (power_out[:, rows] * t_in[:, columns]).sum(0)
        return (power_in[:, :, None] * phi_out[:, None]).sum(0), crossed

    of_mean, half = jax.lax.map(in_entry, (rows, columns))
    # exp(X) = I + X mean(X)
    own = (rows[:, None] == jnp.arange(len(x)))[..., None, None] * mean[columns][:, None]
    return Expansion(own + product(x, of_mean), of_mean, gradient, half)


def _doubled(matrices: Step) -> Step:
    survival, integral = matrices
    return product(survival, survival), integral + product(survival, integral)


def _flipped(matrices: Array) -> Array:
    return jnp.swapaxes(matrices, -2, -3)


def _if(due: Array, new: Step, old: Step) -> Step:
    return jnp.where(due, new[0], old[0]), jnp.where(due, new[1], old[1])
