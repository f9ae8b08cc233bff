"""A session on a device: its layout, and its rounds of jobs, which are submitted, simulated or only counted."""

import collections
import contextlib
import functools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from .....core.arrays import Mask, Reals
from .....core.units import SECOND, format_qpu_time
from .....proto import broker_pb2
from .....theory.decoherence import Decay
from ...errors import impossible
from ...journal import Journal
from ..engines import Engine, Outcomes, for_aer
from ..jobs import INSTRUCTIONS, LONGEST_JOB, REP_DELAY, Demand, Job, split_into_jobs
from ..recording import Recording
from ..rounding import Rounding
from ..structure import qubits_of
from ..templates import Template, group_shots
from . import compat
from .backends import Provider, account_of, is_modelled
from .compat import Convention
from .device import Device, instructions_of, memory_of
from .fake import DeviceSimulator
from .layout import qubits_in_order, renamed_by_slot
from .ledger import Ledger
from .submission import INSTANCE, Order, Submitter, check_instance, wasted_seconds

__all__ = ["DeviceEngine"]

_MAX_REHEARSED_ENTRIES = 2**28  # entries of density matrices, in all the circuits of a round
_PERFECT_SHOTS = 16  # of each circuit of a round that is too wide for that

# The ledger's keys for what the device was like when the run used it.
_MEMORY = "memory:"  # the T1 and T2 by which waits are rounded
_REP_DELAY = "rep_delay:"  # by which jobs are sized
_DEVICE_STATE = "condition:"  # its errors for the audit, and the warnings about it

_Sample = Callable[[int, int, int], Mask]  # from a demand, its row and a number of shots


