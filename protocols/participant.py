"""A node's way through the stages of a transfer or a circuit: tune, calibrate, agree on F, then carry the data."""

import collections
import functools
import itertools
from collections.abc import Mapping

import numpy as np

from ..core.arrays import Mask
from ..core.bits import Bits
from ..core.errors import RunError
from ..theory import tuning
from ..theory.decompositions.terms import calibrated_fidelity, calibration, decompose
from . import qpd
from .channels import Channel, Direct, NoInterconnect, Pairs, Teleportation
from .coordination import Chooser, SlotClock
from .interface.batches import Batch, Batches
from .interface.node import Message, Node, Signal
from .passage import Passage
from .roles import Fragment, Readout, States, receive_and_measure
from .task import Hop, NodeTask, Schedule, Settings, Stage

__all__ = ["run_qpd"]


async def run_qpd(node: Node, pairs: Pairs | None = None) -> None:
    """Play this node's part in the scenario's transfer or circuit. `pairs` replaces teleportation's source of pairs."""
    if not node.task:
        raise RunError(
            f"run_qpd needs a scenario with a `transfer`, and a node named sender or receiver, not {node.name}"
        )
    await _Participant(node, pairs or Pairs()).run()


class _Survival:
    """The receiver's count of |0…0⟩ in one calibration or tuning stage."""

    def __init__(self, node: Node, hop: Hop) -> None:
        self._node, self._hop = node, hop
        self._unsettled: list[tuple[int, Bits, Mask | None]] = []
        self._survived = self._sent = 0

    def add(self, batch: Batch, result: Bits) -> None:
        self._unsettled.append((batch.number, result, batch.lost))
        if not result.handles:
            self._settle()

    def fidelity(self) -> float:
        self._settle()
        return calibrated_fidelity(self._survived / self._sent, self._hop.width) if self._sent else 0.0

    def _settle(self) -> None:
        hop, settled = self._hop, self._node.settle([entry[:2] for entry in self._unsettled])
        for values, (_, _, lost) in zip(settled, self._unsettled, strict=True):
            kept = values if lost is None else values[~lost]
            self._sent += len(kept) * hop.groups
            for group in range(hop.groups):
                self._survived += int(np.count_nonzero(kept >> group * hop.width & 2**hop.width - 1 == 0))
        self._unsettled.clear()


