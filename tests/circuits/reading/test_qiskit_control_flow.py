"""Qiskit's `switch`, `store`, variables and IBM's mid-circuit measurement."""

import pytest
from qasm_support import counts
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr, types
from qiskit_ibm_runtime.circuit import MidCircuitMeasure

from quasilink.circuits.operations import from_data, to_data
from quasilink.circuits.reading.flattening import from_qiskit


def two_random_bits():
    circuit = QuantumCircuit(4, 4)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    return circuit


def assert_equally_likely(circuit, strings):
    flat = from_qiskit(circuit)
    assert counts(flat) == pytest.approx(dict.fromkeys(strings, 1 / len(strings)))
    assert from_data(to_data(flat)) == flat


def test_a_switch_runs_the_one_case_that_matches():
    circuit = two_random_bits()
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1, 2):
            circuit.x(2)
        with case(0):
            pass
        with case(case.DEFAULT):
            circuit.x(3)
    circuit.measure([2, 3], [2, 3])
    assert_equally_likely(circuit, ["0000", "0101", "0110", "1011"])


def test_a_variable_keeps_its_width():
    circuit = two_random_bits()
    total = circuit.add_var("total", expr.cast(circuit.cregs[0], types.Uint(4)))
    circuit.store(total, expr.add(total, 14))
    with circuit.if_test(expr.less(total, 2)):
        circuit.store(total, expr.bit_or(total, 8))
    circuit.store(circuit.cregs[0], total)
    assert_equally_likely(circuit, ["1110", "1111", "1000", "1001"])


def test_ibms_mid_circuit_measurement_is_a_measurement():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.append(MidCircuitMeasure(), [0], [0])
    with circuit.if_test((0, False)):
        circuit.x(1)
    circuit.measure(1, 1)
    assert_equally_likely(circuit, ["01", "10"])


def test_a_while_loop_is_refused_by_name():
    circuit = two_random_bits()
    with circuit.while_loop((0, True)):
        circuit.measure(1, 0)
    with pytest.raises(ValueError, match="`while` is not supported"):
        from_qiskit(circuit)
