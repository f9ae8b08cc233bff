"""The quasiprobability decomposition of Bechtold, Barzen, Leymann and Mandl (their theorem 1).

    identity = (1/F) · twirl(C) − (1/F − 1) · D₀

C is the channel between the nodes and F its entanglement fidelity. D₀ measures in one of d + 1 unbiased bases and
prepares any other state of that basis. The optimal classical wire cut is the case in which C measures in such a
basis and prepares the outcome, with F = 1/d. The raw interconnect is C alone.
"""

import functools

from ...core.arrays import Reals
from ..ensembles import Twirl, twirl_ensemble, unbiased_bases
from .terms import Caveat, Decomposition, Part, Probe, Term, TermKind

__all__ = ["CLASSICAL", "PARTS", "fidelity_probe", "qpd", "raw", "weights_by_fidelity", "wire_cut"]

TWIRL = Part(0, "twirl")
D0 = Part(1, "d0")
CLASSICAL = Part(2, "classical")
RAW = Part(3, "raw")
PARTS = (TWIRL, D0, CLASSICAL, RAW)


def weights_by_fidelity(measured: Reals) -> list[Reals]:
    """Return the weights 1/F of the twirled channel and 1 − 1/F of D₀."""
    (fidelity,) = measured
    return [1 / fidelity, 1 - 1 / fidelity]


@functools.cache
def fidelity_probe(qubits: int) -> Probe:
    """Return the calibration of F. It always uses the two-design, the only twirl that gives F for any channel."""
    d = 2**qubits
    twirled = Term(TWIRL, TermKind.CHANNEL, twirl_ensemble("two-design", qubits))
    return Probe((twirled,), lambda survival: ((d + 1) * survival - 1) / d, lambda measured: measured[..., 0])


def _d0(qubits: int) -> Term:
    return Term(D0, TermKind.OTHER, unbiased_bases(qubits).inverse)


def qpd(qubits: int, twirl: Twirl) -> Decomposition:
    """Return the decomposition of the identity into the twirled channel and D₀, with κ = 2/F − 1."""
    twirled = Term(TWIRL, TermKind.CHANNEL, twirl_ensemble(twirl, qubits))
    caveat = None if twirl == "two-design" else Caveat("twirl", f"twirl: {twirl}", "two-design")
    return Decomposition((twirled, _d0(qubits)), weights_by_fidelity, fidelity_probe(qubits), caveat)


def wire_cut(qubits: int, _: Twirl) -> Decomposition:
    """Return the optimal classical wire cut, with κ = 2d − 1."""
    d = 2**qubits
    copied = Term(CLASSICAL, TermKind.SAME, unbiased_bases(qubits).inverse)
    return Decomposition((copied, _d0(qubits)), lambda _: [d, 1 - d])


def raw(qubits: int, _: Twirl) -> Decomposition:
    """Return the bare channel as a single term of weight 1, without mitigation."""
    bare = Term(RAW, TermKind.CHANNEL, twirl_ensemble("none", qubits))
    return Decomposition((bare,), lambda _: [1], caveat=Caveat("raw", "method: raw", "method: qpd"))
