"""One session of the broker: its nodes, their interconnects, and every batch that holds qubits."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Integers, Mask
from ...core.bits import pack
from ...core.gates import Gate
from ...core.limits import BATCH
from ...core.log_sampling import LogSample
from ...core.randomness import derive_seed
from ...core.units import LONGEST
from ...proto import TABLES, broker_pb2
from ...theory.decoherence import Decay
from .batch_store import BatchStore, StoredBatches
from .compiled.recording import Recording
from .errors import impossible, malformed, too_large
from .execution import Execution, NodeState, Outcome, Shared
from .interconnect import Interconnect, Source
from .joined_batches import JoinedBatches
from .journal import Journal
from .live.statevector import StatevectorState
from .occupancy import Occupancy
from .tables import Table
from .wait_log import WaitLog

if TYPE_CHECKING:
    from .compiled.dispatch import Executor

__all__ = ["Session"]


def _station(node: broker_pb2.Memory, rank: int, seed: int) -> NodeState:
    decay = Decay.of(node.t1 if node.HasField("t1") else None, node.t2 if node.HasField("t2") else None)
    if not 0 < decay.t2 <= 2 * decay.t1:
        raise malformed(f"{node.name} needs 0 < t2 ≤ 2·t1")
    # A stream for each node, so that it does not matter whose request comes first.
    random = np.random.default_rng(derive_seed(seed, "broker", node.name))
    cutoff = node.cutoff if node.HasField("cutoff") else None
    misread = node.misread_zero, node.misread_one
    if not all(0 <= chance <= 1 for chance in misread):
        raise malformed(f"the chances that {node.name} misreads must be from 0 to 1")
    return NodeState(node.name, rank, decay, cutoff, misread, random, {}, {}, Occupancy())


class Session:
    def __init__(self, control: broker_pb2.Control, backend: object, journal: Journal) -> None:
        self._backend = control.backend
        self._lock = threading.Lock()
        self.stations = {node.name: _station(node, rank, control.seed) for rank, node in enumerate(control.nodes)}
        self._sources: dict[tuple[str, ...], Source] = {}
        for spec in control.interconnects:
            if not {spec.source, spec.target} <= set(self.stations):
                raise malformed(f"an interconnect joins {spec.source} and {spec.target}, and one is no node")
            source = self._sources.setdefault(tuple(sorted((spec.source, spec.target))), Source(spec.generation.modes))
            self.stations[spec.source].outlets[spec.target] = Interconnect(spec, source, control.backend.coherent_error)
        self._cohorts = BatchStore(Recording if control.backend.compiled else StatevectorState)
        self._mergers = JoinedBatches(self._cohorts)
        witnesses = LogSample(control.witnesses.shots, control.witnesses.batches)
        if witnesses.shots > BATCH:
            raise malformed(f"a batch has at most {BATCH} witnesses")
        self._logbook = WaitLog(witnesses) if all(witnesses) else None
        self._shared = Shared(self.stations, control.backend.compiled, control.backend.gate_error, self._logbook)
        self._executor: Executor | None = None
        self._settled: dict[int, dict[str, Mask]] = {}
        if control.backend.compiled:
            from .compiled import dispatch  # slow to import

            self._executor = dispatch.Executor(control.backend, control.seed, backend, journal)

    def handle(self, node: str, request: broker_pb2.Request) -> broker_pb2.Response:
        station = self.stations[node]
        response = broker_pb2.Response()
        for table in request.tables:
            if table.id >= TABLES:
                raise malformed(f"a table's id must be below {TABLES}")
            options = (
                (Gate(g.name, tuple(g.qubits), tuple(g.params)) for g in option.gates) for option in table.options
            )
            station.tables[table.id] = Table(options, self._backend.coherent_error)
        with self._lock:
            for program in request.programs:
                self._run(station, program, response)
            if request.settles or request.finish:
                self._settle(node, request, response)
        return response

    def report(self) -> dict[str, Any]:
        report: dict[str, Any] = {"memory_qubits": {name: s.occupancy.peak() for name, s in self.stations.items()}}
        report["sources"] = [{"between": ends, "pairs": s.pairs, "busy": s.busy} for ends, s in self._sources.items()]
        if self._logbook:
            report["logbook"] = self._logbook.report()
        return report | (self._executor.report() if self._executor else {})

    def _run(self, station: NodeState, program: broker_pb2.Program, response: broker_pb2.Response) -> None:
        batches = list(program.batches)
        sizes = list(program.shots)
        times = list(program.times)
        if not 0 < len(set(batches)) == len(batches) == len(sizes) == len(times) or min(sizes) < 1:
            raise malformed("a program needs distinct batches, each with its shots and its time")
        if not 0 <= min(times) <= max(times) <= LONGEST:
            raise malformed("a program's time is out of range")
        if (length := sum(sizes)) > BATCH:
            raise too_large(f"a program has {length} shots, and the limit is {BATCH}")
        if self._settled and not self._settled.keys().isdisjoint(batches):
            raise impossible("a batch cannot go on once its results have been read: a device would have ended the shot")
        if program.HasField("joins"):
            self._mergers.join(batches[0], program.joins, sizes[0])
        gathered: list[list[Any]] = []
        for cohort, places, shots, instructions in self._gather(program, batches, sizes):
            own_times = times if places is None else [times[place] for place in places]
            execution = Execution(station, self._shared, cohort, own_times, (length, shots))
            try:
                outcomes = [outcome for step in instructions if (outcome := execution.run(step))]
            finally:  # one node's refused request must not take the others' qubits with it
                if cohort.held or self._executor:
                    self._cohorts.put(cohort)
                elif self._mergers.roots:
                    self._mergers.release(cohort.batches[0])
            gathered.append([outcomes, places, shots])
        measured = (step for step in program.instructions if step.kind in (step.MEASURE, step.ENTANGLE))
        for number, step in enumerate(measured):
            outcome = _in_order([(outcomes[number], places, shots) for outcomes, places, shots in gathered])
            result = response.results.add()
            if outcome.outcomes is not None:
                pack(outcome.outcomes, len(step.qubits), result.outcomes)
            if outcome.expired is not None:
                pack(outcome.expired, 1, result.expired)
            if outcome.ready is not None:
                result.ready.extend(outcome.ready.tolist())

    def _gather(
        self, program: broker_pb2.Program, batches: list[int], sizes: list[int]
    ) -> Iterator[tuple[StoredBatches, list[int] | None, Integers | None, Sequence[broker_pb2.Instruction]]]:
        """Yield what `BatchStore.gather` does, with the instructions for each. Joined batches go one by one."""
        roots = self._mergers.roots
        if roots.keys().isdisjoint(batches):
            yield from ((*found, program.instructions) for found in self._cohorts.gather(batches, sizes))
            return
        for place, (batch, size, start) in enumerate(
            zip(batches, sizes, itertools.accumulate([0, *sizes]), strict=False)
        ):
            steps = [self._mergers.translated(step, batch) if batch in roots else step for step in program.instructions]
            cohort, _, _ = next(self._cohorts.gather([roots.get(batch, batch)], [size]))
            yield cohort, [place], np.arange(start, start + size), steps

    def _settle(self, node: str, request: broker_pb2.Request, response: broker_pb2.Response) -> None:
        if self._executor is None:
            raise impossible("live mode has nothing to settle")
        homes = self._cohorts.homes
        due = sorted(homes if request.finish else homes.keys() & {settle.batch for settle in request.settles})
        sizes = [homes[batch][0].sizes[homes[batch][1]] for batch in due]
        if not request.finish and any(homes[batch][0].held for batch in due):
            raise impossible(
                "a device cannot stop for Python to read a measured bit while the batch still holds qubits"
            )
        cohorts = [cohort for cohort, _, _ in self._cohorts.gather(due, sizes)] if due else []
        recordings = [cohort.joint for cohort in cohorts if isinstance(cohort.joint, Recording)]
        for cohort, bits in zip(cohorts, self._executor.run(recordings, last=request.finish), strict=True):
            for batch, start, stop in zip(cohort.batches, cohort.starts, cohort.starts[1:], strict=False):
                self._settled[batch] = {handle: values[start:stop] for handle, values in bits.items()}
        for settle in request.settles:
            known = self._settled.get(settle.batch, {})
            if not settle.handles or not known.keys() >= set(settle.handles):
                raise malformed(f"{node} asked for a measurement that batch {settle.batch} does not have")
            values = np.sum([known[handle].astype(np.int64) << place for place, handle in enumerate(settle.handles)], 0)
            pack(values, len(settle.handles), response.settled.add())


def _in_order(parts: Sequence[tuple[Outcome, list[int] | None, Integers | None]]) -> Outcome:
    """Put the outcomes of several cohorts back in the order in which the node named the batches."""
    if parts[0][1] is None:
        return parts[0][0]
    fields: list[Integers | None] = []
    for number, name in enumerate(Outcome._fields):
        if parts[0][0][number] is None:
            fields.append(None)
            continue
        values = np.concatenate([outcome[number] for outcome, _, _ in parts])
        ordered = np.empty_like(values)
        ordered[np.concatenate([places if name == "ready" else shots for _, places, shots in parts])] = values
        fields.append(ordered)
    return Outcome(*fields)
