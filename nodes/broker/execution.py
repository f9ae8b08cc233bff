"""Runs a program on a cohort, and keeps the rules: a node touches only its own qubits, and time goes forward."""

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

_MOST_QUBITS = 4096  # in one batch


class NodeState(NamedTuple):
    """What the broker knows of a node."""

    name: str
    rank: int
    decay: Decay
    cutoff: int | None
    misread: tuple[float, float]  # the chances for 0 and for 1
    random: Generator
    tables: dict[int, Table]
    outlets: dict[str, Interconnect]
    occupancy: Occupancy


class Shared(NamedTuple):
    """What all programs of a session share."""

    stations: Mapping[str, NodeState]
    compiled: bool
    gate_error: float
    logbook: WaitLog | None


class Outcome(NamedTuple):
    """The fields of a `Result`."""

    outcomes: Integers | None = None
    expired: Integers | None = None
    ready: Integers | None = None


@functools.lru_cache(maxsize=16)
def _gate_noise(probability: float, qubits: int) -> Noise:
    return Noise(depolarizing(1 - probability, qubits))


def _needs(handles: Sequence[str], value: int) -> Needs:
    if (len(handles), value) == (1, 1):
        return handles[0]
    return tuple((handle, value >> place & 1) for place, handle in enumerate(handles))


