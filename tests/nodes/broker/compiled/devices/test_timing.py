"""What a device is asked to do, and when."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import warns

import quasilink
from quasilink.nodes.broker.compiled.devices.fake import DeviceSimulator
from quasilink.studies.running import runner

DT = 4e-3  # microseconds, on the Heron devices
GHZ = 'include "qelib1.inc"; qreg q[3]; h q[0]; cx q[0],q[1]; cx q[1],q[2];'
KNOWN = {"calibration": {"fidelity": 0.9}}


def parallel(qubits, kind):
    return {
        "transfer": {"qubits": qubits, "states": "+" * qubits, "observables": "X" * qubits},
        "interconnect": {"kind": kind},
        "protocol": {"grouping": "parallel", "twirl": "none", "calibration": {"shots": 100}},
    }


@pytest.fixture
def templates(cluster, tmp_path):
    def rehearse(keys, changes=None):
        base = {"seed": 1, "shots": 100, "link": {"latency": "20 us"}, "backend": "fake_torino"}
        order = runner.rehearse(quasilink.load(base | keys, changes), cluster, tmp_path)
        return order, [path.read_text() for path in sorted(tmp_path.glob("circuits/*.qasm"))]

    return rehearse


def microseconds(circuit):
    """Return when a circuit ends, as soon as it can: by its delays alone, and by Torino's times for the rest."""
    lengths = {"measure": 1.56, "reset": 1.71, "cz": 0.07, "sx": 0.032, "x": 0.032, "if_else": 0.032}
    clock = dict.fromkeys([*circuit.qubits, *circuit.clbits], np.zeros(2))
    for step in circuit.data:
        wait, wires = step.params[0] * DT if step.name == "delay" else 0, [*step.qubits, *step.clbits]
        end = np.max([clock[wire] for wire in wires], axis=0) + np.array([wait, wait + lengths.get(step.name, 0)])
        clock |= dict.fromkeys(wires, end)
    return np.max(list(clock.values()), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "waits", "measurements"),
    [
        (parallel(3, "direct"), {0, 20}, 2),
        (parallel(2, "teleport"), {0, 20}, 2),
        # The sender's half waits 5 us while the other flies, which counts towards that one's 20 us.
        (parallel(1, "teleport") | {"interconnect": {"kind": "teleport", "delay": "5 us"}}, {0, 20}, 2),
        # The control waits for m to go and for s to come back.
        ({"circuit": {"qasm": GHZ, "partition": [[0, 1], [2]], "observables": "XXX"}, "protocol": KNOWN}, {40}, 3),
    ],
    ids=["direct", "teleport", "flight", "remote gate"],
)
def test_every_template_lasts_as_long_as_its_emulated_shot(templates, keys, waits, measurements):
    times = np.array([microseconds(qasm3.loads(text)) for text in templates(keys)[1]])
    assert set(times[:, 0].round(2)) - {0} == waits - {0}
    assert np.all(times[:, 1] - times[:, 0] < 1.56 * measurements + 1.71 + 0.6)  # with one reset, and the gates


@pytest.mark.slow
def test_qubits_that_wait_together_under_jitter_are_rounded_together(templates):
    changes = {"link.jitter": "30 us", "backend.wait_levels": 3, "protocol.batch": 5}
    circuits = [qasm3.loads(text) for text in templates(parallel(2, "direct"), changes)[1]]
    assert all(circuit.count_ops().get("delay", 0) <= 2 for circuit in circuits)
    assert 20 <= max(microseconds(circuit)[0] for circuit in circuits) <= 50


def test_a_device_that_has_measure_2_uses_it_in_mid_circuit(templates):
    _, texts = templates(parallel(1, "teleport"), {"backend": "fake_kingston"})
    assert (texts[0].count("= measure_2 "), texts[0].count("= measure ")) == (2, 1)


def test_a_fake_device_is_the_whole_fake_backend_with_its_idle_times_filled_in():
    backend, circuit = FakeManilaV2(), QuantumCircuit(3, 3)
    circuit.ry(1, 0)
    circuit.x(2)
    circuit.barrier()
    for _ in range(9):
        circuit.cx(0, 1)
        circuit.barrier()
    circuit.delay(160_000, 1)
    circuit.reset(0)
    circuit.measure(range(3), range(3))
    circuit = transpile(circuit, backend, initial_layout=range(3), optimization_level=0)
    filled = PassManager([ALAPScheduleAnalysis(target=backend.target), PadDelay(target=backend.target)]).run(circuit)

    def seen(circuit):
        counts = backend.run(circuit, shots=40_000, seed_simulator=1).result().get_counts()
        return np.array([counts.get(f"{outcome:03b}", 0) for outcome in range(8)]) / 40_000

    ours = DeviceSimulator(backend).probabilities(circuit, np.zeros((1, 0)))[0]
    assert np.all(np.abs(ours - seen(filled)) < 4 * np.sqrt(ours / 40_000))
    assert np.abs(ours - seen(circuit)).max() > 0.05


