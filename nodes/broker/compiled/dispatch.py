"""Runs recorded shots as whole circuits, and gives each measurement its values."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, qasm3

from ....core.arrays import Integers, Mask
from ....core.limits import COMPILED_QUBITS
from ....core.randomness import derive
from ....core.units import SECOND, spell_time
from ....proto import broker_pb2
from ....theory.decay import Decay
from ..refusal import impossible, too_large
from .backends import find_backend, is_modelled, is_real
from .device import Device
from .fake import Model
from .jobs import Item, run_on_device, split_into_jobs
from .rounding import Rounding, round_waits
from .templates import Template, build_circuit, group_shots, qubits_of
from .transcript import Recording

__all__ = ["Executor"]


def _relax(circuit: QuantumCircuit, qubit: int, decay: Decay, time: int) -> None:
    from qiskit_aer.noise import thermal_relaxation_error

    circuit.delay(time / SECOND, qubit, "s")
    if not decay.perfect:
        circuit.append(thermal_relaxation_error(decay.t1, decay.t2, time).to_instruction(), [qubit])


def _on_aer(template: Template, backend: Any) -> QuantumCircuit:
    from qiskit import transpile

    qubits = qubits_of(template.structure)
    if len(qubits) > COMPILED_QUBITS:
        raise too_large(
            f"the joint circuit has {len(qubits)} qubits, and the limit of compiled mode is {COMPILED_QUBITS}"
        )
    circuit = build_circuit(template, qubits, _relax)
    unknown = {name for step in template.structure if step.kind == "gates" for name, _, _ in step.what} - {"barrier"}
    return (
        transpile(circuit, backend, optimization_level=0)
        if unknown - set(backend.configuration().basis_gates)
        else circuit
    )


class Executor:
    def __init__(self, spec: broker_pb2.Backend, seed: int, custom: object, on_job: Callable[[str, str], None]) -> None:
        self._spec, self._on_job = spec, on_job
        self._known_jobs = {key: job for key, job in spec.jobs.items() if not key.startswith("layout:")}
        self._random = np.random.default_rng(derive(seed, "shots"))
        self._device: Device | None = None
        self._model: Model | None = None
        if spec.name == "aer":
            from qiskit_aer import AerSimulator

            self._backend = AerSimulator(max_parallel_threads=1)
        else:
            self._backend = find_backend(spec.name, custom)
            self._device = Device(self._backend, spec.qubits)
            if spec.rehearsal or is_modelled(self._backend):
                self._model = Model(self._backend)
        self._totals = dict.fromkeys(("templates", "circuits", "shots", "jobs"), 0)
        self._levels = max(spec.wait_levels, 2)  # one length cannot keep each shot's mean
        self._rounding, self._rounding_random = Rounding(), np.random.default_rng(derive(seed, "rounding"))
        self._saved: list[dict[str, str]] = []

    def run(self, recordings: Sequence[Recording]) -> list[dict[str, Mask]]:
        """Return each recording's bits by handle. A shot that skipped a measurement reads 0."""
        templates, rounding = group_shots(recordings, self._round)
        templates = [template for template in templates if template.bits]
        self._rounding = Rounding(*np.maximum(self._rounding, rounding))
        edges = list(itertools.accumulate((recording.shots for recording in recordings), initial=0))
        measured = [{str(step.bit) for step in r.operations if step.kind == "measure"} for r in recordings]
        bits = {bit: np.zeros(edges[-1], np.bool_) for own in measured for bit in own}
        if any(len(template.bits) > 62 for template in templates):
            raise too_large("a shot has more than 62 measurements, the limit of compiled mode")
        for template, outcomes in zip(
            templates, self._outcomes(templates, recordings) if templates else (), strict=True
        ):
            shots, values = np.concatenate(list(template.bindings.values())), np.concatenate(outcomes)
            for place, bit in enumerate(template.bits):
                bits[bit][shots] = values >> place & 1
        return [
            {bit: bits[bit][start:stop] for bit in own}
            for own, start, stop in zip(measured, edges, edges[1:], strict=False)
        ]

    def _round(self, waits: Integers, decay: Decay) -> tuple[Integers, Rounding]:
        return round_waits(waits, self._device.decay() if self._device else decay, self._levels, self._rounding_random)

    def report(self) -> dict[str, Any]:
        device, (time, coherence) = self._device, self._rounding
        warnings = list(device.warnings) if device else []
        if time:
            warnings.append(
                f"waits were rounded to {self._levels} lengths: no shot's by more than {spell_time(time)}, "
                f"or {coherence:.3f} in its coherence, and up or down at random so as to keep that on average; "
                "backend.wait_levels sets the number"
            )
        facts = {
            "backend": device.name if device else "aer",
            "qubits": list(device.layout.values()) if device else [],
            **self._totals,
            "wait_rounding": {"seconds": float(time) / SECOND, "coherence": float(coherence)},
        }
        report = {"device": facts, "warnings": warnings, "circuits": self._saved}
        return report | ({"hardware": device.hardware()} if device else {})

    def _outcomes(self, templates: Sequence[Template], recordings: Sequence[Recording]) -> list[list[Integers]]:
        """Return the classical bits of each binding's shots."""
        if self._device:
            self._place(self._device, templates, recordings)
        items = [
            Item(
                self._device.transpile(template) if self._device else _on_aer(template, self._backend),
                np.array(list(template.bindings), np.float64).reshape(len(template.bindings), -1),
                np.array([len(shots) for shots in template.bindings.values()]),
            )
            for template in templates
        ]
        self._totals["templates"] += len(items)
        if self._spec.rehearsal:
            self._saved += map(_listing, items)
        if self._model or is_real(self._backend):
            return self._in_jobs(items, templates)
        return [[self._alone(item, row) for row in range(len(item.counts))] for item in items]

    def _place(self, device: Device, templates: Sequence[Template], recordings: Sequence[Recording]) -> None:
        """Choose the layout. A resumed run takes the stored one, since the device's error rates may have changed."""
        ranks = {step.qubits[0]: step.what for r in recordings for step in r.operations if isinstance(step.what, int)}
        key = "layout:" + ",".join(sorted(ranks))
        if key in self._spec.jobs:
            device.layout = {
                name: int(qubit) for name, qubit in (entry.split("=") for entry in self._spec.jobs[key].split())
            }
        device.place(templates, ranks)
        if is_real(self._backend) and not self._spec.rehearsal:
            self._on_job(key, " ".join(f"{name}={qubit}" for name, qubit in device.layout.items()))

    def _alone(self, item: Item, row: int) -> Integers:
        """Run one circuit in a call of its own, since Aer's neighbouring seeds replay each other's shots."""
        options = (
            {"seed_simulator": int(self._random.integers(2**40))}
            if hasattr(self._backend.options, "seed_simulator")
            else {}
        )
        shots = int(item.counts[row])
        try:
            job = self._backend.run(item.circuit.assign_parameters(item.values[row]), shots=shots, **options)
            counts = dict(sorted(job.result().get_counts().items()))
        except Exception as error:
            raise impossible(f"{self._backend.name} could not run a circuit: {error}") from None
        for key, amount in (("circuits", 1), ("shots", shots), ("jobs", 1)):
            self._totals[key] += amount
        return self._random.permutation(np.repeat([int(bits, 2) for bits in counts], list(counts.values())))

    def _in_jobs(self, items: Sequence[Item], templates: Sequence[Template]) -> list[list[Integers]]:
        jobs = split_into_jobs(items)
        if self._model:
            chances = [self._model.probabilities(item.circuit, item.values) for item in items]
            results = [
                [
                    np.array([self._random.choice(len(p), job.shots, p=p) for p in chances[pub.item][pub.rows]])
                    for pub in job.pubs
                ]
                for job in jobs
            ]
        else:
            names = [repr(template.structure) for template in templates]
            results = run_on_device(self._backend, jobs, items, names, self._known_jobs, self._on_job)
        gathered: list[list[list[Integers]]] = [[[] for _ in item.counts] for item in items]
        for job, arrays in zip(jobs, results, strict=True):
            self._totals["jobs"] += 1
            for pub, array in zip(job.pubs, arrays, strict=True):
                self._totals["circuits"] += len(pub.rows)
                self._totals["shots"] += len(pub.rows) * job.shots
                for row, shots in zip(pub.rows, array, strict=True):
                    gathered[pub.item][row].append(shots)
        return [
            [np.concatenate(parts)[:count] for parts, count in zip(rows, item.counts, strict=True)]
            for rows, item in zip(gathered, items, strict=True)
        ]


def _listing(item: Item) -> dict[str, str]:
    """Return a template as OpenQASM 3, and its parameter values and shots as CSV.

    Aer's noise has no place in either.
    """
    circuit = item.circuit.copy_empty_like()
    for step in item.circuit.data:
        if step.name not in ("quantum_channel", "kraus"):
            circuit.append(step)
    heading = ["shots", *(f"_a_{parameter.index}_" for parameter in circuit.parameters)]
    rows = [
        heading,
        *([count, *values] for count, values in zip(item.counts.tolist(), item.values.tolist(), strict=True)),
    ]
    return {"qasm": qasm3.dumps(circuit), "bindings": "".join(",".join(map(str, row)) + "\n" for row in rows)}
