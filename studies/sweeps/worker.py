"""Runs the points of a sweep, one after another, on processes that it keeps: here, in a child, or on a Dask worker."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ...core.errors import QuasilinkError
from ...scenarios.model.loader import load
from ...sim.cluster import Cluster
from ..running.runner import Options, run
from ..running.store import write_file

__all__ = ["Worker", "close_idle", "run_elsewhere", "run_point"]

_idle: queue.SimpleQueue[Cluster] = queue.SimpleQueue()


def run_point(cluster: Cluster, scenario: Mapping[str, Any] | Path, out: Path, trace: bool) -> str | None:
    """Run or finish a point. Returns why it failed, if it did."""
    try:
        run(load(scenario), cluster, out, Options(resume=True, trace=trace))
    except QuasilinkError as error:
        return str(error)
    return None


class Worker:
    """A child process with a network of its own."""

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

    def run(self, scenario: Mapping[str, Any], out: Path, trace: bool) -> str | None:
        assert self._child.stdin and self._child.stdout
        with contextlib.suppress(BrokenPipeError, ValueError):
            self._child.stdin.write(json.dumps([scenario, str(out), trace]).encode() + b"\n")
            self._child.stdin.flush()
            if line := self._child.stdout.readline():
                return json.loads(line)  # type: ignore[no-any-return]
        return f"the worker process (pid {self._child.pid}) died with status {self._child.wait()}"

    def close(self) -> None:
        self._child.kill()  # its own children end when their stdin closes
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with contextlib.suppress(BrokenPipeError):
                pipe.close()  # type: ignore[union-attr]


def run_elsewhere(files: Mapping[str, bytes], trace: bool) -> tuple[str | None, dict[str, bytes]]:
    """Run a point from its files, and return those of its run, so that no file system need be shared."""
    try:
        cluster = _idle.get_nowait()
    except queue.Empty:
        cluster = Cluster()
    with tempfile.TemporaryDirectory(prefix="quasilink-") as temporary:
        folder = Path(temporary)
        for name, content in files.items():
            write_file(folder / name, content)
        try:
            error = run_point(cluster, folder / "scenario.yaml", folder / "out", trace)
        finally:
            _idle.put(cluster)
        made = (path for path in (folder / "out").rglob("*") if path.is_file())
        return error, {path.relative_to(folder / "out").as_posix(): path.read_bytes() for path in made}


def close_idle() -> None:
    """End the processes that `run_elsewhere` keeps."""
    with contextlib.suppress(queue.Empty):
        while True:
            _idle.get_nowait().close()


def _orders() -> Iterator[bytes]:
    """Yield the parent's lines, and end the process as soon as the parent is gone, even in the middle of a point."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        for line in sys.stdin.buffer:
            lines.put(line)
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        yield lines.get()


def _main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    with Cluster() as cluster:
        for line in _orders():
            scenario, out, trace = json.loads(line)
            print(json.dumps(run_point(cluster, scenario, Path(out), trace)), file=answers, flush=True)


if __name__ == "__main__":
    _main()
