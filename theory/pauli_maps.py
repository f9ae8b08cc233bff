"""Channels as Pauli transfer matrices.

A Pauli string's number has a digit I, X, Y or Z for each qubit, the first lowest. The diagonal of such a matrix is
called the channel's eigenvalues: they are all that a Pauli twirl leaves of it.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Complexes, Integers, Mask, Reals
from ..core.gates import Gate, Gates
from .noise import PAULIS, Kraus, paulis

__all__ = [
    "choi_matrix",
    "conjugation",
    "kraus_operators",
    "marginal",
    "on_each",
    "strings_on",
    "tensor",
    "transfer_matrix",
    "z_strings",
]

_ONE_QUBIT_PAULIS = 4
_NEGLIGIBLE_EIGENVALUE = 1e-13  # of a Choi matrix

_CLIFFORDS = {"h": (PAULIS[1] + PAULIS[3]) / 2**0.5, "s": np.diag([1, 1j]), "sdg": np.diag([1, -1j])}
_CLIFFORDS |= dict(zip("xyz", PAULIS[1:], strict=True))


def _qubits(matrix: Reals) -> int:
    return (len(matrix).bit_length() - 1) // 2


def transfer_matrix(channel: Kraus) -> Reals:
    """Return a channel's Pauli transfer matrix, of shape (4ⁿ, 4ⁿ)."""
    size = channel.shape[1]
    basis = paulis(size.bit_length() - 1)
    images = np.sum([kraus @ basis @ kraus.conj().T for kraus in channel], axis=0)
    overlaps: Complexes = basis.reshape(size**2, -1).conj() @ images.reshape(size**2, -1).T
    return np.asarray(overlaps.real / size, np.float64)


def choi_matrix(matrix: Reals) -> Complexes:
    """Return the Choi matrix, with the input's index before the output's, and a trace of d for a channel."""
    basis = paulis(_qubits(matrix))
    size = basis.shape[1]
    choi: Complexes = np.einsum("bji,bkl->ikjl", basis, np.tensordot(matrix.T, basis, 1), optimize=True)
    return np.asarray(choi.reshape(size**2, size**2) / size, np.complex128)


def kraus_operators(matrix: Reals) -> Kraus:
    """Return Kraus operators for the channel with this Pauli transfer matrix."""
    size = 1 << _qubits(matrix)
    weights, vectors = np.linalg.eigh(choi_matrix(matrix))
    kept = weights > _NEGLIGIBLE_EIGENVALUE
    operators: Kraus = (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size)
    return operators.transpose(0, 2, 1)


def tensor(matrices: Sequence[Reals]) -> Reals:
    """Return channels side by side, the first on the lowest qubits."""
    product = np.ones((1, 1))
    for matrix in matrices:
        product = np.kron(matrix, product).astype(np.float64)
    return product


def on_each(matrix: Reals, qubits: int) -> Reals:
    """Return a one-qubit channel on each of so many qubits, and a wider one as it is."""
    return tensor([matrix] * qubits) if len(matrix) == _ONE_QUBIT_PAULIS else matrix


def strings_on(group: int, width: int) -> Integers:
    """Return the numbers of the Pauli strings that act on one group of qubits alone."""
    return np.arange(4**width) << (2 * width * group)


def marginal(matrix: Reals, group: int, width: int) -> Reals:
    """Return what a channel does to one group of qubits while the others are fully mixed."""
    strings = strings_on(group, width)
    return matrix[np.ix_(strings, strings)]


def z_strings(qubits: int) -> Mask:
    """Say which Pauli strings are made of I and Z."""
    digits = np.arange(4**qubits)[:, None] // 4 ** np.arange(qubits) % 4
    return np.asarray(np.isin(digits, (0, 3)).all(1))


@functools.cache
def _conjugation_by(gate: Gate, qubits: int) -> tuple[Integers, Reals]:
    def placed(matrices: dict[int, Kraus]) -> Kraus:
        return functools.reduce(np.kron, [matrices.get(qubit, PAULIS[0]) for qubit in reversed(range(qubits))])

    if len(gate.qubits) == 1:
        unitary = placed({gate.qubits[0]: _CLIFFORDS[gate.name]})
    else:
        control, target = gate.qubits
        zero = np.diag([1, 0j])
        one = np.diag([0j, 1])
        unitary = placed({control: zero}) + placed({control: one, target: _CLIFFORDS[gate.name.removeprefix("c")]})
    matrix = transfer_matrix(unitary[None])
    return np.abs(matrix).argmax(0), matrix.sum(0).round()


def conjugation(cliffords: Gates, qubits: int) -> tuple[Integers, Reals]:
    """Return the Pauli string, and the sign, into which some Clifford gates turn each Pauli string."""
    images = np.arange(4**qubits)
    signs = np.ones(4**qubits)
    for gate in cliffords:
        gate_images, gate_signs = _conjugation_by(gate, qubits)
        images, signs = gate_images[images], signs * gate_signs[images]
    return images, signs
