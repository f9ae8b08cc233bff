"""A scenario worked out: its nodes, their hops, and the share of it that each node is told."""

import functools
import graphlib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import WORD
from ...core.log_sampling import LogSample
from ...core.randomness import derive_seed
from ...core.units import LONGEST
from ...protocols.interface.node import Batching, Protocol
from ...protocols.registry import bundled, load_protocol
from ...protocols.task import Hop, NodeTask, Stage
from ...theory.decompositions.gate_cuts import gate_decomposition
from ...theory.decompositions.methods import decompose, possible_terms
from ...theory.decompositions.terms import Decomposition, Term
from ...theory.observables import Terms, letters_of, shuffled_cycle
from ..hardware.hardware import Hardware
from ..hardware.topology import Ends
from ..model.interconnect import Interconnect
from ..model.link import Direction
from ..model.scenario import Scenario
from ..model.values import suggestion
from ..readers.document import key_form
from ..timing.pair_generation import Route
from ..timing.route_choice import Router
from ..workloads.custom_protocol import CustomProtocol
from ..workloads.qubit_layout import Measurement, QubitLayout
from ..workloads.transfer import RelayedTransfer, StateTransfer
from ..workloads.workload import HopRequest, Workload
from .flow_control import batching_of

__all__ = ["READOUT_SHARE", "Experiment", "Replica"]

READOUT_SHARE = 0.25  # of `calibration.shots`, for each round of the readout's calibration
_LEAST_TURNING = 0.003
_DEVICE_TURNING = 0.015
_FACTORISED_CUTS = 6
_WITNESSES = 16  # of a batch whose shots wait differently
_LOGGED = 2**16  # qubits' crossings, before the logbook thins out


def _workload(scenario: Scenario, protocol: Protocol, identity: str) -> Workload:
    if scenario.circuit:
        from ..workloads.circuit import CircuitWorkload  # imports Qiskit

        if identity != "qpd":
            raise scenario.error(("protocol",), "a circuit runs with the protocol qpd only")
        return CircuitWorkload(scenario, protocol)
    if protocol.estimates or not scenario.transfer:
        return CustomProtocol(scenario, protocol)
    return (StateTransfer if identity == "qpd" else RelayedTransfer)(scenario, protocol)


class Replica(NamedTuple):
    """One of the independent runs that make up a long one."""

    number: int
    among: int
    seed: int


