"""The cost of a cut under a scenario's interconnects, links and memories, before the circuit's nodes are known."""

import functools
import math
import re

import numpy as np

from ...circuits.cut_costs import CutCosts, EdgeCosts
from ...protocols.circuit_steps import node_name
from ...theory.decoherence import Decay
from ...theory.decompositions.methods import decompose, with_fallback
from ...theory.galois import MAX_QUBITS
from ..hardware.hardware import Hardware
from ..model.scenario import Scenario
from ..readers.document import key_form
from ..timing.route_choice import Router

__all__ = ["ScenarioCutCosts", "numbered_nodes"]

_BREAK_EVEN_FIDELITY = 0.5  # at this F the QPD costs as much as the classical cut


def numbered_nodes(scenario: Scenario, *, placed: bool = False) -> set[int]:
    """Return the nodes that a scenario names by their numbers: anywhere, or only those `placed` in its network."""
    names = [name for edge in scenario.network or () for name in edge.between]
    if not placed:
        names += [*scenario.nodes, *(name for pair in scenario.pairs for name in pair.between)]
        names += [name for fault in scenario.faults for name in (fault.source, fault.target, fault.node) if name]
    return {int(match[1]) for name in names if (match := re.fullmatch(r"node(\d{1,4})", key_form(name)))}


class ScenarioCutCosts(CutCosts):
    """The costs that the search for cuts uses. F is taken at the link's least latency, without a device's noise."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        settings = scenario.protocol
        self.named = numbered_nodes(scenario)
        self.link_free = settings.method != "raw"
        self.shared = settings.coordination != "message" or settings.method == "raw"
        self._scenario = scenario
        # This node and the next stand for all that the scenario does not name.
        self._first_unnamed = max(self.named, default=-1) + 1
        names = [node_name(node) for node in sorted({*self.named, self._first_unnamed, self._first_unnamed + 1})]
        self._hardware = Hardware(scenario, names, lambda _: "receiver")  # whose memory matters most
        self._router = Router(self._hardware)
        self._edge_costs = functools.cache(self._compute_edge_costs)
        self._memory = functools.cache(self._memory_of)

    def _stand_in(self, node: int, second: bool = False) -> str:
        """Return the node's name, or if the scenario does not name it, that of the first or second stand-in."""
        if node in self.named:
            return node_name(node)
        return node_name(self._first_unnamed + 1 if second else self._first_unnamed)

    def edge_costs(self, source: int, target: int) -> EdgeCosts:
        return self._edge_costs(self._stand_in(source, source > target), self._stand_in(target, source < target))

    def memory(self, node: int, receives: bool) -> Decay:
        return self._memory(self._stand_in(node), receives)

    def _memory_of(self, node: str, receives: bool) -> Decay:
        return self._hardware.settings_as(node, "receiver" if receives else "sender").decay

    def _compute_edge_costs(self, source: str, target: str) -> EdgeCosts:
        hardware = self._hardware
        settings = self._scenario.protocol
        placed = not self._scenario.network or {source, target} <= set(hardware.graph)
        route = self._router.route(source, target) if placed else None
        latency = hardware.path(source, target).least if placed else self._scenario.link.least
        method = settings.method if route else "wire-cut"
        channel = np.ones(4)
        pairing = 0
        if route and method != "wire-cut":
            channel, pairing = self._router.for_cut(route, (self._memory(source, False), self._memory(target, True)))
        if (known := settings.calibration.fidelity) is not None:
            channel = np.array([1, *[(4 * known - 1) / 3] * 3])

        def kappa(wires: int) -> float:
            group_width = wires if settings.grouping == "joint" and method in ("qpd", "wire-cut") else 1
            decomposition = decompose(method, group_width)
            measured = [channel.mean() ** group_width] if method == "qpd" else []
            if decomposition.probe and not measured:
                measured = decomposition.probe.exact(channel).tolist()
            group_kappa = max(float(with_fallback(decomposition, measured).kappa(measured)), 1)
            return math.pow(group_kappa, wires / group_width)

        fidelity = min(float(channel.mean()), 1)
        usable = method == "qpd" and fidelity > _BREAK_EVEN_FIDELITY
        return EdgeCosts(tuple(map(kappa, range(1, MAX_QUBITS + 1))), fidelity if usable else None, latency, pairing)
