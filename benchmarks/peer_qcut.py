"""QCut on a cut job, with its classical communication on."""

from typing import Any

import QCut
from wire_jobs import OBSERVABLES, circuit, serve


def estimate(job: str, shots: int) -> Any:
    options = QCut.CutOptions(wire_cut_communication="always")
    cut = QCut.get_locations_and_subcircuits(circuit(job, QCut.cut), options=options)
    experiment = QCut.get_experiment_circuits(cut, OBSERVABLES)
    # Each fragment is run for `shots` times the number of groups.
    return QCut.estimate_expectation_values(QCut.run_experiments(experiment, shots=shots // experiment.num_groups))


serve(estimate)
