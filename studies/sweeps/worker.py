"""A child process with a network and node processes of its own, which does one task after another."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ...core.errors import RunError
from ...sim.processes import Cluster

__all__ = ["Worker"]


class Worker:
    """The parent's handle on one child process, to which it sends pickled tasks."""

    def __init__(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
            start_new_session=True,
        )

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def do(self, work: Callable[[Cluster, Any], object], task: object) -> Any:
        """Return the result of `work(cluster, task)` in the child, or a `RunError` if the child died."""
        assert self._child.stdin and self._child.stdout
        with contextlib.suppress(BrokenPipeError, ValueError, EOFError, pickle.UnpicklingError):
            pickle.dump(pickle.dumps((work, task)), self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        return RunError(f"the worker process (pid {self._child.pid}) died with status {self._child.wait()}")

    def close(self) -> None:
        self._child.kill()  # its own children end when their stdin closes
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(BrokenPipeError):
                pipe.close()  # type: ignore[union-attr]


def _requests() -> Iterator[bytes]:
    """Yield the parent's tasks, and end the process as soon as the parent is gone, even in the middle of one."""
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        yield requests.get()


def _main() -> None:
    from ..running import collectors  # noqa: F401 - on Windows, libraries hang if they load while a thread reads stdin

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with Cluster() as cluster:
        for request in _requests():
            work, task = pickle.loads(request)
            pickle.dump(work(cluster, task), answers)
            answers.flush()


if __name__ == "__main__":
    _main()
