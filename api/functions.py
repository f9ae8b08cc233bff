"""The commands as Python functions. A scenario is a path, a bundled name, a dict or a `Scenario`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from quasilink.progress import progress_bar
from quasilink.scenarios.model.loader import ScenarioLike, load
from quasilink.sim.cluster import Cluster
from quasilink.studies.running import runner
from quasilink.studies.running.result import Result

__all__ = ["dry_run", "plan", "report", "run", "sweep"]


def with_backend(changes: Mapping[str, object] | None, backend: object) -> dict[str, object]:
    return dict(changes or {}) | ({} if backend is None else {"backend.name": "custom", "backend.mode": "compiled"})


def run(
    scenario: ScenarioLike,
    *,
    changes: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    trace: bool = False,
    backend: object = None,
    yes: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario, with `changes` by dotted key, and store it in `out` if that is given.

    `backend` is any Qiskit BackendV2. Nothing is submitted to an IBM device without `yes`; `dry_run` shows the cost.
    An `expect:` block raises nothing here: its verdict is `summary["expect"]`.
    """
    loaded = load(scenario, with_backend(changes, backend))
    with Cluster(backend) as cluster, progress_bar("shots", progress) as update:
        options = runner.Options(resume=resume, trace=trace, progress=update, confirm=lambda _: yes)
        return runner.run(loaded, cluster, None if out is None else Path(out), options)


def dry_run(
    scenario: ScenarioLike,
    *,
    changes: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    backend: object = None,
) -> dict[str, Any]:
    """Return the circuits, shots and jobs that a compiled run would submit, and save the circuits in `out`."""
    loaded = load(scenario, with_backend(changes, backend))
    with Cluster(backend) as cluster:
        return runner.rehearse(loaded, cluster, None if out is None else Path(out))


def sweep(
    scenario: ScenarioLike,
    *,
    out: str | Path,
    changes: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    trace: bool = False,
    progress: bool = False,
) -> list[dict[str, Any]]:
    """Run every point of the `sweep:` block.

    Each summary has its `point`; one that failed has only that and `error`.
    """
    from quasilink.studies.sweeps.sweep import sweep

    loaded = load(scenario, changes)
    with progress_bar("points", progress) as update:
        return sweep(
            loaded, Path(out), workers=workers, scheduler=scheduler, resume=resume, trace=trace, progress=update
        )


def plan(
    scenario: ScenarioLike, *, changes: Mapping[str, object] | None = None, target_error: float | None = None
) -> dict[str, Any]:
    """Predict κ, shots and virtual time, and find a circuit's cuts, without running."""
    from quasilink.studies.plans.plan import plan

    return plan(load(scenario, changes), target_error)


def report(folder: str | Path) -> Path:
    """Write the page and the figures of a stored run or sweep into its folder, and return the page's path."""
    from quasilink.studies.report.build import write_report

    return write_report(Path(folder))
