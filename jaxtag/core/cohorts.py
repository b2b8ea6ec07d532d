"""The arrays that describe a tagging programme and its rates, and the check on their shapes.

Rates are per year. Periods are counted from 0 and lie on the last axis. A rate may leave out leading axes,
or give an axis the length 1, where it does not vary. A "layer" is an age, or any other class of fish with
rates of its own; cohorts in the same layer share one matrix exponential a period.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike


class Cohorts(NamedTuple):
    """The releases and returns of a tagging programme, as a pytree of arrays.

    Areas and periods are counted from 0. An axis marked # may have the length 1 where nothing varies along
    it.

    Attributes:
        released: The number of fish released. Shape (cohort,).
        release_area: The index of each cohort's area. Shape (cohort,).
        release_period: The index of the period at whose start it is released. Shape (cohort,).
        returns: The number of fish returned. Shape (cohort, fishery, period).
        fitted: False for the cells that join "never returned", as those before release always do. Shape
            (#cohort, #fishery, #period).
        carrying: The probability of still having a tag, by default 1. Shape (#cohort, #period).
        fishery_area: The index of each fishery's area. By default, fishery i is the only one in area i. Shape
            (fishery,).
        layer: The index of the layer of `Rates`, such as an age, that applies. Shape (#cohort, #period).
        mixing: True in a cohort's mixing periods. It is not fished then, and the fish that its returns stand
            for leave it. Shape (#cohort, #period).
        period_length: The length of a period, in years: one number, or one for each period.
    """

    released: Annotated[Array, "cohort"]
    release_area: Annotated[Array, "cohort"]
    release_period: Annotated[Array, "cohort"]
    returns: Annotated[Array, "cohort fishery period"]
    fitted: Annotated[Array, "#cohort #fishery #period"] | None = None
    carrying: Annotated[Array, "#cohort #period"] | None = None
    fishery_area: Annotated[Array, "fishery"] | None = None
    layer: Annotated[Array, "#cohort #period"] | None = None
    mixing: Annotated[Array, "#cohort #period"] | None = None
    period_length: Annotated[Array, "#period"] | float = 1.0


class Rates(NamedTuple):
    """The rates of a tagging programme, as a pytree of arrays.

    A layer is an age, or any other class of fish with rates of its own. Where a rate does not vary, it may
    leave out leading axes, or give an axis the length 1. With `Cohorts.fishery_area`, the number of areas is
    read from `mortality` or `movement`.

    Attributes:
        mortality: Natural mortality, per year. Shape (layer, area, period).
        fishing: Fishing mortality, per year. Shape (layer, fishery, period).
        movement: Movement, per year, by default none. If it is in steps, it is the share that moves. The
            diagonal is ignored. Shape (layer, from, to, period).
        reporting: The probability that a caught, tagged fish is reported. Shape (cohort, fishery, period),
            or (layer, fishery, period) with `reporting_by="layer"`.
        tagging_survival: The probability of surviving tagging. Shape (cohort,).
    """

    mortality: Annotated[ArrayLike, "#layer #area #period"]
    fishing: Annotated[ArrayLike, "#layer #fishery #period"]
    movement: Annotated[ArrayLike, "#layer #from #to #period"] | None = None
    reporting: Annotated[ArrayLike, "#cohort #fishery #period"] = 1.0
    tagging_survival: Annotated[ArrayLike, "#cohort"] = 1.0


_AXES = {
    "released": "cohort",
    "release_area": "cohort",
    "release_period": "cohort",
    "fitted": "#cohort #fishery #period",
    "carrying": "#cohort #period",
    "fishery_area": "fishery",
    "layer": "#cohort #period",
    "mixing": "#cohort #period",
    "period_length": "#period",
    "mortality": "#layer #area #period",
    "fishing": "#layer #fishery #period",
    "movement": "#layer #area #area #period",
    "reporting": "#cohort #fishery #period",
    "tagging_survival": "#cohort",
    "reporting by layer": "#layer #fishery #period",
    "dispersion": "#cohort #fishery #period",
}


_WHOLE = set(Cohorts._fields) - {"period_length"}


def sizes_of(rates: Rates, cohorts: Cohorts, reporting_by: str) -> dict[str, int]:
    """The length of each axis. Shapes that disagree, or that could be misread, raise `ValueError`."""
    if cohorts.returns.ndim != 3:
        raise ValueError(
            f"returns has the shape {cohorts.returns.shape}. It needs (cohort, fishery, period)."
        )
    if jnp.ndim(rates.movement if rates.movement is not None else 0) in (1, 2):
        raise ValueError("movement needs its period axis last. If it is constant, give T[..., None].")
    mortality, fishing, movement, reporting = (
        (1,) * (rank - jnp.ndim(rate)) + jnp.shape(rate)
        for rate, rank in (
            (rates.mortality, 3),
            (rates.fishing, 3),
            (0 if rates.movement is None else rates.movement, 4),
            (rates.reporting if reporting_by == "layer" else 0, 3),
        )
    )
    sizes = dict(zip(("cohort", "fishery", "period"), cohorts.returns.shape, strict=True))
    sizes["area"] = sizes["fishery"] if cohorts.fishery_area is None else max(mortality[1], *movement[1:3])
    if rates.movement is None and not any(map(_is_traced, (cohorts.fishery_area, cohorts.release_area))):
        sizes["area"] = _areas_in_use(cohorts, sizes["area"])
    sizes["layer"] = max(mortality[0], fishing[0], movement[0], reporting[0])
    arrays = rates._asdict() | cohorts._asdict()
    if reporting_by == "layer":
        arrays["reporting by layer"] = arrays.pop("reporting")
    for name, value in arrays.items():
        if value is not None and name != "returns":
            require_axes(name, jnp.shape(value), sizes, whole=name in _WHOLE)
    if cohorts.layer is not None:
        _require_plain_layers(arrays, cohorts.layer, sizes["layer"])
    if sizes["layer"] > 1 and cohorts.layer is None:
        raise ValueError(
            f"The rates have {sizes['layer']} layers. Say which each cohort is in with Cohorts.layer."
        )
    return sizes


def _is_traced(array: object) -> bool:
    return isinstance(array, Tracer)


def _areas_in_use(cohorts: Cohorts, otherwise: int) -> int:
    """Without movement, an area is there only if it has a fishery or a release."""
    if cohorts.fishery_area is None:
        return otherwise
    return 1 + max(int(np.max(index)) for index in (cohorts.fishery_area, cohorts.release_area))


def _require_plain_layers(arrays: Mapping[str, Any], layer: Array, layers: int) -> None:
    """Refuse a vector that is as long as both the periods and the ages."""
    counts = {layers} if _is_traced(layer) else {layers, int(np.max(layer)) + 1}
    for name in ("mortality", "fishing", "reporting by layer"):
        rate = arrays.get(name)
        if rate is not None and jnp.ndim(rate) == 1 and len(rate) in counts - {1}:
            raise ValueError(
                f"{name} could be by layer or by period, as both number {len(rate)}. "
                "Give x[:, None, None] for the first, or x[None, :] for the second."
            )


def require_axes(name: str, shape: tuple[int, ...], sizes: Mapping[str, int], whole: bool = False) -> None:
    """Refuse a shape that does not fit the array of this name. Unless `whole`, it may lack leading axes."""
    axes = _AXES[name].split()
    wanted = ", ".join(f"{axis.lstrip('#')} = {sizes[axis.lstrip('#')]}" for axis in axes)
    fits = len(shape) == len(axes) if whole else len(shape) <= len(axes)
    for length, axis in zip(reversed(shape), reversed(axes), strict=False):
        fits &= length == sizes[axis.lstrip("#")] or (length == 1 and axis.startswith("#"))
    if not fits:
        hint = (
            " By age, give M[:, None, None]; by age and period, M[:, None, :]." if name == "mortality" else ""
        )
        ones = " An axis along which it does not vary may have the length 1." if "#" in _AXES[name] else ""
        raise ValueError(f"{name} has the shape {shape}, and needs ({wanted}).{ones}{hint}")
    if len(shape) == 1 < len(axes) and 1 < shape[0] == sizes[axes[-2].lstrip("#")]:
        raise ValueError(
            f"{name} could be by {axes[-2].lstrip('#')} or by period, as both number {shape[0]}. "
            "Give x[:, None] for the first, or x[None, :] for the second."
        )