def test_a_fake_device_acts_on_a_measured_bit_as_the_whole_fake_backend_does():
    backend, circuit = FakeManilaV2(), QuantumCircuit(2, 2)
    circuit.ry(1, 0)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    circuit = transpile(circuit, basis_gates=["cx", "rz", "sx", "x", "if_else"], optimization_level=0)
    counts = backend.run(circuit, shots=20_000, seed_simulator=1).result().get_counts()
    ours = DeviceSimulator(backend).probabilities(circuit, np.zeros((1, 0)))[0]
    assert np.all(np.abs(ours - [counts.get(f"{n:02b}", 0) / 20_000 for n in range(4)]) < 4 * np.sqrt(ours / 20_000))


def test_a_job_too_wide_to_simulate_is_counted_and_checked(templates):
    order, texts = templates(parallel(4, "teleport"))
    assert len(order["qubits"]) == 12 and order["jobs"] == 2 and order["shots"] >= 200
    assert "cz" in texts[-1] and warns(order, "not simulated") and not warns(order, "no cause is known")


def _couplers(text):
    circuit = qasm3.loads(text)
    pairs = (step.qubits for step in circuit.data if step.name == "cz")
    return [tuple(sorted(circuit.find_bit(qubit).index for qubit in pair)) for pair in pairs]


@pytest.mark.parametrize("cutting", ["wires", "gates"])
@pytest.mark.slow
def test_each_cut_is_calibrated_on_the_qubits_that_it_uses(templates, cutting):
    qasm = 'include "qelib1.inc"; qreg q[4]; h q[0]; cx q[0],q[1]; cx q[1],q[2]; cx q[2],q[3];'
    sizes = {"wires": 2, "gates": [1, 2, 1]}[cutting]
    keys = {
        "circuit": {"qasm": qasm, "node_qubits": sizes, "cutting": cutting, "observables": "XXXX"},
        "interconnect": {"kind": "teleport", "swaps": 3},
        "protocol": {"twirl": "none", "calibration": {"shots": 200}},
    }
    order, (first, second, *data) = templates(keys, {"link.latency": "1 us"})
    both = max(map(_couplers, data), key=len)
    for probe in map(_couplers, (first, second)):
        assert len(probe) == 11 and all(probe.count(pair) == both.count(pair) for pair in probe)
    assert not set(_couplers(first)) & set(_couplers(second)) and not warns(order, "layout was chosen again")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gates", "cuts"),
    [
        ("cx q[1],q[2];", {"cuts": [1]}),
        ("cx q[1],q[2];", {"partition": [[0, 1], [2]]}),
        ("h q[2]; rzz(0.5) q[1],q[2];", {"partition": [[0, 1], [2]]}),
        ("cx q[0],q[2]; cx q[2],q[1]; cx q[1],q[0]; cx q[2],q[3];", {"partition": [[0, 1, 2], [3]]}),
    ],
    ids=["wire", "remote gate", "small angle", "a triangle, which needs routing"],
)
def test_a_cut_circuit_comes_out_right_on_a_worn_device(run, gates, cuts):
    qubits = 3 + ("q[3]" in gates)
    qasm = f'include "qelib1.inc"; qreg q[{qubits}]; ry(0.6) q[0]; cx q[0],q[1]; {gates}'
    keys = {
        "seed": 1,
        "shots": 60_000,
        "circuit": {"qasm": qasm, "observables": [f"{'Y' if 'rzz' in gates else 'Z'}{qubits - 1}"], **cuts},
        "interconnect": {"kind": "teleport", "swaps": 24},
        "protocol": {"readout": "corrected", "batch": 20_000},
        "link": {"latency": "1 us"},
        "backend": "fake_torino",
    }
    summary = run(None, keys).summary
    (estimate,) = summary["estimates"]
    assert summary["fidelity"]["value"] < 0.85 and abs(estimate["ideal"]) > 0.35
    assert abs(estimate["value"] - estimate["ideal"]) < 4 * estimate["stderr"] + 0.03 * (qubits - 2)
