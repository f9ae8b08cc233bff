"""What the mathematics says of a scenario: its ideal values, and the channel of each hop. No estimate uses this."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Complexes, Reals
from ...protocols.task import Hop
from ...theory.decay import Decay
from ...theory.noise import PAULIS, Kraus, compose, entanglement_fidelity, paulis
from .blueprint import Blueprint

__all__ = ["hop_channel", "hop_fidelity", "ideal_values"]

_BELL = np.array([1, 0, 0, 1]) / 2**0.5


def ideal_values(states: Complexes, terms: dict[str, float]) -> Reals:
    """Return an observable's expectation in each state."""
    index, total = np.arange(states.shape[1]), np.zeros(len(states))
    for pauli, weight in terms.items():
        flips, signs = (sum(1 << q for q, letter in enumerate(pauli[::-1]) if letter in pair) for pair in ("XY", "ZY"))
        phases = 1j ** pauli.count("Y") * (1 - 2.0 * (np.bitwise_count(index & signs) & 1))
        total += weight * (states[:, index ^ flips].conj() * phases * states).sum(1).real
    return total


def _on_each(kraus: Kraus, qubits: int) -> Kraus:
    """Return a one-qubit channel on each of so many qubits, and a wider one as it is."""

    def product(a: Kraus, b: Kraus) -> Kraus:
        return np.array([np.kron(x, y) for x in a for y in b])

    return kraus if kraus.shape[1] > 2 else functools.reduce(product, [kraus] * qubits)


def _decay(decay: Decay, waits: ArrayLike) -> Kraus:
    """Return the mean of a memory's channels over these waits."""
    _, a, _, b = decay.transfer_matrix(waits).mean(0).diagonal()
    return np.array(
        [np.diag([1, a]), np.diag([0, max(b - a * a, 0) ** 0.5]), [[0, (1 - b) ** 0.5], [0, 0]]], np.complex128
    )


def hop_channel(blueprint: Blueprint, hop: Hop, waits: ArrayLike = (0,), held: ArrayLike = (0,)) -> Kraus:
    """Return the channel of one of a hop's groups, at the start of a run and with perfect gates.

    The receiver's qubit waits for one of `waits`, and the sender's half of a pair for one of `held`. Where each qubit
    has noise of its own, this is the channel of one qubit.
    """
    spec, sender, receiver = blueprint.interconnect(hop.source, hop.target), *map(blueprint.node_settings, hop[1:3])
    noise = [*blueprint.noise(hop.source, hop.target), _decay(receiver.decay, waits)]
    qubits = max(kraus.shape[1] for kraus in noise).bit_length() - 1
    channel = compose(_on_each(kraus, qubits) for kraus in noise)
    if hop.kind != "teleport":
        return channel
    # A pair is a matrix from the sender's half to the receiver's, and teleporting with it gives a Pauli channel.
    pairs = np.array(
        [weight**0.5 * state.reshape(2, 2) for weight, state in spec.resource.mixture()]
        if spec.resource
        else [_BELL.reshape(2, 2)]
    )
    pairs = pairs.transpose(0, 2, 1) if spec.swaps % 2 else pairs
    pairs = compose([_decay(sender.decay, held).transpose(0, 2, 1), pairs])
    shared = compose([_on_each(pairs, qubits), channel])
    if spec.tuning and qubits == 1:
        overlaps = np.einsum("pij,kji->kp", PAULIS * np.array([1, -1j, -1j, -1j])[:, None, None], shared)
        best = np.linalg.eigh((overlaps.conj().T @ overlaps).real)[1][:, -1]
        shared = shared @ np.tensordot(best * np.array([1, -1j, -1j, -1j]), PAULIS, 1)
    weights = (np.abs(np.einsum("pij,kji->pk", paulis(qubits), shared)) ** 2).sum(1) / 2**qubits
    return np.sqrt(weights)[:, None, None] * paulis(qubits)  # type: ignore[no-any-return]


def hop_fidelity(blueprint: Blueprint, hop: Hop, waits: ArrayLike = (0,), held: ArrayLike = (0,)) -> float:
    """Return the F of one of a hop's decompositions; of the worst, if they differ."""
    channel = hop_channel(blueprint, hop, waits, held)
    if channel.shape[1] == 2:
        return float(entanglement_fidelity(channel) ** hop.width)
    if hop.groups == 1:
        return entanglement_fidelity(channel)
    tensors = channel.reshape((-1,) + (2,) * (2 * hop.qubits))
    traced = (np.trace(tensors, axis1=1 + qubit, axis2=1 + hop.qubits + qubit) for qubit in range(hop.qubits))
    return min(float((np.abs(part) ** 2).sum() / (2 << hop.qubits)) for part in traced)
