"""A Qiskit estimator that runs each circuit across emulated nodes."""

import itertools
import threading
import warnings
import weakref
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from quasilink.core.errors import ScenarioError
from quasilink.core.randomness import derive
from quasilink.scenarios.blueprint.feasibility import prepare
from quasilink.scenarios.model.loader import load, seeded
from quasilink.sim.cluster import Cluster
from quasilink.studies.running.runner import emulate

__all__ = ["Estimator"]


class Estimator(BaseEstimatorV2):  # type: ignore[misc]
    """Cuts each circuit for nodes of `node_qubits` wires, and runs it until every standard error is within `precision`.

    `scenario` holds the other keys of a scenario, such as `interconnect`, `link`, `nodes` and `seed`. The processes
    stay up between calls, until `close` or the end of a `with` block.
    """

    def __init__(
        self, node_qubits: int, scenario: Mapping[str, Any] | None = None, *, default_precision: float = 0.02
    ) -> None:
        if taken := {"transfer", "circuit", "shots", "target_error", "sweep", "expect"} & set(scenario or {}):
            raise ScenarioError(
                f"an Estimator's scenario cannot have `{min(taken)}`: circuits and precision come with each call"
            )
        circuit = {"definition": QuantumCircuit(1), "node_qubits": node_qubits, "observables": "Z"}
        self._scenario = seeded(load({**(scenario or {}), "circuit": circuit, "target_error": default_precision}))
        if self._scenario.backend.real:
            raise ScenarioError("an Estimator cannot ask before spending time on a real device; use quasilink.run")
        self.default_precision = default_precision
        self._cluster = Cluster()
        self._calls = itertools.count()
        self._lock = threading.Lock()
        weakref.finalize(self, self._cluster.close)

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> Any:
        coerced = [EstimatorPub.coerce(pub, self.default_precision if precision is None else precision) for pub in pubs]
        if any(not pub.precision for pub in coerced):
            raise ScenarioError("precision must be above 0: every estimate is made from shots")
        job = PrimitiveJob(self._run, coerced, next(self._calls))
        job._submit()
        return job

    def close(self) -> None:
        """End the processes. A later call starts them again."""
        with self._lock:
            self._cluster.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, pubs: list[Any], call: int) -> Any:
        with self._lock:
            try:
                return PrimitiveResult(
                    [self._run_pub(pub, (call, n)) for n, pub in enumerate(pubs)], metadata={"version": 2}
                )
            except BaseException:
                self._cluster.close()
                raise

    def _run_pub(self, pub: Any, purpose: tuple[int, int]) -> Any:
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
        evs, stds, summaries = np.zeros(len(bindings)), np.zeros(len(bindings)), []
        for binding in np.unique(bindings):
            places = np.flatnonzero(bindings == binding)
            wanted, inverse = np.unique(observables[places], return_inverse=True)
            changes = {
                "circuit.definition": circuits[binding],
                "circuit.observables": [operators[number] for number in wanted],
                "target_error": pub.precision,
                "seed": derive(self._scenario.seed or 0, *purpose, binding) % 2**63,
            }
            blueprint = prepare(load(self._scenario, changes), hardware_seed=self._scenario.seed)
            summaries.append(emulate(blueprint, self._cluster.provide(blueprint)))
            for array, key in ((evs, "value"), (stds, "stderr")):
                array[places] = np.array([estimate[key] for estimate in summaries[-1]["estimates"]])[inverse]
            for warning in summaries[-1]["warnings"]:
                warnings.warn(warning, stacklevel=1)
        metadata = {"target_precision": pub.precision, "circuit_metadata": pub.circuit.metadata, "summaries": summaries}
        return PubResult(DataBin(evs=evs.reshape(pub.shape), stds=stds.reshape(pub.shape), shape=pub.shape), metadata)
