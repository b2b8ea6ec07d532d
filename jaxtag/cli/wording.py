"""Spells the cures in the library's messages, such as `on_bad="drop"`, as the flags that do the same."""

import re
import shlex
from collections.abc import Collection, Mapping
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
# The library's messages that name their cure in plain text.
_PHRASES = {
    "with period=": "with --period",
    "with by=": "with --by",
    "with last_period=": "with --last-period",
    "columns={'count': 'returns'}": "--column count=returns",
    "float('inf')": "inf",
    "breaks in years such as [0, 1, 3]": "breaks in years such as 0,1,3",
    "growth=jaxtag.Growth(linf=..., k=...)": "--growth linf=L,k=K",
    "as in cv={'rate': 0.1}": "as in --cv rate=0.1",
    "Give its se instead": "Give its --se instead",
    "Use model.study": "Use --study",
    "build a model of simulate(truth, n=...)": "draw a table with --simulate N",
    "use its study(truth, ...)": "use --study on that",
    "average_curves needs": "--average needs",
    "as in ['constant', 'gamma']": "as in constant,gamma",
    "average_curves compares": "--average compares",
    "search_hazard compares": "--search-hazard compares",
    "select_curve compares": "--select compares",
    "compare_groups compares": "--compare compares",
    "alpha is the level of": "--alpha is the level of",
    "use aic_table": "use jaxtag aic",
    "source must be the same kind": "--source must be the same kind",
    "a Retention or a shedding fit": "a curve or a saved fit",
    **{f"{word} SheddingModel": f"{word} jaxtag shedding" for word in ("use", "with", "or", "this.", "only")},
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_flags(message: object) -> str:
    """A message, an error or a warning, for someone who is not writing Python."""
    text = message_of(message).spelled(as_flag)
    for python, typed in _PHRASES.items():
        text = text.replace(python, typed)
    return text


def with_leading_flag(error: Exception, flags: Collection[str]) -> str:
    """A message that begins with an argument's name, as "released must be" does, with its flag instead."""
    text = with_flags(error)
    match = re.match(r"(\w+)(?:\[(.+?)\])?(?=,? (?:must|has|is|names|gives|cannot|if)\b)", text)
    if match is None or match[1] not in flags:
        return text
    return flag_of(match[1]) + (f" for {match[2]}" if match[2] else "") + text[match.end() :]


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
    flag = _FLAGS.get(name, flag_of(name))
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
