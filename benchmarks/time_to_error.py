"""Seconds × error² for a 12-qubit Ising chain on two nodes, start-up included, beside qiskit-addon-cutting."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
from cutting import LINKED, exact, ours, scenario
from peers import print_table, run_peer
from wide_jobs import JOBS

import quasilink
from quasilink.sim.processes import Cluster

NAME, HALVES, ROUNDS = "ising-12", json.dumps([0] * 6 + [1] * 6), 3


def seconds(start: Callable[[], object]) -> float:
    began = time.perf_counter()
    start()
    return time.perf_counter() - began


def main(patience: float) -> None:
    job = JOBS[NAME]()
    with Cluster() as cluster:
        estimates = [
            run_peer("addon_gates", NAME, HALVES, patience)[1],
            ours(cluster, scenario(job, LINKED), patience)[1],
        ]
    starts: list[Callable[[], object]] = [
        lambda: run_peer("addon_gates", NAME, HALVES, 0),
        lambda: subprocess.run([sys.executable, __file__, "once"], check=True),
    ]
    times = [statistics.median(own) for own in zip(*([seconds(s) for s in starts] for _ in range(ROUNDS)), strict=True)]
    errors = [float(np.sqrt(np.mean((np.array(runs) - exact(job)) ** 2))) for runs in estimates]
    costs = [took * error**2 for took, error in zip(times, errors, strict=True)]
    rows = [
        [name, f"{times[n]:.1f}", f"{errors[n]:.3f} ({len(estimates[n])})", f"{costs[n] / costs[0]:.2f}"]
        for n, name in enumerate(("the addon", "quasilink, F = 0.9"))
    ]
    print_table(["", "seconds from a cold start", "RMS error (runs)", "seconds × error², × the addon's"], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["once"]:
        quasilink.run(scenario(JOBS[NAME](), LINKED))
    else:
        main(float(sys.argv[1]) if sys.argv[1:] else 60)
