"""The paper's error analysis (its section 3.4): the shots for an error, and bounds on the bias."""

import functools
import itertools
import math

import numpy as np

from ..core.arrays import Reals
from ..core.errors import QuasilinkError
from ..core.gates import Gate
from .ensembles import Twirl, twirl_ensemble
from .noise import PAULIS, Kraus, compose, entanglement_fidelity, paulis

__all__ = ["bias_bound", "chi_bound", "diamond_norm", "exact_twirl", "hoeffding_shots", "twirled_transfer"]


_EXACT = 1e-9
_CLIFFORDS = {"h": (PAULIS[1] + PAULIS[3]) / 2**0.5, "s": np.diag([1, 1j]), "sdg": np.diag([1, -1j])}
_CLIFFORDS |= dict(zip("xyz", PAULIS[1:], strict=True))


def hoeffding_shots(kappa: float, error: float, confidence: float = 0.95) -> int:
    """Return the shots that keep an estimate of a Pauli within `error`, with this confidence: 2(κ/ε)²·ln(2/δ)."""
    if kappa < 1 or error <= 0 or not 0 < confidence < 1:
        raise ValueError("κ must be at least 1, the error above 0, and the confidence between 0 and 1")
    return math.ceil(2 * (kappa / error) ** 2 * math.log(2 / (1 - confidence)))


def _chi(channel: Kraus) -> Kraus:
    size = channel.shape[1]
    parts = np.einsum("pij,kji->kp", paulis(size.bit_length() - 1), channel) / size
    return parts.T @ parts.conj()  # type: ignore[no-any-return]


def chi_bound(channel: Kraus) -> float:
    """Return the sum of χ's off-diagonal magnitudes, which bounds what Pauli mixing leaves, in diamond norm."""
    chi = np.abs(_chi(np.asarray(channel, np.complex128)))
    return float(chi.sum() - chi.trace())


def exact_twirl(channel: Kraus, copies: int = 1) -> Twirl:
    """Return the smallest twirl that depolarizes a channel.

    One of a single qubit may act on so many `copies` at once.
    """
    channel = np.asarray(channel, np.complex128)
    errors = _chi(channel).diagonal().real[1:]
    side_by_side = copies > 1 and channel.shape[1] == 2
    if chi_bound(channel) < _EXACT:
        uniform = errors.max() < _EXACT if side_by_side else np.ptp(errors) < _EXACT
        return "none" if uniform else "pauli-mixing"
    return "two-design"


def _transfer(channel: Kraus) -> Reals:
    basis = paulis(channel.shape[1].bit_length() - 1)
    images = sum(kraus @ basis @ kraus.conj().T for kraus in channel)
    return np.einsum("aij,bji->ab", basis, images).real / channel.shape[1]  # type: ignore[no-any-return]


def _matrix(gate: Gate, qubits: int) -> Kraus:
    def placed(matrices: dict[int, Kraus]) -> Kraus:
        return functools.reduce(np.kron, [matrices.get(qubit, PAULIS[0]) for qubit in reversed(range(qubits))])

    if len(gate.qubits) == 1:
        return placed({gate.qubits[0]: _CLIFFORDS[gate.name]})
    (control, target), zero, one = gate.qubits, np.diag([1, 0j]), np.diag([0j, 1])
    return placed({control: zero}) + placed({control: one, target: _CLIFFORDS[gate.name[1]]})


def twirled_transfer(channel: Kraus, twirl: Twirl) -> Reals:
    """Return the Pauli transfer matrix of a twirled channel."""
    qubits, matrix = channel.shape[1].bit_length() - 1, _transfer(channel)
    for options in reversed(twirl_ensemble(twirl, qubits).factors):
        members = [
            _transfer(compose([paulis(qubits)[:1], *(_matrix(gate, qubits)[None] for gate in gates)]))
            for gates in options
        ]
        matrix = np.mean([member.T @ matrix @ member for member in members], axis=0)
    return matrix


def diamond_norm(transfer: Reals) -> float:
    """Return the diamond norm of a map, given by its Pauli transfer matrix.

    A Pauli map has a closed form. Any other needs cvxpy, which the extra `bounds` installs.
    """
    size = math.isqrt(len(transfer))
    basis = paulis(size.bit_length() - 1)
    choi = (
        sum(
            transfer[a, b] * np.kron(basis[b].T, basis[a])
            for a, b in itertools.product(range(size**2), repeat=2)
            if transfer[a, b]
        )
        / size
    )
    if np.abs(transfer - np.diag(transfer.diagonal())).max() < _EXACT:
        return float(np.abs(np.linalg.eigvalsh(choi + np.zeros_like(transfer))).sum() / size)
    try:
        import cvxpy  # noqa: F401
    except ImportError:
        raise QuasilinkError("this diamond norm needs cvxpy; install quasilink with its extra [bounds]") from None
    from qiskit.quantum_info import Choi
    from qiskit.quantum_info import diamond_norm as solve

    return float(solve(Choi(choi), eps=1e-7))


def bias_bound(channel: Kraus, twirl: Twirl = "two-design", assumed: float | None = None, d0_error: float = 0) -> float:
    """Return the most that the decomposition can be off for an observable of norm 1.

    The three terms are the twirled channel's distance from a depolarizing one, D₀'s distance from its ideal
    (`d0_error`, in diamond norm), and the mismatch between the true F and the `assumed` one.
    """
    channel = np.asarray(channel, np.complex128)
    fidelity, strings = entanglement_fidelity(channel), channel.shape[1] ** 2
    assumed = fidelity if assumed is None else assumed
    if not 0 < assumed <= 1 + _EXACT:
        raise ValueError("the assumed fidelity must be above 0 and at most 1")
    distance = 0.0
    if twirl != "two-design":
        depolarizing = np.diag([1] + [(strings * fidelity - 1) / (strings - 1)] * (strings - 1))
        distance = diamond_norm(twirled_transfer(channel, twirl) - depolarizing)
    return distance / assumed + (1 / assumed - 1) * d0_error + 2 * abs(fidelity / assumed - 1)
