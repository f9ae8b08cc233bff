"""The commands as Python functions. A scenario is a path, a bundled name, a dict or a `Scenario`."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from quasilink.core.errors import ScenarioError
from quasilink.given_protocol import loaded_with
from quasilink.progress import progress_bar, tell
from quasilink.protocols.interface.node import Protocol
from quasilink.results import Result, Summaries, open_run
from quasilink.scenarios.model.loader import ScenarioLike, load
from quasilink.sim.processes import Cluster
from quasilink.studies.running import runner
from quasilink.studies.sweeps.replicas import run_scenario

__all__ = ["compare", "dry_run", "explore", "plan", "report", "run", "sweep", "verify"]


def with_backend(changes: Mapping[str, object] | None, backend: object) -> dict[str, object]:
    return dict(changes or {}) | ({} if backend is None else {"backend.name": "custom", "backend.mode": "compiled"})


def run(
    scenario: ScenarioLike | Protocol,
    *,
    protocol: Protocol | Callable[..., Protocol] | None = None,
    changes: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    trace: bool = False,
    backend: object = None,
    yes: bool = False,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Run a scenario, with `changes` by dotted key, and store it in `out` if that is given.

    `backend` is any Qiskit BackendV2. Nothing is submitted to an IBM device without `yes`; `dry_run` shows the cost.
    `protocol` is one written here, in a notebook or a test, in place of a file. It runs in local processes only.
    With `workers` or a Dask `scheduler`, the shots are split among the scenario's `replicas`, or 8.
    An `expect:` block raises nothing here: its verdict is `summary["expect"]`, and `verify` raises.
    """
    with (
        loaded_with(scenario, with_backend(changes, backend), protocol) as loaded,
        Cluster(backend) as cluster,
        progress_bar("replicas" if loaded.replicas or workers or scheduler else "shots", progress) as update,
    ):
        options = runner.Options(resume=resume, trace=trace, progress=update, confirm=lambda _: yes, tell=tell)
        return Result._of(
            run_scenario(loaded, cluster, None if out is None else Path(out), options, workers, scheduler)
        )


def verify(
    scenario: ScenarioLike | Protocol | Result,
    *,
    explore: bool = False,
    budget: int | str | None = None,
    **arguments: Any,
) -> Result:
    """Run a scenario as `run` does, or take a result, and raise AssertionError if an expectation or invariant fails.

    With `explore`, also search for faults that break it, within the `budget`, and raise if any do.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    if budget is not None and not explore:
        raise ScenarioError("a `budget` is that of a search for faults; give explore=True too")
    spread: dict[str, Any] = {
        name: arguments.pop(name) for name in ("workers", "scheduler") if explore and name in arguments
    }
    result = scenario if isinstance(scenario, Result) else run(scenario, **arguments)
    summary = result.summary
    if "expect" not in summary and not explore:
        raise ScenarioError("there is nothing to verify; give an `expect` block, or the protocol invariants")
    if failures := summary.get("expect", {}).get("failures"):
        raise AssertionError("\n".join([*failures, f"The seed was {summary['seed']}."]))
    of_search = _survived(result, budget, spread) if explore else []
    for warning in [*summary["warnings"], *of_search]:
        warnings.warn(warning, stacklevel=2)
    return result


def _survived(result: Result, budget: int | str | None, spread: Mapping[str, Any]) -> list[str]:
    """Search for faults that break a result's scenario. Raises AssertionError if any do, or returns the warnings."""
    __tracebackhide__ = True
    from quasilink.studies.testing.exploration import replay_block

    verdict = explore(result._storage.path / "scenario.yaml", budget=budget, **spread)
    if verdict["failure"]:
        raise AssertionError(f"{verdict['failure']}\nTo replay it, put this in the scenario:\n{replay_block(verdict)}")
    singles = verdict["covered"]["single faults"]
    if not singles["tried"]:
        reason = "the budget allows no run with one" if singles["of"] else "the run sends no message"
        raise ScenarioError(f"no fault was tried, since {reason}")
    partly = f"the budget reached only {singles['tried']} of the {singles['of']} single faults"
    return [*verdict["warnings"], partly] if singles["tried"] < singles["of"] else list(verdict["warnings"])


