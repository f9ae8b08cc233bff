"""What a run does, as the rest of the program asks it. Each kind of workload is a subclass in a file of its own."""

import functools
import types
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Complexes, Integers, Reals
from ...core.delay_model import DelayModel
from ...protocols.circuit_steps import IdlePeriod
from ...protocols.interface.node import Protocol
from ...protocols.task import Hop, NodeTask
from ...theory.decompositions.gate_cuts import GateCut
from ...theory.observables import Bases, Terms, group, ideal_values, mean_square, parse_observable
from ..model.scenario import Scenario
from ..readers.document import KeyPath
from ..timing.pair_generation import Route
from .qubit_layout import QubitLayout

__all__ = ["HopRequest", "Reach", "Workload"]


class HopRequest(NamedTuple):
    """Qubits that must get from one node to another together, or gates between the two. Each becomes a hop."""

    source: str
    target: str
    qubits: int
    gate: GateCut | None = None

    @property
    def link_free(self) -> bool:
        return self.gate is not None and self.gate.way == "link-free"

    @property
    def channel(self) -> tuple[object, ...]:
        """What must be equal for two to share a calibration."""
        return self.source, self.target, self.qubits, self.gate is None, self.link_free


class Reach(NamedTuple):
    """What can change an estimate."""

    qubits: set[tuple[int, int]]  # hops, each with the place of one of its qubits
    idle_periods: list[int]


