"""The built-in protocols against their closed forms, through real processes."""

import numpy as np
import pytest
from qiskit.quantum_info import random_density_matrix
from support import BLOCH, KNOWN, MEMORY, assert_estimates, assert_near, waited, warns

from quasilink.theory import noise
from quasilink.theory.bounds import twirled_transfer

MIXED = [
    {"pauli": {"x": 0.08, "z": 0.02}},
    {"amplitude_damping": {"gamma": 0.15}},
    {"rotation": {"angle": 0.5, "axis": [1, -2, 0.5]}},
]
KRAUS = noise.compose([noise.pauli(0.08, 0, 0.02), noise.amplitude_damping(0.15), noise.rotation(0.5, [1, -2, 0.5])])
F = noise.entanglement_fidelity(KRAUS)
GHZ = {
    "qubits": 3,
    "states": [{"amplitudes": [1, 0, 0, 0, 0, 0, 0, "1j"]}, "0+1"],
    "observables": ["XXY", "ZIZ", "IXI"],
}


@pytest.mark.parametrize(("kind", "twirl"), [("direct", "two-design"), ("teleport", "pauli-mixing")])
def test_a_calibrated_transfer_is_free_of_error(run, kind, twirl):
    summary = run({"interconnect": {"kind": kind, "noise": MIXED}, "protocol.twirl": twirl, "shots": 60_000}).summary
    assert_estimates(summary, BLOCH, 0.01)
    assert_near(summary["fidelity"], F)
    assert summary["kappa"] == pytest.approx(2 / summary["fidelity"]["value"] - 1)
    assert len(set(summary["processes"].values())) == 4
    assert not summary["warnings"]


def test_the_raw_link_shows_its_noise_in_a_run_of_its_own_and_beside_the_estimates(run):
    expected = (twirled_transfer(KRAUS, "none") @ [1, *BLOCH])[1:]
    changes = {"interconnect": {"noise": MIXED}, "shots": 60_000}
    raw = run(changes | {"protocol.method": "raw"}).summary
    assert_estimates(raw, expected, 0.005)
    assert (raw["fidelity"], raw["kappa"], raw["circuit_variants"]) == (None, 1, 1)
    for estimate, value in zip(run(changes).summary["estimates"], expected, strict=True):
        assert_near(estimate["raw"], value, 0.02)


@pytest.mark.parametrize(("twirl", "variants"), [("pauli-mixing", 6), ("none", 4)])
def test_a_twirl_that_is_too_small_has_its_exact_bias_and_a_warning(run, twirl, variants):
    summary = run(
        {"interconnect": {"noise": MIXED}, "protocol.twirl": twirl, "protocol.calibration.fidelity": F}
    ).summary
    realised = twirled_transfer(KRAUS, twirl) / F - (1 / F - 1) * np.diag([1, -1 / 3, -1 / 3, -1 / 3])
    assert_estimates(summary, (realised @ [1, *BLOCH])[1:])
    assert summary["circuit_variants"] == variants
    assert warns(summary, "two-design is exact")


def test_a_stale_fidelity_has_its_exact_bias_and_a_warning(run):
    summary = run({"protocol.calibration.fidelity": 0.95}).summary
    assert_estimates(summary, BLOCH * (4 * 0.8 / 0.95 - 1) / 3, 0.01)
    assert warns(summary, "this channel's is 0.800")


@pytest.mark.parametrize("coordination", ["message", "shared-counter"])
@pytest.mark.parametrize(
    "changes", [{"protocol.method": "wire-cut"}, {"interconnect.noise.0.depolarizing.fidelity": 0.4}]
)
def test_without_a_useful_interconnect_the_classical_cut_costs_three(run, changes, coordination):
    summary = run(changes | {"protocol.coordination": coordination}).summary
    assert_estimates(summary, BLOCH)
    assert summary["kappa"] == 3
    assert warns(summary, "not used") == ("protocol.method" not in changes)


