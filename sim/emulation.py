"""A run from the network's side: a session at the broker, a stream to each node, and what comes back."""

import json
import math
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import grpc
import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Integers
from ..core.bits import Bits
from ..core.errors import QuasilinkError, RunError
from ..core.fields import read_fields
from ..core.units import SECOND, format_time
from ..proto import broker_pb2, broker_pb2_grpc, node_pb2
from ..proto.transport import Stream
from ..protocols.task import Hop, Stage
from ..scenarios.experiment.experiment import Experiment
from ..scenarios.experiment.node_tasks import node_task
from . import start_messages
from .network import Network
from .node_client import NodeClient
from .processes import Process
from .trace import Trace
from .watchdog import Watchdog

__all__ = ["Emulation", "Jobs", "Record"]

_LOCAL_TIMEOUT = 600  # wall seconds that a local process may take for one step
_REMOTE_TIMEOUT = 20  # likewise for one on another host


class Record(NamedTuple):
    """Some batches of the columns that one node has recorded."""

    batches: Integers  # their numbers
    sizes: Integers  # by batch: its shots
    times: Integers  # by batch: when it was recorded, in picoseconds
    columns: dict[str, NDArray[Any]]  # each with one value for each shot


class Jobs(NamedTuple):
    """How a run keeps track of a device's jobs.

    `known` has the stored entries, such as job ids by digest, and `save(key, value)` stores a new one. In a `rehearsal`
    no job is submitted.
    """

    known: Mapping[str, str]
    save: Callable[[str, str], None]
    rehearsal: bool
    news: Callable[[str, str, int | None], None] | None = None
    """Called with a job's id, its new status and the length of the device's queue."""
    fetch_only: str = ""
    """If set, the reason why no further job can be submitted."""


def _record(node: str, record: node_pb2.Record) -> Record:
    batches, sizes, times = (np.array(values, np.int64) for values in (record.batches, record.shots, record.times))
    try:
        fields = read_fields(record.columns)
        columns = {name: value.values if isinstance(value, Bits) else value for name, value in fields.items()}
        shots = int(sizes.sum())
        if not len(batches) == len(sizes) == len(times) or any(np.shape(v) != (shots,) for v in columns.values()):
            raise ValueError("it does not have one value for each shot")
    except ValueError as error:
        raise RunError(f"{node} handed over a malformed record: {error}") from None
    return Record(batches, sizes, times, columns)


