"""What the mathematics says of a scenario: the channel that some shots meet."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Reals
from ...theory.decoherence import Decay
from ...theory.noise import PAULIS, paulis
from ...theory.pauli_maps import marginal, on_each, tensor, transfer_matrix
from ...theory.tuning import PROBES, best_quaternion
from .hardware import Equipment

__all__ = ["Leg", "best_tuned", "eigenvalues", "fresh_leg", "mean_channel", "tuned"]

_BELL = np.array([1, 0, 0, 1], np.complex128) / 2**0.5
_SIGNS = np.array([1, 1, -1, 1])  # of ⟨II⟩, ⟨XX⟩, ⟨YY⟩ and ⟨ZZ⟩ in Φ⁺


class Leg(NamedTuple):
    """One use of an interconnect, with a row for each of some shots."""

    source: str
    target: str
    paired: bool  # halves of pairs cross, and not the qubits themselves
    memories: tuple[Decay, Decay]  # the source's and the target's
    near: Reals  # by row and qubit: the picoseconds that the source's half waits
    far: Reals  # and that the target's qubit does
    drifted: Reals  # by row: the chance of meeting the noise that the interconnect drifts to
    tuning: Sequence[float] | None = None  # the quaternion on the source's half
    measured: bool = True  # the source makes a Bell measurement of its half, whose errors are the channel's


def fresh_leg(equipment: Equipment, ends: tuple[str, str], qubits: int = 1, *, paired: bool = True) -> Leg:
    """Return a use of an interconnect in which nothing waits, before any drift."""
    waits = np.zeros((1, qubits))
    return Leg(*ends, paired, (Decay(), Decay()), waits, waits, np.zeros(1), measured=False)


def tuned(equipment: Equipment, legs: Sequence[Leg]) -> list[Leg]:
    """Return a hop's legs with perfect tuning at its source, if its first interconnect asks for that."""
    return best_tuned(equipment, legs) if equipment.interconnect(legs[0].source, legs[0].target).tuning else list(legs)


def best_tuned(equipment: Equipment, legs: Sequence[Leg]) -> list[Leg]:
    """Return a hop's legs with the gate on its source's half that gives the highest F."""
    first, *others = legs
    one, *rest = (leg._replace(near=leg.near[:, :1], far=leg.far[:, :1]) for leg in legs)
    probed = [float(eigenvalues(equipment, [one._replace(tuning=probe), *rest], 1).mean()) for probe in PROBES]
    return [first._replace(tuning=best_quaternion(probed)), *others]


def _noise(equipment: Equipment, leg: Leg, drifted: bool) -> Reals:
    """Return the transfer matrix of an interconnect's noise: of one qubit, unless it acts on several together."""
    matrices = [transfer_matrix(kraus) for kraus in equipment.noise(leg.source, leg.target, drifted=drifted)]
    qubits = max((len(matrix).bit_length() // 2 for matrix in matrices), default=1)
    return functools.reduce(lambda total, matrix: on_each(matrix, qubits) @ total, matrices, np.eye(4**qubits))


def _pair(equipment: Equipment, leg: Leg) -> Reals:
    """Return a new pair's correlations, by the source's Pauli and the target's."""
    spec = equipment.interconnect(leg.source, leg.target)
    mixture = spec.resource.mixture() if spec.resource else [(1.0, _BELL)]
    values = np.sum([weight * (state.conj() @ paulis(2) @ state).real for weight, state in mixture], axis=0)
    correlations: Reals = values.reshape(4, 4)
    return correlations if spec.swaps % 2 else correlations.T


def _of_each_qubit(equipment: Equipment, leg: Leg, noise: Reals) -> Reals:
    """Return the eigenvalues by row, qubit and Pauli, under this noise on each qubit."""
    far = leg.memories[1].transfer_matrix(leg.far) @ noise
    if not leg.paired:
        return far.diagonal(axis1=-2, axis2=-1)
    near = leg.memories[0].transfer_matrix(leg.near)
    if leg.tuning:
        near = transfer_matrix(np.tensordot(np.multiply(leg.tuning, [1, -1j, -1j, -1j]), PAULIS, 1)[None]) @ near
    # Teleporting makes a Pauli channel, whose eigenvalues are the pair's correlations.
    correlations: Reals = (near @ _pair(equipment, leg) * far).sum(-1)
    read = 1 - sum(equipment.node_settings(leg.source).misread) * leg.measured  # a wrong bit is an X or a Z
    return np.asarray(correlations * _SIGNS * [1, read, read**2, read], np.float64)


def _of_leg(equipment: Equipment, leg: Leg, qubits: int, drifted: bool) -> Reals:
    noise, count = _noise(equipment, leg, drifted), leg.far.shape[1]
    joint = len(noise) == 4**qubits and qubits == count > 1
    each = _of_each_qubit(equipment, leg, np.eye(4) if joint else marginal(noise, 0, 1))
    total = np.ones((len(each), 1))
    for qubit in range(qubits):  # where a protocol uses several pairs for a qubit, the noise of all is counted
        own = each[:, np.arange(count) * qubits // count == qubit].prod(1)
        total = (own[:, :, None] * total[:, None, :]).reshape(len(each), -1)
    return total * noise.diagonal() if joint else total


def eigenvalues(equipment: Equipment, legs: Sequence[Leg], qubits: int) -> Reals:
    """Return, by row and Pauli string, the eigenvalues of the channel that these legs make, with perfect gates.

    Swapping entanglement multiplies those of its legs.
    """
    total = np.ones((1, 4**qubits))
    for leg in legs:
        own, share = _of_leg(equipment, leg, qubits, False), leg.drifted[:, None]
        total = total * ((1 - share) * own + share * _of_leg(equipment, leg, qubits, True) if share.any() else own)
    return total


def mean_channel(equipment: Equipment, legs: Sequence[Leg], by_row: Reals, weights: Reals) -> Reals:
    """Return the transfer matrix of the rows' mean channel, from their legs and their eigenvalues."""
    qubits = by_row.shape[1].bit_length() // 2
    channel = np.zeros((4**qubits, 4**qubits))
    if len(legs) == 1 and not (leg := legs[0]).paired:  # only then is it more than a Pauli channel
        share = np.average(leg.drifted, weights=weights)
        steady, drifted = (on_each(_noise(equipment, leg, drifts), qubits) for drifts in (False, True))
        decays = np.average(leg.memories[1].transfer_matrix(leg.far), 0, weights)
        channel = tensor(list(decays)) @ ((1 - share) * steady + share * drifted)
    np.fill_diagonal(channel, np.average(by_row, 0, weights))
    return channel
