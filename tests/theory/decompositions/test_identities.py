import itertools
import typing

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import (
    PTM,
    Clifford,
    Kraus,
    Operator,
    SuperOp,
    pauli_basis,
    process_fidelity,
    random_quantum_channel,
)

from quasilink.core.randomness import counter_draws
from quasilink.theory.decompositions.methods import Method, decompose, possible_terms, with_fallback
from quasilink.theory.decompositions.sampling import Sampler
from quasilink.theory.decompositions.terms import TermKind
from quasilink.theory.decompositions.twirled import fidelity_probe
from quasilink.theory.ensembles import twirl_ensemble, unbiased_bases
from quasilink.theory.noise import amplitude_damping, entanglement_fidelity, paulis, random_channel
from quasilink.theory.pauli_maps import kraus_operators, transfer_matrix


def circuit(gates, qubits):
    built = QuantumCircuit(qubits)
    for gate in gates:
        getattr(built, gate.name)(*gate.qubits)
    return built


def unitary(gates, qubits):
    return Operator(circuit(gates, qubits)).data


def conjugation(matrix):
    return np.kron(matrix.conj(), matrix)


def twirled(superop, twirl, qubits):
    """A member is a product of independent factors, so the mean over members is a mean over each factor in turn."""
    for options in reversed(twirl_ensemble(twirl, qubits).factors):
        members = [conjugation(unitary(gates, qubits)) for gates in options]
        superop = np.mean([member.conj().T @ superop @ member for member in members], axis=0)
    return superop


def measure_and_prepare(qubits, same):
    d, bases, total = 2**qubits, unbiased_bases(qubits), 0
    for index in range(bases.size):
        states = unitary(bases.member(index), qubits).T
        for seen, made in itertools.product(range(d), repeat=2):
            if (seen == made) == same:
                total += conjugation(np.outer(states[made], states[seen].conj())) / (1 if same else d - 1)
    return total / bases.size


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_decomposition_of_a_random_channel_is_the_identity(qubits):
    d = 2**qubits
    channel = 0.4 * SuperOp(random_quantum_channel(d, seed=qubits)).data + 0.6 * np.eye(d * d)
    f = process_fidelity(SuperOp(channel))
    total = twirled(channel, "two-design", qubits) / f - (1 / f - 1) * measure_and_prepare(qubits, same=False)
    assert np.abs(total - np.eye(d * d)).max() < 1e-12


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_pauli_mixing_is_exact_for_pauli_channels_and_not_for_others(qubits):
    weights = np.random.default_rng(1).dirichlet(np.ones(4**qubits))
    pauli = sum(w * conjugation(p) for w, p in zip(weights, paulis(qubits), strict=True))
    other = SuperOp(random_quantum_channel(2**qubits, seed=2)).data
    gaps = [np.abs(twirled(c, "pauli-mixing", qubits) - twirled(c, "two-design", qubits)).max() for c in (pauli, other)]
    assert gaps[0] < 1e-12 < 1e-4 < gaps[1]


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_classical_cut_is_the_identity_at_kappa_2d_minus_1(qubits):
    d = 2**qubits
    total = d * measure_and_prepare(qubits, same=True) - (d - 1) * measure_and_prepare(qubits, same=False)
    assert np.abs(total - np.eye(d * d)).max() < 1e-12
    assert decompose("wire-cut", qubits).kappa() == 2 * d - 1


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_the_bases_are_mutually_unbiased_and_need_only_h_s_and_cz(qubits):
    members = [unbiased_bases(qubits).member(index) for index in range(2**qubits + 1)]
    assert {gate.name for member in members for gate in member} <= {"h", "s", "cz"}
    for a, b in itertools.combinations([unitary(member, qubits) for member in members], 2):
        assert np.allclose(np.abs(a.conj().T @ b) ** 2, 2**-qubits)


def test_the_ensembles_have_the_papers_sizes():
    sizes = [[twirl_ensemble(twirl, n).size for twirl in ("none", "pauli-mixing", "two-design")] for n in (1, 2, 4)]
    assert sizes == [[1, 3, 12], [1, 60, 960], [1, 16**3 - 16, 16**5 - 16**3]]


def test_members_by_index_are_distinct_and_mix_paulis_evenly():
    ensemble, pauli = twirl_ensemble("pauli-mixing", 2), pauli_basis(2)[1]
    cliffords = [Clifford(circuit(ensemble.member(index), 2)) for index in range(60)]
    assert len({clifford.symplectic_matrix.tobytes() for clifford in cliffords}) == 60
    images = [pauli.evolve(clifford).to_label().lstrip("-") for clifford in cliffords]
    assert {images.count(image) for image in images} == {4}


def test_only_the_two_design_calibrates_amplitude_damping():
    channel = SuperOp(Kraus(list(amplitude_damping(0.3)))).data
    read = [
        fidelity_probe(1).read(twirled(channel, twirl, 1)[0, :1].real)[0]
        for twirl in ("two-design", "pauli-mixing", "none")
    ]
    assert read == pytest.approx([0.8433, 0.9183, 1.0], abs=1e-4)


