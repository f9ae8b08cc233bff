"""What a run on a device will cost, and what its user is told of its jobs."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ...core.units import SECOND, format_qpu_time
from ...scenarios.experiment.experiment import Experiment
from ..audit.run_warning import BIAS, warnings_in
from .store import Folder

__all__ = ["Queue", "order_of"]

_FINAL_STATUSES = {"DONE": "is done", "ERROR": "failed", "CANCELLED": "was cancelled"}


def order_of(experiment: Experiment, summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a dry run would have submitted. Raises `ScenarioError` if that exceeds `max_qpu_time`."""
    order = dict(summary["device"])
    warnings = list(summary["warnings"])
    limit = experiment.scenario.backend.max_qpu_time
    seconds = order.setdefault("qpu_seconds", 0.0)
    if not order.pop("simulated", True):  # then the audit judged made-up bits
        warnings = [
            "the device was not simulated for circuits this wide, so the counts may be those of a better F, and "
            "nothing is known of bias",
            *(warning.text for warning in warnings_in(summary) if warning.code != BIAS),
        ]
    if limit and seconds > limit / SECOND:
        raise experiment.scenario.error(
            ("backend", "max_qpu_time"),
            f"the run needs about {format_qpu_time(seconds)} of QPU time, and may take "
            f"{format_qpu_time(limit / SECOND)}; nothing was submitted. Use fewer shots or a shorter link.latency",
        )
    if (left := order.get("qpu_seconds_left")) is not None and seconds > left:
        warnings.append(f"the instance has only {format_qpu_time(left)} of QPU time left, so jobs may wait for more")
    return {"seed": experiment.seed, **order, "warnings": warnings}


class Queue:
    """The jobs of a stored run at IBM."""

    def __init__(self, folder: Folder, tell: Callable[[str], None] | None) -> None:
        self._folder = folder
        self._tell = tell
        self._ended: set[str] = set()

    def note(self, job: str, status: str, waiting: int | None) -> None:
        """Note a job's new status, and tell the user. `waiting` is the length of the device's queue, if known."""
        if status in _FINAL_STATUSES:
            self._ended.add(job)
        if self._tell:
            jobs = "job" if waiting == 1 else "jobs"
            queue = "" if waiting is None else f"; the device's queue holds {waiting} {jobs}"
            self._tell(f"job {job} {_FINAL_STATUSES.get(status, f'is {status.lower()}')}{queue}")

    @contextlib.contextmanager
    def advising(self) -> Iterator[None]:
        """On Ctrl-C, add a note that names the jobs which are still running, and says how to cancel them."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if running := [job for job in self._folder.job_ids() if job not in self._ended]:
                cancels = "".join(f'\n  QiskitRuntimeService().job("{job}").cancel()' for job in running)
                interrupt.add_note(
                    f"These jobs go on at IBM, and will be billed: {', '.join(running)}. Resuming fetches them, and "
                    f"submits none again. To cancel them instead, in Python with qiskit_ibm_runtime:{cancels}"
                )
            raise
