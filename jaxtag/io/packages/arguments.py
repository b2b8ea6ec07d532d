"""The arguments of a programme's model: the files' options, under the user's own."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from jaxtag.errors import DataError
from jaxtag.io.packages.contents import Contents
from jaxtag.tables import provenance

ENTRIES = ("fixed", "priors")
_OF_SIZE = ("growth", "selectivity", "max_age")


def model_arguments(contents: Contents, own: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`own` are the programme's options. The releases carry the notes that still hold, for the summary."""
    if contents.returns.empty:
        raise DataError(
            f"{contents.source} has releases but no recaptures, so there is nothing to fit. Give the files "
            "that hold the recaptures too."
        )
    replaced = set(given) - set(ENTRIES)
    if given.get("family", own.get("family")) != own.get("family"):
        replaced.add("dispersion")  # Each family has its own scale.
    if "max_periods" in given and given["max_periods"] is None:
        replaced.add("pool_late")
    options = {name: value for name, value in own.items() if name not in replaced} | dict(given)
    named = {name for option in ENTRIES for name in _entries(given, option)}
    for option in ENTRIES:
        kept = {
            name: value
            for name, value in _entries(own, option).items()
            if name not in named and re.split(r"[\[:]", name)[0] not in replaced | named
        }
        if kept:
            options[option] = kept | _entries(given, option)
        elif option not in given:
            options.pop(option, None)
    changed = [name for name in own if name in replaced]
    changed += sorted(
        name
        for name in named
        if any(entry.startswith(name) for each in ENTRIES for entry in _entries(own, each))
    )
    notes = [note for note in contents.notes if note.about not in replaced]
    texts = [note.text for note in notes if not note.doubt]
    if changed and contents.package:
        texts.append(f"Your own options replace the files' settings of {', '.join(dict.fromkeys(changed))}.")
    origin = provenance(contents.releases).extended(tuple(texts))
    origin = replace(origin, warnings=(*origin.warnings, *(note.text for note in notes if note.doubt)))
    releases = origin.attach(_summed(contents.releases, options))
    return {"releases": releases, "returns": contents.returns, "effort": contents.effort, **options}


def without_absent(
    arguments: Mapping[str, Any], given: Mapping[str, Any], names: Collection[str]
) -> dict[str, Any]:
    """The arguments, with only those of the files' fixed values and priors that are among `names`."""
    entries = {
        option: {name: value for name, value in _entries(arguments, option).items() if name in names}
        | _entries(given, option)
        for option in ENTRIES
    }
    return {**arguments, **entries}


def _entries(options: Mapping[str, Any], option: str) -> dict[str, Any]:
    value = options.get(option)
    if value is not None and not hasattr(value, "keys"):
        raise DataError(f"{option} must be a dict by parameter name, not {value!r}.")
    return {} if value is None else dict(value)


def _summed(releases: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
    """Classes of length or age make the same model as their sum, unless something depends on them."""
    values = [list(value) if isinstance(value, pd.DataFrame) else value for value in options.values()]
    sized = re.search(r"(?i)(?<![a-z])(?:length|age)(?![a-z])", " ".join(map(str, values)))
    shedding = options.get("shedding")
    sources = shedding.values() if isinstance(shedding, Mapping) else [shedding]
    fitted = any(hasattr(source, "loglik") for source in sources)  # It may have either as a covariate.
    if (
        sized
        or fitted
        or any(options.get(name) is not None for name in _OF_SIZE)
        or releases["cohort"].is_unique
    ):
        return releases
    keys = [name for name in releases if name not in ("released", "release_length", "release_age")]
    rows = releases.assign(_line=releases.index).groupby(
        keys, sort=False, dropna=False, observed=True, as_index=False
    )
    return rows.agg({"released": "sum", "_line": "first"}).set_index("_line").rename_axis(None)
