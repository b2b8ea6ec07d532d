"""Movement in steps: a share of each area's fish moves at one end of the period."""

from typing import Annotated

import jax.numpy as jnp
from jax import Array

MOVES = ("continuous", "start", "end")
_ROUNDING = 8  # in units of the last place, by which shares that a host scaled to sum to 1 may pass it


def step_matrix(shares: Annotated[Array, "... from to lane"]) -> Annotated[Array, "... from to lane"]:
    """The shares that move, with those that stay on the diagonal: NaN if more than all would leave."""
    identity = jnp.eye(shares.shape[-2], dtype=bool)[..., None]
    staying = 1 - jnp.where(identity, 0.0, shares).sum(-2, keepdims=True)
    too_many = staying < -_ROUNDING * jnp.finfo(shares.dtype).eps
    return jnp.where(identity, staying + jnp.where(too_many, jnp.nan, 0.0).astype(shares.dtype), shares)
