"""A device's qubits: which are used, and templates transpiled onto them."""

import collections
import itertools
import math
import re
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingError, TranspilerError, generate_preset_pass_manager

from .....core.units import SECOND, format_time
from .....proto import broker_pb2
from .....theory.decoherence import Decay
from ...errors import impossible, malformed
from ...joint_state import needed_bits
from ..jobs import REP_DELAY
from ..structure import Structure, bits_of, build_circuit, early_bits
from ..templates import Template
from .routing import routed
from .schedule import schedule

__all__ = ["Device", "instructions_of", "memory_of"]

# What each instruction counts for in IBM's validation of a job, from its guide "Job limits".
_INSTRUCTIONS = {"barrier": 0, "rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "measure_2": 10, "reset": 17}
_TWO_QUBIT_GATE = 5  # and any that the guide does not list
_INITIALISATION = 50
_PAIR = 2  # qubits
_CX_PER_SWAP = 3


def _instruction_counts(circuit: QuantumCircuit, physical: Sequence[int]) -> Iterator[tuple[int, int]]:
    for step in circuit.data:
        qubits = [physical[circuit.find_bit(qubit).index] for qubit in step.qubits]
        if step.is_control_flow():
            for block in step.operation.blocks:
                yield from _instruction_counts(block, qubits)
        else:
            yield from ((qubit, _INSTRUCTIONS.get(step.name, _TWO_QUBIT_GATE)) for qubit in qubits)


def instructions_of(circuit: QuantumCircuit) -> dict[int, int]:
    """Return the control system's instructions for a transpiled circuit, by qubit."""
    counts = collections.defaultdict[int, int](lambda: _INITIALISATION)
    for qubit, count in _instruction_counts(circuit, range(circuit.num_qubits)):
        counts[qubit] += count
    return counts


def _two_qubit_gates(circuit: QuantumCircuit) -> int:
    return sum(len(step.qubits) == _PAIR and step.name != "barrier" for step in circuit.data)


def memory_of(target: Any, qubit: int | None = None) -> Decay:
    """Return a qubit's T1 and T2, or the device's medians."""
    properties = target.qubit_properties or []
    chosen = properties if qubit is None else properties[qubit : qubit + 1]

    def median(name: str) -> float | None:
        known = [time for qubit_properties in chosen if (time := getattr(qubit_properties, name, None))]
        return float(statistics.median(known)) * SECOND if known else None

    return Decay.of(median("t1"), median("t2"))


class Device:
    """A backend's target, the layout chosen on it, and the circuits transpiled for that layout."""

    def __init__(self, backend: Any, spec: broker_pb2.Backend) -> None:
        self.target = backend.target
        self.name = str(backend.name)
        self.layout: dict[str, int] = {}
        self.warnings: list[str] = []
        self._requested_qubits = list(spec.qubits)
        self._couplings = [(coupling.first, coupling.second) for coupling in spec.couplings]
        self._size = backend.num_qubits
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        self.rep_delay: float = getattr(configuration, "default_rep_delay", None) or REP_DELAY
        self._transpiled: dict[Structure, QuantumCircuit] = {}
        if any(qubit >= self._size for qubit in self._requested_qubits):
            raise malformed(f"{self.name} has qubits 0 to {self._size - 1}")

    def execution_seconds(self, circuit: QuantumCircuit) -> float:
        """Return the duration of one shot of a transpiled circuit, with the repetition delay."""
        return self.rep_delay + schedule(circuit, self.target).duration

    def hardware(self) -> dict[str, float | None]:
        """Return the median T1 and T2, and the worst errors of readout and two-qubit gates on the qubits in use."""
        used = set(self.layout.values())
        errors = [
            (name, len(qubits), getattr(properties, "error", None) or 0.0)
            for name in self.target
            for qubits, properties in self.target[name].items()
            if qubits and used.issuperset(qubits)
        ]
        return {
            **{name: None if math.isinf(time) else time for name, time in memory_of(self.target)._asdict().items()},
            "readout_error": max((error for name, _, error in errors if name.startswith("measure")), default=0.0),
            "gate_error": max((error for _, width, error in errors if width == _PAIR), default=0.0),
        }

    def place(self, templates: Sequence[Template], ranks: Mapping[str, int]) -> None:
        """Choose physical qubits for the names in `ranks`, which are in order.

        A layout that covers them is kept, so that calibration and data use the same qubits.
        """
        names = list(ranks)
        if self.layout.keys() >= set(names):
            return
        if len(names) > len(self._requested_qubits or range(self._size)):
            have = (
                f"backend.qubits names {len(self._requested_qubits)}"
                if self._requested_qubits
                else f"{self.name} has {self._size}"
            )
            raise impossible(f"the joint circuit needs {len(names)} qubits, and {have}")
        if self.layout:
            self.warnings.append("the data needed other qubits than the calibration, so the layout was chosen again")
        # A classical cut on a line named for teleportation leaves out the qubits in the middle.
        if self._requested_qubits:
            physical = [*self._requested_qubits[: len(names) - 1], self._requested_qubits[-1]]
        else:
            physical = self._best_layout(templates, names, ranks)
        self.use(dict(zip(names, physical, strict=True)))

    def use(self, layout: dict[str, int]) -> None:
        """Adopt a layout, from qubit names to physical qubits."""
        if layout != self.layout:
            self.layout = layout
            self._transpiled.clear()

    def _best_layout(self, templates: Sequence[Template], names: Sequence[str], ranks: Mapping[str, int]) -> list[int]:
        """Match the templates' interactions to the couplers with the least error by VF2, falling back to Sabre."""
        steps = {step for template in templates for step in template.structure if step.kind == "gates"}
        pairs: set[tuple[int, ...]] = set()
        for step in steps:
            for gate in step.what:
                if gate.name != "barrier":
                    indices = sorted(names.index(step.qubits[position]) for position in gate.qubits)
                    pairs.update(itertools.combinations(indices, 2))
        for coupling in self._couplings:
            if ranks.keys() >= set(coupling):
                pairs.add(tuple(sorted(map(names.index, coupling))))
        if not self._couplings:  # calibration prepares no state, but the data's may entangle the sender's qubits
            pairs.update(itertools.pairwise(place for place, name in enumerate(names) if not ranks[name]))
        skeleton = QuantumCircuit(len(names))
        for pair in sorted(pairs):
            skeleton.cx(*pair)
            skeleton.barrier()
        skeleton.measure_all()
        layout = generate_preset_pass_manager(2, target=self.target, seed_transpiler=0).run(skeleton).layout
        return list(layout.initial_index_layout(filter_ancillas=True)) if layout else list(range(len(names)))

    def transpile(self, structure: Structure, *, layered: bool) -> QuantumCircuit:
        """Return the steps as native instructions on the layout. Raises `BrokerError` if the device cannot run them."""
        if structure not in self._transpiled:
            conditions = [needed_bits(step.bit) for step in structure if step.kind == "gates" and step.bit]
            if conditions and "if_else" not in self.target:
                raise impossible(f"{self.name} has no dynamic circuits (if_else), so it cannot act on a measured bit")
            if any(len(needs) > 1 for needs in conditions):
                raise impossible(f"on {self.name} a gate can depend on one measured bit, and not on several; use aer")
            logical = build_circuit(structure, list(self.layout), self._delay, layered=layered)
            physical = list(self.layout.values())
            if dead := [qubit for qubit in physical if not self.target.instruction_supported("measure", (qubit,))]:
                raise impossible(f"qubit {dead[0]} of {self.name}, which the run uses, is not operational")
            if layered:
                circuit = self._to_native(self._routed(logical, physical), range(self._size))
                self._measure_early(circuit, structure)
            else:
                circuit = self._to_native(logical, physical)
            self._transpiled[structure] = circuit
            self._check_waits(structure)
        return self._transpiled[structure]

    def _routed(self, logical: QuantumCircuit, physical: Sequence[int]) -> QuantumCircuit:
        try:
            return routed(logical, physical, self.target)
        except (CouplingError, TranspilerError) as error:
            raise impossible(f"no working couplers of {self.name} join the run's qubits: {error}") from None

    def _measure_early(self, circuit: QuantumCircuit, structure: Structure) -> None:
        """Use the faster instruction that some devices have for measurements in mid-circuit."""
        bits = bits_of(structure)
        early = early_bits(structure)
        for number, step in enumerate(circuit.data):
            if step.name == "measure" and bits[circuit.find_bit(step.clbits[0]).index] in early:
                qubit = circuit.find_bit(step.qubits[0]).index
                if self.target.instruction_supported("measure_2", (qubit,)):
                    circuit.data[number] = step.replace(operation=self.target.operation_from_name("measure_2"))

    def _to_native(self, logical: QuantumCircuit, physical: Iterable[int]) -> QuantumCircuit:
        """Transpile to the target's instructions, and check that the interconnect's SWAP gates survive."""
        passes = generate_preset_pass_manager(1, target=self.target, initial_layout=list(physical), seed_transpiler=0)
        try:
            circuit = passes.run(logical)
        except TranspilerError as error:
            raise impossible(f"the circuit does not fit {self.name}: {error.message}") from None
        for step in circuit.data:  # the Sampler itself does not check
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            if step.name != "barrier" and not self.target.instruction_supported(step.name, qubits):
                raise impossible(f"{self.name} cannot run {step.name} on qubits {qubits}")
        names = " ".join(step.name for step in logical.data)
        swaps = len(re.findall(r"cx cx cx barrier(?= cx| barrier)", names))
        if _two_qubit_gates(circuit) < _CX_PER_SWAP * swaps:
            raise impossible("the transpiler removed SWAP gates that the interconnect needs")
        return circuit

    def _delay(self, circuit: QuantumCircuit, qubit: int, decay: Decay, time: int) -> None:
        dt = self.target.dt
        granularity = self.target.granularity
        if not dt:
            circuit.delay(time / SECOND, qubit, "s")
        elif ticks := round(time / SECOND / dt / granularity) * granularity:
            circuit.delay(ticks, qubit, "dt")

    def _check_waits(self, structure: Structure) -> None:
        """Warn, once, of a wait longer than twice a qubit's T2."""
        for step in structure:
            for qubit in (self.layout[name] for name in step.qubits if step.kind == "wait"):
                wait = step.what[1]
                t2 = memory_of(self.target, qubit).t2
                if wait > 2 * t2 and not any("T2" in warning for warning in self.warnings):
                    self.warnings.append(
                        f"a wait of {format_time(wait)} is far beyond the T2 of {format_time(t2)} of qubit {qubit} "
                        f"on {self.name}, so nothing survives it; lower link.latency"
                    )
