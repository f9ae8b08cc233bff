"""Qiskit's estimator and sampler, which run each circuit across emulated nodes."""

import functools
import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, BitArray, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers import SamplerPubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.result import QuasiDistribution

from quasilink.core.errors import QuasilinkError, ScenarioError
from quasilink.core.randomness import derive_seed
from quasilink.primitive_jobs import Job
from quasilink.scenarios.experiment.feasibility import prepare
from quasilink.scenarios.model.loader import load, load_as, seeded
from quasilink.sim.processes import Cluster
from quasilink.studies.running.runner import emulate
from quasilink.studies.sweeps.worker_pool import PortableScenario, WorkerPool, unpacked

__all__ = ["Estimator", "Sampler"]

_Summary = dict[str, Any]
_Run = Callable[[Sequence[Mapping[str, object]]], list[_Summary]]  # from each binding's keys of the scenario


def _emulate(
    cluster: Cluster, task: tuple[PortableScenario, int | None], go_on: Callable[..., None] | None = None
) -> Any:
    """Return a scenario's summary, or its error. The task also has the seed that decides the hardware."""
    try:
        experiment = prepare(load(unpacked(task[0])), hardware_seed=task[1])
        if go_on:
            go_on()
        return emulate(experiment, cluster.provide(experiment), progress=go_on)
    except QuasilinkError as error:
        cluster.close()
        return error


class _Primitive:
    """The part that both primitives share. A copy has the same scenario and seed, and starts its own processes."""

    def __init__(
        self,
        node_qubits: int | Sequence[int],
        scenario: Mapping[str, Any] | None,
        workers: int | None,
        scheduler: str | None,
    ) -> None:
        if taken := {"replicas", "transfer", "circuit", "shots", "target_error", "sweep", "expect"} & set(
            scenario or {}
        ):
            raise ScenarioError(
                f"this scenario cannot have `{min(taken)}`: circuits, shots and precision come with each call"
            )
        circuit = {"definition": QuantumCircuit(1), "node_qubits": node_qubits, "observables": "Z"}
        self._scenario = seeded(load({**(scenario or {}), "circuit": circuit}))
        if self._scenario.backend.real:
            raise ScenarioError("a primitive cannot ask before spending time on a real device; use quasilink.run")
        self._calls = 0
        self._spread = (1 if workers is None and scheduler is None else workers, scheduler)
        self._start()

    def _start(self) -> None:
        self._pool = WorkerPool(*self._spread)
        self._lock = threading.Lock()
        self._jobs = weakref.WeakSet[Job]()
        weakref.finalize(self, self._pool.close)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_crew", "_lock", "_jobs")}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update({"_spread": (1, None), **state})
        self._start()

    def close(self) -> None:
        """Wait for the running job, and end the nodes' processes. A later call of `run` starts them again."""
        with self._lock:
            self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for job in list(self._jobs) if kind else ():
            job.cancel()
        self.close()

    def _submit(self, pubs: Sequence[Any], run_pub: Callable[[Any, _Run], Any]) -> Job:
        call = self._calls
        self._calls = self._calls + 1

        def work(go_on: Callable[..., None]) -> Any:
            with self._lock:
                go_on()
                runs = (functools.partial(self._run_each, go_on, (call, number)) for number in range(len(pubs)))
                try:
                    return PrimitiveResult(list(map(run_pub, pubs, runs)), metadata={"version": 2})
                except BaseException:
                    self._pool.close()
                    raise

        self._jobs.add(job := Job(work))
        return job

    def _run_each(
        self, go_on: Callable[..., None], purpose: tuple[int, int], bindings: Sequence[Mapping[str, object]]
    ) -> list[_Summary]:
        """Each binding has a seed of its own, so the results do not depend on the workers."""
        tasks = []
        alone = self._spread == (1, None)
        for number, keys in enumerate(bindings):
            seed = derive_seed(self._scenario.seed or 0, *purpose, number) % 2**63
            scenario = load_as(self._scenario, {**keys, "seed": seed}, f"PUB {purpose[1]}")
            tasks.append((scenario if alone else self._pool.parcel(scenario), self._scenario.seed))
        summaries = {}
        for number, done in self._pool.do(functools.partial(_emulate, go_on=go_on) if alone else _emulate, tasks):
            go_on()
            if isinstance(done, Exception):
                raise done
            summaries[number] = done
            for warning in done["warnings"]:
                warnings.warn(warning, stacklevel=1)
        return [summaries[number] for number in range(len(tasks))]


