"""What a variant's number means, and the calibration with a reference, against closed forms and Qiskit."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from quasilink.theory import noise, tuning
from quasilink.theory.decompositions.link_free import link_free
from quasilink.theory.decompositions.methods import decompose
from quasilink.theory.decompositions.sampling import Sampler
from quasilink.theory.decompositions.small_angle import small_angle
from quasilink.theory.decompositions.spam_reference import misread_survivals
from quasilink.theory.ensembles import twirl_ensemble
from quasilink.theory.galois import scaling


def unitary(gates, qubits):
    circuit = QuantumCircuit(qubits)
    for gate in gates:
        circuit.append(get_standard_gate_name_mapping()[gate.name].base_class(*gate.params), gate.qubits)
    return Operator(circuit)


def gates_of(selections, shot):
    return [gate for table, option, where in selections if where[shot] for gate in table.options[option[shot]]]


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_each_variant_is_applied_by_the_sender_and_undone_by_the_receiver(qubits):
    twirl, d0 = decompose("qpd", qubits).terms
    size, sampler = twirl.ensemble.size, Sampler([twirl, d0])
    variants = np.array([0, 7, size // 3, size - 1, size, size + 2**qubits])
    choice = sampler.choice(variants)
    assert (sampler.classical, sampler.local, sampler.part_bits) == (False, False, 2)
    assert choice.twirled.tolist() == [True] * 4 + [False] * 2
    assert choice.measured.tolist() == choice.other.tolist() == [False] * 4 + [True] * 2
    for shot, variant in enumerate(variants.tolist()):
        member = twirl.ensemble.member(variant) if variant < size else d0.ensemble.member(variant - size)
        after = choice.after_channel if variant < size else choice.after_preparing
        assert gates_of(choice.before, shot) == list(member)
        assert unitary([*member, *gates_of(after, shot)], qubits).equiv(np.eye(2**qubits))
        assert gates_of(sampler.choice(variants[[shot]]).before, 0) == list(member)
    beyond = size + 2**qubits + 1
    assert sampler.choice(np.array([beyond, 3])).variant.tolist() == [0, 3]


def test_a_draws_low_24_bits_choose_the_term_as_the_wire_protocol_says():
    sampler = Sampler(decompose("qpd", 1).terms, [1.25, -0.25])
    bound = 2**24 // 6
    draws = np.array([5 << 24 | low for low in (bound - 1, bound, bound + 1)], np.uint64)
    assert sampler.sample(draws).tolist() == [12 + 5 % 3, 5, 5]
    odd = Sampler(decompose("qpd", 1).terms, [2**24 - 200_001, 200_001])
    assert odd.sample(np.array([200_000, 200_001], np.uint64)).tolist() == [12, 0]


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_classical_cut_and_the_raw_channel_have_fixed_weights(qubits):
    assert decompose("wire-cut", qubits).weigh().tolist() == [2**qubits, 1 - 2**qubits]
    assert decompose("raw", qubits).weigh().tolist() == [1]
    assert Sampler(decompose("wire-cut", qubits).terms).classical


def test_the_codes_of_the_gate_cuts_parts_stay_as_nodes_record_them():
    def codes(decomposition):
        return [term.part.code for term in decomposition.terms]

    remote = small_angle(0.1, 0.5, twirl_ensemble("two-design", 1))
    assert codes(remote) == [13, 14, 15, 16, 17] and remote.probe is decompose("qpd", 1).probe
    assert [term.actions[1].gates[0].qubits for term in remote.terms[:2]] == [(0, 1), (0, 1)]
    assert codes(link_free((0.3,))) == [20, 23, 24, 25, 26, 27] and Sampler(link_free((0.3,)).terms).local
    assert codes(link_free((0.3, 0.2, 0.1)))[:5] == [20, 21, 22, 23, 28]


@pytest.mark.parametrize("method", ["pure-pair", "pauli-inversion"])
def test_some_methods_take_one_qubit_only(method):
    assert decompose(method, 1).probe.terms[0].ensemble.qubits == 1
    with pytest.raises(ValueError, match="one qubit at a time"):
        decompose(method, 2)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_a_reference_takes_the_receivers_readout_out_of_f_and_leaves_the_senders_in_d0(qubits):
    d, polarization, sender, receiver = 2**qubits, 0.8, (0.01, 0.05), (0.02, 0.06)
    decomposition = decompose("qpd", qubits, "two-design", "wires")
    eigenvalues = np.array([1] + [polarization] * (d**2 - 1))
    survivals = misread_survivals(decomposition.probe, eigenvalues, sender, receiver, twirled=True, use="wires")
    assert survivals[[0, 2]] == pytest.approx([0.8 * 0.96**qubits + 0.2 / d, 0.96**qubits])
    # k is read rightly with 0.97ⁿ. Then another state is prepared; if not, the right one is, once in d − 1.
    stays = (1 - 0.97**qubits) / (d - 1)
    mu = (d * stays - 1) / (d**2 - 1)
    measured = decomposition.probe.read(survivals)
    assert measured == pytest.approx([(1 + (d**2 - 1) * polarization) / d**2, mu])
    weights = decomposition.weigh(measured)
    assert (weights @ [polarization, mu], weights.sum()) == pytest.approx((1, 1))
    assert [term.part.name for term in decomposition.terms] == ["twirl", "d0"]


def test_an_untwirled_readout_misreads_a_depolarized_state_unevenly():
    probe, eigenvalues = decompose("qpd", 2).probe, np.array([1] + [0.8] * 15)
    survivals = misread_survivals(probe, eigenvalues, (0.3, 0.3), (0.02, 0.06), twirled=False, use="wires")
    assert survivals == pytest.approx([0.8 * 0.98**2 + 0.2 * 0.52**2])


@pytest.mark.parametrize("qubits", [2, 3, 4])
def test_the_scalings_permute_the_nonzero_bit_strings_as_a_group(qubits):
    images = [np.abs(unitary(scaling(a, qubits), qubits).data).argmax(0).tolist() for a in range(1, 2**qubits)]
    assert sorted(image[1] for image in images) == list(range(1, 2**qubits))
    for first, second in itertools.product(images, repeat=2):
        assert [first[state] for state in second] in images


def test_rotations_have_qiskits_sign():
    circuit = QuantumCircuit(1)
    circuit.rv(0.1, 0.2, -0.2, 0)
    assert noise.rotation(0.3, [1, 2, -2])[0] == pytest.approx(Operator(circuit).data)
    quaternion = [np.cos(0.15), *(np.sin(0.15) * np.array([1, 2, -2]) / 3)]
    assert unitary(tuning.rotation(quaternion).options[0], 1).equiv(circuit)
