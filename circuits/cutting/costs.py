"""What each kind of cut costs between two nodes. A cost is log κ, so that the costs of cuts add up."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from ...theory.decoherence import Decay
from ...theory.decompositions.gate_cuts import Gating, Way
from ...theory.decompositions.link_free import link_free_kappa
from ...theory.decompositions.small_angle import best_angle, small_angle_kappa

__all__ = ["Offer", "Prices", "Tariff", "resting_kappa"]

# Among equal costs the fewest cuts win, and then the simplest.
_TIE: dict[Way | None, float] = {None: 1e-4, "link-free": 1.1e-4, "remote": 1.2e-4, "small-angle": 1.3e-4}


class Tariff(NamedTuple):
    """From one node to another. Times are in picoseconds."""

    wires: tuple[float, ...]  # κ of one wire, of two together, and so on. A remote gate's is that of one
    fidelity: float | None  # None if small angles cannot use the interconnect
    latency: int
    pairing: int  # until the source has its half of a pair


class Offer(NamedTuple):
    cost: float
    gating: Gating


def resting_kappa(memory: Decay, wait: float) -> float:
    """Return the cost of cancelling one qubit's decay. The classical cut caps it."""
    return min(2 / float(memory.fidelity(wait)) - 1, 3)


class Prices(ABC):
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
    def tariff(self, source: int, target: int) -> Tariff: ...

    @abstractmethod
    def memory(self, node: int, receives: bool) -> Decay: ...

    def kappa(self, source: int, target: int, gating: Gating | None, wires: int = 1) -> float:
        tariff = self.tariff(source, target)
        if gating is None or gating.way == "remote":
            return tariff.wires[wires - 1]
        if gating.way == "link-free":
            return link_free_kappa(gating.angles)
        assert tariff.fidelity
        return small_angle_kappa(gating.angles[0], tariff.fidelity)

    def cost(self, source: int, target: int, gating: Gating | None, wires: int = 1) -> float:
        """Of a gate's cut, or without one of so many wires."""
        return math.log(self.kappa(source, target, gating, wires)) + wires * _TIE[gating.way if gating else None]

    def _offer(self, source: int, target: int, gating: Gating) -> Offer:
        cost = self.cost(source, target, gating)
        if gating.way != "link-free":  # its control waits for an answer
            round_trip = self.tariff(source, target).latency + self.tariff(target, source).latency
            cost += math.log(resting_kappa(self.memory(source, False), round_trip))
        return Offer(cost, gating)

    def _remote(self, source: int, target: int) -> Offer:
        """For all the gates that share a control."""
        return self._offer(source, target, Gating("remote"))

    def offers(self, source: int, target: int, angle: float) -> list[Offer]:
        """Return the ways to run one RZZ by itself."""
        gatings = [Gating("link-free", (angle,))] if self.link_free else []
        if fidelity := self.tariff(source, target).fidelity:
            gatings.append(Gating("small-angle", (angle, best_angle(angle, fidelity))))
        return [self.remote(source, target), *(self._offer(source, target, gating) for gating in gatings)]

    def _alone(self, source: int, target: int, angles: tuple[float, ...], conditional: bool) -> tuple[Offer, ...]:
        """Return the cheapest way for a block by itself: for each of its rotations, or for the whole.

        A gate that depends on a bit can only be remote.
        """
        turning = [angle for angle in angles if angle]
        each = [self.remote(source, target) if conditional else min(self.offers(source, target, a)) for a in turning]
        if len(turning) > 1 and self.link_free and not conditional:
            whole = self._offer(source, target, Gating("link-free", angles))
            if whole.cost <= sum(offer.cost for offer in each):
                return (whole,)
        return tuple(each)
