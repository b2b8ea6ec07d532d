"""Reads what is typed after a flag: numbers, NAME=VALUE pairs, parameters' values and routes."""

import math
import re
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

from jaxtag.errors import DataError, suggest

_PAIR = re.compile(r"((?:\[[^\]]*\]|\([^)]*\)|[^=])+?)=(.*)", re.DOTALL)  # a level may hold an =
_TABLE = re.compile(r"(?i)[^~].*\.(?:csv|tsv|txt|gz|xlsx|ods|parquet)(?:#.+)?")
_FLAGS_OF_THEIR_OWN = (
    *("curve", "permanent_mark", "knots", "total_mortality", "fish", "solver", "family", "tags", "mixing"),
    *("max_periods", "max_age", "last_period", "period_length", "shedding"),
    *("mixing_rule", "pool_late", "moves", "growth", "selectivity", "seeding"),
)


def as_number(text: str) -> float | None:
    """The value of a finite decimal number or of a fraction such as 1/12, and otherwise None."""
    top, slash, bottom = text.partition("/")
    try:
        value = float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        return None
    return value if math.isfinite(value) and "_" not in text else None


def number(flag: str, text: str) -> float:
    value = as_number(text)
    if value is None:
        raise DataError(f"{flag}: {text!r} is not a number. Write it as in 0.25 or 1/4.")
    return value


def pairs(flag: str, texts: Iterable[str], example: str) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated flag."""
    found: dict[str, str] = {}
    for text in texts:
        match = _PAIR.fullmatch(text)
        if match is None or not match[1].strip() or not match[2].strip():
            raise DataError(f"{flag} takes NAME=VALUE, as in {flag} {example}, not {text!r}.")
        name, value = match[1].strip(), match[2].strip()
        if found.setdefault(name, value) != value:
            raise DataError(f"{flag} gives {name} twice, as {found[name]!r} and as {value!r}. Keep one.")
    return found


def numbers(flag: str, texts: Iterable[str], example: str) -> dict[str, float]:
    return {name: number(f"{flag} {name}", text) for name, text in pairs(flag, texts, example).items()}


def number_list(flag: str, text: str) -> list[float]:
    """Numbers with commas or spaces between them, and perhaps in brackets."""
    return [number(flag, item) for item in text.strip("[] ").replace(",", " ").split()]


def listed(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def is_entry(name: str) -> bool:
    """Whether this names one entry of a parameter, such as rate[A] or rate:length."""
    return "[" in name or ":" in name


def keyword(flag: str, name: str, known: Sequence[str]) -> str:
    """A parameter's keyword, in whatever case it was typed, with hyphens or underscores."""
    folded = name.lower().replace("-", "_")
    if folded in known:
        return folded
    if folded in _FLAGS_OF_THEIR_OWN:
        raise DataError(f"{flag}: {name} is not a parameter. Use --{folded.replace('_', '-')}.")
    raise DataError(f"{flag}: this model has no parameter {name!r}. {suggest(name, known)}")


def parameter_value(name: str, text: str) -> Any:
    """A number, "estimate", a formula, a column or a list of columns."""
    if (value := as_number(text)) is not None:
        return value
    if text.startswith("~"):
        return text
    if text.lower() == "estimate":
        return "estimate"
    columns = [column.strip("'\"") for column in listed(text.removeprefix("[").removesuffix("]"))]
    if all(as_number(column) is not None for column in columns):
        raise DataError(
            f"--set {name} cannot be {text!r}. Write one number with a decimal point, as in 0.8, "
            f"or try several with --sweep {name}={text}."
        )
    return columns[0] if len(columns) == 1 else columns


def is_table(text: str) -> bool:
    """Whether a parameter's value names a file, and not a column."""
    return bool(_TABLE.fullmatch(text))


def period_length(text: str) -> float | dict[int, float]:
    """One length, or PERIOD=YEARS for each period."""
    if "=" not in text:
        return number("--period-length", text)
    lengths = numbers("--period-length", listed(text), "0=1/3,1=2/3")
    if odd := [period for period in lengths if not re.fullmatch(r"-?[0-9]{1,9}", period)]:
        raise DataError(f"--period-length: the period {odd[0]!r} is not a whole number.")
    return {int(period): years for period, years in lengths.items()}


def growth(text: str) -> dict[str, float]:
    found = {
        name.lower(): value for name, value in numbers("--growth", listed(text), "linf=90,k=0.5").items()
    }
    if set(found) != {"linf", "k"}:
        raise DataError(f"--growth takes linf and k, as in --growth linf=90,k=0.5, not {text!r}.")
    return found


def routes(texts: Sequence[str]) -> list[tuple[str, str]] | None:
    """FROM:TO or FROM>TO, the one that parameters are named by. "none" is no movement at all."""
    if [text.lower() for text in texts] == ["none"]:
        return []
    found = []
    for route in (route for text in texts for route in listed(text)):
        ends = [end.strip() for end in route.split(">" if ">" in route else ":")]
        if len(ends) != 2 or not all(ends):
            raise DataError(
                f"--route takes FROM:TO, as in --route NSW:SA, or none; not {route!r}. "
                "A route written with > must be in quotes."
            )
        found.append((ends[0], ends[1]))
    return found or None


def columns(texts: Sequence[str]) -> list[str]:
    """The columns of a flag that is repeated or has commas."""
    return [name for text in texts for name in listed(text)]


def tables(texts: Sequence[str]) -> list[tuple[str, str | None]]:
    """The tables of --show, each with its file if it has one."""
    parts = (text.partition("=") for text in texts)
    return [
        (name.strip().lower().replace("-", "_"), file if equals else None) for name, equals, file in parts
    ]


def reading(given: SimpleNamespace) -> dict[str, Any]:
    """The keywords that every reader takes."""
    options = {name: getattr(given, name) for name in ("dayfirst", "decimal", "encoding")}
    return {"columns": pairs("--column", given.column, "days=DAL"), **options}


def in_sheet(file: str, sheet: str | None) -> str:
    return file if sheet is None else f"{file}#{sheet}"


def tags(text: str) -> int | str:
    return int(text) if text in ("1", "2") else text.upper()


def export(given: SimpleNamespace) -> tuple[str, str | None]:
    """The format of --export, which is empty without that flag, and its file if it has one."""
    return tables([getattr(given, "export", None) or ""])[0]


def export_options(given: SimpleNamespace) -> dict[str, Any]:
    """The keywords of a shedding fit's `export`."""
    times = {name: getattr(given, name) for name in ("horizon", "period_length")}
    at = pairs("--at", given.at, "length=60")
    return {
        **{name: text and number("--" + name.replace("_", "-"), text) for name, text in times.items()},
        "tags": tags(given.tags or "1"),
        "groups": given.groups or 1,
        "at": {name: text if as_number(text) is None else as_number(text) for name, text in at.items()}
        or None,
    }
