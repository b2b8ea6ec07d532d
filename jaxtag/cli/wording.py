"""Spells the cures in the library's messages, such as `on_bad="drop"`, as the flags that do the same."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from jaxtag.errors import Cure, message_of

if TYPE_CHECKING:
    from jaxtag.report.render.document import Section

SHEDDING_PARAMETERS = (
    *("rate", "initial_retention", "heterogeneity", "shape", "slope"),
    *("dependence", "double_loss", "reporting_a", "reporting_b"),
)
RETURNS_PARAMETERS = (
    *("mortality", "catchability", "movement", "reporting", "tagging_survival", "dispersion"),
    *("selectivity_50", "selectivity_95"),
)

# Any other cure has the flag of its own name.
_FLAGS = {
    "columns": "--column",
    "confint": "--intervals",
    "executor": "--scheduler",
    "fixed": "--set",
    "method": "--intervals",
    "priors": "--prior",
    "replicates": "--bootstrap N with --show goodness_of_fit",
    "routes": "--route",
    "start": "--start NAME=VALUE",
}


def with_flags(message: object) -> str:
    """A message, an error or a warning, for someone who is not writing Python."""
    return message_of(message).spelled(as_flag)


def section_with_flags(section: "Section") -> "Section":
    def reworded(block: Any) -> Any:
        if isinstance(block, list):
            return [with_flags(text) for text in block]
        return with_flags(block) if isinstance(block, str) else block

    return replace(section, blocks=[reworded(block) for block in section.blocks])


def as_flag(cure: Cure) -> str:
    name, value, _ = cure
    if name in (*SHEDDING_PARAMETERS, *RETURNS_PARAMETERS):
        name, value = "fixed", {name: value}
    if name == "dayfirst" and value is False:
        return "--monthfirst"
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {_typed(f'{key}={_bare(item)}')}" for key, item in value.items())
    return flag if value is ... or value is True else f"{flag} {_typed(_bare(value))}"


def _bare(value: Any) -> str:
    """A Python value as it is typed after a flag."""
    if isinstance(value, list | tuple):
        return ",".join(map(_bare, value))
    if isinstance(value, float) and 0 < value < 0.1 and abs(1 / value - round(1 / value)) < 1e-9:
        return f"1/{round(1 / value)}"
    return "NAME" if value is ... else str(value)


def _typed(value: str) -> str:
    return f"'{value}'" if value in (".", ",") else shlex.quote(value)
