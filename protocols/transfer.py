"""What the nodes of a transfer do in one batch: prepare a state, or receive and measure it."""

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Integers, Mask
from ..core.bits import Bits
from ..core.gates import Gate, GateTable, preparation
from ..core.randomness import counter_draws
from ..theory.decompositions.sampling import Choice
from . import qpd
from .channels import Qubits
from .hop_endpoint import HopEndpoint
from .interface.batches import Batch
from .readout_mitigation import reader_of, site_name

__all__ = ["InputStates", "MeasurementBases", "receive_and_measure"]

_LETTERS = "ZXY"
_TO_Z = GateTable([(), (Gate("h", (0,)),), (Gate("sdg", (0,)), Gate("h", (0,)))])


class InputStates:
    """The input states, which only the sender is given."""

    def __init__(self, amplitudes: Sequence[Sequence[Sequence[float]]]) -> None:
        self._table = GateTable((preparation([complex(*value) for value in state]),) for state in amplitudes)
        self._qubits = len(amplitudes[0]).bit_length() - 1
        self._key: int | None = None

    def shuffled(self, batch: Batch, first: Callable[[int], int], state: Integers) -> Integers:
        """Begin each round of states at a random one, and record what is sent. `first` numbers a batch's first shot."""
        count = len(self._table.options)
        if self._key is None:
            self._key = int(batch.node.random.integers(2**63))
        rounds = batch.per_shot(lambda number, shots: first(number) + np.arange(shots)) // count
        lowest = int(rounds.min())
        shifts = counter_draws(self._key, lowest, int(rounds.max()) - lowest + 1, 0) % np.uint64(count)
        sent: Integers = (state + shifts.astype(np.int64)[rounds - lowest]) % count
        batch.record(state=Bits(sent, count.bit_length()))
        return sent

    async def prepare(self, batch: Batch, state: Integers) -> Qubits:
        """Return new qubits in each shot's input state."""
        qubits = batch.qpu.allocate(self._qubits)
        batch.qpu.apply(self._table, qubits, state)
        return qubits


class MeasurementBases:
    """The measurement bases of a node's qubits: a letter for each qubit, the first qubit's first."""

    def __init__(self, bases: Sequence[str]) -> None:
        self._letters = [np.array([_LETTERS.index(letter) for letter in qubit]) for qubit in zip(*bases, strict=True)]
        self.sites = [site_name("qubit", index) for index in range(len(self._letters))]

    def rotate(self, batch: Batch, index: int, qubit: str, basis: Integers, where: Mask | None = None) -> None:
        """Rotate the qubit with this index, so that measuring Z measures its letter of each shot's basis."""
        batch.qpu.apply(_TO_Z, (qubit,), self._letters[index][basis], where=where)


async def receive_and_measure(
    batch: Batch, endpoint: HopEndpoint, readout: MeasurementBases, basis: Integers
) -> tuple[Bits, Sequence[Choice]]:
    """Receive a state and measure it. Shots that are finished on arrival do not wait for the others."""
    early: list[tuple[Mask, Bits]] = []
    reader = endpoint.mitigator.reader(batch, readout.sites)

    async def measure(qubits: Qubits, masks: Sequence[Mask], into: Sequence[Bits | None]) -> list[Bits]:
        pending = []
        for index, qubit in enumerate(qubits):
            readout.rotate(batch, index, qubit, basis, masks[index])
            pending.append(reader_of(reader, index).measure(qubit, where=masks[index], into=into[index]))
        return [await bit for bit in pending]

    async def on_arrival(qubits: Qubits, choices: Sequence[Choice]) -> None:
        twirled = endpoint.twirled(choices)
        bits = await measure(qubits, twirled, [None] * len(qubits))
        early.extend(zip(twirled, bits, strict=True))
        batch.record(result=functools.reduce(operator.add, bits))
        batch.keep(functools.reduce(operator.and_, twirled))

    qubits, choices = await qpd.receive(batch, endpoint, on_arrival)
    result: Bits
    if early:
        late = await measure(qubits, [~mask for mask, _ in early], [bit for _, bit in early])
        result = functools.reduce(operator.add, late)
    else:
        for index, qubit in enumerate(qubits):
            readout.rotate(batch, index, qubit, basis)
        result = await reader.measure(*qubits)
    batch.record(result=result)
    return result, choices
