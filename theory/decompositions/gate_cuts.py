"""The three ways to run gates between nodes, as decompositions."""

import functools
from typing import Literal, NamedTuple

from .link_free import link_free
from .small_angle import small_angle
from .terms import Decomposition, TermKind

__all__ = ["GateCut", "GateCutKind", "channel_sensitivity", "gate_decomposition"]

GateCutKind = Literal["remote", "small-angle", "link-free"]


class GateCut(NamedTuple):
    way: GateCutKind
    angles: tuple[float, ...] = ()  # small-angle: θ and φ. link-free: those of its gate


@functools.lru_cache(maxsize=4096)
def gate_decomposition(carrier: Decomposition, gate_cut: GateCut | None) -> Decomposition:
    """Return what a hop's shots sample, if `carrier` is how its interconnect would transfer a qubit.

    A remote gate decomposes its pair just as a transfer does its channel. A small angle gives way to the link-free
    cut where the transfer would give way to the classical one.
    """
    if gate_cut is None or gate_cut.way == "remote":
        return carrier
    if gate_cut.way == "link-free":
        return link_free(gate_cut.angles)
    angle, remote_angle = gate_cut.angles
    return link_free([angle]) if carrier.classical else small_angle(angle, remote_angle, carrier.terms[0].ensemble)


def channel_sensitivity(carrier: Decomposition, gate_cut: GateCut | None, fidelity: float) -> float:
    """Return how much a hop's estimates feel a change of its channel, as against those of a transfer."""
    if gate_cut is None or gate_cut.way != "small-angle" or carrier.classical:
        return 1.0
    small = gate_decomposition(carrier, gate_cut)
    fidelity = max(fidelity, 0.5)
    weights = zip(small.terms, small.weigh([fidelity]), strict=True)
    return fidelity * float(sum(abs(weight) for term, weight in weights if term.route is TermKind.CHANNEL))
