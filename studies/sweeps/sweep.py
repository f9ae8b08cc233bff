"""Runs every point of a scenario's `sweep:` block, and stores each as a run of its own."""

import concurrent.futures
import contextlib
import os
import queue
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...core.errors import RunError, ScenarioError
from ...scenarios.blueprint.feasibility import prepare
from ...scenarios.model.loader import changed, dump, plain, points
from ...scenarios.model.scenario import Scenario
from ...sim.cluster import Cluster
from ..running.inputs import portable
from ..running.store import INCOMPLETE, Folder, read_json, write_file
from .tidy import write_tables
from .worker import Worker, close_idle, run_elsewhere, run_point

__all__ = ["point_folder", "sweep"]

_Outcomes = Iterator[tuple[Path, str | None]]
_Points = Mapping[Path, Scenario]


def point_folder(sweep_folder: Path, number: int) -> Path:
    return sweep_folder / "points" / f"{number:04}"


def _here(due: _Points, trace: bool) -> _Outcomes:
    with Cluster() as cluster:
        for out, scenario in due.items():
            yield out, run_point(cluster, plain(scenario), out, trace)


def _on_workers(due: _Points, trace: bool, count: int) -> _Outcomes:
    workers = [Worker() for _ in range(count)]
    free: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in range(count):
        free.put(number)

    def work(out: Path) -> tuple[Path, str | None]:
        number = free.get()
        try:
            if not workers[number].alive:
                workers[number].close()
                workers[number] = Worker()
            return out, workers[number].run(plain(due[out]), out, trace)
        finally:
            free.put(number)

    threads = concurrent.futures.ThreadPoolExecutor(count)
    try:
        for future in concurrent.futures.as_completed([threads.submit(work, out) for out in due]):
            yield future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()


def _dask_client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError("--scheduler needs Dask; install quasilink with its extra [dask]") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"the Dask scheduler at {scheduler} does not answer: {error}") from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise RunError(f"the Dask scheduler at {scheduler} has no workers") from None
    return client


def _on_dask(due: _Points, trace: bool, client: Any) -> _Outcomes:
    from distributed import as_completed

    futures = {}
    for out, scenario in due.items():
        data, files = portable(scenario)
        futures[client.submit(run_elsewhere, files | {"scenario.yaml": dump(data).encode()}, trace, pure=False)] = out
    try:
        for future in as_completed(futures, loop=client.loop):
            out = futures.pop(future)
            try:
                error, files = future.result()
            except Exception as failure:
                error, files = f"its Dask worker failed: {failure!r}", {}
            shutil.rmtree(out, ignore_errors=True)
            for name in sorted(files, key=lambda name: (name != "manifest.json", name == "summary.json")):
                write_file(out / INCOMPLETE, b"")
                write_file(out / name, files[name])
            if not error:
                (out / INCOMPLETE).unlink()
            yield out, error
    finally:
        with contextlib.suppress(Exception):
            client.cancel(list(futures))
            client.run(close_idle)


def _check_one_runs(scenarios: list[Scenario]) -> None:
    """A point that cannot be run only fails by itself. If none of the first can, the scenario is at fault."""
    errors = []
    for scenario in scenarios[:20]:
        if scenario.backend.real:
            raise scenario.error(("backend", "name"), "each run on a real device needs consent; use `quasilink run`")
    for scenario in scenarios[:20]:
        try:
            prepare(scenario)
            return
        except ScenarioError as error:
            errors.append(error)
    raise errors[0]


def sweep(
    scenario: Scenario,
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    trace: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> list[dict[str, Any]]:
    """Return each point's summary with its `point`. One that failed has `error` instead; resuming retries it."""
    if not scenario.sweep:
        raise scenario.error(
            ("sweep",), "there is nothing to sweep; add for example `sweep: {link.latency: [1 ms, 10 ms]}`"
        )
    if workers is not None and (workers < 1 or scheduler):
        raise ScenarioError("give a number of workers from 1 up, or a scheduler, and not both")
    folder = Folder(out, scenario, "sweep", resume)
    settings = list(points(scenario))
    every = {point_folder(out.absolute(), n): changed(folder.scenario, point) for n, point in enumerate(settings)}
    for path, point in every.items() if not folder.checks_every_input else ():
        Folder(path, point, "run", resume=True)  # refuses if a swept file has changed
    if folder.complete:
        return read_json(out / "summary.json")  # type: ignore[no-any-return]
    _check_one_runs(list(every.values()))
    due = {
        path: point
        for path, point in every.items()
        if not (path / "summary.json").exists() or (path / INCOMPLETE).exists()
    }
    count = min(workers or max((os.cpu_count() or 1) // 2, 2), len(due))
    errors: dict[Path, str | None] = {}
    with contextlib.ExitStack() as stack:
        if scheduler:
            outcomes = _on_dask(due, trace, stack.enter_context(contextlib.closing(_dask_client(scheduler))))
        else:
            outcomes = _on_workers(due, trace, count) if count > 1 else _here(due, trace)
        stack.enter_context(folder)
        stack.callback(outcomes.close)  # type: ignore[attr-defined]
        for path, error in outcomes:
            errors[path] = error
            if progress:
                progress(len(every) - len(due) + len(errors), len(every))
        summaries = [
            {"point": point} | ({"error": errors[path]} if errors.get(path) else read_json(path / "summary.json"))
            for point, path in zip(settings, every, strict=True)
        ]
        write_tables(out, summaries)
        folder.write_json("summary.json", summaries)
        folder.unfinished = any(errors.values())
    return summaries