class Estimator(_Primitive, BaseEstimatorV2):  # type: ignore[misc]
    """A Qiskit `BaseEstimatorV2` that cuts each circuit, and runs it across emulated nodes.

    The nodes' processes stay up between calls, until `close` or the end of a `with` block.

    Args:
        node_qubits: The number of a circuit's qubits that each node can hold, or one such number per node.
        scenario: Other keys of a scenario, such as `interconnect`, `link`, `nodes` and `seed`.
        default_precision: The standard error to reach where neither the PUB nor the call gives one.
        workers: The number of sets of parameter values to run at once.
        scheduler: The address of a Dask scheduler on which to run them.

    Raises:
        ScenarioError: If the scenario is invalid, names a real device, or has a key that each call sets, such as
            `circuit` or `shots`.

    Examples:
        >>> import quasilink
        >>> from qiskit import QuantumCircuit
        >>> ghz = QuantumCircuit(3)
        >>> _ = ghz.h(0), ghz.cx(0, 1), ghz.cx(1, 2)
        >>> with quasilink.Estimator(2, {"seed": 1}) as estimator:
        ...     result = estimator.run([(ghz, "XXX")], precision=0.05).result()
        >>> abs(float(result[0].data.evs) - 1) < 0.2
        True
    """

    def __init__(
        self,
        node_qubits: int | Sequence[int],
        scenario: Mapping[str, Any] | None = None,
        *,
        default_precision: float = 0.02,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        super().__init__(node_qubits, scenario, workers, scheduler)
        load_as(self._scenario, {"target_error": default_precision}, "default_precision")
        self.default_precision = default_precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        """Estimate expectation values, adding shots until every standard error is within the precision.

        Args:
            pubs: Qiskit's estimator PUBs, such as `(circuit, observables, parameter_values)`.
            precision: The standard error to reach for PUBs that give none. By default, `default_precision`.

        Returns:
            A job. Its `result()` has a `PubResult` per PUB, with `data.evs`, `data.stds`, and the runs' summaries
            as `metadata["summaries"]`. A run's error is raised by `result()`.

        Raises:
            ScenarioError: If a precision is 0.
        """
        coerced = [EstimatorPub.coerce(pub, self.default_precision if precision is None else precision) for pub in pubs]
        if any(not pub.precision for pub in coerced):
            raise ScenarioError("precision must be above 0: every estimate is made from shots")
        return self._submit(coerced, _estimate)


def _estimate(pub: Any, run: _Run) -> Any:
    """Run once for each set of parameter values, with all the observables that are paired with it."""
    bindings, observables = (
        np.broadcast_to(np.arange(array.size).reshape(array.shape), pub.shape).ravel()
        for array in (pub.parameter_values, pub.observables)
    )
    operators = [
        SparsePauliOp.from_sparse_observable(SparseObservable.from_list(list(terms.items())))
        for terms in np.ravel(np.asarray(pub.observables))
    ]
    circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
    places = [np.flatnonzero(bindings == binding) for binding in np.unique(bindings)]
    asked = [
        {
            "circuit.definition": circuits[bindings[own[0]]],
            "circuit.observables": [operators[number] for number in np.unique(observables[own])],
            "target_error": pub.precision,
        }
        for own in places
    ]
    evs = np.zeros(len(bindings))
    stds = np.zeros(len(bindings))
    summaries = run(asked)
    for own, summary in zip(places, summaries, strict=True):
        _, inverse = np.unique(observables[own], return_inverse=True)
        for array, key in ((evs, "value"), (stds, "stderr")):
            array[own] = np.array([estimate[key] for estimate in summary["estimates"]])[inverse]
    metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata, "summaries": summaries}
    return PubResult(DataBin(evs=evs.reshape(pub.shape), stds=stds.reshape(pub.shape), shape=pub.shape), metadata)


