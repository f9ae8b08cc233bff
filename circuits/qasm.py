"""Circuits from OpenQASM and from Qiskit, as a flat list of standard gates."""

import bisect
import contextlib
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import ControlFlowOp, ForLoopOp
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

from ..core import limits, units
from ..core.errors import ScenarioError
from ..core.gates import Gate, Gates
from .includes import COMMENT, written_out

__all__ = ["Wiring", "from_data", "from_qasm", "from_qiskit", "narrowed", "to_qiskit"]

_STANDARD = {name: gate for name, gate in get_standard_gate_name_mapping().items() if isinstance(gate, QiskitGate)}


class Wiring(NamedTuple):
    qubits: int
    gates: Gates

    @property
    def entangling(self) -> tuple[tuple[int, ...], ...]:
        """The qubits of each gate that has two or more."""
        return tuple(gate.qubits for gate in self.gates if len(gate.qubits) > 1)


class _Unsupported(ValueError):
    """Something that a circuit of gates and final measurements does not have."""


def _flat(circuit: QuantumCircuit, wires: Sequence[int], widest: int) -> Iterator[Gate]:
    for instruction in circuit.data:
        operation = instruction.operation
        qubits = tuple(wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        name = operation.name
        # By class and not by name, so that a file's own `swap` is not taken for Qiskit's.
        standard = name in _STANDARD and getattr(operation, "base_class", None) is _STANDARD[name].base_class
        if isinstance(operation, ForLoopOp):
            values, variable, body = operation.params
            for value in values:
                bound = body.assign_parameters({variable: value}) if variable in body.parameters else body
                yield Gate("id", ())  # counted, so that an empty loop cannot go on for ever
                yield from _flat(bound, qubits, widest)
        elif isinstance(operation, ControlFlowOp):
            raise _Unsupported("classical control is not supported; write it as controlled gates")
        elif not isinstance(operation, QiskitGate) and name in ("barrier", "delay", "measure", "reset"):
            yield Gate(name if name in ("measure", "reset") else "id", qubits)
        elif standard and len(qubits) <= widest:
            yield Gate(
                name if qubits else "id", qubits, tuple(units.number(float(value)) for value in operation.params)
            )
        else:
            yield Gate("id", ())
            yield from _flat(_definition(operation), qubits, widest)


def _definition(operation: Any) -> QuantumCircuit:
    if getattr(operation, "definition", None) is not None:
        return operation.definition
    if not isinstance(operation, QiskitGate):
        alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
        alone.append(operation, alone.qubits, alone.clbits)
        with contextlib.suppress(QiskitError):
            return transpile(alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    raise _Unsupported(f'"{operation.name}" has no definition in gates')


def _check_width(qubits: int) -> None:
    if not 1 <= qubits <= limits.CIRCUIT_QUBITS:
        raise ValueError(f"the circuit has {qubits} qubits, and the limit is 1 to {limits.CIRCUIT_QUBITS}")


def from_qiskit(circuit: QuantumCircuit, widest: int = 3) -> Wiring:
    """Write out custom gates, and drop barriers, delays, leading resets and final measurements."""
    _check_width(circuit.num_qubits)
    if circuit.parameters:
        raise ValueError(f"the circuit has unbound parameters: {', '.join(p.name for p in circuit.parameters[:5])}")
    gates: list[Gate] = []
    used: set[int] = set()
    measured: set[int] = set()
    for count, gate in enumerate(_flat(circuit, range(circuit.num_qubits), widest)):
        if count > limits.CIRCUIT_GATES:
            raise ValueError(f"written out, the circuit has more gates than the limit of {limits.CIRCUIT_GATES}")
        if gate.name == "measure":
            measured.update(gate.qubits)
        elif gate.name != "id":
            if again := measured.intersection(gate.qubits):
                raise _Unsupported(
                    f"qubit {min(again)} is used after it is measured; mid-circuit measurement is not supported"
                )
            if gate.name != "reset":
                gates.append(gate)
                used.update(gate.qubits)
            elif used.intersection(gate.qubits):
                raise _Unsupported(f"qubit {gate.qubits[0]} is reset after a gate; only leading resets are supported")
    return Wiring(circuit.num_qubits, tuple(gates))


def to_qiskit(wiring: Wiring) -> QuantumCircuit:
    circuit = QuantumCircuit(wiring.qubits)
    for gate in wiring.gates:
        circuit.append(_STANDARD[gate.name].base_class(*gate.params), gate.qubits, copy=False)
    return circuit


def narrowed(wiring: Wiring) -> Wiring:
    """Return the circuit in gates of at most two qubits."""
    return from_qiskit(to_qiskit(wiring), 2)


def from_data(data: Any) -> Wiring:
    """Read a scenario's `definition`."""
    try:
        if not isinstance(data, Mapping) or set(data) != {"qubits", "gates"}:
            raise TypeError("it needs the keys qubits and gates")
        _check_width(qubits := units.count(data["qubits"]))
        gates = [
            Gate(str(name), tuple(map(units.count, on)), tuple(map(units.number, params)))
            for name, on, params in data["gates"]
        ]
        return from_qiskit(to_qiskit(Wiring(qubits, tuple(gates))))
    except (KeyError, TypeError, QiskitError) as error:
        raise ValueError(f"this is not a list of standard gates: {error}") from None


def _parser(code: str, folder: Path) -> Callable[[str], QuantumCircuit]:
    version = re.search(r"OPENQASM\s+(\d)", code)
    if version[1] == "3" if version else re.search(r"stdgates\.inc|\bqubit\b", code):
        from qiskit import qasm3

        return qasm3.loads  # type: ignore[no-any-return]
    own = set(re.findall(r"\b(?:gate|opaque)\s+(\w+)", COMMENT.sub("", written_out(code, folder))))
    legacy = [instruction for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if instruction.name not in own]
    return lambda text: qasm2.loads(
        text, include_path=[folder], custom_instructions=legacy, custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL
    )


def _first_unsupported(code: str, parse: Callable[[str], QuantumCircuit]) -> int:
    """Return the line of the first statement that makes the program unsupported."""
    ends, depth = [0], 0
    for mark in re.finditer(r"[;{}]", code):
        depth += {"{": 1, "}": -1, ";": 0}[mark[0]]
        if not depth:
            ends.append(mark.end())

    def unsupported(end: int) -> bool:
        try:
            from_qiskit(parse(code[:end]))
        except Exception as error:
            return isinstance(error, _Unsupported)
        return False

    start = ends[bisect.bisect_left(ends, True, 1, len(ends) - 1, key=unsupported) - 1]
    return code.count("\n", 0, len(code) - len(code[start:].lstrip())) + 1


def _unexpected_token(error: BaseException | None) -> Any:
    """Return what OpenQASM 3's parser stumbled over, which it hides among an error's causes."""
    while error:
        for argument in error.args:
            if token := getattr(argument, "offendingToken", None):
                return token
        error = error.__cause__
    return None


def from_qasm(text: str, name: str, folder: Path) -> Wiring:
    """Read OpenQASM 2 or 3. An error names the line."""
    code = COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") + " ", text)
    declared = sum(map(int, re.findall(r"\b(?:qreg\s+\w+|qubit)\s*\[\s*(\d{1,18})\s*\]", code)))
    bits = sum(map(int, re.findall(r"\b(?:creg\s+\w+|bit)\s*\[\s*(\d{1,18})\s*\]", code)))
    parse, complaints = _parser(code, folder), io.StringIO()
    with contextlib.redirect_stderr(complaints):  # OpenQASM 3's parser prints its own
        try:
            _check_width(declared or 1)
            if bits > limits.CIRCUIT_GATES:
                raise ValueError(f"it declares {bits} classical bits, and the limit is {limits.CIRCUIT_GATES}")
            return from_qiskit(parse(code))
        except _Unsupported as error:
            raise ScenarioError(f"{name}:{_first_unsupported(code, parse)}: {error}") from None
        except Exception as error:
            problem = getattr(error, "message", None) or str(error) or complaints.getvalue().strip()
            if token := _unexpected_token(error):
                problem = f'{token.line},0: unexpected "{token.text}"'
            place = re.match(r"(?:<input>:|line |L)?(\d+)[,:]C?\d+:?\s*", problem)
            where, problem = (f"{name}:{place[1]}", problem[place.end() :]) if place else (name, problem)
            raise ScenarioError(f"{where}: {problem or 'this is not valid OpenQASM'}") from None
