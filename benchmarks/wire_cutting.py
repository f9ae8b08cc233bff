"""RMS error and wall time beside qiskit-addon-cutting and QCut, with the same cuts and equal end-to-end shots."""

import sys
import time
from typing import Any

import numpy as np
from peers import print_table, run_peer
from qiskit.quantum_info import Pauli, Statevector
from wire_jobs import JOBS, OBSERVABLES, circuit

import quasilink
from quasilink.sim.processes import Cluster
from quasilink.studies.running.runner import run

SHOTS = 20_000  # through every fragment, calibration included
CALIBRATION = 2_000  # for each interconnect


def ours(cluster: Cluster, job: str, runs: int, linked: bool) -> tuple[list[list[float]], float]:
    cuts = [{"wire": wire, "after": after} for wire, after in JOBS[job][1]]
    scenario: dict[str, Any] = {
        "circuit": {"file": circuit(job), "cuts": cuts, "observables": OBSERVABLES},
        "interconnect": {"noise": {"depolarizing": {"fidelity": 0.9}}} if linked else {"kind": "none"},
        "protocol": {"batch": 10_000, "calibration": {"shots": CALIBRATION}},
    }
    scenario["shots"] = (SHOTS - quasilink.plan(scenario)["shots"]["calibration"]) // len(OBSERVABLES)
    run(quasilink.load(scenario), cluster)  # starts the processes; the peers' imports are not timed either
    began = time.perf_counter()
    summaries = [run(quasilink.load(scenario, {"seed": seed}), cluster).summary for seed in range(runs)]
    return [[estimate["value"] for estimate in s["estimates"]] for s in summaries], (time.perf_counter() - began) / runs


def main(runs: int) -> None:
    rows = []
    with Cluster() as cluster:
        for job in JOBS:
            exact = [Statevector(circuit(job)).expectation_value(Pauli(label)).real for label in OBSERVABLES]
            results = [run_peer(peer, job, SHOTS, runs) for peer in ("addon_wires", "qcut")]
            results += [ours(cluster, job, runs, linked) for linked in (True, False)]
            errors = [float(np.sqrt(np.mean((np.array(values) - exact) ** 2))) for values, _ in results]
            cells = [f"{error:.4f} ({seconds:.2f} s)" for error, (_, seconds) in zip(errors, results, strict=True)]
            rows.append([job, *cells, f"{errors[2] / min(errors[:2]):.2f}", f"{errors[3] / errors[1]:.2f}"])
    print_table(
        ["cuts", "addon", "QCut", "ours, F = 0.9", "ours, no link", "F = 0.9 / better peer", "no link / QCut"], rows
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
