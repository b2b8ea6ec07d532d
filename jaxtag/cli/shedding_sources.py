"""--shedding: a known curve, a saved fit, or for a returns model a file of recaptures with its own flags."""

import os
import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import jaxtag
from jaxtag.api.functions import bootstrapped
from jaxtag.cli import labels, values
from jaxtag.cli.wording import SHEDDING_PARAMETERS
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError

_CURVE = re.compile(r"\s*(\w+)\s*\((.*)\)\s*")
_PREFIXED = re.compile(r"shedding(?:\[(.*?)\])?\.(.+)")
_CURVE_PARAMETERS = SHEDDING_PARAMETERS[:7]
# The options of a file of recaptures that --set gives, as in shedding.fish=ID, though they are no parameters.
_OPTIONS: dict[str, Callable[[str], Any]] = {
    "knots": lambda text: values.number_list("--set shedding.knots", text),
    "total_mortality": lambda text: values.number("--set shedding.total_mortality", text),
    "fish": str,
    "mortality": str,
    "permanent_mark": lambda text: {"true": True, "false": False}.get(text.lower(), text),
}


class SheddingSources:
    """`shedding.rate` speaks of every file of recaptures, and `shedding[NSW].rate` of that area's."""

    def __init__(
        self,
        given: SimpleNamespace,
        reading: dict[str, Any],
        settings: dict[str, str],
        links: dict[str, str],
        places: labels.Known,
    ) -> None:
        self._sources, self._reading = labels.by_label("--shedding", given.shedding, places), reading
        curves = labels.by_label("--shedding-curve", given.shedding_curve, places)
        self._options = {
            "--shedding-curve": {(area, "curve"): curve.lower() for area, curve in curves.items()},
            "--set": _prefixed(settings),
            "--link": _prefixed(links),
            "--column": _prefixed(reading["columns"]),
        }
        self._used: set[tuple[str, str]] = set()

    @staticmethod
    def others(pairs: dict[str, str]) -> dict[str, str]:
        """The pairs that are for the returns model itself."""
        own = _prefixed(pairs)
        return {name: text for name, text in pairs.items() if _split(name) not in own}

    def build(self) -> Any:
        """The model's `shedding`. Areas that name one file share one model, so its fish count once."""
        if labels.ALL in self._sources and len(self._sources) > 1:
            raise DataError("Give --shedding once for all areas, or once for each, as in --shedding NSW=...")
        sharing: dict[str, list[str]] = {}
        for area, text in self._sources.items():
            sharing.setdefault(str(values.real(text)), []).append(area)
        built: dict[str, Any] = {}
        for areas in sharing.values():
            built |= dict.fromkeys(areas, self._source(self._sources[areas[0]], areas))
        self._refuse_unused()
        return built.get(labels.ALL, built or None)

    def _source(self, text: str, areas: list[str]) -> Any:
        if _is_known(text):
            return known_shedding("--shedding", text)
        reading: dict[str, Any] = self._reading | {"columns": self._for("--column", areas)}
        settings = self._for("--set", areas)
        observed = {name: read(settings.pop(name)) for name, read in _OPTIONS.items() if name in settings}
        reading |= {name: observed[name] for name in ("total_mortality", "fish") if name in observed}
        table = jaxtag.read_recaptures(text, **reading)
        keywords = observed | {
            values.keyword("--set", name, SHEDDING_PARAMETERS): values.parameter_value(
                name, value, table.keys
            )
            for name, value in settings.items()
        }
        return jaxtag.SheddingModel(
            table,
            self._for("--shedding-curve", areas).get("curve", "constant"),
            link=self._for("--link", areas) or None,
            on_bad=reading["on_bad"],
            **keywords,
        )

    def _for(self, flag: str, areas: list[str]) -> dict[str, str]:
        """What a flag says of the file that these areas share. Their own entries override general ones."""
        general: dict[str, str] = {}
        own: dict[str, str] = {}
        folded = {area.casefold() for area in areas}
        for (label, name), text in self._options[flag].items():
            if label == labels.ALL:
                general[name] = text
            elif not {area.casefold() for area in labels.listed(label, self._sources.keys)} <= folded:
                continue
            elif own.setdefault(name, text) != text:
                raise DataError(f"{' and '.join(areas)} share one file, so {flag} must give them one {name}.")
            self._used.add((flag, label))
        return general | own

    def _refuse_unused(self) -> None:
        for flag, entries in self._options.items():
            for label, name in entries:
                if (flag, label) not in self._used:
                    which, area = (f" for {label}", f"{label}=") if label else ("", "")
                    raise DataError(
                        f"{flag} gives a shedding {name}{which}, which needs a file of recaptures: "
                        f"--shedding {area}FILE."
                    )


def known_shedding(flag: str, text: str) -> Any:
    """None, a `Retention` or a shedding fit."""
    if text.lower().endswith(".json"):
        if not isinstance((fit := saved_fit(text)).model, jaxtag.SheddingModel):
            raise DataError(f"{text} is not a fit of shedding. Save one with jaxtag shedding --save.")
        return fit
    if text.lower() == "none":
        return None
    if match := _CURVE.fullmatch(text):
        return _known_curve(flag, match[1].lower(), match[2])
    if text.lower() in CURVES:
        raise DataError(
            f"{flag} {text} needs the curve's values, as in {flag} 'gamma(rate=0.78, heterogeneity=3.8)'. "
            "To estimate them, give a file of recaptures to jaxtag shedding, or to jaxtag returns with "
            "--shedding-curve."
        )
    rate = 0.17 if values.as_number(text) is None else text
    raise DataError(
        f"{flag} takes a curve, as in {flag} 'constant(rate={rate})', or a .json file from jaxtag shedding "
        f"--save; not {text!r}."
    )


def saved_fit(file: str) -> Any:
    """The one fit in a file, or that which the file is a bootstrap of."""
    loaded = jaxtag.load(file)
    if (fit := bootstrapped(loaded) if isinstance(loaded, jaxtag.Fits) else loaded) is None:
        raise DataError(f"{file} holds several fits, and one is needed. Fit that one alone, with --save.")
    return fit


def _is_known(text: str) -> bool:
    """Whether it is anything but a file of recaptures."""
    word = text.lower() in ("none", *CURVES) or _CURVE.fullmatch(text) or values.as_number(text) is not None
    return text.lower().endswith(".json") or (bool(word) and not os.path.exists(text))


def _split(name: str) -> tuple[str, str] | None:
    match = _PREFIXED.fullmatch(name)
    return match and (match[1] or labels.ALL, match[2])


def _prefixed(pairs: dict[str, str]) -> dict[tuple[str, str], str]:
    """By area and name. Single entries, such as shedding.rate[A], are left for the joint model to fix."""
    keys = {name: _split(name) for name in pairs}
    return {key: pairs[name] for name, key in keys.items() if key and not values.is_entry(key[1])}


def _known_curve(flag: str, curve: str, arguments: str) -> "jaxtag.Retention":
    items = [item for item in re.split(r",(?![^\[]*\])", arguments) if item.strip()]  # A list has commas too.
    keywords: dict[str, Any] = {
        values.keyword(flag, name, [*_CURVE_PARAMETERS, "knots"]): (
            values.number_list if text.startswith("[") else values.number
        )(f"{flag} {name}", text)
        for name, text in values.pairs(flag, items, "'constant(rate=0.17)'").items()
    }
    return jaxtag.Retention(curve, **keywords)
