"""A shedding model's keywords that are parameters: their values, and the columns that they name."""

from collections.abc import Mapping

import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, cure, one_of, warn
from jaxtag.models.retention import refuse_foreign
from jaxtag.models.shedding.knots import PIECE, by_piece
from jaxtag.problem.problem import Spec
from jaxtag.tables import find_column
from jaxtag.tables.source.names import fold
from jaxtag.terms.rules import Value, columns_of
from jaxtag.util.arguments import is_number


def extra_parameter(curve: str, extras: Mapping[str, Value | None]) -> dict[str, Value]:
    for keyword in extras:
        one_of("A keyword", keyword, [each.extra for each in CURVES.values() if each.extra])
    refuse_foreign(curve, extras)
    if (own := CURVES[curve].extra) is None:
        return {}
    value = extras.get(own)
    if CURVES[curve].positive and is_number(value) and value == 0:
        raise DataError(
            f"{own} must be above 0. For no change with time, use " + cure("curve", "constant") + "."
        )
    return {own: "estimate" if value is None else value}


def varying_by_tag(values: Mapping[str, Value]) -> list[str]:
    return [keyword for keyword, value in values.items() if "tag" in map(fold, columns_of(keyword, value))]


def covariates_of(table: pd.DataFrame, curve: str, values: Mapping[str, Value]) -> list[str]:
    """The columns of the table that the parameters name. The others that they name are built in."""
    by_tag, built_in = varying_by_tag(values), ["tag", *[PIECE] * bool(CURVES[curve].knots)]
    for name in table:
        if by_tag and fold(name) == "tag" and 1 < table[name].nunique() <= len(table) / 2:  # Not tag numbers.
            warn(f"'tag' is taken to mean tag A or B. To vary by your own column {name!r}, rename it.")
    used = [(keyword, name) for keyword, value in values.items() for name in columns_of(keyword, value)]
    for keyword, name in used:
        if fold(name) in built_in[1:] and (keyword != "rate" or PIECE in map(fold, table)):
            raise DataError(
                f"With a {curve} curve, {PIECE!r} means the part of the curve, by which only the rate can "
                "vary. If you mean a column of your own, rename it."
            )
    return [find_column(table, name) for _, name in used if fold(name) not in built_in]


def values_of(spec: Spec) -> dict[str, Value]:
    """The value of each keyword that has a term."""
    options = spec.options
    values = {key: options[key] for key in spec.keywords if key in options and key != "total_mortality"}
    return values | ({"rate": by_piece(values["rate"])} if CURVES[options["curve"]].knots else {})
