"""Has a crew run scenarios, each into a folder of its own."""

import shutil
import tempfile
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import NamedTuple

from ...core.errors import QuasilinkError
from ...scenarios.model.loader import load
from ...scenarios.model.scenario import Scenario
from ...sim.processes import Cluster
from ..running.runner import Options, run
from ..running.store import INCOMPLETE, write_file
from .worker_pool import Crew, Parcel, unpacked

__all__ = ["Job", "finished", "run_points"]


class Job(NamedTuple):
    scenario: Scenario
    options: Options


class _Point(NamedTuple):
    scenario: Parcel
    out: Path | None  # None: its files are to be sent back
    options: Options


def finished(folder: Path) -> bool:
    return (folder / "summary.json").exists() and not (folder / INCOMPLETE).exists()


def _run_point(cluster: Cluster, point: _Point) -> tuple[str | None, dict[str, bytes]]:
    """Run or finish a point. Returns why it failed, if it did, and any files."""
    from .replicas import run_replicas  # which runs its own points

    with tempfile.TemporaryDirectory(prefix="quasilink-") as temporary:
        error = None
        try:
            scenario, out = load(unpacked(point.scenario)), point.out or Path(temporary)
            if scenario.replicas:  # the points are side by side already, so these take turns
                run_replicas(scenario, Crew(1, cluster=cluster), out, point.options._replace(resume=True))
            else:
                run(scenario, cluster, out, point.options._replace(resume=True))
        except QuasilinkError as failure:
            error = str(failure)
        made = (path for path in Path(temporary).rglob("*") if path.is_file())
        return error, {path.relative_to(temporary).as_posix(): path.read_bytes() for path in made}


def _keep(out: Path, files: Mapping[str, bytes], *, whole: bool) -> None:
    shutil.rmtree(out, ignore_errors=True)
    for name in sorted(files, key=lambda name: (name != "manifest.json", name == "summary.json")):
        write_file(out / INCOMPLETE, b"")
        write_file(out / name, files[name])
    if whole:
        (out / INCOMPLETE).unlink()


def run_points(crew: Crew, due: Mapping[Path, Job]) -> Generator[tuple[Path, str | None], None, None]:
    """Yield each folder as its run ends, with the reason if it failed."""
    folders = list(due)
    points = [_Point(crew.parcel(job.scenario), None if crew.remote else out, job.options) for out, job in due.items()]
    for number, done in crew.do(_run_point, points):
        error, files = (str(done), {}) if isinstance(done, Exception) else done
        if crew.remote:
            _keep(folders[number], files, whole=not error)
        yield folders[number], error
