"""A folder that keeps a job's finished ranges, and refuses those of any other job."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from jaxtag.errors import DataError
from jaxtag.optimize.solve import Refits
from jaxtag.resampling.checkpoint import files
from jaxtag.resampling.checkpoint.identity import difference, identity, option_difference, reproduces
from jaxtag.resampling.job import Job


class Checkpoint:
    """Files that are there already are never changed, whatever their format."""

    def __init__(self, folder: str | PathLike, job: Job) -> None:
        if not isinstance(folder, str | PathLike) or folder == "":
            raise DataError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self._folder, self._job = Path(folder).expanduser(), job
        if self._folder.exists() and not self._folder.is_dir():
            raise DataError(f"The checkpoint {self._folder} is a file. Give a folder, or a new name for one.")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._identity = identity(job)
        self._accepted: list[files.Identity] = []

    def kept(self, n: int) -> Iterator[tuple[int, Refits]]:
        """Each sound range that starts below `n`, with its start. Call this before `write`."""
        if (manifest := files.read_manifest(self._folder)) is not None:
            self._require_same(manifest, self._folder / files.MANIFEST)
        unverified: dict[str, list[files.Range]] = {}
        for each in files.read_ranges(self._folder):
            self._require_same(each.identity, each.path)
            if each.identity["format"] == 1:
                unverified.setdefault(str(each.identity), []).append(each)
            elif each.first < n:
                yield each.first, each.refits
        for ranges in unverified.values():
            self._require_reproduced(ranges)
            yield from ((each.first, each.refits) for each in ranges if each.first < n)
        if manifest is None:  # A folder that cannot be written to fails here, before any work.
            files.write_manifest(self._folder, self._identity)

    def write(self, first: int, refits: Refits) -> None:
        files.write_range(self._folder, self._identity, first, refits)

    def _require_same(self, found: files.Identity, path: Path) -> None:
        if found in self._accepted:
            return
        words = option_difference(found, self._job)
        if words is None and found["format"] > 1 and found != self._identity:
            words = difference(found, self._job)
        if words is not None:
            raise self._refusal(f"The checkpoint {path} is from {words}.")
        self._accepted.append(found)
        if found["format"] == files.FORMAT:  # One job has many identities, and a folder keeps to one.
            self._identity = found

    def _require_reproduced(self, ranges: list[files.Range]) -> None:
        if not reproduces(self._job, *files.joined(ranges)):
            raise self._refusal(
                f"The checkpoint {ranges[0].path} is from jaxtag {ranges[0].identity['version']}, and this "
                "run does not give the same replicates. Either it is from another model, other data, another "
                "method or truth, or jaxtag now draws these data differently, as it does for large returns "
                "models."
            )

    def _refusal(self, reason: str) -> DataError:
        return DataError(
            f"{reason} The folder is left as it is, and jaxtag.load({str(self._folder)!r}) gives its "
            "estimates in Python. Give another folder for this run."
        )
