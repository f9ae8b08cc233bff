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
from ..hop_endpoint import Passage
from ..interface.batches import Batch
from ..readout_mitigation import Meter, site_name
from ..task import NodeTask
from ..transfer import Readout
from . import gate_cut, remote_gate
from .idle_mitigation import Resting
from .steps import (
    Apply,
    Borrow,
    Condition,
    Cut,
    GiveBack,
    Hear,
    Lend,
    Measure,
    Receive,
    Reclaim,
    Reset,
    Send,
    Step,
    Tell,
    node_name,
    wire_seat,
)

__all__ = ["Script", "bit_column", "result_column"]


def bit_column(bit: int) -> str:
    """Name a measured bit in the record of the node that measured it, and the message that carries it."""
    return f"bit {bit}"


def result_column(word: int) -> str:
    """Name a word of a node's final measurement."""
    return f"result {word}" if word else "result"


class Script:
    """What a node's batches have in common."""

    def __init__(self, task: NodeTask, readout: Readout, meter: Meter) -> None:
        self.meter, self.seated = meter, task.seated
        self.steps, self.measured, self.readout = task.steps or [], task.measured or [], readout
        self.tables = {n: GateTable([step.gates]) for n, step in enumerate(self.steps) if isinstance(step, Apply)}
        self.rests = {
            (rest.step, rest.wire): Resting(rest, Decay.of(*task.memory or (None, None)), meter)
            for rest in task.rests or ()
        }
        self.places = task.places or {}

    async def run(self, batch: Batch, passage: Callable[[int], Passage], basis: Integers) -> None:
        await _Walk(self, batch, passage).run(basis)


class _Shelf:
    """The qubits that a node holds in one batch, by wire. A wire begins as |0⟩ when it is first taken."""

    def __init__(self, script: Script, batch: Batch) -> None:
        self._script, self._batch = script, batch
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


class _Walk:
    """Local steps are put off until something must leave the node, so that no qubit waits that need not."""

    def __init__(self, script: Script, batch: Batch, passage: Callable[[int], Passage]) -> None:
        self._script, self._batch, self._passage = script, batch, passage
        self._shelf = _Shelf(script, batch)
        self._put_off: list[int] = []
        self._choices: dict[int, Choice] = {}  # by the hop of a gate
        self._mends: dict[int, Callable[[Qubits], None]] = {}  # likewise
        self._bits: dict[int, Bits] = {}

    async def run(self, basis: Integers) -> None:
        batch, steps = self._batch, self._script.steps
        # Each crossing is finished as soon as its message comes, just as it was when it was calibrated.
        incoming = {
            number: batch.spawn(self._arrive(number, step))
            for number, step in enumerate(steps)
            if isinstance(step, Receive | Borrow)
        }
        for number, step in enumerate(steps):
            match step:
                case Receive() | Borrow():
                    await incoming[number]()
                case Send(hop, wires):
                    await qpd.send(batch, self._passage(hop), functools.partial(self._fetch, wires))
                case Lend():
                    await self._lend(number, step)
                case GiveBack(hop, wires):
                    copy = await self._fetch(wires)
                    if self._passage(hop).sampler.local:
                        batch.qpu.discard(*copy)
                    else:
                        await remote_gate.give_back(batch, self._passage(hop), self._choices[hop], copy)
                case Reclaim(hop):
                    if not self._passage(hop).sampler.local:
                        self._mends[hop] = await remote_gate.reclaim(batch, self._passage(hop), self._choices[hop])
                    self._put_off.append(number)
                case Tell(bit, _, peer):
                    await self._fetch(())
                    batch.send(node_name(peer), bit_column(bit), outcomes=self._bits[bit])
                case Hear(bit, _, peer):
                    self._bits[bit] = (await batch.receive(node_name(peer), bit_column(bit))).fields["outcomes"]
                case _:
                    self._put_off.append(number)
        await self._read_out(basis)

    async def _arrive(self, number: int, step: Receive | Borrow) -> None:
        batch, passage = self._batch, self._passage(step[0])
        if isinstance(step, Receive):
            qubits, _ = await qpd.receive(batch, passage)
        elif passage.sampler.local:
            self._choices[step.borrow] = await gate_cut.learn(batch, passage)
            qubits = batch.qpu.allocate() if step.wires else ()  # a small angle that gave way needs no copy
        else:
            qubits, (self._choices[step.borrow],) = await remote_gate.borrow(batch, passage)
        self._shelf.put(number, qubits)

    async def _lend(self, number: int, step: Lend) -> None:
        passage, control = self._passage(step.lend), list[str]()

        async def fetch() -> Qubits:
            control.extend(await self._fetch(step.wires))
            return control

        if not passage.sampler.local:
            self._choices[step.lend] = await remote_gate.lend(self._batch, passage, fetch)
        else:
            self._choices[step.lend] = gate_cut.announce(self._batch, passage)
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
                await gate_cut.act(self._batch, self._passage(hop), self._choices[hop], qubits)
            case Reclaim(hop) if hop in self._mends:
                self._mends[hop](qubits)
            case Reset(_, _, condition):
                qpu.reset(*qubits, where=self._meeting(condition))
            case Measure(bit, _, condition, otherwise):
                where = self._meeting(condition)
                reader = self._script.meter.reader(self._batch, [site_name("bit", bit)])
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
            result = await self._script.meter.reader(self._batch, names).measure(*qubits[first : first + WORD])
            self._batch.record(**{result_column(word): result})
