"""Executes a program's instructions on a group of batches. A node may touch only its own qubits, and only forward in
time.
"""

import functools
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import Integers
from ...core.bits import unpack
from ...proto import bits_pb2
from ...proto.broker_pb2 import Instruction
from ...theory.decoherence import Decay
from ...theory.noise import depolarizing
from .batch_store import Held, StoredBatches
from .errors import forbidden, impossible, malformed, too_large
from .interconnect import Interconnect
from .joint_state import Needs, Noise
from .live.factory import with_place
from .occupancy import Occupancy
from .tables import Table
from .wait_log import Entries, Origin, WaitLog

__all__ = ["Execution", "NodeState", "Outcome", "Shared"]

_MAX_BATCH_QUBITS = 4096
_MAX_MEASURED_QUBITS = 63  # a shot's outcomes are the bits of one int64
_BIT_VALUES = 2

# A new qubit's role. Within a node, the roles order the qubits of a device's layout.
_LOCAL_QUBIT = 0
_NEAR_HALF = 1
_FAR_HALF = 2
_ROLES = 3


class NodeState(NamedTuple):
    """What the broker knows of a node."""

    name: str
    rank: int
    decay: Decay
    cutoff: int | None
    misread: tuple[float, float]  # the probabilities of misreading 0 and of misreading 1
    random: Generator
    tables: dict[int, Table]
    interconnects: dict[str, Interconnect]
    occupancy: Occupancy


class Shared(NamedTuple):
    """What all programs of a session share."""

    nodes: Mapping[str, NodeState]
    compiled: bool
    gate_error: float
    wait_log: WaitLog | None


class Outcome(NamedTuple):
    """The fields of a `Result`."""

    outcomes: Integers | None = None  # by shot: the measured bits, the first qubit's lowest
    expired: Integers | None = None  # by shot: 1 if a qubit was held beyond the memory cutoff
    ready: Integers | None = None  # by batch: when its pairs can be used, in picoseconds


@functools.lru_cache(maxsize=16)
def _gate_noise(probability: float, qubits: int) -> Noise:
    return Noise(depolarizing(1 - probability, qubits))


def _needs(handles: Sequence[str], value: int) -> Needs:
    """Return the condition that these measurements, the first as the lowest bit, equal `value`."""
    if (len(handles), value) == (1, 1):
        return handles[0]
    return tuple((handle, value >> place & 1) for place, handle in enumerate(handles))


