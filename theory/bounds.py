"""The error analysis of Bechtold et al. (section 3.4): the shots needed for an error, and bounds on the bias."""

import math

import numpy as np

from ..core.arrays import Reals
from ..core.errors import QuasilinkError
from .decompositions.methods import decompose
from .ensembles import Twirl
from .noise import PAULIS, Kraus, entanglement_fidelity, paulis
from .pauli_maps import choi_matrix, transfer_matrix

__all__ = ["bias_bound", "chi_bound", "diamond_norm", "exact_twirl", "hoeffding_shots", "twirled_transfer"]


_TOLERANCE = 1e-9


def hoeffding_shots(kappa: float, error: float, confidence: float = 0.95) -> int:
    """Return the shots that keep an estimate of a Pauli within `error`, with this confidence: 2(κ/ε)²·ln(2/δ)."""
    if kappa < 1 or error <= 0 or not 0 < confidence < 1:
        raise ValueError("κ must be at least 1, the error above 0, and the confidence between 0 and 1")
    return math.ceil(2 * (kappa / error) ** 2 * math.log(2 / (1 - confidence)))


def _chi(channel: Kraus) -> Kraus:
    """Return a channel's process matrix χ in the Pauli basis."""
    size = channel.shape[1]
    parts = np.einsum("pij,kji->kp", paulis(size.bit_length() - 1), channel) / size
    return parts.T @ parts.conj()  # type: ignore[no-any-return]


def chi_bound(channel: Kraus) -> float:
    """Return the sum of χ's off-diagonal magnitudes, which bounds what Pauli mixing leaves, in diamond norm."""
    chi = np.abs(_chi(np.asarray(channel, np.complex128)))
    return float(chi.sum() - chi.trace())


def exact_twirl(channel: Kraus, copies: int = 1) -> Twirl:
    """Return the smallest twirl that depolarizes a channel.

    A one-qubit channel is taken to act on `copies` qubits in parallel, which are twirled together.
    """
    channel = np.asarray(channel, np.complex128)
    errors = _chi(channel).diagonal().real[1:]
    one_qubit = channel.shape[1:] == PAULIS.shape[1:]
    side_by_side = copies > 1 and one_qubit
    if chi_bound(channel) < _TOLERANCE:
        uniform = errors.max() < _TOLERANCE if side_by_side else np.ptp(errors) < _TOLERANCE
        return "none" if uniform else "pauli-mixing"
    return "two-design"


def twirled_transfer(channel: Kraus, twirl: Twirl) -> Reals:
    """Return the Pauli transfer matrix of a twirled channel."""
    twirled, _ = decompose("qpd", channel.shape[1].bit_length() - 1, twirl).terms
    return twirled.realised(transfer_matrix(channel))


def diamond_norm(transfer: Reals) -> float:
    """Return the diamond norm of a map, given by its Pauli transfer matrix.

    A Pauli map has a closed form. Any other needs cvxpy, which the extra `bounds` installs.
    """
    size = math.isqrt(len(transfer))
    choi = choi_matrix(transfer)
    if np.abs(transfer - np.diag(transfer.diagonal())).max() < _TOLERANCE:
        return float(np.abs(np.linalg.eigvalsh(choi)).sum() / size)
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
    fidelity = entanglement_fidelity(channel)
    strings = channel.shape[1] ** 2
    assumed = fidelity if assumed is None else assumed
    if not 0 < assumed <= 1 + _TOLERANCE:
        raise ValueError("the assumed fidelity must be above 0 and at most 1")
    distance = 0.0
    if twirl != "two-design":
        depolarizing = np.diag([1] + [(strings * fidelity - 1) / (strings - 1)] * (strings - 1))
        distance = diamond_norm(twirled_transfer(channel, twirl) - depolarizing)
    return distance / assumed + (1 / assumed - 1) * d0_error + 2 * abs(fidelity / assumed - 1)
