"""What to say when a format's library is absent, or cannot read a file."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from jaxtag.errors import DataError


def optional(module: str, extra: str, source: str, what: str) -> ModuleType:
    """A library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"{source} is {what}, which needs {module.partition('.')[0]}. "
            f"Install it with: pip install 'jaxtag[{extra}]'"
        ) from None


@contextmanager
def reading(source: str, what: str, cure: str = "Save it again, or save the table as CSV.") -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a `DataError`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about parts of the file that are not read
            yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is not an Exception
        raise DataError(f"{source} cannot be read as {what}. {cure}") from error