class Execution:
    """One program of one node, running on one group of batches. `times` has each batch's time in picoseconds."""

    def __init__(
        self,
        node: NodeState,
        shared: Shared,
        group: StoredBatches,
        times: list[int],
        columns: tuple[int, Integers | None],
    ) -> None:
        """`columns` has the length of the program's per-shot columns, and this group's indices in them (None: all)."""
        self._node = node
        self._group = group
        self._joint = group.joint
        self._times = times
        self._length, self._shots = columns
        self._nodes = shared.nodes
        self._compiled = shared.compiled
        self._gate_error = shared.gate_error
        self._wait_log = shared.wait_log
        self._now = np.array(times, np.int64).repeat(group.sizes)
        self._joint.advance(self._now)

    @functools.cached_property
    def _entries(self) -> Entries | None:
        return self._wait_log.open(self._group.batches, self._group.starts) if self._wait_log else None

    def run(self, instruction: Instruction) -> Outcome | None:
        """Execute an instruction, and return its outcome if it is a MEASURE or an ENTANGLE."""
        kind = instruction.kind
        qubits = list(instruction.qubits)
        if not qubits or len(set(qubits)) != len(qubits):
            raise malformed("an instruction needs qubits, each named once")
        where = self._column(instruction.where, _BIT_VALUES) if instruction.HasField("where") else None
        if kind == Instruction.ALLOCATE:
            self._allocate(qubits, _LOCAL_QUBIT, self._node.name, self._now)
            self._occupy(len(qubits))
            self._place(qubits, instruction.places)
            return None
        if kind == Instruction.ENTANGLE:
            return self._entangle(qubits, instruction, where)
        if kind == Instruction.PIN:
            self._pin(qubits, instruction.seats)
            return None
        for qubit in qubits:
            self._touch(qubit, decays=kind != Instruction.DISCARD)
        if kind == Instruction.APPLY:
            self._apply_instruction(instruction, qubits, where)
        elif kind == Instruction.MEASURE:
            return self._measure(qubits, where, list(instruction.handles))
        elif kind == Instruction.RESET:
            self._reset(qubits, where)
        elif kind == Instruction.DISCARD:
            for qubit in qubits:
                self._joint.discard(qubit, self._node.random)
            self._free(qubits)
        elif kind == Instruction.TRANSMIT:
            self._transmit(qubits, instruction, where)
        else:
            raise malformed(f"there is no instruction of kind {kind}")
        return None

    def _column(self, bits: bits_pb2.Bits, limit: int) -> Integers:
        """Unpack a per-shot column, check that its values are below `limit`, and return this group's part."""
        values = unpack(bits)
        if len(values) != self._length:
            raise malformed(f"a column has {len(values)} values for {self._length} shots")
        if (bits.width > 1 or limit < _BIT_VALUES) and values.view(np.uint64).max() >= limit:
            raise malformed(f"a column holds {values.max()}, and may hold 0 to {limit - 1}")
        return values if self._shots is None else values[self._shots]

    def _interconnect(self, peer: str) -> Interconnect:
        if peer not in self._node.interconnects:
            raise forbidden(f"no interconnect leads from {self._node.name} to {peer}")
        return self._node.interconnects[peer]

    def _check_name(self, name: str) -> None:
        if not name.startswith(f"{self._node.name}."):
            raise forbidden(f'{self._node.name} cannot make up the name "{name}"; its names start "{self._node.name}."')

    def _allocate(self, qubits: Sequence[str], role: int, owner: str, time: Integers) -> None:
        held = self._group.held
        if len(held) + len(qubits) > _MAX_BATCH_QUBITS:
            raise too_large(f"a batch holds at most {_MAX_BATCH_QUBITS} qubits")
        for qubit in qubits:
            self._check_name(qubit)
            if qubit in held:
                raise malformed(f"{qubit} exists already in batch {self._group.batches[0]}")
            held[qubit] = Held(owner, time, time)
            self._joint.allocate(qubit, _ROLES * self._node.rank + role)

    def _place(self, qubits: Sequence[str], places: Sequence[int]) -> None:
        if len(places) not in (0, len(qubits)):
            raise malformed("each new qubit needs a place, or none does")
        for qubit, place in zip(qubits, places, strict=False):
            self._joint = self._group.joint = with_place(self._joint, qubit, place)

    def _pin(self, qubits: Sequence[str], slots: Sequence[str]) -> None:
        if len(slots) != len(qubits) or not all(re.fullmatch(r"[\w.-]+", slot) for slot in slots):
            raise malformed("each qubit needs one seat, made of letters, digits, dots and hyphens")
        for qubit, slot in zip(qubits, slots, strict=True):
            self._owned(qubit)
            self._joint.pin(qubit, slot)

    def _owned(self, qubit: str) -> Held:
        """Return a qubit's entry, or raise if the node does not hold it."""
        node = self._node
        held = self._group.held.get(qubit)
        if held is None or held.owner != node.name:
            whose = f"{held.owner} does" if held else "it has been measured or discarded, or never existed"
            raise forbidden(f"{node.name} does not hold {qubit} of batch {self._group.batches[0]}: {whose}")
        return held

    def _touch(self, qubit: str, decays: bool) -> None:
        """Check that the node holds the qubit now, and let it decay for the time that it has waited."""
        node = self._node
        now = self._now
        held = self._owned(qubit)
        if held.touched is now:
            return
        waited = now - held.touched
        if waited.min() < 0:
            raise forbidden(f"{node.name} used {qubit} before it arrived, or before its last operation")
        if decays:
            self._joint.wait(qubit, waited, node.decay, node.random)
            if (self._compiled or not node.decay.perfect) and self._entries:  # a device has a decay of its own
                self._entries.wait(node.name, held.origin, waited)
        origin = held.origin._replace(first=False) if held.origin and held.origin.first else held.origin
        self._group.held[qubit] = Held(held.owner, held.since, now, origin)

    def _log_crossing(self, instruction: Instruction, near: Sequence[str], far: Sequence[str], when: Integers) -> None:
        """Log that qubits have used an interconnect, so that their later waits can be attributed to it."""
        if self._wait_log is None:
            return
        origin = Origin(self._node.name, instruction.peer, instruction.label, "far", 0)
        held = self._group.held
        for index, qubit in enumerate(far):
            held[qubit] = held[qubit]._replace(origin=origin._replace(place=index))
        for index, qubit in enumerate(near):
            held[qubit] = held[qubit]._replace(origin=origin._replace(end="near", place=index))
        if self._entries:
            self._entries.crossing(origin, bool(near), len(far), self._interconnect(instruction.peer).drifted(when))

    def _occupy(self, qubits: int) -> None:
        self._node.occupancy.change(self._times, self._group.batches, self._group.sizes, qubits)

    def _occupy_far(self, peer: str, qubits: int) -> None:
        flight = self._interconnect(peer).flight
        group = self._group
        self._nodes[peer].occupancy.change([t + flight for t in self._times], group.batches, group.sizes, qubits)

    def _free(self, qubits: Sequence[str]) -> None:
        for qubit in qubits:
            del self._group.held[qubit]
        self._occupy(-len(qubits))

    def _apply_instruction(self, instruction: Instruction, qubits: Sequence[str], where: Integers | None) -> None:
        table = self._node.tables.get(instruction.table)
        if table is None:
            raise malformed(f"table {instruction.table} has not been defined")
        if table.qubits > len(qubits):
            raise malformed(f"the gates act on {table.qubits} qubits, and {len(qubits)} are given")
        condition: Needs | None = None
        if instruction.HasField("condition"):
            has_equals = instruction.HasField("equals")
            if handles := instruction.condition.handles:
                condition = _needs(handles, instruction.equals) if has_equals else handles[0]
            else:
                satisfied = self._column(instruction.condition, 2**_MAX_MEASURED_QUBITS if has_equals else _BIT_VALUES)
                satisfied = (satisfied == instruction.equals).astype(np.int64) if has_equals else satisfied
                where = satisfied if where is None else where * satisfied
        if condition and not self._compiled:
            raise malformed("live mode has no handles; a condition is given by its values")
        option = where
        if instruction.HasField("choice"):
            option = self._column(instruction.choice, len(table.options)) + 1
            if where is not None:
                option *= where
        self._apply(table, qubits[: table.qubits], option, condition)

    def _apply(
        self, table: Table, qubits: Sequence[str], option: Integers | None, condition: Needs | None = None
    ) -> None:
        """Apply a gate table, with depolarising noise after each entangling gate if there is a gate error."""
        if not (self._gate_error and table.entangles):
            self._joint.apply(table, qubits, option, condition)
            return
        if condition:
            raise impossible("backend.gate_error cannot follow a conditional entangling gate in compiled mode")
        options = table.pieces[:1] if option is None else table.pieces
        for number, pieces in enumerate(options, 1):
            where = None if option is None else (option == number).astype(np.int64)
            for piece, positions in pieces:
                targets = [qubits[position] for position in positions]
                self._joint.apply(piece, targets, where)
                if piece.entangles:
                    self._joint.apply_noise(
                        _gate_noise(self._gate_error, len(targets)), targets, where, self._node.random
                    )

    def _measure(self, qubits: Sequence[str], where: Integers | None, handles: Sequence[str]) -> Outcome:
        """Measure qubits with the node's readout error. Without `where`, the qubits are freed."""
        node = self._node
        if len(qubits) > _MAX_MEASURED_QUBITS or len(handles) != (len(qubits) if self._compiled else 0):
            raise malformed("a measurement has at most 63 qubits, and in compiled mode alone a handle for each")
        outcomes = expired = None
        if node.cutoff is not None:
            oldest = functools.reduce(np.minimum, (self._group.held[qubit].since for qubit in qubits))
            too_old = self._now - oldest > node.cutoff
            expired = np.where(too_old, 1 if where is None else where, 0)
        for index, (qubit, handle) in enumerate(itertools.zip_longest(qubits, handles, fillvalue="")):
            if self._compiled:
                self._check_name(handle)
            measured = self._joint.measure(qubit, where, handle, node.random)
            if any(node.misread):
                measured = self._joint.misread(handle, measured, node.misread, where, node.random)
            if measured is not None:
                outcomes = measured if outcomes is None else outcomes | (measured << index)
        if where is None:
            self._free(qubits)
        else:  # the measured shots are done with the qubit, so later waits do not count against its interconnect
            self._group.held.update({qubit: self._group.held[qubit]._replace(origin=None) for qubit in qubits})
        return Outcome(outcomes, expired)

    def _reset(self, qubits: Sequence[str], where: Integers | None) -> None:
        for qubit in qubits:
            self._joint.reset(qubit, where, self._node.random)
            if self._node.cutoff is not None:
                held = self._group.held[qubit]
                since = self._now if where is None else np.where(where, self._now, held.since)
                self._group.held[qubit] = held._replace(since=since)

    def _transmit(self, qubits: Sequence[str], instruction: Instruction, where: Integers | None) -> None:
        """Send qubits through an interconnect's noise. The peer holds them from their arrival on."""
        peer = instruction.peer
        interconnect = self._interconnect(instruction.peer)
        if interconnect.generation is not None:
            raise impossible("this interconnect heralds pairs, and cannot carry a qubit itself")
        interconnect.carry(self._joint, qubits, where, self._now, self._node.random)
        interconnect.source.pairs += len(qubits) * len(self._now)
        if where is not None:
            self._reset(qubits, 1 - where)
        self._free(qubits)
        arrival = self._now + interconnect.flight
        self._group.held.update(dict.fromkeys(qubits, Held(peer, arrival, arrival)))
        self._log_crossing(instruction, (), qubits, self._now)
        self._occupy_far(peer, len(qubits))

    def _entangle(self, near: Sequence[str], instruction: Instruction, where: Integers | None) -> Outcome:
        """Make a pair for each of the `near` qubits, and return when each batch's pairs can be used."""
        far = list(instruction.far)
        peer = instruction.peer
        interconnect = self._interconnect(instruction.peer)
        if len(near) != len(far):
            raise malformed("each pair needs a near and a far half")
        node = self._node
        last_emission = self._now
        emitted = interconnect.emission(self._now, self._group.sizes, len(near), node.random)
        for pair, emission_time in zip(zip(near, far, strict=True), emitted, strict=True):
            self._joint.advance(emission_time)
            self._allocate(pair[:1], _NEAR_HALF, node.name, emission_time)
            self._allocate(pair[1:], _FAR_HALF, peer, emission_time + interconnect.flight)
            interconnect.make_pair(self._apply, pair, where, len(emission_time), node.random)
            last_emission = last_emission if emission_time is self._now else np.maximum(last_emission, emission_time)
        interconnect.carry(self._joint, far, where, last_emission, node.random)
        self._joint.advance(self._now)
        self._log_crossing(instruction, near, far, last_emission)
        self._occupy(len(near))
        self._occupy_far(peer, len(far))
        if interconnect.generation is None:
            return Outcome(ready=np.array(self._times) + interconnect.flight)
        ready = np.maximum.reduceat(last_emission, self._group.starts[:-1])
        return Outcome(ready=ready + interconnect.flight + interconnect.generation.herald)
