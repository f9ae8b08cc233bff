"""Each way to cut a gate sums to that gate exactly. Qiskit's superoperators are the reference."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Operator, SuperOp, random_density_matrix

from quasilink.theory.decompositions.gate_cuts import GateCut, gate_decomposition
from quasilink.theory.decompositions.link_free import link_free, link_free_kappa
from quasilink.theory.decompositions.methods import decompose
from quasilink.theory.decompositions.sampling import Sampler
from quasilink.theory.decompositions.small_angle import best_angle, small_angle_kappa
from quasilink.theory.decompositions.terms import TermKind

BELL = np.array([1, 0, 0, 1]) / 2**0.5


def matrix(gates, qubits):
    circuit = QuantumCircuit(qubits)
    for gate in gates:
        getattr(circuit, gate.name)(*gate.params, *gate.qubits)
    return Operator(circuit).data


def superoperator(signed_kraus):
    return sum(sign * np.kron(kraus.conj(), kraus) for sign, kraus in signed_kraus)


def local_kraus(action):
    """With their signs."""
    whole = matrix(action.gates, 2)
    if action.signed == 1:
        return [(1, whole[:2, :2]), (-1, whole[2:, :2])]
    return [(1, whole[:2, :2])] if action.signed is None else [(1, np.diag([1, 0])), (-1, np.diag([0, 1]))]


def local_map(term):
    source, target = map(local_kraus, term.actions)
    return superoperator((s * t, np.kron(b, a)) for (s, a), (t, b) in itertools.product(source, target))


def telegate(pair, source, target):
    """Eisert's circuit over a pair (the source's half lowest), with `target` on the wire and the control's copy."""
    circuit = QuantumCircuit(4)  # control, wire, near half, far half; the corrections are deferred
    circuit.cx(0, 2)
    circuit.cx(2, 3)
    circuit.unitary(source, 0)
    circuit.unitary(target, [1, 3])
    circuit.h(3)
    circuit.cz(3, 0)
    blocks = Operator(circuit).data.reshape(4, 4, 4, 4)
    chances, states = np.linalg.eigh(pair)
    kraus = np.einsum("aibj,bs->saij", blocks, states)
    return superoperator((chance, each) for chance, entry in zip(chances, kraus, strict=True) for each in entry)


def pairs_of(term, pair):
    """The sender's Uᵀ and the receiver's U†, on the real pair or on |k⟩ and |l⟩."""
    if term.kind is not TermKind.CHANNEL:
        pair = np.diag([0, 0.5, 0.5, 0] if term.kind is TermKind.OTHER else [0.5, 0, 0, 0.5])
    for member in range(term.ensemble.size):
        u = matrix(term.ensemble.member(member), 1)
        both = np.kron(matrix(term.correction, 1) @ u.conj().T, u.T)
        yield both @ pair @ both.conj().T


def realised(decomposition, pair, gate=None):
    measured = [(BELL @ pair @ BELL).real] if decomposition.probe else []
    total = 0
    for term, weight in zip(decomposition.terms, decomposition.weigh(measured), strict=True):
        if term.kind is TermKind.NONE:
            total = total + weight * local_map(term)
        else:
            source, target = matrix(term.actions[0].gates, 1), matrix(term.actions[1].gates, 2)
            mean = np.mean(list(pairs_of(term, pair)), axis=0)
            total = total + weight * telegate(mean, source, target if gate is None else gate)
    return total


def rotations(*angles):
    circuit = QuantumCircuit(2)
    for name, angle in zip(("rxx", "ryy", "rzz")[-len(angles) :], angles, strict=True):
        getattr(circuit, name)(angle, 0, 1)
    return SuperOp(circuit).data


def any_pair(seed):
    return 0.7 * DensityMatrix(BELL).data + 0.3 * random_density_matrix(4, seed=seed).data


@pytest.mark.parametrize(
    ("angles", "kappa"),
    [
        ((0.3,), 1.591040),
        ((-0.3,), 1.591040),
        ((np.pi / 2,), 3),
        ((np.pi / 2, 0, 0), 3),
        ((np.pi / 2,) * 3, 7),
        ((-np.pi / 2, -np.pi / 2, 0), 7),
        ((-1.1, 0.7, -0.2), None),
    ],
)
def test_the_link_free_cut_is_the_gate(angles, kappa):
    cut = link_free(angles)
    assert np.abs(realised(cut, None) - rotations(*angles)).max() < 1e-12
    assert cut.kappa() == pytest.approx(link_free_kappa(angles), abs=1e-12)
    assert kappa is None or cut.kappa() == pytest.approx(kappa, abs=1e-6)


@pytest.mark.parametrize(("method", "twirl"), [("qpd", "two-design"), ("qpd", "pauli-mixing"), ("wire-cut", "none")])
@pytest.mark.parametrize("seed", range(3))
def test_a_remote_gate_is_exact_over_any_pair(method, twirl, seed):
    copy_controls = QuantumCircuit(2)
    copy_controls.cu(0.4, 1.1, -0.6, 0.3, 1, 0)
    remote = gate_decomposition(decompose(method, 1, twirl), GateCut("remote"))
    found = realised(remote, any_pair(seed), Operator(copy_controls).data)
    assert np.abs(found - SuperOp(copy_controls.reverse_bits()).data).max() < 1e-12


@pytest.mark.parametrize("angle", [0.01, 0.3, -0.3, 1.0, np.pi / 2])
@pytest.mark.parametrize("planned", [1, 0.9, 0.6])
def test_a_small_angle_is_exact_over_any_pair_whatever_f_was_planned_for(angle, planned):
    gate_cut = GateCut("small-angle", (angle, best_angle(angle, planned)))
    for method in ("qpd", "wire-cut"):
        found = realised(gate_decomposition(decompose(method, 1), gate_cut), any_pair(5))
        assert np.abs(found - rotations(angle)).max() < 1e-12 / min(abs(angle), 1)


def test_the_small_angles_costs_and_weights():
    costs = [small_angle_kappa(angle, fidelity) for fidelity in (0.9, 0.7) for angle in (0.1, 0.3, 1)]
    assert costs == pytest.approx([1.052829, 1.128640, 1.201836, 1.129364, 1.360529, 1.806601], abs=1e-6)
    weights = gate_decomposition(decompose("qpd", 1), GateCut("small-angle", (0.3, best_angle(0.3, 0.9)))).weigh([0.9])
    assert weights == pytest.approx([0.661851, -0.021639, 0.402469, -0.041086, -0.001595], abs=1e-6)


@pytest.mark.parametrize("angle", [1e-9, 1e-4, 0.006, 0.05, 1.5])
@pytest.mark.parametrize("fidelity", [0.6, 0.9, 1])
def test_every_term_of_a_cut_can_be_drawn(angle, fidelity):
    small = gate_decomposition(decompose("qpd", 1), GateCut("small-angle", (angle, best_angle(angle, fidelity))))
    evenly = np.arange(0, 2**24, 2**8, dtype=np.uint64)  # of the bits that choose a term
    for cut, measured in ((small, [fidelity]), (link_free([angle]), []), (link_free([1.5, angle, 1.5]), [])):
        weights = cut.weigh(measured)
        sampler = Sampler(cut.terms, weights)
        shares = np.bincount(sampler.choice(sampler.sample(evenly)).term, minlength=len(weights)) / len(evenly)
        assert shares.min() > 0.004
        assert weights**2 @ (1 / shares) < 1.1 * cut.kappa(measured) ** 2  # at little cost in variance