class DeviceEngine(Engine):
    """Runs templates on a real, fake or custom device.

    The device is queried only to make circuits for it, so submitted jobs can be fetched even if it is gone.
    """

    def __init__(self, spec: broker_pb2.Backend, seed: int, custom: object, journal: Journal) -> None:
        super().__init__(spec, seed)
        self._provider = provider = Provider(spec.name, custom, spec.jobs.get(INSTANCE))
        submits = provider.real and not spec.rehearsal
        self._ledger = ledger = Ledger(spec.jobs, journal if submits else None)
        if provider.real:
            check_instance(provider, ledger)
        self._submitter = Submitter(provider, ledger, journal) if submits else None
        modelled = not submits and (spec.rehearsal or is_modelled(provider.backend))
        self._model = DeviceSimulator(provider.backend) if modelled else None
        self._layout: dict[str, int] = {}
        self._round = 0
        self._estimated_seconds = sum(wasted_seconds(ledger).values(), 0.0)
        self._unsimulated = False
        if self._submitter and self._submitter.unclaimed and not ledger.get(_MEMORY):
            self._conventions = compat.earlier(provider.backend, ledger.jobs.values(), spec.wait_levels, seed)
        else:
            memory = ledger.kept(_MEMORY, lambda: " ".join(map(str, memory_of(self._device.target))))
            self._conventions = [compat.current(Decay(*map(float, memory.split())), spec.wait_levels, seed)]

    @functools.cached_property
    def _device(self) -> Device:
        return Device(self._provider.backend, self._spec)

    @property
    def _layered(self) -> bool:
        return self._conventions[0].layered

    @property
    def _unclaimed(self) -> set[str]:
        """The digests of the jobs that have been submitted, and not fetched yet."""
        return set(self._submitter.unclaimed) if self._submitter else set()

    @property
    def _seconds(self) -> float:
        """The QPU time so far, with that of jobs which failed or were cancelled."""
        return sum(self._submitter.billed.values(), 0.0) if self._submitter else self._estimated_seconds

    def prepare(self, recordings: Sequence[Recording]) -> tuple[list[Template], Rounding]:
        order = qubits_in_order(recordings, by_slot=self._layered)
        recordings = list(map(renamed_by_slot, recordings)) if self._layered else recordings
        groupings = {convention: group_shots(recordings, *convention) for convention in self._conventions}
        if len(groupings) > 1:
            recognised = [
                convention for convention, (grouped, _) in groupings.items() if self._recognised(grouped, convention)
            ]
            self._conventions = recognised or self._conventions
        templates, rounding = groupings[self._conventions[0]]
        if templates:
            ranks = {name: rank for name, (rank, _, _) in order.items()}
            if self._layered:
                used = {name for template in templates for name in qubits_of(template.structure)}
                ranks = dict.fromkeys(self._spec.seats, 1) | {name: ranks[name] for name in ranks if name in used}
            self._place(templates, ranks)
        return templates, rounding

    def _recognised(self, templates: Sequence[Template], convention: Convention) -> bool:
        """Say whether these templates give a job that has been submitted already."""
        demands = [Demand.of(template, timed=convention.layered) for template in templates]
        return bool(demands and self._submitted_split(demands))

    def _submitted_split(self, demands: Sequence[Demand]) -> list[Job] | None:
        """Return a round's jobs as they were submitted, if any were. Earlier releases sized all by `REP_DELAY`."""
        if not self._unclaimed:
            return None
        for rep_delay in dict.fromkeys([float(self._ledger.get(_REP_DELAY) or REP_DELAY), REP_DELAY]):
            jobs = split_into_jobs(demands, rep_delay)
            if self._unclaimed.intersection(self._digests(jobs, demands)):
                return jobs
        return None

    def _split(self, demands: Sequence[Demand]) -> list[Job]:
        if submitted := self._submitted_split(demands):
            return submitted
        self._check_may_submit()
        return split_into_jobs(demands, float(self._ledger.kept(_REP_DELAY, lambda: str(self._device.rep_delay))))

    def _check_may_submit(self) -> None:
        if reason := self._spec.fetch_only:
            raise impossible(
                f"the run needs further jobs, and none can be submitted now: {reason}\n"
                "Those that were submitted stay on record, so --resume can go on later"
            )

    def _digests(self, jobs: Sequence[Job], demands: Sequence[Demand]) -> list[str]:
        prefix = f"{self._round}." if self._layered else ""
        return [job.digest(demands, f"{prefix}{number}") for number, job in enumerate(jobs)]

    def _place(self, templates: Sequence[Template], ranks: dict[str, int]) -> None:
        """Take the layout from the ledger, or choose one and store it."""

        def chosen() -> str:
            self._check_may_submit()
            self._device.use(self._layout)
            self._device.place(templates, ranks)
            return " ".join(f"{name}={qubit}" for name, qubit in self._device.layout.items())

        stored = self._ledger.kept("layout:" + ",".join(sorted(ranks)), chosen)
        self._layout = {name: int(qubit) for name, qubit in (entry.split("=") for entry in stored.split())}

    def _transpiled(self, templates: Sequence[Template]) -> list[QuantumCircuit]:
        self._check_may_submit()
        self._device.use(self._layout)
        circuits = [self._device.transpile(template.structure, layered=self._layered) for template in templates]
        warnings = list(dict.fromkeys([*self._device_state()["warnings"], *self._device.warnings]))
        self._ledger.set(_DEVICE_STATE, json.dumps({"hardware": self._device.hardware(), "warnings": warnings}))
        return circuits

    def _device_state(self) -> dict[str, Any]:
        """Return what the device was like for the last jobs. An earlier release stored only its T1 and T2."""
        if stored := self._ledger.get(_DEVICE_STATE):
            return dict(json.loads(stored))
        with contextlib.suppress(Exception):  # it may be gone
            self._device.use(self._layout)
            return {"hardware": self._device.hardware(), "warnings": []}
        times = (None if math.isinf(time) else time for time in map(float, str(self._ledger.get(_MEMORY)).split()))
        unknown = f"{self._provider.name} cannot be reached, so the audit leaves out its errors of gates and readout"
        return {"hardware": dict(zip(Decay._fields, times, strict=True)), "warnings": [unknown]}

    def run(self, templates: Sequence[Template], last: bool) -> Outcomes:
        demands = [Demand.of(template, timed=self._layered) for template in templates]
        circuits = functools.cache(lambda: self._transpiled(templates))
        sample = None
        if self._submitter:
            self._count(templates=len(templates))
        else:
            self._note_circuits(circuits(), demands)
            if not self._model:
                return self._run_each(self._provider.backend, circuits(), demands)
            self._check_limits(self._split(demands), circuits())  # before the simulation takes its time
            sample = self._simulation(self._model, templates, circuits(), demands, last)
        return self._collect_shots(demands, circuits, sample)

    def _collect_shots(
        self, demands: Sequence[Demand], circuits: Callable[[], Sequence[QuantumCircuit]], sample: _Sample | None
    ) -> Outcomes:
        """Run rounds of jobs until every row of parameter values has its shots, and drop the excess."""
        gathered: list[list[list[Mask]]] = [[[] for _ in demand.counts] for demand in demands]
        lacking = demands
        while any(demand.counts.any() for demand in lacking):  # again only for rows that an earlier release dropped
            jobs = self._split(lacking)
            for job, results in zip(jobs, self._run_jobs(jobs, circuits, lacking, sample), strict=True):
                for pub, rows in zip(job.pubs, results, strict=True):
                    self._count(circuits=len(rows), shots=len(rows) * job.shots)
                    for row, shots in zip(pub.rows, rows, strict=False):
                        gathered[pub.demand][row].append(shots)
            lacking = [
                demand._replace(counts=np.maximum(demand.counts - [sum(map(len, parts)) for parts in rows], 0))
                for demand, rows in zip(demands, gathered, strict=True)
            ]
        return [
            [np.concatenate(parts)[:count] for parts, count in zip(rows, demand.counts, strict=True)]
            for rows, demand in zip(gathered, demands, strict=True)
        ]

    def _run_jobs(
        self,
        jobs: Sequence[Job],
        circuits: Callable[[], Sequence[QuantumCircuit]],
        demands: Sequence[Demand],
        sample: _Sample | None,
    ) -> list[list[list[Mask]]]:
        """Run one round of jobs, by `sample` if given. Return (shots, bits) arrays by job, PUB and row."""
        digests = self._digests(jobs, demands)
        new = [job for job, digest in zip(jobs, digests, strict=True) if digest not in self._unclaimed]
        if new and self._submitter:
            self._check_limits(new, circuits())
        if new:
            executions = list(map(self._device.execution_seconds, circuits()))
        else:  # without the gates' time, which matters only if IBM does not say what it has billed
            executions = [float(self._ledger.get(_REP_DELAY) or REP_DELAY) + demand.waiting for demand in demands]
        seconds = [job.seconds(executions) for job in jobs]
        allowance = self._allowance(sum(seconds)) if new else None
        self._round += 1
        self._estimated_seconds += sum(seconds)
        self._count(jobs=len(jobs))
        if sample:
            return [[[sample(pub.demand, row, job.shots) for row in pub.rows] for pub in job.pubs] for job in jobs]
        assert self._submitter
        orders = [
            Order(
                digest=digest,
                values=[demands[pub.demand].values[pub.rows] for pub in job.pubs],
                circuits=[circuits()[pub.demand] for pub in job.pubs] if new else [],
                shots=job.shots,
                seconds=estimate,
                most_seconds=allowance and allowance * estimate,
            )
            for job, digest, estimate in zip(jobs, digests, seconds, strict=True)
        ]
        return self._submitter.run(orders)

    def _check_limits(self, jobs: Sequence[Job], circuits: Sequence[QuantumCircuit]) -> None:
        """Refuse a round if IBM would reject or cancel one of its jobs for what only its transpiled circuits show."""
        instructions = list(map(instructions_of, circuits))
        executions = list(map(self._device.execution_seconds, circuits))
        for job in jobs:
            by_qubit = collections.Counter[int]()
            for pub in job.pubs:
                by_qubit.update({qubit: len(pub.rows) * count for qubit, count in instructions[pub.demand].items()})
            ((qubit, count),) = by_qubit.most_common(1)
            if count > INSTRUCTIONS:
                raise impossible(
                    f"a job would give qubit {qubit} {count:,} low-level instructions, and IBM allows "
                    f"{INSTRUCTIONS:,}, so none of its round was submitted; use fewer swaps or gates, or fewer "
                    "circuits: fewer states, observables or backend.wait_levels"
                )
            if (seconds := job.seconds(executions)) > LONGEST_JOB:
                raise impossible(
                    f"a job would take {format_qpu_time(seconds)}, and IBM cancels one after "
                    f"{format_qpu_time(LONGEST_JOB)}, so none of its round was submitted; use fewer shots or shorter "
                    "circuits"
                )

    def _allowance(self, seconds: float) -> float | None:
        """Return the remaining QPU time as a multiple of the next jobs' estimated `seconds`, or None without a limit.

        Raises `BrokerError` if the jobs would exceed `backend.max_qpu_time`.
        """
        most = self._spec.max_qpu_time / SECOND
        if not most or self._spec.rehearsal:
            return None
        if self._seconds + seconds > most:
            raise impossible(
                f"{format_qpu_time(self._seconds)} of QPU time have been used, and the next jobs would take that to "
                f"about {format_qpu_time(self._seconds + seconds)}, beyond backend.max_qpu_time, so they were not "
                "submitted; raise it, and --resume goes on from here"
            )
        return (most - self._seconds) / seconds

    def _simulation(
        self,
        model: DeviceSimulator,
        templates: Sequence[Template],
        circuits: Sequence[QuantumCircuit],
        demands: Sequence[Demand],
        last: bool,
    ) -> _Sample:
        """Return a function that samples the simulated device.

        A rehearsal does not simulate what is too wide: it takes the device as noiseless, and the last round's bits as
        0.
        """
        work = sum(len(demand.counts) * model.size(circuit) for circuit, demand in zip(circuits, demands, strict=True))
        if not self._spec.rehearsal or work <= _MAX_REHEARSED_ENTRIES:
            probabilities = list(map(model.probabilities, circuits, (demand.values for demand in demands)))
            return lambda demand, row, shots: self._draw_bits(probabilities[demand][row], shots)
        self._unsimulated = True
        if last:
            return lambda demand, _, shots: np.zeros((shots, circuits[demand].num_clbits), np.bool_)
        perfect = functools.cache(lambda demand: for_aer(templates[demand], model.perfect))

        def sample(demand: int, row: int, shots: int) -> Mask:
            few = self._run_circuit(
                model.perfect, perfect(demand), demands[demand].values[row], min(shots, _PERFECT_SHOTS)
            )
            return np.resize(few, (shots, few.shape[1]))

        return sample

    def _draw_bits(self, probabilities: Reals, shots: int) -> Mask:
        outcomes = self._random.choice(len(probabilities), shots, p=probabilities)
        return np.asarray(outcomes[:, None] >> np.arange(len(probabilities).bit_length() - 1) & 1, np.bool_)

    def report(self) -> dict[str, Any]:
        report = super().report()
        report["device"] |= {"backend": self._provider.name, "qubits": list(self._layout.values())}
        if self._model or self._submitter:
            report["device"]["qpu_seconds"] = self._seconds
        if self._spec.rehearsal:
            report["device"] |= {"simulated": not self._unsimulated} | account_of(self._provider.backend)
        return report | self._device_state()
