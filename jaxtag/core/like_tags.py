"""The likelihood of like, independent tags, which most fits and nearly all refits use."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtag.core.curves import Params, cumulative_hazard
from jaxtag.core.safe import xlogy


def like_tags_loglik(curve: str, years: ArrayLike, both: ArrayLike, one: ArrayLike, params: Params) -> Array:
    """The sum of both × log(Q/(2 − Q)) + one × log(2(1 − Q)/(2 − Q))."""
    exposure, initial = cumulative_hazard(curve, years, params), params["initial_retention"]
    lost = (1 - initial) - initial * jnp.expm1(-exposure)
    return jnp.sum(
        xlogy(both, initial) - both * exposure + xlogy(one, 2 * lost) - (both + one) * jnp.log1p(lost)
    )