class Emulation:
    """One run. It has one session, or with `target_error` several, one after another in virtual time."""

    def __init__(
        self, experiment: Experiment, processes: dict[str, Process], jobs: Jobs, trace: Trace | None = None
    ) -> None:
        for process in processes.values():
            process.connect()
        self.network = Network(experiment, trace)
        self.notes: dict[str, dict[str, Any]] = {}
        self.agreed: dict[int, list[float]] = {}
        """By hop: the calibrations that the nodes are to keep to in the next session."""
        self.reports: list[dict[str, Any]] = []
        """The broker's reports, one for each session."""
        self.began = time.perf_counter()
        self._unread: dict[str, set[str]] = {node: set() for node in experiment.nodes}
        self._warnings: dict[str, None] = {}
        self._experiment = experiment
        self._processes = processes
        self._jobs = jobs
        self._traced = trace is not None

    @property
    def processes(self) -> dict[str, int | str]:
        """Each process's id, or its address if it is not ours."""
        others = {
            name: process.child.pid if process.child else process.address for name, process in self._processes.items()
        }
        return {"network": os.getpid()} | others

    @property
    def unread_settings(self) -> set[str]:
        """The fields of `Batching` that every node says it never looked at."""
        return set.intersection(*self._unread.values())

    @property
    def warnings(self) -> list[str]:
        """The warnings of the nodes, the network and the broker, each once."""
        network = self.network
        warnings = list(self._warnings)
        if self._experiment.scenario.real_time:
            warnings.append(
                "real time: the nodes' speed on this machine entered the results, so the run is not reproducible"
            )
        if network.behind_since is not None:
            warnings.append(
                f"real time: the run fell behind the wall clock at virtual time {format_time(network.behind_since)}, "
                f"by up to {network.lag:.3g} s; raise real_time.scale"
            )
        reported = [warning for report in self.reports for warning in report.get("warnings", ())]
        return list(dict.fromkeys(warnings + network.faults.warnings() + reported))

    def last_answer(self, hop: Hop) -> list[float]:
        """Return the quantities that a hop's source was told when it last asked for its calibration."""
        notes = self.notes.get(hop.source, {})
        if f"agreed fidelity {hop.number}" not in notes:
            raise RunError(f'{hop.source} has no note "agreed fidelity {hop.number}", which target_error needs')
        return list(notes.get(f"agreed measured {hop.number}", [notes[f"agreed fidelity {hop.number}"]]))

    def session(self, stages: Sequence[Stage], on_record: Callable[[str, Record], None]) -> None:
        """Run one session of these stages to its end, calling `on_record(node, record)` as records come in."""
        experiment = self._experiment
        broker = self._processes["broker"]
        number = len(self.reports)

        def on_reply(node: str, reply: node_pb2.Reply) -> None:
            self._read_reply(node, reply, on_record)

        with Watchdog(self._processes) as watch:
            notices = watch.open(broker, broker_pb2_grpc.BrokerStub(broker.channel).Session)  # type: ignore[no-untyped-call]
            opened = self._open_session(number, notices, watch)
            if experiment.scenario.backend.device and not number:
                self.began = time.perf_counter()  # loading the device was start-up
            listener = threading.Thread(
                target=self._listen, args=(broker, notices, watch, opened.awaits_saves), daemon=True
            )
            listener.start()
            peers = [self._node_client(node, number, stages, opened.tokens[node], watch) for node in experiment.nodes]
            try:
                self.network.run(peers, on_reply)
            except BaseException:
                # Read the broker's last notices, in case a job's id is on its way.
                notices.end()
                listener.join(1)
                raise
            notices.end()
            listener.join(_LOCAL_TIMEOUT)
            if len(self.reports) == number:
                raise watch.error(f"{broker} gave no report", lost=True)

    def _open_session(self, number: int, notices: Stream[Any, Any], watch: Watchdog) -> broker_pb2.Opened:
        """Send the broker the session's settings, and return its answer with the nodes' tokens."""
        experiment = self._experiment
        broker = self._processes["broker"]
        jobs = self._jobs
        notices.send(start_messages.control(experiment, number, jobs.known, jobs.rehearsal, jobs.fetch_only))
        patience = _LOCAL_TIMEOUT if broker.child or experiment.scenario.backend.compiled else self._patience(broker)
        try:
            opened: broker_pb2.Opened = watch.receive(broker, notices, patience).opened
        except RunError as error:
            cause: Any = error.__cause__
            if isinstance(cause, grpc.RpcError) and cause.code() == grpc.StatusCode.INVALID_ARGUMENT:
                # Only the broker knows the backends, so this mistake in the scenario shows only now.
                raise experiment.scenario.error(("backend",), cause.details()) from None
            raise
        return opened

    def _node_client(self, node: str, number: int, stages: Sequence[Stage], token: str, watch: Watchdog) -> NodeClient:
        """Open the stream to a node for session `number`. `token` is the node's at the broker."""
        experiment = self._experiment
        broker = self._processes["broker"]
        start = start_messages.start(
            experiment, node, number, node_task(experiment, node, stages, self.notes, self.agreed)
        )
        start.trace = self._traced
        start.clock_steps.extend(self.network.faults.clock_steps(node))
        start.broker.address = broker.address
        start.broker.authority = broker.authority
        start.broker.token = token
        start.broker.compiled = experiment.scenario.backend.compiled
        process = self._processes[node]
        pauses = self.network.faults.pauses(node)
        start.unpaused = not (pauses or experiment.scenario.real_time)
        return NodeClient(process, watch, start, self.network.now, pauses, self._patience(process))

    def _read_reply(self, node: str, reply: node_pb2.Reply, on_record: Callable[[str, Record], None]) -> None:
        """Pass on a reply's records, and keep its warnings, notes and unread settings."""
        for record in reply.records:
            on_record(node, _record(node, record))
        self._unread[node].update(reply.settings_unread, ["shots"] if reply.shots_unread else ())
        self._warnings.update(dict.fromkeys(reply.warnings))
        for name, value in sorted(reply.notes.items()):
            try:
                self.notes.setdefault(node, {})[name] = json.loads(value)
            except ValueError:
                raise RunError(f'the note "{name}" of {node} is not JSON') from None

    def _patience(self, process: Process) -> float:
        """Return the wall seconds to wait for a process's answer."""
        scenario = self._experiment.scenario
        if scenario.patience:
            return scenario.patience / SECOND
        if scenario.backend.compiled:  # a node may be waiting for a device's queue
            return math.inf
        return _LOCAL_TIMEOUT if process.child else _REMOTE_TIMEOUT

    def _listen(self, broker: Process, notices: Stream[Any, Any], watch: Watchdog, confirm: bool) -> None:
        """Take the broker's notices. With `confirm`, tell it whenever one about a job is on disk."""
        saved = 0
        try:
            while notice := notices.receive():
                job = notice.job
                if not notice.HasField("job"):
                    self.reports.append(json.loads(notice.report))
                elif not job.status:
                    self._jobs.save(job.digest, job.id)
                    saved += 1
                    if confirm:
                        notices.send(broker_pb2.Control(saved=saved))
                elif self._jobs.news:
                    self._jobs.news(job.id, job.status, job.queue if job.HasField("queue") else None)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.CANCELLED:
                time.sleep(0.3)  # so that a death is reported as one
                watch.fail(RunError(watch.describe(broker, error)))
        except QuasilinkError as error:
            remedy = "--resume finds those that were, and submits none twice"
            watch.fail(RunError(f"{error}. No job is submitted until its record is saved; {remedy}"))
