"""A node's walk through the steps of its fragment, once for each batch."""

import functools
import operator
from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from ...core.arrays import WORD, Integers, Mask
from ...core.bits import Bits
from ...core.gates import GateTable
from ...theory.decoherence import Decay
from ...theory.decompositions.sampling import Choice
from .. import qpd
from ..channels import Qubits
from ..circuit_steps import (
    Apply,
    CatDisentangle,
    CatEntangle,
    Condition,
    CorrectControl,
    Cut,
    Measure,
    Receive,
    ReceiveBit,
    ReceiveCopy,
    Reset,
    Send,
    SendBit,
    Step,
    node_name,
    wire_seat,
)
from ..hop_endpoint import HopEndpoint
from ..interface.batches import Batch
from ..readout_mitigation import ReadoutMitigator, site_name
from ..task import NodeTask
from ..transfer import MeasurementBases
from . import gate_cut, remote_gate
from .idle_mitigation import IdleMitigator

__all__ = ["FragmentExecutor", "bit_column", "result_column"]


def bit_column(bit: int) -> str:
    """Name a measured bit in the record of the node that measured it, and the message that carries it."""
    return f"bit {bit}"


def result_column(word: int) -> str:
    """Name a word of a node's final measurement."""
    return f"result {word}" if word else "result"


class FragmentExecutor:
    """What a node's batches have in common."""

    def __init__(self, task: NodeTask, readout: MeasurementBases, mitigator: ReadoutMitigator) -> None:
        self.mitigator = mitigator
        self.seated = task.seated
        self.steps = task.steps or []
        self.measured = task.measured or []
        self.readout = readout
        self.tables = {n: GateTable([step.gates]) for n, step in enumerate(self.steps) if isinstance(step, Apply)}
        self.rests = {
            (rest.step, rest.wire): IdleMitigator(rest, Decay.of(*task.memory or (None, None)), mitigator)
            for rest in task.rests or ()
        }
        self.places = task.places or {}

    async def run(self, batch: Batch, endpoint: Callable[[int], HopEndpoint], basis: Integers) -> None:
        await _BatchExecution(self, batch, endpoint).run(basis)


class _Wires:
    """The qubits that a node holds in one batch, by wire. A wire begins as |0⟩ when it is first taken."""

    def __init__(self, script: FragmentExecutor, batch: Batch) -> None:
        self._script = script
        self._batch = batch
        self._held: dict[int, str] = {}
        self._resting: dict[int, Callable[[], Awaitable[None]]] = {}

    async def take(self, wires: Sequence[int]) -> Qubits:
        for wire in wires:
            if wire in self._resting:
                await self._resting.pop(wire)()
            elif wire not in self._held:
                place = self._script.places.get(wire)
                (self._held[wire],) = self._batch.qpu.allocate(places=() if place is None else (place,))
                if self._script.seated:
                    self._batch.qpu.pin([self._held[wire]], [wire_seat(wire)])
        return [self._held.pop(wire) for wire in wires]

    def put(self, step: int, qubits: Qubits) -> None:
        """Keep a step's wires until their next."""
        for wire, qubit in zip(self._script.steps[step].wires, qubits, strict=True):
            self._held[wire] = qubit
            if resting := self._script.rests.get((step, wire)):
                self._resting[wire] = resting.begin(self._batch, qubit)