@pytest.mark.parametrize(
    ("kind", "coordination", "delay", "wait"),
    [
        ("teleport", "message", 1, 4),
        ("teleport", "shared-counter", 0, 4),
        ("direct", "message", 1, 3),
        ("direct", "shared-counter", 0, 0),
    ],
)
def test_a_qubit_decays_for_exactly_the_time_that_it_waits(run, kind, coordination, delay, wait):
    changes = {"interconnect.kind": kind, "interconnect.delay": f"{delay} ms", "protocol.coordination": coordination}
    summary = run(MEMORY | changes | {"link.latency": "4 ms"}).summary
    assert_near(summary["fidelity"], waited(0.8, wait), 0.004)
    assert_estimates(summary, BLOCH)


def test_t2_may_exceed_t1_and_the_senders_half_decays_during_the_flight(run):
    summary = run({"nodes.sender": {"t1": "5 ms", "t2": "9 ms"}, "interconnect.delay": "2 ms"}).summary
    assert_near(summary["fidelity"], waited(0.8, 2, 5, 9), 0.004)


@pytest.mark.parametrize("kind", ["direct", "teleport"])
@pytest.mark.parametrize(("grouping", "fidelity", "power"), [("joint", 0.9**3, 1), ("parallel", 0.9, 3)])
def test_several_qubits_joint_and_parallel(run, kind, grouping, fidelity, power):
    changes = {
        "interconnect": {"kind": kind, "noise": {"depolarizing": {"fidelity": 0.9}}},
        "protocol.grouping": grouping,
    }
    summary = run(changes | {"transfer": GHZ, "shots": 3000, "protocol.calibration.shots": 10_000}).summary
    assert [round(estimate["ideal"], 9) for estimate in summary["estimates"]] == [1, 1, 0, 0, -1, 1]
    assert_estimates(summary)
    assert_near(summary["fidelity"], fidelity)
    assert summary["kappa"] == pytest.approx((2 / summary["fidelity"]["value"] - 1) ** power)


def test_parallel_shots_that_need_no_message_are_finished_on_arrival(run):
    changes = {
        "interconnect.kind": "direct",
        "protocol.grouping": "parallel",
        "protocol.coordination": "shared-counter",
    }
    summary = run(MEMORY | changes | {"transfer": GHZ, "shots": 5000, "link.latency": "50 ms"}).summary
    assert_near(summary["fidelity"], 0.8)
    assert_estimates(summary)


@pytest.mark.parametrize("method", ["qpd", "wire-cut"])
def test_four_qubits(run, method):
    transfer = {"qubits": 4, "states": "0+r1", "observables": ["ZXYZ", "IIYI + 0.5*IIII"]}
    changes = {"transfer": transfer, "protocol.method": method, "protocol.calibration.shots": 5000}
    summary = run(changes | {"shots": 5000 if method == "qpd" else 60_000}).summary
    assert_estimates(summary, [-1, 1.5], 0.1)


def test_a_joint_decomposition_corrects_correlated_noise_and_a_parallel_one_warns(run):
    kraus = [(0.75**0.5 * np.eye(4)).tolist(), (0.5 * np.kron([[0, 1], [1, 0]], np.diag([1, -1]))).tolist()]
    transfer = {"qubits": 2, "states": {"haar": 1}, "observables": ["XZ", "YY", "IX"], "probabilities": True}
    changes = {"transfer": transfer, "interconnect.noise": {"kraus": kraus}}
    summary = run(changes).summary
    assert_near(summary["fidelity"], 0.75)
    assert_estimates(summary)
    for probability in summary["probabilities"]:
        assert_near(probability, probability["ideal"], 0.015)
    assert warns(run(changes | {"protocol.grouping": "parallel"}).summary, "correlated")


@pytest.mark.parametrize(
    ("resource", "fidelity"),
    [
        ({"werner": {"fidelity": 0.7}}, 0.7),
        ({"bell_diagonal": [0.75, 0.2, 0.05, 0]}, 0.75),
        ({"pure": {"angle": 0.3}}, (1 + np.sin(0.6)) / 2),
    ],
)
def test_teleporting_from_any_resource(run, resource, fidelity):
    summary = run(
        {"interconnect": {"kind": "teleport", "resource": resource}, "protocol.twirl": "pauli-mixing"}
    ).summary
    assert_near(summary["fidelity"], fidelity)
    assert_estimates(summary, BLOCH)


