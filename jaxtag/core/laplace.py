"""The Laplace approximation, for random effects that are many small blocks and a few others.

With J the joint log density and H minus its Hessian in the effects at their mode, the marginal
log-likelihood is J − log det H / 2. No two blocks share an observation, so H is block diagonal with a dense
border. It then takes one pass over the data for each column of a block, and one for each other effect.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_MOST_STEPS = 60
_SETTLED = 1e-10  # a Newton decrement, before a last step that squares it
_STRIDE = 3.0  # the longest step, in standard deviations of the effects


class Shape(NamedTuple):
    """The effects are `blocks` runs of `width`, and then `border` others."""

    blocks: int
    width: int
    border: int


class Inverse(NamedTuple):
    """That of [[D, C], [Cᵀ, E]]: the `blocks` of D⁻¹, the `shares` D⁻¹C, and its own lower right `corner`.

    The arrays may be NumPy's or JAX's.
    """

    blocks: Any
    shares: Any
    corner: Any

    def times(self, vector: Any) -> tuple[Any, Any]:
        """The product with a vector, in two parts: of the blocks, and of the border."""
        count, width, _ = self.blocks.shape
        first, rest = vector[: count * width], vector[count * width :]
        border = self.corner @ (rest - first @ self.shares)
        return (self.blocks * first.reshape(count, 1, width)).sum(-1).ravel() - self.shares @ border, border


class Mode(NamedTuple):
    effects: Array
    inverse: Inverse


def mode(joint: Callable[[Array], Array], shape: Shape, start: Array) -> Mode:
    """The maximum of `joint`, by damped Newton steps. It is NaN if none is found. Not differentiable."""

    def going(state: tuple) -> Array:
        return (state[0] < _MOST_STEPS) & ~state[1]

    def advance(state: tuple) -> tuple:
        count, _, best, height, step, _ = state
        value, gradient, inverse, _ = _expansion(joint, shape, best + step)
        newton = jnp.concatenate(inverse.times(gradient))
        decrement = gradient @ newton
        slack = 100 * jnp.finfo(start.dtype).eps * (1 + jnp.abs(value))
        better = (value >= height - slack) & jnp.isfinite(decrement)
        return (
            jnp.where(better | (count > 0), count + 1, _MOST_STEPS),
            better & (decrement < jnp.maximum(_SETTLED, 1e-4 * slack)),
            jnp.where(better, best + step, best),
            jnp.where(better, value, height),
            jnp.where(better, newton / jnp.maximum(1, jnp.abs(newton).max() / _STRIDE), step / 3),
            inverse,
        )

    count, width, border = shape
    sizes = ((count, width, width), (count * width, border), (border, border))
    empty = Inverse(*(jnp.zeros(size, start.dtype) for size in sizes))
    first = (0, False, start, jnp.array(-jnp.inf, start.dtype), jnp.zeros_like(start), empty)
    _, settled, best, _, step, inverse = jax.lax.while_loop(going, advance, first)
    return Mode(jnp.where(settled, best + step, jnp.nan), inverse)


def marginal(joint: Callable[[Array], Array], shape: Shape, found: Mode, order: int) -> Array:
    """J − log det H / 2, with exact derivatives up to `order` in whatever `joint` depends on.

    `found` must carry no derivatives. Each step from it, with its Hessian, makes one more order of the
    mode's own derivatives exact.
    """

    def step(effects: Array, _: None) -> tuple[Array, None]:
        return effects + jnp.concatenate(found.inverse.times(jax.grad(joint)(effects))), None

    effects, _ = jax.lax.scan(step, found.effects, length=order)
    value, _, _, log_determinant = _expansion(joint, shape, effects)
    return value - log_determinant / 2


def _expansion(
    joint: Callable[[Array], Array], shape: Shape, effects: Array
) -> tuple[Array, Array, Inverse, Array]:
    """The value, the gradient, and the inverse and log determinant of minus the Hessian."""
    count, width, border = shape
    colour = jnp.concatenate([jnp.tile(jnp.arange(width), count), width + jnp.arange(border)])
    directions = (colour == jnp.arange(width + border)[:, None]).astype(effects.dtype)

    def column(direction: Array) -> tuple:
        both, (_, change) = jax.jvp(jax.value_and_grad(joint), (effects,), (direction,))
        return both, -change

    (value, gradient), columns = jax.vmap(column, out_axes=(None, 0))(directions)
    split = count * width
    blocks, in_blocks = _inverted(columns[:width, :split].T.reshape(count, width, width))
    cross = columns[width:, :split].T
    shares = (blocks @ cross.reshape(count, width, border)).reshape(split, border)
    corner, in_corner = _inverted(columns[width:, split:] - cross.T @ shares)
    return value, gradient, Inverse(blocks, shares, corner), in_blocks + in_corner


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses, and the sum of the log determinants.

    If a matrix is not positive definite, that is NaN, and its inverse that of one which is.
    """
    if not matrices.size:
        return matrices, jnp.zeros((), matrices.dtype)
    if matrices.shape[-1] == 1:
        return 1 / jnp.abs(matrices), jnp.log(matrices).sum()
    return _swept(matrices)


@jax.custom_jvp
def _swept(matrices: Array) -> tuple[Array, Array]:
    """By Gauss-Jordan steps. LAPACK's would import SciPy, and could not be kept in the program cache."""
    places = jnp.arange(matrices.shape[-1])

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        work, total = state
        row, here = work[..., k, :], places == k
        pivot = row[..., k, None]
        share = jnp.where(here, -1.0, row) / jnp.abs(pivot)
        work = work - row[..., :, None] * share[..., None, :]
        work = jnp.where(here[:, None], share[..., None, :], jnp.where(here, share[..., :, None], work))
        return work, total + jnp.log(pivot).sum()

    work, total = jax.lax.fori_loop(0, len(places), sweep, (matrices, jnp.zeros((), matrices.dtype)))
    return -work, total


@_swept.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    (inverse, total), (change,) = _swept(*primals), tangents
    return (inverse, total), (-inverse @ change @ inverse, (inverse * change).sum())
