"""What a calibration may measure, and how its error reaches the estimates."""

import numpy as np
import pytest
from circuit_support import HEAD
from support import BASE, assert_estimates, assert_near

import quasilink
from quasilink import RunError
from quasilink.studies.analysis.calibration import check_range
from quasilink.theory.decompositions.methods import decompose

BELL = {"qasm": HEAD + "qreg q[2]; h q[0]; cx q[0],q[1];", "partition": [[0], [1]], "observables": ["XX", "ZZ", "ZI"]}
REMOTE = {"transfer": None, "circuit": BELL, "shots": 5000, "interconnect.noise.0.depolarizing.fidelity": 0.9}
MISREADING = {"nodes": {name: {"readout": {"zero": 0.01, "one": 0.05}} for name in ("sender", "receiver")}}


@pytest.mark.parametrize("readout", ["absorbed", "corrected"])
def test_a_purified_remote_gate_is_right(run, readout):
    changes = REMOTE | {"protocol.purify": "whole", "protocol.readout": readout}
    summary = run(changes | {"interconnect.noise.0.depolarizing.fidelity": 0.7}).summary
    assert_estimates(summary, [1, 1, 0], 0.03)
    assert_near(summary["fidelity"], (0.7**2 + 0.1**2) / (0.8**2 + 0.2**2), 0.01)  # DEJMPS on a Werner pair


@pytest.mark.parametrize("readout", ["absorbed", "corrected"])
def test_a_remote_gates_fidelity_is_planned_with_its_misread_bit(run, readout):
    """Absorbed, |0⟩ survives with 0.99 k + 0.52 (1 − k), where k = 0.94 λ."""
    changes = REMOTE | MISREADING | {"protocol.readout": readout, "interconnect.noise.0.depolarizing.fidelity": 0.99}
    kept = 0.94 * (4 * 0.99 - 1) / 3
    exact = 0.99 if readout == "corrected" else (3 * (0.99 * kept + 0.52 * (1 - kept)) - 1) / 2
    assert_near(run(changes).summary["fidelity"], exact, 0.01)
    assert quasilink.plan(BASE, changes=changes)["fidelity"] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("method", "measured", "stderr", "name"),
    [
        ("qpd", [1.05], 0.01, None),
        ("qpd", [1.07], 0.01, "F = 1.07 ± 0.01"),
        ("qpd", [-0.07], 0.01, "F = -0.07"),
        ("qpd", [676], 900, "F = 676"),
        ("pauli-inversion", [0.5, -1.05, 1], 0.01, None),
        ("pauli-inversion", [0.5, -1.07, 1], 0.01, "λy = -1.07"),
    ],
)
def test_a_quantity_may_leave_its_range_only_by_its_error(method, measured, stderr, name):
    arguments = decompose(method, 1).probe, np.array(measured), stderr**2 * np.eye(len(measured)), "from a to b"
    if name is None:
        assert check_range(*arguments) is None
        return
    with pytest.raises(RunError, match=f"from a to b gave {name}"):
        check_range(*arguments)


def test_an_impossible_fidelity_fails_the_run_and_keeps_its_shots(run, tmp_path):
    with pytest.raises(RunError, match=r"gave F = -0\.3\d+ ± .* cannot weight the data"):
        run({"nodes.receiver.readout": {"zero": 0.9, "one": 0}}, out=tmp_path)
    assert list(tmp_path.glob("shots/*.parquet")) and not (tmp_path / "summary.json").exists()


def test_the_error_of_the_readouts_calibration_reaches_the_error_bar(run):
    """⟨Z⟩ = (1 − 2p)/(1 − 2p̂), so with many data shots its error is 2σ(p̂)/(1 − 2p̂)."""
    circuit = {"qasm": HEAD + "qreg q[1]; x q[0];", "node_qubits": 1, "observables": "Z"}
    changes = {"transfer": None, "circuit": circuit, "nodes.sender.readout": 0.1, "shots": 400_000}
    result = run(changes | {"protocol": {"readout": "corrected", "batch": 50_000, "calibration": {"shots": 1600}}})
    probability = result.shots["misread_node0_qubit_0"].drop_null().to_numpy().mean()
    (estimate,) = result.summary["estimates"]
    of_calibration = (
        2 * np.sqrt(probability * (1 - probability) / 400 + 1 / 400**2) / (1 - 2 * probability) * abs(estimate["value"])
    )
    of_data = np.sqrt(1 - 0.8**2) / (1 - 2 * probability) / 400_000**0.5
    assert estimate["stderr"] == pytest.approx(np.hypot(of_calibration, of_data), rel=0.01)
    assert_near(estimate, -1)