def test_tuning_reaches_the_fully_entangled_fraction(run):
    pair = 0.8 * random_density_matrix(4, rank=1, seed=5).data + 0.05 * np.eye(4)
    magic = np.array([[1, 0, 0, 1], [1j, 0, 0, -1j], [0, 1j, 1j, 0], [0, 1, -1, 0]]).T / 2**0.5
    overlaps = (magic.conj().T @ pair @ magic).real
    interconnect = {"kind": "teleport", "resource": {"density_matrix": pair.tolist()}, "tuning": {"shots": 20_000}}
    summary = run({"interconnect": interconnect}).summary
    assert overlaps[0, 0] < 0.5 < np.linalg.eigvalsh(overlaps)[-1]
    assert_near(summary["fidelity"], np.linalg.eigvalsh(overlaps)[-1], 0.004)
    assert_estimates(summary, BLOCH)
    assert summary["shots"]["tuning"] == 200_000


def test_pairs_are_not_tuned_by_a_trial_that_was_lost(run):
    lost = {"faults": {"action": "drop", "kind": "outcome", "nth": 1}, "protocol.retransmit": False}
    summary = run(lost | {"interconnect.tuning.shots": 1000}).summary
    assert warns(summary, "not tuned")
    assert_near(summary["fidelity"], 0.8)


def test_dejmps_purification_has_its_closed_form(run):
    a, d, c, b = weights = [0.7, 0.15, 0.1, 0.05]  # Φ⁺, Φ⁻, Ψ⁺, Ψ⁻
    success = (a + b) ** 2 + (c + d) ** 2
    result = run(
        {"interconnect": {"kind": "teleport", "resource": {"bell_diagonal": weights}}, "protocol.name": "purification"}
    )
    assert_near(result.summary["fidelity"], (a * a + b * b) / success)
    assert_estimates(result.summary, BLOCH)
    assert result.shots.to_pandas().query("part == 'twirl'").lost.mean() == pytest.approx(1 - success, abs=0.007)


@pytest.mark.parametrize("name", ["purification", "repeater"])
def test_the_bundled_protocols_survive_a_lossy_link(run, name):
    changes = {"protocol.name": name, "link": {"loss": 0.2, "jitter": "1 ms", "duplicate": 0.2}, "protocol.batch": 4000}
    summary = run(changes | {"interconnect.noise.0.depolarizing.fidelity": 0.9}).summary
    assert_estimates(summary, BLOCH)
    assert summary["messages"]["retransmitted"] > 0


def test_a_repeater_multiplies_the_two_interconnects(run):
    second = {"between": ["repeater", "receiver"], "interconnect": {"noise": {"depolarizing": {"fidelity": 0.95}}}}
    summary = run({"protocol.name": "repeater", "pairs": second}).summary
    assert_near(summary["fidelity"], 0.8 * 0.95 + 0.2 * 0.05 / 3)
    assert_estimates(summary, BLOCH)
    assert len(set(summary["processes"].values())) == 5


@pytest.mark.parametrize("name", ["purification", "repeater"])
def test_the_bundled_protocols_use_only_public_names(name):
    import ast

    from support import ROOT

    import quasilink

    files = [name, "entanglement/purified_pairs"] if name == "purification" else [name]
    tree = ast.parse("".join((ROOT / "protocols" / f"{file}.py").read_text() for file in files))
    imported = {
        alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level for alias in node.names
    }
    assert imported - {"Mask", "PurifiedPairs"} <= set(quasilink.__all__)  # Mask is only an annotation
    assert not [node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute) and node.attr.startswith("_")]


def test_gate_errors_on_aer_wear_a_pair_down_with_each_swap(run):
    changes = {"interconnect": {"kind": "teleport"}, "backend.gate_error": 0.01} | KNOWN
    fresh, worn = (
        run(changes | {"interconnect.swaps": k, "protocol.calibration.shots": 40_000}).summary for k in (0, 10)
    )
    for summary, gates in ((fresh, 2), (worn, 32)):
        assert_near(summary["fidelity"], 0.25 + 0.75 * (1 - 0.01 * 16 / 15) ** gates)
