"""What a scenario's interconnects, links and memories would charge for a cut, before its nodes are known."""

import functools
import math
import re

import numpy as np

from ...circuits.cutting.prices import Prices, Tariff
from ...protocols.circuit.steps import node_name
from ...protocols.task import Hop
from ...theory.decay import Decay
from ...theory.decompositions.methods import affordable, decompose
from ...theory.galois import MAX_QUBITS
from ..model.scenario import Scenario
from ..readers.document import key_form
from .equipment import Equipment
from .physics import eigenvalues, ordinary_leg

__all__ = ["Tariffs", "numbered_nodes"]


def numbered_nodes(scenario: Scenario) -> set[int]:
    """Return the nodes that a scenario names by their numbers."""
    names = [*scenario.nodes, *(name for pair in scenario.pairs for name in pair.between)]
    names += [name for fault in scenario.faults for name in (fault.source, fault.target, fault.node) if name]
    return {int(match[1]) for name in names if (match := re.fullmatch(r"node(\d{1,4})", key_form(name)))}


class Tariffs(Prices):
    """F is the channel's at the link's least latency. A device's own noise is not known here."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        settings, self.named = scenario.protocol, numbered_nodes(scenario)
        self.link_free = settings.method != "raw"
        self.shared = settings.coordination != "message" or settings.method == "raw"
        self._scenario = scenario
        self._ordinary = max(self.named, default=-1) + 1  # it and the next stand for all that are not named
        names = [node_name(node) for node in sorted({*self.named, self._ordinary, self._ordinary + 1})]
        self._equipment = Equipment(scenario, names, lambda _: None)
        self._tariff, self._memory = functools.cache(self._worked_out), functools.cache(self._memory_of)

    def _stand_in(self, node: int, second: bool = False) -> str:
        return node_name(node if node in self.named else self._ordinary + second)

    def tariff(self, source: int, target: int) -> Tariff:
        return self._tariff(self._stand_in(source, source > target), self._stand_in(target, source < target))

    def memory(self, node: int, receives: bool) -> Decay:
        return self._memory(self._stand_in(node), receives)

    def _memory_of(self, node: str, receives: bool) -> Decay:
        return self._equipment.settings_as(node, "receiver" if receives else "sender").decay

    def _worked_out(self, source: str, target: str) -> Tariff:
        equipment, settings = self._equipment, self._scenario.protocol
        spec, latency = equipment.interconnect(source, target), equipment.link(source, target).least
        method = "wire-cut" if spec.kind == "none" else settings.method
        paired = spec.kind == "teleport" and method != "wire-cut"
        made = spec.generation
        pairing = paired * (spec.delay + (round(made.attempt / made.chance) + made.herald_delay if made else 0))
        hop = Hop(0, source, target, 1, 1, spec.kind, method, 0, None, spec.delay, latency)
        leg = ordinary_leg(equipment, hop, spec.delay * paired, max(latency - spec.delay * (not paired), 0))
        memories = self._memory(source, False), self._memory(target, True)
        (channel,) = eigenvalues(equipment, [leg._replace(memories=memories)], 1)
        if (known := settings.calibration.fidelity) is not None:
            channel = np.array([1, *[(4 * known - 1) / 3] * 3])

        def kappa(wires: int) -> float:
            together = wires if settings.grouping == "joint" and method in ("qpd", "wire-cut") else 1
            decomposition = decompose(method, together)
            measured = [channel.mean() ** together] if method == "qpd" else []
            if decomposition.probe and not measured:
                measured = decomposition.probe.exact(channel).tolist()
            return math.pow(max(float(affordable(decomposition, measured).kappa(measured)), 1), wires / together)

        fidelity = min(float(channel.mean()), 1)
        usable = method == "qpd" and fidelity > 0.5
        return Tariff(tuple(map(kappa, range(1, MAX_QUBITS + 1))), fidelity if usable else None, latency, pairing)
