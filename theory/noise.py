"""Channels as arrays of Kraus operators, with the first qubit lowest."""

import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ..core.arrays import Complexes

__all__ = [
    "PAULIS",
    "Kraus",
    "amplitude_damping",
    "compose",
    "depolarizing",
    "entanglement_fidelity",
    "pauli",
    "paulis",
    "random_channel",
    "rotation",
]

Kraus = Complexes  # of shape (operators, d, d)

_ROUNDING_ERROR = 1e-12

PAULIS: Kraus = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@functools.cache
def paulis(qubits: int) -> Kraus:
    """Return all Pauli strings, the identity first."""
    return np.array([functools.reduce(np.kron, letters) for letters in itertools.product(PAULIS, repeat=qubits)])


def _mixture(weights: Sequence[float], qubits: int) -> Kraus:
    return np.array([weight**0.5 * pauli for weight, pauli in zip(weights, paulis(qubits), strict=True) if weight > 0])


def pauli(x: float, y: float, z: float) -> Kraus:
    """Return the one-qubit Pauli channel with these probabilities of X, Y and Z errors."""
    return _mixture([1 - x - y - z, x, y, z], 1)


def depolarizing(fidelity: float, qubits: int = 1) -> Kraus:
    """Return the depolarizing channel with this entanglement fidelity."""
    errors = 4**qubits - 1
    return _mixture([fidelity] + [(1 - fidelity) / errors] * errors, qubits)


def rotation(angle: float, axis: Sequence[float]) -> Kraus:
    """Return exp(−i·angle·n·σ/2), with the axis normalised to n."""
    generator = np.tensordot(np.array(axis) / np.linalg.norm(axis), PAULIS[1:], 1)
    return np.array([np.cos(angle / 2) * PAULIS[0] - 1j * np.sin(angle / 2) * generator])


def amplitude_damping(gamma: float) -> Kraus:
    """Return the channel in which |1⟩ decays to |0⟩ with probability `gamma`."""
    return np.array([[[1, 0], [0, (1 - gamma) ** 0.5]], [[0, gamma**0.5], [0, 0]]], np.complex128)


def random_channel(fidelity: float, angle: float, random: np.random.Generator) -> Kraus:
    """Draw the error model of Bechtold et al.: Pauli errors of a random mix, then a rotation about a random axis."""
    mix = random.dirichlet(np.ones(3))
    axis = random.normal(size=3)
    fidelity_without_error = np.cos(angle / 2) ** 2
    fidelity_with_error = np.sin(angle / 2) ** 2 * float(mix @ axis**2 / (axis @ axis))
    error_probability = (fidelity_without_error - fidelity) / (fidelity_without_error - fidelity_with_error)
    if not -_ROUNDING_ERROR <= error_probability <= 1 + _ROUNDING_ERROR:
        low, high = sorted((fidelity_without_error, fidelity_with_error))
        raise ValueError(
            f"fidelity {fidelity} cannot be reached at angle {angle}: "
            f"it needs an error probability of {error_probability:.3g}; "
            f"with this seed's axis the fidelity can lie between {low:.4g} and {high:.4g}"
        )
    return compose([pauli(*np.clip(error_probability, 0, 1) * mix), rotation(angle, list(axis))])


def compose(channels: Iterable[Kraus]) -> Kraus:
    """Return the channels one after another, with no more than d² operators."""

    def then(first: Kraus, second: Kraus) -> Kraus:
        size = first.shape[1]
        products: Kraus = (second[:, None] @ first[None]).reshape(-1, size, size)
        if len(products) <= size**2:
            return products
        _, weights, directions = np.linalg.svd(products.reshape(len(products), -1), full_matrices=False)
        operators: Kraus = (weights[:, None] * directions)[weights > _ROUNDING_ERROR]
        return operators.reshape(-1, size, size)

    return functools.reduce(then, channels)


def entanglement_fidelity(kraus: Kraus) -> float:
    """Return a channel's entanglement fidelity F = Σ|Tr K|² / d²."""
    return float(np.sum(np.abs(np.trace(kraus, axis1=1, axis2=2)) ** 2) / kraus.shape[1] ** 2)
