"""A device simulated from its description: its noise, cut down to the qubits used, run once on Aer for each circuit.

Measurements are deferred, so Aer's density matrix gives the exact probabilities of a dynamic circuit, and the shots
are drawn from those. The noise is Aer's own model of a target, with the device's asymmetric readout errors.
A qubit also relaxes while it idles.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Kraus, SuperOp
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveProbabilities
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from .....core.arrays import Reals
from .....core.limits import SIMULATED_DEVICE_QUBITS
from ...errors import too_large
from .schedule import schedule

__all__ = ["DeviceSimulator"]

_LocalChannel = tuple[Any, tuple[int, ...]]  # a SuperOp, or a gate that still has parameters, and its qubits
_MAX_FUSED_QUBITS = 2


class DeviceSimulator:
    """Gives the exact outcome probabilities of transpiled circuits under a backend's noise model."""

    def __init__(self, backend: Any) -> None:
        self._target = backend.target
        self._properties = backend.properties() if hasattr(backend, "properties") else None
        self._errors: dict[tuple[str, tuple[int, ...]], Any] = {}
        self._noisy: dict[tuple[Any, ...], Any] = {}
        self._aer = AerSimulator(method="density_matrix", max_parallel_threads=1)
        self.perfect = AerSimulator(max_parallel_threads=1)
        """Stands for the device without its noise."""

    def size(self, circuit: QuantumCircuit) -> float:
        """Return the entries of a circuit's density matrix; infinity if that is too large to hold."""
        steps = [(step.name, step.qubits) for step in circuit.data if step.name != "barrier"]
        last_use = {qubit: number for number, (_, qubits) in enumerate(steps) for qubit in qubits}
        copies = sum(name.startswith("measure") and last_use[qubits[0]] > n for n, (name, qubits) in enumerate(steps))
        width = len(last_use) + copies
        return 4.0**width if width <= SIMULATED_DEVICE_QUBITS else np.inf

    def probabilities(self, circuit: QuantumCircuit, values: Reals) -> Reals:
        """Return the probability of each value of the classical bits, for each row of parameter values."""
        records: dict[int, int] = {}
        channels = list(_fused(self._local_channels(circuit, records)))
        qubits = sorted({qubit for _, targets in channels for qubit in targets})
        if len(qubits) > SIMULATED_DEVICE_QUBITS:
            raise too_large(
                f"with routing it needs {len(qubits)} qubits, and a simulated device's limit is "
                f"{SIMULATED_DEVICE_QUBITS}"
            )
        static = QuantumCircuit(len(qubits))
        for operation, targets in channels:
            static.append(
                Kraus(operation).to_instruction() if isinstance(operation, SuperOp) else operation,
                [qubits.index(q) for q in targets],
            )
        static.append(SaveProbabilities(len(records)), [qubits.index(records[bit]) for bit in sorted(records)])
        binds = [dict(zip(circuit.parameters, values.T.tolist(), strict=True))] if circuit.parameters else None
        result = self._aer.run(static, shots=1, parameter_binds=binds).result()
        probabilities = np.maximum([result.data(number)["probabilities"] for number in range(len(values))], 0)
        return probabilities / probabilities.sum(1, keepdims=True)  # type: ignore[no-any-return]

    def _local_channels(self, circuit: QuantumCircuit, records: dict[int, int]) -> Iterator[_LocalChannel]:
        """Yield the circuit as channels, and note which qubit holds each classical bit."""
        steps = [
            (step, tuple(circuit.find_bit(q).index for q in step.qubits), idle)
            for step, idle in zip(circuit.data, schedule(circuit, self._target).idle, strict=True)
            if step.name != "barrier"
        ]
        last_use = {qubit: number for number, (_, qubits, _) in enumerate(steps) for qubit in qubits}
        for number, (step, qubits, idle) in enumerate(steps):
            yield from ((self._relaxation(qubit, round(seconds, 12)), (qubit,)) for qubit, seconds in idle.items())
            if step.name.startswith("measure"):
                record = qubits[0] if last_use[qubits[0]] == number else circuit.num_qubits + number
                if record != qubits[0]:
                    yield SuperOp(CXGate()), (qubits[0], record)
                records[circuit.find_bit(step.clbits[0]).index] = record
                yield self._readout(step.name, qubits[0]), (record,)
            elif step.name == "if_else":
                channel = self._conditional_channel(step.operation, qubits)
                bit, _ = step.operation.condition
                yield channel, (*qubits, records[circuit.find_bit(bit).index])
            elif step.is_parameterized():
                yield step.operation, qubits
                if (error := self._error(step.name, qubits)) is not None:
                    yield error, qubits
            else:
                yield self._channel(step.operation, qubits), qubits

    def _conditional_channel(self, operation: Any, qubits: tuple[int, ...]) -> Any:
        """Return an `if_else` as a channel on its qubits and, last, the qubit that holds the condition's bit."""
        body = operation.blocks[0]
        channel = SuperOp(np.eye(4 ** len(qubits)))
        for inner in body.data:
            if inner.name != "barrier":
                positions = [body.find_bit(qubit).index for qubit in inner.qubits]
                physical = tuple(qubits[position] for position in positions)
                channel = channel.compose(self._channel(inner.operation, physical), positions)
        _, value = operation.condition
        satisfied = np.diag([not value, value])
        otherwise = np.kron(np.eye(2) - satisfied, np.eye(2 ** len(qubits)))
        kraus = [otherwise, *(np.kron(satisfied, matrix) for matrix in Kraus(channel).data)]
        return SuperOp(Kraus(kraus))

    def _relaxation(self, qubit: int, seconds: float) -> Any:
        if (key := ("idle", qubit, seconds)) not in self._noisy:
            known = (self._target.qubit_properties or {qubit: None})[qubit]
            t1, t2 = (getattr(known, name, None) or np.inf for name in ("t1", "t2"))
            self._noisy[key] = SuperOp(thermal_relaxation_error(t1, min(t2, 2 * t1), seconds).to_quantumchannel())
        return self._noisy[key]

    def _channel(self, operation: Any, qubits: tuple[int, ...]) -> Any:
        if operation.name == "delay":
            return self._relaxation(qubits[0], operation.duration * (self._target.dt if operation.unit == "dt" else 1))
        if (key := (operation.name, qubits, *operation.params)) not in self._noisy:
            error = self._error(operation.name, qubits)
            self._noisy[key] = SuperOp(operation) if error is None else SuperOp(operation).compose(error)
        return self._noisy[key]

    def _error(self, name: str, qubits: tuple[int, ...]) -> Any:
        """Return one instruction's error. A whole device's noise model takes seconds to build."""
        if (name, qubits) not in self._errors:
            whole = self._target
            errors = []
            if properties := whole[name].get(qubits):
                part = Target(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties)
                part.add_instruction(whole.operation_from_name(name), {qubits: properties}, name=name)
                errors = basic_device_gate_errors(target=part, thermal_relaxation=bool(whole.qubit_properties))
            self._errors[name, qubits] = SuperOp(errors[0][2].to_quantumchannel()) if errors else None
        return self._errors[name, qubits]

    def _readout(self, name: str, qubit: int) -> Any:
        """Return a qubit's readout error as a channel. For `measure_2` a device gives only the mean error."""
        mean = getattr(self._target[name].get((qubit,)), "error", None) or 0
        known = self._properties.qubit_property(qubit) if self._properties and name == "measure" else {}
        up, down = (known.get(key, [mean])[0] for key in ("prob_meas1_prep0", "prob_meas0_prep1"))
        confusion = np.zeros((4, 4))
        confusion[np.ix_([0, 3], [0, 3])] = [[1 - up, down], [up, 1 - down]]
        return SuperOp(confusion)


def _fused(channels: Iterator[_LocalChannel]) -> Iterator[_LocalChannel]:
    """Multiply out runs of channels on two qubits, such as many SWAPs, so that no binding repeats that work."""
    run: list[_LocalChannel] = []

    def product(run: Sequence[_LocalChannel]) -> Iterator[_LocalChannel]:
        qubits = tuple({qubit: None for _, targets in run for qubit in targets})
        total = SuperOp(np.eye(4 ** len(qubits)))
        for channel, targets in run:
            total = total.compose(channel, [qubits.index(qubit) for qubit in targets])
        if run:
            yield total, qubits

    touched: set[int] = set()
    for operation, qubits in channels:
        if not isinstance(operation, SuperOp) or len(touched.union(qubits)) > _MAX_FUSED_QUBITS:
            yield from product(run)
            run = []
            touched = set()
        if isinstance(operation, SuperOp):
            run.append((operation, qubits))
            touched.update(qubits)
        else:
            yield operation, qubits
    yield from product(run)
