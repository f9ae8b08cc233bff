"""The quasiprobability decomposition of Bechtold, Barzen, Leymann and Mandl (their theorem 1).

    identity = (1/F) · twirl(C) − (1/F − 1) · D₀

C is the channel between the nodes and F its entanglement fidelity. D₀ measures in one of d + 1 unbiased bases and
prepares any other state of that basis. The optimal classical wire cut is the case in which C measures in such a
basis and prepares what it saw, with F = 1/d. The raw interconnect is C alone.
"""

import functools

from ...core.arrays import Reals
from ..ensembles import Twirl, twirl_ensemble, unbiased_bases
from .terms import Caveat, Decomposition, Part, Probe, Term, TermKind

__all__ = ["CLASSICAL", "PARTS", "fidelity_probe", "qpd", "raw", "weights_by_fidelity", "wire_cut"]

PARTS = TWIRL, D0, CLASSICAL, RAW = Part(0, "twirl"), Part(1, "d0"), Part(2, "classical"), Part(3, "raw")


def weights_by_fidelity(measured: Reals) -> list[Reals]:
    (fidelity,) = measured
    return [1 / fidelity, 1 - 1 / fidelity]


@functools.cache
def fidelity_probe(qubits: int) -> Probe:
    """Only the two-design measures F of any channel, whatever twirl the data use."""
    d = 2**qubits
    twirled = Term(TWIRL, TermKind.CHANNEL, twirl_ensemble("two-design", qubits))
    return Probe((twirled,), lambda survival: ((d + 1) * survival - 1) / d, lambda measured: measured[..., 0])


def _d0(qubits: int) -> Term:
    return Term(D0, TermKind.OTHER, unbiased_bases(qubits).inverse)


def qpd(qubits: int, twirl: Twirl) -> Decomposition:
    twirled = Term(TWIRL, TermKind.CHANNEL, twirl_ensemble(twirl, qubits))
    caveat = None if twirl == "two-design" else Caveat("twirl", f"twirl: {twirl}", "two-design")
    return Decomposition((twirled, _d0(qubits)), weights_by_fidelity, fidelity_probe(qubits), caveat)


def wire_cut(qubits: int, _: Twirl) -> Decomposition:
    d = 2**qubits
    copied = Term(CLASSICAL, TermKind.SAME, unbiased_bases(qubits).inverse)
    return Decomposition((copied, _d0(qubits)), lambda _: [d, 1 - d])


def raw(qubits: int, _: Twirl) -> Decomposition:
    bare = Term(RAW, TermKind.CHANNEL, twirl_ensemble("none", qubits))
    return Decomposition((bare,), lambda _: [1], caveat=Caveat("raw", "method: raw", "method: qpd"))