class Sampler(_Primitive, BaseSamplerV2):  # type: ignore[misc]
    """A Qiskit `BaseSamplerV2` that cuts each circuit, and runs it across emulated nodes.

    A cut circuit gives quasiprobabilities, which can be negative. The samples are drawn from the probability
    distribution nearest to them. The nodes' processes stay up between calls, until `close` or the end of a `with` block.

    Args:
        node_qubits: The number of a circuit's qubits that each node can hold, or one such number per node.
        scenario: Other keys of a scenario, such as `interconnect`, `link`, `nodes` and `seed`.
        default_shots: The number of shots where neither the PUB nor the call gives one.
        workers: The number of sets of parameter values to run at once.
        scheduler: The address of a Dask scheduler on which to run them.

    Raises:
        ScenarioError: If the scenario is invalid, names a real device, or has a key that each call sets, such as
            `circuit` or `shots`.

    Examples:
        >>> import quasilink
        >>> from qiskit import QuantumCircuit
        >>> ghz = QuantumCircuit(3)
        >>> _ = ghz.h(0), ghz.cx(0, 1), ghz.cx(1, 2)
        >>> ghz.measure_all()
        >>> with quasilink.Sampler(2, {"seed": 1}) as sampler:
        ...     counts = sampler.run([ghz], shots=1000).result()[0].data.meas.get_counts()
        >>> counts["000"] + counts["111"] > 900
        True
    """

    def __init__(
        self,
        node_qubits: int | Sequence[int],
        scenario: Mapping[str, Any] | None = None,
        *,
        default_shots: int = 1024,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        super().__init__(node_qubits, scenario, workers, scheduler)
        load_as(self._scenario, {"shots": default_shots}, "default_shots")
        self.default_shots = default_shots

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> Any:
        """Sample the measured bits of circuits.

        Args:
            pubs: Qiskit's sampler PUBs, such as `(circuit, parameter_values)`.
            shots: The number of shots for PUBs that give none. By default, `default_shots`.

        Returns:
            A job. Its `result()` has a `SamplerPubResult` per PUB, with a `BitArray` for each classical register.
            The metadata has `quasi_probabilities`, `stderrs` and `summaries`, one for each set of parameter values.
            A run's error is raised by `result()`.
        """
        coerced = [SamplerPub.coerce(pub, self.default_shots if shots is None else shots) for pub in pubs]
        return self._submit(coerced, _sample)


def _drawn(summary: _Summary, shots: int) -> Any:
    """Return shots by classical bit, the first bit first."""
    estimated = dict(enumerate(entry["value"] for entry in summary["counts"]))
    shift = (1 - sum(estimated.values())) / len(estimated)  # the nearest that sum to 1
    nearest = QuasiDistribution({n: value + shift for n, value in estimated.items()}).nearest_probability_distribution()
    chances = np.array([nearest.get(number, 0) for number in estimated])
    bits = np.array([[bit == "1" for bit in entry["bits"][::-1]] for entry in summary["counts"]])
    return np.random.default_rng(summary["seed"]).choice(bits, shots, p=chances / chances.sum())


def _sample(pub: Any, run: _Run) -> Any:
    asked = {"circuit.observables": [], "circuit.counts": True, "shots": pub.shots}
    circuits = pub.parameter_values.bind_all(pub.circuit).ravel()
    summaries = run([asked | {"circuit.definition": circuit} for circuit in circuits])
    bits = np.reshape([_drawn(summary, pub.shots) for summary in summaries], (*pub.shape, pub.shots, -1))
    registers = {
        register.name: BitArray.from_bool_array(bits[..., [pub.circuit.find_bit(b).index for b in register]], "little")
        for register in pub.circuit.cregs
    }
    metadata = {"shots": pub.shots, "circuit_metadata": pub.circuit.metadata, "summaries": summaries} | {
        name: [{entry["bits"]: entry[key] for entry in summary["counts"]} for summary in summaries]
        for name, key in (("quasi_probabilities", "value"), ("stderrs", "stderr"))
    }
    return SamplerPubResult(DataBin(**registers, shape=pub.shape), metadata)
