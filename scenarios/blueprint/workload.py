"""What a run does, as the rest of the program asks it. Each kind of workload is a subclass in a file of its own."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...core.arrays import Complexes
from ...protocols.interface.node import Protocol
from ...protocols.task import Hop, NodeTask
from ...theory.observables import Bases, Terms, group, parse_observable
from ..model.scenario import Scenario
from ..readers.document import KeyPath

__all__ = ["Passing", "Workload"]


class Passing(NamedTuple):
    """Qubits that must get from one node to another together. The blueprint makes a hop of each."""

    source: str
    target: str
    qubits: int


class Workload(ABC):
    key: KeyPath
    """Where it stands in the scenario."""
    nodes: list[str]
    passings: list[Passing]
    starters: list[str]
    """The nodes that start data batches, since they have something to do before anything reaches them."""
    qubits: int
    entangling_gates = 0
    """Its own gates on two or more qubits."""
    labels: list[str] | None = None
    """A name for each input state, if it has any."""

    predictable = True
    """Whether every step of its nodes is the built-in one, so that a run can be predicted."""
    fragmented = False
    """Whether each node runs a fragment of its own, so that local gates and idle qubits lie between the hops."""
    punctual = False
    """Whether there is one hop, whose qubits arrive one flight after their batch starts.

    Its receiver can then tell a batch's slot, and finish shots on arrival; and its two nodes can work at once.
    """

    def __init__(self, scenario: Scenario, protocol: Protocol) -> None:
        self.scenario, self.protocol = scenario, protocol
        cargo = scenario.workload
        self.observables = [parse_observable(text) for text in cargo.observables] if cargo else []
        self.probabilities = bool(cargo and cargo.probabilities)

    @property
    def states(self) -> int:
        return len(self.labels) if self.labels else 1

    @property
    def settings(self) -> int:
        """What `shots` is multiplied by."""
        return self.states * max(len(self.observables) + self.probabilities, 1)

    @functools.cached_property
    def bases(self) -> Bases:
        """The bit strings' probabilities count as one more observable, the last."""
        asked: list[Terms] = self.observables + [{"Z" * self.qubits: 1.0}] * self.probabilities
        return group(asked or [{"Z": 1.0}])

    @property
    def estimate_names(self) -> Sequence[str]:
        assert self.scenario.workload
        return self.scenario.workload.observables

    @property
    def interconnects(self) -> Sequence[tuple[str, str]]:
        """The sources and targets between which qubits may travel."""
        return [(source, target) for source, target, _ in self.passings]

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

    def describe(self) -> dict[str, Any]:
        """Return its own keys of a summary and of a plan."""
        return {}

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

    @abstractmethod
    def ideal_states(self) -> Complexes | None:
        """Return the states that a perfect run would measure, if they are known and small enough to hold."""
