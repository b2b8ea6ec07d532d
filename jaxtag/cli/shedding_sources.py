"""The shedding of a returns model, from --shedding and the flags that begin with `shedding`."""

import os
import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import jaxtag
from jaxtag.api.functions import load_fit
from jaxtag.cli import values
from jaxtag.cli.wording import SHEDDING_PARAMETERS
from jaxtag.core.curves import CURVES
from jaxtag.errors import DataError

_CURVE = re.compile(r"\s*(\w+)\s*\((.*)\)\s*")
_PREFIXED = re.compile(r"shedding(?:\[(.*?)\])?\.(.+)")
_CURVE_PARAMETERS = SHEDDING_PARAMETERS[:7]
_EVERYWHERE = ""
# The options of a file of recaptures that --set gives, as in shedding.fish=ID, though they are no parameters.
_OPTIONS: dict[str, Callable[[str], Any]] = {
    "knots": lambda text: values.number_list("--set shedding.knots", text),
    "total_mortality": lambda text: values.number("--set shedding.total_mortality", text),
    "fish": str,
    "permanent_mark": lambda text: {"true": True, "false": False}.get(text.lower(), text),
}


class SheddingSources:
    """`shedding.rate` speaks of every file of recaptures, and `shedding[NSW].rate` of that area's."""

    def __init__(
        self, given: SimpleNamespace, reading: dict[str, Any], settings: dict[str, str], links: dict[str, str]
    ) -> None:
        self._sources, self._reading = _by_area("--shedding", given.shedding), reading
        curves = _by_area("--shedding-curve", given.shedding_curve)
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
        if _EVERYWHERE in self._sources and len(self._sources) > 1:
            raise DataError("Give --shedding once for all areas, or once for each, as in --shedding NSW=...")
        sharing: dict[str, list[str]] = {}
        for area, text in self._sources.items():
            sharing.setdefault(os.path.realpath(os.path.expanduser(text)), []).append(area)
        built: dict[str, Any] = {}
        for areas in sharing.values():
            built |= dict.fromkeys(areas, self._source(self._sources[areas[0]], areas))
        self._refuse_unused()
        return built.get(_EVERYWHERE, built or None)

    def _source(self, text: str, areas: list[str]) -> Any:
        if not os.path.exists(text):
            if text.lower() == "none":
                return None
            if match := _CURVE.fullmatch(text):
                return _known_curve(match[1].lower(), match[2])
            if text.lower() in CURVES:
                raise DataError(
                    f"--shedding {text} needs the curve's values, as in --shedding 'gamma(rate=0.78, "
                    "heterogeneity=3.8)'. To estimate them, give a file of recaptures, and --shedding-curve."
                )
            if values.as_number(text) is not None:
                raise DataError(f"--shedding takes a curve, as in --shedding 'constant(rate={text})'.")
        if text.lower().endswith(".json"):
            fit = load_fit(os.path.expanduser(text))
            if not isinstance(fit.model, jaxtag.SheddingModel):
                raise DataError(f"{text} is not a fit of shedding. Save one with jaxtag shedding --save.")
            return fit
        reading: dict[str, Any] = self._reading | {"columns": self._for("--column", areas)}
        settings = self._for("--set", areas)
        observed = {name: read(settings.pop(name)) for name, read in _OPTIONS.items() if name in settings}
        reading |= {name: observed[name] for name in ("total_mortality", "fish") if name in observed}
        keywords = observed | {
            values.keyword("--set", name, SHEDDING_PARAMETERS): values.parameter_value(name, value)
            for name, value in settings.items()
        }
        return jaxtag.SheddingModel(
            jaxtag.read_recaptures(text, **reading),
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
            if label == _EVERYWHERE:
                general[name] = text
            elif not {area.casefold() for area in values.listed(label)} <= folded:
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


def _by_area(flag: str, texts: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        label, equals, source = text.partition("=")
        if not equals or "(" in label or os.path.exists(text):
            label, source = _EVERYWHERE, text
        for area in values.listed(label) or [_EVERYWHERE]:
            if found.setdefault(area, source.strip()) != source.strip():
                raise DataError(f"{flag} is given twice for {area or 'all areas'}. Keep one.")
    return found


def _split(name: str) -> tuple[str, str] | None:
    match = _PREFIXED.fullmatch(name)
    return match and (match[1] or _EVERYWHERE, match[2])


def _prefixed(pairs: dict[str, str]) -> dict[tuple[str, str], str]:
    """By area and name. Single entries, such as shedding.rate[A], are left for the joint model to fix."""
    keys = {name: _split(name) for name in pairs}
    return {key: pairs[name] for name, key in keys.items() if key and not values.is_entry(key[1])}


def _known_curve(curve: str, arguments: str) -> "jaxtag.Retention":
    items = [item for item in re.split(r",(?![^\[]*\])", arguments) if item.strip()]  # A list has commas too.
    keywords: dict[str, Any] = {
        values.keyword("--shedding", name, [*_CURVE_PARAMETERS, "knots"]): (
            values.number_list if text.startswith("[") else values.number
        )(f"--shedding {name}", text)
        for name, text in values.pairs("--shedding", items, "'constant(rate=0.17)'").items()
    }
    return jaxtag.Retention(curve, **keywords)
