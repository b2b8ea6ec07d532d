"""Refuses flags that contradict each other, and files that cannot be written, before any long work."""

import os
import tempfile
from pathlib import Path
from types import SimpleNamespace

from jaxtag.cli import values
from jaxtag.errors import DataError
from jaxtag.util.files import check_suffix

_OUTPUTS = ("report", "save", "csv", "replicates", "plot", "checkpoint")
_INPUTS = ("file", "releases", "returns", "effort", "seeding")
_PICTURES = (".png", ".svg", ".pdf")
_FORMATS = {"--report": "html", "--save": "json", "--csv": "csv", "--replicates": "csv", "--show": "csv"}
_NEED_BOOTSTRAP = ("resample", "cluster", "scheduler", "checkpoint", "replicates")
_NEED_EXPORT = ("tags", "horizon", "period_length", "groups", "at")
_CONFLICTS = {
    "each": ("sweep", "save"),
    "sweep": ("save", "select", "compare"),
    "select": ("compare",),
    **dict.fromkeys(("start", "starts"), ("each", "sweep", "select", "compare")),
}


def check_request(given: SimpleNamespace) -> None:
    def has(name: str) -> bool:
        return getattr(given, name, None) not in (None, False, ())

    if hasattr(given, "sources"):
        _check_sources(given)
    elif not has("export"):
        for name in filter(has, _NEED_EXPORT):
            raise DataError(f"{_flag(name)} is for --export. Add that, as in --export ss3.")
    for first, others in _CONFLICTS.items():
        for second in others:
            if has(first) and has(second):
                raise DataError(f"{_flag(first)} cannot be used with {_flag(second)}. Run them separately.")
    if given.robust == "sandwich" and not has("cluster"):
        raise DataError("--robust sandwich needs --cluster COLUMN, the column whose levels are independent.")
    if not has("bootstrap"):
        for name in filter(has, _NEED_BOOTSTRAP):
            if name == "cluster" and given.robust == "sandwich":
                continue
            raise DataError(f"{_flag(name)} is for a bootstrap. Add --bootstrap N.")
        if given.intervals in ("percentile", "bca"):
            raise DataError(f"--intervals {given.intervals} come from a bootstrap. Add --bootstrap N.")
    if has("select") and given.curve not in (None, "gamma"):
        raise DataError("--select chooses among the gamma curve and its special cases. Leave out --curve.")
    if given.level is not None and not 0 < given.level < 1:
        raise DataError(f"--level must be between 0 and 1, as in 0.95, not {given.level:g}.")
    if given.plot and Path(given.plot).suffix.lower() not in _PICTURES:
        raise DataError(f"--plot {given.plot}: end the name with one of {', '.join(_PICTURES)}.")
    _check_outputs(given)


def _check_sources(given: SimpleNamespace) -> None:
    if given.sources and (given.releases or given.returns or given.effort):
        raise DataError("--from gives the releases, the returns and the effort. Leave out their own flags.")
    for name in () if given.sources else ("releases", "returns"):
        if getattr(given, name) is None:
            raise DataError(
                f"Missing option '--{name}'. Give that table, or an assessment's files with --from."
            )


def _check_outputs(given: SimpleNamespace) -> None:
    inputs = [name for name in (getattr(given, key, None) for key in _INPUTS) if name]
    inputs += [name for text in getattr(given, "shedding", ()) for name in (text, text.partition("=")[2])]
    inputs += getattr(given, "sources", ())
    inputs += [
        text for text in values.pairs("--set", given.set, "rate=0.2").values() if values.is_table(text)
    ]
    taken = {_real(path): "an input" for name in inputs for path in (name, name.rpartition("#")[0]) if path}
    outputs = [(_flag(key), getattr(given, key)) for key in _OUTPUTS] + [
        ("--export", values.export(given)[1])
    ]
    for flag, name in (*outputs, *(("--show", file) for _, file in values.tables(given.show))):
        if name is None:
            continue
        path, where = _real(name), f"{flag} {name}"
        if name in ("", "-"):
            raise DataError(f"{flag} needs the name of a file. For a pipe, use --json.")
        if path in taken:
            raise DataError(f"{where} would overwrite {taken[path]}. Choose another name.")
        if flag in _FORMATS:
            check_suffix(name, _FORMATS[flag])
        taken[path] = f"the file of {flag}"
        if flag == "--checkpoint":
            _check_writable(next(folder for folder in (path, *path.parents) if folder.exists()), where)
        elif path.is_dir() or name.endswith(("/", os.sep)):
            raise DataError(f"{where} is a folder. Give the name of a file.")
        elif path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise DataError(f"{where} is read-only, or not an ordinary file. Choose another name.")
        else:
            _check_writable(path.parent, where)


def _check_writable(folder: Path, where: str) -> None:
    """Trying is the only sure test: permissions do not show a read-only disk."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except FileNotFoundError:
        raise DataError(f"{where}: there is no folder {folder}. Make it, or choose another.") from None
    except OSError as error:
        raise DataError(f"{where}: cannot write in {folder} ({error.strerror}). Choose another.") from None


def _real(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
