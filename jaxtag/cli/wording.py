"""Rewrites the library's advice, such as `on_bad="drop"`, as the flags that do the same."""

import re
import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxtag.report.render.document import Section

_FLAGS = {
    **{
        keyword: "--" + keyword.replace("_", "-")
        for keyword in (
            *("checkpoint", "cluster", "curve", "decimal", "encoding", "family", "kind", "last_period"),
            *("link", "max_age", "max_periods", "mixing", "on", "on_bad", "period_length", "permanent_mark"),
            *("releases", "seed", "shedding", "solver", "start", "starts", "tags", "dayfirst"),
        )
    },
    "columns": "--column",
    "executor": "--scheduler",
    "fixed": "--set",
    "method": "--intervals",
    "priors": "--prior",
    "routes": "--route",
}
SHEDDING_PARAMETERS = (
    *("rate", "initial_retention", "heterogeneity", "shape", "slope"),
    *("dependence", "reporting_a", "reporting_b"),
)
RETURNS_PARAMETERS = ("mortality", "catchability", "movement", "reporting", "tagging_survival", "dispersion")

_QUOTED = r"""(?:'[^'\n]*'|"[^"\n]*")"""
_VALUE = rf"\{{[^{{}}\n]*\}}|\[[^\[\]\n]*\]|{_QUOTED}|True|False|None|-?\d+(?:[./]\d+)?|\.\.\."
# Advice follows a space. Where the library has already added the flag in brackets, that is dropped.
_KEYWORD = (
    rf"(?<!\S)(?<!--set )({'|'.join([*_FLAGS, *SHEDDING_PARAMETERS, *RETURNS_PARAMETERS])})="
    rf"({_VALUE})?(?![\w=])(?: \(--[^()]*\))?"
)
_REWRITES = {
    rf"(?<!\w){_QUOTED}(?!\w)": r"\g<0>",  # the user's own text
    r"\b(?:Retention|constant|gamma|linear|weibull)\([^()]*\)": r"\g<0>",  # typed with keywords, here too
    r"fit\.confint\((?:method=)?['\"]wald['\"]\)": "--intervals wald",
    r"fit\.confint\((?:(?:method=)?['\"]profile['\"])?\)": "--intervals profile",
    r"(?:model\.)?fit\(starts=(\d+)\)": r"--starts \1",
    r"(?:model\.)?fit\(start=[^()]*\)": "--start NAME=VALUE",
    r"(?<!\S)replicates=(?!\w)": "--bootstrap N with --show goodness_of_fit",
    r"fit\.bootstrap\((\d+)\)": r"--bootstrap \1",
    r"fit\.bootstrap\((?:n|\.\.\.)?\)": "--bootstrap N",
    r"fit\.(residuals|goodness_of_fit)\(\)": r"--show \1",
    r"(?<!\S)(?:model\.)?sweep\((\w+)=\[?([^()\[\]]*)\]?\)": r"--sweep '\1=\2'",
    r"(?<!\S)(max|last)_(periods?)(?! =)(?=[.,:]?(?:\s|$))": r"--\1-\2",
    r"(?<!\S)period_length(?! =)(?=[.,:]?(?:\s|$))": "--period-length",
    r"\bpriors names ": "--prior names ",
    r"\bfixed names ": "the command names ",
    r"\bfit\.save wrote": "--save wrote",
    r"\bto routes\.": "with --route.",
    r"^(Error: )?columns: ": r"\1--column: ",
}


def with_flags(text: str) -> str:
    """The message, for someone who is not writing Python. What is in quotation marks stays as it is."""

    def rewritten(found: re.Match) -> str:
        for pattern, flag in _REWRITES.items():
            if match := re.compile(pattern).match(text, found.start()):
                return match.expand(flag)
        return _as_flag(*re.compile(_KEYWORD).findall(text, found.start())[0])

    return re.sub("|".join([*_REWRITES, _KEYWORD]), rewritten, text)


def section_with_flags(section: "Section") -> "Section":
    def reworded(block: Any) -> Any:
        if isinstance(block, list):
            return [with_flags(text) for text in block]
        return with_flags(block) if isinstance(block, str) else block

    return replace(section, blocks=[reworded(block) for block in section.blocks])


def _as_flag(keyword: str, value: str) -> str:
    if keyword not in _FLAGS:
        return f"--set {_typed(f'{keyword}={_bare(value)}')}"
    flag = _FLAGS[keyword]
    if keyword == "dayfirst" and value == "False":
        return "--monthfirst"
    if keyword == "method" and _bare(value) in ("parametric", "resample"):
        return "--resample" if _bare(value) == "resample" else "the bootstrap without --resample"
    if value.startswith("{"):
        entries = re.findall(rf"({_QUOTED}): *({_QUOTED}|[^,}}]+)", value)
        return " ".join(f"{flag} {_typed(f'{_bare(key)}={_bare(item)}')}" for key, item in entries) or flag
    return flag if value in ("", "True", "None") else f"{flag} {_typed(_bare(value))}"


def _bare(value: str) -> str:
    """A Python value as it is typed after a flag."""
    if value.startswith("["):
        return ",".join(_bare(item.strip()) for item in value[1:-1].split(","))
    return "NAME" if value == "..." else value[1:-1] if value[:1] in ("'", '"') else value


def _typed(value: str) -> str:
    return f"'{value}'" if value in (".", ",") else shlex.quote(value)
