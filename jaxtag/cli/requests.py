"""Refuses flags that contradict each other, and files that cannot be written, before any long work."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace

from jaxtag.cli import values
from jaxtag.cli.wording import flag_of
from jaxtag.errors import DataError
from jaxtag.util.files import check_suffix

DRAWING = ("study", "plan", "simulate")

_OUTPUTS = ("report", "save", "csv", "replicates", "plot", "checkpoint")
_INPUTS = ("file", "files", "releases", "returns", "effort", "seeding", "mortality", "source", "sources")
_PAIRED_INPUTS = ("shedding", "pooled", "set")
_PICTURES = (".png", ".svg", ".pdf")
_FORMATS = {"--report": "html", "--save": "json", "--csv": "csv", "--replicates": "csv", "--show": "csv"}
_CHOOSING = ("select", "compare", "search_hazard")
_OF_FITS = ("each", "sweep", "bootstrap", "robust", "resample", "cluster", "export")
_OF_RECORDS = ("report", "plot", "draw", "save", "replicates")
_OF_RUNS = ("scheduler", "checkpoint")
_CONFLICTS = {
    "each": ("sweep",),
    "sweep": _CHOOSING,
    "select": ("compare", "search_hazard"),
    "compare": ("search_hazard",),
    **dict.fromkeys(("start", "starts"), ("each", "sweep", "average", *_CHOOSING)),
    "average": (*_OF_FITS, *_OF_RECORDS, *DRAWING, *_CHOOSING[1:]),
    "simulate": (
        *_OF_FITS,
        *_OF_RECORDS,
        *_CHOOSING,
        "show",
        "study",
        "plan",
        "source",
        "intervals",
        "level",
    ),
    "plan": (*_OF_FITS, *_OF_RUNS, *_CHOOSING, "show", "source", "intervals", "level"),
    "study": (*_OF_FITS, *_CHOOSING, "show"),
}
_CURVES = ("shedding", "retention", "hazard")
_BY_YEAR = ("by_year", "equivalent_rate")
# Each of these flags means nothing without one of some others, or one of some tables of --show.
_NEEDS = {
    "truth": (DRAWING, ()),
    "source": (("study",), ()),
    "plan": (("cv", "se"), ()),
    **dict.fromkeys(("cv", "se"), (("plan",), ())),
    "alpha": (_CHOOSING, ()),
    "search_tag": (("search_hazard",), ()),
    "period": (("compare",), ("observed",)),
    "plot_option": (("plot", "draw"), ()),
    "by": ((), ("returns",)),
    "years": (("average",), _CURVES),
    **dict.fromkeys(("tags", "at"), (("export", "average"), (*_CURVES, *_BY_YEAR))),
    "horizon": (("export",), _BY_YEAR),
    **dict.fromkeys(("period_length", "groups"), (("export",), ())),
}


def has(given: SimpleNamespace, *names: str) -> bool:
    """Whether any of these flags was given. The command need not take them."""
    found = (getattr(given, name, None) for name in names)
    return any(value is not None and value is not False and value != () for value in found)


def check_request(given: SimpleNamespace, drawn: bool = False) -> None:
    """Of a command that fits or shows a model. `drawn` says that a bootstrap has been loaded."""
    if hasattr(given, "sources"):
        _check_sources(given)
    for first, others in _CONFLICTS.items():
        for second in others:
            if has(given, first) and has(given, second):
                raise DataError(
                    f"{flag_of(first)} cannot be used with {flag_of(second)}. Run them separately."
                )
    _check_needs(given)
    _check_uncertainty(given, drawn)
    if has(given, "select") and (given.curve not in (None, "gamma") or given.average):
        raise DataError("--select chooses among the gamma curve and its special cases. Name no other curve.")
    check_outputs(given)


def check_shown_replicates(given: SimpleNamespace, study: bool) -> None:
    """Of `jaxtag show`, for a study or else a checkpoint."""
    of_model = ("report", "plot", "draw", "intervals", "level")
    for name in (*_OF_FITS, *_OF_RUNS, "show", *(() if study else of_model)):
        if has(given, name):
            what = "a study" if study else "a checkpoint, with no model or data"
            raise DataError(f"{given.files[0]} holds {what}, so {flag_of(name)} cannot be used with it.")
    if len(given.files) > 1:
        raise DataError(f"{given.files[0]} holds no fit that has a bootstrap. Show it by itself.")
    check_request(SimpleNamespace(**vars(given), study=True))


def _check_needs(given: SimpleNamespace) -> None:
    shown = {name for name, _ in values.tables(given.show)}
    for name, (flags, tables) in _NEEDS.items():
        of_the_model = hasattr(given, "sources") and name in ("tags", "period_length")
        if has(given, name) and not (of_the_model or has(given, *flags) or shown & set(tables)):
            others = [flag_of(each) for each in flags if hasattr(given, each)]
            others += [f"--show {table}" for table in tables]
            raise DataError(f"{flag_of(name)} is for {' or '.join(others)}. Add that, or leave it out.")


def _check_uncertainty(given: SimpleNamespace, drawn: bool) -> None:
    if given.robust == "sandwich" and not has(given, "cluster"):
        raise DataError("--robust sandwich needs --cluster COLUMN, the column whose levels are independent.")
    if drawn and given.bootstrap:
        raise DataError("These files hold a bootstrap already. Leave out --bootstrap, or show the fit alone.")
    idle = [] if given.bootstrap else ["resample", *["cluster"] * (given.robust != "sandwich")]
    idle += [] if has(given, "bootstrap", "study") else _OF_RUNS
    idle += [] if drawn or has(given, "bootstrap", "study", "plan") else ["replicates"]
    for name in idle:
        if has(given, name):
            raise DataError(f"{flag_of(name)} is for a bootstrap. Add --bootstrap N.")
    if given.intervals in ("percentile", "bca") and not (given.bootstrap or drawn):
        cure = "Use profile or wald." if has(given, "study", "average") else "Add --bootstrap N."
        raise DataError(f"--intervals {given.intervals} come from a bootstrap. {cure}")
    if given.level is not None and not 0 < given.level < 1:
        raise DataError(f"--level must be between 0 and 1, as in 0.95, not {given.level:g}.")


def _check_sources(given: SimpleNamespace) -> None:
    if given.sources and (given.releases or given.returns or given.effort):
        raise DataError("--from gives the releases, the returns and the effort. Leave out their own flags.")
    for name in () if given.sources else ("releases", "returns"):
        if getattr(given, name) is None:
            raise DataError(
                f"Missing option '--{name}'. Give that table, or an assessment's files with --from."
            )


def check_outputs(given: SimpleNamespace, saved: Sequence[str] = ()) -> None:
    """Of any command. `saved` are more files that --save writes."""
    taken = {values.real(values.file_of(name)): "an input" for name in _inputs(given)}
    outputs = [(flag_of(key), getattr(given, key, None)) for key in _OUTPUTS]
    outputs += [("--export", values.export(given)[1]), *(("--save", name) for name in saved)]
    outputs += [("--show", file) for _, file in values.tables(getattr(given, "show", ()))]
    outputs += [("--draw", file or "") for _, file in values.tables(getattr(given, "draw", ()))]
    for flag, name in outputs:
        if name is None:
            continue
        path, where = values.real(name), f"{flag} {name}"
        if flag == "--draw" and not name:
            raise DataError("--draw takes KIND=FILE, as in --draw residuals=residuals.png.")
        if name in ("", "-"):
            raise DataError(f"{flag} needs the name of a file. For a pipe, use --json.")
        if flag in ("--plot", "--draw") and Path(name).suffix.lower() not in _PICTURES:
            raise DataError(f"{where}: end the name with one of {', '.join(_PICTURES)}.")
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


def _inputs(given: SimpleNamespace) -> Iterator[str]:
    for key in (*_INPUTS, *_PAIRED_INPUTS):
        typed = getattr(given, key, None) or ()
        for text in [typed] if isinstance(typed, str) else typed:
            # A label may hold an =, so the file may follow any of them.
            ends = [text[at + 1 :].strip() for at, mark in enumerate(text) if mark == "="]
            names = [text, *ends] if key in _PAIRED_INPUTS else [text]
            yield from filter(values.is_table, ends) if key == "set" else filter(None, names)


def _check_writable(folder: Path, where: str) -> None:
    """Trying is the only sure test: permissions do not show a read-only disk."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except FileNotFoundError:
        raise DataError(f"{where}: there is no folder {folder}. Make it, or choose another.") from None
    except OSError as error:
        raise DataError(f"{where}: cannot write in {folder} ({error.strerror}). Choose another.") from None
