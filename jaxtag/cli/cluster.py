"""--scheduler and --checkpoint: where replicates are fitted, and where they are kept."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from jaxtag.cli.terminal import mention
from jaxtag.errors import DataError

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def resumable(folder: str | None, part: str = "") -> Iterator[str | None]:
    """The checkpoint's folder, or one `part` of it. An interrupted block says how to resume."""
    try:
        yield folder and os.path.join(os.path.expanduser(folder), part)
    except KeyboardInterrupt:
        if folder:
            mention(f"\nFinished replicates are kept in {folder}. Run this again to resume.")
        raise


@contextlib.contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError("--scheduler needs Dask. Install it with: pip install 'jaxtag[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). "
            "Give the address that `dask scheduler` prints, as in tcp://HOST:8786."
        ) from None
    with client:
        if not client.nthreads():
            mention(f"The scheduler at {address} has no worker yet. The replicates will wait for one.")
        yield client
