"""Probabilistic error cancellation, after Temme, Bravyi and Gambetta.

A Pauli twirl leaves a channel its three eigenvalues λx, λy and λz. The receiver undoes them with a Pauli P of weight
¼(1 ± 1/λx ± 1/λy ± 1/λz), with a plus where the axis commutes with P. Nothing is measured on the way.
"""

from ...core.arrays import Reals
from ...core.gates import Gate, Gates
from ..ensembles import Ensemble, Twirl
from .terms import Decomposition, Part, Probe, Range, Term, TermKind, require_one_qubit

__all__ = ["pauli_inversion"]

_PAULIS: list[Gates] = [(), *((Gate(name, (0,)),) for name in "xyz")]
_H = Gate("h", (0,))
_S = Gate("s", (0,))
_EIGENSTATES: dict[str, Gates] = {"x": (_H,), "y": (_H, _S), "z": ()}  # from |0⟩

_TWIRL = Ensemble(1, [_PAULIS])
_TERMS = tuple(
    Term(Part(code, f"pauli-{letter}"), TermKind.CHANNEL, _TWIRL, correction=pauli)
    for code, (letter, pauli) in enumerate(zip("ixyz", _PAULIS, strict=True), 4)
)
_PROBE = Probe(
    terms=tuple(
        Term(Part(code, f"probe-{axis}"), TermKind.CHANNEL, Ensemble(1, [[state + pauli for pauli in _PAULIS]]))
        for code, (axis, state) in enumerate(_EIGENSTATES.items(), 8)
    ),
    read=lambda survivals: 2 * survivals - 1,
    fidelity=lambda eigenvalues: (1 + eigenvalues.sum(-1)) / 4,
    ranges=tuple(Range(f"λ{axis}", -1, 1) for axis in _EIGENSTATES),
)


def _weights(eigenvalues: Reals) -> list[Reals]:
    x, y, z = 1 / eigenvalues
    return [(1 + x + y + z) / 4, (1 + x - y - z) / 4, (1 - x + y - z) / 4, (1 - x - y + z) / 4]


def pauli_inversion(qubits: int, _: Twirl) -> Decomposition:
    """Return the decomposition that inverts a Pauli-twirled one-qubit channel."""
    require_one_qubit(qubits)
    return Decomposition(_TERMS, _weights, _PROBE)
