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

Kraus = Complexes

PAULIS: Kraus = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@functools.cache
def paulis(qubits: int) -> Kraus:
    """Return all Pauli strings, the identity first."""
    return np.array([functools.reduce(np.kron, letters) for letters in itertools.product(PAULIS, repeat=qubits)])


def _mixture(weights: Sequence[float], qubits: int) -> Kraus:
    return np.array([weight**0.5 * pauli for weight, pauli in zip(weights, paulis(qubits), strict=True) if weight > 0])


def pauli(x: float, y: float, z: float) -> Kraus:
    return _mixture([1 - x - y - z, x, y, z], 1)


def depolarizing(fidelity: float, qubits: int = 1) -> Kraus:
    errors = 4**qubits - 1
    return _mixture([fidelity] + [(1 - fidelity) / errors] * errors, qubits)


def rotation(angle: float, axis: Sequence[float]) -> Kraus:
    """Return exp(−i·angle·n·σ/2), with the axis normalised to n."""
    generator = np.tensordot(np.array(axis) / np.linalg.norm(axis), PAULIS[1:], 1)
    return np.array([np.cos(angle / 2) * PAULIS[0] - 1j * np.sin(angle / 2) * generator])


def amplitude_damping(gamma: float) -> Kraus:
    return np.array([[[1, 0], [0, (1 - gamma) ** 0.5]], [[0, gamma**0.5], [0, 0]]], np.complex128)


def random_channel(fidelity: float, angle: float, random: np.random.Generator) -> Kraus:
    """Draw the paper's error model: Pauli errors of a random mix, then a rotation about a random axis."""
    mix = random.dirichlet(np.ones(3))
    axis = random.normal(size=3)
    clean = np.cos(angle / 2) ** 2
    spoilt = np.sin(angle / 2) ** 2 * float(mix @ axis**2 / (axis @ axis))
    q = (clean - fidelity) / (clean - spoilt)
    if not -1e-12 <= q <= 1 + 1e-12:
        low, high = sorted((clean, spoilt))
        raise ValueError(
            f"fidelity {fidelity} cannot be reached at angle {angle}: it needs an error probability of {q:.3g}; "
            f"with this seed's axis the fidelity can lie between {low:.4g} and {high:.4g}"
        )
    return compose([pauli(*np.clip(q, 0, 1) * mix), rotation(angle, list(axis))])


def compose(channels: Iterable[Kraus]) -> Kraus:
    """Return the channels one after another, with no more than d² operators."""

    def then(first: Kraus, second: Kraus) -> Kraus:
        size = first.shape[1]
        products: Kraus = (second[:, None] @ first[None]).reshape(-1, size, size)
        if len(products) <= size**2:
            return products
        _, weights, directions = np.linalg.svd(products.reshape(len(products), -1), full_matrices=False)
        return (weights[:, None] * directions)[weights > 1e-12].reshape(-1, size, size)  # type: ignore[no-any-return]

    return functools.reduce(then, channels)


def entanglement_fidelity(kraus: Kraus) -> float:
    return float(np.sum(np.abs(np.trace(kraus, axis1=1, axis2=2)) ** 2) / kraus.shape[1] ** 2)
