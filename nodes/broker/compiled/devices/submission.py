"""Submits each job to IBM at most once, waits for its bits, and counts what it was billed."""

import contextlib
import math
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .....core.arrays import Mask, Reals
from .....proto import broker_pb2
from ...errors import BrokerError, impossible, malformed
from ...journal import Journal
from ..jobs import LONGEST_JOB
from .backends import Provider, without_secrets
from .ledger import Ledger

__all__ = ["INSTANCE", "Order", "Submitter", "check_instance", "wasted_seconds"]

INSTANCE = "instance:"  # in the ledger: the CRN under which the jobs were submitted
_SUBMITTING = "submitting"  # by digest: the tag of a job whose id is not known yet
_WASTED = "wasted"  # by id: the QPU seconds of a job that failed or was cancelled
_ENDED = ("DONE", "ERROR", "CANCELLED")
_FIRST_POLL_SECONDS = 0.1
_LONGEST_POLL_SECONDS = 10
_POLL_BACKOFF = 1.5


class Order(NamedTuple):
    """One job as it is submitted."""

    digest: str
    values: list[Reals]  # by PUB: its rows of parameter values
    circuits: list[Any]  # by PUB. A job that is only fetched has none
    shots: int
    seconds: float  # as estimated
    most_seconds: float | None  # the QPU time after which IBM is to cancel the job


def wasted_seconds(ledger: Ledger) -> dict[str, float]:
    """Return the QPU time of each of a run's jobs that failed or was cancelled."""
    return {job: float(seconds) for job, seconds in ledger.of_kind(_WASTED).items()}


def check_instance(provider: Provider, ledger: Ledger) -> None:
    """Refuse to go on under another instance, which cannot see the run's jobs and would pay for them again."""
    began = ledger.get(INSTANCE)
    now = provider.instance
    if began not in (None, now) and (ledger.jobs or ledger.of_kind(_SUBMITTING)):
        raise malformed(
            f"the run's jobs were submitted under the instance {provider.described(str(began))}, and this is "
            f"{provider.described(now)}, which cannot see them; nothing was submitted. Resume under the first, "
            "by QISKIT_IBM_INSTANCE or with a backend of that instance"
        )
    ledger.set(INSTANCE, now)


def _sampler_pubs(order: Order) -> Iterator[tuple[Any, ...]]:
    """The client drops the rows of a circuit without parameters, so each of those is a PUB of its own."""
    for circuit, values in zip(order.circuits, order.values, strict=True):
        yield from [(circuit, values)] if values.size else [(circuit,)] * len(values)


def _rows(order: Order, result: Sequence[Any]) -> list[list[Mask]]:
    """Return the bits by PUB, row, shot and place. A job of the first release may lack rows, which were not run."""
    arrays = (pub.data.c for pub in result)
    pieces = (array.to_bool_array(order="little").reshape(-1, array.num_shots, array.num_bits) for array in arrays)
    one_each = len(result) == len(order.values)
    counts = (1 if one_each or values.size else len(values) for values in order.values)
    return [[row for _ in range(count) for row in next(pieces)] for count in counts]


def _billed(handle: Any, estimate: float) -> float:
    """Return the QPU seconds that IBM charges for a job that has ended, or the estimate until it has counted them."""
    with contextlib.suppress(Exception):
        usage = handle.metrics()["usage"]
        seconds = float(usage["qpu_charge_time_seconds"] or 0)
        return max(seconds, estimate) if usage.get("status", "pending") == "pending" else seconds
    return estimate


