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
    """Return the number of shots that Hoeffding's inequality requires for an estimate of a Pauli observable.

    Args:
        kappa: κ, the sum of the magnitudes of the decomposition's weights.
        error: ε, the largest absolute error to allow.
        confidence: 1 − δ, the probability that the estimate is within that error.

    Returns:
        2(κ/ε)²·ln(2/δ), rounded up.

    Raises:
        ValueError: If `kappa` is below 1, `error` is not above 0, or `confidence` is not between 0 and 1.

    Examples:
        >>> import quasilink
        >>> quasilink.hoeffding_shots(kappa=3, error=0.01)
        663999
    """
    if kappa < 1 or error <= 0 or not 0 < confidence < 1:
        raise ValueError("κ must be at least 1, the error above 0, and the confidence between 0 and 1")
    return math.ceil(2 * (kappa / error) ** 2 * math.log(2 / (1 - confidence)))


def _chi(channel: Kraus) -> Kraus:
    """Return a channel's process matrix χ in the Pauli basis."""
    size = channel.shape[1]
    parts = np.einsum("pij,kji->kp", paulis(size.bit_length() - 1), channel) / size
    return parts.T @ parts.conj()  # type: ignore[no-any-return]


def chi_bound(channel: Kraus) -> float:
    """Bound the diamond distance between a channel twirled by Pauli mixing and a depolarizing channel.

    Args:
        channel: The channel's Kraus operators, of shape (operators, 2ⁿ, 2ⁿ).

    Returns:
        The sum of the magnitudes of the off-diagonal entries of the process matrix χ. It is 0 for a Pauli channel.

    Examples:
        >>> import quasilink
        >>> from qiskit.circuit.library import RZGate
        >>> round(quasilink.chi_bound([RZGate(0.2).to_matrix()]), 4)  # sin 0.2
        0.1987
    """
    chi = np.abs(_chi(np.asarray(channel, np.complex128)))
    return float(chi.sum() - chi.trace())


def exact_twirl(channel: Kraus, copies: int = 1) -> Twirl:
    """Return the smallest twirl that makes a channel exactly depolarizing.

    Args:
        channel: The channel's Kraus operators, of shape (operators, 2ⁿ, 2ⁿ).
        copies: For a one-qubit channel, the number of qubits that pass it in parallel and are twirled together.

    Returns:
        One of "none", "pauli-mixing" and "two-design", as `protocol.twirl` takes them.

    Examples:
        >>> import quasilink
        >>> import numpy as np
        >>> dephasing = np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * np.diag([1, -1])])
        >>> quasilink.exact_twirl(dephasing)
        'pauli-mixing'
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
    """Bound the bias of the decomposition, for any observable of norm 1.

    The bound has three terms: the twirled channel's distance from a depolarizing one, D₀'s distance from its ideal,
    and the mismatch between the true and the assumed entanglement fidelity F.

    Args:
        channel: The channel's Kraus operators, of shape (operators, 2ⁿ, 2ⁿ).
        twirl: "two-design", "pauli-mixing" or "none".
        assumed: The F from which the weights are set. By default, the channel's true F.
        d0_error: The distance of the implemented D₀ from the ideal one, in diamond norm.

    Returns:
        The largest possible absolute bias of an expectation value.

    Raises:
        ValueError: If the assumed F is not above 0 and at most 1.
        QuasilinkError: If the twirled channel is not a Pauli channel, and cvxpy (the extra `bounds`) is missing.

    Examples:
        >>> import quasilink
        >>> import numpy as np
        >>> dephasing = np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * np.diag([1, -1])])
        >>> round(quasilink.bias_bound(dephasing), 6)
        0.0
        >>> round(quasilink.bias_bound(dephasing, assumed=0.92), 4)
        0.0435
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
