"""A tagging programme, read from or written to the files of an assessment package."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxtag.errors import DataError, suggest, warn
from jaxtag.io.packages import arguments, reading, tidy, writing
from jaxtag.io.packages.contents import Contents, Loss
from jaxtag.tables import Source, provenance

if TYPE_CHECKING:
    from jaxtag.api.returns import ReturnsModel


class Programme:
    """The releases, returns and effort of one tagging programme, with the options of its model.

    `read_programme` gives one from an assessment's files. Make one from your own tables to write them in a
    package's format.

    Args:
        releases: The releases, as `ReturnsModel` takes them.
        returns: The returns, as `ReturnsModel` takes them or as `simulate_fish` gives them.
        effort: The effort or catch, if there is any.
        **options: Keywords of `ReturnsModel`. Give `period_length` unless the periods are years.

    Raises:
        DataError: If a table cannot be used, or an option is unknown.

    Example:
        >>> tables = [jaxtag.datasets.load(f"sbt_analysis_a_{name}") for name in ("releases", "returns")]
        >>> jaxtag.Programme(*tables).write("bluefin", "csv")
        >>> int(jaxtag.read_programme("bluefin").returns["returns"].sum())
        5481
    """

    def __init__(
        self, releases: Source, returns: Source, effort: Source | None = None, **options: Any
    ) -> None:
        _require_known(options)
        self._record = tidy.of_tables(releases, returns, effort, options)

    @property
    def releases(self) -> pd.DataFrame:
        """A row for each cohort, or for each of its classes of length or age, with every fish."""
        return _renumbered(self._record.releases, self._record)

    @property
    def returns(self) -> pd.DataFrame:
        """A row for each cohort, period and fishery that has returns. A blank count was not observed."""
        return _renumbered(self._record.returns)

    @property
    def effort(self) -> pd.DataFrame | None:
        """The catch or the effort, by period and fishery, where the files have it. A blank is unknown."""
        return None if self._record.effort is None else _renumbered(self._record.effort)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `ReturnsModel` that the files imply, each on jaxtag's scale."""
        return {name: _public(value) for name, value in self._record.options.items()}

    @property
    def notes(self) -> list[str]:
        """The totals, each assumption, and each setting that was not carried over."""
        return [note.text for note in self._record.notes]

    def model(self, **options: Any) -> "ReturnsModel":
        """Build the model of these tags alone. Its summary and its report show the notes.

        Args:
            **options: Keywords of `ReturnsModel`, which replace those of the files. To replace a parameter
                drops the files' priors and fixed values for it, and another `family` drops their
                `dispersion`.

        Returns:
            A `ReturnsModel`.
        """
        from jaxtag.api.returns import ReturnsModel

        _require_known([*self._record.options, *options])
        record = self._record
        if "period_length" in options:
            record = tidy.in_periods_of(record, options["period_length"])
        own = {name: _public(value) for name, value in record.options.items()}
        given = arguments.model_arguments(record, own, options)
        try:
            return ReturnsModel(**given)
        except DataError:
            if not any(self._record.options.get(option) for option in arguments.ENTRIES):
                raise
        # The files may hold a prior or a fixed value for a parameter that no fish of this model meets.
        plain = ReturnsModel(**arguments.without_absent(given, options, ()))._record.parameters
        names = [name for label in plain.labels for name in (label.name, label.group)]
        return ReturnsModel(**arguments.without_absent(given, options, names))

    def write(self, path: str | os.PathLike, format: str) -> None:
        """Write the programme. `read_programme` gives its releases and returns again.

        What a format has no place for, such as labels, is kept in comments. Where the package itself would
        then be misled, as by a missing age, there is a `FitWarning`.

        Args:
            path: The file, or for "csv" the folder.
            format: "ss3" for the tag section of a Stock Synthesis data file; "mfcl" for a MULTIFAN-CL .tag
                file; "mark" for recovery matrices, summed over areas and fisheries; or "csv" for the tidy
                tables, with the options and the notes beside them.
        """
        options = {name: _plain(value) for name, value in self._record.options.items()}
        for note in writing.write(replace(self._record, options=options), path, format):
            if note.doubt:
                warn(f"{os.fsdecode(path)}: " + note.text)

    def __repr__(self) -> str:
        return "\n- ".join([f"Programme from {self._record.source}", *self.notes])


def read_programme(path: str | os.PathLike, *more: str | os.PathLike) -> Programme:
    """Read the tags of one assessment, with their settings. The format is recognised by content.

    These can be read: the data and control files of Stock Synthesis 3.30 or 3.24; the .tag, .frq and .ini
    files of MULTIFAN-CL; Casal2's configuration files; MARK's recovery matrices and dead-recovery histories;
    jaxtag's own tables, in periods of a year; and all that `Programme.write` writes.

    Args:
        path: One of the files.
        *more: The others, in any order.

    Returns:
        A `Programme`. Read its `notes`, since jaxtag's model is not the assessment's.

    Raises:
        DataError: If a file is damaged, is of an unknown version, or holds live or growth-only recaptures.
    """
    programme = Programme.__new__(Programme)
    programme._record = reading.read_files([path, *more])
    return programme


def _require_known(options: Iterable[str]) -> None:
    for name in options:
        from jaxtag.api.returns import ReturnsModel  # It imports JAX, which tables alone do not need.

        if name not in (known := ReturnsModel.__init__.__kwdefaults__ or {}):
            raise DataError(f"A returns model has no option {name!r}. {suggest(name, known)}")


def _renumbered(table: pd.DataFrame, noted: Contents | None = None) -> pd.DataFrame:
    """A copy, with its rows counted from 0. With `noted`, any model of it shows those notes."""
    origin = provenance(table).extended(tuple(note.text for note in noted.notes) if noted else ())
    return replace(origin, from_file=False).attach(table.reset_index(drop=True))


def _public(value: Any, made: dict[Loss, Any] | None = None) -> Any:
    """Equal losses become one `Retention`, which a model then describes once."""
    made = {} if made is None else made
    if isinstance(value, Loss):
        from jaxtag.models.retention import Retention

        return made.get(value) or made.setdefault(value, Retention("constant", **value._asdict()))
    if isinstance(value, Mapping):
        return {key: _public(item, made) for key, item in value.items()}
    return value.copy() if isinstance(value, list | pd.DataFrame) else value


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    stated = [getattr(value, name, None) for name in ("curve", "dependence", "double_loss")]
    constant = stated == ["constant", 1, 0]
    return Loss(value.rate, value.initial_retention) if constant else value