class _BatchExecution:
    """Local steps are put off until something must leave the node, so that no qubit waits that need not."""

    def __init__(self, script: FragmentExecutor, batch: Batch, endpoint: Callable[[int], HopEndpoint]) -> None:
        self._script = script
        self._batch = batch
        self._endpoint = endpoint
        self._shelf = _Wires(script, batch)
        self._put_off: list[int] = []
        self._choices: dict[int, Choice] = {}  # by the hop of a gate
        self._mends: dict[int, Callable[[Qubits], None]] = {}  # likewise
        self._bits: dict[int, Bits] = {}

    async def run(self, basis: Integers) -> None:
        batch = self._batch
        steps = self._script.steps
        # Each crossing is finished as soon as its message comes, just as it was when it was calibrated.
        incoming = {
            number: batch.spawn(self._arrive(number, step))
            for number, step in enumerate(steps)
            if isinstance(step, Receive | ReceiveCopy)
        }
        for number, step in enumerate(steps):
            match step:
                case Receive() | ReceiveCopy():
                    await incoming[number]()
                case Send(hop, wires):
                    await qpd.send(batch, self._endpoint(hop), functools.partial(self._fetch, wires))
                case CatEntangle():
                    await self._lend(number, step)
                case CatDisentangle(hop, wires):
                    copy = await self._fetch(wires)
                    if self._endpoint(hop).sampler.local:
                        batch.qpu.discard(*copy)
                    else:
                        await remote_gate.cat_disentangle(batch, self._endpoint(hop), self._choices[hop], copy)
                case CorrectControl(hop):
                    if not self._endpoint(hop).sampler.local:
                        self._mends[hop] = await remote_gate.correct_control(
                            batch, self._endpoint(hop), self._choices[hop]
                        )
                    self._put_off.append(number)
                case SendBit(bit, _, peer):
                    await self._fetch(())
                    batch.send(node_name(peer), bit_column(bit), outcomes=self._bits[bit])
                case ReceiveBit(bit, _, peer):
                    self._bits[bit] = (await batch.receive(node_name(peer), bit_column(bit))).fields["outcomes"]
                case _:
                    self._put_off.append(number)
        await self._read_out(basis)

    async def _arrive(self, number: int, step: Receive | ReceiveCopy) -> None:
        batch = self._batch
        endpoint = self._endpoint(step[0])
        if isinstance(step, Receive):
            qubits, _ = await qpd.receive(batch, endpoint)
        elif endpoint.sampler.local:
            self._choices[step.borrow] = await gate_cut.learn(batch, endpoint)
            qubits = batch.qpu.allocate() if step.wires else ()  # a small angle that gave way needs no copy
        else:
            qubits, (self._choices[step.borrow],) = await remote_gate.receive_copy(batch, endpoint)
        self._shelf.put(number, qubits)

    async def _lend(self, number: int, step: CatEntangle) -> None:
        endpoint = self._endpoint(step.lend)
        control = list[str]()

        async def fetch() -> Qubits:
            control.extend(await self._fetch(step.wires))
            return control

        if not endpoint.sampler.local:
            self._choices[step.lend] = await remote_gate.cat_entangle(self._batch, endpoint, fetch)
        else:
            self._choices[step.lend] = gate_cut.announce(self._batch, endpoint)
            if step.wires:
                await fetch()
        self._shelf.put(number, control)

    async def _fetch(self, wires: Sequence[int]) -> Qubits:
        """Catch up with the steps that were put off, and take these wires."""
        for number in self._put_off:
            step = self._script.steps[number]
            qubits = await self._shelf.take(step.wires)
            await self._local(number, step, qubits)
            self._shelf.put(number, qubits)
        self._put_off.clear()
        return await self._shelf.take(wires)

    async def _local(self, number: int, step: Step, qubits: Qubits) -> None:
        qpu = self._batch.qpu
        match step:
            case Apply(_, _, condition) if condition:
                bits = functools.reduce(operator.add, (self._bits[bit] for bit, _ in condition))
                value = sum(value << place for place, (_, value) in enumerate(condition))
                qpu.apply(self._script.tables[number], qubits, condition=bits, equals=value)
            case Apply():
                qpu.apply(self._script.tables[number], qubits)
            case Cut(hop):
                await gate_cut.act(self._batch, self._endpoint(hop), self._choices[hop], qubits)
            case CorrectControl(hop) if hop in self._mends:
                self._mends[hop](qubits)
            case Reset(_, _, condition):
                qpu.reset(*qubits, where=self._meeting(condition))
            case Measure(bit, _, condition, otherwise):
                where = self._meeting(condition)
                reader = self._script.mitigator.reader(self._batch, [site_name("bit", bit)])
                self._bits[bit] = await reader.measure(*qubits, where=where)
                if otherwise is not None:
                    self._bits[bit] = Bits(np.where(where, self._bits[bit].values, self._bits[otherwise].values), 1)
                self._batch.record(**{bit_column(bit): self._bits[bit]})

    def _meeting(self, condition: Condition) -> Mask:
        """Say which shots meet a condition."""
        met = np.ones(self._batch.shots, np.bool_)
        for bit, value in condition:
            met &= self._bits[bit].values == value
        return met

    async def _read_out(self, basis: Integers) -> None:
        qubits = await self._fetch(self._script.measured)
        for place, qubit in enumerate(qubits):
            self._script.readout.rotate(self._batch, place, qubit, basis)
        for word, first in enumerate(range(0, len(qubits), WORD)):
            names = [site_name("qubit", wire) for wire in self._script.measured[first : first + WORD]]
            result = await self._script.mitigator.reader(self._batch, names).measure(*qubits[first : first + WORD])
            self._batch.record(**{result_column(word): result})
