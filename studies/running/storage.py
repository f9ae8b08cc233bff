"""The files behind a result. They last as long as any copy of it, and a pickle takes them along."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...core.errors import RunError, ScenarioError
from .locking import LOCK
from .store import INCOMPLETE, read_json, write_file

__all__ = ["Storage", "StoredRun", "read_summary"]

_SUMMARY = "summary.json"


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked worker drops its own references to its parent's folders
        shutil.rmtree(path, ignore_errors=True)


class Storage:
    """The folder that holds a result's files. Pickling it takes the files along."""

    def __init__(self, folder: Path, *, temporary: bool) -> None:
        """A `temporary` folder is removed with the last result that uses it."""
        self.given = None if temporary else folder
        """The folder as the user named it."""
        self._path = folder.absolute()
        if temporary:
            weakref.finalize(self, _remove, self._path, os.getpid())

    @property
    def path(self) -> Path:
        """The folder's absolute path. Raises `RunError` if the folder has gone."""
        if not self._path.is_dir():
            raise RunError(f"{self._path} has been moved or removed, and this result's files with it")
        return self._path

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        paths = (path for path in self._path.rglob("*") if path.is_file() and path.name != LOCK)
        files = {path.relative_to(self._path).as_posix(): path.read_bytes() for path in paths}
        return _unpickled, (self._path if self.given or not files else None, files)


def _unpickled(folder: Path | None, files: Mapping[str, bytes]) -> Storage:
    """Use the result's own folder if that is here and still holds it, and else a temporary copy."""
    if folder:
        summary = folder / _SUMMARY
        if not files or (summary.is_file() and summary.read_bytes() == files.get(_SUMMARY)):
            return Storage(folder, temporary=False)
    storage = Storage(Path(tempfile.mkdtemp(prefix="quasilink-")), temporary=True)
    for name, content in files.items():
        write_file(storage.path / name, content)
    return storage


class StoredRun(NamedTuple):
    """A finished run."""

    storage: Storage
    summary: dict[str, Any]


def read_summary(folder: Path) -> Any:
    """Return the summary of a finished run, or the list of a sweep's, with its points that failed."""
    summary = read_json(folder / _SUMMARY) if (folder / _SUMMARY).exists() else None
    if isinstance(summary, list):
        return summary
    if (folder / INCOMPLETE).exists():
        raise ScenarioError(
            f"{folder} is incomplete; finish it with --resume, or read the Parquet files in its shots folder"
        )
    if summary is None or "covered" in summary:
        raise ScenarioError(f"{folder} is not a stored run: it has no summary.json of one")
    return summary
