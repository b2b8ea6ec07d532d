"""A programme as a folder of CSV tables, with its options and notes beside them."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxtag.errors import DataError
from jaxtag.io.packages import tidy
from jaxtag.io.packages.contents import Contents, Loss, Note
from jaxtag.io.packages.files import text_file
from jaxtag.tables import Provenance
from jaxtag.util.files import write_whole
from jaxtag.util.spreadsheet import write_csv

OPTIONS = "options.json"
FILES = ("releases.csv", "returns.csv", "effort.csv", OPTIONS)


def write(contents: Contents, path: str | os.PathLike) -> list[Note]:
    folder, options, notes = Path(path).expanduser(), {}, []
    for name, value in contents.options.items():
        try:
            options[name] = _plain(value)
        except TypeError:
            notes.append(
                Note(f"The option {name} cannot be written. Give it again to the model.", name, True)
            )
    tables = dict(zip(FILES, (contents.releases, contents.returns, contents.effort), strict=False))
    tables = {name: table for name, table in tables.items() if table is not None}
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        write_csv(table, folder / name, index=False)
    said = [note._asdict() for note in (*contents.notes, *notes)]
    write_whole(
        folder / OPTIONS, json.dumps({"tables": list(tables), "notes": said, "options": options}, indent=1)
    )
    kept = f"The tables do not hold the options ({', '.join(options)}). To keep those, read the whole folder."
    return notes + [Note(kept)] * bool(options)


def read(name: str) -> Contents:
    path = os.path.join(name, OPTIONS)
    if not os.path.isfile(os.path.expanduser(path)):
        raise DataError(f"{name} is a folder, and not one that jaxtag wrote. Name the files in it.")
    file = text_file(path)
    try:
        saved = json.loads(file.data if file else b"")
        options = {key: _built(value, f"{key} in {path}") for key, value in saved["options"].items()}
        notes = [
            Note(str(each["text"]), each["about"] and str(each["about"]), bool(each["doubt"]))
            for each in saved["notes"]
        ]
        effort = os.path.join(name, FILES[2]) if FILES[2] in saved["tables"] else None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        where = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise DataError(f"{path}{where}: this is not as jaxtag wrote it. Write the folder again.") from None
    contents = tidy.of_tables(os.path.join(name, FILES[0]), os.path.join(name, FILES[1]), effort, options)
    return replace(contents, notes=tuple(dict.fromkeys([*contents.notes, *notes])))


def _plain(value: Any) -> Any:
    if isinstance(value, Loss):
        return {"constant_shedding": value._asdict()}
    if isinstance(value, pd.DataFrame):
        return {"table": {str(name): _plain(column.tolist()) for name, column in value.items()}}
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float | None):
        raise TypeError
    return value


def _built(value: Any, source: str) -> Any:
    if isinstance(value, list):
        return [tuple(item) if isinstance(item, list) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "table" in value:
        return Provenance(source).attach(pd.DataFrame(value["table"]))
    if "pairs" in value:
        return {key: _built(item, source) for key, item in value["pairs"]}
    return Loss(**{name: float(number) for name, number in value["constant_shedding"].items()})
