"""Parameters as a pytree and as one vector, for NumPy and JAX alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np


def flattened(xp: Any, tree: Any) -> Any:
    """The leaves end to end, as floats."""
    return xp.concatenate([xp.zeros(0), *(xp.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree))])


def unflattened(like: Any, vector: Any, places: Sequence[int] | None = None) -> Any:
    """A vector, cut to the structure and the shapes of `like`.

    If its leaves are in another order, `places` has the place in the vector of each number of the tree.
    """
    leaves, structure = jax.tree.flatten(like)
    pieces, first = [], 0
    for leaf in leaves:
        size = math.prod(leaf.shape)
        at = places[first] if places and size else first
        pieces.append(vector[at : at + size].reshape(leaf.shape))
        first += size
    return jax.tree.unflatten(structure, pieces)


def bounds_like(xp: Any, like: Any, bound: Any, absent: float, name: str) -> Any:
    """`bound`, spread to the structure and the shapes of `like`. None, or a key left out, means `absent`."""
    bound = absent if bound is None else bound
    structure: Any
    children, structure = jax.tree.flatten_with_path(like, is_leaf=lambda node: node is not like)
    if hasattr(like, "shape"):
        try:
            return xp.broadcast_to(xp.asarray(bound, float), like.shape)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be numbers that fit its start's shape, {like.shape}.") from None
    if isinstance(like, Mapping) and hasattr(bound, "keys"):
        for key in (key for key in dict(bound) if key not in like):
            raise ValueError(f"{name} names {key!r}, but start has only {', '.join(map(repr, like))}.")
        parts = [bound.get(path[0].key) for path, _ in children]
    elif isinstance(like, list | tuple) and isinstance(bound, list | tuple) and len(like) == len(bound):
        parts = list(bound)
    elif np.isscalar(bound) or hasattr(bound, "shape"):
        parts = [bound] * len(children)
    else:
        parts, given = jax.tree.flatten(bound, is_leaf=lambda node: node is not bound)
        if structure != given:
            raise ValueError(f"{name} must be laid out like start, as {structure}, not as {given}.")
    spread = [
        bounds_like(xp, child, part, absent, name + jax.tree_util.keystr(path))
        for (path, child), part in zip(children, parts, strict=True)
    ]
    return jax.tree.unflatten(structure, spread)