def explore(
    scenario: ScenarioLike | Protocol,
    *,
    protocol: Protocol | Callable[..., Protocol] | None = None,
    changes: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    budget: int | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Search for faults that break a scenario, within a `budget` of runs or a time such as "2 min".

    Returns the fewest `faults` that do and their `failure`, or None for both, and what was `covered`.
    """
    from quasilink.studies.testing.exploration import explore

    with (
        loaded_with(scenario, changes, protocol) as loaded,
        tempfile.TemporaryDirectory(prefix="quasilink-") as temporary,
        progress_bar("runs", progress) as update,
    ):
        folder = Path(temporary if out is None else out)
        return explore(loaded, folder, budget=budget, workers=workers, scheduler=scheduler, progress=update)


def dry_run(
    scenario: ScenarioLike,
    *,
    changes: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    backend: object = None,
) -> dict[str, Any]:
    """Return a compiled run's circuits, shots, jobs and QPU time without submitting, and save circuits in `out`."""
    loaded = load(scenario, with_backend(changes, backend))
    with Cluster(backend) as cluster:
        return runner.rehearse(loaded, cluster, None if out is None else Path(out))


def sweep(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    changes: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    trace: bool = False,
    progress: bool = False,
) -> Summaries:
    """Run every point of the `sweep:` block, and return their summaries. Without `out` they last as long as the list.

    Each summary has its `point`; one that failed has only that and `error`.
    """
    from quasilink.studies.sweeps.sweep import sweep

    loaded = load(scenario, changes)
    if out is None and (resume or trace):
        raise ScenarioError("resuming and tracing need a folder to store the sweep in; give `out`")
    folder = Path(tempfile.mkdtemp(prefix="quasilink-") if out is None else out)
    summaries = Summaries([], folder, temporary=out is None)
    with progress_bar("points", progress) as update:
        summaries += sweep(
            loaded, folder, workers=workers, scheduler=scheduler, resume=resume, trace=trace, progress=update
        )
    return summaries


def compare(*runs: Result | str | Path, **named: Result | str | Path) -> Summaries:
    """Set results or stored runs side by side, as in `compare(near=first, far=second).plot()`."""
    results = [
        (name, run if isinstance(run, Result) else open_run(run))
        for name, run in [*(("", run) for run in runs), *named.items()]
    ]
    if not results or not all(isinstance(result, Result) for _, result in results):
        raise ScenarioError("give one run or more; a sweep's points are side by side already")
    names = [name or (result.folder.name if result.folder else f"run {n}") for n, (name, result) in enumerate(results)]
    names = [f"{name} ({n})" if names.count(name) > 1 else name for n, name in enumerate(names)]
    return Summaries(({"point": {"run": n}} | r.summary for n, (_, r) in zip(names, results, strict=True)), None)


def plan(
    scenario: ScenarioLike, *, changes: Mapping[str, object] | None = None, target_error: float | None = None
) -> dict[str, Any]:
    """Predict κ, shots and virtual time, and find a circuit's cuts, without running."""
    from quasilink.studies.plans.plan import plan

    return plan(load(scenario, changes), target_error)


def report(folder: Result | Summaries | str | Path) -> Path:
    """Write the page and the figures of a run or a sweep into its folder, and return the page's path.

    One that was given no folder is first copied into a new temporary one, which stays.
    """
    from quasilink.reports import write_report

    if isinstance(folder, str | os.PathLike):
        return write_report(Path(folder))
    if folder._storage is None:
        raise ScenarioError("compared runs have no report together; give one of them")
    path = folder._storage.path
    if folder.folder is None:
        path = shutil.copytree(path, Path(tempfile.mkdtemp(prefix="quasilink-"), "report"))
    return write_report(path)
