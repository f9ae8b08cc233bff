"""A scenario worked out: its nodes, their hops, and the share of it that each node is told."""

import functools
import graphlib
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core import limits
from ...core.arrays import Complexes
from ...core.randomness import derive
from ...core.units import SECOND
from ...protocols.catalogue import bundled, load_protocol
from ...protocols.interface.node import Batching, Protocol
from ...protocols.task import Hop, Stage
from ...theory.decompositions.terms import calibration
from ...theory.noise import Kraus, compose
from ...theory.observables import Terms, group, parse_observable
from ...theory.tuning import PROBES
from ..model.interconnect import Interconnect, NoiseStep
from ..model.link import Direction
from ..model.scenario import NodeSettings, Pair, Scenario
from ..model.values import suggestion
from ..readers.document import KeyPath, key_form

if TYPE_CHECKING:
    from ...circuits.fragments import Division

__all__ = ["Blueprint"]

_FACTORISED_CUTS = 6
_HEADER_BYTES = 80  # more than any built-in message has besides its columns


class Blueprint:
    """Making one executes the scenario's protocol file, if it names one, and finds a circuit's cuts."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.seed is not None
        self.scenario, self.seed = scenario, scenario.seed
        settings, workload = scenario.protocol, scenario.workload
        self.identity: str = settings.name
        self.protocol: Protocol
        if settings.file:
            self.protocol, self.identity = load_protocol(settings.file)
        else:
            self.protocol = bundled(settings.name) or Protocol(nodes={})
        self.plain = self.identity == "qpd"
        """Whether the protocol is the built-in one, whose behaviour is known."""
        self.options = dict(self._option(name, value) for name, value in settings.options.items())
        self.standard = workload is not None and not self.protocol.estimates
        """Whether the estimates are those of the transfer or circuit, and not the protocol's own."""

        self.division: Division | None = None
        self.nodes = ["sender", "receiver"] if self.plain else list(self.protocol.nodes)
        routes = [("sender", "receiver", scenario.transfer.qubits)] if scenario.transfer else []
        if scenario.circuit:
            from ...circuits.fragments import divide

            if not self.plain:
                raise scenario.error(("protocol",), "a circuit runs with the protocol qpd only")
            self.division = divide(scenario)
            self.nodes = [f"node{number}" for number in range(len(self.division.fragments))]
            routes = [(self.nodes[c.source], self.nodes[c.target], len(c.wires)) for c in self.division.crossings]
        elif scenario.transfer and not {"sender", "receiver"} <= set(self.nodes):
            raise scenario.error(("transfer",), "it needs a protocol with nodes named sender and receiver")
        self._pairs = {
            frozenset(self.node(name, ("pairs", number, "between")) for name in pair.between): (number, pair)
            for number, pair in enumerate(scenario.pairs)
        }
        if len(self._pairs) < len(scenario.pairs):
            raise scenario.error(("pairs",), "two entries are for the same nodes")
        self.hops = [self._hop(number, route, routes) for number, route in enumerate(routes)]
        self.decompositions = [(hop, group) for hop in self.hops for group in range(hop.groups)]
        used = [(hop.source, hop.target) for hop in self.hops] if self.plain else self.protocol.interconnects
        self.interconnects = {(a, b): spec for a, b in used if (spec := self.interconnect(a, b)).kind != "none"}

        self.observables: list[Terms] = [parse_observable(text) for text in workload.observables] if workload else []
        self.qubits = self.division.wiring.qubits if self.division else routes[0][2] if routes else 0
        asked = self.observables + ([{"Z" * self.qubits: 1.0}] if workload and workload.probabilities else [])
        self.bases = group(asked or [{"Z": 1.0}])
        self.states = len(scenario.transfer.labels()) if scenario.transfer else 1
        self.settings = self.states * max(len(asked), 1)
        """What `shots` is multiplied by."""

    def _option(self, name: str, value: Any) -> tuple[str, Any]:
        known = self.protocol.options
        for option, default in known.items():
            if key_form(option) == key_form(name):
                whole = type(default) is int and type(value) is float and value.is_integer()
                return option, int(value) if whole else value
        hint = suggestion(name, known) if known else "this protocol has none"
        raise self.scenario.error(("protocol", "options", name), f"unknown option; {hint}")

    def node(self, name: str, path: KeyPath) -> str:
        """Return the node that a name in the scenario means."""
        for node in self.nodes:
            if key_form(node) == key_form(name):
                return node
        raise self.scenario.error(path, f'there is no node "{name}"; {suggestion(name, self.nodes)}')

    def node_settings(self, node: str) -> NodeSettings:
        given = {key_form(name): settings for name, settings in self.scenario.nodes.items()}
        role = "receiver" if any(hop.target == node for hop in self.hops) else "sender"
        return given.get(key_form(node)) or (self.division and given.get(role)) or NodeSettings()

    def _pair(self, a: str, b: str) -> Pair | None:
        return self._pairs.get(frozenset((a, b)), (0, None))[1]

    def link(self, source: str, target: str) -> Direction:
        pair = self._pair(source, target)
        link = self.scenario.link.merged(pair.link if pair else None)
        return link if self.nodes.index(source) < self.nodes.index(target) else link.merged(link.reverse)  # type: ignore[arg-type]

    def interconnect(self, source: str, target: str) -> Interconnect:
        pair = self._pair(source, target)
        return self.scenario.interconnect.merged(pair.interconnect if pair else None)

    def interconnect_key(self, source: str, target: str, key: str) -> KeyPath:
        """Return where in the scenario a key of this interconnect stands."""
        number, pair = self._pairs.get(frozenset((source, target)), (0, None))
        own = pair and pair.interconnect and key in pair.interconnect.model_fields_set
        return ("pairs", number, "interconnect", key) if own else ("interconnect", key)

    def noise(self, source: str, target: str, *, drifted: bool = False) -> list[Kraus]:
        """Return an interconnect's channels, with neighbours of one width multiplied out."""
        spec, key = self.interconnect(source, target), "drift" if drifted else "noise"
        steps: Sequence[NoiseStep] = (spec.drift.to if spec.drift else []) if drifted else spec.noise
        channels = []
        for number, step in enumerate(steps):
            try:
                channels.append(step.operators(np.random.default_rng(derive(self.seed, key, source, target, number))))
            except ValueError as error:
                path = (*self.interconnect_key(source, target, key), *(("to",) if drifted else ()), number)
                raise self.scenario.error(path, str(error)) from None
        return [compose(alike) for _, alike in itertools.groupby(channels, lambda kraus: kraus.shape[1])]

    def _hop(self, number: int, route: tuple[str, str, int], routes: Sequence[tuple[str, str, int]]) -> Hop:
        (source, target, qubits), settings = route, self.scenario.protocol
        spec = self.interconnect(source, target)
        method = "wire-cut" if spec.kind == "none" and self.plain else settings.method
        groups = qubits if settings.grouping == "parallel" and method != "raw" else 1
        fidelity = settings.calibration.fidelity if method == "qpd" else None
        if fidelity is not None and self.division:
            fidelity **= qubits // groups
        latency = self.link(source, target).least
        return Hop(
            number,
            source,
            target,
            qubits,
            groups,
            spec.kind,
            method,
            routes.index(route),
            fidelity,
            spec.delay,
            latency,
        )

    @functools.cached_property
    def vectors(self) -> Complexes:
        """The transfer's input states."""
        assert self.scenario.transfer
        return self.scenario.transfer.vectors(np.random.default_rng(derive(self.seed, "states")))

    @property
    def calibrated(self) -> list[Hop]:
        """The hops whose F is measured."""
        return [
            hop for hop in self.hops if hop.method == "qpd" and hop.fidelity is None and hop.calibrated_by == hop.number
        ]

    @functools.cached_property
    def starters(self) -> list[str]:
        """The nodes that start data batches, since they have something to do before anything reaches them."""
        if self.division is None:
            return ["sender"]
        firsts = [next((step for step in f.steps if "gates" not in step), {}) for f in self.division.fragments]
        return [node for node, first in zip(self.nodes, firsts, strict=True) if "receive" not in first]

    def measured(self, node: str) -> list[int]:
        """Return the qubits of the workload that a node measures, in the order of its result's bits."""
        if self.division:
            return self.division.fragments[self.nodes.index(node)].measured
        return list(range(self.qubits)) if node == "receiver" else []

    def message_bytes(self, hop: Hop, shots: int) -> int:
        """Return about the size of a batch's message."""
        outcomes = 1 << (hop.qubits * (2 if hop.kind == "teleport" else 1) - 1).bit_length()
        sent = self.scenario.protocol.coordination == "message" and hop.method != "raw"
        index = 1 << (calibration(hop.width).index_bits - 1).bit_length() if sent else 0
        return (outcomes + index * hop.groups) * shots // 8 + 28 + 20 * sent

    @functools.cached_property
    def batching(self) -> Batching:
        settings = self.scenario.protocol
        timeout = settings.timeout or round(1.1 * self._round_trip()) + SECOND // 10**6
        return Batching(
            self.scenario.shots, settings.batch, settings.window, settings.period, timeout, settings.retransmit
        )

    def _round_trip(self) -> float:
        settings = self.scenario.protocol
        size = (
            sum(self.message_bytes(hop, settings.batch) + settings.batch // 8 for hop in self.hops)
            or 2 * settings.batch
        )

        def one_way(source: str, target: str, size: int) -> float:
            link = self.link(source, target)
            return link.longest + settings.window * (size + _HEADER_BYTES) * 8 * SECOND / (link.bandwidth or math.inf)

        def trip(a: str, b: str, back: int, pairs: int) -> float:
            return one_way(a, b, size) + one_way(b, a, back) + self.interconnect(a, b).longest(pairs * settings.batch)

        longest = max(
            (trip(a, b, 0 if self.plain else size, 1) for a, b in itertools.combinations(self.nodes, 2)), default=0
        )
        if self.plain:
            return max(sum(trip(hop.source, hop.target, 0, hop.qubits) for hop in self.hops), longest)
        return self.protocol.round_trips * longest

    @functools.cached_property
    def batches_differ(self) -> bool:
        """Whether shots of one batch share more than other shots do, which an error bar must then allow for."""
        if self.scenario.protocol.file or self.scenario.faults or self.scenario.real_time:
            return True
        decays = self.scenario.backend.device or not all(self.node_settings(node).decay.perfect for node in self.nodes)
        steady = all(self.link(a, b).steady for a, b in itertools.permutations(self.nodes, 2))
        specs = self.interconnects.values()
        return any(spec.drift for spec in specs) or (decays and (not steady or any(spec.generation for spec in specs)))

    @functools.cached_property
    def factorises(self) -> bool:
        """Whether the fragments are joined by few cuts, all classical, of which none leads back."""
        if not self.division or not self.hops or any(hop.method != "wire-cut" for hop in self.hops):
            return False
        try:
            graphlib.TopologicalSorter(
                {n: {h.source for h in self.hops if h.target == n} for n in self.nodes}
            ).prepare()
        except graphlib.CycleError:
            return False
        return sum(hop.qubits for hop in self.hops) <= _FACTORISED_CUTS

    def stages(self, data: int, calibration_shots: int, earlier: Sequence[Stage] = ()) -> list[Stage]:
        """Return the stages for so many more data shots in all, with so many calibration shots before each stretch."""
        size, every = self.batching.size, self.scenario.protocol.calibration.every if self.calibrated else None
        first = earlier[-1].first + -(-earlier[-1].shots // size) if earlier else 0
        offset = sum(stage.shots for stage in earlier if stage.purpose == "data")
        stages: list[Stage] = []

        def add(stage: Stage) -> None:
            nonlocal first
            if stage.shots:
                stages.append(stage._replace(first=first))
                first += -(-stage.shots // size)

        for hop in self.hops if not earlier else ():
            tuning = self.interconnect(hop.source, hop.target).tuning
            for probe in (
                range(len(PROBES)) if tuning and hop.method != "wire-cut" and hop.calibrated_by == hop.number else ()
            ):
                add(Stage("tuning", 0, hop.number, 0, tuning.shots if tuning else 0, probe))
        batches = -(-data // size)
        count = -(-batches // max(every // size, 1)) if every else 1
        if count > limits.STRETCHES:
            raise self.scenario.error(
                ("protocol", "calibration", "every"), f"it gives {count} stretches, and the limit is {limits.STRETCHES}"
            )
        edges = [min(batches * number // count * size, data) for number in range(count + 1)]
        for stretch, (start, stop) in enumerate(
            itertools.pairwise(edges), earlier[-1].stretch + 1 if earlier and every else 0
        ):
            for hop in self.calibrated:
                add(Stage("calibration", stretch, hop.number, 0, calibration_shots, 0))
            add(Stage("data", stretch, None, 0, stop - start, offset + start))
        return stages

    def task(self, node: str, stages: Sequence[Stage], notes: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """Return a node's share of the workload.

        `notes` are what the nodes agreed on in earlier sessions of the run.
        """
        settings = self.scenario.protocol
        if not self.division and not (self.hops and node in ("sender", "receiver")):
            return {}
        hops = [hop for hop in self.hops if node in (hop.source, hop.target)]
        if not settings.calibration.every:
            agreed = [
                notes.get(hop.source, {}).get(f"agreed fidelity {hop.calibrated_by}", hop.fidelity) for hop in hops
            ]
            hops = [hop._replace(fidelity=fidelity) for hop, fidelity in zip(hops, agreed, strict=True)]
        task: dict[str, Any] = {
            "twirl": settings.twirl,
            "coordination": "shared-counter" if settings.method == "raw" else settings.coordination,
            "clock_sync": settings.clock_sync,
            "hops": [hop._asdict() for hop in hops],
            "stages": [stage._asdict() for stage in stages],
            "leaders": list(dict.fromkeys(self.starters + [hop.source for hop in self.hops])),
            "starts": node in self.starters,
            "states": self.states,
            "cycle": self.bases.cycle,
            "tuned": {key.split()[1]: q for key, q in notes.get(node, {}).items() if key.startswith("tuning ")},
        }
        if measured := self.measured(node):
            task["bases"] = ["".join(label[-1 - qubit] for qubit in measured) for label in self.bases.labels]
        if self.division:
            task |= {"steps": self.division.fragments[self.nodes.index(node)].steps, "measured": measured}
        elif node == "sender":
            task["amplitudes"] = self.vectors.view(np.float64).reshape(self.states, -1, 2).tolist()
        return task