class Experiment(Hardware):
    """Making one executes the scenario's protocol file, if it names one, and finds a circuit's cuts."""

    def __init__(self, scenario: Scenario, hardware_seed: int | None = None, replica: Replica | None = None) -> None:
        assert scenario.seed is not None
        self.scenario = scenario
        self.replica = replica
        self.seed = replica.seed if replica else scenario.seed
        """Of all that is drawn as it runs. States and channels go by the scenario's."""
        settings = scenario.protocol
        routed = settings.name == "purification" and bool(scenario.network)  # its hop's route does the purifying
        self.identity: str = "qpd" if routed else settings.name
        self.protocol = bundled(self.identity) or Protocol(nodes={})
        file = load_protocol(settings.file) if settings.file else None
        defaults = file.defaults if file else self.protocol.options
        self.options = dict(self._option(name, value, defaults) for name, value in settings.options.items())
        if file:
            self.protocol = file.protocol(self.options)
            self.identity = file.identity
        self.workload = _workload(scenario, self.protocol, self.identity)
        super().__init__(scenario, self.workload.nodes, self.workload.role, self.workload.spare_nodes, hardware_seed)
        self.router = Router(self)
        self.hops = [self._hop(number, request) for number, request in enumerate(self.workload.hop_requests)]
        self.nodes = self.workload.among([node for hop in self.hops for node in hop.route])
        """Those that get a process."""
        self.qubit_layout = QubitLayout(self.nodes, self.hops, on_device=scenario.backend.device)
        if scenario.backend.device or settings.readout == "corrected":
            self.workload.draw(self.qubit_layout)
        if scenario.backend.device:
            self.hops = self.qubit_layout.hops
        self.readings = self.qubit_layout.readings if settings.readout == "corrected" else []
        """The measurements whose errors are cancelled."""
        self.groups = [(hop, group) for hop in self.hops for group in range(hop.groups)]
        """One for each decomposition that a shot goes through."""
        used = [ends for hop in self.hops for ends in itertools.pairwise(hop.route or hop.ends) if self.joined(*ends)]
        self.interconnects = {
            ends: spec
            for ends in self.workload.interconnects or used
            if (spec := self.interconnect(*ends)).kind != "none"
        }

    def course(self, hop: Hop) -> Route | None:
        """Return how a hop comes by its pairs: None if it uses no interconnect."""
        if hop.method == "wire-cut":
            return None
        return self.router.course(*hop.ends) if self.workload.predictable else self.workload.course

    def _option(self, name: str, value: Any, known: Mapping[str, Any]) -> tuple[str, Any]:
        for option, default in known.items():
            if key_form(option) == key_form(name):
                whole = type(default) is int and type(value) is float and value.is_integer()
                return option, int(value) if whole else value
        hint = suggestion(name, known) if known else "this protocol has none"
        raise self.scenario.error(("protocol", "options", name), f"unknown option; {hint}")

    def _hop(self, number: int, request: HopRequest) -> Hop:
        (source, target, qubits, gate), settings = request, self.scenario.protocol
        link_free = gate is not None and gate.way == "link-free"
        latency = self.path(source, target).least
        course = self.router.course(source, target) if self.workload.predictable else None
        ends = course.segments[0] if course else (source, target)
        spec = self.interconnect(*ends) if course or not self.workload.predictable else Interconnect(kind="none")
        method = "wire-cut" if spec.kind == "none" or link_free else settings.method
        course = None if method == "wire-cut" else course
        route = course.route if course and len(course.route) > 2 else ()
        groups = qubits if settings.grouping == "parallel" and method != "raw" else 1
        try:
            probe = decompose(method, qubits // groups).probe
        except ValueError as error:
            raise self.scenario.error(("protocol", "method"), f"{method} {error}") from None
        alike = (n for n, other in enumerate(self.workload.hop_requests) if other.channel == request.channel)
        return Hop(
            number=number,
            source=source,
            target=target,
            qubits=qubits,
            groups=groups,
            kind="teleport" if route else spec.kind,
            method=method,
            calibrated_by=number if self.scenario.backend.device else next(alike),  # there each has its own qubits
            fidelity=self.workload.assumed_fidelity(qubits // groups) if probe else None,
            flight=spec.delay,
            latency=latency,
            gate=gate,
            corrected=settings.readout == "corrected",
            route=route,
            latencies=tuple(self.path(source, repeater).least for repeater in route[1:-1]),
            purify=course.purify if course else None,
            lossy=bool(spec.loss),
        )

    def decomposition(self, hop: Hop) -> Decomposition:
        return hop.carrier(self.scenario.protocol.twirl)

    def possible_terms(self, hop: Hop) -> list[Term]:
        """Return every term that a hop can record: in data, in calibration and in tuning."""
        carrier = self.decomposition(hop)
        of_gates = (gate_decomposition(own, hop.gate).terms for own in (carrier, decompose("wire-cut", hop.width)))
        return [*possible_terms(carrier), *itertools.chain(*of_gates)]

    @functools.cached_property
    def sign_places(self) -> dict[int, int]:
        """By hop: where its sign follows the places of a result, if it may have one."""
        signed = (hop.number for hop in self.hops if hop.gate and hop.gate.way != "remote")
        return {number: place for place, number in enumerate(signed, self.workload.places)}

    @property
    def words(self) -> int:
        """The integers that hold a shot's result and its signs."""
        return max(math.ceil((self.workload.places + len(self.sign_places)) / WORD), 1)

    def reaching(self, letters: Mapping[int, str]) -> tuple[int, ...]:
        """Return the decompositions that can change Paulis on places: of `groups`, the rests and `readings`."""
        reach = self.workload.reach(letters, self.factorises)
        reached = {(hop, qubit // self.hops[hop].width) for hop, qubit in reach.qubits}
        groups = (n for n, (hop, group) in enumerate(self.groups) if (hop.number, group) in reached)

        def can_change(reading: Measurement) -> bool:
            what, number = reading.owner
            if what == "hop":
                return (number, reading.place // self.hops[number].width) in reached
            return what == "bit" or number in (letters if what == "qubit" else reach.rests)

        readings = (column for column, own in zip(self.reading_columns, self.readings, strict=True) if can_change(own))
        return (*groups, *(len(self.groups) + rest for rest in reach.rests), *readings)

    @property
    def reading_columns(self) -> range:
        first = len(self.groups) + len(self.workload.rests)
        return range(first, first + len(self.readings))

    @property
    def readout_rounds(self) -> int:
        return max((reading.site.round + 1 for reading in self.readings), default=0)

    @property
    def calibrations(self) -> float:
        """The shots of all calibrations, in units of `calibration.shots`."""
        return len(self.calibrated) + self.readout_rounds * READOUT_SHARE

    def turning(self, node: str) -> float:
        """Return the share of its results that a node turns over. It costs least if that is how often it misreads."""
        known = sum(self.node_settings(node).misread) / 2
        return _DEVICE_TURNING if self.scenario.backend.device else max(known, _LEAST_TURNING)

    @functools.cached_property
    def summands(self) -> list[dict[int, dict[tuple[int, ...], Terms]]]:
        """By observable, basis and the decompositions that reach them: its terms.

        A distribution is the last observable, and is reached by all that reach any of its bits.
        """
        workload = self.workload
        reaching = functools.cache(lambda pauli: self.reaching(letters_of(pauli)))
        summands: list[dict[int, dict[tuple[int, ...], Terms]]] = []
        for number, by_basis in enumerate(workload.bases.terms):
            summands.append({basis: {} for basis in by_basis})
            for basis, terms in by_basis.items():
                for pauli, weight in terms.items():
                    whole = number == len(workload.observables)
                    columns = self.reaching(dict.fromkeys(workload.distributed, "Z")) if whole else reaching(pauli)
                    summands[-1][basis].setdefault(columns, {})[pauli] = weight
        return summands

    @functools.cached_property
    def calibrated(self) -> list[Hop]:
        """The hops that have stages of calibration."""
        return [hop for hop in self.hops if hop.calibrated and hop.calibrated_by == hop.number]

    @property
    def leaders(self) -> list[str]:
        """The nodes that start batches of any purpose. They meet before and after each stretch of data."""
        return list(dict.fromkeys(self.workload.starters + [hop.source for hop in self.hops]))

    def message_bytes(self, hop: Hop, shots: int) -> int:
        """Return about the size of a batch's message."""
        outcomes = 1 << (hop.qubits * (2 if hop.kind == "teleport" or hop.gate else 1) - 1).bit_length()
        sent = self.scenario.protocol.coordination == "message" and hop.method != "raw"
        index = 1 << (hop.index_bits - 1).bit_length() if sent else 0
        return (outcomes + index * hop.groups) * shots // 8 + 28 + 20 * sent

    @functools.cached_property
    def batching(self) -> Batching:
        return batching_of(self)

    @functools.cached_property
    def links(self) -> dict[Ends, Direction]:
        """Those that a message may cross."""
        return self.links_among(self.nodes)

    @functools.cached_property
    def punctual(self) -> bool:
        """Whether there is one hop, whose qubits arrive one flight after their batch starts.

        Its receiver can then tell a batch's slot, and finish shots on arrival; and its two nodes can work at once.
        """
        return self.workload.punctual and not any(hop.route or hop.purify for hop in self.hops)

    @functools.cached_property
    def batches_differ(self) -> bool:
        """Whether shots of one batch share more than other shots do, which an error bar must then allow for."""
        if self.workload.fragmented and not (self.hops or self.workload.told):
            return False
        if self.scenario.protocol.file or self.scenario.faults or self.scenario.real_time:
            return True
        decays = self.scenario.backend.device or not all(self.node_settings(node).decay.perfect for node in self.nodes)
        steady = all(link.steady for link in self.links.values())
        specs = self.interconnects.values()
        return any(spec.drift for spec in specs) or (decays and (not steady or any(spec.generation for spec in specs)))

    @property
    def timing_is_random(self) -> bool:
        """Whether chance decides when a message or a pair comes."""
        links = (link.model_copy(update={"bandwidth": None}) for link in self.links.values())
        return any(not link.steady for link in links) or any(spec.generation for spec in self.interconnects.values())

    @property
    def instant(self) -> bool:
        """Whether gates neither err nor let a qubit decay, so that the theory covers a channel whole."""
        nodes = map(self.node_settings, self.nodes)
        return self.scenario.backend.perfect and not any(node.gate_time and not node.decay.perfect for node in nodes)

    @property
    def time_limit(self) -> tuple[int, str]:
        """The virtual time at which a run fails, and what sets it."""
        limit = self.scenario.time_limit
        return (limit, "`time_limit`") if limit else (LONGEST // 2, "the longest that can be emulated")

    def finishes_on_arrival(self, hop: Hop) -> bool:
        """Say whether the shots that go through a hop's channel need not wait for its message."""
        shared = self.scenario.protocol.coordination != "message" or hop.method == "raw"
        return shared and hop.kind == "direct" and self.punctual

    @functools.cached_property
    def timed(self) -> list[Hop]:
        """The hops whose shots are weighted by the F of their own wait.

        With the mean F, decompositions that share a random wait would be biased.
        """
        if sum(hop.calibrated for hop, _ in self.groups) < 2 or not self.batches_differ:
            return []
        waiting = (
            hop
            for hop in self.hops
            if hop.calibrated and not (hop.route or hop.purify or self.finishes_on_arrival(hop))
        )
        return [hop for hop in waiting if not self.node_settings(hop.target).decay.perfect]

    @functools.cached_property
    def witnesses(self) -> LogSample:
        """The shots of a batch all wait alike, unless each makes its own attempts at a pair."""
        heralded = any(spec.generation for spec in self.interconnects.values())
        shots = min(_WITNESSES, self.batching.size) if heralded else 1
        qubits = max(sum(hop.qubits * max(len(hop.route) - 1, 1) for hop in self.hops), 1)
        return LogSample(shots, min(max(_LOGGED // (shots * qubits), 256), _LOGGED // 8))

    @functools.cached_property
    def shuffled(self) -> bool:
        """Whether states and bases take their turns in a random order.

        Unless each batch holds whole rounds of them, a fixed order could beat with a period of the link.
        """
        workload = self.workload
        return self.batches_differ and self.batching.size % (workload.states * len(workload.bases.cycle)) != 0

    @functools.cached_property
    def cycle(self) -> list[int]:
        """The bases in the order in which shots take them."""
        cycle = self.workload.bases.cycle
        if not self.shuffled or len(cycle) == 1:
            return cycle
        return shuffled_cycle(cycle, np.random.default_rng(derive_seed(self.seed, "cycle")))

    @functools.cached_property
    def factorises(self) -> bool:
        """Whether the fragments are joined by few cuts, all classical, of which none leads back."""
        workload = self.workload
        if not self.hops or any(hop.method != "wire-cut" or hop.gate for hop in self.hops):
            return False
        if not workload.fragmented or workload.told or workload.rests or self.readings or workload.places > WORD:
            return False
        try:
            graphlib.TopologicalSorter(
                {n: {h.source for h in self.hops if h.target == n} for n in self.nodes}
            ).prepare()
        except graphlib.CycleError:
            return False
        return sum(hop.qubits for hop in self.hops) <= _FACTORISED_CUTS

    def task(
        self,
        node: str,
        stages: Sequence[Stage],
        notes: Mapping[str, Mapping[str, Any]],
        agreed: Mapping[int, Sequence[float]],
    ) -> NodeTask | None:
        """Return a node's share of the workload, if it has one.

        `notes` are the nodes' of earlier sessions. `agreed` has, by hop, the calibrations of those that still hold.
        """
        settings = self.scenario.protocol
        workload = self.workload
        hops = [hop.taking(agreed.get(hop.calibrated_by)) for hop in self.hops if node in hop.ends]
        measured = workload.measured(node) if node in workload.nodes else []
        own_letters = ["".join(label[-1 - qubit] for qubit in measured) for label in workload.bases.labels]
        sites = [reading.site for reading in self.readings if reading.node == node]
        task = NodeTask(
            twirl=settings.twirl,
            coordination="shared-counter" if settings.method == "raw" else settings.coordination,
            clock_sync=settings.clock_sync or 0,
            hops=hops,
            stages=list(stages),
            leaders=self.leaders,
            starts=node in workload.starters,
            states=workload.states,
            cycle=self.cycle,
            tuned={
                int(key.split()[1]): q for key, q in notes.get(node, {}).items() if re.fullmatch(r"tuning \d+", key)
            },
            bases=own_letters if measured else None,
            timed=[hop.number for hop in self.timed if hop.target == node] or None,
            shuffle=(self.shuffled and workload.states > 1 and node in workload.starters) or None,
            relayed=[hop for hop in self.hops if node in hop.route[1:-1]] or None,
            sites=sites or None,
            turning=self.turning(node) if sites else None,
            seated=self.scenario.backend.device or None,
        )
        return workload.assign(node, task) if node in workload.nodes else task