class Workload(ABC):
    key: KeyPath
    """Where it stands in the scenario."""
    nodes: list[str]
    hop_requests: list[HopRequest]
    starters: list[str]
    """The nodes that start data batches, since they have something to do before anything reaches them."""
    qubits: int
    places: int
    """The bits of a shot's result: the qubits, and after them the measurements in the middle."""
    measurers: Mapping[int, str] = types.MappingProxyType({})
    """The node that makes each of those."""
    feed_forward: Sequence[tuple[str, str]] = ()
    """The sender and the receiver of each message that carries such a bit."""
    idle_periods: Sequence[tuple[str, IdlePeriod]] = ()
    """The waits whose decay is cancelled, each with its node."""
    spare_nodes: Sequence[str] = ()
    """Those that the scenario names, and that are not needed."""
    in_flight: int | None = None
    """The most shots whose states the broker can hold at once, if that may matter."""
    uses_mps = False
    """Whether the broker holds them on a line, so that their width does not matter."""
    entangling_gates = 0
    """Its own gates on two or more qubits."""
    labels: list[str] | None = None
    """A name for each input state, if it has any."""

    predictable = True
    """Whether every step of its nodes is the built-in one."""
    fragmented = False
    """Whether each node runs a fragment of its own, so that local gates and idle qubits lie between the hops."""
    single_hop = False
    """Whether there is one hop, and nothing comes before it in a batch."""
    protocol_route: Route | None = None
    """Unless it is predictable: how its protocol comes by pairs, as far as that is known."""

    def __init__(self, scenario: Scenario, protocol: Protocol) -> None:
        self.scenario = scenario
        self.protocol = protocol
        cargo = scenario.workload
        self.probabilities = bool(cargo and cargo.probabilities)

    @functools.cached_property
    def observables(self) -> list[Terms]:
        cargo = self.scenario.workload
        return [parse_observable(text, self.qubits) for text in cargo.observables] if cargo else []

    @functools.cached_property
    def distributions(self) -> dict[str, Sequence[int | None]]:
        """By its key in a summary: the place of each of its bits, the lowest first. None stands for 0."""
        return {"probabilities": range(self.qubits)} if self.probabilities else {}

    @property
    def distributed(self) -> list[int]:
        """The places that any distribution reads."""
        return sorted({place for places in self.distributions.values() for place in places if place is not None})

    @property
    def states(self) -> int:
        return len(self.labels) if self.labels else 1

    @property
    def settings(self) -> int:
        """What `shots` is multiplied by."""
        return self.states * max(len(self.observables) + bool(self.distributions), 1)

    @functools.cached_property
    def bases(self) -> Bases:
        """The distributions count as one more observable, the last."""
        asked: list[Terms] = self.observables + [{"Z" * self.qubits: 1.0}] * bool(self.distributions)
        return group(asked or [{"Z": 1.0}])

    @property
    def estimate_names(self) -> Sequence[str]:
        assert self.scenario.workload
        return self.scenario.workload.observables

    @property
    def interconnects(self) -> Sequence[tuple[str, str]]:
        """The sources and targets between which qubits may travel, if its protocol and not its routes say so."""
        return ()

    def with_repeaters(self, routed: Sequence[str]) -> list[str]:
        """Return its nodes, together with those on the routes of its hops."""
        return list(dict.fromkeys([*self.nodes, *routed]))

    def wires_at(self, node: str) -> int:
        """Return the most qubits that a node holds for one shot, besides the halves of pairs."""
        return self.qubits * any(node in request[:2] for request in self.hop_requests)

    @property
    def held_qubits(self) -> int:
        """Those that some node holds."""
        return self.qubits

    @property
    def widest_state(self) -> int:
        """The most qubits that are entangled at once, besides the halves of pairs."""
        return self.qubits

    def role(self, node: str) -> str | None:
        """Return the entry of the scenario's `nodes` that stands for this node and others like it."""
        return None

    def assumed_fidelity(self, width: int) -> float | None:
        """Return the F of a decomposition of so many qubits, if the scenario takes it as known."""
        return self.scenario.protocol.calibration.fidelity

    def lay_out(self, layout: QubitLayout) -> None:
        """Tell a floor plan of the steps of one shot. Here the qubits of one hop are sent, and measured."""
        for hop in layout.hops:
            layout.send(hop.number, range(hop.qubits))
            layout.receive(hop.number, range(hop.qubits))
            for qubit in range(hop.qubits):
                layout.read(hop.target, qubit, "qubit", qubit)

    def describe(self) -> dict[str, Any]:
        """Return its own keys of a summary and of a plan."""
        return {}

    def batch(self, delays: DelayModel) -> tuple[int, Sequence[int]] | None:
        """Return the round trip of one batch, and the wait of each rest. None if its hops tell all, one by one."""
        return None

    def drawing(self) -> dict[str, Any] | None:
        return None

    def reach(self, letters: Mapping[int, str], scrambled: bool) -> Reach:
        """For a product of Paulis on places. With `scrambled`, a cut wire is taken to carry any operator."""
        return Reach({(hop, qubit) for hop, own in enumerate(self.hop_requests) for qubit in range(own.qubits)}, [])

    def remarks(self) -> Iterator[str]:
        """Yield what a user should know of it, though nothing is biased."""
        yield from ()

    @abstractmethod
    def check(self, hops: Sequence[Hop]) -> None:
        """Refuse what this kind of workload cannot do."""

    @abstractmethod
    def measured(self, node: str) -> list[int]:
        """Return the qubits that a node measures, in the order of its result's bits."""

    @abstractmethod
    def assign(self, node: str, task: NodeTask) -> NodeTask | None:
        """Add to a task what only this node is told. None if it has no part in the workload."""

    def ideal_states(self) -> Complexes | None:
        """Return the states that a perfect transfer would bring."""
        return None

    def ideal(self, terms: Terms) -> Reals:
        """Return an observable's value in each state of a perfect run, or NaN where that is not cheap to know."""
        states = self.ideal_states()
        return np.full(self.states, np.nan) if states is None else ideal_values(states, terms)

    def ideal_square(self, terms: Terms) -> Reals:
        """Likewise for the square of a sum of terms that are measured together."""
        states = self.ideal_states()
        return np.full(self.states, np.nan) if states is None else mean_square(states, terms)

    def ideal_probabilities(self, places: Sequence[int], outcomes: Integers) -> Reals:
        """Likewise, by outcome and state, for a distribution's places."""
        states = self.ideal_states()
        assert states is not None
        return np.asarray(np.abs(states.T[outcomes]) ** 2, np.float64)
