"""A device's qubits: which are used, and templates transpiled onto them."""

import itertools
import math
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import TranspilerError, generate_preset_pass_manager

from ....core.units import SECOND, spell_time
from ....theory.decay import Decay
from ..joint import needed_bits
from ..refusal import impossible, malformed
from .templates import Structure, Template, build_circuit, qubits_of

__all__ = ["Device"]


def _two_qubit_gates(circuit: QuantumCircuit) -> int:
    return sum(len(step.qubits) == 2 and step.name != "barrier" for step in circuit.data)


class Device:
    def __init__(self, backend: Any, named: Sequence[int]) -> None:
        self.target, self.name = backend.target, str(backend.name)
        self.layout: dict[str, int] = {}
        self.warnings: list[str] = []
        self._named = list(named)
        self._size = backend.num_qubits
        self._transpiled: dict[Structure, QuantumCircuit] = {}
        if any(qubit >= self._size for qubit in named):
            raise malformed(f"{self.name} has qubits 0 to {self._size - 1}")

    def decay(self, qubit: int | None = None) -> Decay:
        """Return a qubit's T1 and T2, or the device's medians."""
        properties = self.target.qubit_properties or []
        chosen = properties if qubit is None else properties[qubit : qubit + 1]

        def median(name: str) -> float | None:
            known = [time for own in chosen if (time := getattr(own, name, None))]
            return float(statistics.median(known)) * SECOND if known else None

        return Decay.of(median("t1"), median("t2"))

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
            **{name: None if math.isinf(time) else time for name, time in self.decay()._asdict().items()},
            "readout_error": max((error for name, _, error in errors if name == "measure"), default=0.0),
            "gate_error": max((error for _, width, error in errors if width == 2), default=0.0),
        }

    def place(self, templates: Sequence[Template], ranks: Mapping[str, int]) -> None:
        """Choose physical qubits. They are kept for the run, so that calibration and data share them."""
        names = sorted(
            ranks,
            key=lambda name: (ranks[name], int(number) if (number := name.rpartition(".")[2]).isdigit() else 0, name),
        )
        if self.layout.keys() >= set(names):
            return
        if len(names) > len(self._named or range(self._size)):
            have = f"backend.qubits names {len(self._named)}" if self._named else f"{self.name} has {self._size}"
            raise impossible(f"the joint circuit needs {len(names)} qubits, and {have}")
        if self.layout:
            self.warnings.append("the data needed other qubits than the calibration, so the layout was chosen again")
        # A classical cut on a line named for teleportation leaves out the qubits in the middle.
        physical = (
            [*self._named[: len(names) - 1], self._named[-1]] if self._named else self._best(templates, names, ranks)
        )
        self.layout = dict(zip(names, physical, strict=True))
        self._transpiled.clear()

    def _best(self, templates: Sequence[Template], names: Sequence[str], ranks: Mapping[str, int]) -> list[int]:
        """Let VF2 match all the templates' interactions to the least faulty couplers; Sabre steps in if none fit."""
        steps = {step for template in templates for step in template.structure if step.kind == "gates"}
        pairs = {
            tuple(sorted(names.index(step.qubits[place]) for place in pair))
            for step in steps
            for gate in step.what
            for pair in itertools.combinations(gate.qubits, 2)
            if gate.name != "barrier"
        }
        # Calibration prepares no state, but the data's may entangle the sender's qubits, so they are neighbours.
        pairs.update(itertools.pairwise(place for place, name in enumerate(names) if not ranks[name]))
        skeleton = QuantumCircuit(len(names))
        for pair in sorted(pairs):
            skeleton.cx(*pair)
            skeleton.barrier()
        skeleton.measure_all()
        layout = generate_preset_pass_manager(2, target=self.target, seed_transpiler=0).run(skeleton).layout
        return list(layout.initial_index_layout(filter_ancillas=True)) if layout else list(range(len(names)))

    def transpile(self, template: Template) -> QuantumCircuit:
        if template.structure not in self._transpiled:
            if "if_else" not in self.target and any(step.kind == "gates" and step.bit for step in template.structure):
                raise impossible(f"{self.name} has no dynamic circuits (if_else), so it cannot act on a measured bit")
            if any(step.kind == "gates" and len(needed_bits(step.bit)) > 1 for step in template.structure):
                raise impossible(f"on {self.name} a gate can depend on one measured bit, and not on several; use aer")
            logical = build_circuit(template, list(self.layout), self._delay)
            self._transpiled[template.structure] = self._fitted(logical)
            self._check_waits(template.structure)
        return self._transpiled[template.structure]

    def _fitted(self, logical: QuantumCircuit) -> QuantumCircuit:
        passes = generate_preset_pass_manager(
            1, target=self.target, initial_layout=list(self.layout.values()), seed_transpiler=0
        )
        try:
            circuit = passes.run(logical)
        except TranspilerError as error:
            raise impossible(f"the circuit does not fit {self.name}: {error.message}") from None
        for step in circuit.data:  # the Sampler itself does not check
            qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
            if step.name != "barrier" and not self.target.instruction_supported(step.name, qubits):
                raise impossible(f"{self.name} cannot run {step.name} on qubits {qubits}")
        names = " ".join(step.name for step in logical.data)
        if _two_qubit_gates(circuit) < 3 * len(re.findall(r"cx cx cx barrier(?= cx| barrier)", names)):
            raise impossible("the transpiler removed SWAP gates that the interconnect needs")
        return circuit

    def _delay(self, circuit: QuantumCircuit, qubit: int, decay: Decay, time: int) -> None:
        dt, grain = self.target.dt, self.target.granularity
        if not dt:
            circuit.delay(time / SECOND, qubit, "s")
        elif ticks := round(time / SECOND / dt / grain) * grain:
            circuit.delay(ticks, qubit, "dt")

    def _check_waits(self, structure: Structure) -> None:
        for name in qubits_of(structure):
            wait = max(
                (step.what[1] for step in structure if step.kind == "wait" and step.qubits == (name,)), default=0
            )
            if wait > 2 * (t2 := self.decay(self.layout[name]).t2) and not any(
                "T2" in warning for warning in self.warnings
            ):
                self.warnings.append(
                    f"a wait of {spell_time(wait)} is far beyond the T2 of {spell_time(t2)} of qubit "
                    f"{self.layout[name]} "
                    f"on {self.name}, so nothing survives it; lower link.latency"
                )
