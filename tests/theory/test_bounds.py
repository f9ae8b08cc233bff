import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import PTM, Kraus, random_quantum_channel

import quasilink
from quasilink import bias_bound, chi_bound, exact_twirl, hoeffding_shots
from quasilink.theory import noise
from quasilink.theory.bounds import diamond_norm, twirled_transfer


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["none", "pauli-mixing", "two-design"]), st.floats(0.55, 1))
def test_the_exact_bias_is_within_the_bounds(seed, twirl, assumed):
    channel = np.array(
        [0.7**0.5 * np.eye(2), *(0.3**0.5 * k for k in Kraus(random_quantum_channel(2, seed=seed)).data)]
    )
    fidelity, twirled = noise.entanglement_fidelity(channel), twirled_transfer(channel, twirl)

    def worst_bias(f):
        off = twirled / f - (1 / f - 1) * np.diag([1, -1 / 3, -1 / 3, -1 / 3]) - np.eye(4)
        return max(abs(row[0]) + np.linalg.norm(row[1:]) for row in off[1:])

    assert worst_bias(assumed) <= bias_bound(channel, twirl, assumed) + 1e-5
    if twirl == "pauli-mixing":
        assert 0 < worst_bias(fidelity) <= chi_bound(channel) / fidelity


def test_no_twirl_leaves_qiskits_transfer_matrix():
    channel = Kraus(random_quantum_channel(4, seed=1))
    assert np.allclose(twirled_transfer(np.array(channel.data), "none"), PTM(channel).data)


def test_diamond_norms_have_their_known_values():
    assert diamond_norm(twirled_transfer(noise.pauli(0.1, 0, 0.05), "none") - np.eye(4)) == pytest.approx(0.3)
    turned = twirled_transfer(noise.rotation(0.4, [1, 2, 0]), "none")
    assert diamond_norm(turned - np.eye(4)) == pytest.approx(2 * np.sin(0.2), abs=1e-4)


def test_the_smallest_exact_twirl_follows_the_channels_structure():
    channels = (
        noise.depolarizing(0.8),
        noise.pauli(0.1, 0, 0),
        noise.amplitude_damping(0.2),
        noise.rotation(0.1, [0, 0, 1]),
    )
    assert list(map(exact_twirl, channels)) == ["none", "pauli-mixing", "two-design", "two-design"]
    assert exact_twirl(noise.depolarizing(0.8), copies=2) == "pauli-mixing"


def test_hoeffdings_count():
    assert hoeffding_shots(3, 0.01) == int(np.ceil(2 * 300**2 * np.log(40)))
    with pytest.raises(ValueError, match="error"):
        hoeffding_shots(3, 0)


def test_the_bias_bound_is_the_sum_of_the_papers_three_terms():
    """Without a twirl, Z errors of 0.12 are |0.12 − 0.04| + 2 × 0.04 from depolarizing noise of the same F."""
    dephasing = np.array([0.88**0.5 * np.eye(2), 0.12**0.5 * np.diag([1, -1])])
    expected = 0.16 / 0.8 + (1 / 0.8 - 1) * 0.05 + 2 * (0.88 / 0.8 - 1)
    assert quasilink.bias_bound(dephasing, "none", assumed=0.8, d0_error=0.05) == pytest.approx(expected)
    assert quasilink.bias_bound(dephasing, "none") == pytest.approx(0.16 / 0.88)
    assert quasilink.bias_bound(dephasing, "pauli-mixing") == pytest.approx(0, abs=1e-9)
    assert quasilink.bias_bound(dephasing, assumed=1) == pytest.approx(2 * 0.12)
    on_two = np.array([np.kron(operator, np.eye(2)) for operator in dephasing])
    assert quasilink.bias_bound(on_two, "none") == pytest.approx(2 * 0.12 * 14 / 15 / 0.88)
    for assumed in (0, 1.01):
        with pytest.raises(ValueError, match="assumed fidelity"):
            quasilink.bias_bound(dephasing, assumed=assumed)


def test_the_chi_bound_of_a_rotation_is_the_sine_of_its_angle():
    assert quasilink.chi_bound(np.array([np.diag(np.exp([-0.15j, 0.15j]))])) == pytest.approx(np.sin(0.3))


def test_hoeffdings_count_takes_a_kappa_of_one_and_no_certainty():
    assert quasilink.hoeffding_shots(1, 0.1) == 738
    for confidence in (0, 1):
        with pytest.raises(ValueError, match="confidence"):
            quasilink.hoeffding_shots(1.5, 0.1, confidence)