class _Participant:
    def __init__(self, node: Node, pairs: Pairs) -> None:
        task = NodeTask.from_json(node.task)
        self._node, self._task, self._pairs = node, task, pairs
        self._hops = {hop.number: hop for hop in task.hops}
        self._schedule = Schedule(task.stages, node.batching.size)
        self._settings = Settings(task.states, task.cycle)
        self._readout = Readout(task.bases or ())
        self._states = States(task.amplitudes) if task.amplitudes else None
        self._fragment = None if task.steps is None else Fragment(task.steps, task.measured or [], self._readout)
        self._clock = SlotClock(node)
        self._choosers = {number: Chooser(node, number, task.coordination, self._clock) for number in self._hops}
        self._passages: dict[tuple[Stage, int], Passage] = {}
        self._survivals: dict[Stage, _Survival] = {}
        self._measured: dict[Stage, float] = {}
        self._fidelities: dict[tuple[int, int], float] = {}  # by stretch and hop
        self._quaternions = dict(task.tuned)
        self._meetings: dict[tuple[str, int], Signal] = collections.defaultdict(lambda: node.signal("the other nodes"))
        self._meeting_numbers = itertools.count()
        self._batches = Batches(node, self._run_batch, independent=self._fragment is None)
        self._batches.answer("fidelity", self._answer_fidelity)
        self._batches.answer("time", lambda _: {"clock": node.clock()})
        self._batches.answer("meet", self._answer_meeting)

    async def run(self) -> None:
        node, task = self._node, self._task
        if node.name not in task.leaders:
            return
        synchroniser = None
        if task.clock_sync:
            await self._clock.synchronise(self._batches, self._hops[0].target)
            synchroniser = node.spawn(self._keep_synchronised())
        delay = self._clock.until_middle if task.coordination == "shared-clock" else None
        for stage in self._schedule.stages:
            if stage.hop is None:
                await self._meet()
                if task.starts:
                    await self._batches.start(stage.shots, first=stage.first, delay=delay)
                if stage is not self._schedule.stages[-1]:
                    await self._meet()
            elif stage.hop in self._hops and self._hops[stage.hop].source == node.name:
                await self._batches.start(stage.shots, first=stage.first, delay=delay)
                await self._ask_fidelity(stage, self._hops[stage.hop])
        if synchroniser:
            synchroniser.cancel()

    async def _run_batch(self, batch: Batch) -> None:
        stage = self._schedule.stage(batch.number)
        if stage.hop is not None:
            await self._probe(batch, stage, self._passage(stage, stage.hop))
            return
        state, basis = self._settings.of(self._schedule.position(stage, batch.number), batch.shots)
        if self._fragment:
            await self._fragment.run(batch, functools.partial(self._passage, stage), basis)
        elif self._states:
            await qpd.send(batch, self._passage(stage, 0), functools.partial(self._states.prepare, batch, state))
        else:
            await receive_and_measure(batch, self._passage(stage, 0), self._readout, basis)

    async def _probe(self, batch: Batch, stage: Stage, passage: Passage) -> None:
        """Send |0…0⟩ through the twirled channel, which waits just as the data will."""
        hop = passage.hop
        if hop.source == self._node.name:
            await qpd.send(batch, passage, functools.partial(batch.qpu.allocate, hop.qubits))
            return
        if self._fragment:
            result = await batch.qpu.measure(*await qpd.receive(batch, passage))
            batch.record(result=result)
        else:
            basis = np.zeros(batch.shots, np.int64)
            result = await receive_and_measure(batch, passage, _computational(hop.qubits), basis)
        if stage not in self._survivals:
            self._survivals[stage] = _Survival(self._node, hop)
        self._survivals[stage].add(batch, result)

    def _passage(self, stage: Stage, number: int) -> Passage:
        if passage := self._passages.get((stage, number)):
            return passage
        hop = self._hops[number]
        quaternion = self._quaternions.get(hop.calibrated_by)
        if stage.purpose == "tuning":
            hop, quaternion = hop._replace(groups=hop.qubits), tuning.PROBES[stage.offset]
        if stage.purpose != "data":
            decomposition = calibration(hop.width)
        elif hop.method == "qpd" and hop.fidelity is None:
            fidelity = self._fidelities[stage.stretch, hop.calibrated_by]
            decomposition = decompose("qpd", self._task.twirl, hop.width, fidelity)
        else:
            decomposition = decompose(hop.method, self._task.twirl, hop.width, hop.fidelity or 0.0)
        channel: Channel
        if decomposition.classical:
            channel = NoInterconnect(hop)
        elif hop.kind == "direct":
            channel = Direct(hop)
        else:
            channel = Teleportation(hop, self._pairs, tuning.rotation(quaternion) if quaternion else None)
        passage = self._passages[stage, number] = Passage(hop, decomposition, channel, self._choosers[number])
        return passage

    async def _ask_fidelity(self, stage: Stage, hop: Hop) -> None:
        if stage.purpose == "calibration" and hop.fidelity is not None:
            return  # more shots for a calibration that was agreed on earlier
        answer = await self._batches.ask(hop.target, "fidelity", stage=stage.first)
        fidelity = self._measured[stage] = answer.fields["fidelity"]
        if stage.purpose == "calibration":
            self._fidelities[stage.stretch, hop.number] = fidelity
            self._node.note(f"agreed fidelity {hop.number}", fidelity)
        elif stage.offset == len(tuning.PROBES) - 1:
            probes = [f for s, f in self._measured.items() if s.purpose == "tuning" and s.hop == hop.number]
            self._quaternions[hop.number] = tuning.best_quaternion(probes)
            self._node.note(f"tuning {hop.number}", self._quaternions[hop.number])

    def _answer_fidelity(self, question: Message) -> Mapping[str, object]:
        """Give the same answer however often it is asked for, so that both ends sample alike."""
        stage = self._schedule.stage(question.fields["stage"])
        if stage not in self._measured:
            survival = self._survivals.get(stage)
            self._measured[stage] = survival.fidelity() if survival else 0.0
            if stage.purpose == "calibration" and stage.hop is not None:
                self._fidelities[stage.stretch, stage.hop] = self._measured[stage]
        return {"fidelity": self._measured[stage]}

    async def _meet(self) -> None:
        """Wait until every node that starts batches has come this far."""
        first, *others = self._task.leaders
        number = next(self._meeting_numbers)
        if self._node.name != first:
            await self._batches.ask(first, "meet", number=number)
            await self._meetings[first, number].wait()
            return
        for peer in others:
            await self._meetings[peer, number].wait()
        for told in [self._node.spawn(self._batches.ask(peer, "meet", number=number)) for peer in others]:
            await told.join()

    def _answer_meeting(self, question: Message) -> Mapping[str, object]:
        self._meetings[question.source, question.fields["number"]].set()
        return {}

    async def _keep_synchronised(self) -> None:
        due = self._node.clock()
        while True:
            due += self._task.clock_sync
            await self._node.sleep(max(due - self._node.clock(), 0))
            await self._clock.synchronise(self._batches, self._hops[0].target)


@functools.cache
def _computational(qubits: int) -> Readout:
    return Readout(["Z" * qubits])
