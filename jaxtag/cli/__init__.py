"""The command line: arguments in, library calls, output out."""

import gc
import sys
from collections.abc import Sequence

import click

from jaxtag.cli.commands import jaxtag
from jaxtag.cli.terminal import BAD_INPUT, INTERRUPTED, complain, complain_of
from jaxtag.errors import DataError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. Returns the exit status: 0 a result, 1 no converged result, 2 bad input."""
    if arguments is not None:
        return _run(list(arguments))
    # The process is ours. Searching the objects of JAX and pandas for cycles, as they are imported and
    # again at exit, would take a fifth of a short run.
    gc.set_threshold(100_000)
    try:
        return _run(sys.argv[1:])
    finally:
        gc.freeze()


def _run(typed: list[str]) -> int:
    try:
        return jaxtag.main(typed, "jaxtag", standalone_mode=False, obj=typed) or 0
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (DataError, OSError) as error:
        complain_of(error)
        return BAD_INPUT
    except MemoryError:
        complain("Error: there is not enough memory. Use fewer parameters, periods or replicates.")
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        complain("Interrupted.")
        return INTERRUPTED
