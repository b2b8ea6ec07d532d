"""The Python that gives a result again."""

import inspect
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxtag.models.growth import Growth
from jaxtag.models.retention import Retention
from jaxtag.problem.problem import Problem
from jaxtag.problem.result import Result, Results, SeparateFits
from jaxtag.resampling.replicates import Replicates
from jaxtag.tables import provenance
from jaxtag.util.wording import counted, printable

_WIDTH = 100


def script(result: Result | Results, bootstrap: Replicates | None = None) -> str:
    """Tables that were given as paths are read again. Those given as frames are variables, with a comment."""
    writer = _Script()
    writer.name(result, "fit" if isinstance(result, Result) else "fits")
    if bootstrap is not None and isinstance(result, Result):
        writer.lines.append(writer.statement("replicates", "fit.bootstrap", bootstrap.call.arguments))
    return "\n".join(["import jaxtag", "", *writer.lines])


class _Script:
    """Statements that build things, each once and after those that it needs."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[int, tuple[str, Any]] = {}  # Holding each thing keeps its id from being reused.

    def name(self, thing: Any, wanted: str) -> str:
        """The variable that holds a table, a model or a result, which is `wanted` unless that is taken."""
        if id(thing) not in self._names:
            taken, name = {name for name, _ in self._names.values()}, wanted
            while name in taken:
                name = f"{wanted}_{int(name.removeprefix(wanted).strip('_') or 1) + 1}"
            self._names[id(thing)] = (name, thing)
            self.lines.append(self._definition(name, thing))
        return self._names[id(thing)][0]

    def statement(self, name: str, function: str, arguments: Mapping[str, Any], prefix: str = "") -> str:
        def argument(key: str, value: Any) -> str:
            text = self._value(value, prefix + key)
            return f"{key}={text}" if key.isidentifier() else f"**{{{key!r}: {text}}}"

        parts = [argument(key, value) for key, value in arguments.items() if value is not None]
        line = f"{name} = {function}({', '.join(parts)})"
        return (
            line
            if len(line) <= _WIDTH
            else "\n    ".join([f"{name} = {function}(", *(f"{part}," for part in parts)]) + "\n)"
        )

    def _definition(self, name: str, thing: Any) -> str:
        if isinstance(thing, pd.DataFrame):
            source = f", from {origin.source}" if (origin := provenance(thing)).from_file else ""
            return printable(f"# {name} is your data frame: {counted(len(thing), 'row')} used{source}.")
        if isinstance(thing, Result):
            how = thing.robust
            adjusted = (
                f".robust({how.method!r}{f', cluster={how.cluster!r}' if how.cluster else ''})" if how else ""
            )
            if thing.origin.file is not None:
                return f"{name} = jaxtag.load({thing.origin.file!r})" + adjusted
            problem = self.name(thing.problem, "model" if name == "fit" else f"{name}_model")
            return self.statement(name, f"{problem}.fit", thing.origin.arguments or {}) + adjusted
        if isinstance(thing, SeparateFits | Replicates):
            parent = thing.parent if isinstance(thing, Replicates) else None
            owner = self.name(parent, "fit") if parent else self.name(thing.problem, "model")
            return self.statement(name, f"{owner}.{thing.call.method}", thing.call.arguments)
        if thing.spec.kind == "Model":
            return f"# {name} is your own jaxtag.Model, which is code."
        arguments = thing.arguments() | ({} if thing.redrawn else thing.spec.reading)
        defaults = {key: each.default for key, each in inspect.signature(thing.spec.build).parameters.items()}
        keys = [key for key in defaults | arguments if key in arguments]
        given = {key: arguments[key] for key in keys if not _same(arguments[key], defaults.get(key))}
        prefix = "" if name == "model" else f"{name.removesuffix('_model')}_"
        return self.statement(name, f"jaxtag.{thing.spec.kind}", given, prefix)

    def _value(self, value: Any, wanted: str) -> str:
        if isinstance(value, pd.DataFrame | Problem | Result):
            return self.name(value, wanted)
        if isinstance(value, os.PathLike):
            return repr(os.fsdecode(value))
        if isinstance(value, Mapping | pd.Series):
            pairs = (
                f"{self._value(key, wanted)}: {self._value(item, wanted)}" for key, item in value.items()
            )
            return f"{{{', '.join(pairs)}}}"
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple):
            items = ", ".join(self._value(item, wanted) for item in value)
            return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
        return f"jaxtag.{value!r}" if isinstance(value, Retention | Growth) else repr(value)


def _same(value: Any, default: Any) -> bool:
    if default is None and isinstance(value, Mapping):
        return not value
    return isinstance(value, str | int | float) and value == default
