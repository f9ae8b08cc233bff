"""Where a workload's qubits sit on a device, and every measurement that one of its shots makes."""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from ...protocols.circuit_steps import helper_seat, wire_seat
from ...protocols.readout_mitigation import MeasurementSite, site_name
from ...protocols.task import Hop

__all__ = ["Measurement", "QubitLayout"]

_OWN, _NEAR, _FAR = range(3)  # the order of a node's seats


class Measurement(NamedTuple):
    """A measurement, and what it belongs to: it can change only those estimates that this can."""

    node: str
    site: MeasurementSite
    owner: tuple[Literal["qubit", "hop", "rest", "bit"], int]
    place: int = 0  # among a hop's qubits
    spare: bool = False  # it is made only if the hop gives way to the classical cut


class QubitLayout:
    """A workload draws it by telling of its steps in their order."""

    def __init__(self, nodes: Sequence[str], hops: Sequence[Hop], *, on_device: bool) -> None:
        self.hops = list(hops)
        self.measurements = list[Measurement]()
        self.couplings: dict[tuple[str, str], None] = {}
        self._nodes = nodes
        self._on_device = on_device
        self._ranks: dict[str, tuple[int, int]] = {}
        self._where: dict[tuple[str, int], str] = {}  # by node and wire
        self._read = collections.Counter[str]()

    @property
    def seats(self) -> list[str]:
        """In the order in which `backend.qubits` names them."""
        return sorted(self._ranks, key=self._ranks.__getitem__)

    def _add(self, node: str, kind: int, seats: Sequence[str]) -> Sequence[str]:
        for seat in seats:
            self._ranks.setdefault(seat, (self._nodes.index(node), kind))
        return seats

    def _of(self, node: str, wires: Iterable[int]) -> Sequence[str]:
        return self._add(node, _OWN, [self._where.setdefault((node, wire), wire_seat(wire)) for wire in wires])

    def _join(self, seats: Iterable[str]) -> None:
        self.couplings.update(dict.fromkeys(itertools.pairwise(seats)))

    def _note(self, reading: Measurement) -> None:
        """Sites of one seat are calibrated in rounds of their own, since a reset has errors too."""
        site = reading.site._replace(round=self._read[reading.site.seat] * self._on_device)
        self._read[site.seat] += 1
        self.measurements.append(reading._replace(site=site))

    def gates(self, node: str, wires: Sequence[int], places: Iterable[Sequence[int]] = ()) -> None:
        """`places` has each gate's qubits among the wires."""
        seats = self._of(node, wires)
        for own in places:
            self._join(seats[place] for place in own)

    def read(self, node: str, wire: int, what: Literal["qubit", "rest", "bit"], number: int) -> None:
        (seat,) = self._of(node, [wire])
        self._note(
            Measurement(node, MeasurementSite(site_name(what, number), seat, final=what == "qubit"), (what, number))
        )

    def _read_of(self, hop: Hop, node: str, name: str, seat: str, place: int = 0, *, spare: bool = False) -> None:
        self._note(Measurement(node, MeasurementSite(name, seat, final=False), ("hop", hop.number), place, spare))

    def _open(self, number: int, wires: Sequence[int]) -> Hop:
        hop = self.hops[number]
        hop = self.hops[number] = hop._replace(seats=tuple(self._of(hop.source, wires)))
        if hop.link_free:
            return hop
        paired = hop.kind == "teleport" and hop.method != "wire-cut"
        if paired or hop.gate:
            near = self._add(hop.source, _NEAR if paired else _OWN, hop.seats_of("near"))
            for line in zip(hop.seats, near, hop.seats_of("far"), strict=True):
                self._join(line[: 2 if hop.method == "wire-cut" else 3])
        if hop.method != "wire-cut":
            self._add(hop.source, _FAR if paired else _OWN, hop.seats_of("far"))
        return hop

    def send(self, number: int, wires: Sequence[int]) -> None:
        hop = self._open(number, wires)
        if hop.width > 1:
            self._join(hop.seats)
            self._join(hop.seats_of("far"))
        for place, seat in enumerate(hop.seats if hop.method != "raw" else ()):
            spare = hop.method not in ("wire-cut", "pure-pair")
            self._read_of(hop, hop.source, site_name("k", number, place), seat, place, spare=spare)

    def lend(self, number: int, wires: Sequence[int]) -> None:
        if wires:
            hop = self._open(number, wires)
            self._read_of(hop, hop.source, site_name("m", number), hop.seats_of("near")[0])
            self._read_of(hop, hop.target, site_name("s", number), hop.seats_of("far")[0])

    def receive(self, number: int, wires: Sequence[int]) -> None:
        """Of wires, or of the copy of a control."""
        hop = self.hops[number]
        for wire, seat in zip(wires, hop.seats_of("far"), strict=False):
            (self._where[hop.target, wire],) = self._add(hop.target, _OWN, [seat])

    def cut(self, number: int, node: str, wires: Sequence[int]) -> None:
        hop = self._open(number, wires) if node == self.hops[number].source else self.hops[number]
        assert hop.gate
        seats = list(self._of(node, wires))
        if general := len(hop.gate.angles) == 3:
            seats += self._add(node, _OWN, [helper_seat(number, hop.ends.index(node))])
        self._join(seats)
        self._read_of(hop, node, site_name("sign", number), seats[general], spare=not hop.link_free)