class Execution:
    def __init__(
        self,
        station: NodeState,
        shared: Shared,
        cohort: StoredBatches,
        times: list[int],
        columns: tuple[int, Integers | None],
    ) -> None:
        """`columns` is the length of the program's columns, and which of their values are this cohort's."""
        self._station = station
        self._cohort = cohort
        self._joint = cohort.joint
        self._times = times
        self._length, self._shots = columns
        self._stations, self._compiled, self._gate_error, self._logbook = shared
        self._now = np.array(times, np.int64).repeat(cohort.sizes)
        self._joint.advance(self._now)

    @functools.cached_property
    def _entries(self) -> Entries | None:
        return self._logbook.open(self._cohort.batches, self._cohort.starts) if self._logbook else None

    def run(self, instruction: Instruction) -> Outcome | None:
        kind = instruction.kind
        qubits = list(instruction.qubits)
        if not qubits or len(set(qubits)) != len(qubits):
            raise malformed("an instruction needs qubits, each named once")
        where = self._column(instruction.where, 2) if instruction.HasField("where") else None
        if kind == Instruction.ALLOCATE:
            self._allocate(qubits, 0, self._station.name, self._now)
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
                self._joint.discard(qubit, self._station.random)
            self._free(qubits)
        elif kind == Instruction.TRANSMIT:
            self._transmit(qubits, instruction, where)
        else:
            raise malformed(f"there is no instruction of kind {kind}")
        return None

    def _column(self, bits: bits_pb2.Bits, limit: int) -> Integers:
        values = unpack(bits)
        if len(values) != self._length:
            raise malformed(f"a column has {len(values)} values for {self._length} shots")
        if (bits.width > 1 or limit < 2) and values.view(np.uint64).max() >= limit:
            raise malformed(f"a column holds {values.max()}, and may hold 0 to {limit - 1}")
        return values if self._shots is None else values[self._shots]

    def _outlet(self, peer: str) -> Interconnect:
        if peer not in self._station.outlets:
            raise forbidden(f"no interconnect leads from {self._station.name} to {peer}")
        return self._station.outlets[peer]

    def _own_name(self, name: str) -> None:
        if not name.startswith(f"{self._station.name}."):
            raise forbidden(
                f'{self._station.name} cannot make up the name "{name}"; its names start "{self._station.name}."'
            )

    def _allocate(self, qubits: Sequence[str], rank: int, owner: str, time: Integers) -> None:
        held = self._cohort.held
        if len(held) + len(qubits) > _MOST_QUBITS:
            raise too_large(f"a batch holds at most {_MOST_QUBITS} qubits")
        for qubit in qubits:
            self._own_name(qubit)
            if qubit in held:
                raise malformed(f"{qubit} exists already in batch {self._cohort.batches[0]}")
            held[qubit] = Held(owner, time, time)
            self._joint.allocate(qubit, 3 * self._station.rank + rank)

    def _place(self, qubits: Sequence[str], places: Sequence[int]) -> None:
        if len(places) not in (0, len(qubits)):
            raise malformed("each new qubit needs a place, or none does")
        for qubit, place in zip(qubits, places, strict=False):
            self._joint = self._cohort.joint = with_place(self._joint, qubit, place)

    def _pin(self, qubits: Sequence[str], seats: Sequence[str]) -> None:
        if len(seats) != len(qubits) or not all(re.fullmatch(r"[\w.-]+", seat) for seat in seats):
            raise malformed("each qubit needs one seat, made of letters, digits, dots and hyphens")
        for qubit, seat in zip(qubits, seats, strict=True):
            self._own(qubit)
            self._joint.pin(qubit, seat)

    def _own(self, qubit: str) -> Held:
        station = self._station
        held = self._cohort.held.get(qubit)
        if held is None or held.owner != station.name:
            whose = f"{held.owner} does" if held else "it has been measured or discarded, or never existed"
            raise forbidden(f"{station.name} does not hold {qubit} of batch {self._cohort.batches[0]}: {whose}")
        return held

    def _touch(self, qubit: str, decays: bool) -> None:
        """Check that the node holds the qubit now, and let it decay for the time that it has waited."""
        station = self._station
        now = self._now
        held = self._own(qubit)
        if held.touched is now:
            return
        waited = now - held.touched
        if waited.min() < 0:
            raise forbidden(f"{station.name} used {qubit} before it arrived, or before its last operation")
        if decays:
            self._joint.wait(qubit, waited, station.decay, station.random)
            if (self._compiled or not station.decay.perfect) and self._entries:  # a device has a decay of its own
                self._entries.wait(station.name, held.origin, waited)
        origin = held.origin._replace(first=False) if held.origin and held.origin.first else held.origin
        self._cohort.held[qubit] = Held(held.owner, held.since, now, origin)

    def _cross(self, instruction: Instruction, near: Sequence[str], far: Sequence[str], when: Integers) -> None:
        """Note that qubits have used an interconnect, so that their waits can be put down to it."""
        if self._logbook is None:
            return
        origin = Origin(self._station.name, instruction.peer, instruction.label, "far", 0)
        held = self._cohort.held
        for place, qubit in enumerate(far):
            held[qubit] = held[qubit]._replace(origin=origin._replace(place=place))
        for place, qubit in enumerate(near):
            held[qubit] = held[qubit]._replace(origin=origin._replace(end="near", place=place))
        if self._entries:
            self._entries.crossing(origin, bool(near), len(far), self._outlet(instruction.peer).drifted(when))

    def _occupy(self, qubits: int) -> None:
        self._station.occupancy.change(self._times, self._cohort.batches, self._cohort.sizes, qubits)

    def _occupy_far(self, peer: str, qubits: int) -> None:
        flight = self._outlet(peer).flight
        cohort = self._cohort
        self._stations[peer].occupancy.change([t + flight for t in self._times], cohort.batches, cohort.sizes, qubits)

    def _free(self, qubits: Sequence[str]) -> None:
        for qubit in qubits:
            del self._cohort.held[qubit]
        self._occupy(-len(qubits))

    def _apply_instruction(self, instruction: Instruction, qubits: Sequence[str], where: Integers | None) -> None:
        table = self._station.tables.get(instruction.table)
        if table is None:
            raise malformed(f"table {instruction.table} has not been defined")
        if table.qubits > len(qubits):
            raise malformed(f"the gates act on {table.qubits} qubits, and {len(qubits)} are given")
        bit: Needs | None = None
        if instruction.HasField("condition"):
            several = instruction.HasField("equals")
            if handles := instruction.condition.handles:
                bit = _needs(handles, instruction.equals) if several else handles[0]
            else:
                met = self._column(instruction.condition, 2**63 if several else 2)
                met = (met == instruction.equals).astype(np.int64) if several else met
                where = met if where is None else where * met
        if bit and not self._compiled:
            raise malformed("live mode has no handles; a condition is given by its values")
        option = where
        if instruction.HasField("choice"):
            option = self._column(instruction.choice, len(table.options)) + 1
            if where is not None:
                option *= where
        self._apply(table, qubits[: table.qubits], option, bit)

    def _apply(self, table: Table, qubits: Sequence[str], option: Integers | None, bit: Needs | None = None) -> None:
        if not (self._gate_error and table.entangles):
            self._joint.apply(table, qubits, option, bit)
            return
        if bit:
            raise impossible("backend.gate_error cannot follow a conditional entangling gate in compiled mode")
        for number, pieces in enumerate(table.pieces[: 1 if option is None else None], 1):
            where = None if option is None else (option == number).astype(np.int64)
            for piece, places in pieces:
                targets = [qubits[place] for place in places]
                self._joint.apply(piece, targets, where)
                if piece.entangles:
                    self._joint.disturb(
                        _gate_noise(self._gate_error, len(targets)), targets, where, self._station.random
                    )

    def _measure(self, qubits: Sequence[str], where: Integers | None, handles: Sequence[str]) -> Outcome:
        station = self._station
        if len(qubits) > 63 or len(handles) != (len(qubits) if self._compiled else 0):
            raise malformed("a measurement has at most 63 qubits, and in compiled mode alone a handle for each")
        outcomes = expired = None
        if station.cutoff is not None:
            oldest = functools.reduce(np.minimum, (self._cohort.held[qubit].since for qubit in qubits))
            expired = (self._now - oldest > station.cutoff) * (1 if where is None else where)
        for place, (qubit, handle) in enumerate(itertools.zip_longest(qubits, handles, fillvalue="")):
            if self._compiled:
                self._own_name(handle)
            seen = self._joint.measure(qubit, where, handle, station.random)
            if any(station.misread):
                seen = self._joint.misread(handle, seen, station.misread, where, station.random)
            if seen is not None:
                outcomes = seen if outcomes is None else outcomes | (seen << place)
        if where is None:
            self._free(qubits)
        else:  # the shots that it carried are over, and its later waits are those of the others
            self._cohort.held.update({qubit: self._cohort.held[qubit]._replace(origin=None) for qubit in qubits})
        return Outcome(outcomes, expired)

    def _reset(self, qubits: Sequence[str], where: Integers | None) -> None:
        for qubit in qubits:
            self._joint.reset(qubit, where, self._station.random)
            if self._station.cutoff is not None:
                held = self._cohort.held[qubit]
                since = self._now if where is None else np.where(where, self._now, held.since)
                self._cohort.held[qubit] = held._replace(since=since)

    def _transmit(self, qubits: Sequence[str], instruction: Instruction, where: Integers | None) -> None:
        peer = instruction.peer
        outlet = self._outlet(instruction.peer)
        if outlet.generation is not None:
            raise impossible("this interconnect heralds pairs, and cannot carry a qubit itself")
        outlet.carry(self._joint, qubits, where, self._now, self._station.random)
        outlet.source.pairs += len(qubits) * len(self._now)
        if where is not None:
            self._reset(qubits, 1 - where)
        self._free(qubits)
        arrival = self._now + outlet.flight
        self._cohort.held.update(dict.fromkeys(qubits, Held(peer, arrival, arrival)))
        self._cross(instruction, (), qubits, self._now)
        self._occupy_far(peer, len(qubits))

    def _entangle(self, near: Sequence[str], instruction: Instruction, where: Integers | None) -> Outcome:
        far = list(instruction.far)
        peer = instruction.peer
        outlet = self._outlet(instruction.peer)
        if len(near) != len(far):
            raise malformed("each pair needs a near and a far half")
        station = self._station
        last = self._now
        emitted = outlet.emission(self._now, self._cohort.sizes, len(near), station.random)
        for pair, made in zip(zip(near, far, strict=True), emitted, strict=True):
            self._joint.advance(made)
            self._allocate(pair[:1], 1, station.name, made)
            self._allocate(pair[1:], 2, peer, made + outlet.flight)
            outlet.make_pair(self._apply, pair, where, len(made), station.random)
            last = last if made is self._now else np.maximum(last, made)
        outlet.carry(self._joint, far, where, last, station.random)
        self._joint.advance(self._now)
        self._cross(instruction, near, far, last)
        self._occupy(len(near))
        self._occupy_far(peer, len(far))
        if outlet.generation is None:
            return Outcome(ready=np.array(self._times) + outlet.flight)
        ready = np.maximum.reduceat(last, self._cohort.starts[:-1])
        return Outcome(ready=ready + outlet.flight + outlet.generation.herald)
