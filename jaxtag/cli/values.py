"""Reads what is typed after a flag: numbers, NAME=VALUE pairs, parameters' values and files."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from jaxtag.cli import labels
from jaxtag.cli.wording import flag_of
from jaxtag.errors import DataError, suggest

# The level in a name's brackets may hold anything, an = too.
_PAIR = re.compile(r"([^=\[]*\[.*\](?:\.\w+)?|(?:\[[^\]]*\]|\([^)]*\)|[^=])+?)=(.*)", re.DOTALL)
_TABLE = re.compile(r"(?i)[^~].*\.(?:csv|tsv|txt|gz|xlsx|ods|parquet)(?:#.+)?")
_FLAGS_OF_THEIR_OWN = (
    *("curve", "permanent_mark", "knots", "total_mortality", "fish", "solver", "family", "tags", "mixing"),
    *("max_periods", "max_age", "last_period", "period_length", "shedding"),
    *("mixing_rule", "pool_late", "moves", "growth", "selectivity", "seeding", "mortality"),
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


def whole(flag: str, text: str) -> int:
    if not (value := number(flag, text)).is_integer():
        raise DataError(f"{flag}: {text!r} is not a whole number.")
    return int(value)


def one_or_each(
    given: SimpleNamespace, name: str, known: labels.Known, read: Callable[[str, str], Any] = number
) -> Any:
    """Of a flag that takes [LABEL=]VALUE: one value for all, a dict by label, or else None."""
    flag = flag_of(name)
    found = {
        label: read(flag, text) for label, text in labels.by_label(flag, getattr(given, name), known).items()
    }
    if labels.ALL in found and len(found) > 1:
        raise DataError(f"Give {flag} once for all, or once for each, as in {flag} NAME=...")
    return found.get(labels.ALL, found or None)


def is_entry(name: str) -> bool:
    """Whether this names one entry of a parameter, such as rate[A] or rate:length."""
    return "[" in name or ":" in name


def keyword(flag: str, name: str, known: Sequence[str]) -> str:
    """A parameter's keyword, in whatever case it was typed, with hyphens or underscores."""
    folded = name.lower().replace("-", "_")
    if folded in known:
        return folded
    if folded in _FLAGS_OF_THEIR_OWN:
        raise DataError(f"{flag}: {name} is not a parameter. Use {flag_of(folded)}.")
    raise DataError(f"{flag}: this model has no parameter {name!r}. {suggest(name, known)}")


def parameter_value(name: str, text: str, known: labels.Known = tuple) -> Any:
    """A number, "estimate", a formula, a column or a list of columns."""
    if (value := as_number(text)) is not None:
        return value
    if text.startswith("~"):
        return text
    if text.lower() == "estimate":
        return "estimate"
    bare = text[1:-1] if re.fullmatch(r"\[[^\[\]]*\]", text) else text  # as Python writes a list
    columns = [column.strip("'\"") for column in labels.listed(bare, known)]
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
    lengths = numbers("--period-length", labels.listed(text), "0=1/3,1=2/3")
    if odd := [period for period in lengths if not re.fullmatch(r"-?[0-9]{1,9}", period)]:
        raise DataError(f"--period-length: the period {odd[0]!r} is not a whole number.")
    return {int(period): years for period, years in lengths.items()}


def growth(text: str) -> dict[str, float]:
    found = {
        name.lower(): value
        for name, value in numbers("--growth", labels.listed(text), "linf=90,k=0.5").items()
    }
    if set(found) != {"linf", "k"}:
        raise DataError(f"--growth takes linf and k, as in --growth linf=90,k=0.5, not {text!r}.")
    return found


def taken(given: SimpleNamespace, *names: str) -> dict[str, Any]:
    return {name: getattr(given, name) for name in names}


def columns(given: SimpleNamespace) -> dict[str, str]:
    return pairs("--column", given.column, "days=DAL")


def tables(texts: Sequence[str]) -> list[tuple[str, str | None]]:
    """The tables of --show or the plots of --draw, each with its file if it has one."""
    parts = (text.partition("=") for text in texts)
    return [
        (name.strip().lower().replace("-", "_"), file if equals else None) for name, equals, file in parts
    ]


def reading(given: SimpleNamespace) -> dict[str, Any]:
    """The keywords that every reader takes."""
    return {"columns": columns(given), **taken(given, "dayfirst", "decimal", "encoding")}


def in_sheet(file: str, sheet: str | None) -> str:
    return file if sheet is None else f"{file}#{sheet}"


def file_of(name: str) -> str:
    """The file that a name such as book.xlsx#Sheet is in."""
    from jaxtag.tables.source.opening import split_name

    return os.path.expanduser(split_name(name)[0])


def real(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def search(given: SimpleNamespace) -> dict[str, Any]:
    """The keywords of a model's `fit`."""
    return {"start": numbers("--start", given.start, "rate=0.2") or None, "starts": given.starts or 1}


def alpha(given: SimpleNamespace) -> dict[str, float]:
    return {} if given.alpha is None else {"alpha": given.alpha}


def period(given: SimpleNamespace) -> Any:
    """A column, or breaks in years, of which the last may be inf."""
    text = getattr(given, "period", None)
    items = labels.listed(text or "")
    if not items or as_number(items[0]) is None:
        return text
    return [math.inf if item.lower() == "inf" else number("--period", item) for item in items]


def covariates(given: SimpleNamespace) -> dict[str, Any] | None:
    return {name: _plain(text) for name, text in pairs("--at", given.at, "length=60").items()} or None


def plot_options(given: SimpleNamespace) -> dict[str, Any]:
    """The options of `plot`. One that is repeated is a list, and `at` takes COLUMN=VALUE."""
    found: dict[str, list[str]] = {}
    for text in given.plot_option:
        ((name, value),) = pairs("--plot-option", [text], "page=2").items()
        found.setdefault(name.lower(), []).append(value)
    at = {"at": covariates(SimpleNamespace(at=found.pop("at")))} if "at" in found else {}
    return at | {
        name: [*map(_plain, texts)] if texts[1:] else _plain(texts[0]) for name, texts in found.items()
    }


def _plain(text: str) -> Any:
    """A number if it is written as one, and else the text."""
    value = as_number(text)
    return text if value is None else int(text) if re.fullmatch("-?[0-9]{1,15}", text) else value


def tags(text: str) -> int | str:
    return int(text) if text in ("1", "2") else text.upper()


def export(given: SimpleNamespace) -> tuple[str, str | None]:
    """The format of --export, which is empty without that flag, and its file if it has one."""
    return tables([getattr(given, "export", None) or ""])[0]


def export_options(given: SimpleNamespace) -> dict[str, Any]:
    """The keywords of a shedding fit's `export`."""
    times = {name: getattr(given, name) for name in ("horizon", "period_length")}
    return {
        **{name: text and number(flag_of(name), text) for name, text in times.items()},
        "tags": tags(given.tags or "1"),
        "groups": given.groups or 1,
        "at": covariates(given),
    }
