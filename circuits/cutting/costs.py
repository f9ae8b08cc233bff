"""What each kind of cut costs between two nodes. A cost is log κ, so that the costs of cuts add up."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from ...theory.decoherence import Decay
from ...theory.decompositions.gate_cuts import GateCut, GateCutKind
from ...theory.decompositions.link_free import link_free_kappa
from ...theory.decompositions.small_angle import best_angle, small_angle_kappa

__all__ = ["CutCosts", "EdgeCosts", "GateCutOption", "idle_kappa"]

# Among equal costs the fewest cuts win, and then the simplest.
_TIE: dict[GateCutKind | None, float] = {None: 1e-4, "link-free": 1.1e-4, "remote": 1.2e-4, "small-angle": 1.3e-4}


class EdgeCosts(NamedTuple):
    """From one node to another. Times are in picoseconds."""

    wires: tuple[float, ...]  # κ of one wire, of two together, and so on. A remote gate's is that of one
    fidelity: float | None  # None if small angles cannot use the interconnect
    latency: int
    pairing: int  # until the source has its half of a pair


class GateCutOption(NamedTuple):
    cost: float
    gate_cut: GateCut


def idle_kappa(memory: Decay, wait: float) -> float:
    """Return the cost of cancelling one qubit's decay. The classical cut caps it."""
    return min(2 / float(memory.fidelity(wait)) - 1, 3)


class CutCosts(ABC):
    """Nodes are numbered. The decay of a qubit that waits for a cut counts as what it would cost to cancel."""

    named: Collection[int]
    """The nodes that may differ. All others are alike."""
    link_free: bool
    """Whether gates may be cut without an interconnect."""
    shared: bool
    """Whether the ends of such a cut draw its variants without a message."""

    def __init__(self) -> None:
        self.remote, self.alone = functools.cache(self._remote), functools.cache(self._alone)

    @abstractmethod
    def edge_costs(self, source: int, target: int) -> EdgeCosts: ...

    @abstractmethod
    def memory(self, node: int, receives: bool) -> Decay: ...

    def kappa(self, source: int, target: int, gate_cut: GateCut | None, wires: int = 1) -> float:
        edge_costs = self.edge_costs(source, target)
        if gate_cut is None or gate_cut.way == "remote":
            return edge_costs.wires[wires - 1]
        if gate_cut.way == "link-free":
            return link_free_kappa(gate_cut.angles)
        assert edge_costs.fidelity
        return small_angle_kappa(gate_cut.angles[0], edge_costs.fidelity)

    def cost(self, source: int, target: int, gate_cut: GateCut | None, wires: int = 1) -> float:
        """Of a gate's cut, or without one of so many wires."""
        return math.log(self.kappa(source, target, gate_cut, wires)) + wires * _TIE[gate_cut.way if gate_cut else None]

    def _offer(self, source: int, target: int, gate_cut: GateCut) -> GateCutOption:
        cost = self.cost(source, target, gate_cut)
        if gate_cut.way != "link-free":  # its control waits for an answer
            round_trip = self.edge_costs(source, target).latency + self.edge_costs(target, source).latency
            cost += math.log(idle_kappa(self.memory(source, False), round_trip))
        return GateCutOption(cost, gate_cut)

    def _remote(self, source: int, target: int) -> GateCutOption:
        """For all the gates that share a control."""
        return self._offer(source, target, GateCut("remote"))

    def offers(self, source: int, target: int, angle: float) -> list[GateCutOption]:
        """Return the ways to run one RZZ by itself."""
        gate_cuts = [GateCut("link-free", (angle,))] if self.link_free else []
        if fidelity := self.edge_costs(source, target).fidelity:
            gate_cuts.append(GateCut("small-angle", (angle, best_angle(angle, fidelity))))
        return [self.remote(source, target), *(self._offer(source, target, gate_cut) for gate_cut in gate_cuts)]

    def _alone(
        self, source: int, target: int, angles: tuple[float, ...], conditional: bool
    ) -> tuple[GateCutOption, ...]:
        """Return the cheapest way for a block by itself: for each of its rotations, or for the whole.

        A gate that depends on a bit can only be remote.
        """
        turning = [angle for angle in angles if angle]
        each = [self.remote(source, target) if conditional else min(self.offers(source, target, a)) for a in turning]
        if len(turning) > 1 and self.link_free and not conditional:
            whole = self._offer(source, target, GateCut("link-free", angles))
            if whole.cost <= sum(offer.cost for offer in each):
                return (whole,)
        return tuple(each)
