"""One process at a time in a run's folder."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ...core.errors import ScenarioError

__all__ = ["LOCK", "locked"]

LOCK = ".lock"


def _try_lock(descriptor: int) -> bool:
    """Lock an open file, unless another holds it. The lock ends with the process, however that ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _acquire(folder: Path) -> int:
    """Return the descriptor of the folder's lock. The last holder may remove both at any moment."""
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            continue
        with contextlib.ExitStack() as unless_kept:
            unless_kept.callback(os.close, descriptor)
            if not _try_lock(descriptor):
                raise ScenarioError(f"{folder} is being written by another process")
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), (folder / LOCK).stat()):
                    unless_kept.pop_all()
                    return descriptor


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[OSError | None]:
    """Make a folder and lock it. What was made is removed again if it stays empty.

    Yields None, or the `OSError` if the folder cannot be locked and so may only be read. Raises `ScenarioError` if
    another process holds the lock.
    """
    if folder.exists() and not folder.is_dir():
        raise ScenarioError(f"{folder} is a file; name a folder")
    absolute = folder.absolute()
    made = [path for path in (absolute, *absolute.parents) if not path.exists()]
    descriptor = None
    failure = None
    try:
        descriptor = _acquire(folder)
    except OSError as error:
        failure = error
    try:
        yield failure
    finally:
        if descriptor is not None:
            with contextlib.suppress(OSError):
                (absolute / LOCK).unlink()
            os.close(descriptor)
        with contextlib.suppress(OSError):
            for path in made:
                path.rmdir()
