"""Options of a shedding model that cannot be used together, or on a given table, each with the reason."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError, cure
from jaxtag.models.shedding.layout import SheddingProblem, is_timed
from jaxtag.tables import provenance
from jaxtag.tables.fields.kinds import SINCE
from jaxtag.util.arguments import is_number

_MISSED = (
    "each sighting is fitted given the one before, which holds only if the tags that an animal carries do "
    "not affect whether it is seen"
)
_CLASHES = {
    ("fish", "mortality"): _MISSED,
    ("fish", "reporting_a"): _MISSED,
    ("fish", "reporting_b"): _MISSED,
    ("fish", "total_mortality"): "a vague date ends one span and begins the next, so the two cannot be "
    "averaged apart. The midpoints are used",
    ("mortality", "total_mortality"): "the table of death rates is for exact times at liberty",
    ("mortality", "double_loss"): "the table of death rates follows tags that are lost one at a time",
}
_OF_TIME = ("dependence", "double_loss", "mortality", "total_mortality")


def check_options(options: Mapping[str, Any]) -> None:
    """`options` has only those that are not at their neutral value."""
    if not (isinstance(options["permanent_mark"], str) or options["permanent_mark"] in (False, True)):
        raise DataError(f"permanent_mark must be True, False or a column, not {options['permanent_mark']!r}.")
    for (first, second), reason in _CLASHES.items():
        if first in options and second in options:
            raise DataError(f"{first} cannot be used with {second}: {reason}. Leave {second} out.")


def for_table(options: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """The options, once they are known to suit this tidy table. With no times, there is no rate."""
    source = provenance(table).source
    if "fish" not in options and SINCE[0] in table:
        advice = "Name the column of their ids with " + cure("fish", python="fish=") + "."
        raise DataError(f"{source} holds successive sightings of the same animals. " + advice)
    if is_timed(table):
        return dict(options)
    rate = options["rate"]
    needing = [name for name in _OF_TIME if name in options]
    needing += ["rate"] * (not ((isinstance(rate, str) or is_number(rate)) and rate in ("estimate", 0)))
    needing += [f"the {options['curve']} curve"] * (not CURVES[options["curve"]].memoryless)
    if needing:
        raise DataError(
            f"{source} has no times at liberty, so {needing[0]} has no meaning. It gives only the share of "
            "tags retained, as initial_retention. Add a column of times, such as 'days'."
        )
    return {**options, "rate": 0}


def check_marks(problem: SheddingProblem) -> None:
    """Refuse what only a permanent mark can show."""
    table, fish = problem.parameters, problem.spec.options.get("fish")
    if fish in problem.layout.groups() and not problem.layout.marked.all():
        raise DataError(
            f"A random effect of {fish!r} needs a permanent mark on every animal. Without one, those that "
            "shed fastest are seen least, and the effects would be too low. For tags that differ, use "
            + cure("curve", "gamma")
            + "."
        )
    own = table.estimated & table.of_keywords(["double_loss"])
    if not problem.layout.marked.any() and not table.prior[own].any(1).all():
        raise DataError(
            "double_loss can be estimated only from fish with a permanent mark, since others that lose both "
            "tags are never seen. Use "
            + cure("permanent_mark", True)
            + " if they have one, or give double_loss as a known number."
        )


def require_times(problem: SheddingProblem) -> None:
    """Before anything is said of a time at liberty."""
    if not is_timed(problem.layout.table):
        raise DataError(
            "This shedding model has no times at liberty, so it says nothing of any one time. Its "
            "initial_retention is the share of tags retained by these fish. To assume that share at every "
            "time, use jaxtag.Retention(rate=0, initial_retention=...)."
        )
