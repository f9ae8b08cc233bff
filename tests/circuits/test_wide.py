"""Circuits wider than any state vector, against Aer's matrix product states."""

import itertools

import numpy as np
import pytest
from circuit_support import NO_LINK, NOISY, by_aer, exact, layered, mean_of, on, spread, trotter
from qiskit import QuantumCircuit
from support import assert_estimates, warns

import quasilink
from quasilink import ScenarioError
from quasilink.scenarios.experiment.feasibility import prepare


def assert_as_aer(summary, circuit, observables, widest):
    values = by_aer(circuit, observables)
    assert [estimate["ideal"] for estimate in summary["estimates"]] == pytest.approx(values, abs=1e-6)
    assert_estimates(summary, values, widest)
    assert summary["warnings"] == []


@pytest.mark.slow
def test_a_ring_wider_than_one_integer(run):
    circuit = trotter(70, 2, closed=True)
    observables = [mean_of([on(70, Z=[wire]) for wire in range(70)]), on(70, Z=[61, 62]), on(70, Z=[0, 69])]
    result = run(
        spread(circuit, node_qubits=[64, 6], observables=observables) | {"shots": 100, "protocol.batch": 1000}, NOISY
    )
    assert_as_aer(result.summary, circuit, observables, 0.08)
    shots = result.shots.to_pandas().query("purpose == 'data'")
    assert 2**61 < shots["result"].max() < 2**62 and 2**7 <= shots["result_1"].max() < 2**8


@pytest.mark.parametrize("changes", [{"interconnect.kind": "teleport"}, NO_LINK, {"nodes.receiver.t1": "20 ms"}])
def test_cut_wires_keep_their_places_on_the_line(run, changes):
    circuit = layered(56, itertools.pairwise(range(56)))
    observables = [on(56, Z=[27, 29]), on(56, Z=[0])]
    keys = spread(circuit, node_qubits=29, cutting="wires", observables=observables) | {"shots": 1000}
    unused = {"protocol.calibration": {}, "interconnect.noise": []} if changes is NO_LINK else {}
    assert_as_aer(run(keys | changes | unused, NOISY).summary, circuit, observables, 0.07)


def grid(side, layers):
    circuit = QuantumCircuit(side * side)
    for _ in range(layers):
        circuit.ry(0.9, range(side * side))
        for wire in range(side * side):
            for other in [wire + 1] * bool((wire + 1) % side) + [wire + side] * (wire + side < side * side):
                circuit.rzz(0.5, wire, other)
    return circuit


@pytest.mark.slow
def test_a_circuit_that_is_too_entangled_is_refused_before_any_process_starts():
    scenario = quasilink.load(NOISY, spread(grid(6, 3), node_qubits=36, observables=on(36, Z=[0])))
    with pytest.raises(ScenarioError, match="too entangled"):
        prepare(scenario)
    assert warns(quasilink.plan(scenario), "a run would be refused")


def test_a_term_has_its_ideal_from_its_light_cone_though_the_whole_has_none(run):
    observables = [on(64, X=[0]), on(64, Y=[1], Z=[0])]
    strips = [list(range(16 * strip, 16 * strip + 16)) for strip in range(4)]
    scenario = quasilink.load(NOISY, spread(grid(8, 1), partition=strips, observables=[*observables, "X" * 64]))
    workload = prepare(scenario, costly=True).workload
    corner = exact(grid(3, 1), [on(9, X=[0]), on(9, Y=[1], Z=[0])])
    assert [workload.ideal({pauli: 1})[0] for pauli in observables] == pytest.approx(corner)
    assert np.isnan(workload.ideal({"X" * 64: 1}))


@pytest.mark.slow
def test_batches_shrink_to_what_the_broker_can_hold():
    keys = spread(trotter(100, 2, closed=True), node_qubits=10, observables=on(100, Z=[0]), search_time="1 ms")
    batching = prepare(quasilink.load(NOISY, keys)).batching
    assert 100 < batching.size * batching.window < 2000
    assert warns(quasilink.plan(quasilink.load(NOISY, keys)), f"lowered to {batching.size} and {batching.window}")
