"""The Estimator and the Sampler, as Qiskit's users hold them."""

import concurrent.futures
import copy
import pickle
import signal
import threading

import numpy as np
import pytest
from circuit_support import NOISY, spread
from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate, Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import PauliEvolutionGate, PermutationGate, SGate
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, random_clifford
from support import assert_estimates, warns

import quasilink
from quasilink.circuits.reading.flattening import from_qiskit, to_qiskit

LINKED = {key: NOISY[key] for key in ("seed", "interconnect")} | {"protocol": {"calibration": {"shots": 20_000}}}


def ghz():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx([0, 1], [1, 2])
    return circuit


def test_any_unitary_that_qiskit_can_synthesise():
    circuit = QuantumCircuit(3)
    circuit.append(PermutationGate([1, 2, 0]), range(3))
    circuit.append(random_clifford(2, seed=1), [2, 0])
    circuit.append(AnnotatedOperation(SGate(), ControlModifier(2)), range(3))
    circuit.append(PauliEvolutionGate(SparsePauliOp(["ZZ", "XX"]), 0.4), [0, 1])
    boxed = QuantumCircuit(3)
    with boxed.box():
        boxed.compose(circuit, inplace=True)
    flat = from_qiskit(boxed)
    assert Operator(to_qiskit(3, flat.gates)).equiv(circuit) and not flat.notes


def test_an_evolution_that_is_not_exact_says_so_and_so_does_its_stored_run(run, tmp_path):
    circuit = QuantumCircuit(2)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XI", "ZZ"]), 1.0), [0, 1])
    assert warns(run(spread(circuit, node_qubits=2), NOISY, tmp_path).summary, "Trotter")
    assert warns(quasilink.plan(tmp_path / "scenario.yaml"), "Trotter")


def test_probabilities_say_when_the_programs_bits_are_others():
    for bits, warned in (([0, 1, 2], False), ([2, 1, 0], True)):
        circuit = QuantumCircuit(3, 3).compose(ghz())
        circuit.measure(range(3), bits)
        plan = quasilink.plan(spread(circuit, node_qubits=3, probabilities=True))
        assert warns(plan, "counts: true") == warned


def test_a_circuit_transpiled_for_a_wide_device_gets_nodes_for_the_qubits_that_it_uses(run):
    line = [[qubit, qubit + 1] for qubit in range(155)]
    isa = transpile(ghz(), GenericBackendV2(156, coupling_map=line, seed=1), initial_layout=[70, 71, 72])
    observables = ["X70 X71 X72", "Z70 Z72 Z155", "X3"]
    summary = run(spread(isa, node_qubits=2, observables=observables), NOISY).summary
    assert sorted(wire for entry in summary["fragments"] for wire in entry["wires"] if wire not in (70, 71, 72)) == [3]
    assert len(summary["fragments"]) <= 3 and [e["ideal"] for e in summary["estimates"]] == pytest.approx([1, 1, 0])
    assert_estimates(summary)


@pytest.mark.slow
def test_an_estimator_is_copied_and_its_jobs_are_cancelled():
    with quasilink.Estimator(2, LINKED) as original, pickle.loads(pickle.dumps(copy.deepcopy(original))) as estimator:
        job = estimator.run([(ghz(), "XXX")], precision=2e-4)
        threading.Timer(2, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            job.result()
        assert job.status() is JobStatus.CANCELLED and job.in_final_state()
        with pytest.raises(concurrent.futures.CancelledError):
            job.result()
        job = estimator.run([(ghz(), "XXX")])
        assert job.result()[0].data.evs == pytest.approx(1, abs=0.08) and job.done() and not job.cancel()
        opaque = QuantumCircuit(1)
        opaque.append(Gate("opaque", 1, []), [0])
        with pytest.raises(quasilink.ScenarioError, match=r"^PUB 1: .*has no definition"):
            estimator.run([(ghz(), "XXX"), (opaque, "Z")]).result()


def test_the_sampler_gives_what_qiskits_does():
    circuit = ghz()
    circuit.ry(Parameter("a"), 2)
    circuit.x(0)
    circuit.add_register(low := ClassicalRegister(1, "low"), high := ClassicalRegister(3, "high"))
    circuit.measure([2, 1, 0], [low[0], high[0], high[2]])
    pub = (circuit, [[[0.0]], [[1.2]]], 20_000)
    with quasilink.Sampler(2, LINKED) as sampler:
        assert isinstance(sampler, BaseSamplerV2)
        (ours,) = sampler.run([pub]).result()
        with pytest.warns(UserWarning, match="no classical bit"):
            sampler.run([ghz()]).result()
    (theirs,) = StatevectorSampler(seed=1).run([pub]).result()
    assert ours.data.high.shape == (2, 1) and ours.data.high.num_shots == 20_000
    for place in range(2):
        found, wanted = (result.join_data()[place, 0].get_counts() for result in (ours, theirs))
        assert max(abs(found.get(bits, 0) - wanted.get(bits, 0)) for bits in found | wanted) < 500
    quasi, errors = ours.metadata["quasi_probabilities"][0], ours.metadata["stderrs"][0]
    assert min(quasi.values()) < 0 and abs(quasi["1000"] - 0.5) < 4 * errors["1000"] < 0.03


@pytest.mark.slow
def test_an_estimator_whose_processes_are_running_is_pickled_without_them():
    with quasilink.Estimator(2, LINKED) as original:
        original.run([(ghz(), "XXX")], precision=0.1).result()
        with pickle.loads(pickle.dumps(original)) as estimator:
            assert estimator.run([(ghz(), "XXX")]).result()[0].data.evs == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("qubits", [16, pytest.param(70, marks=pytest.mark.slow)])
def test_every_bit_of_a_wide_cut_circuit_has_its_own_probability(qubits):
    angles = np.linspace(0.2, 2.9, qubits)
    circuit = QuantumCircuit(qubits)
    for qubit, angle in enumerate(angles):
        circuit.ry(angle, qubit)
    circuit.cz(range(qubits - 1), range(1, qubits))
    circuit.measure_all()
    with quasilink.Sampler(qubits // 2 + 1, LINKED) as sampler:
        (result,) = sampler.run([circuit], shots=3000).result()
    kappa = result.metadata["summaries"][0]["kappa"]
    assert kappa > 1.1
    ones = result.data.meas.to_bool_array("little").mean(0)
    assert ones == pytest.approx(np.sin(angles / 2) ** 2, abs=4 * kappa * 0.5 / np.sqrt(3000))


@pytest.mark.filterwarnings("ignore:the circuit needs no cut")
def test_without_a_cut_the_samples_are_the_measured_strings_and_may_be_computed():
    circuit = QuantumCircuit(3, 4)
    circuit.h(range(3))
    circuit.measure(range(3), range(3))
    circuit.store(circuit.clbits[3], expr.bit_xor(circuit.clbits[0], circuit.clbits[2]))
    with quasilink.Sampler(3, {"seed": 1}) as sampler:
        (result,) = sampler.run([circuit], shots=500).result()
    counts = result.data.c.get_counts()
    assert set(counts) == {f"{(n ^ n >> 2) & 1}{n:03b}" for n in range(8)}
    assert counts == {bits: round(500 * share) for bits, share in result.metadata["quasi_probabilities"][0].items()}