def test_variants_are_sampled_with_the_decompositions_probabilities():
    decomposition = decompose("qpd", 1)
    sampler = Sampler(decomposition.terms, decomposition.weigh([0.7]))
    counts = np.bincount(sampler.sample(counter_draws(5, 0, 600_000, 0)))
    expected = 600_000 * np.array([1 / 0.7 / 12] * 12 + [(1 / 0.7 - 1) / 3] * 3) / (2 / 0.7 - 1)
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))
    assert sampler.choice(np.array([11, 12])).part.tolist() == [0, 1]


def test_draws_depend_on_position_alone_and_are_splitmix64():
    assert np.array_equal(counter_draws(9, -5, 20, 1)[10:], counter_draws(9, 5, 10, 1))
    assert not np.array_equal(counter_draws(9, 0, 10, 0), counter_draws(9, 0, 10, 1))
    assert hex(counter_draws(0, 0, 1, 0)[0]) == "0xa706dd2f4d197e6f"  # as in docs/wire.md


def test_the_papers_error_model_has_the_asked_fidelity_or_says_why_not():
    assert entanglement_fidelity(random_channel(0.7, 0.3, np.random.default_rng(0))) == pytest.approx(0.7, abs=1e-12)
    with pytest.raises(ValueError, match="cannot be reached"):
        random_channel(0.99, 0.5, np.random.default_rng(0))


def ptm(channel):
    return PTM(channel).data.real


def on_qiskit(term, channel):
    """A term's map from its gates, by Qiskit's algebra."""
    projector = [np.diag([1, 0]), np.diag([0, 1])]
    middle = {
        TermKind.CHANNEL: SuperOp(channel),
        TermKind.SAME: SuperOp(Kraus(projector)),
        TermKind.OTHER: SuperOp(Kraus([p[::-1] for p in projector])),
    }[term.kind]
    members = [SuperOp(circuit(term.ensemble.member(index), 1)) for index in range(term.ensemble.size)]
    mean = np.mean([member.compose(middle).compose(member.adjoint()).data for member in members], axis=0)
    return ptm(SuperOp(mean).compose(circuit(term.correction, 1)))


@pytest.mark.parametrize("method", ["qpd", "wire-cut", "pauli-inversion", "pure-pair"])
def test_each_method_is_the_identity_with_the_weights_that_its_probe_measures(method):
    channel = SuperOp(0.3 * SuperOp(random_quantum_channel(2, seed=1)).data + 0.7 * np.eye(4))
    if method == "pure-pair":
        channel = SuperOp(Kraus([0.9**0.5 * np.eye(2), 0.1**0.5 * np.diag([1, -1])]))
    decomposition, measured = decompose(method, 1), ()
    if probe := decomposition.probe:
        zero = np.array([1, 0, 0, 1])
        measured = probe.read(np.array([zero @ on_qiskit(term, channel) @ zero / 2 for term in probe.terms]))
        assert probe.exact(ptm(channel).diagonal()) == pytest.approx(measured, abs=1e-12)
        assert probe.fidelity(measured) == pytest.approx(process_fidelity(channel), abs=1e-12)
    terms = [on_qiskit(term, channel) for term in decomposition.terms]
    assert np.abs(np.tensordot(decomposition.weigh(measured), terms, 1) - np.eye(4)).max() < 1e-12
    for term, theirs in zip(decomposition.terms, terms, strict=True):
        assert np.abs(term.realised(ptm(channel)) - theirs).max() < 1e-12
        assert term.response @ ptm(channel).diagonal() == pytest.approx(theirs.diagonal(), abs=1e-12)


@pytest.mark.parametrize(
    ("eigenvalues", "of_qpd", "of_inversion"),
    [
        ([13 / 15] * 3, 1.222222, 1.230769),  # depolarizing
        ([0.8, 0.8, 1], 1.222222, 1.25),  # dephasing
        (np.exp([-0.2, -0.2, -0.1]), 1.258420, 1.273988),  # a wait
        ([0.7**0.5, 0.7**0.5, 0.7], 1.371551, 1.428571),  # damping
    ],
)
def test_pauli_inversion_costs_more_than_the_qpd(eigenvalues, of_qpd, of_inversion):
    for method, cost in (("qpd", of_qpd), ("pauli-inversion", of_inversion)):
        decomposition = decompose(method, 1)
        assert decomposition.kappa(decomposition.probe.exact(np.array([1, *eigenvalues]))) == pytest.approx(cost)


def test_a_channel_that_keeps_too_little_gets_the_classical_cut():
    for method, measured in (("qpd", [0.5]), ("qpd", [-0.2]), ("pauli-inversion", [0, 0, 1]), ("pure-pair", [0])):
        assert with_fallback(decompose(method, 1), measured).classical


def test_no_two_parts_share_a_code():
    parts = {term.part for method in typing.get_args(Method) for term in possible_terms(decompose(method, 1))}
    assert len({part.code for part in parts}) == len({part.name for part in parts}) == len(parts)


def test_kraus_operators_and_transfer_matrices_are_qiskits():
    channel = Kraus(random_quantum_channel(4, seed=3))
    assert np.abs(transfer_matrix(np.array(channel.data)) - ptm(channel)).max() < 1e-12
    assert np.abs(ptm(Kraus(list(kraus_operators(ptm(channel))))) - ptm(channel)).max() < 1e-12