class Submitter:
    """Submits a run's jobs to IBM, and keeps the ledger from which a resumed run fetches them instead."""

    def __init__(self, provider: Provider, ledger: Ledger, journal: Journal) -> None:
        self._provider = provider
        self._ledger = ledger
        self._journal = journal
        self._find_tagged()
        self.unclaimed = ledger.jobs
        """The ids of the earlier jobs that this run has not come to yet, by digest."""
        self.billed = wasted_seconds(ledger)
        """The QPU seconds of the jobs that are known to have ended, by id."""
        for job, seconds in self.billed.items():
            with contextlib.suppress(Exception):  # IBM may have counted them since
                self.billed[job] = _billed(provider.service.job(job), seconds)
            ledger.set(f"{_WASTED}:{job}", str(self.billed[job]))

    def run(self, orders: Sequence[Order]) -> list[list[list[Mask]]]:
        """Submit or fetch all jobs, wait for them, and return (shots, bits) arrays by job, PUB and row."""
        digests = {order.digest for order in orders}
        if (others := self.unclaimed.keys() - digests) and digests - self.unclaimed.keys():
            raise impossible(
                f"the jobs {', '.join(sorted(self.unclaimed[digest] for digest in others))} were submitted for other "
                "circuits than this run now makes, so resuming would pay twice; nothing was submitted. Resume with the "
                "release that began the run, or run again in a new folder"
            )
        handles = {order.digest: self._fetch_or_submit(order) for order in orders}
        self._wait(handles)
        for order in orders:
            self.billed[handles[order.digest].job_id()] = _billed(handles[order.digest], order.seconds)
        if failures := [failure for digest, handle in handles.items() if (failure := self._failure(digest, handle))]:
            self._journal.wait_until_saved()
            again = "that job alone" if len(failures) == 1 else "those jobs alone"
            raise impossible(f"{'; '.join(failures)}; --resume submits {again} again")
        return [self._result(order, handles[order.digest]) for order in orders]

    @contextlib.contextmanager
    def _service_errors(self, failure: str, remedy: str) -> Iterator[None]:
        """Turn the client's errors into a `BrokerError` that hides the token and says what `--resume` does."""
        try:
            yield
        except BrokerError:
            raise
        except Exception as error:
            reason = without_secrets(error, self._provider.service)
            raise impossible(f"{failure}: {reason}; --resume {remedy}") from None

    def _find_tagged(self) -> None:
        """Find the jobs that IBM took just before a run ended, so that their ids were never saved."""
        for digest, tag in self._ledger.of_kind(_SUBMITTING).items():
            with self._service_errors(f"IBM could not say whether it has a job with the tag {tag}", "asks again"):
                found = self._provider.service.jobs(job_tags=[tag], limit=1)
            if found:
                self._submitted(digest, found[0])

    def _submitted(self, digest: str, handle: Any) -> None:
        self._ledger.set(digest, handle.job_id())
        self._ledger.remove(f"{_SUBMITTING}:{digest}")

    def _fetch_or_submit(self, order: Order) -> Any:
        """Return the order's job. A new job's tag is saved before submission, so that a resumed run can find it."""
        if job := self.unclaimed.pop(order.digest, None):
            instance = self._provider.described(self._provider.instance)
            with self._service_errors(f"job {job} could not be fetched under the instance {instance}", "tries again"):
                return self._provider.service.job(job)
        tag = self._ledger.kept(f"{_SUBMITTING}:{order.digest}", lambda: f"quasilink-{secrets.token_hex(8)}")
        self._journal.wait_until_saved()
        with self._service_errors("a job could not be submitted", "goes on from here"):
            handle = self._submit(order, tag)
        self._submitted(order.digest, handle)
        return handle

    def _submit(self, order: Order, tag: str) -> Any:
        from qiskit_ibm_runtime.executor_sampler import SamplerV2 as Sampler  # in 0.50 the top level has the old one

        sampler = Sampler(mode=self._provider.backend)
        sampler.options.environment.job_tags = [tag]
        if order.most_seconds:
            sampler.options.max_execution_time = min(math.ceil(order.most_seconds), LONGEST_JOB)
        return sampler.run(list(_sampler_pubs(order)), shots=order.shots)

    def _queue_length(self) -> int | None:
        with contextlib.suppress(Exception):  # it is only shown
            return int(self._provider.backend.status().pending_jobs)
        return None

    def _wait(self, handles: Mapping[str, Any]) -> None:
        """Poll until all jobs have ended, and report each change of status."""
        reported: dict[str, broker_pb2.Job] = {}
        waiting = dict(handles)
        pause = _FIRST_POLL_SECONDS
        while True:
            for digest, handle in list(waiting.items()):
                with self._service_errors(f"job {handle.job_id()} could not be fetched", "tries again"):
                    status = str(handle.status())
                queue = self._queue_length() if status == "QUEUED" else None
                update = broker_pb2.Job(digest=digest, id=handle.job_id(), status=status, queue=queue)
                if reported.get(digest) != update:
                    self._journal.report(update)
                    reported[digest] = update
                if status in _ENDED:
                    del waiting[digest]
            if not waiting:
                return
            time.sleep(pause)
            pause = min(_POLL_BACKOFF * pause, _LONGEST_POLL_SECONDS)

    def _failure(self, digest: str, handle: Any) -> str | None:
        """Say how a job that has ended went wrong, if it did. It then counts as wasted, and can be submitted again."""
        job = handle.job_id()
        status = str(handle.status())
        if status == "DONE":
            return None
        self._ledger.set(f"{_WASTED}:{job}", str(self.billed[job]))
        self._ledger.remove(digest)
        if status == "CANCELLED":
            return f"job {job} was cancelled"
        return f"job {job} failed: {without_secrets(RuntimeError(handle.error_message()), self._provider.service)}"

    def _result(self, order: Order, handle: Any) -> list[list[Mask]]:
        with self._service_errors(f"job {handle.job_id()} could not be fetched", "tries again"):
            return _rows(order, handle.result())
