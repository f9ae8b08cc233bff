"""What runs the templates: Aer circuit by circuit, or a device job by job."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit.classical import types

from ....core.arrays import Mask, Reals
from ....core.limits import COMPILED_QUBITS
from ....core.randomness import derive_seed
from ....core.units import SECOND
from ....proto import broker_pb2
from ....theory.decoherence import Decay
from ..errors import impossible, too_large
from .jobs import Demand
from .recording import Recording
from .rounding import Rounding, at_random
from .structure import build_circuit, qubits_of
from .templates import Template, group_shots

__all__ = ["AerEngine", "Engine", "Outcomes", "for_aer"]

Outcomes = list[list[Mask]]
"""By template and parameter binding: the classical bits, of shape (shots, bits)."""


def _relax(circuit: QuantumCircuit, qubit: int, decay: Decay, time: int) -> None:
    from qiskit_aer.noise import thermal_relaxation_error

    circuit.delay(time / SECOND, qubit, "s")
    if not decay.perfect:
        circuit.append(thermal_relaxation_error(decay.t1, decay.t2, time).to_instruction(), [qubit])


def for_aer(template: Template, backend: Any) -> QuantumCircuit:
    """Return a template as a parameterised circuit that Aer can run, with thermal relaxation in its waits."""
    from qiskit import transpile

    qubits = qubits_of(template.structure)
    if len(qubits) > COMPILED_QUBITS:
        raise too_large(
            f"the joint circuit has {len(qubits)} qubits, and the limit of compiled mode is {COMPILED_QUBITS}"
        )
    circuit = build_circuit(template.structure, qubits, _relax, layered=False)
    unknown = {name for step in template.structure if step.kind == "gates" for name, _, _ in step.what} - {"barrier"}
    if unknown - set(backend.configuration().basis_gates):
        return transpile(circuit, backend, optimization_level=0)
    return circuit


def _listing(circuit: QuantumCircuit, demand: Demand) -> dict[str, str]:
    """Return a template as OpenQASM 3, and its parameter values and shots as CSV. Aer's noise has no place there."""
    bare = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name not in ("quantum_channel", "kraus"):
            bare.append(step)
    heading = ["shots", *(f"_a_{parameter.index}_" for parameter in bare.parameters)]
    counted = zip(demand.counts.tolist(), demand.values.tolist(), strict=True)
    rows = [heading, *([count, *values] for count, values in counted)]
    early = {"measure_2": qasm3.DefcalInstruction("measure_2", 0, 1, types.Bool())}
    return {
        "qasm": qasm3.dumps(bare, implicit_defcals=early),
        "bindings": "".join(",".join(map(str, row)) + "\n" for row in rows),
    }


class Engine(ABC):
    """Groups recorded shots into templates, runs them on a backend, and counts what was run."""

    def __init__(self, spec: broker_pb2.Backend, seed: int) -> None:
        self._spec = spec
        self._random = np.random.default_rng(derive_seed(seed, "shots"))
        self._totals = dict.fromkeys(("templates", "circuits", "shots", "jobs"), 0)
        self._listings: list[dict[str, str]] = []

    @abstractmethod
    def prepare(self, recordings: Sequence[Recording]) -> tuple[list[Template], Rounding]:
        """Return the templates that measure something, and the largest rounding of a wait."""

    @abstractmethod
    def run(self, templates: Sequence[Template], last: bool) -> Outcomes:
        """Run every binding of the templates. `last` says that no node's actions depend on the results."""

    def report(self) -> dict[str, Any]:
        return {"device": {"backend": "aer", "qubits": [], **self._totals}, "warnings": [], "circuits": self._listings}

    def _count(self, **amounts: int) -> None:
        for key, amount in amounts.items():
            self._totals[key] += amount

    def _note_circuits(self, circuits: Sequence[QuantumCircuit], demands: Sequence[Demand]) -> None:
        self._count(templates=len(circuits))
        if self._spec.rehearsal:
            self._listings += map(_listing, circuits, demands)

    def _run_each(self, backend: Any, circuits: Sequence[QuantumCircuit], demands: Sequence[Demand]) -> Outcomes:
        """Run each circuit with each of its rows of parameter values, as a job of its own."""
        for demand in demands:
            self._count(circuits=len(demand.counts), shots=int(demand.counts.sum()), jobs=len(demand.counts))
        return [
            [
                self._run_circuit(backend, circuit, *row)
                for row in zip(demand.values, demand.counts.tolist(), strict=True)
            ]
            for circuit, demand in zip(circuits, demands, strict=True)
        ]

    def _run_circuit(self, backend: Any, circuit: QuantumCircuit, values: Reals, shots: int) -> Mask:
        """Run one circuit in a call of its own, since Aer's neighbouring seeds replay each other's shots."""
        seeded = hasattr(backend.options, "seed_simulator")
        options = {"seed_simulator": int(self._random.integers(2**40))} if seeded else {}
        try:
            job = backend.run(circuit.assign_parameters(values), shots=shots, **options)
            counts = dict(sorted(job.result().get_counts().items()))
        except Exception as error:
            raise impossible(f"{backend.name} could not run a circuit: {error}") from None
        bitstrings = np.array([[bit == "1" for bit in reversed(bits)] for bits in counts])
        index_by_shot = np.repeat(np.arange(len(bitstrings)), list(counts.values()))
        return np.asarray(bitstrings[self._random.permutation(index_by_shot)])


class AerEngine(Engine):
    """Runs each bound circuit on Aer, with the scenario's noise."""

    def __init__(self, spec: broker_pb2.Backend, seed: int) -> None:
        from qiskit_aer import AerSimulator

        super().__init__(spec, seed)
        self._backend = AerSimulator(max_parallel_threads=1)
        self._rounder = at_random(spec.wait_levels, seed)

    def prepare(self, recordings: Sequence[Recording]) -> tuple[list[Template], Rounding]:
        return group_shots(recordings, self._rounder, layered=False)

    def run(self, templates: Sequence[Template], last: bool) -> Outcomes:
        circuits = [for_aer(template, self._backend) for template in templates]
        demands = list(map(Demand.of, templates))
        self._note_circuits(circuits, demands)
        return self._run_each(self._backend, circuits, demands)
