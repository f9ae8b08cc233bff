"""qiskit-addon-cutting on a cut job, with the shots of each fragment shared evenly among its subexperiments."""

from typing import Any

import numpy as np
from qiskit.quantum_info import PauliList
from qiskit_addon_cutting import (
    cut_wires,
    expand_observables,
    generate_cutting_experiments,
    partition_problem,
    reconstruct_expectation_values,
)
from qiskit_addon_cutting.instructions import CutWire
from qiskit_aer.primitives import SamplerV2
from wire_jobs import OBSERVABLES, circuit, serve


def estimate(job: str, shots: int) -> Any:
    marked = circuit(job, CutWire)
    cut = cut_wires(marked)
    problem = partition_problem(cut, observables=expand_observables(PauliList(OBSERVABLES), marked, cut))
    experiments, coefficients = generate_cutting_experiments(problem.subcircuits, problem.subobservables, np.inf)
    results = {label: SamplerV2().run(own, shots=shots // len(own)).result() for label, own in experiments.items()}
    return reconstruct_expectation_values(results, coefficients, problem.subobservables)


serve(estimate)
