"""Runs scenarios on a pool of workers, each into a separate folder."""

import shutil
import tempfile
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import NamedTuple

from ...core.errors import QuasilinkError
from ...scenarios.model.loader import load
from ...scenarios.model.scenario import Scenario
from ...sim.processes import Cluster
from ..running.runner import Options
from ..running.store import INCOMPLETE, write_file
from .worker_pool import PortableScenario, WorkerPool, unpacked

__all__ = ["Job", "finished", "run_points"]


Runner = Callable[[Scenario, Cluster, Path, Options], object]
"""Runs a scenario into a folder. It must be a module's own function, so that a worker can import it."""


class Job(NamedTuple):
    """One scenario to run, with its options."""

    scenario: Scenario
    options: Options


class _Point(NamedTuple):
    """A job as it is sent to a worker."""

    scenario: PortableScenario
    out: Path | None  # None: its files are to be sent back
    options: Options
    runner: Runner


def finished(folder: Path) -> bool:
    return (folder / "summary.json").exists() and not (folder / INCOMPLETE).exists()


def _run_point(cluster: Cluster, point: _Point) -> tuple[str | None, dict[str, bytes]]:
    """Run or finish a point. Returns why it failed, if it did, and any files."""
    with tempfile.TemporaryDirectory(prefix="quasilink-") as temporary:
        error = None
        try:
            scenario = load(unpacked(point.scenario))
            out = point.out or Path(temporary)
            point.runner(scenario, cluster, out, point.options._replace(resume=True))
        except QuasilinkError as failure:
            error = str(failure)
        made = (path for path in Path(temporary).rglob("*") if path.is_file())
        return error, {path.relative_to(temporary).as_posix(): path.read_bytes() for path in made}


def _store_returned_files(out: Path, files: Mapping[str, bytes], *, whole: bool) -> None:
    """Write the files of a remote run. The folder stays marked as incomplete unless the run is `whole`."""
    shutil.rmtree(out, ignore_errors=True)
    for name in sorted(files, key=lambda name: (name != "manifest.json", name == "summary.json")):
        write_file(out / INCOMPLETE, b"")
        write_file(out / name, files[name])
    if whole:
        (out / INCOMPLETE).unlink()


def run_points(
    pool: WorkerPool, due: Mapping[Path, Job], runner: Runner
) -> Generator[tuple[Path, str | None], None, None]:
    """Yield each folder as its run ends, with the reason if it failed."""
    folders = list(due)
    points = [
        _Point(pool.parcel(job.scenario), None if pool.remote else out, job.options, runner) for out, job in due.items()
    ]
    for number, done in pool.do(_run_point, points):
        error, files = (str(done), {}) if isinstance(done, Exception) else done
        if pool.remote:
            _store_returned_files(folders[number], files, whole=not error)
        yield folders[number], error
